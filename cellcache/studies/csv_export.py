"""A plan as CSV tables that are safe to open in a spreadsheet."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator

from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario

Row = tuple[str | float, ...]

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NOT_TEXT = re.compile(
    r"[=+\-@'#\s].*|true|false"  # formulas, errors and truth values
    rf"|(?=.*\d)([\d\s.,:/%$€£()+-]|(?<=\d)e|[ap]m$|{_MONTH})+",  # numbers, dates and times
    re.IGNORECASE | re.DOTALL,
)
_SURVIVES = re.compile(
    r"0|[1-9][0-9]{0,10}"  # shown, and saved again, digit for digit
    r"|(?!\d+(\.\d{3})+$)\d+(\.\d+){3}|\d\d(:\d\d){5}"  # addresses, unless like thousands
)


def allocation_rows(scenario: Scenario, plan: Plan) -> Iterator[Row]:
    """Yield a header, then each file that each helper stores."""
    sizes = {file.id: file.size for file in scenario.files}
    yield "helper", "file", "fraction", "bytes"
    for helper, held in plan.allocation.items():
        for file, fraction in held.items():
            if fraction:
                yield helper, file, fraction, round(fraction * sizes[file])


def route_rows(scenario: Scenario, plan: Plan) -> Iterator[Row]:
    """Yield a header, then every request of the crowd. Those for the macro station come last."""
    sizes = {file.id: file.size for file in scenario.files}
    routed: Counter[tuple[str, str]] = Counter()
    yield "user", "file", "helper", "requests", "bytes"
    for route in plan.routes or ():
        routed[route.user, route.file] += route.requests
        sent = route.requests * sizes[route.file]
        yield route.user, route.file, route.helper, route.requests, sent
    for user in scenario.users or ():
        for file, requests in user.requests.items():
            if left := requests - routed[user.id, file]:
                yield user.id, file, "", left, left * sizes[file]


def to_csv(rows: Iterable[Row], *, exact_ids: bool = False) -> bytes:
    """Return rows as CSV. Ids that a spreadsheet would run or rewrite get an apostrophe."""
    if not exact_ids:
        rows = (tuple(_as_text(c) if isinstance(c, str) else c for c in row) for row in rows)
    buffer = io.StringIO()
    csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    text = buffer.getvalue()
    # Without the mark, Excel takes UTF-8 for the local code page.
    return text.encode("utf-8" if exact_ids or text.isascii() else "utf-8-sig")


def _as_text(cell: str) -> str:
    plain = unicodedata.normalize("NFKC", cell)
    return f"'{cell}" if _NOT_TEXT.fullmatch(plain) and not _SURVIVES.fullmatch(cell) else cell
