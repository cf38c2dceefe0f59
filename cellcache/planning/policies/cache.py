"""What a policy is made of: a cache at each helper, and whatever those do together."""

from collections.abc import Sequence


class Cache:
    """One helper's cache. As it stands it never changes: a policy overrides `hit` and `miss`.

    Files are named by their ids, sizes are in bytes, and `now` is in seconds since the epoch.
    """

    def __init__(self, cache_bytes: int) -> None:
        self.cache_bytes = cache_bytes
        self.held: dict[str, int] = {}
        """The bytes held of each file. Fewer than its size are a coded part. Change it in place."""

    def hit(self, file: str, size: int, now: float) -> None:
        """Note that this helper gave some of a file to a request. It is told once a request."""

    def miss(self, file: str, size: int, now: float) -> object:
        """Note that a request that began here was left incomplete. The file may be kept for free.

        The cache may hold some or all of the file already, and the file may be too large for it.
        """


class CacheGroup:
    """The caches of all helpers, in the scenario's order. A policy that acts each period, or that
    pools what its caches see, overrides the methods."""

    def __init__(self, caches: Sequence[Cache]) -> None:
        self.caches = caches

    def begin(self, helper: int, file: str, size: int, now: float, *, gives: bool) -> None:
        """Note a request at its first helper, which `gives` some of the file or does not."""
        if gives:
            self.caches[helper].hit(file, size, now)

    def renew(self, now: float) -> None:
        """Begin a period. Of several running that have no requests, some may be left out."""

    def fill(self, now: float) -> int:
        """Fetch ahead, once a period and within the hours for it. Return the bytes fetched."""
        return 0
