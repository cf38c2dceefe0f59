"""The allocation of a compact plan. It is stored by bundle, and reads as if it listed every file.

A *bundle* is a set of files of which each helper stores one and the same fraction. The ids are
kept once, so the size grows with helpers times bundles, and not with helpers times files.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from cellcache.config.documents import Model
from cellcache.config.scenario import Id

Fraction = Annotated[float, Field(ge=0, le=1)]


class Members:
    """The ids of the files in each bundle. No file is in two."""

    def __init__(self, lists: list[list[str]]) -> None:
        self.lists = lists

    @cached_property
    def bundle_of(self) -> dict[str, int]:
        """The number of each file's bundle."""
        return {file: bundle for bundle, files in enumerate(self.lists) for file in files}


class BundledHoldings(Mapping[str, float]):
    """The stored fraction of each file at one helper."""

    def __init__(self, members: Members, shares: dict[int, float]) -> None:
        self.members = members
        self.shares = shares
        """The stored fraction by bundle."""

    def __getitem__(self, file: str) -> float:
        share = self.shares.get(self.members.bundle_of[file])
        if share is None:
            raise KeyError(file)
        return share

    def __iter__(self) -> Iterator[str]:
        for bundle in self.shares:
            yield from self.members.lists[bundle]

    def __len__(self) -> int:
        return sum(len(self.members.lists[bundle]) for bundle in self.shares)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, BundledHoldings) and other.members.lists == self.members.lists:
            return other.shares == self.shares
        return super().__eq__(other)

    def __repr__(self) -> str:
        return f"<holdings of {len(self):,} files in {len(self.shares):,} bundles>"


class BundledAllocation(Mapping[str, BundledHoldings]):
    """The holdings of each helper."""

    def __init__(self, members: Members, shares: dict[str, dict[int, float]]) -> None:
        self.members = members
        self.shares = shares
        """The stored fraction by helper and bundle."""

    def __getitem__(self, helper: str) -> BundledHoldings:
        return BundledHoldings(self.members, self.shares[helper])

    def __iter__(self) -> Iterator[str]:
        return iter(self.shares)

    def __len__(self) -> int:
        return len(self.shares)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, BundledAllocation) and other.members.lists == self.members.lists:
            return other.shares == self.shares
        return super().__eq__(other)

    def __repr__(self) -> str:
        return f"<allocation of {len(self.members.lists):,} bundles to {len(self):,} helpers>"

    @classmethod
    def from_document(cls, data: Any) -> Self:
        """Check what a plan's file holds under `allocation`, and wrap it."""
        tables = BundleTables.model_validate(data)
        return cls(Members(tables.bundles), tables.shares)

    def document(self) -> dict[str, Any]:
        """Return what a plan's file holds under `allocation`."""
        return {"bundles": self.members.lists, "shares": self.shares}


class BundleTables(Model):
    """The allocation in format 2."""

    bundles: list[list[Id]]
    """The files of each bundle. Bundles are numbered from 0."""
    shares: dict[Id, dict[Annotated[int, Field(ge=0)], Fraction]]
    """For each helper and bundle, the fraction that the helper stores of every file in it."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        files = [file for bundle in self.bundles for file in bundle]
        if len(set(files)) < len(files):
            [(file, count)] = Counter(files).most_common(1)
            raise ValueError(f"the file {file!r} appears {count} times in the bundles")
        for helper, held in self.shares.items():
            if held and max(held) >= len(self.bundles):
                raise ValueError(
                    f"helper {helper!r} stores bundle {max(held)}, but there are only "
                    f"{len(self.bundles)}, numbered from 0"
                )
        return self
