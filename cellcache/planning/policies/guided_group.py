"""`guided` and `prefetch` in one process: the messages of a live fleet, handed over directly."""

from cellcache.config.scenario import Scenario
from cellcache.planning.policies.cache import CacheGroup
from cellcache.planning.policies.exchange import Forecast
from cellcache.planning.policies.forecaster import Forecaster
from cellcache.planning.policies.guided import GuidedCache


class GuidedGroup(CacheGroup):
    """A forecaster and its helpers. `budget` is the most bytes that all may fetch in a period."""

    caches: list[GuidedCache]

    def __init__(
        self,
        scenario: Scenario,
        period: float,
        *,
        prefetch: bool = False,
        budget: int | None = None,
        coded: bool = True,
    ) -> None:
        super().__init__([GuidedCache(helper.cache, coded=coded) for helper in scenario.helpers])
        self.forecast: Forecast | None = None
        self._ids = [helper.id for helper in scenario.helpers]
        self._prefetch, self._budget = prefetch, budget
        self._forecaster = Forecaster(period)
        self._forecaster.survey(scenario)
        # The news does not change within a period, so a helper is handed it at its first request.
        self._untold: set[int] = set()

    def begin(self, helper: int, file: str, size: int, now: float, *, gives: bool) -> None:
        if helper in self._untold:
            self._tell(helper)
        self.caches[helper].begin(file, size, now)

    def renew(self, now: float) -> None:
        for helper, cache in zip(self._ids, self.caches, strict=True):
            if cache.has_news:
                self._forecaster.take(helper, cache.report(now))
        self.forecast = self._forecaster.close(now, self._budget)
        for cache in self.caches:
            cache.follow(self.forecast)
        self._untold = set(range(len(self.caches)))

    def fill(self, now: float) -> int:
        if not self._prefetch:
            return 0
        fetched = 0
        for helper, cache in enumerate(self.caches):
            if helper in self._untold:
                self._tell(helper)
            before = cache.fill_bytes
            cache.fill(now)
            fetched += cache.fill_bytes - before
        return fetched

    def _tell(self, helper: int) -> None:
        self._untold.remove(helper)
        self.caches[helper].see(self._forecaster.vicinity(self._ids[helper]))
