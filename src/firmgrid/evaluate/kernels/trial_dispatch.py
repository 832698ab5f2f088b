"""Looking for a dispatch that serves all load, in eight states of one topology at once.

Generators start pro rata. Overloads are then relieved by projection: the overloaded flows, each
weighted by its excess, make one linear function of the generation; one solve gives its gradient;
and generation moves down that, in proportion to its room, until the function is back in bounds.

The search is a heuristic, but what it finds is a proof: generation is within its bounds, flows
come from angles, and each state's own ratings and each bus's balance are checked.
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.dc import Factors
from firmgrid.evaluate.kernels.dispatcher import COPPERPLATE, Dispatcher
from firmgrid.evaluate.kernels.lanes import (
    WIDTH,
    Lanes,
    bits,
    filled,
    larger,
    load,
    padded_zeros,
    smaller,
    store,
    where,
)
from firmgrid.jit import inline, kernel

_MOST_STEPS = 3
_AIM, _OVERSHOOT = 0.9, 1.5
"""A step aims for this share of a rating, and goes further as bounds will cut it short."""
_TINY = 1e-200


class Trial(Bundle):
    """Arrays of numbers have a column for each state. The caller fills in the first four."""

    supply: Floats
    demand: Floats
    shapes: Floats
    in_service: Floats
    """1 or 0, by branch."""
    generates: Flags
    members: Ints
    first: Ints
    """Island k has the `members` from `first[2k]`: those that generate, and from `first[2k + 1]`
    the rest."""
    generation: Floats
    shift: Floats
    angle: Floats
    mismatch: Floats
    flow: Floats


def new_trial(generates: Flags, in_service: Floats, shapes: int) -> Trial:
    buses = len(generates)
    by_bus = padded_zeros(6, buses, WIDTH)
    return Trial(
        supply=by_bus[0],
        demand=by_bus[1],
        shapes=padded_zeros(shapes, WIDTH),
        in_service=in_service,
        generates=generates,
        members=np.zeros(buses, np.int64),
        first=np.zeros(2 * buses + 2, np.int64),
        generation=by_bus[2],
        shift=by_bus[3],
        angle=by_bus[4],
        mismatch=by_bus[5],
        flow=padded_zeros(len(in_service), WIDTH),
    )


@inline
def sort_by_island(dispatcher: Dispatcher, trial: Trial) -> None:
    island, first, kinds = dispatcher.topology.island, trial.first, 2 * dispatcher.islands.found[0]
    first[: kinds + 2] = 0
    for bus in range(len(island)):
        first[2 * island[bus] + 3 - trial.generates[bus]] += 1
    for kind in range(kinds):
        first[kind + 2] += first[kind + 1]
    for bus in range(len(island)):
        kind = 2 * island[bus] + 2 - trial.generates[bus]
        trial.members[first[kind]] = bus
        first[kind] += 1


@inline
def prove_served(dispatcher: Dispatcher, trial: Trial, wanted: int) -> int:
    """Of the states whose bits are set in `wanted`, those that are shown to serve all load."""
    proved = 0
    for step in range(_MOST_STEPS + 1):
        wanted &= _balance(dispatcher, trial, step > 0)
        if not wanted or dispatcher.model == COPPERPLATE:
            return proved | wanted
        proved |= wanted & _fits(dispatcher, trial)
        wanted &= ~proved
        if not wanted or step == _MOST_STEPS:
            break
        _relieve(dispatcher, trial)
    return proved


@inline
def _balance(dispatcher: Dispatcher, trial: Trial, moved: bool) -> int:
    """Meet each island's load, pro rata to room; return the states that have supply for it."""
    enough = (1 << WIDTH) - 1
    for number in range(dispatcher.islands.found[0]):
        start, middle = trial.first[2 * number], trial.first[2 * number + 1]
        supply, demand, made = filled(0.0), filled(0.0), filled(0.0)
        for bus in trial.members[start : trial.first[2 * number + 2]]:
            demand += load(trial.demand, bus)
        for bus in trial.members[start:middle]:
            output = load(trial.generation, bus) if moved else load(trial.supply, bus)
            output = smaller(larger(output, 0.0), load(trial.supply, bus))
            store(trial.generation, bus, output)
            supply, made = supply + load(trial.supply, bus), made + output
        enough &= bits(supply >= demand)
        kept = where(made > demand, demand / made, 1.0)
        added = where(made < demand, smaller((demand - made) / (supply - made), 1.0), 0.0)
        for bus in trial.members[start:middle]:
            output = load(trial.generation, bus)
            store(trial.generation, bus, output * kept + (load(trial.supply, bus) - output) * added)
    return enough


