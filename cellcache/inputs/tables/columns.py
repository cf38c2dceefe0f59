"""Finding a table's header, and the column that plays each role."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import polars as pl

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_COLUMNS
from cellcache.inputs.report import quoted, some
from cellcache.inputs.tables.text import UNDECODED

Cells = Sequence[str]
SAMPLE_ROWS = 50
"""The header must be among these first rows."""

BLANKS = ("", "-", "NULL", "null", "\\N")
"""How logs and databases write that there is no value."""

_VAGUE = "id name type key code title date day host count weight state start end user"
"""As the last part of a nested name, these could be of anything."""
_WITH_UNIT = re.compile(
    r"(.+?)(?: in)? ?([kmgt]i?b|[kmg]bps|bytes|percent|deg|degrees|utc|ms|seconds|minutes|hours)"
    r"|(.+?)(?: in)? ([un]?s|secs?|mins?|h)"  # these also end ordinary words, so need a gap
)
_COORDINATE = re.compile(r"[-+]?(1[0-7]\d|\d?\d)[.,]\d+")


@dataclass(frozen=True)
class Table:
    """A source of rows in any format."""

    name: str
    header: Cells | None
    sample: list[Cells]
    """The first rows of data, all as wide as the table."""
    read: Callable[[list[int]], Iterator[pl.DataFrame]]
    """Yields batches with the given columns, named by their index, and the row's number as `line`.

    A column `fault`, if there is one, says why a row could not be split into cells.
    """
    row_word: str = "line"
    format: str = ""
    """What the file seems to be, if not a plain table, like "a GPX file"."""
    settled: dict[str, str | None] = field(default_factory=dict)
    """The options that the format itself settles, such as the zone of its times."""

    def values(self) -> dict[int, list[str]]:
        """Return the sample's filled cells, for each column that has any."""
        columns = ([cell for cell in column if cell] for column in zip(*self.sample, strict=True))
        return {index: cells for index, cells in enumerate(columns) if cells}

    def cells(self, column: "Column") -> list[str]:
        """Return the cells of one column that give a value, in the sample."""
        return [row[column.index] for row in self.sample if row[column.index] not in BLANKS]

    def others(self, columns: dict[str, "Column"]) -> list["Column"]:
        """Return the columns that have a title and none of these roles."""
        taken = {column.index for column in columns.values()}
        return [Column(i, t) for i, t in enumerate(self.header or ()) if t and i not in taken]


@dataclass(frozen=True)
class Column:
    index: int
    title: str = ""
    unit: str = ""
    """As in "Cache (GB)" or "cache_gb"."""

    def __str__(self) -> str:
        return quoted(self.title) if self.title else f"column {self.index + 1}"


@dataclass(frozen=True)
class Roles:
    """The columns that a kind of table may have."""

    usual: dict[str, str]
    """Each role's usual names, best first, in small letters with no punctuation."""
    option: str
    named: dict[str, str] = field(default_factory=dict)
    """The user's own choice, through that option."""
    log_format: str | None = None
    """The user's own format of a line, if one is given."""

    def naming(self, named: dict[str, str] | None) -> "Roles":
        if unknown := sorted((named or {}).keys() - self.usual.keys()):
            roles = ", ".join(self.usual)
            raise InputError(f"{self.option}: there is no role {some(unknown)}, only {roles}")
        return Roles(self.usual, self.option, named or {})

    def score(self, cells: Cells) -> int:
        """Return how many roles a row would name, if it were the header."""
        titles = (cell for cell in cells[:MAX_COLUMNS] if not cell.isdigit())
        return len(
            {self._by_name.get(key) for title in titles for key in _readings(title)} - {None}
        )

    def find(self, table: Table) -> dict[str, Column]:
        """Return the columns that the user named, and those with usual names."""
        found = {role: self._named(table, name) for role, name in self.named.items() if name}
        for reading in (_readings, _nested_readings):
            readings = [reading(title) for title in table.header or ()]
            for role in [r for r in self.usual if r not in found and r not in self.named]:
                taken = {column.index for column in found.values()}
                for name in self.usual[role].split():
                    at = [i for i, keys in enumerate(readings) if name in keys and i not in taken]
                    if len(at) == 1 or (at and reading is _readings):
                        found[role] = self._only(table, at, readings[at[0]][name])
                        break
        return found

    def missing(self, table: Table, role: str, what: str = "") -> InputError:
        """Return the error for a table that lacks a role."""
        seen = f"among {some(table.header, 12)}" if table.header else "and no header"
        advice = f"name it with {self.option} {role}=NAME, or by its number"
        if not table.header and "file" in self.usual:
            advice += ", or give the server's format of a line with --log-format"
        if UNDECODED in "".join(table.header or ()):
            advice = "the text is not UTF-8, so name its encoding with --encoding"
        seems = f"took this for {table.format}, and " if table.format else ""
        return InputError(f"{table.name}: {seems}found no {what or role} column {seen}; {advice}")

    @cached_property
    def _by_name(self) -> dict[str, str]:
        usual = {name: role for role, names in self.usual.items() for name in names.split()}
        return usual | {_key(name): role for role, name in self.named.items() if name}

    def _named(self, table: Table, name: str) -> Column:
        titles = table.header or ()
        indices = [i for i, title in enumerate(titles) if title.casefold() == name.casefold()]
        indices = indices or [i for i, title in enumerate(titles) if _key(name) in _readings(title)]
        if not indices and re.fullmatch("[0-9]{1,4}", name):
            indices = [int(name) - 1] if 0 < int(name) <= len(table.sample[0]) else []
        if not indices:
            seen = f"it has {some(titles, 12)}" if titles else "it has no header, so use numbers"
            raise InputError(f"{table.name}: {self.option}: there is no column {name!r}; {seen}")
        units = _readings(titles[indices[0]]).values() if titles else ()
        return self._only(table, indices, max(units, default=""))

    def _only(self, table: Table, indices: list[int], unit: str) -> Column:
        title = table.header[indices[0]] if table.header else ""
        if len(indices) > 1:
            raise InputError(
                f"{table.name}: columns {indices[0] + 1} and {indices[1] + 1} are both called "
                f"{quoted(title)}; choose one by its number with {self.option}"
            )
        return Column(indices[0], title, unit)


