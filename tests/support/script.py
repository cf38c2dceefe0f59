"""A real coordinator, to which a test hands each message itself, in the order that it chooses."""

from collections import deque

from cellcache.broker.agent import Job
from cellcache.broker.messages.rounds import Allocation, Routes, Statistics, Summary
from cellcache.broker.messages.statuses import CoordinatorStatus, HelperStatus
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Operation
from cellcache.coordinator.coordinator import Coordinator
from cellcache.planning.planner import Options

SESSION = 100
BEAT = 2

PAIR = Scenario(
    files=[{"id": "news", "size": 10}, {"id": "film", "size": 10}],
    helpers=[{"id": name, "cache": 10, "bandwidth": 100} for name in "ab"],
    users=[
        {"id": "ann", "helpers": ["a"], "requests": {"news": 3}},
        {"id": "bob", "helpers": ["b"], "requests": {"film": 2}},
    ],
)
"""The one good plan has the news at a, for Ann, and the film at b, for Bob."""


def status(helper="a", **fields):
    usual = {"online": True, "session": 1, "cache": 10, "heartbeat_seconds": 1000}
    return HelperStatus(helper=helper, **usual | fields)


def holding(helper="a", **fields):
    return Allocation(helper=helper, **{"session": 1} | fields)


def confirmation(order, **fields):
    usual = {"round": order.round, "step": order.step, "allocation": order.adopt or {}}
    return holding(order.helper, **usual | {"pins": order.pins} | fields)


def summary(**fields):
    usual = {"session": 1, "committed_at": 0, "seconds": 0, "period_seconds": 60}
    solvers = {"storage": "aca", "routing": "popular", "helpers_online": 2, "helpers_total": 2}
    return Summary(**usual | solvers | fields)


def of_kind(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def tables(messages):
    """Return the files that each table among the messages routes to, by helper."""
    return {t.helper: [route.file for route in t.routes] for t in of_kind(Routes, messages)}


class Script:
    """Each method returns what the coordinator published in answer."""

    def __init__(self, scenario=PAIR, *, once=False, state=None, routing="popular", **pace):
        operation = Operation(**{"period": 60, "patience": 5 * BEAT} | pace)
        options = Options(storage="aca", routing=routing)
        self.agent = Coordinator(scenario, options, operation, once=once, state=state)
        self.agent.claim.session = self.agent.publisher._session = SESSION
        self.now = 0.0
        self.jobs = deque()
        self.is_busy = False
        """Jobs wait, as if the coordinator's thread were slow."""
        self.connect()

    def connect(self):
        self.agent.connecting()
        return self._do(self.agent.connected(self.now))

    def hear(self, *messages, retained=False):
        return [
            sent
            for message in messages
            for sent in self._do(self.agent.receive(message, self.now, retained=retained))
        ]

    def wait(self, seconds, *, echoes=True):
        """Let time pass, in which the broker sends the coordinator's heartbeats back to it."""
        sent = []
        for _ in range(round(seconds / BEAT)):
            self.now += BEAT
            for message in self._do(self.agent.tick(self.now)):
                if not isinstance(message, CoordinatorStatus):
                    sent.append(message)
                elif echoes:
                    sent += self.hear(message)
        return sent

    def gather(self):
        """Bring both helpers online with empty caches, which starts a round."""
        return self.hear(status("a"), holding("a"), status("b"), holding("b")) + self.wait(BEAT)

    def confirm(self, messages):
        """Answer each order among the messages as a helper would."""
        return self.hear(*map(confirmation, of_kind(Statistics, messages)))

    def work(self):
        """Do the one job that has waited longest."""
        job = self.jobs.popleft()
        return self._do(job.then(job.work(), self.now))

    def _do(self, actions):
        self.jobs += of_kind(Job, actions)
        sent = [action for action in actions if not isinstance(action, Job)]
        while self.jobs and not self.is_busy:
            sent += self.work()
        return sent
