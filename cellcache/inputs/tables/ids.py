"""Columns of ids. They stay text: "007", "7" and "7.0" are three different ids."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import polars as pl

from cellcache.config.arrays import Bools, Indices
from cellcache.config.errors import InputError
from cellcache.inputs.report import InputReport, some
from cellcache.inputs.tables.columns import BLANKS
from cellcache.inputs.tables.rows import PADDING, Rows
from cellcache.inputs.tables.text import UNDECODED

NONE = -1
_FAULTS = {
    "is empty": r"\A\Z",
    "is not UTF-8 text; name its encoding with --encoding": UNDECODED,
    "holds a line break or a control character; is a quote astray?": r"[\x00-\x08\n-\x1f]",
    "is a spreadsheet's error": r"\A#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|#+)\Z",
    "has lost digits, as long numbers do in a spreadsheet": r"\A\d\.\d+[Ee]\+\d\d\Z",
}
_FAULT = re.compile("|".join(f"({pattern})" for pattern in _FAULTS.values()))
_SLOT_BITS = 21
_PLAIN = r"^[/A-Za-z][!-~]*$"


def canonical(name: str) -> str:
    """Return an id without padding, and with one form for each accent and for a space."""
    return unicodedata.normalize("NFC", name.strip(PADDING).replace("\xa0", " "))


def renumbered(numbers: Indices, names: list[str], index: dict[str, int]) -> Indices:
    """Turn numbers of `names` into those that `index` gives them. Any other becomes NONE."""
    return np.array([*(index.get(name, NONE) for name in names), NONE], np.int32)[numbers]


def warn_of_lookalikes(place: str, kind: str, names: list[str], report: InputReport) -> None:
    """Warn of ids that differ only as typing does. They may really be two, so they stay apart."""
    ids = pl.Series(names, dtype=pl.String)
    looks = ids.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+|[.,;]$", "")
    if len(alike := looks.filter(looks.is_duplicated())):
        pair = some(ids.filter(looks == alike[0]).to_list())
        report.warn(place, f"took {pair} for different {kind}, although they look alike")


class Ids:
    """Numbers the ids of one kind, across batches and files. Each is examined only once."""

    def __init__(self, kind: str, limit: int, tidy: Callable[[str], str] = str) -> None:
        """`tidy` gives the id that a spelling stands for, or "" for none."""
        self._kind, self._limit, self._tidy = kind, limit, tidy
        self._numbers: dict[str, int] = {}
        self._spellings = pl.Categories.random()
        self._anchor = pl.Series(dtype=pl.Categorical(self._spellings))  # or polars forgets them
        self._by_spelling: Indices = np.empty(0, np.int32)  # below 0, it is ~fault
        self._slot_hashes = np.zeros(2**_SLOT_BITS, np.uint64)
        self._slot_numbers = np.zeros(2**_SLOT_BITS, np.int32)

    @property
    def names(self) -> list[str]:
        return list(self._numbers)

    def number(self, name: str) -> int:
        number = self._numbers.setdefault(name, len(self._numbers))
        if number >= self._limit:
            raise InputError(f"there are more {self._kind} than the limit of {self._limit:,}")
        return number

    def read(self, rows: Rows, role: str, optional: Bools | bool = False) -> Indices:
        """Return the number of each row's id, or NONE where it is optional and empty."""
        numbers = self._recalled(_as_text(rows[role]).fill_null(""))
        if numbers.min() < 0:
            rows.reject((numbers == NONE) & np.logical_not(optional), role, "is empty")
            for index, fault in list(enumerate(_FAULTS))[1:]:
                rows.reject(numbers == ~index, role, fault)
        return np.maximum(numbers, NONE)

    def read_optional(self, rows: Rows, role: str) -> Indices:
        """Return the number of each row's id, or NONE where the row or the table has none."""
        if role not in rows or not rows[role].count():
            return np.full(len(rows), NONE, np.int32)
        numbers = self.read(rows, role, optional=True)
        blanks = [self._numbers[blank] for blank in BLANKS if blank in self._numbers]
        return np.where(np.isin(numbers, blanks), NONE, numbers) if blanks else numbers

    def _recalled(self, cells: pl.Series) -> Indices:
        """Look cells up by their hashes first, which among many ids is several times as fast.

        Two of a million ids share a hash with a chance of about one in twenty million.
        """
        hashes = cells.hash().to_numpy() | np.uint64(1)  # 0 marks an empty slot
        slots = (hashes >> np.uint64(64 - _SLOT_BITS)).astype(np.intp)
        numbers: Indices = self._slot_numbers[slots]
        if len(new := np.flatnonzero(self._slot_hashes[slots] != hashes)):
            numbers[new] = self._looked_up(cells[new])
            new = new[np.unique(slots[new], return_index=True)[1]]  # one for each slot
            self._slot_hashes[slots[new]], self._slot_numbers[slots[new]] = (
                hashes[new],
                numbers[new],
            )
        return numbers

    def _looked_up(self, cells: pl.Series) -> Indices:
        spelling = cells.cast(self._anchor.dtype).to_physical().to_numpy()
        if len(at := np.flatnonzero(spelling >= len(self._by_spelling))):
            at = np.sort(at[np.unique(spelling[at], return_index=True)[1]])  # the first of each
            examined = np.empty(spelling.max() + 1 - len(self._by_spelling), np.int32)
            self._by_spelling = np.concatenate([self._by_spelling, examined])
            self._by_spelling[spelling[at]] = self._examine(cells[at])
        numbers: Indices = self._by_spelling[spelling]
        return numbers

    def _examine(self, spellings: pl.Series) -> list[int]:
        are_plain = spellings.str.contains(_PLAIN).to_list()  # as millions of URLs are
        return [
            self.number(spelling) if is_plain and self._tidy is str else self._checked(spelling)
            for spelling, is_plain in zip(spellings.to_list(), are_plain, strict=True)
        ]

    def _checked(self, spelling: str) -> int:
        name = self._tidy(canonical(spelling))
        fault = _FAULT.search(name)
        return -(fault.lastindex or 1) if fault else self.number(name)


def _as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_float():  # pandas turns whole numbers into floats if one is missing
        cells = cells.fill_nan(None)
        if ((cells == cells.floor()) & (cells.abs() < 2**53)).all():
            cells = cells.cast(pl.Int64)
    return cells.dt.to_string() if cells.dtype == pl.Duration else cells.cast(pl.String)
