"""One state's optimum, with proof.

Start from the best dispatch that each island would have without ratings. If the network carries
it, it is optimal. If not, add the limits that it breaks, re-optimise and look again. The answer
stands only if its flows, computed afresh, are within every rating and it meets a dual bound.
"""

import math

from firmgrid.evaluate.kernels.certificate import costs_the_least, serves_the_most
from firmgrid.evaluate.kernels.curtailment_qp import CHANGED, FAILED, share_curtailment
from firmgrid.evaluate.kernels.dc import add_overloads
from firmgrid.evaluate.kernels.dispatcher import (
    BY_RULE,
    COPPERPLATE,
    DC,
    RESUME,
    TRANSPORT,
    UNLIMITED,
    Dispatcher,
)
from firmgrid.evaluate.kernels.dual_simplex import FEASIBLE, STALLED, dual_simplex
from firmgrid.evaluate.kernels.initial_dispatch import (
    choose_marginals,
    dispatch_without_ratings,
    spread_all_supply,
    total_by_island,
)
from firmgrid.evaluate.kernels.limits import GAVE_UP, append_limit
from firmgrid.evaluate.kernels.linking import address_of, call_at
from firmgrid.evaluate.kernels.sifting import bring_back, shrink
from firmgrid.evaluate.kernels.tableau import (
    ASIDE,
    COLUMNS,
    FIRST_ROW,
    ROWS,
    TOTAL,
    WORK,
    admit,
    fill_injections,
    pivot,
    refine,
    reprice,
    start,
)
from firmgrid.evaluate.kernels.transport import add_cuts, route
from firmgrid.evaluate.kernels.vectors import scale, sum_of
from firmgrid.jit import entry, inline, kernel
from firmgrid.system.kernels import LOSS_MW

_MAX_FLOW, _CUTS = range(2)
_SOUND_ROUNDS = 4
"""Of adding limits. After these, rounding error has to be taken out."""


def linked(dispatcher: Dispatcher) -> Dispatcher:
    """The dispatcher, ready for `serve`, which is thus compiled once for all that call it."""
    routes = dispatcher.model == TRANSPORT
    return dispatcher.replace(
        serve_address=address_of(_serve, dispatcher, BY_RULE),
        transport_address=address_of(_transport, dispatcher, _CUTS) if routes else 0,
    )


@inline
def serve(dispatcher: Dispatcher, question: int) -> float:
    """The most load that can be served, or NaN if that could not be proved."""
    served: float = call_at(dispatcher.serve_address, dispatcher, question)
    return served


@inline
def was_repaired(dispatcher: Dispatcher) -> bool:
    """Whether the last answer took a tableau; if not, it is that of the islands' copper plates."""
    return bool(dispatcher.tableau.size[ROWS])


@entry
def _serve(dispatcher: Dispatcher, question: int) -> float:
    resumed, question = question & RESUME and was_repaired(dispatcher), question & ~RESUME
    tableau, tolerance, buses = dispatcher.tableau, dispatcher.tolerance, len(dispatcher.worth)
    demand = total_by_island(dispatcher, question)
    moved = _set_objective(dispatcher, question) if resumed else math.inf
    shared, unchecked, pending = question != BY_RULE, moved > tolerance, moved > tolerance
    if moved == math.inf:
        tableau.size[ROWS] = dispatcher.limits.used[0] = 0
        shared, pending = True, _rest_links(dispatcher)
        if dispatcher.model == TRANSPORT and _stores_are_idle(dispatcher):
            served: float = call_at(dispatcher.transport_address, dispatcher, _MAX_FLOW)
            if question != BY_RULE or demand - served <= LOSS_MW:
                return served
        if question == UNLIMITED:
            spread_all_supply(dispatcher)
        else:
            dispatch_without_ratings(dispatcher)
    rounds, may_shrink = 0, True
    most_work = tableau.size[WORK] + (dispatcher.most_work if question == UNLIMITED else 2**60)
    while True:
        if unchecked and dispatcher.model != COPPERPLATE:
            fill_injections(tableau, buses, dispatcher.injection)
            if rounds > _SOUND_ROUNDS and not pending:
                pending = refine(tableau, dispatcher.limits, dispatcher.injection, 2 * tolerance)
                fill_injections(tableau, buses, dispatcher.injection)
            broken = 0 if pending else _add_broken_limits(dispatcher, rounds)
            if broken == GAVE_UP or rounds == dispatcher.most_rounds:
                return math.nan
            if broken or pending:
                if not was_repaired(dispatcher) and not _start_tableau(dispatcher, question):
                    return math.nan
                admit(tableau, dispatcher.limits, dispatcher.injection)
                row = dual_simplex(tableau, tolerance, most_work)
                if row == STALLED or (row != FEASIBLE and not _bring_back(dispatcher, row)):
                    return math.nan
                shared, pending, rounds = question != BY_RULE, row != FEASIBLE, rounds + 1
                if not pending and may_shrink and rounds < dispatcher.most_rounds // 2:
                    shrink(tableau, dispatcher.limits, buses)
                continue
        if was_repaired(dispatcher) and _bring_back(dispatcher, TOTAL):
            unchecked = pending = True
            continue
        served = _served(dispatcher)
        if shared or demand - served <= LOSS_MW:
            break
        outcome, shared = share_curtailment(tableau, dispatcher.qp, buses), True
        if outcome == FAILED:
            return math.nan
        # The sharing would run into the same limits again and again, were they dropped.
        unchecked, may_shrink = outcome == CHANGED, False
    proved = not was_repaired(dispatcher) or serves_the_most(dispatcher, served, demand)
    if question == BY_RULE and dispatcher.tiered and demand - served > LOSS_MW:
        proved = proved and (not was_repaired(dispatcher) or costs_the_least(dispatcher))
    return served if proved else math.nan


