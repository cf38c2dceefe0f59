"""`cellcache replay`."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellcache.cli import options as opt
from cellcache.cli.console import progress
from cellcache.cli.replay_results import show_log, show_users
from cellcache.cli.serving import serve
from cellcache.cli.trace_options import with_trace_options
from cellcache.config.arrays import Ints
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.inputs.loading import load
from cellcache.inputs.options import LogOptions, TraceOptions
from cellcache.replay import audience
from cellcache.replay.log_player import LogPlayer
from cellcache.replay.player import Player
from cellcache.replay.user_link import UserLink, user_link

if TYPE_CHECKING:
    from cellcache.inputs.demand.timeline import Timeline

log = logging.getLogger(__name__)

SPEED = 100
DOWNLOADS = 200


@with_trace_options
def command(
    traces: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[TRACE]...", help="Without one, users follow the scenario."),
    ] = None,
    requests: Annotated[
        list[Path] | None,
        typer.Option(metavar="LOG", help="Play this log, as simulate does. May be repeated."),
    ] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(help="What users really do. Default: what the coordinator believes now."),
    ] = None,
    speed: Annotated[
        float, opt.setting("speed", "Times as fast as life; inf for no pauses.", "FACTOR")
    ] = SPEED,
    period: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Play this much of the log in each round of the fleet."
        ),
    ] = None,
    slots: Annotated[int | None, typer.Option(min=1, help="End after this many slots.")] = None,
    downloads: Annotated[
        int, opt.setting("downloads", "How many generated downloads begin in a slot.", "N")
    ] = DOWNLOADS,
    shift_every: Annotated[
        int | None, opt.setting("shift-every", "Shuffle which files are popular.", "SLOTS")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same walks.")] = 0,
    json: opt.Json = False,
    broker: opt.Broker = None,
    site: opt.Site = None,
    *,
    options: LogOptions,
) -> None:
    """Play a request log, a trace or generated users into a live fleet, and say how they fared."""
    if not speed > 0 or downloads < 0 or (shift_every is not None and shift_every < 1):
        raise InputError("--speed and --shift-every must be above 0, and --downloads 0 or more")
    if period is not None and not 1e-3 <= period < 1e12:
        raise InputError("--period must be a number of seconds, of 0.001 or more")
    if missing := [trace for trace in traces or () if not trace.exists()]:
        raise InputError(f"{missing[0]}: No such file or directory")
    truth = load(scenario) if scenario else None
    connection = Connection.given(broker=broker, site=site)
    timeline = None
    if requests:
        from cellcache.inputs.demand.timeline import read_timeline

        timeline = read_timeline(requests, options)
        _warn_of("with --requests", slots=slots, shift_every=shift_every)
        _warn_of("with --period", speed=period and speed != SPEED)
    else:
        of_logs = options.model_fields_set - TraceOptions.model_fields.keys()
        _warn_of("without --requests", period=period, **dict.fromkeys(sorted(of_logs), True))
    _warn_of("with a log or a trace", downloads=(requests or traces) and downloads != DOWNLOADS)

    def walks(scenario: Scenario) -> Iterable[Ints]:
        if not traces:
            return audience.generated_walks(scenario, downloads, seed)
        from cellcache.inputs.traces.walks import read_stays

        assert scenario.mobility is not None
        stays = read_stays(traces, scenario, options)
        return audience.traced_walks(stays, scenario.mobility.deadline_slots)

    async def play_users(fleet: UserLink, scenario: Scenario) -> None:
        users, begun = Player(fleet, scenario), await asyncio.to_thread(walks, scenario)
        script = audience.slots(scenario, islice(begun, slots), shift_every=shift_every, seed=seed)
        await _play(users.play(script, speed), "Slot", slots, partial(show_users, users, json=json))

    async def play_log(fleet: UserLink, scenario: Scenario, timeline: "Timeline") -> None:
        from cellcache.studies.simulation.workloads import workload_of

        work = partial(workload_of, scenario, timeline, traces or [], options, seed)
        users = LogPlayer(fleet, scenario, await asyncio.to_thread(work))
        playing = users.play(speed, period)
        await _play(playing, "Request", len(timeline), partial(show_log, users, json=json))

    async def main() -> None:
        log.info("Waiting for a round of site %r at %s.", connection.site, connection.broker)
        async with user_link(connection) as fleet:
            played = truth or fleet.view.scenario
            assert played is not None
            if traces and played.mobility is None:
                raise InputError(
                    "the fleet's scenario has no mobility, so it cannot follow a trace"
                )
            await (
                play_users(fleet, played) if timeline is None else play_log(fleet, played, timeline)
            )

    serve(main())


async def _play(
    playing: AsyncIterator[int], unit: str, total: int | None, show: Callable[[], None]
) -> None:
    """Show progress, and then the results, even if a signal cuts the play short."""
    try:
        with progress() as bars:
            bar = bars.add_task("Playing", total=total)
            async for done in playing:
                of_all = f" of {total:,}" if total else ""
                bars.update(bar, completed=done, description=f"{unit} {done:,}{of_all}")
    except asyncio.CancelledError:
        show()
        raise
    show()


def _warn_of(when: str, **given: object) -> None:
    for name in filter(given.get, given):
        log.warning("--%s has no effect %s", name.replace("_", "-"), when)
