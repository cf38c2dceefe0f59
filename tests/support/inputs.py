"""Small traces, and slow but plain readings of them to compare the product with."""

import io
import zipfile
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import polars as pl
import pytest
from hypothesis import strategies as st
from typer.testing import CliRunner

from cellcache.cli.app import build

ROOT = Path(__file__).parents[2]
SAVED = ROOT / "tests" / "inputs" / "saved"
FORMATS = SAVED / "formats"
START = 1_761_439_800  # 2025-10-26 00:50:00 UTC, a multiple of 100

traces = st.lists(
    st.tuples(
        st.sampled_from(["ann", "bob", "cy"]),
        st.integers(0, 60).map(lambda step: START + 25 * step),
        st.sampled_from(["a", "b", "c", "a", "OFF"]),
    ),
    max_size=30,
).map(lambda rows: [("dee", START + 100 * n, "a") for n in range(6)] + rows)


def frame(rows):
    return pl.DataFrame(rows, ["user", "time", "helper"], orient="row")


def write(folder, content, name="table.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def run(*args):
    """Run a command in this process. Its failures are raised."""
    result = CliRunner().invoke(build(args[0]), list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows_by_user(rows):
    """Return each user's (time, helper) in order. Of equal times, the later row wins."""
    users = defaultdict(dict)
    for user, time, helper in rows:
        users[user][time] = helper
    return {user: sorted(seen.items()) for user, seen in users.items()}


def moments(rows, slot=100, absent_after=None):
    """Look at every user at every multiple of the slot: {(user, moment): helper}."""
    if absent_after is None:
        absent_after = float("inf") if any(row[2] == "OFF" for row in rows) else 600
    present = {}
    for user, seen in rows_by_user(rows).items():
        for moment in range(-(-seen[0][0] // slot), seen[-1][0] // slot + 1):
            time, helper = max(row for row in seen if row[0] <= moment * slot)
            if helper != "OFF" and moment * slot - time <= absent_after:
                present[user, moment] = helper
    return present


def sampled_pairs(present):
    return Counter((h, present[u, m + 1]) for (u, m), h in present.items() if (u, m + 1) in present)


def encountered_pairs(rows, absent_after):
    present, pairs = moments(rows, absent_after=absent_after), Counter()
    users = rows_by_user(rows)
    for seen in users.values():
        for (before, here), (after, there) in pairwise(seen):
            if here != there and "OFF" not in (here, there) and after - before <= absent_after:
                pairs[here, there] += 1
    for (user, moment), here in present.items():
        met = {h for time, h in users[user] if 100 * moment < time <= 100 * (moment + 1)}
        if (user, moment + 1) in present and met <= {here}:
            pairs[here, here] += 1
    return pairs


def assert_chain(scenario, seen, pairs):
    """Check a scenario's chain against counts of moments and of pairs."""
    mobility = scenario.mobility
    assert mobility.initial == pytest.approx({h: n / seen.total() for h, n in seen.items()})
    for helper in scenario.helpers:
        row = {there: n for (here, there), n in pairs.items() if here == helper.id}
        expected = {there: n / sum(row.values()) for there, n in row.items()} or {helper.id: 1}
        assert mobility.transitions[helper.id] == pytest.approx(expected)
