"""Many helper agents in one process, each with its own task and its own MQTT connection."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from cellcache.agents.helper import HelperAgent
from cellcache.agents.learner import LearnerState
from cellcache.agents.state import HelperStateFile, helper_folder
from cellcache.broker.agent import Superseded
from cellcache.broker.bundlings import Bundlings
from cellcache.broker.complaints import Complaints
from cellcache.broker.shell import Shell
from cellcache.broker.tasks import Worker, allow_open_files, task_group
from cellcache.config.scenario import Helper
from cellcache.config.settings import Connection, Operation
from cellcache.config.state import StateFile

log = logging.getLogger(__name__)

HANDSHAKES = 50
"""How many helpers connect at once. Mosquitto lets 100 wait, and makes the rest try again."""

Companion = Callable[[HelperAgent, Shell], Coroutine[Any, Any, None]]
"""A task that runs beside a helper for as long as it does, such as its HTTP server."""


async def host_helpers(
    helpers: Sequence[Helper],
    connection: Connection,
    operation: Operation,
    *,
    companion: Companion | None = None,
    quiet: bool = False,
) -> None:
    """Run helpers until cancelled. One that is superseded stops alone, unless it is the last."""
    allow_open_files(len(helpers))
    connections = connection.for_helpers([helper.id for helper in helpers])
    worker, gate, remaining = Worker(), asyncio.Semaphore(HANDSHAKES), len(helpers)

    async def run(agent: HelperAgent, shell: Shell) -> None:
        nonlocal remaining
        try:
            async with task_group() as tasks:
                if companion:
                    tasks.create_task(companion(agent, shell))
                await shell.run()
        except Superseded as error:
            remaining -= 1
            if not remaining:
                raise
            log.warning("%s", error)
            if agent is agents[0]:  # the others rely on it for the catalogue
                await Shell(bundlings, connections[0], trusting=True, quiet=True).run()
        except asyncio.CancelledError:
            for saving in agent.learner.unsaved(after=0):
                saving.work()
            raise

    complaints, bundlings = Complaints(), Bundlings()
    agents = [_restored(h, operation, bundlings, listens=h is helpers[0]) for h in helpers]
    async with task_group() as tasks:
        for agent, own in zip(agents, connections, strict=True):
            shell = Shell(
                agent,
                own,
                worker=worker,
                gate=gate,
                complaints=complaints,
                trusting=agent is not agents[0],  # one check of the broker is enough
                quiet=quiet,
            )
            tasks.create_task(run(agent, shell), name=agent.claim.name)


def _restored(
    helper: Helper, operation: Operation, bundlings: Bundlings, *, listens: bool
) -> HelperAgent:
    state = operation.state
    file = state and HelperStateFile(state, helper.id, bundlings)
    learned = state and StateFile(LearnerState, helper_folder(state, helper.id) / "policy")
    return HelperAgent(
        helper,
        heartbeat=operation.heartbeat,
        state=file.found if file else None,
        save=file.save if file else None,
        learned=learned.found if learned else None,
        remember=learned.save if learned else None,
        bundlings=bundlings,
        listens=listens,
    )
