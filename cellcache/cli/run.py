"""`cellcache run`."""

import logging
from pathlib import Path
from typing import Annotated

from cellcache.cli import options as opt
from cellcache.cli import solver_options as solver
from cellcache.cli.results import check_destination, hand_over
from cellcache.cli.rounds import first_plan, follow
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
    heartbeat: opt.Heartbeat = None,
    content: Annotated[
        Path | None, opt.setting("content", "Serve the real files in this folder.", "DIR", "Fleet")
    ] = None,
    port: Annotated[
        int, opt.setting("port", "The dashboard's port; 0 takes a free one.", "N", "Fleet")
    ] = 0,
) -> None:
    """Solve on a fleet: an agent for each helper, a coordinator and, unless given, a broker."""
    if once and content:
        raise InputError("--content needs a fleet that stays up to serve it: leave out --once")
    check_destination(out, scenario)
    fleet = local_fleet(
        load(scenario),
        Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed),
        Connection.given(broker=broker, site=site),
        Operation.given(
            period=period,
            budget=budget,
            state=state,
            compact=compact,
            patience=patience,
            heartbeat=heartbeat,
        ),
        once=once,
        content=content,
    )

    async def main() -> None:
        async with fleet as started:
            if once:
                hand_over(await first_plan(started.coordinator), out, json=json)
                return
            from cellcache.dashboard.server import dashboard

            async with dashboard(started.connection, port=port) as page:
                log.info("Broker: %s\nDashboard: %s", started.connection.broker, page)
                if started.origin:
                    log.info("Origin: %s", started.origin)
                await follow(started.coordinator, out, json=json)

    serve(main())
