"""A whole fleet in one process. The agents share no object: all that passes is MQTT."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from cellcache.agents.host import host_helpers
from cellcache.broker.tasks import allow_open_files, running
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.coordinator.service import CoordinatorService
from cellcache.planning.planner import Options


@dataclass(frozen=True)
class LocalFleet:
    """A fleet that is running."""

    connection: Connection
    coordinator: CoordinatorService
    origin: str | None
    """The URL of the origin server, if there is real content."""


@asynccontextmanager
async def local_fleet(
    scenario: Scenario,
    options: Options,
    connection: Connection,
    operation: Operation,
    *,
    once: bool = False,
    content: Path | str | None = None,
) -> AsyncIterator[LocalFleet]:
    """Run a coordinator, every helper and, unless the connection names one, a broker.

    With `content`, an origin serves that folder or URL, and the helpers store and serve real bytes.
    """
    if content is not None and operation.policy is None:
        from cellcache.delivery.content import is_url

        if is_url(content):  # the origin would say so, but perhaps only after a first plan
            operation = operation.model_copy(update={"policy": "guided"})
    async with AsyncExitStack() as stack:
        if "broker" not in connection.model_fields_set:
            from cellcache.broker.embedded import embedded_broker

            allow_open_files(2 * len(scenario.helpers))
            url = await stack.enter_async_context(embedded_broker())
            connection = connection.model_copy(update={"broker": url})
        coordinator = CoordinatorService(scenario, options, connection, operation, once=once)
        origin_url = companion = None
        if content is not None:
            from cellcache.agents.http_server import serving
            from cellcache.delivery.origin import origin

            state, heartbeat = operation.state, operation.heartbeat
            origin_url = await stack.enter_async_context(
                origin(scenario, content, connection, state=state, heartbeat=heartbeat)
            )
            companion = await stack.enter_async_context(serving(state=state))
        helpers = host_helpers(
            [helper.model_copy(update={"popularity": None}) for helper in scenario.helpers],
            connection,
            operation,
            companion=companion,
            quiet=True,  # the coordinator speaks for the process
        )
        async with running(helpers, coordinator.run()):
            yield LocalFleet(connection, coordinator, origin_url)
