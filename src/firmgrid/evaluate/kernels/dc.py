"""DC power flow on sparse factors that follow the outages.

Buses are eliminated by the star-mesh transform. A pivot is then a sum of susceptances, never a
difference, so very unequal reactances lose no digits, and the last bus of each island gets a
pivot of exactly zero, which makes it that island's reference. Where capacitors or extreme ratios
could spoil that, the flows are checked against the injections.
"""

import numpy as np
from numpy.typing import NDArray

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.lanes import WIDTH, load, padded_zeros, store
from firmgrid.evaluate.kernels.limits import GAVE_UP, NEW_PER_ROUND, Limits, append_limit
from firmgrid.evaluate.kernels.topology import Topology
from firmgrid.evaluate.kernels.vectors import scale
from firmgrid.jit import inline, kernel

_CACHED_NUMBERS, _BUSES_IN_CACHE = 2**21, 256
_FEW_BRANCHES = 2
_WELL_CONDITIONED = 1e4


class Factors(Bundle):
    """Buses in order of elimination; step k ties its bus to the later `tie_bus[...]`."""

    order: Ints
    step_of: Ints
    first_tie: Ints
    tie_bus: NDArray[np.uint32]
    sweep: NDArray[np.uint32]
    """Rows of a tie, its own bus and its `tie_bus`, in an order that elimination allows."""
    tie_step: Ints
    first_incoming: Ints
    incoming_tie: Ints
    susceptance: Floats
    tie_weight: Floats
    tie_share: Floats
    inverse_pivot: Floats
    """By bus."""
    stale: Flags
    angle: Floats
    lanes: Floats
    work: Floats
    """By bus, and zero between calls."""
    path: Ints
    swept: Floats
    overloaded: Ints
    ptdf: Floats
    """Rows of the PTDF matrix, in as many slots as a fixed budget allows."""
    ptdf_branch: Ints
    check_balance: bool
    has_capacitors: bool
    resonant: Flags
    """The steps at which positive and negative reactances cancel, so that flows are not fixed."""


