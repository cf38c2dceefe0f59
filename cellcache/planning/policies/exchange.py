"""What helpers and the coordinator tell each other under `guided` and `prefetch`."""

import zlib
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from cellcache.config.arrays import Bools, Floats, Indices, Ints
from cellcache.config.documents import Model
from cellcache.config.limits import MAX_BYTES
from cellcache.planning.mobility.chain import ALMOST_ONE
from cellcache.planning.mobility.checks import check, require

PREDICTORS = 7
"""How many predictions a helper blends: see `local_demand`."""

Bytes = Annotated[int, Field(ge=1, le=MAX_BYTES)]
Count = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=ALMOST_ONE)]
Blend = Annotated[list[Share], Field(min_length=PREDICTORS, max_length=PREDICTORS)]


@lru_cache(maxsize=2**16)
def key_of(file: str) -> int:
    """Return a file's short name. If two files share one, a helper only misjudges their worth."""
    return zlib.crc32(file.encode(errors="surrogatepass"))


class Stock(Model):
    """What a helper holds: all of it, or the files that are most in demand."""

    keys: Ints
    """(files,) by `key_of`."""
    amounts: Floats
    """(files,) the bytes held of each, times the share of requests that there is bandwidth for."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.keys.ndim == 1, "keys has the wrong shape")
        check("amounts", self.amounts, self.keys.shape, MAX_BYTES)
        return self

    @classmethod
    def of(cls, held: Mapping[str, float]) -> "Stock":
        """Pack the bytes held of each file."""
        keys = np.array(list(map(key_of, held)), np.int64)
        return cls.model_construct(keys=keys, amounts=np.array(list(held.values()), float))

    @cached_property
    def amount_of(self) -> dict[int, float]:
        return dict(zip(self.keys.tolist(), self.amounts.tolist(), strict=True))


class DemandReport(Model):
    """What one helper has seen since its last report, and what it holds."""

    requests: dict[str, tuple[Bytes, Annotated[int, Field(ge=1, le=2**53)]]]
    """The size of each file, and the requests for it that began here."""
    stock: Stock
    blend: Blend
    """The weights that it gives its predictions."""
    wishes: list[tuple[Count, Bytes]] = []
    """The fills that its allowance did not cover: the gain per byte of each, and its bytes."""


class Forecast(Model):
    """The files that the whole fleet expects to be asked for, by falling share of requests."""

    time: float
    """When it was made, in seconds since the epoch."""
    period_seconds: float = Field(gt=0)
    half_life_seconds: float = Field(gt=0)
    """The age at which a request counts half, as found from the data."""
    requests: float = Field(ge=0)
    """How many requests the fleet expects while the forecast lasts."""
    period_requests: float = Field(ge=0)
    """How many it had in the latest period that had any."""
    files: list[str]
    sizes: Ints
    """(files,) bytes."""
    shares: Floats
    """(files,) the probability that the next request is for each."""
    blend: Blend
    """The helpers' mean weights, for those that have seen too little to find their own."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check("sizes", self.sizes, (len(self.files),), MAX_BYTES)
        require(self.sizes.all(), "a file's size is 0")
        check("shares", self.shares, (len(self.files),), ALMOST_ONE)
        return self

    @cached_property
    def share_of(self) -> dict[str, float]:
        return dict(zip(self.files, self.shares.tolist(), strict=True))


class Catchment(Model):
    """The requests that can reach one helper, in groups that meet the same neighbours.

    A stop is a neighbour together with the most bytes that a request can take from it.
    """

    shares: Floats
    """(2, groups) each group's share of the fleet's requests: begun here, and begun elsewhere."""
    own_bytes: Floats
    """(groups,) the most that such a request can take from this helper."""
    stops: Bools
    """(groups, stops) whether it makes each stop."""
    neighbour: Indices
    """(stops,) the neighbour at each."""
    stop_bytes: Floats
    """(stops,) the most that can be taken there."""
    slot_bytes: int = Field(ge=0, le=MAX_BYTES)
    """The largest coded part that is of use in one slot, or 0 where files must be whole."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        groups, stops = self.own_bytes.size, self.neighbour.size
        require(groups, "a catchment needs a group")
        check("shares", self.shares, (2, groups), ALMOST_ONE)
        check("own_bytes", self.own_bytes, (groups,), MAX_BYTES)
        check("stops", self.stops, (groups, stops), 1)
        check("neighbour", self.neighbour, (stops,), 2**16)
        check("stop_bytes", self.stop_bytes, (stops,), MAX_BYTES)
        return self

    def is_like(self, other: Self) -> bool:
        """Say whether two catchments are equal, as one that is sent again usually is."""
        fields = type(self).model_fields
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in fields)


class Vicinity(Model):
    """What one helper is told of its place in the fleet, as a period begins."""

    time: float
    catchment: Catchment
    stocks: list[Stock]
    """What each neighbour last reported."""
    seed: int = Field(0, ge=0, lt=2**32)
    """For its random choices. It differs from its neighbours', and from period to period."""
    allowance: int | None = Field(None, ge=0)
    """The most bytes that the helper may fetch ahead in this period. None is no limit."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        neighbours = self.catchment.neighbour.tolist()
        require(max(neighbours, default=-1) < len(self.stocks), "a neighbour's stock is missing")
        return self


NO_STOCK = Stock.of({})


def alone(share: float) -> Catchment:
    """Return the catchment of a helper that has no neighbours, and a share of all requests."""
    return Catchment(
        shares=np.array([[share], [0.0]]),
        own_bytes=np.array([float(MAX_BYTES)]),
        stops=np.zeros((1, 0), bool),
        neighbour=np.zeros(0, np.int32),
        stop_bytes=np.zeros(0),
        slot_bytes=0,
    )
