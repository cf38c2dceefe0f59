"""What a helper stores, and the files that keep it across restarts."""

import hashlib
import logging
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

from pydantic import model_validator

from cellcache.broker.bundlings import Bundling, Bundlings, catalogue_of
from cellcache.broker.messages.bundles import BundleChanges, HeldBundles, SharedCatalogue
from cellcache.broker.topics import escape
from cellcache.config.allocation import Fraction
from cellcache.config.documents import Document
from cellcache.config.errors import InputError
from cellcache.config.scenario import Id
from cellcache.config.state import StateFile, read_packed, save_packed

log = logging.getLogger(__name__)

GRACE_SECONDS = 3600
"""A bundling that no state names is kept this long: another process may be about to name it."""


class HelperState(Document):
    """The allocation that a helper adopted last, and what it needs to serve from it.

    Format 1 lists the files. Format 2 has `bundled` in their place, and once it is opened `by`
    its bundling, it reads as if it listed them.
    """

    FORMATS = (1, 2)

    round: int = 0
    step: int = 0
    allocation: Mapping[Id, Fraction] = {}
    pins: list[str] = []
    sizes: Mapping[str, int] = {}
    bundled: HeldBundles | None = None
    slot_bytes: int = 0
    bandwidth: int = 0
    draining: bool = False
    _bundling: Bundling | None = None

    @model_validator(mode="after")
    def _has_its_files(self) -> Self:
        if self.format == 2 and self.bundled is None:
            raise ValueError("format 2 needs the field bundled")
        return self

    @property
    def bundling(self) -> Bundling | None:
        return self._bundling

    @property
    def stored_bytes(self) -> float:
        if self.bundled and self._bundling:
            return self._bundling.stored_bytes(self.bundled)
        return sum(self.sizes[file] * share for file, share in self.allocation.items())

    def fits(self, cache: int) -> bool:
        return self.stored_bytes <= cache * (1 + 1e-9)

    def by(self, bundling: Bundling, held: HeldBundles) -> Self:
        """Return the state with some bundles as its allocation."""
        files = {"allocation": bundling.holdings(held), "pins": bundling.pins(held)}
        state = self.model_copy(update=files | {"sizes": bundling.sizes, "bundled": held})
        state._bundling = bundling
        return state

    def filled_bundles(self, on_disk: Mapping[str, float]) -> HeldBundles | None:
        """Return the bundles of which a disk has all that is planned, if it stores by bundle."""
        if self.bundled is None or self._bundling is None:
            return None
        lists, held = self._bundling.members.lists, self.bundled
        planned = zip(held.bundles, held.shares, strict=True)
        return held.only({b for b, x in planned if all(on_disk.get(f, 0) >= x for f in lists[b])})

    def within(self, cache: int) -> Self:
        """Return the state with only as many files as fit a cache, the pins first."""
        pins, kept, room = set(self.pins), {}, float(cache)
        for file in sorted(self.allocation, key=lambda file: file not in pins):
            if (stored := self.allocation[file] * self.sizes[file]) <= room:
                kept[file], room = self.allocation[file], room - stored
        files = {
            "allocation": kept,
            "pins": [file for file in self.pins if file in kept],
            "sizes": {file: self.sizes[file] for file in kept},
        }
        return self.model_validate(dict(self) | files | {"bundled": None, "format": 1})


class HelperStateFile:
    """One helper's part of a state folder. Bundlings are kept once, for all of its helpers."""

    def __init__(self, folder: Path, helper: str, bundlings: Bundlings) -> None:
        self._folder = folder
        self._file = StateFile(HelperState, helper_folder(folder, helper))
        self.found = self._file.found
        if self.found and (held := self.found.bundled):
            if bundlings.named(held.bundling) is None:
                self._load(held.bundling, bundlings)
            if (bundling := bundlings.of(held)) is None:
                raise InputError(f"{self._path(held.bundling)}: not the bundles of {helper!r}")
            self.found = self.found.by(bundling, held)

    def save(self, state: HelperState) -> None:
        """Replace the state. If its bundling cannot be written, the state before it stays."""
        if state.bundling is None:
            self._file.save(state)
            return
        try:
            self._shelve(state.bundling)
        except (InputError, OSError) as error:
            log.warning("%s", error)
        else:
            compact = {"format": 2, "allocation": {}, "pins": [], "sizes": {}}
            self._file.save(state.model_copy(update=compact))

    def _load(self, name: str, bundlings: Bundlings) -> None:
        bundlings.receive(read_packed(BundleChanges, self._path(name)))
        if bundlings.named(name) is None:
            bundlings.receive(read_packed(SharedCatalogue, self._path(catalogue_of(name))))

    def _shelve(self, bundling: Bundling) -> None:
        is_new = False
        for half in (bundling.catalogue, bundling.changes):
            path = self._path(half.name)
            if path.exists():
                path.touch()
            else:
                path.parent.mkdir(exist_ok=True)
                save_packed(half, path)
                is_new = True
        if is_new:
            self._drop_unused()

    def _drop_unused(self) -> None:
        states = b"".join(path.read_bytes() for path in self._folder.glob("helpers/*/state.json"))
        used = {name.decode() for name in re.findall(rb'"bundling": *"([0-9a-f-]+)"', states)}
        used |= set(map(catalogue_of, used))
        for path in self._folder.glob("catalogues/*.msgpack"):
            with suppress(FileNotFoundError):
                if path.stem not in used and time.time() - path.stat().st_mtime > GRACE_SECONDS:
                    path.unlink()

    def _path(self, name: str) -> Path:
        return self._folder / "catalogues" / f"{name}.msgpack"


def helper_folder(state: Path, helper: str) -> Path:
    """Return a helper's own folder. The hash keeps ids apart where letter case is ignored."""
    digest = hashlib.sha256(helper.encode()).hexdigest()[:12]
    return state / "helpers" / f"{escape(helper)[:60]}-{digest}"
