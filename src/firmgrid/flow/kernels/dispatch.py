"""One state's optimum, with proof.

Start from the best dispatch that each island would have without ratings. If the network carries
it, it is optimal. If not, add the limits that it breaks, re-optimise and look again. The answer
stands only if its flows, computed afresh, are within every rating and it meets a dual bound.
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.flow.kernels import LOSS_MW
from firmgrid.flow.kernels.dc import Factors, add_overloads, mark_switched, new_factors, refactor
from firmgrid.flow.kernels.limits import GAVE_UP, Limits, append_limit, new_limits
from firmgrid.flow.kernels.repair import repair
from firmgrid.flow.kernels.sharing import CHANGED, FAILED, Sharing, new_sharing, share
from firmgrid.flow.kernels.tableau import (
    COLUMNS,
    FIRST_ROW,
    Tableau,
    admit,
    new_tableau,
    pivot,
    served_at_most,
    start,
)
from firmgrid.flow.kernels.transport import Paths, add_cuts, new_paths, route
from firmgrid.flow.kernels.wiring import Wiring, label_islands, new_wiring
from firmgrid.jit import inline, kernel

COPPERPLATE, TRANSPORT, DC = 0, 1, 2
BY_RULE, TOTAL_ONLY, UNLIMITED = 0, 1, 2
"""What is asked: shedding by bus, the load served, or what unlimited demand could draw."""
_MOST_LIMITS = 600


class Islands(Bundle):
    found: Ints
    supply: Floats
    demand: Floats
    left: Floats
    tier: Floats
    marginal: Ints
    """The variable that takes up each island's balance, or -1 where nothing can move."""


class Dispatcher(Bundle):
    """Everything needed to solve one state after another without allocating.

    The caller puts supply, then demand, by bus in `tableau.high`, and reads generation, then
    load served, from `tableau.value`.
    """

    model: int
    tolerance: float
    worth: Floats
    by_worth: Ints
    sink_weight: Floats
    injection: Floats
    islands: Islands
    wiring: Wiring
    factors: Factors
    paths: Paths
    limits: Limits
    tableau: Tableau
    sharing: Sharing


def new_dispatcher(
    model: int,
    *,
    ends: tuple[Ints, Ints],
    rating: Floats,
    susceptance: Floats,
    cost: Floats,
    sink_weight: Floats,
    scale_mw: float,
) -> Dispatcher:
    buses, none = len(cost), np.zeros(0, np.int64)
    limits = min(_MOST_LIMITS, 16 + 4 * buses + len(rating))
    return Dispatcher(
        model=model,
        tolerance=max(1e-10, 5e-13 * scale_mw),
        worth=cost / (cost.max() or 1.0),
        by_worth=np.argsort(-cost, kind="stable"),
        sink_weight=sink_weight,
        injection=np.zeros(buses),
        islands=Islands(
            found=np.zeros(1, np.int64),
            supply=np.zeros(buses),
            demand=np.zeros(buses),
            left=np.zeros(buses),
            tier=np.zeros(buses),
            marginal=np.zeros(buses, np.int64),
        ),
        wiring=new_wiring(buses, *ends, rating),
        factors=(
            new_factors(buses, *ends, susceptance)
            if model == DC
            else new_factors(buses, none, none, np.zeros(0))
        ),
        paths=new_paths(buses),
        limits=new_limits(buses, limits),
        tableau=new_tableau(buses, 2 * buses, limits),
        sharing=new_sharing(2 * buses, limits),
    )


@inline
def switch(dispatcher: Dispatcher, in_service: Flags) -> bool:
    """Put these branches in service and the others out; True if that is a change."""
    wiring, changed = dispatcher.wiring, dispatcher.islands.found[0] == 0
    if dispatcher.model == COPPERPLATE:
        dispatcher.islands.found[0] = 1
        return bool(changed)
    for branch in range(len(in_service)):
        if wiring.in_service[branch] != in_service[branch]:
            wiring.in_service[branch], changed = in_service[branch], True
            mark_switched(dispatcher.factors, wiring, branch)
    if changed:
        dispatcher.islands.found[0] = label_islands(wiring)
        if dispatcher.model == DC:
            refactor(dispatcher.factors, wiring)
    return bool(changed)


