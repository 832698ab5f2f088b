"""DC power flow in eight states at once, each with its own branches out, on the intact factors.

This is the compensation method, whose single-outage case gives the line outage distribution
factors. Opening the branches K is the same as keeping them and sending a transfer t across each
that equals its own flow. With A their incidence, b their susceptances and B the intact matrix,

    (diag(1 / b) - A' B^-1 A) t = A' B^-1 p,    angles = B^-1 (p + A t).

B^-1 is a forward sweep, a scaling and a backward sweep. The forward sweep of a column of A touches
only one path of the elimination tree, so t is found and added between the sweeps at little cost.
The small matrix is singular if the branches cut the network in two; such a state is given up.
"""

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.dc import Factors, sweep_back, sweep_transfer
from firmgrid.evaluate.kernels.lanes import WIDTH, load, store
from firmgrid.evaluate.kernels.topology import Topology
from firmgrid.jit import kernel

_SINGULAR = 1e-8


class Compensation(Bundle):
    """The first axis is that of the states, and the next that of their open branches."""

    count: Ints
    length: Ints
    path: Ints
    """The buses that the forward sweep of a transfer across the branch reaches,"""
    swept: Floats
    """and what it leaves at each."""
    matrix: Floats
    """L D L' of the small matrix: L below the diagonal, and 1 / D on it."""
    transfer: Floats


def new_compensation(factors: Factors, most_out: int) -> Compensation:
    shape = WIDTH, most_out, len(factors.path)
    return Compensation(
        count=np.zeros(WIDTH, np.int64),
        length=np.zeros(shape[:2], np.int64),
        path=np.zeros(shape, np.int64),
        swept=np.zeros(shape),
        matrix=np.zeros((WIDTH, most_out, most_out)),
        transfer=np.zeros(most_out),
    )


@kernel
def open_branch(
    compensation: Compensation, factors: Factors, topology: Topology, lane: int, branch: int
) -> bool:
    """Take one more branch out of a state; False if that is too many, or makes an island."""
    new, matrix = compensation.count[lane], compensation.matrix[lane]
    if new == len(matrix):
        return False
    path, swept = compensation.path[lane], compensation.swept[lane]
    length = sweep_transfer(factors, topology, branch, path[new], swept[new])
    compensation.length[lane, new], reactance = length, 1.0 / factors.susceptance[branch]
    for old in range(new + 1):
        # Two paths end alike, from where they meet.
        here, there, entry = length - 1, compensation.length[lane, old] - 1, 0.0
        while min(here, there) >= 0 and path[new, here] == path[old, there]:
            entry -= swept[new, here] * swept[old, there] * factors.inverse_pivot[path[new, here]]
            here, there = here - 1, there - 1
        for earlier in range(old):
            entry -= matrix[new, earlier] * matrix[old, earlier] / matrix[earlier, earlier]
        matrix[new, old] = entry * matrix[old, old] if old < new else entry + reactance
    if not abs(matrix[new, new]) > _SINGULAR * abs(reactance):
        return False
    matrix[new, new], compensation.count[lane] = 1.0 / matrix[new, new], new + 1
    return True


@kernel
def solve_lanes(compensation: Compensation, factors: Factors, values: Floats) -> None:
    """Turn injections into angles, in place. `values` has a column for each state."""
    sweep, share = factors.sweep, factors.tie_share
    for turn in range(len(sweep)):
        tie, bus, later = sweep[turn, 0], sweep[turn, 1], sweep[turn, 2]
        store(values, later, load(values, later) + load(values, bus) * share[tie])
    for bus in range(len(values)):
        store(values, bus, load(values, bus) * factors.inverse_pivot[bus])
    for lane in range(WIDTH):
        if compensation.count[lane]:
            _compensate(compensation, factors, values, lane)
    sweep_back(factors, values)


@kernel
def _compensate(compensation: Compensation, factors: Factors, values: Floats, lane: int) -> None:
    count, matrix, transfer = (
        compensation.count[lane],
        compensation.matrix[lane],
        compensation.transfer,
    )
    path, swept, length = compensation.path[lane], compensation.swept[lane], compensation.length
    for out in range(count):
        across = 0.0
        for place in range(length[lane, out]):
            across += swept[out, place] * values[path[out, place], lane]
        for earlier in range(out):
            across -= matrix[out, earlier] * transfer[earlier]
        transfer[out] = across
    for out in range(count - 1, -1, -1):
        transfer[out] *= matrix[out, out]
        for later in range(out + 1, count):
            transfer[out] -= matrix[later, out] * transfer[later]
        for place in range(length[lane, out]):
            bus = path[out, place]
            values[bus, lane] += transfer[out] * swept[out, place] * factors.inverse_pivot[bus]
