"""The map: where to draw each helper, and the main links between them."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cellcache.config.scenario import Scenario

Position = tuple[float, float]
"""Latitude and longitude, in degrees."""
Link = tuple[int, int, float]
"""Two helpers' numbers, and a weight of at most 1."""
Points = NDArray[np.float64]
"""(helpers, 2): to the right, and downwards."""

METRES_PER_DEGREE = 111_195
LINKS_PER_HELPER = 3
PIVOTS = 24
ASPECT = 1.6


@dataclass(frozen=True)
class Map:
    ids: list[str] = field(default_factory=list)
    points: list[list[float]] = field(default_factory=list)
    """In metres if `geographic`."""
    geographic: bool = False
    unplaced: int = 0
    """How many helpers of a geographic map have no position, and stand in rows below it."""
    links: list[Link] = field(default_factory=list)
    linked_by: Literal["flows", "users"] = "flows"


def draw_map(positions: dict[str, Position | None], scenario: Scenario | None, last: Map) -> Map:
    """Draw to scale if most helpers have a position, and otherwise from the graph of links."""
    ids = list(positions)
    links = _main_links(scenario, ids) if scenario else []
    unplaced = sum(position is None for position in positions.values())
    geographic = 2 * unplaced <= len(ids)
    if geographic:
        points = _project(list(positions.values()))
    elif last.links and not last.geographic and last.ids == ids:
        points = np.array(last.points)  # flows drift with every round, and the picture should not
    else:
        points = _spread(_embed(len(ids), links))
    by_users = scenario is not None and scenario.mobility is None
    return Map(
        ids=ids,
        points=points.round(1).tolist(),
        geographic=geographic,
        unplaced=unplaced * geographic,
        links=links,
        linked_by="users" if by_users else "flows",
    )


def _main_links(scenario: Scenario, ids: list[str]) -> list[Link]:
    """Return each helper's heaviest links, both directions taken together, the lightest first."""
    numbers = {helper: number for number, helper in enumerate(ids)}
    weights: list[defaultdict[int, float]] = [defaultdict(float) for _ in ids]
    for source, target, weight in _ties(scenario):
        if source != target and weight > 0:
            weights[numbers[source]][numbers[target]] += weight
            weights[numbers[target]][numbers[source]] += weight
    main = {
        (min(one, other), max(one, other)): row[other]
        for one, row in enumerate(weights)
        for other in heapq.nlargest(LINKS_PER_HELPER, row, key=row.__getitem__)
    }
    heaviest = max(main.values(), default=1)
    return [(*pair, round(main[pair] / heaviest, 3)) for pair in sorted(main, key=main.__getitem__)]


def _ties(scenario: Scenario) -> Iterator[tuple[str, str, float]]:
    """Yield the share of users who move along each link or, in a crowd, one for a shared user."""
    if chain := scenario.mobility:
        for source, row in chain.transitions.items():
            present = chain.initial.get(source, 0)
            yield from ((source, target, present * share) for target, share in row.items())
    else:
        for user in scenario.users or ():
            yield from ((one, other, 1) for one, other in pairwise(user.helpers))


def _project(positions: list[Position | None]) -> Points:
    placed = np.array([position is not None for position in positions])
    lat, lon = np.array([position for position in positions if position is not None]).T
    east = (lon - lon[0] + 180) % 360 - 180  # a fleet may straddle the antimeridian
    points = np.zeros((len(positions), 2))
    points[placed, 0] = east * np.cos(np.radians(lat.mean())) * METRES_PER_DEGREE
    points[placed, 1] = (lat[0] - lat) * METRES_PER_DEGREE

    columns = math.ceil(2 * math.sqrt(len(positions)))
    gap = max(np.ptp(points[placed], axis=0).max(), 100) / columns
    row, column = np.divmod(np.arange((~placed).sum()), columns)
    points[~placed, 0] = points[placed, 0].min() + gap * column
    points[~placed, 1] = points[placed, 1].max() + gap * (row + 2)
    return points


def _embed(count: int, links: list[Link]) -> Points:
    """Return points whose distances follow the hops between helpers: pivot MDS."""
    if not links:
        return np.zeros((count, 2))
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    ends = np.array([link[:2] for link in links], dtype=np.int32).T
    graph = coo_array((np.ones(len(links)), (ends[0], ends[1])), shape=(count, count)).tocsr()
    hops = np.empty((min(PIVOTS, count), count))
    nearest = np.full(count, -1.0)
    nearest[ends] = np.inf  # a helper with no link makes a poor pivot
    for row in hops:
        row[:] = dijkstra(graph, directed=False, indices=[int(nearest.argmax())])[0]
        nearest = np.minimum(nearest, row)
    squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, strengths, _ = np.linalg.svd(squares, full_matrices=False)
    points: Points = axes[:, :2] * strengths[:2]
    return points


def _spread(points: Points) -> Points:
    """Give each point an equal cell of a rectangle, keeping neighbours near: none can overlap."""
    spread = np.empty_like(points)
    height = 100 * math.sqrt(len(points))
    cells = [(np.arange(len(points)), np.zeros(2), np.array([ASPECT * height, height]))]
    while cells:
        inside, low, high = cells.pop()
        if len(inside) == 1:
            spread[inside] = (low + high) / 2
            continue
        axis, half = (high - low).argmax(), len(inside) // 2
        inside = inside[points[inside, axis].argsort(kind="stable")]
        end, start = high.copy(), low.copy()
        end[axis] = start[axis] = low[axis] + (high - low)[axis] * half / len(inside)
        cells += [(inside[:half], low, end), (inside[half:], start, high)]
    return spread
