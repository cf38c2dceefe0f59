"""The ordinary caches: each holds whole files, and knows only the requests that reach it."""

import random
from collections import OrderedDict, defaultdict, deque

from cellcache.planning.policies.cache import Cache


class OrdinaryCache(Cache):
    """Stores every missed file that can fit, and evicts until it does."""

    def __init__(self, cache_bytes: int) -> None:
        super().__init__(cache_bytes)
        self._free = cache_bytes

    def miss(self, file: str, size: int, now: float) -> None:
        if size > self.cache_bytes or file in self.held:
            return
        while self._free < size:
            self._free += self.held.pop(self.evict())
        self.held[file] = size
        self._free -= size
        self.insert(file, size)

    def insert(self, file: str, size: int) -> None:
        """Note a file that has just been stored."""
        raise NotImplementedError

    def evict(self) -> str:
        """Choose a held file to leave, and forget it."""
        raise NotImplementedError


class Lru(OrdinaryCache):
    """Evicts the file that was used longest ago."""

    def __init__(self, cache_bytes: int) -> None:
        super().__init__(cache_bytes)
        self._queue: OrderedDict[str, None] = OrderedDict()

    def hit(self, file: str, size: int, now: float) -> None:
        self._queue.move_to_end(file)

    def insert(self, file: str, size: int) -> None:
        self._queue[file] = None

    def evict(self) -> str:
        return self._queue.popitem(last=False)[0]


class QLru(Lru):
    """LRU that stores a missed file with probability q (Martina, Garetto and Leonardi, 2014)."""

    def __init__(self, cache_bytes: int, q: float, rng: random.Random) -> None:
        super().__init__(cache_bytes)
        self._q, self._rng = q, rng

    def miss(self, file: str, size: int, now: float) -> None:
        if self._rng.random() < self._q:
            super().miss(file, size, now)


class Lfu(OrdinaryCache):
    """Evicts the file with the fewest uses since it was stored; of several, the longest unused."""

    def __init__(self, cache_bytes: int) -> None:
        super().__init__(cache_bytes)
        self._uses: dict[str, int] = {}
        self._by_uses: defaultdict[int, OrderedDict[str, None]] = defaultdict(OrderedDict)

    def hit(self, file: str, size: int, now: float) -> None:
        uses = self._uses[file] = self._take(file) + 1
        self._by_uses[uses][file] = None

    def insert(self, file: str, size: int) -> None:
        self._uses[file] = 1
        self._by_uses[1][file] = None

    def evict(self) -> str:
        file = next(iter(self._by_uses.get(1) or self._by_uses[min(self._by_uses)]))
        self._take(file)
        return file

    def _take(self, file: str) -> int:
        uses = self._uses.pop(file)
        peers = self._by_uses[uses]
        del peers[file]
        if not peers:
            del self._by_uses[uses]
        return uses


class Sieve(OrdinaryCache):
    """SIEVE (Zhang and others, NSDI 2024).

    A hand moves from the oldest file to the newest, and then starts again. It evicts the first
    file that has not been used since the hand last passed it. Files never change their order.
    """

    def __init__(self, cache_bytes: int) -> None:
        super().__init__(cache_bytes)
        # The queue, oldest first, is cut in two at the hand.
        self._passed: deque[str] = deque()
        self._ahead: deque[str] = deque()
        self._visited: set[str] = set()

    def hit(self, file: str, size: int, now: float) -> None:
        self._visited.add(file)

    def insert(self, file: str, size: int) -> None:
        self._ahead.append(file)

    def evict(self) -> str:
        while True:
            file = self._ahead.popleft()
            is_spared = file in self._visited
            if is_spared:
                self._visited.remove(file)
                self._passed.append(file)
            if not self._ahead:
                self._passed, self._ahead = self._ahead, self._passed
            if not is_spared:
                return file


class S3Fifo(OrdinaryCache):
    """S3-FIFO (Yang and others, SOSP 2023).

    A new file enters a small queue. Used twice there, it moves to the main queue, where each use
    buys one more lap, up to three. Otherwise it leaves a ghost, and goes straight to the main
    queue if it is missed again while that lasts.
    """

    def __init__(self, cache_bytes: int) -> None:
        super().__init__(cache_bytes)
        self._small: deque[str] = deque()
        self._main: deque[str] = deque()
        self._ghosts: OrderedDict[str, int] = OrderedDict()
        self._uses: dict[str, int] = {}
        self._small_limit, self._ghost_limit = cache_bytes // 10, cache_bytes * 9 // 10
        self._main_bytes = self._ghost_bytes = 0
        self._has_evicted = self._was_ghost = False

    def hit(self, file: str, size: int, now: float) -> None:
        if self._uses[file] < 3:
            self._uses[file] += 1

    def miss(self, file: str, size: int, now: float) -> None:
        # Look before making room, which could push this very ghost out.
        self._was_ghost = file in self._ghosts
        if self._was_ghost:
            self._ghost_bytes -= self._ghosts.pop(file)
        super().miss(file, size, now)

    def insert(self, file: str, size: int) -> None:
        # As in its authors' own version, what a new cache's small queue cannot take is not lost.
        small_bytes = self.cache_bytes - self._free - self._main_bytes - size
        if self._was_ghost or (not self._has_evicted and small_bytes >= self._small_limit):
            self._enter_main(file)
        else:
            self._uses[file] = 0
            self._small.append(file)

    def evict(self) -> str:
        self._has_evicted = True
        if self._main_bytes <= self.cache_bytes - self._small_limit:
            while self._small:
                file = self._small.popleft()
                if self._uses.pop(file) < 2:
                    self._leave_ghost(file)
                    return file
                self._enter_main(file)
        while uses := self._uses.pop(file := self._main.popleft()):
            self._uses[file] = uses - 1
            self._main.append(file)
        self._main_bytes -= self.held[file]
        return file

    def _enter_main(self, file: str) -> None:
        self._uses[file] = 0
        self._main.append(file)
        self._main_bytes += self.held[file]

    def _leave_ghost(self, file: str) -> None:
        if (size := self.held[file]) <= self._ghost_limit:
            self._ghosts[file] = size
            self._ghost_bytes += size
            while self._ghost_bytes > self._ghost_limit:
                self._ghost_bytes -= self._ghosts.popitem(last=False)[1]
