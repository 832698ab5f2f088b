"""What storage and demand response do at one moment, within the network's limits.

Two LPs in turn. The first sheds as little load as generation and the stores allow, by the
shedding rule. The second holds that shedding, and discharges the least and charges the most.
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.dispatch import serve
from firmgrid.evaluate.kernels.dispatcher import BY_RULE, TOTAL_ONLY, Dispatcher, switch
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
    tableau, buses, count = dispatcher.tableau, len(problem.shed), len(problem.bus)
    low, high, value = tableau.low, tableau.high, tableau.value
    first, proved = len(tableau.into) - 2 * count, True
    switch(dispatcher, problem.in_service, periods.output_shapes[problem.period[0]])
    for bus in range(buses):
        high[bus], high[buses + bus] = problem.supply[bus], problem.demand[bus]
        problem.shed[bus] = 0.0
    for store in range(count):
        # Load that can be put off becomes optional, rather than a source that could export.
        put_off = problem.most_given[store] * problem.defers[store]
        high[buses + problem.bus[store]] -= put_off
        low[first + 2 * store] = -put_off
        high[first + 2 * store] = problem.most_given[store] - put_off
    if problem.idle_lns[0] > 0.0:
        proved = not math.isnan(serve(dispatcher, BY_RULE))
        for bus in range(buses):
            shed = min(high[buses + bus] - value[buses + bus], high[buses + bus])
            problem.shed[bus] = shed if shed > dispatcher.tolerance else 0.0
            high[buses + bus] -= problem.shed[bus]
    for store in range(count):
        device = first + 2 * store
        low[device + 1] = -problem.most_taken[store]
        tableau.cost[device - 2 * buses], tableau.cost[device + 1 - 2 * buses] = _store_costs(
            problem, store
        )
    proved = proved and not math.isnan(serve(dispatcher, TOTAL_ONLY))
    for store in range(count):
        given = value[first + 2 * store] - low[first + 2 * store]
        taken = -value[first + 2 * store + 1]
        problem.given[store] = given if given > dispatcher.tolerance else 0.0
        problem.taken[store] = taken if taken > dispatcher.tolerance else 0.0
    for device in range(first, len(tableau.into)):
        low[device] = high[device] = tableau.cost[device - 2 * buses] = 0.0
    return proved