@kernel
def serve(dispatcher: Dispatcher, question: int) -> float:
    """The most load that can be served, or NaN if that could not be proved."""
    tableau, limits, tolerance = dispatcher.tableau, dispatcher.limits, dispatcher.tolerance
    buses = len(dispatcher.worth)
    demand = _total_by_island(dispatcher, question)
    if dispatcher.model == TRANSPORT:
        served = _serve_by_max_flow(dispatcher)
        if question != BY_RULE or demand - served <= LOSS_MW:
            return served
    if question == UNLIMITED:
        _spread_all_supply(dispatcher)
    else:
        _dispatch_without_ratings(dispatcher)
    limits.used[0] = 0
    repaired, shared = False, True
    while dispatcher.model != COPPERPLATE:
        broken = _add_broken_limits(dispatcher)
        if broken == GAVE_UP:
            return math.nan
        if broken:
            if not repaired and not _start_tableau(dispatcher, question == BY_RULE):
                return math.nan
            admit(tableau, limits)
            if not repair(tableau, tolerance):
                return math.nan
            repaired, shared = True, question != BY_RULE
        elif shared or demand - _served(tableau, buses) <= LOSS_MW:
            break
        else:
            outcome, shared = share(tableau, dispatcher.sharing, buses), True
            if outcome == FAILED:
                return math.nan
            if outcome != CHANGED:
                break
    served = _served(tableau, buses)
    return served if not repaired or _is_proved(dispatcher, served) else math.nan


@inline
def _served(tableau: Tableau, buses: int) -> float:
    total = 0.0
    for bus in range(buses):
        total += tableau.value[buses + bus]
    return total


@inline
def _total_by_island(dispatcher: Dispatcher, question: int) -> float:
    """Sum supply and demand by island, and return the whole demand."""
    islands, island, high = dispatcher.islands, dispatcher.wiring.island, dispatcher.tableau.high
    buses, total = len(island), 0.0
    for number in range(islands.found[0]):
        islands.supply[number] = islands.demand[number] = 0.0
        islands.marginal[number] = -1
    for bus in range(buses):
        islands.supply[island[bus]] += high[bus]
    for bus in range(buses):
        if question == UNLIMITED:  # no bus can take more than its island has
            is_sink = dispatcher.sink_weight[bus] > 0.0
            high[buses + bus] = 2.0 * islands.supply[island[bus]] if is_sink else 0.0
        islands.demand[island[bus]] += high[buses + bus]
        total += high[buses + bus]
    return total


@inline
def _serve_by_max_flow(dispatcher: Dispatcher) -> float:
    value, high, excess = dispatcher.tableau.value, dispatcher.tableau.high, dispatcher.injection
    buses, served = len(excess), 0.0
    for bus in range(buses):
        excess[bus] = high[bus] - high[buses + bus]
    route(dispatcher.wiring, dispatcher.paths, excess, dispatcher.tolerance)
    for bus in range(buses):
        value[bus] = high[bus] - max(excess[bus], 0.0)
        value[buses + bus] = high[buses + bus] + min(excess[bus], 0.0)
        served += value[bus]
    return served


@inline
def _dispatch_without_ratings(dispatcher: Dispatcher) -> None:
    """Generators share pro rata; a short island serves its loads in tiers of falling worth."""
    islands, island, by_worth = dispatcher.islands, dispatcher.wiring.island, dispatcher.by_worth
    value, high, buses = dispatcher.tableau.value, dispatcher.tableau.high, len(island)
    short = False
    for number in range(islands.found[0]):
        islands.left[number] = islands.supply[number]
        short |= islands.supply[number] < islands.demand[number]
    for bus in range(buses):
        number = island[bus]
        value[bus], value[buses + bus] = high[bus], high[buses + bus]
        if high[bus] > 0.0 and islands.supply[number] >= islands.demand[number]:
            value[bus] *= islands.demand[number] / islands.supply[number]
            _offer_marginal(islands, number, bus, high)
    first = 0
    while short and first < buses:
        last, worth = first, dispatcher.worth[by_worth[first]]
        while last < buses and dispatcher.worth[by_worth[last]] == worth:
            islands.tier[island[by_worth[last]]] = 0.0
            last += 1
        for bus in by_worth[first:last]:
            islands.tier[island[bus]] += high[buses + bus]
        for bus in by_worth[first:last]:
            number = island[bus]
            if islands.supply[number] < islands.demand[number] and high[buses + bus] > 0.0:
                value[buses + bus] *= min(
                    max(islands.left[number] / islands.tier[number], 0.0), 1.0
                )
                if islands.left[number] >= 0.0:  # the last tier to be reached is the marginal one
                    islands.marginal[number] = buses + bus
        for bus in by_worth[first:last]:
            islands.left[island[bus]] -= high[buses + bus]
        first = last


