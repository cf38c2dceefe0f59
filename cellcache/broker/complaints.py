"""Warnings about the broker, for any number of agents in one process."""

import asyncio
import logging
from collections import defaultdict

log = logging.getLogger(__name__)

GATHER_SECONDS = 1.0


class Complaints:
    """Says each trouble once while it lasts.

    A trouble that is an agent's own, such as a refused login, names every agent that has it. Those
    that meet it at about the same time share one line.
    """

    def __init__(self) -> None:
        self._standing: dict[str, str] = {}  # by agent
        self._said: set[str] = set()  # the troubles that all agents share
        self._unsaid: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, agent: str, trouble: str, *, own: bool) -> None:
        if self._standing.get(agent) == trouble:
            return
        self._standing[agent] = trouble
        if own:
            if not self._unsaid:
                asyncio.get_running_loop().call_later(GATHER_SECONDS, self._say_gathered)
            self._unsaid[trouble].append(agent)
        elif trouble not in self._said:
            self._said.add(trouble)
            log.warning("%s; trying again", trouble)

    def withdraw(self, agent: str, broker: str) -> None:
        """Note that an agent's link works, and say so once every agent's does."""
        if self._standing.pop(agent, None) and not self._standing:
            self._said.clear()
            log.info("connected to %s", broker)

    def _say_gathered(self) -> None:
        for trouble, agents in self._unsaid.items():
            log.warning("%s: %s; trying again", ", ".join(sorted(agents)), trouble)
        self._unsaid.clear()
