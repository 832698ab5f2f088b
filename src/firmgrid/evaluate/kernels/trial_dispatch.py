"""Looking for a dispatch that serves all load, in eight states at once.

Generators start from the reference dispatch of a similar hour, or pro rata where there is none.
Overloads are then relieved by projection: the overloaded flows, each weighted by its excess, make
one linear function of the generation; one solve gives its gradient; and generation moves down
that, in proportion to its room, until the function is back in bounds.

The search is a heuristic, but what it finds is a proof: generation is within its bounds, flows
come from angles, and each state's own ratings and each bus's balance are checked.
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.compensation import Compensation, new_compensation, solve_lanes
from firmgrid.evaluate.kernels.dispatcher import COPPERPLATE, SCALINGS, Dispatcher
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
from firmgrid.jit import inline

_AIM, _OVERSHOOT = 0.9, 1.5
"""A step aims for this share of a rating, and goes further as bounds will cut it short."""
_TINY = 1e-200


class Trial(Bundle):
    """Arrays of floats have a column for each state. The caller fills in the first six.

    Islands are those of the intact network, and a source is a bus that can generate.
    """

    supply: Floats
    """By source."""
    demand: Floats
    shapes: Floats
    in_service: Floats
    """1 or 0, by branch, but only of those that are"""
    switched: Flags
    compensation: Compensation
    source_bus: Ints
    first_source: Ints
    """By island, as the sources are in order of island."""
    members: Ints
    first_member: Ints
    island_demand: Floats
    generation: Floats
    shift: Floats
    angle: Floats
    mismatch: Floats
    overloaded: Ints
    """How many branches are, in any of the states, and then which."""
    excess: Floats


def new_trial(dispatcher: Dispatcher, generates: Flags, shapes: int, most_out: int) -> Trial:
    """The dispatcher has every branch in service."""
    island, islands = dispatcher.topology.island, np.arange(dispatcher.islands.found[0] + 1)
    members, branches = np.argsort(island, kind="stable"), len(dispatcher.lines.from_bus)
    sources = members[generates[members]]
    by_source, by_bus = padded_zeros(3, len(sources), WIDTH), padded_zeros(3, len(island), WIDTH)
    in_service = padded_zeros(branches, WIDTH)
    in_service[:] = 1.0
    return Trial(
        supply=by_source[0],
        demand=by_bus[0],
        shapes=padded_zeros(shapes, WIDTH),
        in_service=in_service,
        switched=np.zeros(branches, np.bool_),
        compensation=new_compensation(dispatcher.factors, most_out),
        source_bus=sources,
        first_source=np.searchsorted(island[sources], islands),
        members=members,
        first_member=np.searchsorted(island[members], islands),
        island_demand=padded_zeros(len(islands), WIDTH),
        generation=by_source[1],
        shift=by_source[2],
        angle=by_bus[1],
        mismatch=by_bus[2],
        overloaded=np.zeros(1 + branches, np.int64),
        excess=padded_zeros(branches, WIDTH),
    )


@inline
def prove_served(dispatcher: Dispatcher, trial: Trial, wanted: int, steps: int) -> tuple[int, int]:
    """Of the states whose bits are set in `wanted`: those that are shown to serve all load, and
    those that have the supply for it but still overload a branch after so many steps."""
    wanted, proved = wanted & _start(dispatcher, trial), 0
    if dispatcher.model == COPPERPLATE:
        return wanted, 0
    for step in range(steps + 1):
        if not wanted:
            break
        if step:
            _relieve(dispatcher, trial)
        _balance(trial)
        proved |= wanted & _fits(dispatcher, trial)
        wanted &= ~proved
    return proved, wanted


@inline
def _start(dispatcher: Dispatcher, trial: Trial) -> int:
    """Scale the reference towards each island's load; return the states that have supply for it."""
    enough, guided = (1 << WIDTH) - 1, len(dispatcher.references.generation) > 0
    for number in range(len(trial.first_source) - 1):
        sources = range(trial.first_source[number], trial.first_source[number + 1])
        supply, demand = filled(0.0), filled(0.0)
        for bus in trial.members[trial.first_member[number] : trial.first_member[number + 1]]:
            demand += load(trial.demand, bus)
        store(trial.island_demand, number, demand)
        for source in sources:
            output = load(trial.supply, source)
            supply += output
            if guided:
                row, bus = dispatcher.references.chosen[0], trial.source_bus[source]
                output = smaller(output, dispatcher.references.generation[row, bus])
            store(trial.generation, source, output)
        enough &= bits(supply >= demand)
        for _ in range(SCALINGS if guided else 0):
            made, movable = filled(0.0), filled(_TINY)
            for source in sources:
                output = load(trial.generation, source)
                made += output
                movable += where(output < load(trial.supply, source), output, 0.0)
            factor = larger((demand - made) / movable, 0.0) + 1.0
            for source in sources:
                output = load(trial.generation, source) * factor
                store(trial.generation, source, smaller(output, load(trial.supply, source)))
    return enough


