"""What storage and demand response do at one moment, within the network's limits.

Two LPs in turn. The first sheds as little load as generation and the stores allow, by the
shedding rule. The second holds that shedding, and discharges the least and charges the most.

Each starts from the copper plate's optimum, or from the last one's basis. The first is solved with
the costs of the second, which cannot change how much it sheds: if that is nothing, the rule has
nothing to decide, and the second LP is already solved unless a store may charge.
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.certificate import costs_the_least
from firmgrid.evaluate.kernels.dispatch import serve, was_repaired
from firmgrid.evaluate.kernels.dispatcher import (
    BY_RULE,
    COPPERPLATE,
    RESUME,
    TOTAL_ONLY,
    TRANSPORT,
    Dispatcher,
    switch,
)
from firmgrid.evaluate.kernels.vectors import scale, sum_of
from firmgrid.jit import inline, kernel
from firmgrid.system.kernels.states import Periods


class StorageProblem(Bundle):
    """The caller fills in all but the last three arrays, which are the answer, in MW."""

    period: Ints
    """One number."""
    idle_lns: Floats
    """One number: what the state sheds with every store idle. If 0, none may discharge."""
    supply: Floats
    demand: Floats
    in_service: Flags
    bus: Ints
    defers: Flags
    """True for demand response, which lowers its bus's load and cannot export."""
    most_given: Floats
    """The demand responses of a bus together put off no more than its demand."""
    most_taken: Floats
    discharge_rank: Ints
    """Each store's turn, from 0."""
    charge_rank: Ints
    shed: Floats
    given: Floats
    taken: Floats


def new_storage_problem(buses: int, branches: int, bus: Ints, defers: Flags) -> StorageProblem:
    return StorageProblem(
        period=np.zeros(1, np.int64),
        idle_lns=np.zeros(1),
        supply=np.zeros(buses),
        demand=np.zeros(buses),
        in_service=np.ones(branches, np.bool_),
        bus=bus,
        defers=defers,
        most_given=np.zeros(len(bus)),
        most_taken=np.zeros(len(bus)),
        discharge_rank=np.arange(len(bus)),
        charge_rank=np.arange(len(bus)),
        shed=np.zeros(buses),
        given=np.zeros(len(bus)),
        taken=np.zeros(len(bus)),
    )


@inline
def _store_costs(problem: StorageProblem, store: int) -> tuple[float, float]:
    count = len(problem.bus)
    discharge = 1.0 + 1e-3 * problem.discharge_rank[store] / count
    return discharge, 1e-4 * (1.0 + (count - 1 - problem.charge_rank[store]) / count)


def store_costs(problem: StorageProblem) -> Floats:
    """What a MW of each store's discharge costs, then what a MW of its charge is worth."""
    plain = _store_costs.py_func  # type: ignore[attr-defined]
    return np.ravel([plain(problem, store) for store in range(len(problem.bus))])


@kernel
def dispatch_storage(dispatcher: Dispatcher, periods: Periods, problem: StorageProblem) -> bool:
    """Fill in the answer; False if it could not be proved. The stores are left idle afterwards."""
    charging = False
    for store in range(len(problem.bus)):
        problem.given[store] = problem.taken[store] = 0.0
        charging |= problem.most_taken[store] > 0.0
    problem.shed[:] = 0.0
    if not charging and problem.idle_lns[0] <= 0.0:
        return True
    if not _order_by_merit(dispatcher, problem):
        return False
    if dispatcher.model == COPPERPLATE and _cover_on_copper_plate(dispatcher, problem):
        return True
    switch(dispatcher, problem.in_service, periods, problem.period[0])
    _pose(dispatcher, problem)
    proved = _solve_in_turn(dispatcher, problem, charging)
    tableau, tolerance = dispatcher.tableau, dispatcher.tolerance
    for store in range(len(problem.bus)):
        device = tableau.variables - 2 * (len(problem.bus) - store)
        given, taken = tableau.value[device] - tableau.low[device], -tableau.value[device + 1]
        problem.given[store] = given if given > tolerance else 0.0
        problem.taken[store] = taken if taken > tolerance else 0.0
        tableau.low[device] = tableau.high[device] = tableau.low[device + 1] = 0.0
        tableau.value[device] = tableau.value[device + 1] = 0.0
    dispatcher.store_cost[:] = 0.0
    return proved


