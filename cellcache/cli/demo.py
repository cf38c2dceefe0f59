"""`cellcache demo`."""

import logging
import sys
import threading
import webbrowser
from typing import Annotated

import typer

from cellcache.broker.tasks import running
from cellcache.cli.console import out, print_table, progress
from cellcache.cli.results import show
from cellcache.cli.rounds import first_plan, follow
from cellcache.cli.serving import serve
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.config.units import format_size
from cellcache.fleet.city import FILE_BYTES, generate_city
from cellcache.fleet.local import local_fleet
from cellcache.planning.planner import Options, plan

log = logging.getLogger(__name__)

POLICIES = ("lru", "lfu", "s3fifo", "sieve", "qlru", "guided", "prefetch")
NEWS_REQUESTS = 10_000
NEWS_PERIOD = "30min"

# Not read from the environment: the demo must never join a real fleet's broker.
_CONNECTION = Connection.model_construct()


def command(
    live: Annotated[
        bool, typer.Option("--live", help="Keep the city moving, and open the dashboard.")
    ] = False,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The dashboard's port; 0 takes a free one.")
    ] = 0,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another city.")] = 0,
) -> None:
    """Plan a made-up city on a real fleet, and compare with ordinary caches. It writes no file."""
    city = generate_city(seed=seed)
    log.info(
        "A city of %d helpers and %d files, with people on the move and %d who stand in crowds.",
        len(city.helpers),
        len(city.files),
        len(city.users or ()),
    )
    log.info("Starting a broker, a coordinator and an agent for each helper.")
    if live:
        serve(_keep_moving(city, port))
    else:
        _compare_plans(city, serve(_plan_once(city)))
        _compare_policies(city, seed)
        out.print("\nNext: `cellcache simulate` makes this comparison on your own log, and")
        out.print("`cellcache demo --live` shows the city in a browser.")


async def _plan_once(city: Scenario) -> Plan:
    operation = Operation.model_construct()
    async with local_fleet(city, Options(), _CONNECTION, operation, once=True) as fleet:
        return await first_plan(fleet.coordinator)


async def _keep_moving(city: Scenario, port: int) -> None:
    from cellcache.dashboard.server import dashboard
    from cellcache.replay.audience import generated_walks, slots
    from cellcache.replay.player import player

    async def play(connection: Connection) -> None:
        async with player(connection) as users:
            audience = slots(city, generated_walks(city, 400, seed=0), shift_every=90)
            async for _ in users.play(audience, speed=100):
                pass

    operation = Operation.model_construct(period=10)
    async with (
        local_fleet(city, Options(), _CONNECTION, operation) as fleet,
        dashboard(fleet.connection, port=port) as url,
        running(play(fleet.connection)),
    ):
        log.info("Dashboard: %s\nTastes shift every 90 s. Ctrl-C stops the city.", url)
        if sys.stdout.isatty():
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        await follow(fleet.coordinator, None, set(), json=False)


def _compare_plans(city: Scenario, made: Plan) -> None:
    size = {file.id: file.size for file in city.files}
    demand = sum(size[f] * n for user in city.users or () for f, n in user.requests.items())
    popular = plan(city, storage="hua", routing="popular")
    plans = {
        "Most popular files (hua, popular)": popular,
        "Each helper alone (aca, facility)": plan(city, storage="aca"),
        "The fleet (cooperative, facility)": made,
    }
    moving = {name: 1 - (each.failure_probability or 0) for name, each in plans.items()}
    out.print()
    print_table(
        ("Share kept off the macro station", "Moving users", "Crowds"),
        [
            (name, f"{moving[name]:.1%}", f"{1 - (each.macro_bytes or 0) / demand:.1%}")
            for name, each in plans.items()
        ],
    )
    walkers = (popular.failure_probability or 0) - (made.failure_probability or 0)
    saved = (popular.macro_bytes or 0) - (made.macro_bytes or 0)
    out.print("\nOver the most popular files, the fleet saves")
    out.print(f"  {1000 * walkers:.0f} of every 1,000 requests of moving users, and")
    out.print(f"  {format_size(saved)} of the {format_size(demand)} that crowds ask for.\n")


def _compare_policies(city: Scenario, seed: int) -> None:
    from cellcache.fleet.news import generate_news
    from cellcache.studies.simulation.simulate import simulate
    from cellcache.studies.simulation.tables import tables

    out.print(
        "A plan is for demand that is known. Now the same helpers start empty, and people on the "
        "move ask for a day's made-up news. A story takes two slots to download.\n"
    )
    news = generate_news(NEWS_REQUESTS, FILE_BYTES, seed=seed)
    with progress() as bars:
        bars.add_task("Playing the news through each policy", total=None)
        played = simulate(city, news, policies=POLICIES, period=NEWS_PERIOD, seed=seed)
    show(tables(played))