@inline
def _balance(trial: Trial) -> None:
    """Bring generation within its bounds, and meet each island's load pro rata to room."""
    for number in range(len(trial.first_source) - 1):
        sources = range(trial.first_source[number], trial.first_source[number + 1])
        supply, demand, made = filled(0.0), load(trial.island_demand, number), filled(0.0)
        for source in sources:
            most = load(trial.supply, source)
            output = smaller(larger(load(trial.generation, source), 0.0), most)
            store(trial.generation, source, output)
            supply, made = supply + most, made + output
        kept = where(made > demand, larger(demand / made, 0.0), 1.0)
        added = where(made < demand, smaller((demand - made) / (supply - made), 1.0), 0.0)
        for source in sources:
            output, most = load(trial.generation, source), load(trial.supply, source)
            store(trial.generation, source, output * kept + (most - output) * added)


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
        store(angle, bus, -load(trial.demand, bus))
        store(mismatch, bus, -load(trial.demand, bus))
    for source in range(len(trial.source_bus)):
        bus = trial.source_bus[source]
        injection = load(angle, bus) + load(trial.generation, source)
        store(angle, bus, injection)
        store(mismatch, bus, injection)
    solve_lanes(trial.compensation, dispatcher.factors, angle)
    overloads, broken = 0, 0
    for branch in range(len(trial.switched)):
        start, end = topology.from_bus[branch], topology.to_bus[branch]
        flow = (load(angle, start) - load(angle, end)) * dispatcher.lines.susceptance[branch]
        if trial.switched[branch]:
            flow *= load(trial.in_service, branch)
        store(mismatch, start, load(mismatch, start) - flow)
        store(mismatch, end, load(mismatch, end) + flow)
        least, most = _ratings(dispatcher, trial, branch)
        overloaded = (flow < least) | (flow > most)
        if bits(overloaded):
            excess = where(overloaded, flow - where(flow > most, most, least) * _AIM, 0.0)
            store(trial.excess, overloads, excess)
            overloads, broken = overloads + 1, broken | bits(overloaded)
            trial.overloaded[overloads] = branch
    trial.overloaded[0], balanced = overloads, filled(0.0) < math.inf
    for bus in range(len(angle)):  # a NaN fails here
        balanced &= abs(load(mismatch, bus)) <= 4 * dispatcher.tolerance
    return bits(balanced) & ~broken


@inline
def _relieve(dispatcher: Dispatcher, trial: Trial) -> None:
    """One step of projection. It keeps each island's balance, but not the generators' bounds."""
    topology, price, needed = dispatcher.topology, trial.angle, filled(0.0)
    for bus in range(len(price)):
        store(price, bus, 0.0)
    for place in range(trial.overloaded[0]):
        branch, excess = trial.overloaded[1 + place], load(trial.excess, place)
        needed += excess * excess
        start, end = topology.from_bus[branch], topology.to_bus[branch]
        push = excess * dispatcher.lines.susceptance[branch]
        store(price, start, load(price, start) + push)
        store(price, end, load(price, end) - push)
    solve_lanes(trial.compensation, dispatcher.factors, price)
    effect = filled(_TINY)
    for number in range(len(trial.first_source) - 1):
        sources = range(trial.first_source[number], trial.first_source[number + 1])
        mean, supply, up, down = filled(0.0), filled(_TINY), filled(_TINY), filled(_TINY)
        for source in sources:
            mean += load(price, trial.source_bus[source]) * load(trial.supply, source)
            supply += load(trial.supply, source)
        mean /= supply
        for source in sources:
            gain = mean - load(price, trial.source_bus[source])
            output = load(trial.generation, source)
            shift = gain * where(gain > 0.0, load(trial.supply, source) - output, output)
            store(trial.shift, source, shift)
            up, down = up + larger(shift, 0.0), down - smaller(shift, 0.0)
        moves = smaller(up, down)  # so an island with nothing to gain stays as it is
        up, down = moves / up, moves / down
        for source in sources:
            shift = load(trial.shift, source)
            shift *= where(shift > 0.0, up, down)
            store(trial.shift, source, shift)
            effect += shift * (mean - load(price, trial.source_bus[source]))
    length = needed * _OVERSHOOT / effect
    for source in range(len(trial.source_bus)):
        shifted = load(trial.generation, source) + load(trial.shift, source) * length
        store(trial.generation, source, shifted)
