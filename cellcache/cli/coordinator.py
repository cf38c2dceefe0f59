"""`cellcache coordinator`."""

import logging

from cellcache.broker.tasks import running
from cellcache.cli import options as opt
from cellcache.cli import solver_options as solver
from cellcache.cli.results import check_destination, hand_over, working
from cellcache.cli.rounds import check_once, first_plan, follow, given_options
from cellcache.cli.serving import serve
from cellcache.config.settings import Connection, Operation
from cellcache.coordinator.service import CoordinatorService
from cellcache.inputs.loading import load
from cellcache.planning.planner import Options

log = logging.getLogger(__name__)


def command(
    scenario: opt.ScenarioFile,
    once: opt.Once = False,
    out: opt.Out = None,
    json: opt.Json = False,
    policy: opt.Policy = None,
    storage: solver.Storage = Options.storage,
    routing: solver.Routing = Options.routing,
    time_limit: solver.TimeLimit = None,
    seed: solver.Seed = 0,
    broker: opt.Broker = None,
    site: opt.Site = None,
    period: opt.Period = None,
    budget: opt.Budget = None,
    fill_hours: opt.FillHours = None,
    state: opt.State = None,
    compact: opt.Compact = False,
    patience: opt.Patience = None,
) -> None:
    """Run the coordinator of the helpers that the scenario lists."""
    check_destination(out, scenario)
    options = Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed)
    operation = Operation.given(
        policy=policy,
        period=period,
        budget=budget,
        fill_hours=fill_hours,
        state=state,
        compact=compact,
        patience=patience,
    )
    given = given_options(options, operation, out=out)
    if once:
        check_once(operation, given)
    connection = Connection.given(broker=broker, site=site)
    with working(f"Reading {scenario}"):
        model = load(scenario)
    coordinator = CoordinatorService(model, options, connection, operation, once=once)
    solver.warn_of_idle_solvers(model, options)
    log.info("Waiting for the helpers of site %r at %s.", connection.site, connection.broker)

    async def main() -> None:
        async with running(coordinator.run()):
            if once:
                hand_over(await first_plan(coordinator), out, json=json, scenario=model)
            else:
                await follow(coordinator, out, given, json=json)

    serve(main())