def new_factors(buses: int, from_bus: Ints, to_bus: Ints, susceptance: Floats) -> Factors:
    """Lay out the factors for the intact network; an outage only makes some entries zero."""
    order = _elimination_order(buses, from_bus, to_bus)
    step_of = np.argsort(order)
    later: list[set[int]] = [set() for _ in range(buses)]
    for ends in zip(step_of[from_bus].tolist(), step_of[to_bus].tolist(), strict=True):
        later[min(ends)].add(max(ends))
    height = [0] * buses
    for step, tied in enumerate(later):
        if tied:
            parent = min(tied)
            later[parent] |= tied - {parent}
            height[parent] = max(height[parent], height[step] + 1)
    counts = [len(tied) for tied in later]
    targets = np.array([step for tied in later for step in sorted(tied)], np.int64)
    steps, first_tie = np.repeat(np.arange(buses), counts), np.append(0, np.cumsum(counts))
    # Steps of one height in the elimination tree are independent, so the processor overlaps them.
    ties = np.lexsort((first_tie[steps] - np.arange(len(steps)), np.array(height)[steps]))
    incoming = np.argsort(targets, kind="stable")
    slots = max(1, min(len(susceptance), _CACHED_NUMBERS // buses))
    ac = susceptance[susceptance != 0]
    return Factors(
        order=order,
        step_of=step_of,
        first_tie=first_tie,
        tie_bus=order[targets].astype(np.uint32),
        sweep=np.column_stack([ties, order[steps[ties]], order[targets[ties]]]).astype(np.uint32),
        tie_step=steps,
        first_incoming=np.searchsorted(targets[incoming], np.arange(buses + 1)),
        incoming_tie=incoming,
        susceptance=susceptance,
        tie_weight=np.zeros(len(targets)),
        tie_share=np.zeros(len(targets)),
        inverse_pivot=np.zeros(buses),
        stale=np.zeros(buses, np.bool_),
        angle=np.zeros(buses),
        lanes=padded_zeros(buses, WIDTH),
        work=np.zeros(buses),
        path=np.zeros(max(height) + 1, np.int64),
        swept=np.zeros(max(height) + 1),
        overloaded=np.zeros(len(susceptance), np.int64),
        ptdf=np.zeros((slots, buses)),
        ptdf_branch=np.full(slots, -1),
        has_capacitors=bool((ac < 0).any()),
        resonant=np.zeros(buses, np.bool_),
        check_balance=bool(len(ac) and (ac.min() < 0 or ac.max() > _WELL_CONDITIONED * ac.min())),
    )


def _elimination_order(buses: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """SuperLU's minimum-degree order for the network's pattern."""
    if not len(from_bus):
        return np.arange(buses)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    links = sparse.coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=(buses, buses))
    pattern = sparse.csc_array(links + links.T + 2 * len(from_bus) * sparse.eye_array(buses))
    factors = splu(pattern, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


@inline
def mark_switched(factors: Factors, topology: Topology, branch: int) -> None:
    first, second = topology.from_bus[branch], topology.to_bus[branch]
    factors.stale[min(factors.step_of[first], factors.step_of[second])] = True


@kernel
def refactor(factors: Factors, topology: Topology) -> None:
    """Redo only the steps that depend on a switched branch: a low-rank update without drift."""
    gathered = factors.angle
    factors.ptdf_branch[:] = -1
    for step in range(len(factors.order)):
        if not factors.stale[step]:
            continue
        factors.stale[step] = False
        bus, first, last = factors.order[step], factors.first_tie[step], factors.first_tie[step + 1]
        for tie in range(first, last):
            gathered[factors.tie_bus[tie]] = 0.0
        own = 0.0
        for end in range(topology.first_end[bus], topology.first_end[bus + 1]):
            branch, other = topology.end_branch[end], topology.end_neighbour[end]
            if topology.in_service[branch] and factors.step_of[other] > step:
                gathered[other] += factors.susceptance[branch]
                own += abs(factors.susceptance[branch])
        for position in range(factors.first_incoming[step], factors.first_incoming[step + 1]):
            incoming = factors.incoming_tie[position]
            share = factors.tie_share[incoming]
            for tie in range(incoming + 1, factors.first_tie[factors.tie_step[incoming] + 1]):
                gathered[factors.tie_bus[tie]] += share * factors.tie_weight[tie]
        pivot, size = 0.0, 0.0
        for tie in range(first, last):
            factors.tie_weight[tie] = gathered[factors.tie_bus[tie]]
            pivot += factors.tie_weight[tie]
            size += abs(factors.tie_weight[tie])
        factors.resonant[step] = abs(pivot) < 1e-7 * max(size, own)
        factors.inverse_pivot[bus] = 1.0 / pivot if pivot != 0.0 else 0.0
        for tie in range(first, last):
            factors.tie_share[tie] = factors.tie_weight[tie] * factors.inverse_pivot[bus]
        if last > first:
            factors.stale[factors.step_of[factors.tie_bus[first]]] = True


@kernel
def label_by_ties(factors: Factors, island: Ints) -> int:
    """Number the islands: a bus is in that of any later bus that it is tied to."""
    islands = 0
    for step in range(len(island) - 1, -1, -1):
        tie, last = factors.first_tie[step], factors.first_tie[step + 1]
        while tie < last and factors.tie_weight[tie] == 0.0:
            tie += 1
        island[factors.order[step]] = island[factors.tie_bus[tie]] if tie < last else islands
        islands += tie == last
    return islands


@kernel
def _solve(factors: Factors, values: Floats) -> None:
    """Turn injections into angles, in place."""
    sweep, share = factors.sweep, factors.tie_share
    for turn in range(len(sweep)):
        values[sweep[turn, 2]] += share[sweep[turn, 0]] * values[sweep[turn, 1]]
    for bus in range(len(values)):
        values[bus] *= factors.inverse_pivot[bus]
    _substitute_back(factors, values)


@inline
def _substitute_back(factors: Factors, values: Floats) -> None:
    sweep, share = factors.sweep, factors.tie_share
    for turn in range(len(sweep) - 1, -1, -1):
        values[sweep[turn, 1]] += share[sweep[turn, 0]] * values[sweep[turn, 2]]


@kernel
def sweep_back(factors: Factors, values: Floats) -> None:
    """The second half of `_solve`, for a column of values in each lane."""
    sweep, share = factors.sweep, factors.tie_share
    for turn in range(len(sweep) - 1, -1, -1):
        tie, bus, later = sweep[turn, 0], sweep[turn, 1], sweep[turn, 2]
        store(values, bus, load(values, bus) + load(values, later) * share[tie])


@inline
def _overload(topology: Topology, branch: int) -> float:
    flow: float = topology.flow[branch]
    excess: float = max(flow - topology.forward[branch], -flow - topology.backward[branch])
    return excess


@inline
def add_overloads(
    factors: Factors, topology: Topology, injection: Floats, limits: Limits, tolerance: float
) -> int:
    """Find the flows, add the worst overloaded branches to `limits` and return how many."""
    angle, flow = factors.angle, topology.flow
    scale(injection, 1.0, angle)
    if factors.has_capacitors and factors.resonant.any():
        return GAVE_UP
    _solve(factors, angle)
    overloads = 0
    for branch in range(len(flow)):
        across = angle[topology.from_bus[branch]] - angle[topology.to_bus[branch]]
        flow[branch] = factors.susceptance[branch] * across if topology.in_service[branch] else 0.0
        if not _overload(topology, branch) <= tolerance:
            factors.overloaded[overloads] = branch
            overloads += 1
    if overloads == 0:
        sound = not factors.check_balance or _balances(topology, injection, 16 * tolerance)
        return 0 if sound else GAVE_UP
    first, count = limits.used[0], min(overloads, max(NEW_PER_ROUND, limits.used[0] // 2))
    chosen = factors.overloaded[:overloads]
    for place in range(count):
        for other in range(place + 1, overloads):
            if _overload(topology, chosen[other]) > _overload(topology, chosen[place]):
                chosen[place], chosen[other] = chosen[other], chosen[place]
    for place in range(count):
        worst, slot = chosen[place], chosen[place] % len(factors.ptdf_branch)
        if append_limit(limits, -topology.backward[worst], topology.forward[worst]) == GAVE_UP:
            return overloads if place else GAVE_UP
        limits.branch[first + place] = worst
        if factors.ptdf_branch[slot] != worst:
            _find_ptdf(factors, topology, chosen[place : min(place + WIDTH, count)])
        scale(factors.ptdf[slot], 1.0, limits.weights[first + place])
    return overloads


@kernel
def sweep_transfer(
    factors: Factors, topology: Topology, branch: int, path: Ints, swept: Floats
) -> int:
    """The forward sweep of 1 MW across a branch, which reaches only one path of the elimination
    tree. Fill in its buses and what it leaves at each, and return how many there are."""
    work, start, end = factors.work, topology.from_bus[branch], topology.to_bus[branch]
    work[start], work[end], length = 1.0, -1.0, 0
    step = min(factors.step_of[start], factors.step_of[end])
    while step >= 0:
        bus, first, last = factors.order[step], factors.first_tie[step], factors.first_tie[step + 1]
        value, work[bus] = work[bus], 0.0
        path[length], swept[length], length = bus, value, length + 1
        for tie in range(np.uint64(first), np.uint64(last)):
            work[factors.tie_bus[tie]] += value * factors.tie_share[tie]
        step = factors.step_of[factors.tie_bus[first]] if last > first else -1
    return length


@kernel
def _find_ptdf(factors: Factors, topology: Topology, branches: Ints) -> None:
    """Put the rows of up to eight branches in their slots, or only the first if they are few.

    The first is sure to keep its slot.
    """
    lanes, slots, together = factors.lanes, len(factors.ptdf_branch), len(branches) > _FEW_BRANCHES
    if together:
        for bus in range(len(lanes)):
            store(lanes, bus, 0.0)
    for lane in range(len(branches) - 1 if together else 0, -1, -1):
        branch, path, swept = branches[lane], factors.path, factors.swept
        factors.ptdf_branch[branch % slots] = branch
        column = lanes[:, lane] if together else factors.ptdf[branch % slots]
        if not together:
            column[:] = 0.0
        for place in range(sweep_transfer(factors, topology, branch, path, swept)):
            angle = swept[place] * factors.inverse_pivot[path[place]]
            column[path[place]] = angle * factors.susceptance[branch]
    if not together:
        _substitute_back(factors, factors.ptdf[branches[0] % slots])
        return
    sweep_back(factors, lanes)
    for start in range(0, len(lanes), _BUSES_IN_CACHE):
        for lane in range(len(branches) - 1, -1, -1):
            row = factors.ptdf[branches[lane] % slots]
            for bus in range(np.uint64(start), np.uint64(min(start + _BUSES_IN_CACHE, len(lanes)))):
                row[bus] = lanes[bus, lane]


@kernel
def _balances(topology: Topology, injection: Floats, tolerance: float) -> bool:
    """A flow is a difference of angles, which loses digits across a tiny reactance."""
    for bus in range(len(injection)):
        leaving = 0.0
        for end in range(topology.first_end[bus], topology.first_end[bus + 1]):
            branch = topology.end_branch[end]
            leaving += topology.flow[branch] * (1.0 if topology.from_bus[branch] == bus else -1.0)
        if not abs(leaving - injection[bus]) <= tolerance:
            return False
    return True