@kernel
def _solve(factors: Factors, values: Floats) -> None:
    """Turn injections into angles, in place."""
    sweep, share = factors.sweep, factors.tie_share
    for turn in range(len(sweep)):
        tie, bus, later = sweep[turn, 0], sweep[turn, 1], sweep[turn, 2]
        store(values, later, load(values, later) + load(values, bus) * share[tie])
    for bus in range(len(values)):
        store(values, bus, load(values, bus) * factors.inverse_pivot[bus])
    for turn in range(len(sweep) - 1, -1, -1):
        tie, bus, later = sweep[turn, 0], sweep[turn, 1], sweep[turn, 2]
        store(values, bus, load(values, bus) + load(values, later) * share[tie])


@inline
def _ratings(dispatcher: Dispatcher, trial: Trial, branch: int) -> tuple[Lanes, Lanes]:
    """The least and the most that a branch may carry."""
    rating, shape = dispatcher.lines.rating, dispatcher.lines.shape
    least, most = filled(-rating[branch, 1]), filled(rating[branch, 0])
    if len(dispatcher.hourly_lines):
        least *= load(trial.shapes, shape[branch, 1])
        most *= load(trial.shapes, shape[branch, 0])
    return least, most


@inline
def _fits(dispatcher: Dispatcher, trial: Trial) -> int:
    """The states whose flows balance and are within their ratings. HVDC links carry nothing."""
    topology, angle, mismatch = dispatcher.topology, trial.angle, trial.mismatch
    for bus in range(len(angle)):
        injection = load(trial.generation, bus) - load(trial.demand, bus)
        store(angle, bus, injection)
        store(mismatch, bus, injection)
    _solve(dispatcher.factors, angle)
    fits, tolerance = filled(0.0) < math.inf, dispatcher.tolerance
    for branch in range(len(trial.flow)):
        start, end = topology.from_bus[branch], topology.to_bus[branch]
        susceptance = load(trial.in_service, branch) * dispatcher.lines.susceptance[branch]
        flow = (load(angle, start) - load(angle, end)) * susceptance
        least, most = _ratings(dispatcher, trial, branch)
        fits &= (flow >= least) & (flow <= most)
        store(trial.flow, branch, flow)
        store(mismatch, start, load(mismatch, start) - flow)
        store(mismatch, end, load(mismatch, end) + flow)
    for bus in range(len(angle)):
        fits &= abs(load(mismatch, bus)) <= 4 * tolerance
    return bits(fits)


@inline
def _relieve(dispatcher: Dispatcher, trial: Trial) -> None:
    """One step of projection. It keeps each island's balance, but not the generators' bounds."""
    topology, price, needed = dispatcher.topology, trial.angle, filled(0.0)
    for bus in range(len(price)):
        store(price, bus, 0.0)
    for branch in range(len(trial.flow)):
        flow, (least, most) = load(trial.flow, branch), _ratings(dispatcher, trial, branch)
        overloaded = (flow < least) | (flow > most)
        if bits(overloaded):
            excess = where(overloaded, flow - where(flow > most, most, least) * _AIM, 0.0)
            needed += excess * excess
            start, end = topology.from_bus[branch], topology.to_bus[branch]
            push = excess * dispatcher.lines.susceptance[branch]
            store(price, start, load(price, start) + push)
            store(price, end, load(price, end) - push)
    _solve(dispatcher.factors, price)
    effect = filled(_TINY)
    for number in range(dispatcher.islands.found[0]):
        sources = trial.members[trial.first[2 * number] : trial.first[2 * number + 1]]
        mean, supply, up, down = filled(0.0), filled(_TINY), filled(_TINY), filled(_TINY)
        for bus in sources:
            mean += load(price, bus) * load(trial.supply, bus)
            supply += load(trial.supply, bus)
        mean /= supply
        for bus in sources:
            gain, output = mean - load(price, bus), load(trial.generation, bus)
            shift = gain * where(gain > 0.0, load(trial.supply, bus) - output, output)
            store(trial.shift, bus, shift)
            up, down = up + larger(shift, 0.0), down - smaller(shift, 0.0)
        moves = smaller(up, down)  # so an island with nothing to gain stays as it is
        up, down = moves / up, moves / down
        for bus in sources:
            shift = load(trial.shift, bus)
            shift *= where(shift > 0.0, up, down)
            store(trial.shift, bus, shift)
            effect += shift * (mean - load(price, bus))
    length = needed * _OVERSHOOT / effect
    for number in range(dispatcher.islands.found[0]):
        for bus in trial.members[trial.first[2 * number] : trial.first[2 * number + 1]]:
            shifted = load(trial.generation, bus) + load(trial.shift, bus) * length
            store(trial.generation, bus, shifted)
