"""What a plan serves, beside a baseline and the proven bound: the first thing a command prints."""

from contextlib import suppress

from cellcache.config.errors import InputError
from cellcache.config.plan import Figures
from cellcache.config.scenario import Scenario
from cellcache.config.units import format_size
from cellcache.planning.planner import BASELINE, solve
from cellcache.planning.progress import report, reporting_to
from cellcache.studies.tables import TextTable, percent


def baseline(scenario: Scenario) -> Figures:
    """Return the figures of caching the most popular files, or none if that is past a limit."""
    report("Working out the baseline")
    with suppress(InputError), reporting_to(lambda _: None):
        return Figures(**solve(scenario, BASELINE).figures())
    return Figures()


def headline(scenario: Scenario, figures: Figures, popular: Figures) -> TextTable:
    """Return the shares that helpers serve, with a column for each kind of user."""
    columns: dict[str, tuple[float | None, ...]] = {}
    notes = []
    if figures.failure_probability is not None:
        missed = figures.failure_probability, popular.failure_probability
        columns["Moving users' requests"] = _served((*missed, figures.failure_lower_bound), 1)
    if figures.failure_interval:
        low, high = (percent(1 - share) for share in reversed(figures.failure_interval))
        notes.append(f"The walks were sampled: the 95% interval is {low} to {high}.")
    if figures.macro_bytes is not None:
        requests, size = crowd_totals(scenario)
        missed = figures.macro_bytes, popular.macro_bytes
        columns["Crowd's bytes"] = _served((*missed, figures.macro_bytes_lower_bound), size)
        notes.append(
            f"The macro station serves {figures.macro_requests:,} of the crowd's {requests:,} "
            f"requests, and {format_size(figures.macro_bytes)} of its {format_size(size)}."
        )
    names = "This plan", "The most popular files", "No plan serves more than", "Gap to that bound"
    rows = [
        [name, *("" if share is None else percent(share) for share in shares)]
        for name, *shares in zip(names, *columns.values(), strict=True)
    ]
    return TextTable("", ["Served by helpers", *columns], [r for r in rows if any(r[1:])], notes)


def crowd_totals(scenario: Scenario) -> tuple[int, int]:
    """Return the requests that the crowd makes in a period, and their bytes."""
    sizes = {file.id: file.size for file in scenario.files}
    asked = [entry for user in scenario.users or () for entry in user.requests.items()]
    return sum(count for _, count in asked), sum(sizes[file] * count for file, count in asked)


def _served(missed: tuple[float | None, ...], total: float) -> tuple[float | None, ...]:
    """Turn what the plan, the baseline and the bound miss into shares served, and add the gap."""
    plan, popular, bound = (None if part is None else 1 - part / (total or 1) for part in missed)
    if plan is None or bound is None:
        return plan, popular, None, None
    return plan, popular, bound, max(1 - plan / bound, 0) if bound else 0
