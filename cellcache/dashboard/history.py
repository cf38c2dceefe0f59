"""Rounds and outcomes over time, and the shares of traffic that follow from them."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, get_args

from cellcache.broker.messages.requests import Cause, Outcomes, Report
from cellcache.broker.messages.rounds import Summary
from cellcache.broker.tally import Tally
from cellcache.config.plan import Figures

HISTORY_ROUNDS = 720  # half a day at the default period
CAUSES: tuple[Cause, ...] = get_args(Cause)

Json = dict[str, Any]


@dataclass
class MeasuredTraffic:
    """The outcomes of both kinds of user, over some span of time."""

    moving: Tally = field(default_factory=Tally)
    crowd: Tally = field(default_factory=Tally)

    def add(self, moving: Outcomes, crowd: Outcomes) -> "MeasuredTraffic":
        self.moving.add(moving)
        self.crowd.add(crowd)
        return self

    def counts(self) -> Json:
        moving, crowd = self.moving, self.crowd
        return {
            "requests": moving.requests + crowd.requests,
            "misses": {cause: moving.misses[cause] + crowd.misses[cause] for cause in CAUSES},
        }


class History:
    """Holds the last round, a bounded history of rounds, and what was reported since."""

    def __init__(self) -> None:
        self.summary: Summary | None = None
        self.committed_at = 0.0
        """Unix time; never in our future, whatever the coordinator's clock says."""
        self.points: deque[Json] = deque(maxlen=HISTORY_ROUNDS)
        """One for each round, the latest last."""
        self._since_round = MeasuredTraffic()
        self.since_start = MeasuredTraffic()

    def observe(self, report: Report) -> None:
        self._since_round.add(report.moving, report.crowd)
        self.since_start.add(report.moving, report.crowd)

    def commit(self, summary: Summary, unix_time: float) -> bool:
        """Take a summary, and say whether it was new."""
        last = self.summary
        if last and last.session == summary.session and last.round >= summary.round:
            return False
        self.summary, self._since_round = summary, MeasuredTraffic()
        self.committed_at = max(self.committed_at, min(summary.committed_at, unix_time))
        self.points.append(
            {
                "round": summary.round,
                "time": self.committed_at,
                "seconds": summary.seconds,
                "moved_bytes": summary.moved_bytes,
                **_shares(summary, _before(summary), self.since_start),
            }
        )
        return True

    def shares(self) -> Json:
        """Return the present shares.

        The measured ones reach back to the round before the last, so a commit does not empty them.
        """
        if self.summary is None:
            return {"moving": None, "crowd": None, **self._since_round.counts()}
        recent = self._since_round
        traffic = _before(self.summary).add(recent.moving.outcomes(), recent.crowd.outcomes())
        return _shares(self.summary, traffic, self.since_start)


def served_share(missed: float | None, total: float | None) -> float | None:
    """Return 1 - missed / total, or None if there is nothing to tell it from."""
    return max(0.0, 1 - missed / total) if total and missed is not None else None


def _before(summary: Summary) -> MeasuredTraffic:
    return MeasuredTraffic().add(summary.measured_moving, summary.measured_crowd)


def _shares(summary: Summary, traffic: MeasuredTraffic, ever: MeasuredTraffic) -> Json:
    """Return what is kept off the macro station: moving users' requests, and the crowd's bytes.

    A kind of user that is neither planned for nor has `ever` been seen has no shares.
    """
    baseline, demand = summary.baseline or Figures(), summary.demand_bytes
    interval, missed_bytes = summary.failure_interval, traffic.crowd.missed_bytes
    moving = {
        "planned": served_share(summary.failure_probability, 1),
        "interval": interval and [1 - interval[1], 1 - interval[0]],
        "measured": served_share(traffic.moving.misses.total(), traffic.moving.requests),
        "baseline": served_share(baseline.failure_probability, 1),
        "bound": served_share(summary.failure_lower_bound, 1),
    }
    crowd = {
        "planned": served_share(summary.macro_bytes, demand),
        "measured": served_share(missed_bytes, missed_bytes + traffic.crowd.served_bytes),
        "baseline": served_share(baseline.macro_bytes, demand),
        "bound": served_share(summary.macro_bytes_lower_bound, demand),
    }
    has_moving = summary.failure_probability is not None or traffic.moving.requests
    has_crowd = summary.macro_bytes is not None or traffic.crowd.requests
    return {
        "moving": moving if has_moving or ever.moving.requests else None,
        "crowd": crowd if has_crowd or ever.crowd.requests else None,
        **traffic.counts(),
    }
