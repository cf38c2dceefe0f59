"""A round under `guided` or `prefetch`. It runs off the event loop, as a planning round does.

It has two steps. In the first, every helper reports the files that it was asked for. In the
second, each gets the pooled forecast and news of its neighbours, and says what it then holds.
Both travel on a plan's topics, so a broker's ACLs need no change.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cellcache.broker.messages.guidance import ABILITY, Guidance
from cellcache.broker.messages.rounds import Allocation
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.coordinator.estimates import only
from cellcache.coordinator.guide import Guide
from cellcache.coordinator.poll import Questions, Replies, questions_for
from cellcache.coordinator.rounds import as_offered

SHOWN_FILES = 1000


@dataclass(frozen=True)
class GuidedResult:
    """A guided round that is ready to be committed."""

    plan: Plan
    """What the helpers hold as it ends. It has no figures, and may name any file."""
    absent: frozenset[str]
    """The helpers that left during the round."""
    shown: Scenario
    """What tools are told of the scenario."""
    summary: dict[str, Any]

    def figures(self) -> dict[str, Any]:
        """Return its part of the summary."""
        return self.summary


@dataclass(eq=False)
class GuidedRound:
    """Has the surface of a `Round`, so that one driver leads both."""

    number: int
    session: int
    learn: Callable[[], Scenario]
    members: dict[str, HelperStatus]
    held: dict[str, Allocation]
    guide: Guide
    policy: str
    step: int = field(default=0, init=False)
    activity = "Pooling the helpers' reports"
    bundling = None

    def advance(self, replies: Replies | None) -> Questions | None:
        """Take the last step's replies, and return the next step, or None after the last."""
        if replies is None:
            return self._ask_for_reports()
        self._replies = {h: reply for h, reply in replies.items() if isinstance(reply, Allocation)}
        self.held |= self._replies
        return self._give_forecast() if self.step == 1 else None

    def conclude(self, gone: frozenset[str]) -> GuidedResult:
        """Return what is held by the helpers that have answered and are still there."""
        absent = gone | (self._guided - self._replies.keys())
        present = {helper: held for helper, held in self.held.items() if helper not in absent}
        plan = Plan.model_construct(
            allocation={h: present[h].allocation if h in present else {} for h in self._helpers},
            routes=[] if self._shown.users else None,  # empty tables still name the period
        )
        summary = {
            "policy": self.policy,
            "moved_bytes": sum(reply.fill_bytes or 0 for reply in self._replies.values()),
            "half_life_seconds": self._forecast.half_life_seconds,
            "unguided": sorted(self.members.keys() - self._guided),
        }
        return GuidedResult(plan, absent, self._shown, summary)

    def _ask_for_reports(self) -> Questions:
        scenario = self.learn()
        self._helpers = {h.id: as_offered(h, self.members.get(h.id)) for h in scenario.helpers}
        self._shown = _abridged(scenario) if scenario.needs_compact else scenario
        self._guided = {h for h, status in self.members.items() if ABILITY in status.abilities}
        self.guide.warn_of(self.members.keys() - self._guided)
        self.guide.survey(scenario, list(self._helpers.values()), self.number)
        return self._ask(dict.fromkeys(sorted(self._guided), Guidance()))

    def _give_forecast(self) -> Questions:
        guide, forecaster, prefetch = self.guide, self.guide.forecaster, self.policy == "prefetch"
        guide.pool(self._replies)
        self._forecast = forecaster.close(time.time(), guide.operation().budget)
        if any(reply.demand and reply.demand.requests for reply in self._replies.values()):
            guide.save()
        return self._ask(
            {
                helper: Guidance(
                    forecast=self._forecast, vicinity=forecaster.vicinity(helper), prefetch=prefetch
                )
                for helper in self._replies
            }
        )

    def _ask(self, guidance: Mapping[str, Guidance]) -> Questions:
        self.step += 1
        contents = {helper: {"guidance": each} for helper, each in guidance.items()}
        return questions_for(
            self._helpers, contents, round=self.number, step=self.step, session=self.session
        )


def _abridged(scenario: Scenario) -> Scenario:
    """Cut a catalogue that no message can list, and that these policies do not use anyway."""
    files = scenario.files[:SHOWN_FILES]
    popularity = {file.id: (scenario.popularity or {}).get(file.id, 0.0) for file in files}
    parts = {
        "files": files,
        "popularity": popularity if any(popularity.values()) else dict.fromkeys(popularity, 1.0),
        "helpers": [helper.model_copy(update={"popularity": None}) for helper in scenario.helpers],
        "users": scenario.users
        and [
            user.model_copy(update={"requests": only(user.requests, popularity)})
            for user in scenario.users
        ],
    }
    return scenario.model_copy(update=parts)
