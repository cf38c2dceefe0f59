"""The options that choose solvers. Their help is drawn from the tables of solvers."""

import logging
from typing import Annotated

from cellcache.cli.options import setting
from cellcache.config.scenario import Scenario
from cellcache.planning.mobility.solvers import SOLVERS as STORAGE
from cellcache.planning.planner import Options
from cellcache.planning.routing.solvers import SOLVERS as ROUTING

log = logging.getLogger(__name__)

_PANEL = "Solvers"

# Help keeps the lines of a paragraph apart only if it begins with \b.
STORAGE_HELP = "\b\nFor moving users:\n" + "\n".join(
    f"{name}: {solver.summary}" for name, solver in STORAGE.items()
)
ROUTING_HELP = "\b\nFor the crowd:\n" + "\n".join(
    f"{name}: {solver.summary}" for name, solver in ROUTING.items()
)

Storage = Annotated[str, setting("storage", STORAGE_HELP, "NAME", _PANEL)]
Routing = Annotated[str, setting("routing", ROUTING_HELP, "NAME", _PANEL)]
TimeLimit = Annotated[
    float | None,
    setting("time-limit", "Stop after this long, with the best plan so far.", "SECONDS", _PANEL),
]
Seed = Annotated[int, setting("seed", "The same seed gives the same plan.", "N", _PANEL)]


def warn_of_idle_solvers(scenario: Scenario, options: Options) -> None:
    """Warn of a solver that was chosen for a kind of user that the scenario lacks."""
    if scenario.mobility is None and options.storage != Options.storage:
        log.warning("--storage has no effect: the scenario has no moving users")
    if scenario.users is None and options.routing != Options.routing:
        log.warning("--routing has no effect: the scenario has no crowd")
