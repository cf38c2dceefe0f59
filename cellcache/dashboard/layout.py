"""The map: where to draw each helper, and the main links between them."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from cellcache.config.scenario import Scenario
from cellcache.dashboard.spring_layout import Points, lay_out

Position = tuple[float, float]
"""Latitude and longitude, in degrees."""
Link = tuple[int, int, float]
"""Two helpers' numbers, and a weight of at most 1."""

METRES_PER_DEGREE = 111_195
LINKS_PER_HELPER = 3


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
        points = 100 * lay_out(len(ids), [link[:2] for link in links])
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
