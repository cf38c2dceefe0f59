"""One solver's figures at one point of a comparison."""

from cellcache.config.documents import Model
from cellcache.config.plan import Figures
from cellcache.studies.sweeps import Problem, Unit


class Repaired(Model):
    """A solution that exceeds capacities, before it became the valid plan of its row."""

    macro_bytes_before_repair: int
    """By Rules 1-3 as they stand, whatever constraints they break."""
    evicted_files: int
    misrouted_requests: int
    macro_bytes_with_extra_bandwidth: int
    """Theorem 2. The row's own `macro_bytes` is Theorem 3's."""
    extra_bandwidth_bytes: dict[str, int]
    """By helper, for those that need any."""


class Row(Figures):
    """One solver at one point, with the figures of a plan."""

    problem: Problem
    solver: str
    sweep: str | None = None
    value: float | None = None
    unit: Unit | None = None
    trace_failure_probability: float | None = None
    total_bytes: int | None = None
    """All that the crowd asks for."""
    total_requests: int | None = None
    repair: Repaired | None = None
    seconds: float | None = None
    timed_out: bool = False
    refused: str | None = None
    """Why the solver did not run. Such a row has no figures."""

    @property
    def macro_share(self) -> float | None:
        """The share of moving users' requests, or of the crowd's bytes, that helpers miss."""
        return self._share(self.failure_probability, self.macro_bytes)

    @property
    def macro_share_lower_bound(self) -> float | None:
        return self._share(self.failure_lower_bound, self.macro_bytes_lower_bound)

    def _share(self, probability: float | None, size: int | None) -> float | None:
        return probability if size is None else size / (self.total_bytes or 1)


def best_bounds(rows: list[Row]) -> dict[float | None, float]:
    """Return, for each value of a panel, the highest share that any solver proved unavoidable."""
    bounds: dict[float | None, float] = {}
    for row in rows:
        if (bound := row.macro_share_lower_bound) is not None:
            bounds[row.value] = max(bound, bounds.get(row.value, 0))
    return bounds
