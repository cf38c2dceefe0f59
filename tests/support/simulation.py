"""The real agents and codec on a pretend network with a pretend clock, for testing faults.

Every publication is checked against the fleet's promises as it is made.
"""

import random
from collections import deque
from functools import cache
from itertools import count

from paho.mqtt.client import topic_matches_sub

from cellcache.agents.helper import HelperAgent
from cellcache.broker.agent import Job, Superseded
from cellcache.broker.bundlings import Bundlings
from cellcache.broker.codec import Codec, MalformedMessage, Packet
from cellcache.broker.messages.rounds import Allocation, Routes, Summary
from cellcache.config.settings import Operation
from cellcache.coordinator.coordinator import Coordinator
from cellcache.planning.planner import Options

SITE = "default"
TICK = 0.5
MOST_EVENTS_IN_A_TICK = 50_000


class Process:
    def __init__(self, agent):
        self.agent = agent
        self.inbox = deque()
        self.jobs = deque()
        self.filters = [subscription.filter(SITE) for subscription in agent.subscriptions]
        self.linked = self.frozen = self.cut_off = self.superseded = False
        self.next_tick = 0


class Simulation:
    def __init__(self, scenario, *, storage="aca", routing="popular", seed=0, once=False, **pace):
        self.scenario = scenario
        self.options = Options(storage=storage, routing=routing)
        self.operation = Operation(**{"period": 20, "heartbeat": 5, **pace})
        self.once = once
        self.random = random.Random(seed)
        self.loss = self.repeats = self.delays = 0.0
        self.denied = ()
        """The kinds of message that the broker's ACL drops."""
        self.now = 0.0
        self.broker_is_up = True
        self.retained = {}
        self.processes = []
        self.helpers = {}
        self.coordinator = None
        self.summaries = []
        self.published = []
        self.disks = {}
        self._late = []
        self._sessions = count(1)
        self._sizes = {file.id: file.size for file in scenario.files}
        self._confirmed = {}
        self._bundlings = Bundlings()

    # Starting and breaking things

    def start_all(self):
        for helper in self.scenario.helpers:
            self.start_helper(helper.id)
        self.start_coordinator()
        return self

    def host(self, names):
        """Start helpers as one process does, in which only the first reads the catalogue."""
        bundlings = Bundlings()
        for name in names:
            self.start_helper(name, sharing={"bundlings": bundlings, "listens": name == names[0]})

    def start_helper(self, name, *, keeps_state=False, sharing=None, **changes):
        [settings] = [helper for helper in self.scenario.helpers if helper.id == name]
        agent = HelperAgent(
            settings.model_copy(update=changes),
            heartbeat=self.operation.heartbeat,
            **self._disk(name, keeps_state),
            **sharing or {},
        )
        self.helpers[name] = self._start(agent)
        return self.helpers[name]

    def start_coordinator(self, *, keeps_state=False):
        disk = self._disk(None, keeps_state)
        agent = Coordinator(self.scenario, self.options, self.operation, once=self.once, **disk)
        self.coordinator = self._start(agent)
        return self.coordinator

    def kill(self, process):
        if process in self.processes:
            self.processes.remove(process)
            self.disconnect(process)

    def disconnect(self, process):
        if process.linked:
            process.linked = False
            self._route(process.codec.encode(process.will))

    def stop_broker(self):
        self.broker_is_up = False
        self.retained.clear()
        self._late.clear()
        for process in self.processes:
            process.linked = False

    def publish(self, message):
        self._route(Codec(SITE).encode(message))

    def publish_bytes(self, topic, payload):
        self._route([Packet(topic, payload)])

    # Time

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.tick()

    def until(self, condition, seconds=300):
        deadline = self.now + seconds
        while not condition():
            assert self.now < deadline, "the condition never held"
            self.tick(stop=condition)

    def next_summary(self, condition=lambda _: True):
        seen = len(self.summaries)
        self.until(lambda: len(self.summaries) > seen and condition(self.summaries[-1]))
        return self.summaries[-1]

    def tick(self, stop=lambda: False):
        """Let half a second pass, and then everything happen that can, or until `stop`."""
        self.now += TICK
        due = [late for late in self._late if late[0] <= self.now]
        self._late = [late for late in self._late if late[0] > self.now]
        for _, process, packet in due:
            process.inbox.append((packet, False))
        for process in self._awake():
            if not process.linked and self.broker_is_up:
                self._connect(process)
            elif process.linked and self.now >= process.next_tick:
                process.next_tick = self.now + process.agent.tick_seconds
                self._act(process, process.agent.tick(self.now))
        for _ in range(MOST_EVENTS_IN_A_TICK):
            busy = [p for p in self._awake() if p.jobs or (p.linked and p.inbox and not p.cut_off)]
            if stop() or not busy:
                return
            self._step(self.random.choice(busy))
        raise AssertionError(f"the agents answer each other for ever: {self.published[-4:]}")

    # The network

    def _disk(self, name, keeps_state):
        if not keeps_state:
            return {}
        return {"state": self.disks.get(name), "save": lambda s, *_: self.disks.update({name: s})}

    def _start(self, agent):
        agent.claim.session = next(self._sessions)
        if isinstance(agent, Coordinator):
            agent.publisher._session = agent.claim.session
        self.processes.append(Process(agent))
        return self.processes[-1]

    def _awake(self):
        return [process for process in self.processes if not process.frozen]

    def _connect(self, process):
        process.will, process.codec = process.agent.connecting(), Codec(SITE)
        process.linked = True
        process.inbox = deque(
            (packet, True)
            for wanted in process.filters
            for topic, packet in self.retained.items()
            if topic_matches_sub(wanted, topic)
        )
        self._act(process, process.agent.connected(self.now))

    def _step(self, process):
        can_read = process.linked and process.inbox and not process.cut_off
        if process.jobs and (not can_read or self.random.random() < 0.5):
            job = process.jobs.popleft()
            self._act(process, job.then(job.work(), self.now))
            return
        packet, retained = process.inbox.popleft()
        try:
            if message := process.codec.decode(packet):
                self._act(process, process.agent.receive(message, self.now, retained=retained))
        except MalformedMessage:
            pass
        except Superseded:
            process.superseded = True
            self.processes.remove(process)

    def _act(self, process, actions):
        for action in actions:
            if isinstance(action, Job):
                process.jobs.append(action)
            elif process.linked and not process.cut_off and not isinstance(action, self.denied):
                self._check(process.agent, action)
                self.published.append(action)
                self._route(process.codec.encode(action))

    def _route(self, packets):
        for packet in packets if self.broker_is_up else ():
            if packet.retain:
                self.retained[packet.topic] = packet
            for process in self.processes:
                if process.linked and _wants(tuple(process.filters), packet.topic):
                    self._deliver(process, packet)

    def _deliver(self, process, packet):
        if self.random.random() < self.loss:
            return
        for _ in range(1 + (self.random.random() < self.repeats)):
            if self.random.random() < self.delays:
                self._late.append((self.now + self.random.uniform(0, 20), process, packet))
            else:
                process.inbox.append((packet, False))

    # The promises

    def _check(self, agent, message):
        self._bundlings.receive(message)
        if isinstance(message, Allocation):
            if agent.state.bundling:
                self._bundlings.add(agent.state.bundling)
            held = self._bundlings.opened(message).allocation
            stored = sum(self._sizes[file] * x for file, x in held.items())
            assert stored <= agent.settings.cache * (1 + 1e-9), "a cache is overfilled"
            self._confirmed[message.helper, message.round] = held
        if isinstance(message, Routes) and message.routes:
            assert agent.roster[message.helper].online, "a table routes to a helper that has gone"
        if isinstance(message, Summary) and message not in self.summaries:
            self._check_commit(agent, message)
            self.summaries.append(message)

    def _check_commit(self, agent, summary):
        # A superseded coordinator that has not yet heard so is the one exception.
        before = [s.round for s in self.summaries if s.session <= summary.session]
        assert summary.round > max(before, default=0), "a round number fell"
        for route in agent.outcome.plan.routes or ():
            held = self._confirmed[route.helper, summary.round]
            assert held[route.file] == 1, "a table routes to a helper that lacks the file"


@cache
def _wants(filters, topic):
    return any(topic_matches_sub(wanted, topic) for wanted in filters)
