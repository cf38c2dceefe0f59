"""A helper's part in `guided` and `prefetch`: when it learns, what it reports, and what it keeps.

A helper learns from the first `Guidance` until it next adopts a plan. In front of a web server it
does not wait for a coordinator: it begins as soon as it hears of the origin, as an ordinary cache.
"""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from cellcache.agents.admission import Admission
from cellcache.agents.contents import Contents
from cellcache.agents.learned_contents import LearnedContents
from cellcache.broker.agent import Job
from cellcache.broker.messages.guidance import Guidance
from cellcache.config.documents import Document
from cellcache.planning.policies.guided import CacheState, GuidedCache

SAVE_SECONDS = 30
"""With no rounds, what has been learned is saved this often."""


class LearnerState(Document):
    """What a helper has learned from requests."""

    upstream: bool = False
    """Its files come from a web server."""
    cache: CacheState | None = None
    """None while it holds a plan."""


class Learner:
    """Puts a policy's cache behind a helper's admission."""

    def __init__(
        self,
        admission: Admission,
        cache_bytes: int,
        state: LearnerState | None = None,
        save: Callable[[LearnerState], None] | None = None,
    ) -> None:
        self.upstream = bool(state and state.upstream)
        self.on_disk: Mapping[str, float] | None = None
        """Where there are real bytes, the fraction of each file that the store last announced."""
        self._admission, self._cache_bytes = admission, cache_bytes
        self._save = save
        self._contents: LearnedContents | None = None
        self._saved_at = time.time()
        if state and state.cache:
            self._hold(self._new_cache(state.cache))

    def hear_origin(self, *, upstream: bool) -> list[Job[None]]:
        """Learn whether the files come from a web server, which gives whole files only."""
        if upstream == self.upstream:
            return []
        self.upstream = upstream
        if self._contents:
            cache = self._new_cache(self._contents.cache.state())
            for part in [file for file, held in cache.held.items() if held < cache.size(file)]:
                cache.drop(part)
            self._hold(cache)
        elif upstream and not self._admission.state.round:
            self._start()
        return self._saving()

    def take(self, guidance: Guidance) -> tuple[dict[str, Any], list[Job[None]]]:
        """Take a step of a round. Return our part of the reply, and the saving to be done."""
        contents = self._contents or self._start()
        if guidance.forecast is None or guidance.vicinity is None:
            return {"demand": contents.cache.report(time.time())}, []
        contents.follow(guidance.forecast, guidance.vicinity)
        before = contents.cache.fill_bytes
        if guidance.prefetch:
            self._admission.changed(contents.fill())
        reply = {"fill_bytes": contents.cache.fill_bytes - before}
        return reply, [] if contents.is_saved else self._saving()

    def holding(self) -> dict[str, Any] | None:
        """Return the fields of an `Allocation` that say what is held, unless a plan decides."""
        if (contents := self._contents) is None:
            return None
        return {
            "allocation": contents.holdings,
            "pins": [file for file in contents.holdings if contents.is_whole(file)],
            "stored_bytes": sum(contents.cache.held.values()),
            "learns": True,
            "upstream": self.upstream,
        }

    def stop(self) -> list[Job[None]]:
        """Make way for a plan."""
        if self._contents is None:
            return []
        self._contents = None
        self._admission.hold(Contents(self._admission.state))
        return self._saving()

    def unsaved(self, *, after: float = SAVE_SECONDS) -> list[Job[None]]:
        """Return the saving of what has been learned, if the last was at least this long ago."""
        is_due = abs(time.time() - self._saved_at) >= after
        return self._saving() if is_due and self._contents and not self._contents.is_saved else []

    def _start(self) -> LearnedContents:
        """Begin with what a plan has left in the cache."""
        cache, admission = self._new_cache(None), self._admission
        for file, share in admission.holdings.items():
            there = share if self.on_disk is None else min(share, self.on_disk.get(file, 0))
            size = admission.sizes[file]
            if (held := int(there * size + 1e-6)) == size or not self.upstream:
                cache.put(file, size, held, time.time())
        return self._hold(cache)

    def _new_cache(self, state: CacheState | None) -> GuidedCache:
        return GuidedCache(self._cache_bytes, coded=not self.upstream, state=state)

    def _hold(self, cache: GuidedCache) -> LearnedContents:
        self._contents = LearnedContents(cache)
        self._admission.hold(self._contents)
        return self._contents

    def _saving(self) -> list[Job[None]]:
        if self._save is None:
            return []
        self._saved_at, cache = time.time(), None
        if self._contents:
            self._contents.is_saved, cache = True, self._contents.cache.state()
        return [Job(partial(self._save, LearnerState(upstream=self.upstream, cache=cache)))]
