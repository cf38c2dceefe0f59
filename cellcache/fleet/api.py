"""Running a fleet from Python."""

from pathlib import Path
from types import TracebackType
from typing import Self

from cellcache.broker.tasks import run_blocking
from cellcache.config.documents import StrPath
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.fleet.local import local_fleet
from cellcache.planning.planner import Options


class Fleet:
    """A live fleet in this process, for the length of an `async with` block.

    It has a coordinator and an agent for each helper, as `cellcache run` has. Of the settings from
    `broker` on, any but `content` that is None is read from `CELLCACHE_<NAME>`.

    Args:
        scenario: The helpers and their users. Only `plan` uses its files.
        storage: The solver for moving users. It must be one that helpers can run.
        routing: The solver for the crowd.
        time_limit: The seconds after which a round takes its best plan so far.
        seed: The same seed gives the same plan.
        broker: `mqtt://HOST:PORT` or `mqtts://HOST:PORT`. By default the fleet starts its own.
        site: The fleet's name on a shared broker.
        policy: `plan`, `guided` or `prefetch`. By default `guided` if the content is a URL, and
            otherwise `plan`.
        period: The seconds from one round to the next; 60 by default.
        budget: The most that all helpers together may fetch ahead in a round, such as `"2GB"`.
        fill_hours: The local hours in which they may do so, such as `"01:00-06:00"`.
        state: The folder that keeps the caches and what is learned across restarts.
        content: The folder or the URL that real files come from. Without it, no bytes are served.
        compact: Name bundles of like files, not every file, in messages and in a plan of format 2.
            A catalogue that is too large for format 1 implies it.

    Raises:
        InputError: A setting is wrong, or the state or the content cannot be read.
        CellcacheError: A service has failed while the block runs, or another took its place.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        storage: str = Options.storage,
        routing: str = Options.routing,
        time_limit: float | None = None,
        seed: int = 0,
        broker: str | None = None,
        site: str | None = None,
        policy: str | None = None,
        period: float | None = None,
        budget: int | str | None = None,
        fill_hours: str | None = None,
        state: StrPath | None = None,
        content: StrPath | None = None,
        compact: bool | None = None,
    ) -> None:
        self._context = local_fleet(
            scenario,
            Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed),
            Connection.given(broker=broker, site=site),
            Operation.given(
                policy=policy,
                period=period,
                budget=budget,
                fill_hours=fill_hours,
                state=state,
                compact=compact,
            ),
            content=content if content is None or isinstance(content, str) else Path(content),
        )

    async def __aenter__(self) -> Self:
        self._fleet = await self._context.__aenter__()
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool | None:
        return await self._context.__aexit__(kind, error, traceback)

    @property
    def broker(self) -> str:
        """The URL of the fleet's broker."""
        return self._fleet.connection.broker

    @property
    def origin(self) -> str | None:
        """The URL of the origin server, if the fleet has content."""
        return self._fleet.origin

    async def next_plan(self) -> Plan:
        """Wait for a round later than the one returned last, and return its plan.

        Under `guided` and `prefetch`, that is what the helpers hold as the round ends. It has no
        figures and no routes, and may name files that the scenario lacks.
        """
        plan, _ = await self._fleet.coordinator.next_round()
        return plan


def run(
    scenario: Scenario,
    *,
    storage: str = Options.storage,
    routing: str = Options.routing,
    time_limit: float | None = None,
    seed: int = 0,
    broker: str | None = None,
    site: str | None = None,
    compact: bool | None = None,
) -> Plan:
    """Solve once on a fleet, as `cellcache run --once` does.

    It may be called from a running event loop, such as a notebook's, and blocks until it is done.

    Args:
        scenario: What to plan for.
        storage: The solver for moving users. It must be one that helpers can run.
        routing: The solver for the crowd.
        time_limit: The seconds after which the best plan so far is taken.
        seed: The same seed gives the same plan.
        broker: `mqtt://HOST:PORT` or `mqtts://HOST:PORT`. By default `CELLCACHE_BROKER`, or else a
            broker that is started for the call.
        site: The fleet's name on a shared broker.
        compact: Name bundles of like files, not every file, in messages and in a plan of format 2.
            A catalogue that is too large for format 1 implies it.

    Returns:
        The plan that `plan` gives for the same arguments.

    Raises:
        InputError: A solver or a setting is wrong.
        CellcacheError: The broker cannot be reached, or a helper stays silent.
    """
    options = Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed)
    connection = Connection.given(broker=broker, site=site)

    async def once() -> Plan:
        async with local_fleet(
            scenario, options, connection, Operation.given(compact=compact), once=True
        ) as fleet:
            plan, _ = await fleet.coordinator.next_round()
            return plan

    return run_blocking(once())
