"""Plan and run caches in small cells. The names here are the public API: see `docs/api.md`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cellcache.config.errors import CellcacheError, InputError
    from cellcache.config.plan import Plan
    from cellcache.config.scenario import Scenario
    from cellcache.delivery.client import fetch
    from cellcache.fleet.api import Fleet, run
    from cellcache.inputs.learning import learn
    from cellcache.inputs.loading import load
    from cellcache.planning.planner import plan
    from cellcache.studies.compare import compare
    from cellcache.studies.evaluate import evaluate
    from cellcache.studies.simulation.simulate import simulate

__all__ = [
    "CellcacheError",
    "Fleet",
    "InputError",
    "Plan",
    "Scenario",
    "compare",
    "evaluate",
    "fetch",
    "learn",
    "load",
    "plan",
    "run",
    "simulate",
]

# Imported on first use, so that a helper's process loads neither scipy nor polars.
_HOMES = {
    "CellcacheError": "config.errors",
    "Fleet": "fleet.api",
    "InputError": "config.errors",
    "Plan": "config.plan",
    "Scenario": "config.scenario",
    "compare": "studies.compare",
    "evaluate": "studies.evaluate",
    "fetch": "delivery.client",
    "learn": "inputs.learning",
    "load": "inputs.loading",
    "plan": "planning.planner",
    "run": "fleet.api",
    "simulate": "studies.simulation.simulate",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'cellcache' has no attribute {name!r}")
        return getattr(import_module(f"cellcache.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