@inline
def _bring_back(dispatcher: Dispatcher, row: int) -> bool:
    """Whether loads that were set aside turn out to matter to this row."""
    tableau, scratch = dispatcher.tableau, dispatcher.bus_prices[0]
    if tableau.size[ASIDE] <= 0 or not bring_back(tableau, dispatcher.limits, row, scratch):
        return False
    reprice(tableau)
    return True


@inline
def _served(dispatcher: Dispatcher) -> float:
    return sum_of(dispatcher.tableau.value[len(dispatcher.worth) : 2 * len(dispatcher.worth)])


@inline
def _rest_links(dispatcher: Dispatcher) -> bool:
    """Set every HVDC link to zero; True if one joins islands, and so may be worth moving."""
    tableau, island, joins = dispatcher.tableau, dispatcher.topology.island, False
    for device in range(2 * len(island), 2 * len(island) + len(dispatcher.lines.links)):
        tableau.value[device] = 0.0
        if tableau.high[device] > tableau.low[device]:
            joins |= island[tableau.out_of[device]] != island[tableau.into[device]]
    return joins


@inline
def _stores_are_idle(dispatcher: Dispatcher) -> bool:
    tableau, idle = dispatcher.tableau, True
    for device in range(tableau.variables - len(dispatcher.merit_order), tableau.variables):
        idle &= tableau.high[device] == tableau.low[device]
    return idle


@entry
def _transport(dispatcher: Dispatcher, task: int) -> float:
    """The number of cuts added, or the load that a maximum flow serves. Other flow models never
    compile this."""
    value, high, buses = dispatcher.tableau.value, dispatcher.tableau.high, len(dispatcher.worth)
    excess, served, tolerance = dispatcher.excess, 0.0, dispatcher.tolerance
    if task == _CUTS:
        scale(dispatcher.injection[:buses], 1.0, excess)
        cuts = add_cuts(
            dispatcher.topology, dispatcher.paths, excess, dispatcher.limits, 4 * tolerance
        )
        return float(cuts)
    for bus in range(buses):
        excess[bus] = high[bus] - high[buses + bus]
    route(dispatcher.topology, dispatcher.paths, excess, tolerance)
    for bus in range(buses):
        value[bus] = high[bus] - max(excess[bus], 0.0)
        value[buses + bus] = high[buses + bus] + min(excess[bus], 0.0)
        served += value[bus]
    return served


@inline
def _add_broken_limits(dispatcher: Dispatcher, rounds: int) -> int:
    """Across a tiny reactance a flow and its row differ by rounding, so the tolerance widens."""
    topology, limits = dispatcher.topology, dispatcher.limits
    tolerance = (4 + rounds // 8) * dispatcher.tolerance
    injection = dispatcher.injection[: len(dispatcher.worth)]
    if dispatcher.model == DC:
        return add_overloads(dispatcher.factors, topology, injection, limits, tolerance)
    return int(call_at(dispatcher.transport_address, dispatcher, _CUTS))


@kernel
def _set_objective(dispatcher: Dispatcher, question: int) -> float:
    """The rule minds the worth of loads, and other questions the stores' costs. See `reprice`."""
    cost, buses, by_rule = dispatcher.tableau.cost, len(dispatcher.worth), question == BY_RULE
    stores = cost[dispatcher.tableau.variables - len(dispatcher.store_cost) :]
    scale(dispatcher.store_cost, 0.0 if by_rule else 1.0, stores)
    if dispatcher.tiered:
        scale(dispatcher.worth, -1.0 if by_rule else 0.0, cost[buses:])
    return reprice(dispatcher.tableau)


@inline
def _start_tableau(dispatcher: Dispatcher, question: int) -> bool:
    """Add each island's balance, with its marginal variable basic: an optimal basis so far."""
    tableau, limits, islands = dispatcher.tableau, dispatcher.limits, dispatcher.islands
    island, buses = dispatcher.topology.island, len(dispatcher.worth)
    if question != UNLIMITED:
        choose_marginals(dispatcher)
    start(tableau, buses, dispatcher.store_cost)
    row, moves = FIRST_ROW + limits.used[0], islands.left[: islands.found[0]]
    moves[:] = len(moves) == 1
    for variable in tableau.nonbasic[: tableau.size[COLUMNS] if len(moves) > 1 else 0]:
        for bus in (tableau.into[variable], tableau.out_of[variable]):
            if bus < buses:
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
    return _set_objective(dispatcher, question) < math.inf
