"""Taking one round from its first step to its result, while helpers answer, stall or leave."""

from collections.abc import Callable, Iterable
from functools import partial

from cellcache.broker.agent import Actions, Job
from cellcache.config.errors import CellcacheError
from cellcache.coordinator.guided_rounds import GuidedResult, GuidedRound
from cellcache.coordinator.membership import name_some
from cellcache.coordinator.poll import Poll, Questions, Reply
from cellcache.coordinator.publisher import Publisher
from cellcache.coordinator.result import RoundResult
from cellcache.coordinator.rounds import Round
from cellcache.coordinator.timing import LinkClock

AnyRound = Round | GuidedRound
AnyResult = RoundResult | GuidedResult


class RoundDriver:
    """Alternates between a job, which works out the next step, and a poll, which asks it.

    The result goes to `commit`. If the round `needs_everyone`, losing a helper is an error.
    """

    def __init__(
        self,
        round: AnyRound,
        publisher: Publisher,
        clock: LinkClock,
        commit: Callable[[AnyResult, float], Actions],
        *,
        needs_everyone: bool,
    ) -> None:
        self.round = round
        self._publisher, self._clock, self._commit = publisher, clock, commit
        self._needs_everyone = needs_everyone
        self._poll: Poll | None = None
        self._gone: set[str] = set()
        self._is_abandoned = False

    def start(self) -> Actions:
        return [Job(partial(self.round.advance, None), self._ask)]

    def abandon(self) -> None:
        """Let the job that is under way come to nothing."""
        self._is_abandoned = True

    def take(self, reply: Reply) -> None:
        if self._poll:
            self._poll.take(reply, self._clock.time)

    def drop(self, helper: str) -> None:
        """Go on without a helper. If it returns, it must wait for the next round."""
        if helper in self.round.members:
            self._gone.add(helper)
            if self._poll:
                self._poll.drop(helper)

    def chase(self, patience: float) -> tuple[list[str], Actions]:
        """Return the helpers to give up on, and the questions to ask again."""
        if self._poll is None:
            return [], []
        quiet = self._poll.quiet_for(self._clock.time)
        if quiet > patience:
            return self._poll.silent(), []
        return [], self._poll.ask_again() if quiet > 1.5 * self._clock.beat else []

    def pursue(self) -> Actions:
        """Return what has become possible: more questions or, after the last reply, a job."""
        if self._poll is None:
            return []
        if not self._poll.is_complete:
            return self._poll.send_more()
        replies, self._poll = self._poll.replies, None
        return [Job(partial(self.round.advance, replies), self._ask)]

    def _ask(self, questions: Questions | None, _now: float) -> Actions:
        if self._is_abandoned:
            return []
        if self._needs_everyone and self._gone:
            raise silence_of(self._gone)
        if questions is None:
            return self._conclude()
        questions = {h: asked for h, asked in questions.items() if h not in self._gone}
        self._poll = Poll(questions, self._clock.time)
        return [*self._publisher.prepare(questions.values(), self.round.bundling), *self.pursue()]

    def _conclude(self) -> Actions:
        return [Job(partial(self.round.conclude, frozenset(self._gone)), self._finish)]

    def _finish(self, result: AnyResult, now: float) -> Actions:
        if self._is_abandoned:
            return []
        if not self._gone <= result.absent:  # more have left while it was being worked out
            return self._conclude()
        if self._needs_everyone and result.absent:
            raise silence_of(result.absent)
        return self._commit(result, now)


def silence_of(helpers: Iterable[str]) -> CellcacheError:
    return CellcacheError(f"these helpers stayed silent or left the round: {name_some(helpers)}")
