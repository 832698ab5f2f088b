"""Which of the four-state units in reserve the network needs.

If load would be shed without them, all are offered, and then each is withdrawn, the dearest first,
unless that sheds more. The stores are idle meanwhile.

Nothing changes until every question has its answer. So the choice can stop at a question that the
compiled solver cannot answer, and start over with the answers that it has.
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints, Keys
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.dispatch import serve
from firmgrid.evaluate.kernels.dispatcher import TOTAL_ONLY, Dispatcher, switch
from firmgrid.evaluate.kernels.storage import StorageProblem
from firmgrid.evaluate.kernels.vectors import scale, sum_of
from firmgrid.jit import inline, kernel
from firmgrid.montecarlo.kernels.streams import open_stream
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import Fleet, Periods, fill_loads

ASKED, ANSWERED = range(2)
SECANT_STEPS = 12


class Reserve(Bundle):
    units: Ints
    """The four-state units, in merit order."""
    is_four_state: Flags
    find_output: bool
    """Whether to find the least output of each unit that is needed."""
    problem: StorageProblem
    """The question in hand, in the form that every evaluator takes."""
    offered_mw: Floats
    needed: Flags
    cursor: Ints
    answers: Floats
    served_state: Keys
    """A hash table of states, and the largest load that each is known to serve."""
    served_mw: Floats


@inline
def is_known_to_serve(reserve: Reserve, state: np.uint64, load_mw: float) -> bool:
    """A smaller load in the same proportions is served too."""
    slot = state & np.uint64(len(reserve.served_state) - 1)
    known: bool = reserve.served_state[slot] == state and load_mw <= reserve.served_mw[slot]
    return known


@inline
def hash_state(reserve: Reserve, outages: np.uint64, ray: int, called: Flags) -> np.uint64:
    """From a hash of the outages and wind, the kind of period, and the units that are called."""
    state = open_stream(outages, -2 - ray)
    for unit in reserve.units:
        if called[unit]:
            state += open_stream(outages, unit)
    return state


@kernel
def choose_units(
    dispatcher: Dispatcher | None,
    fleet: Fleet,
    periods: Periods,
    reserve: Reserve,
    state: np.uint64,
    available_mw: Floats,
    called: Flags,
) -> bool:
    """Fill in `needed`, and the output of those units in `offered_mw`; False if a question is open.

    The problem's period and branches must be set.
    """
    problem, offered, spare = reserve.problem, reserve.offered_mw, False
    reserve.cursor[ASKED] = 0
    scale(available_mw, 1.0, offered)
    for unit in reserve.units:
        reserve.needed[unit] = False
        if not called[unit]:
            offered[unit], spare = 0.0, spare or available_mw[unit] > LOSS_MW
    if not spare:
        return True
    fill_loads(periods, problem.period[0], problem.demand)
    if dispatcher is not None:
        switch(dispatcher, problem.in_service, periods, problem.period[0])
    without = _shed(dispatcher, fleet, reserve)
    if math.isnan(without):
        return False
    if without <= LOSS_MW:
        if dispatcher is not None:  # else a constraint may make a smaller load harder to serve
            slot = state & np.uint64(len(reserve.served_state) - 1)
            reserve.served_state[slot] = state
            reserve.served_mw[slot] = periods.total_load[problem.period[0]]
        return True
    scale(available_mw, 1.0, offered)
    least = _shed(dispatcher, fleet, reserve)
    if math.isnan(least):
        return False
    if without <= least + LOSS_MW:
        return True
    for place in range(len(reserve.units) - 1, -1, -1):
        unit = reserve.units[place]
        if not called[unit] and available_mw[unit] > LOSS_MW:
            offered[unit] = 0.0
            without = _shed(dispatcher, fleet, reserve)
            if math.isnan(without):
                return False
            if without > least + LOSS_MW:
                offered[unit], reserve.needed[unit] = available_mw[unit], True
    for place in range(len(reserve.units) - 1 if reserve.find_output else -1, -1, -1):
        unit = reserve.units[place]
        if reserve.needed[unit] and not _turn_down(dispatcher, fleet, reserve, unit, least):
            return False
    return True


@kernel
def _turn_down(
    dispatcher: Dispatcher | None, fleet: Fleet, reserve: Reserve, unit: int, least: float
) -> bool:
    """Offer the least output that sheds no more; False if a question is open.

    Shedding is convex and piecewise linear in the output, so the secant method from zero never
    overshoots, and is exact on the last piece.
    """
    most, output, last_output, last_excess = reserve.offered_mw[unit], 0.0, 0.0, math.inf
    for step in range(SECANT_STEPS):
        reserve.offered_mw[unit] = output
        shed = _shed(dispatcher, fleet, reserve)
        if math.isnan(shed):
            return False
        excess = shed - least
        if excess <= LOSS_MW:
            return True
        if excess >= last_excess:
            break
        run = (output - last_output) / (last_excess - excess) if step else 1 / 256
        output, last_output, last_excess = min(output + run * excess, most), output, excess
    reserve.offered_mw[unit] = most
    return True


@kernel
def _shed(dispatcher: Dispatcher | None, fleet: Fleet, reserve: Reserve) -> float:
    """The least shedding with the output on offer, or NaN if the evaluator must be asked."""
    problem, cursor = reserve.problem, reserve.cursor
    if cursor[ASKED] == cursor[ANSWERED]:
        problem.supply[:] = 0.0
        for unit in range(len(reserve.offered_mw)):
            problem.supply[fleet.unit_bus[unit]] += reserve.offered_mw[unit]
        if dispatcher is None:
            return math.nan
        scale(problem.supply, 1.0, dispatcher.tableau.high)
        scale(problem.demand, 1.0, dispatcher.tableau.high[len(problem.supply) :])
        served = serve(dispatcher, TOTAL_ONLY)
        if math.isnan(served):
            return math.nan
        reserve.answers[cursor[ANSWERED]] = sum_of(problem.demand) - served
        cursor[ANSWERED] += 1
    cursor[ASKED] += 1
    shed: float = reserve.answers[cursor[ASKED] - 1]
    return shed