@inline
def _spread_all_supply(dispatcher: Dispatcher) -> None:
    """Each load bus takes its own generation, and its share of what the other buses have."""
    islands, island, weight = dispatcher.islands, dispatcher.wiring.island, dispatcher.sink_weight
    value, high, buses = dispatcher.tableau.value, dispatcher.tableau.high, len(island)
    for number in range(islands.found[0]):
        islands.left[number] = islands.tier[number] = 0.0
    for bus in range(buses):
        islands.tier[island[bus]] += weight[bus]
        if weight[bus] == 0.0:
            islands.left[island[bus]] += high[bus]
    for bus in range(buses):
        number = island[bus]
        value[bus] = high[bus] if islands.tier[number] > 0.0 else 0.0
        value[buses + bus] = 0.0
        if high[buses + bus] > 0.0:
            spread = islands.left[number] * weight[bus] / islands.tier[number]
            value[buses + bus] = high[bus] + spread
            _offer_marginal(islands, number, buses + bus, value)
        elif high[bus] > 0.0 and islands.tier[number] == 0.0:
            islands.marginal[number] = bus


@inline
def _offer_marginal(islands: Islands, number: int, variable: int, size: Floats) -> None:
    if islands.marginal[number] < 0 or size[variable] > size[islands.marginal[number]]:
        islands.marginal[number] = variable


@inline
def _add_broken_limits(dispatcher: Dispatcher) -> int:
    value, injection = dispatcher.tableau.value, dispatcher.injection
    wiring, limits, margin = dispatcher.wiring, dispatcher.limits, 4 * dispatcher.tolerance
    for bus in range(len(injection)):
        injection[bus] = value[bus] - value[len(injection) + bus]
    if dispatcher.model == DC:
        return add_overloads(dispatcher.factors, wiring, injection, limits, margin)
    return add_cuts(wiring, dispatcher.paths, injection, limits, margin)


@inline
def _start_tableau(dispatcher: Dispatcher, by_rule: bool) -> bool:
    """Add each island's balance, with its marginal variable basic: an optimal basis so far."""
    tableau, limits, islands = dispatcher.tableau, dispatcher.limits, dispatcher.islands
    start(tableau, dispatcher.worth, by_rule)
    row = FIRST_ROW + limits.used[0]
    for number in range(islands.found[0]):
        if islands.marginal[number] >= 0:
            limit = append_limit(limits, 0.0, 0.0)
            if limit == GAVE_UP:
                return False
            for bus in range(len(dispatcher.worth)):
                limits.weights[limit, bus] = dispatcher.wiring.island[bus] == number
    admit(tableau, limits)
    for marginal in islands.marginal[: islands.found[0]]:
        if marginal >= 0:
            for column in range(tableau.size[COLUMNS]):
                if tableau.nonbasic[column] == marginal:
                    pivot(tableau, row, column)
                    break
            row += 1
    return True


@inline
def _is_proved(dispatcher: Dispatcher, served: float) -> bool:
    """The flows are already known to fit: check bounds, balance and that no more can be served."""
    tableau, islands, island = dispatcher.tableau, dispatcher.islands, dispatcher.wiring.island
    buses, slack, bound = len(island), 16 * dispatcher.tolerance, 0.0
    for variable in range(2 * buses):
        if not -slack <= tableau.value[variable] <= tableau.high[variable] + slack:
            return False
    islands.left[: islands.found[0]] = 0.0
    for bus in range(buses):
        islands.left[island[bus]] += tableau.value[bus] - tableau.value[buses + bus]
    for number in range(islands.found[0]):
        if not abs(islands.left[number]) <= slack:
            return False
        bound += min(islands.supply[number], islands.demand[number])
    if served < bound - slack:
        bound = served_at_most(tableau, dispatcher.limits, dispatcher.injection)
    return abs(served - bound) <= 4 * slack
