"""The coordinator, with its state folder and its connection."""

from cellcache.broker.messages.rounds import Summary
from cellcache.broker.shell import Shell
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.coordinator.coordinator import Coordinator
from cellcache.coordinator.guide import Guide
from cellcache.coordinator.state import CoordinatorStateFile
from cellcache.planning.planner import Options


class CoordinatorService:
    """`run` it as a task, and wait for its rounds. With `once`, it does not retry for ever."""

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        connection: Connection,
        operation: Operation,
        *,
        once: bool = False,
    ) -> None:
        file = operation.state and CoordinatorStateFile(operation.state / "coordinator")
        self.agent = Coordinator(
            scenario,
            options,
            operation,
            once=once,
            state=file.found if file else None,
            bundles=file.bundles if file else None,
            save=file.save if file else None,
            guide=Guide.restored(scenario, operation),
        )
        self._shell = Shell(self.agent, connection, give_up_after=once * operation.patience or None)
        self._returned = 0

    async def run(self) -> None:
        await self._shell.run()

    async def next_round(self) -> tuple[Plan, Summary]:
        """Wait for a round later than the one returned last, and until it has been published."""
        publisher = self.agent.publisher
        await self._shell.until(
            lambda: publisher.summary and publisher.summary.round > self._returned
        )
        outcome, summary = self.agent.outcome, publisher.summary
        assert outcome is not None
        assert summary is not None
        self._returned = summary.round
        await self._shell.flushed()
        return outcome.plan, summary
