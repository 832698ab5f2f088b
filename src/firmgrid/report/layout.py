"""Where each bus is drawn."""

import itertools
import math

import networkx as nx
import numpy as np
from scipy.sparse import csgraph, csr_array

from firmgrid.arrays import Floats
from firmgrid.model.network import Network

_COORDINATES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("x", "y"))
_MOST_FOR_SPRINGS = 200
_PIVOTS = 50
_NUDGES = 20
_CLEARANCE = 0.25
"""As a share of the length of a typical branch."""


def map_positions(network: Network) -> Floats | None:
    """The coordinates in buses.csv, if every bus has them."""
    cells = [{name.lower(): cell for name, cell in bus.extra.items()} for bus in network.buses]
    for east, north in _COORDINATES:
        try:
            points = np.array([(float(own[east]), float(own[north])) for own in cells])
        except (KeyError, ValueError):
            continue
        if np.isfinite(points).all() and np.ptp(points, axis=0).any():
            if east != "x":
                points[:, 0] *= math.cos(math.radians(points[:, 1].mean()))
            return points
    return None


def schematic_positions(network: Network) -> Floats:
    """Distances on the page follow the number of branches between buses, and nothing is random."""
    graph = nx.Graph(network.to_networkx())
    names = [bus.name for bus in network.buses]
    islands = [min(island) for island in nx.connected_components(graph)]
    graph.add_edges_from(itertools.pairwise([*islands, *islands[: len(islands) > 2]]))
    points = _scale_from_pivots(nx.to_scipy_sparse_array(graph, names, weight=None))
    if len(names) <= _MOST_FOR_SPRINGS:
        # Buses with the same neighbours start on one spot, from which springs cannot part them.
        turns = np.arange(len(names)) * 2.4
        points += 0.3 * np.column_stack([np.cos(turns), np.sin(turns)])
        placed = nx.kamada_kawai_layout(
            graph, pos=dict(zip(names, points, strict=True)), weight=None
        )
        points = np.array([placed[name] for name in names])
        _move_buses_off_branches(points, [(names.index(a), names.index(b)) for a, b in graph.edges])
    points -= points.mean(axis=0)
    lying: Floats = points @ np.linalg.svd(points, full_matrices=False)[2].T
    return lying


def _move_buses_off_branches(points: Floats, edges: list[tuple[int, int]]) -> None:
    """A branch that passes behind a bus would seem to end there."""
    clearance = _CLEARANCE * np.median([math.dist(points[a], points[b]) for a, b in edges])
    for _, (start, end) in itertools.product(range(_NUDGES), edges):
        along = points[end] - points[start]
        length = math.hypot(*along) or 1.0
        across = np.array([-along[1], along[0]]) / length
        share = (points - points[start]) @ along / length**2
        aside = (points - points[start]) @ across
        near = (abs(share - 0.5) < 0.49) & (abs(aside) < clearance)
        push = np.outer(np.copysign(clearance, aside[near]) - aside[near], across) / 4
        points[near] += push
        points[[start, end]] -= push.sum(axis=0) / 2


def _scale_from_pivots(adjacency: "csr_array[np.int64]") -> Floats:
    """Classical scaling of the distances to a few far-flung buses: linear in the grid's size."""
    # Before SciPy 1.15 the graph routines take 32-bit indices only.
    adjacency.indices, adjacency.indptr = (
        x.astype(np.int32) for x in (adjacency.indices, adjacency.indptr)
    )
    hops = [csgraph.shortest_path(adjacency, unweighted=True, indices=0)]
    while len(hops) < min(_PIVOTS, len(hops[0])):
        farthest = int(np.min(hops, axis=0).argmax())
        hops.append(csgraph.shortest_path(adjacency, unweighted=True, indices=farthest))
    squares = np.array(hops).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    directions, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points: Floats = directions[:, :2] * np.sqrt(weights[:2])
    return points * float(np.max(hops) / np.ptp(points, axis=0).max())
