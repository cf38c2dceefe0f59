"""Which range of coded symbols each helper holds. Helpers that share a walk get different ones."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import count

from cellcache.config.documents import Document
from cellcache.config.scenario import Mobility, Scenario

SPREAD = 32
"""This many ranges are used evenly even where fewer would do, so that a move which the scenario
lacks seldom joins two helpers with one range. More would slow the encoding down."""


class OriginState(Document):
    """The range of each helper, kept so that a changed scenario changes as few as it can."""

    ranges: dict[str, int] = {}


def assign_ranges(scenario: Scenario, earlier: Mapping[str, int]) -> dict[str, int]:
    """Colour the helpers greedily. Each keeps its earlier range unless that now clashes."""
    neighbours = _sharing_a_walk(scenario.mobility) if scenario.mobility else {}
    helpers = sorted((h.id for h in scenario.helpers), key=lambda h: -len(neighbours.get(h, ())))
    ranges: dict[str, int] = {}

    def taken(helper: str) -> set[int]:
        return {ranges[other] for other in neighbours.get(helper, ()) if other in ranges}

    for helper in helpers:
        if helper in earlier and earlier[helper] not in taken(helper):
            ranges[helper] = earlier[helper]
    uses = Counter(ranges.values())
    for helper in helpers:
        if helper not in ranges:
            near = taken(helper)
            free = [number for number in range(SPREAD) if number not in near]
            ranges[helper] = (
                min(free, key=uses.__getitem__)
                if free
                else next(number for number in count(SPREAD) if number not in near)
            )
            uses[ranges[helper]] += 1
    return ranges


def spare_range(ranges: Mapping[str, int]) -> int:
    """Return the least used range, for a helper whose moves are not known."""
    uses = Counter(ranges.values())
    return min(range(SPREAD), key=uses.__getitem__)


def _sharing_a_walk(mobility: Mobility) -> dict[str, set[str]]:
    moves = {
        source: {target for target, chance in row.items() if chance}
        for source, row in mobility.transitions.items()
    }
    neighbours: defaultdict[str, set[str]] = defaultdict(set)
    for helper in moves:
        reached, frontier = {helper}, {helper}
        for _ in range(mobility.deadline_slots - 1):
            frontier = {target for source in frontier for target in moves.get(source, ())} - reached
            reached |= frontier
        for other in reached - {helper}:
            neighbours[helper].add(other)
            neighbours[other].add(helper)
    return neighbours
