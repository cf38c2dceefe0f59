"""The coordinator's part of a state folder."""

import logging
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import model_validator

from cellcache.broker.messages.base import Record
from cellcache.broker.messages.bundles import ZippedIds, ZippedLabels
from cellcache.config.arrays import Floats, Ints
from cellcache.config.catalogue import Catalogue
from cellcache.config.errors import InputError
from cellcache.config.state import StateFile, read_packed, save_packed
from cellcache.coordinator.estimates import CoordinatorState
from cellcache.planning.bundles import Bundles

log = logging.getLogger(__name__)


class LearnedFiles(Record):
    """What format 2 keeps of each file."""

    ids: ZippedIds
    sizes: Ints
    bundles: ZippedLabels
    popularity: Floats | None = None
    """None while nothing has been learned, so that the scenario's own still counts."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        arrays = [a for a in (self.sizes, self.bundles, self.popularity) if a is not None]
        if any(array.shape != (len(self.ids),) or array.min() < 0 for array in arrays):
            raise ValueError("each file needs one size, bundle and popularity, none below 0")
        return self


class CoordinatorStateFile:
    """Format 1 is `state.json` alone. Once files are bundled, format 2 moves what is known of
    each file to `files.msgpack`, which is written only when that has changed.
    """

    def __init__(self, folder: Path) -> None:
        self._file, self._path = StateFile(CoordinatorState, folder), folder / "files.msgpack"
        self.found = self._file.found
        self.bundles: Bundles | None = None
        """The bundles that were last planned with."""
        if self.found and self.found.format == 2:
            try:
                files = read_packed(LearnedFiles, self._path)
            except InputError as error:
                raise InputError(f"{folder / 'state.json'}: format 2 needs {error}") from None
            self.bundles = Bundles(Catalogue(files.ids, files.sizes), files.bundles)
            shares = None if files.popularity is None else files.popularity.tolist()
            popularity = shares and dict(zip(files.ids, shares, strict=True))
            self.found = self.found.model_copy(update={"format": 1, "popularity": popularity})
        self._popularity = self.found and self.found.popularity  # as in `files.msgpack`

    def save(self, state: CoordinatorState, bundles: Bundles | None) -> None:
        if bundles is None or bundles.is_singles:
            self._file.save(state)
            return
        if state.popularity is not self._popularity or not _same(bundles, self.bundles):
            try:
                save_packed(_learned(state, bundles), self._path)
            except InputError as error:
                log.warning("%s", error)
                return
            self._popularity, self.bundles = state.popularity, bundles
        self._file.save(state.model_copy(update={"format": 2, "popularity": None}))


def _same(new: Bundles, old: Bundles | None) -> bool:
    if old is None or not np.array_equal(new.label, old.label):
        return False
    return new.catalogue.ids == old.catalogue.ids


def _learned(state: CoordinatorState, bundles: Bundles) -> LearnedFiles:
    files, weights = bundles.catalogue, state.popularity
    popularity = np.array([weights.get(file, 0.0) for file in files.ids]) if weights else None
    return LearnedFiles(
        ids=files.ids, sizes=files.sizes, bundles=bundles.label, popularity=popularity
    )
