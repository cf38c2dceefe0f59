"""The compact forms, under `--compact`: a catalogue is sent once, and all else is by bundle.

A *bundling* says which bundle each file is in. It travels as a catalogue and the changes since.
Both are named by a digest of their content, so they need no order: whoever has a name has the
right thing, however late it came.
"""

import zlib
from collections.abc import Container
from typing import Annotated, Any, Self

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, GetPydanticSchema, TypeAdapter, model_validator
from pydantic_core import core_schema

from cellcache.broker.messages.base import Message, Record
from cellcache.config.arrays import Floats, Indices, Ints
from cellcache.config.limits import MAX_DOCUMENT_BYTES, MAX_FILES
from cellcache.config.plan import Fraction
from cellcache.config.scenario import Id

CatalogueName = Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
BundlingName = Annotated[str, Field(pattern="^[0-9a-f]{16}-[0-9a-f]{16}$")]
Bundle = Annotated[int, Field(ge=0, lt=2 * MAX_FILES)]


def _inflate(data: object, limit: int) -> bytes:
    stream = zlib.decompressobj()
    try:
        plain = stream.decompress(data, limit) if isinstance(data, bytes) else b""
    except zlib.error as error:
        raise ValueError(str(error)) from None
    if not stream.eof:
        raise ValueError(f"expected a whole zlib stream of at most {limit:,} bytes")
    return plain


def _read_ids(value: object) -> list[str]:
    if not isinstance(value, list):
        plain = _inflate(value, MAX_DOCUMENT_BYTES)
        value = msgpack.unpackb(plain, max_array_len=MAX_FILES, max_map_len=0, max_ext_len=0)
    return TypeAdapter(list[Id]).validate_python(value)


def _read_labels(value: object) -> NDArray[np.int32]:
    if isinstance(value, np.ndarray):
        return value.astype("<i4", copy=False)
    labels = np.frombuffer(_inflate(value, 4 * MAX_FILES + 1), "<i4")
    if not ((labels >= -1) & (labels < 2 * MAX_FILES)).all():
        raise ValueError("a bundle's number is out of range")
    return labels


def _zipped(read: Any, write: Any) -> GetPydanticSchema:
    serialization = core_schema.plain_serializer_function_ser_schema(
        lambda value: zlib.compress(write(value), 3)
    )
    schema = core_schema.no_info_plain_validator_function(read, serialization=serialization)
    return GetPydanticSchema(lambda _source, _handler: schema)


ZippedIds = Annotated[list[str], _zipped(_read_ids, msgpack.packb)]
ZippedLabels = Annotated[NDArray[np.int32], _zipped(_read_labels, np.ndarray.tobytes)]


class SharedCatalogue(Message):
    """Every file, and the bundle that it was in at first. One helper of each process reads it."""

    TOPIC = "coordinator/catalogue"
    SENDER = "coordinator"
    RETAINED = True

    name: CatalogueName
    ids: ZippedIds
    """A msgpack array of the files' ids, compressed with zlib. The other fields follow it."""
    sizes: Ints
    bundles: ZippedLabels
    """Each file's bundle, as `<i4`, compressed with zlib."""
    popularity: Floats
    """Each file's share of the requests at that time, for tools that watch."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {self.sizes.shape, self.bundles.shape, self.popularity.shape} != {(len(self.ids),)}:
            raise ValueError("each file needs one size, one bundle and one popularity")
        if (
            not self.ids
            or self.sizes.min() < 1
            or min(self.bundles.min(), self.popularity.min()) < 0
        ):
            raise ValueError("there are no files, or a size, bundle or popularity is out of range")
        return self


class BundleChanges(Message):
    """The files that are no longer in the bundle that the catalogue gives them."""

    TOPIC = "coordinator/changes"
    SENDER = "coordinator"
    RETAINED = True

    name: BundlingName
    """The name of the bundling: the catalogue's, a hyphen, and a digest of these changes."""
    bundles: ZippedLabels
    """Each file's new bundle, or -1 if it has not moved, as `<i4`, compressed with zlib."""


class HeldBundles(Record):
    """What one helper stores. It has the same share of every file of a bundle."""

    bundling: BundlingName
    bundles: list[Bundle]
    shares: list[Fraction]
    """The stored fraction of the files of each of those bundles."""
    pinned: list[Bundle] = []
    """The bundles whose files the crowd is routed to."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.bundles) == len(set(self.bundles)) == len(self.shares):
            raise ValueError("each bundle must appear once, with one share")
        return self

    def only(self, wanted: Container[int]) -> Self:
        """Return the part of it that is about some bundles."""
        shares = {b: x for b, x in zip(self.bundles, self.shares, strict=True) if b in wanted}
        pinned = [bundle for bundle in self.pinned if bundle in wanted]
        parts = {"bundles": list(shares), "shares": list(shares.values()), "pinned": pinned}
        return self.model_copy(update=parts)


class Omitted(Record):
    """What an outline leaves out of a scenario, with files numbered as in the catalogue."""

    bundling: BundlingName
    """The outline has a file for each of its bundles that is not empty, in order."""
    requests: Ints
    """(entries, 3) user, file and number of requests."""
    tastes: Indices
    """(entries, 2) helper and file, for helpers that have a popularity of their own."""
    weights: Floats
    """(entries,) the popularity of each of those."""
