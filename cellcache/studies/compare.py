"""Running solvers side by side, on one scenario or along sweeps."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.planning.mobility import solvers as storage_solvers
from cellcache.planning.planner import Options
from cellcache.planning.routing import solvers as routing_solvers
from cellcache.studies.results import Comparison
from cellcache.studies.rows import Row
from cellcache.studies.solver_runs import Fields, SolverRuns, routing_runs, storage_runs
from cellcache.studies.sweeps import (
    PARAMETERS,
    ZIPF_SHIFT,
    Point,
    Problem,
    Value,
    points,
    require,
    with_cache,
    with_zipf,
)
from cellcache.studies.traces import Seen

USUAL_SECONDS = 10.0
"""Unless told otherwise, the limit for every solver but the defaults, which end by themselves."""

Names = str | Sequence[str] | None
Sweeps = Mapping[str, Sequence[Value] | None]


def compare(
    scenario: Scenario,
    *,
    storage: Names = None,
    routing: Names = None,
    sweeps: Sweeps | None = None,
    figure_3: bool = False,
    zipf_shift: float = ZIPF_SHIFT,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[int, int, str], None] | None = None,
    trace: Any = None,
    **trace_options: Any,
) -> Comparison:
    """Run solvers side by side, on the scenario or at each value of each sweep.

    Args:
        scenario: What to solve.
        storage: Solvers for moving users, as a list or with commas between them.
        routing: Solvers for the crowd. If neither kind is named, all that apply are run.
        sweeps: What to vary, like `{"cache": ["1%", "5%"], "deadline": None}`. None stands for
            the usual values. The others are `zipf`, `bandwidth` and `load`.
        figure_3: Sweep cache size and Zipf shape about the setting of the thesis's Fig. 3.
        zipf_shift: The shift of the Zipf-Mandelbrot popularity in a `zipf` sweep.
        time_limit: Seconds for each run, or infinity. Without it, the default solvers run to
            their end and the others get 10 seconds.
        seed: The source of every random choice.
        progress: Called before each run with the runs done, the runs in all, and what is next.
        trace: Real walks on which storage solvers are judged too, as for `evaluate`.
        **trace_options: How to read the trace and which part to take, as for `learn`.

    Returns:
        A row for each solver at each point. A solver that refuses has a row with its reason.

    Raises:
        InputError: A solver, sweep or option is unknown or does not suit the scenario, or the
            trace cannot be read.
    """
    Options(time_limit=time_limit, seed=seed)  # checks them
    if not 0 <= zipf_shift < math.inf:
        raise InputError("the Zipf shift must be 0 or more")
    if figure_3:
        require(scenario, "storage", "Fig. 3")
        scenario = with_zipf(with_cache(scenario, "5%"), 1, zipf_shift)
        sweeps = {"cache": None, "zipf": None, **(sweeps or {})}
        storage = storage or list(storage_solvers.SOLVERS)
    solvers = _solvers(scenario, storage, routing)
    course = _course(scenario, sweeps or {}, list(solvers))
    seen = Seen.read(trace, scenario, trace_options)
    if seen and all(problem == "routing" for problem, _ in course):
        raise InputError("a trace judges storage solvers, and this comparison has none")

    def runs(problem: Problem, point: Point | None) -> SolverRuns:
        varied = point.scenario(scenario, zipf_shift) if point else scenario
        if problem == "routing":
            return routing_runs(varied, seed)
        other_length = point and point.sweep == "deadline"
        judge = Seen.read(trace, varied, trace_options) if other_length else seen
        return storage_runs(varied, judge, seed, _limit(time_limit, is_default=True))

    total = sum(len(solvers[problem]) for problem, _ in course)
    rows: list[Row] = []
    dropped: dict[tuple[Problem, str], Fields] = {}
    for problem, point in course:
        entered = runs(problem, point)
        place = point.fields() if point else {}
        for name in solvers[problem]:
            if progress:
                progress(len(rows), total, f"{name} at {point}" if point else name)
            limit = _limit(time_limit, is_default=name == getattr(Options, problem))
            fields = dropped.get((problem, name)) or entered.run(name, limit)
            rows.append(Row(problem=problem, solver=name, **place, **fields))
            if rows[-1].timed_out and not (storage or routing or time_limit):
                reason = f"it ran out of time at {point}; name it, or set a time limit, to go on"
                dropped[problem, name] = {"refused": reason}
    return Comparison(rows=rows)


def _limit(asked: float | None, *, is_default: bool) -> float | None:
    if asked is None:
        return None if is_default else USUAL_SECONDS
    return asked if asked < math.inf else None


def _solvers(scenario: Scenario, storage: Names, routing: Names) -> dict[Problem, list[str]]:
    """Return the solvers that were named, by problem. If none was, return all that apply."""
    if not storage and not routing:
        storage = None if scenario.mobility is None else list(storage_solvers.SOLVERS)
        routing = None if scenario.users is None else list(routing_solvers.SOLVERS)
    named: dict[Problem, Names] = {"storage": storage, "routing": routing}
    solvers = {}
    for problem, names in named.items():
        if names:
            require(scenario, problem, f"a {problem} solver")
            listed = names.split(",") if isinstance(names, str) else names
            solvers[problem] = list(dict.fromkeys(name.strip() for name in listed))
            for name in solvers[problem]:
                choice: Fields = {problem: name}
                Options(**choice)  # checks the name
    return solvers


def _course(
    scenario: Scenario, sweeps: Sweeps, problems: list[Problem]
) -> list[tuple[Problem, Point | None]]:
    """Check the sweeps, and return each problem to solve with the point to solve it at."""
    course: list[tuple[Problem, Point | None]] = []
    for sweep, values in sweeps.items():
        along = points(sweep, values)
        affected = [problem for problem in PARAMETERS[sweep].problems if problem in problems]
        if not affected:
            [problem] = PARAMETERS[sweep].problems
            require(scenario, problem, f"a sweep of {sweep}")
            raise InputError(f"a sweep of {sweep} needs a {problem} solver, and none was named")
        course += [(problem, point) for problem in affected for point in along]
    return course or [(problem, None) for problem in problems]
