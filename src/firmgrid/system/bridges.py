"""The bridges of a network: branches whose outage alone cuts some buses off.

In a depth-first tree every branch joins a bus to one of its ancestors. Count each branch +1 at its
lower end and -1 at its upper end, and the sum over a subtree is the number of branches that leave
it. Where that is 1, the branch is a bridge. The tree is rooted near the middle of each island, so
that the subtree is the smaller side.
"""

import numpy as np

from firmgrid.arrays import Flags, Ints
from firmgrid.bundle import Bundle


class Bridges(Bundle):
    """Branch k cuts off `buses[first[k]:last[k]]`, which is empty unless it is a bridge."""

    buses: Ints
    first: Ints
    last: Ints


def find_bridges(buses: int, from_bus: Ints, to_bus: Ints, counted: Flags) -> Bridges:
    """Among the branches that are `counted`."""
    order, lower, upper, beyond = depth_first_tree(buses, from_bus[counted], to_bus[counted])
    net = np.bincount(lower, minlength=buses) - np.bincount(upper, minlength=buses)
    running = np.append(0, net.cumsum())
    is_bridge = running[beyond] - running[lower] == 1
    first, last = np.zeros((2, len(from_bus)), np.int64)
    first[counted], last[counted] = lower * is_bridge, beyond * is_bridge
    return Bridges(order, first, last)


def depth_first_tree(buses: int, start: Ints, end: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The buses in depth-first order, and three places in that order for each branch: its lower
    end, its upper end, and the first place beyond the lower end's subtree."""
    from scipy import sparse

    graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(buses, buses))
    island = sparse.csgraph.connected_components(graph, directed=False)[1]
    roots = np.unique(island, return_index=True)[1]
    order, size = _depth_first(buses, start, end, roots)
    central = order[2 * size[order] > np.bincount(island)[island[order]]]
    roots[island[central]] = central  # the last in the order is the deepest
    order, size = _depth_first(buses, start, end, roots)

    place = np.argsort(order)
    lower, upper = np.maximum(place[start], place[end]), np.minimum(place[start], place[end])
    return order, lower, upper, lower + size[order[lower]]


def _depth_first(buses: int, start: Ints, end: Ints, roots: Ints) -> tuple[Ints, Ints]:
    """The buses in depth-first order from the roots, and the size of each one's subtree."""
    from scipy import sparse

    ends = np.append(start, roots), np.append(end, np.full(len(roots), buses))
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(buses + 1, buses + 1))
    order, parent = sparse.csgraph.depth_first_order(graph, buses, directed=False)
    size, above = [1] * (buses + 1), parent.tolist()
    for bus in order[:0:-1].tolist():
        size[above[bus]] += size[bus]
    return order[1:].astype(np.int64), np.array(size[:buses], np.int64)
