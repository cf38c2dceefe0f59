"""`cellcache run`."""

import logging
from typing import Annotated

from cellcache.cli import options as opt
from cellcache.cli import solver_options as solver
from cellcache.cli.results import check_destination, hand_over, working
from cellcache.cli.rounds import check_once, first_plan, follow, given_options
from cellcache.cli.serving import serve
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection, Operation
from cellcache.fleet.local import local_fleet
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
    heartbeat: opt.Heartbeat = None,
    content: Annotated[
        str | None,
        opt.setting("content", "Serve the files of this folder or web server.", "DIR|URL", "Fleet"),
    ] = None,
    port: Annotated[
        int, opt.setting("port", "The dashboard's port; 0 takes a free one.", "N", "Fleet")
    ] = 0,
) -> None:
    """Run a fleet here: an agent for each helper, a coordinator and, unless given, a broker."""
    if once and content:
        raise InputError("--content needs a fleet that stays up to serve it: leave out --once")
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
        heartbeat=heartbeat,
    )
    given = given_options(options, operation, out=out, port=port)
    if once:
        check_once(operation, given)
    connection = Connection.given(broker=broker, site=site)
    with working(f"Reading {scenario}"):
        model = load(scenario)
    fleet = local_fleet(model, options, connection, operation, once=once, content=content)

    async def main() -> None:
        async with fleet as started:
            solver.warn_of_idle_solvers(model, options)
            if once:
                hand_over(await first_plan(started.coordinator), out, json=json, scenario=model)
                return
            from cellcache.dashboard.server import dashboard

            async with dashboard(started.connection, port=port) as page:
                log.info("Broker: %s\nDashboard: %s", started.connection.broker, page)
                if started.origin:
                    log.info("Origin: %s", started.origin)
                await follow(started.coordinator, out, given, json=json)

    serve(main())
