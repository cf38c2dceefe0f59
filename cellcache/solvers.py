"""What a researcher needs to plug in an algorithm. Part of the public API: see `docs/api.md`."""

from cellcache.planning.mobility.exchange import StorageResult
from cellcache.planning.mobility.failure import failure
from cellcache.planning.mobility.solvers import SOLVERS as STORAGE_SOLVERS
from cellcache.planning.mobility.solvers import StorageSolver
from cellcache.planning.routing.flow import route
from cellcache.planning.routing.problem import RoutingResult
from cellcache.planning.routing.reduction.approximations import filter_and_round, local_search
from cellcache.planning.routing.reduction.location import LocationProblem, LocationSolution
from cellcache.planning.routing.reduction.location_program import solve_exactly
from cellcache.planning.routing.solvers import SOLVERS as ROUTING_SOLVERS
from cellcache.planning.routing.solvers import RoutingSolver, add_location_solver

__all__ = [
    "ROUTING_SOLVERS",
    "STORAGE_SOLVERS",
    "LocationProblem",
    "LocationSolution",
    "RoutingResult",
    "RoutingSolver",
    "StorageResult",
    "StorageSolver",
    "add_location_solver",
    "failure",
    "filter_and_round",
    "local_search",
    "route",
    "solve_exactly",
]
