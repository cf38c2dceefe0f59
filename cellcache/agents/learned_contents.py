"""A helper's contents under `guided` and `prefetch`: the policy's cache, as a store needs it."""

import time
from collections.abc import Container, Iterable, Mapping

from cellcache.agents.contents import Contents
from cellcache.planning.policies.exchange import Forecast, Vicinity, alone
from cellcache.planning.policies.guided import GuidedCache

MAX_REPEATS = 10**6
"""One message's requests for a file count for no more than this, so that a report can hold them."""
SHUN_ROUNDS = 30
"""A file that could not be fetched ahead is left alone so long: each try evicts others."""
DIRECT_MEMORY = 200
"""The share of direct clients is judged by about so many of the latest requests."""


class LearnedContents(Contents):
    """Every decision is the `GuidedCache`'s."""

    learns = True

    def __init__(self, cache: GuidedCache) -> None:
        self.cache = cache
        self.is_saved = False
        """Nothing has been learned since this was last set."""
        self._shunned: dict[str, int] = {}  # fills that failed, and for how many rounds more
        self._direct_share = 0.0
        self._ahead: set[str] = set()  # the latest fills, but for those that were asked for since
        self.holdings = self._shares = dict[str, float]()
        self.sizes = self._sizes = dict[str, int]()
        self._mirror(list(cache.held))

    def share(self, file: str, size: int) -> float:
        return self._shares[file] if self._sizes.get(file) == size else 0

    def is_pinned(self, file: str) -> bool:
        return self.is_whole(file)

    def begin(self, file: str, size: int, count: int = 1, *, direct: bool = False) -> Iterable[str]:
        resized = self.forget(file) if self._sizes.get(file, size) != size else ()
        if size:  # an empty file takes no room, and saves nothing
            self.cache.begin(file, size, time.time(), min(count, MAX_REPEATS))
            self._direct_share += (direct - self._direct_share) / DIRECT_MEMORY
            self._ahead.discard(file)
            self.is_saved = False
        return resized

    def hit(self, file: str, size: int) -> None:
        self.cache.hit(file, size, time.time())

    def offer(self, file: str, size: int) -> Iterable[str]:
        self._shunned.pop(file, None)
        return self._mirror(self.cache.miss(file, size, time.time())) if size else ()

    def forget(self, file: str) -> Iterable[str]:
        if file not in self._shares:
            return ()
        if file in self._ahead:
            self._shunned[file] = SHUN_ROUNDS
        self.cache.drop(file)
        return self._mirror([file])

    def restore(self, found: Mapping[str, tuple[int, float]]) -> Iterable[str]:
        """Hold what is on disk and no more. If it is too much, known and then newer files stay."""
        known = {file: (self._sizes[file], held) for file, held in self.cache.held.items()}
        for file in known:
            self.cache.drop(file)
        for file in sorted(found, key=known.__contains__)[::-1]:
            size, share = found[file]
            held = round(size * share)
            if file in known and known[file][0] == size:
                held = min(held, known[file][1])  # a store rounds a coded part up
            self.cache.put(file, size, held, time.time())
        return self._mirror([*known, *found])

    def follow(self, forecast: Forecast, vicinity: Vicinity) -> None:
        """Take the coordinator's news."""
        if self._direct_share > 0.5:  # such clients gain nothing from what the neighbours hold
            begun_here = float(vicinity.catchment.shares[0].sum())
            vicinity = vicinity.model_copy(update={"catchment": alone(begun_here), "stocks": []})
        self._shunned = {file: left - 1 for file, left in self._shunned.items() if left}
        self.cache.follow(_without(forecast, self._shunned) if self._shunned else forecast)
        self.cache.see(vicinity)

    def fill(self) -> Iterable[str]:
        """Decide what to fetch ahead, and return the files whose share changes."""
        changes = self.cache.fill(time.time())
        self._ahead = {file for file, held in changes.items() if held and file not in self._shares}
        return self._mirror(changes)

    def _mirror(self, files: Iterable[str]) -> Iterable[str]:
        for file in files:
            self.is_saved = False
            if held := self.cache.held.get(file):
                size = self._sizes[file] = self.cache.size(file)
                self._shares[file] = held / size
            elif file in self._shares:
                del self._shares[file], self._sizes[file]
        return files


def _without(forecast: Forecast, files: Container[str]) -> Forecast:
    kept = [place for place, file in enumerate(forecast.files) if file not in files]
    rest = {
        "files": [forecast.files[place] for place in kept],
        "sizes": forecast.sizes[kept],
        "shares": forecast.shares[kept],
    }
    return forecast.model_copy(update=rest)
