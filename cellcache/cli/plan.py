"""`cellcache plan`."""

import logging
from typing import Annotated

from cellcache.cli import options as opt
from cellcache.cli import solver_options as solver
from cellcache.cli.results import check_destination, hand_over, warn_once, working
from cellcache.inputs.loading import load
from cellcache.planning.planner import Options, plan

log = logging.getLogger(__name__)

Compact = Annotated[
    bool,
    opt.setting("compact", "Write format 2, which lists each file once: for large catalogues.", ""),
]


def command(
    scenario: opt.ScenarioFile,
    out: opt.Out = None,
    storage: solver.Storage = Options.storage,
    routing: solver.Routing = Options.routing,
    time_limit: solver.TimeLimit = None,
    seed: solver.Seed = 0,
    json: opt.Json = False,
    compact: Compact = False,
) -> None:
    """Decide what each helper stores and where each request goes, in one process."""
    check_destination(out, scenario)
    options = Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed)
    warn_once()
    with working(f"Reading {scenario}"):
        model = load(scenario)
        solver.warn_of_idle_solvers(model, options)
        if compact and not out:
            log.warning("--compact has no effect without --out")
        made = plan(model, **vars(options), compact=compact or not out)
    hand_over(made, out, json=json, scenario=model)
