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
    """A live fleet, for the length of an `async with` block. It takes the options of `run`."""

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
        period: float | None = None,
        budget: int | str | None = None,
        state: StrPath | None = None,
        content: StrPath | None = None,
        compact: bool | None = None,
    ) -> None:
        self._context = local_fleet(
            scenario,
            Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed),
            Connection.given(broker=broker, site=site),
            Operation.given(period=period, budget=budget, state=state, compact=compact),
            content=None if content is None else Path(content),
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
        """Wait for a round later than the one returned last, and return its plan."""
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
    """Solve once on a fleet, as `cellcache run --once` does. The result is that of `plan`."""
    options = Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed)
    connection = Connection.given(broker=broker, site=site)

    async def once() -> Plan:
        async with local_fleet(
            scenario, options, connection, Operation.given(compact=compact), once=True
        ) as fleet:
            plan, _ = await fleet.coordinator.next_round()
            return plan

    return run_blocking(once())