@inline
def _order_by_merit(dispatcher: Dispatcher, problem: StorageProblem) -> bool:
    """Charges are given up last first, then discharges called on. False if ranks are not turns."""
    order, count = dispatcher.merit_order, len(problem.bus)
    for store in range(count):
        charge, discharge = problem.charge_rank[store], problem.discharge_rank[store]
        if min(charge, discharge) < 0 or max(charge, discharge) >= count:
            return False
        order[count - 1 - charge], order[count + discharge] = 2 * store + 1, 2 * store
    for store in range(count):
        charge, discharge = problem.charge_rank[store], problem.discharge_rank[store]
        if order[count - 1 - charge] != 2 * store + 1 or order[count + discharge] != 2 * store:
            return False
    return True


@inline
def _cover_on_copper_plate(dispatcher: Dispatcher, problem: StorageProblem) -> bool:
    """Spread the surplus or the lack over the stores in their turn; False if load must be shed."""
    order, count = dispatcher.merit_order, len(problem.bus)
    surplus = sum_of(problem.supply) - sum_of(problem.demand)
    left, most = abs(surplus), problem.most_taken if surplus > 0.0 else problem.most_given
    answer = problem.taken if surplus > 0.0 else problem.given
    for turn in range(count):
        if left <= dispatcher.tolerance:
            break
        store = order[count - 1 - turn if surplus > 0.0 else count + turn] >> 1
        answer[store] = min(most[store], left)
        left -= answer[store]
    return surplus > 0.0 or left <= dispatcher.tolerance


@inline
def _pose(dispatcher: Dispatcher, problem: StorageProblem) -> None:
    """The first LP, in which no store charges."""
    tableau, cost, buses = dispatcher.tableau, dispatcher.store_cost, len(problem.shed)
    scale(problem.supply, 1.0, tableau.high)
    scale(problem.demand, 1.0, tableau.high[buses:])
    for store in range(len(problem.bus)):
        most, device = problem.most_given[store], tableau.variables - len(cost) + 2 * store
        if most > 0.0 or problem.most_taken[store] > 0.0:
            # Load that can be put off becomes optional, rather than a source that could export.
            put_off, load = most * problem.defers[store], buses + problem.bus[store]
            tableau.high[load] = max(tableau.high[load] - put_off, 0.0)
            tableau.low[device], tableau.high[device] = -put_off, most - put_off
            discharge, charge = _store_costs(problem, store)
            cost[2 * store] = discharge * (most > 0.0)
            cost[2 * store + 1] = charge * (problem.most_taken[store] > 0.0)


@inline
def _solve_in_turn(dispatcher: Dispatcher, problem: StorageProblem, charging: bool) -> bool:
    tableau, buses, tolerance = dispatcher.tableau, len(problem.shed), dispatcher.tolerance
    demand, served = tableau.high[buses : 2 * buses], tableau.value[buses : 2 * buses]
    question, open_to_choice = TOTAL_ONLY, True
    if problem.idle_lns[0] > 0.0:
        most, question = serve(dispatcher, TOTAL_ONLY), TOTAL_ONLY + RESUME
        if math.isnan(most):
            return False
        open_to_choice = charging
        if sum_of(demand) - most > tolerance:
            # Without a tableau the shedding is the copper plate's, unless a maximum flow found it.
            if was_repaired(dispatcher) or dispatcher.model == TRANSPORT:
                if math.isnan(serve(dispatcher, BY_RULE + RESUME)):
                    return False
                open_to_choice = True
            for bus in range(buses):
                shed = min(demand[bus] - served[bus], demand[bus])
                problem.shed[bus] = shed if shed > tolerance else 0.0
                demand[bus] -= problem.shed[bus]
        if not was_repaired(dispatcher):
            # The copper plate's optimum charges nothing if all generation is in use.
            open_to_choice &= sum_of(tableau.value[:buses]) < sum_of(problem.supply)
    if open_to_choice:
        for store in range(len(problem.bus)):
            device = tableau.variables - 2 * (len(problem.bus) - store)
            tableau.low[device + 1] = -problem.most_taken[store]
        if math.isnan(serve(dispatcher, question)):
            return False
    return not was_repaired(dispatcher) or costs_the_least(dispatcher)
