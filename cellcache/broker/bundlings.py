"""Which bundle each file is in, put together from a catalogue and its changes."""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Self, TypeVar

import msgpack
import numpy as np

from cellcache.broker.agent import Actions, Agent
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.bundles import BundleChanges, HeldBundles, SharedCatalogue
from cellcache.broker.messages.rounds import Allocation
from cellcache.broker.topics import Subscription
from cellcache.config.allocation import BundledHoldings, Members
from cellcache.config.arrays import Floats, Indices
from cellcache.config.catalogue import Catalogue
from cellcache.planning.bundles import Bundles

log = logging.getLogger(__name__)
T = TypeVar("T")

UNMOVED = -1
KEPT = 4
"""How many bundlings a process remembers. All but a few helpers are on the latest two."""


class Bundling:
    """One division of a catalogue. Its numbers may have gaps, so that bundles can keep theirs."""

    def __init__(
        self, catalogue: SharedCatalogue, changes: BundleChanges, like: "Bundling | None" = None
    ) -> None:
        """`like` is another with the same catalogue, whose index of the files is shared."""
        if changes.bundles.shape != catalogue.bundles.shape:
            raise ValueError("the changes are about another number of files than the catalogue")
        self.catalogue, self.changes, self.name = catalogue, changes, changes.name
        self.files: Catalogue = like.files if like else Catalogue(catalogue.ids, catalogue.sizes)
        self.sizes: Mapping[str, int] = _Sizes(self.files)
        self.label = np.where(changes.bundles == UNMOVED, catalogue.bundles, changes.bundles)
        """(files,) the bundle of each."""

    @classmethod
    def first(cls, bundles: Bundles, popularity: Floats) -> Self:
        """Begin a catalogue, with no changes yet."""
        ids, sizes, label = bundles.catalogue.ids, bundles.catalogue.sizes, bundles.label
        name = _digest(msgpack.packb(ids), sizes.tobytes(), label.tobytes())
        catalogue = SharedCatalogue(
            name=name, ids=ids, sizes=sizes, bundles=label, popularity=popularity
        )
        return cls(catalogue, _changes(catalogue, label))

    def changed_to(self, bundles: Bundles) -> "Bundling":
        """Return other bundles of the same files, numbered so that few files change."""
        changes = _changes(self.catalogue, _numbered_like(self.catalogue.bundles, bundles))
        return self if changes.name == self.name else Bundling(self.catalogue, changes, self)

    @cached_property
    def bundle_bytes(self) -> Floats:
        return np.bincount(self.label, self.files.sizes).astype(float)

    @cached_property
    def members(self) -> Members:
        return Bundles(self.files, self.label).members

    def describes(self, held: HeldBundles) -> bool:
        """Say whether it has every bundle that is named."""
        return max(held.bundles + held.pinned, default=0) < len(self.bundle_bytes)

    def holdings(self, held: HeldBundles) -> BundledHoldings:
        return BundledHoldings(self.members, dict(zip(held.bundles, held.shares, strict=True)))

    def pins(self, held: HeldBundles) -> list[str]:
        return [file for bundle in held.pinned for file in self.members.lists[bundle]]

    def stored_bytes(self, held: HeldBundles) -> float:
        return float(self.bundle_bytes[held.bundles] @ np.array(held.shares))


class Bundlings(Agent):
    """The latest bundlings that a process has heard of. Its helpers share one of these."""

    subscriptions = (
        Subscription(SharedCatalogue, optional=True),
        Subscription(BundleChanges, optional=True),
    )

    def __init__(self) -> None:
        self._catalogues: dict[str, SharedCatalogue] = {}
        self._changes: dict[str, BundleChanges] = {}
        self._whole: dict[str, Bundling] = {}

    def receive(self, message: Message, now: float = 0, *, retained: bool = False) -> Actions:
        match message:
            case SharedCatalogue():
                _remember(self._catalogues, message.name, message, most=2)
            case BundleChanges():
                _remember(self._changes, message.name, message)
            case Allocation(
                catalogue=SharedCatalogue() as base, changes=BundleChanges() as changes
            ):
                self.receive(base)
                self.receive(changes)
                self.named(changes.name)  # before other catalogues push this one out
        return []

    def copy(self) -> "Bundlings":
        """Return one that knows the same bundlings, for another thread."""
        other = Bundlings()
        other._whole = dict(self._whole)
        return other

    def add(self, bundling: Bundling) -> None:
        _remember(self._whole, bundling.name, bundling)

    def named(self, name: str) -> Bundling | None:
        """Return a bundling, if both of its halves have come."""
        if name in self._whole or name not in self._changes:
            return self._whole.get(name)
        base = catalogue_of(name)
        like = next((b for b in self._whole.values() if b.catalogue.name == base), None)
        if catalogue := like.catalogue if like else self._catalogues.get(base):
            try:
                self.add(Bundling(catalogue, self._changes.pop(name), like))
            except ValueError as error:
                log.warning("dropped the malformed bundling %s: %s", name, error)
        return self._whole.get(name)

    def of(self, held: HeldBundles) -> Bundling | None:
        """Return the bundling by which some holdings can be read, if it is known."""
        bundling = self.named(held.bundling)
        return bundling if bundling and bundling.describes(held) else None

    def opened(self, allocation: Allocation) -> Allocation | None:
        """Return an allocation with its files and pins by id, or None if those are unknown."""
        if (held := allocation.bundled) is None:
            return allocation
        if (bundling := self.of(held)) is None:
            return None
        files = {"allocation": bundling.holdings(held), "pins": bundling.pins(held)}
        return allocation.model_copy(update=files | {"catalogue": None, "changes": None})


def catalogue_of(bundling: str) -> str:
    """Return the name of a bundling's catalogue."""
    return bundling.partition("-")[0]


class _Sizes(Mapping[str, int]):
    def __init__(self, files: Catalogue) -> None:
        self._files = files

    def __getitem__(self, file: str) -> int:
        return int(self._files.sizes[self._files.number[file]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._files.ids)

    def __len__(self) -> int:
        return len(self._files)

    def __eq__(self, other: object) -> bool:
        return (isinstance(other, _Sizes) and other._files is self._files) or super().__eq__(other)


def _remember(latest: dict[str, T], name: str, value: T, most: int = KEPT) -> None:
    latest[name] = latest.pop(name, value)
    if len(latest) > most:
        del latest[next(iter(latest))]


def _changes(catalogue: SharedCatalogue, label: Indices) -> BundleChanges:
    moved = np.where(label == catalogue.bundles, UNMOVED, label).astype("<i4")
    return BundleChanges(name=f"{catalogue.name}-{_digest(moved.tobytes())}", bundles=moved)


def _numbered_like(old: Indices, bundles: Bundles) -> Indices:
    """Give each bundle the old number that most of its files had, or else one that is free."""
    count = len(bundles)
    pairs, files = np.unique(old * np.int64(count) + bundles.label, return_counts=True)
    was, now = np.divmod(pairs, count)
    number, taken = np.full(count, -1, np.int32), set()
    for pair in np.lexsort((bundles.first[now], was, -files)).tolist():
        if number[now[pair]] < 0 and was[pair] not in taken:
            number[now[pair]] = was[pair]
            taken.add(was[pair])
    new = np.flatnonzero(number < 0)
    number[new[bundles.first[new].argsort()]] = old.max() + 1 + np.arange(len(new))
    return number[bundles.label]


def _digest(*parts: bytes) -> str:
    return hashlib.blake2b(b"".join(parts), digest_size=8).hexdigest()
