"""One policy's figures in a simulation."""

from pydantic import Field

from cellcache.config.documents import Model
from cellcache.studies.sweeps import Unit


class Course(Model):
    """One policy's traffic in equal stretches of time, from the first request to the last."""

    bytes: list[int]
    missed_bytes: list[int]
    fill_bytes: list[int]


class PolicyRow(Model):
    """One policy at one size of cache. Its figures leave out the warm-up."""

    policy: str
    ordinary: bool
    """Whether it is a baseline."""
    sweep: str | None = None
    value: float | None = None
    unit: Unit | None = None
    requests: int
    served_requests: int
    """Those that the helpers completed."""
    bytes: int
    missed_bytes: int
    """What the helpers did not supply, of complete misses and of partial ones."""
    fill_bytes: int
    """What they fetched ahead."""
    half_life_seconds: float | None = None
    """What the forecast had found by the end, for a policy that has one."""
    course: Course | None = Field(None, exclude=True)
    """For the plot. It includes the warm-up."""

    @property
    def backhaul_bytes(self) -> int:
        return self.missed_bytes + self.fill_bytes
