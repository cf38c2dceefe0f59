"""`cellcache plan`."""

from cellcache.cli import options as opt
from cellcache.cli import solver_options as solver
from cellcache.cli.console import progress
from cellcache.cli.results import check_destination, hand_over
from cellcache.inputs.loading import load
from cellcache.planning.planner import Options, plan


def command(
    scenario: opt.ScenarioFile,
    out: opt.Out = None,
    storage: solver.Storage = Options.storage,
    routing: solver.Routing = Options.routing,
    time_limit: solver.TimeLimit = None,
    seed: solver.Seed = 0,
    json: opt.Json = False,
) -> None:
    """Decide what each helper stores and where each request goes, in one process."""
    check_destination(out, scenario)
    with progress() as bars:
        bars.add_task("Planning", total=None)
        made = plan(
            load(scenario), storage=storage, routing=routing, time_limit=time_limit, seed=seed
        )
    hand_over(made, out, json=json)
