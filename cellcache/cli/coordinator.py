"""`cellcache coordinator`."""

from cellcache.broker.tasks import running
from cellcache.cli import options as opt
from cellcache.cli import solver_options as solver
from cellcache.cli.results import check_destination, hand_over
from cellcache.cli.rounds import first_plan, follow
from cellcache.cli.serving import serve
from cellcache.config.settings import Connection, Operation
from cellcache.coordinator.service import CoordinatorService
from cellcache.inputs.loading import load
from cellcache.planning.planner import Options


def command(
    scenario: opt.ScenarioFile,
    once: opt.Once = False,
    out: opt.Out = None,
    json: opt.Json = False,
    storage: solver.Storage = Options.storage,
    routing: solver.Routing = Options.routing,
    time_limit: solver.TimeLimit = None,
    seed: solver.Seed = 0,
    broker: opt.Broker = None,
    site: opt.Site = None,
    period: opt.Period = None,
    budget: opt.Budget = None,
    state: opt.State = None,
    compact: opt.Compact = False,
    patience: opt.Patience = None,
) -> None:
    """Run the coordinator of the helpers that the scenario lists."""
    check_destination(out, scenario)
    coordinator = CoordinatorService(
        load(scenario),
        Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed),
        Connection.given(broker=broker, site=site),
        Operation.given(
            period=period, budget=budget, state=state, compact=compact, patience=patience
        ),
        once=once,
    )

    async def main() -> None:
        async with running(coordinator.run()):
            if once:
                hand_over(await first_plan(coordinator), out, json=json)
            else:
                await follow(coordinator, out, json=json)

    serve(main())
