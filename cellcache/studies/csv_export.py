"""A plan as CSV tables that are safe to open in a spreadsheet."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain

from cellcache.config.allocation import BundledAllocation
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario

Row = tuple[str | float, ...]

ALLOCATION_HEADER = "helper", "file", "fraction", "bytes"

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
    yield ALLOCATION_HEADER
    for helper, held in plan.allocation.items():
        for file, fraction in held.items():
            if fraction:
                yield helper, file, fraction, round(fraction * sizes[file])


def bundle_rows(scenario: Scenario, allocation: BundledAllocation) -> Iterator[Row]:
    """Yield a header, then each file that some helper stores, with its bundle."""
    sizes = {file.id: file.size for file in scenario.files}
    yield "bundle", "file", "size"
    for bundle, files in enumerate(allocation.members.lists):
        yield from ((bundle, file, sizes[file]) for file in files)


def share_rows(allocation: BundledAllocation) -> Iterator[Row]:
    """Yield a header, then the fraction of each bundle's files that each helper stores."""
    yield "helper", "bundle", "fraction"
    for helper, shares in allocation.shares.items():
        yield from ((helper, bundle, share) for bundle, share in shares.items() if share)


def allocation_csv(scenario: Scenario, plan: Plan, *, exact_ids: bool) -> Iterator[bytes]:
    """Yield the CSV of `allocation_rows` in pieces. A compact plan's may not fit in memory."""
    allocation = plan.allocation
    if not isinstance(allocation, BundledAllocation):
        yield to_csv(allocation_rows(scenario, plan), exact_ids=exact_ids)
        return
    sizes, lists = {file.id: file.size for file in scenario.files}, allocation.members.lists

    def cell(name: str) -> str:
        return '"' + (name if exact_ids else _as_text(name)).replace('"', '""') + '"'

    cells = [list(map(cell, files)) for files in lists]

    @lru_cache(2048)  # most helpers store the same few fractions
    def line_ends(bundle: int, share: float) -> list[str]:
        files = zip(cells[bundle], lists[bundle], strict=True)
        return ["", *(f",{text},{share!r},{round(share * sizes[f])}\r\n" for text, f in files)]

    is_ascii = all(map(str.isascii, chain(allocation, *lists)))
    yield _encoded(to_csv([ALLOCATION_HEADER]).decode(), marked=not (exact_ids or is_ascii))
    for helper, shares in allocation.shares.items():
        for bundle, share in shares.items():
            if share:
                yield cell(helper).join(line_ends(bundle, share)).encode()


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
    return _encoded(text, marked=not (exact_ids or text.isascii()))


def _encoded(text: str, *, marked: bool) -> bytes:
    # Without the byte-order mark, Excel takes UTF-8 for the local code page.
    return text.encode("utf-8-sig" if marked else "utf-8")


def _as_text(cell: str) -> str:
    plain = unicodedata.normalize("NFKC", cell)
    return f"'{cell}" if _NOT_TEXT.fullmatch(plain) and not _SURVIVES.fullmatch(cell) else cell