def find_header(name: str, rows: list[Cells], roles: Roles) -> tuple[Cells | None, int]:
    """Return the header, if there is one, and the index of the row after it or after a title."""
    scores = [roles.score(row) for row in rows]
    if max(scores, default=0) >= 2:
        at = scores.index(max(scores))
        below = next((row for row in rows[at + 1 :] if any(row) and row != rows[at]), None)
        for number, row in enumerate(rows[:at], 1):
            if below and "9" in _outline(row) and _outline(row) == _outline(below):
                raise InputError(f"{name}: row {number} holds data, above the header in {at + 1}")
        return rows[at], at + 1
    filled = [sum(map(bool, row)) for row in rows]
    least = 2 if max(filled, default=0) > 1 else 1
    at = next((index for index, count in enumerate(filled) if count >= least), len(rows))
    digits = [re.search(r"\d", "".join(row)) for row in rows[at:]]
    if digits and not digits[0] and (scores[at] or any(digits)):
        return rows[at], at + 1
    return None, at


def most_are(pattern: re.Pattern[str], cells: Cells) -> bool:
    """Say whether a column is of one kind, allowing for a few bad rows."""
    return sum(bool(pattern.fullmatch(cell)) for cell in cells) > 0.7 * len(cells)


def guess_position(values: dict[int, list[str]]) -> dict[str, Column]:
    """Take the two columns of coordinates out of `values`. Latitude is first unless it is large."""
    pair = [index for index, cells in values.items() if most_are(_COORDINATE, cells)]
    if len(pair) != 2:
        return {}
    first = values.pop(pair[0])
    del values[pair[1]]
    if most_are(re.compile(r"[-+]?(9\d|1\d\d)[.,].*"), first):
        pair.reverse()
    return {"lat": Column(pair[0]), "lon": Column(pair[1])}


def _outline(row: Cells) -> str:
    return "".join("9" if cell[:1].isdigit() else "a" if cell else " " for cell in row).rstrip()


def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold().replace("@", "at"))


def _nested_readings(title: str) -> dict[str, str]:
    """Return the names that the end of a title like `nginx.access.url` may stand for."""
    parts = title[:200].split(".")
    ends = (_key("".join(parts[start:])) for start in range(1, len(parts)))
    return {end: "" for end in ends if end not in _VAGUE.split()}


@lru_cache(4096)
def _readings(title: str) -> dict[str, str]:
    """Return the names that a title may stand for, each with the unit that it then gives."""
    if len(title) > 100:
        return {}
    if match := re.fullmatch(r"(.+?)(?:[(\[](.*)[)\]]|(%))", title):
        return {_key(title): "", _key(match[1]): (match[2] or match[3] or "").strip()}
    readings = {key: ""} if (key := _key(title)) else {}
    if match := _WITH_UNIT.fullmatch(re.sub(r"[\W_]+", " ", title.casefold())):
        readings[_key(match[1] or match[3])] = match[2] or match[4]
    return readings
