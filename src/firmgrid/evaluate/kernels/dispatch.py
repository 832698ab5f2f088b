"""One state's optimum, with proof.

Start from the best dispatch that each island would have without ratings. If the network carries
it, it is optimal. If not, add the limits that it breaks, re-optimise and look again. The answer
stands only if its flows, computed afresh, are within every rating and it meets a dual bound.
"""

import math

from firmgrid.evaluate.kernels.curtailment_qp import CHANGED, FAILED, share_curtailment
from firmgrid.evaluate.kernels.dc import add_overloads
from firmgrid.evaluate.kernels.dispatcher import BY_RULE, DC, TRANSPORT, UNLIMITED, Dispatcher
from firmgrid.evaluate.kernels.dual_simplex import dual_simplex
from firmgrid.evaluate.kernels.initial_dispatch import (
    dispatch_without_ratings,
    spread_all_supply,
    total_by_island,
)
from firmgrid.evaluate.kernels.limits import GAVE_UP, append_limit
from firmgrid.evaluate.kernels.tableau import (
    COLUMNS,
    FIRST_ROW,
    TOTAL,
    WORTH,
    ZERO,
    Tableau,
    admit,
    fill_injections,
    move,
    pivot,
    served_at_most,
    start,
)
from firmgrid.evaluate.kernels.transport import add_cuts, route
from firmgrid.jit import inline, kernel
from firmgrid.system.kernels import LOSS_MW


@kernel
def serve(dispatcher: Dispatcher, question: int) -> float:
    """The most load that can be served, or NaN if that could not be proved."""
    tableau, limits, buses = dispatcher.tableau, dispatcher.limits, len(dispatcher.worth)
    demand, optimal = total_by_island(dispatcher, question), _rest_devices(dispatcher)
    if dispatcher.model == TRANSPORT and optimal:
        served = _serve_by_max_flow(dispatcher)
        if question != BY_RULE or demand - served <= LOSS_MW:
            return served
    if question == UNLIMITED:
        spread_all_supply(dispatcher)
    else:
        dispatch_without_ratings(dispatcher)
    limits.used[0] = 0
    repaired, shared = False, True
    while True:
        broken = _add_broken_limits(dispatcher) if optimal else 0
        if broken == GAVE_UP:
            return math.nan
        if broken or not optimal:
            if not repaired and not _start_tableau(dispatcher, question == BY_RULE):
                return math.nan
            admit(tableau, limits, dispatcher.injection)
            if not dual_simplex(tableau, dispatcher.tolerance):
                return math.nan
            optimal, repaired, shared = True, True, question != BY_RULE
        elif shared or demand - _served(tableau, buses) <= LOSS_MW:
            break
        else:
            outcome, shared = share_curtailment(tableau, dispatcher.qp, buses), True
            if outcome == FAILED:
                return math.nan
            if outcome != CHANGED:
                break
    served = _served(tableau, buses)
    return served if not repaired or _is_proved(dispatcher, served, demand) else math.nan


@inline
def _rest_devices(dispatcher: Dispatcher) -> bool:
    """Set every device to zero; True if only a rating could make it worth moving one."""
    tableau, island, idle = dispatcher.tableau, dispatcher.topology.island, True
    for device in range(2 * len(island), len(tableau.into)):
        tableau.value[device], out_of = 0.0, tableau.out_of[device]
        if tableau.high[device] > tableau.low[device]:
            idle &= out_of >= 0 and island[out_of] == island[tableau.into[device]]
    return idle


@inline
def _served(tableau: Tableau, buses: int) -> float:
    total = 0.0
    for bus in range(buses):
        total += tableau.value[buses + bus]
    return total


@inline
def _serve_by_max_flow(dispatcher: Dispatcher) -> float:
    value, high, excess = dispatcher.tableau.value, dispatcher.tableau.high, dispatcher.injection
    buses, served = len(excess), 0.0
    for bus in range(buses):
        excess[bus] = high[bus] - high[buses + bus]
    route(dispatcher.topology, dispatcher.paths, excess, dispatcher.tolerance)
    for bus in range(buses):
        value[bus] = high[bus] - max(excess[bus], 0.0)
        value[buses + bus] = high[buses + bus] + min(excess[bus], 0.0)
        served += value[bus]
    return served


@inline
def _add_broken_limits(dispatcher: Dispatcher) -> int:
    topology, limits, injection = dispatcher.topology, dispatcher.limits, dispatcher.injection
    fill_injections(dispatcher.tableau, injection)
    if dispatcher.model == DC:
        return add_overloads(
            dispatcher.factors, topology, injection, limits, 4 * dispatcher.tolerance
        )
    if dispatcher.model == TRANSPORT:
        return add_cuts(topology, dispatcher.paths, injection, limits, 4 * dispatcher.tolerance)
    return 0


@inline
def _start_tableau(dispatcher: Dispatcher, by_rule: bool) -> bool:
    """Add each island's balance, with its marginal variable basic: an optimal basis so far."""
    tableau, limits, islands = dispatcher.tableau, dispatcher.limits, dispatcher.islands
    island, buses = dispatcher.topology.island, len(dispatcher.worth)
    start(tableau, dispatcher.worth, by_rule)
    row, moves = FIRST_ROW + limits.used[0], islands.left[: islands.found[0]]
    moves[:] = 0.0
    for variable in tableau.nonbasic[: tableau.size[COLUMNS]]:
        for bus in (tableau.into[variable], tableau.out_of[variable]):
            if bus >= 0:
                moves[island[bus]] = 1.0
    for number in range(len(moves)):
        if moves[number]:
            limit = append_limit(limits, 0.0, 0.0)
            if limit == GAVE_UP:
                return False
            for bus in range(buses):
                limits.weights[limit, bus] = island[bus] == number
    admit(tableau, limits, dispatcher.injection)
    for number in range(len(moves)):
        if moves[number]:
            for column in range(tableau.size[COLUMNS]):
                if tableau.nonbasic[column] == islands.marginal[number]:
                    pivot(tableau, row, column)
                    break
            row += 1
    for column in range(tableau.size[COLUMNS] if len(tableau.cost) else 0):
        device, total = tableau.nonbasic[column], tableau.entries[TOTAL, column]
        cost = total if abs(total) > ZERO else tableau.entries[WORTH, column]
        if 2 * buses <= device < len(tableau.into) and abs(cost) > ZERO:
            move(tableau, column, tableau.low[device] if cost > 0 else tableau.high[device])
    return True


@inline
def _is_proved(dispatcher: Dispatcher, served: float, demand: float) -> bool:
    """The flows are already known to fit: check bounds, balance and that no more can be served."""
    tableau, islands, island = dispatcher.tableau, dispatcher.islands, dispatcher.topology.island
    slack, bound = 16 * dispatcher.tolerance, 0.0
    for variable in range(len(tableau.into)):
        value = tableau.value[variable]
        if not tableau.low[variable] - slack <= value <= tableau.high[variable] + slack:
            return False
    fill_injections(tableau, dispatcher.injection)
    islands.left[: islands.found[0]] = 0.0
    for bus in range(len(island)):
        islands.left[island[bus]] += dispatcher.injection[bus]
    for number in range(islands.found[0]):
        if not abs(islands.left[number]) <= slack:
            return False
        bound += min(islands.supply[number], islands.demand[number])
    bound = demand if len(tableau.cost) else bound
    if served < bound - slack:
        bound = served_at_most(tableau, dispatcher.limits, dispatcher.injection)
    return abs(served - bound) <= 4 * slack
