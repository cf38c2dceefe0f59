"""What a helper is to hold now. A store on disk follows it, and users are served from it."""

from collections.abc import Iterable, Mapping

from cellcache.agents.state import HelperState
from cellcache.config.plan import COMPLETE


class Contents:
    """The files of an adopted plan, which requests do not change. `LearnedContents` lets them."""

    learns = False

    def __init__(self, state: HelperState) -> None:
        self.holdings: Mapping[str, float] = state.allocation
        self.sizes: Mapping[str, int] = state.sizes
        self._pins = {file for file in state.pins if self.is_whole(file)}

    def share(self, file: str, size: int) -> float:
        """Return the fraction that is held of a file which a user says has this size."""
        return self.holdings.get(file, 0)

    def is_whole(self, file: str) -> bool:
        return self.holdings.get(file, 0) >= COMPLETE

    def is_pinned(self, file: str) -> bool:
        """Say whether the crowd may be served a file."""
        return file in self._pins

    def begin(self, file: str, size: int, count: int = 1, *, direct: bool = False) -> Iterable[str]:
        """Note requests that begin here, and return the files whose share changes.

        A `direct` client knows of no other helper.
        """
        return ()

    def hit(self, file: str, size: int) -> None:
        """Note a request that began elsewhere, and gets some of its bytes here."""

    def offer(self, file: str, size: int) -> Iterable[str]:
        """Consider a file that a miss brings past, and return the files whose share changes."""
        return ()

    def forget(self, file: str) -> Iterable[str]:
        """Give up a file that cannot be kept, and return the files whose share changes."""
        return ()

    def restore(self, found: Mapping[str, tuple[int, float]]) -> Iterable[str]:
        """Learn what is on disk, and return the files whose share changes."""
        return ()
