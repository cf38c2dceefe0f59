"""The options that choose solvers. Their help is drawn from the tables of solvers."""

from typing import Annotated

from cellcache.cli.options import setting
from cellcache.planning.mobility.solvers import SOLVERS as STORAGE
from cellcache.planning.routing.solvers import SOLVERS as ROUTING

_PANEL = "Solvers"

Storage = Annotated[
    str, setting("storage", f"For moving users: {', '.join(STORAGE)}.", "NAME", _PANEL)
]
Routing = Annotated[
    str, setting("routing", f"For the crowd: {', '.join(ROUTING)}.", "NAME", _PANEL)
]
TimeLimit = Annotated[
    float | None, setting("time-limit", "Then take the best plan so far.", "SECONDS", _PANEL)
]
Seed = Annotated[int, setting("seed", "The same seed gives the same plan.", "N", _PANEL)]
