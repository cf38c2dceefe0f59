"""`cellcache replay`."""

import asyncio
import logging
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from cellcache.broker.tally import Tally
from cellcache.cli import options as opt
from cellcache.cli.console import print_json, print_table, progress
from cellcache.cli.serving import serve
from cellcache.cli.trace_options import with_trace_options
from cellcache.config.arrays import Ints
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.inputs.loading import load
from cellcache.inputs.options import TraceOptions
from cellcache.replay import audience
from cellcache.replay.player import Player, player

log = logging.getLogger(__name__)


@with_trace_options
def command(
    traces: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[TRACE]...", help="Without one, users follow the scenario."),
    ] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(help="What users really do. Default: what the coordinator believes now."),
    ] = None,
    speed: Annotated[
        float, opt.setting("speed", "Times as fast as life; inf for no pauses.", "FACTOR")
    ] = 100,
    slots: Annotated[int | None, typer.Option(min=1, help="End after this many slots.")] = None,
    downloads: Annotated[
        int, opt.setting("downloads", "How many generated downloads begin in a slot.", "N")
    ] = 200,
    shift_every: Annotated[
        int | None, opt.setting("shift-every", "Shuffle which files are popular.", "SLOTS")
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    json: opt.Json = False,
    broker: opt.Broker = None,
    site: opt.Site = None,
    *,
    trace_options: TraceOptions,
) -> None:
    """Play a trace, or generated users, into a live fleet, and report how they fared."""
    if not speed > 0 or downloads < 0 or (shift_every is not None and shift_every < 1):
        raise InputError("--speed and --shift-every must be above 0, and --downloads 0 or more")
    if missing := [trace for trace in traces or () if not trace.exists()]:
        raise InputError(f"{missing[0]}: No such file or directory")
    truth = load(scenario) if scenario else None
    connection = Connection.given(broker=broker, site=site)

    def walks(scenario: Scenario) -> Iterable[Ints]:
        if not traces:
            return audience.generated_walks(scenario, downloads, seed)
        if scenario.mobility is None:
            raise InputError("the fleet's scenario has no mobility, so it cannot follow a trace")
        from cellcache.inputs.traces.walks import read_stays

        stays = read_stays(traces, scenario, trace_options)
        return audience.traced_walks(stays, scenario.mobility.deadline_slots)

    async def main() -> None:
        log.info("Waiting for a committed round at %s.", connection.broker)
        async with player(connection, truth) as users:
            begun = islice(await asyncio.to_thread(walks, users.scenario), slots)
            script = audience.slots(users.scenario, begun, shift_every=shift_every, seed=seed)
            try:
                with progress() as bars:
                    bar = bars.add_task("Playing", total=slots)
                    async for number in users.play(script, speed):
                        bars.update(bar, completed=number, description=f"Slot {number}")
            except asyncio.CancelledError:
                _report(users, json)
                raise
            _report(users, json)

    serve(main())


def _report(users: Player, json: bool) -> None:
    summary, moving, crowd = users.view.summary, users.moving, users.crowd
    assert summary is not None
    shares: dict[str, tuple[Tally, float, float]] = {}
    if moving.requests and summary.failure_probability is not None:
        measured = 1 - moving.misses.total() / moving.requests
        shares["moving"] = moving, measured, 1 - summary.failure_probability
    if crowd.requests and summary.macro_bytes is not None:
        measured = crowd.served_bytes / (crowd.served_bytes + crowd.missed_bytes)
        shares["crowd"] = crowd, measured, 1 - summary.macro_bytes / (summary.demand_bytes or 1)
    if json:
        print_json(
            {
                name: {
                    "measured_share": seen,
                    "planned_share": planned,
                    **tally.outcomes().model_dump(),
                }
                for name, (tally, seen, planned) in shares.items()
            }
        )
    else:
        print_table(
            ("Users", "Requests", "Served, measured", f"Planned in round {summary.round}"),
            [
                (name, f"{tally.requests:,}", f"{seen:.1%}", f"{planned:.1%}")
                for name, (tally, seen, planned) in shares.items()
            ],
        )
