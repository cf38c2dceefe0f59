"""Laying out a graph whose nodes have no positions. Most fleets never need it, or its scipy."""

import math

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]
"""(nodes, 2): to the right, and downwards."""
Pairs = NDArray[np.int32]
"""(pairs, 2): the numbers of two nodes."""

ASPECT = 2
PIVOTS = 24
STEPS = 80
REACH = 2  # of the push between nodes, whose usual distance is 1


def lay_out(count: int, links: list[tuple[int, int]]) -> Points:
    """Return points about 1 apart, with linked nodes near each other."""
    size = math.sqrt(count / ASPECT) * np.array([ASPECT, 1])
    if not links:
        return _spread(np.zeros((count, 2)), size)
    pairs = np.array(links, dtype=np.int32)
    return _relax(_spread(_embed(count, pairs), size), pairs)


def _embed(count: int, links: Pairs) -> Points:
    """Find the overall shape, from the hops between nodes: pivot MDS."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(count, count)).tocsr()
    hops = np.empty((min(PIVOTS, count), count))
    nearest = np.full(count, -1.0)
    nearest[links] = np.inf  # a node with no link makes a poor pivot
    for row in hops:
        row[:] = dijkstra(graph, directed=False, indices=[int(nearest.argmax())])[0]
        nearest = np.minimum(nearest, row)
    squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    points: Points = np.linalg.svd(squares, full_matrices=False).U[:, :2]
    return points


def _spread(points: Points, size: NDArray[np.float64]) -> Points:
    """Give each point an equal cell of a rectangle, by halving it, so that none overlap."""
    spread = np.empty_like(points)
    cells = [(np.arange(len(points)), np.zeros(2), size)]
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


def _relax(points: Points, links: Pairs) -> Points:
    """Untangle the details: links pull, and near nodes push (Fruchterman and Reingold)."""
    from scipy.spatial import KDTree

    for heat in np.linspace(0.6, 0.02, STEPS):
        near = KDTree(points).query_pairs(REACH, output_type="ndarray")
        forces = np.zeros_like(points)
        for pairs, sign, power in ((links, 1, 1), (near, -1, -2)):
            gaps = points[pairs[:, 1]] - points[pairs[:, 0]]
            pulls = sign * gaps * _lengths(gaps) ** power
            np.add.at(forces, pairs[:, 0], pulls)
            np.add.at(forces, pairs[:, 1], -pulls)
        points = points + forces * np.minimum(0.2, heat / _lengths(forces))
    return points


def _lengths(vectors: Points) -> NDArray[np.float64]:
    lengths: NDArray[np.float64] = np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=1e-6)
    return lengths
