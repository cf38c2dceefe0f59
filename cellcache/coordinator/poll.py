"""One step of a round: ask some helpers, count the replies, and ask again for those missing."""

from collections.abc import Callable, Generator, Mapping
from itertools import islice
from typing import Any, TypeVar

from cellcache.broker.messages.rounds import Allocation, Proposal, Statistics
from cellcache.config.scenario import Helper

T = TypeVar("T")
Reply = Proposal | Allocation
Questions = dict[str, Statistics]
Replies = Mapping[str, Reply]
Steps = Generator[Questions, Replies, T]
"""Some steps of a round, to be run with `yield from`, and their result."""
Ask = Callable[[Mapping[str, dict[str, Any]]], Questions]
"""Makes the next step from the fields that each helper is to be sent."""

WINDOW = 400
"""The most questions in flight. Default brokers drop what waits in a queue past about 1,000."""


def questions_for(
    helpers: Mapping[str, Helper],
    contents: Mapping[str, dict[str, Any]],
    *,
    round: int,
    step: int,
    session: int,
) -> Questions:
    """Give each helper its `contents` and its rates."""
    return {
        helper: Statistics(
            helper=helper,
            round=round,
            step=step,
            session=session,
            slot_bytes=helpers[helper].slot_bytes or 0,
            bandwidth=helpers[helper].bandwidth or 0,
            **content,
        )
        for helper, content in contents.items()
    }


class Poll:
    """Times are those of the coordinator's link clock."""

    def __init__(self, questions: Questions, link_time: float) -> None:
        self.replies: dict[str, Reply] = {}
        self._unsent = dict(questions)
        self._awaited: dict[str, Statistics] = {}
        self._moved_at = link_time

    @property
    def is_complete(self) -> bool:
        return not (self._unsent or self._awaited)

    def send_more(self) -> list[Statistics]:
        """Return the questions that now fit in the window."""
        room = max(0, WINDOW - len(self._awaited))
        return self._send(list(islice(self._unsent, room)))

    def take(self, reply: Reply, link_time: float) -> None:
        """Count a reply, if it is the one awaited."""
        asked = self._awaited.get(reply.helper)
        if asked is None or (reply.round, reply.step) != (asked.round, asked.step):
            return
        if isinstance(reply, Proposal) == (asked.question is not None):
            self.replies[reply.helper] = reply
            del self._awaited[reply.helper]
            self._moved_at = link_time

    def drop(self, helper: str) -> None:
        """Stop waiting for a helper."""
        self._unsent.pop(helper, None)
        self._awaited.pop(helper, None)

    def quiet_for(self, link_time: float) -> float:
        """Return the time since the last reply. While replies flow, the fleet is merely busy."""
        return link_time - self._moved_at

    def ask_again(self) -> list[Statistics]:
        """Repeat the open questions, and send all others: silent helpers may fill the window."""
        return [*self._awaited.values(), *self._send(list(self._unsent))]

    def silent(self) -> list[str]:
        return list(self._awaited)

    def _send(self, helpers: list[str]) -> list[Statistics]:
        self._awaited.update((helper, self._unsent.pop(helper)) for helper in helpers)
        return [self._awaited[helper] for helper in helpers]
