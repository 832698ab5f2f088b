"""Transport flow: a maximum flow by shortest augmenting paths, and the cuts that stop it."""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.limits import GAVE_UP, NEW_PER_ROUND, Limits, append_limit
from firmgrid.evaluate.kernels.topology import Topology
from firmgrid.jit import inline, kernel

_UNSEEN, _ROOT = -2, -1


class Paths(Bundle):
    via: Ints
    """The branch by which the search reached each bus."""
    covered: Flags


def new_paths(buses: int) -> Paths:
    return Paths(via=np.zeros(buses, np.int64), covered=np.zeros(buses, np.bool_))


@inline
def _far_end(topology: Topology, branch: int, bus: int) -> int:
    far_end: int = topology.from_bus[branch] - bus + topology.to_bus[branch]
    return far_end


@inline
def _rating(topology: Topology, branch: int, sender: int) -> float:
    outwards = topology.from_bus[branch] == sender
    rating: float = topology.forward[branch] if outwards else topology.backward[branch]
    return rating


@inline
def _room(topology: Topology, branch: int, sender: int) -> float:
    """How much more the branch can carry away from `sender`."""
    flow: float = topology.flow[branch]
    outwards = topology.from_bus[branch] == sender
    return _rating(topology, branch, sender) + (-flow if outwards else flow)


@inline
def _search(topology: Topology, via: Ints, roots: int, sending: bool, crumb: float) -> int:
    """Extend the queue with the buses that its roots can send to (or draw from)."""
    head, tail = 0, roots
    while head < tail:
        bus = topology.queue[head]
        head += 1
        for end in range(topology.first_end[bus], topology.first_end[bus + 1]):
            branch, other = topology.end_branch[end], topology.end_neighbour[end]
            usable = via[other] == _UNSEEN and topology.in_service[branch]
            if usable and _room(topology, branch, bus if sending else other) > crumb:
                via[other], topology.queue[tail] = branch, other
                tail += 1
    return tail


@kernel
def route(topology: Topology, paths: Paths, excess: Floats, tolerance: float) -> None:
    """Move all that can be moved from buses in excess to buses in deficit; `excess` is the rest."""
    via, crumb = paths.via, 1e-3 * tolerance
    topology.flow[:] = 0.0
    moved = True
    while moved:
        moved, roots = False, 0
        for bus in range(len(excess)):
            via[bus] = _UNSEEN
            if excess[bus] > crumb:
                via[bus], topology.queue[roots] = _ROOT, bus
                roots += 1
        for position in range(roots, _search(topology, via, roots, True, crumb)):
            sink = topology.queue[position]
            amount, bus = -excess[sink], sink
            while via[bus] != _ROOT and amount > crumb:
                branch = via[bus]
                bus = _far_end(topology, branch, bus)
                amount = min(amount, _room(topology, branch, bus))
            amount = min(amount, excess[bus])
            if amount <= crumb:
                continue
            moved = True
            excess[bus] -= amount
            excess[sink] += amount
            while via[sink] != _ROOT:
                branch = via[sink]
                topology.flow[branch] += amount if topology.to_bus[branch] == sink else -amount
                sink = _far_end(topology, branch, sink)


@kernel
def add_cuts(
    topology: Topology, paths: Paths, excess: Floats, limits: Limits, tolerance: float
) -> int:
    """Route the injections in `excess`, add the cuts that they overload and return how many."""
    route(topology, paths, excess, tolerance)
    via, added = paths.via, 0
    paths.covered[:] = False
    for root in range(len(excess)):
        if paths.covered[root] or abs(excess[root]) <= tolerance or added == NEW_PER_ROUND:
            continue
        via[:] = _UNSEEN
        via[root], topology.queue[0] = _ROOT, root
        capacity, sending = 0.0, excess[root] > 0
        for position in range(_search(topology, via, 1, sending, 1e-3 * tolerance)):
            bus = topology.queue[position]
            paths.covered[bus] = True
            for end in range(topology.first_end[bus], topology.first_end[bus + 1]):
                branch, other = topology.end_branch[end], topology.end_neighbour[end]
                if topology.in_service[branch] and via[other] == _UNSEEN:
                    capacity += _rating(topology, branch, bus if sending else other)
        row = append_limit(limits, -math.inf, capacity)
        if row == GAVE_UP:
            return GAVE_UP
        for bus in range(len(excess)):
            limits.weights[row, bus] = (1.0 if sending else -1.0) * (via[bus] != _UNSEEN)
        added += 1
    return added
