"""All that is needed to solve one state after another without allocating."""

from typing import NoReturn

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.curtailment_qp import CurtailmentQp, new_curtailment_qp
from firmgrid.evaluate.kernels.dc import (
    Factors,
    label_by_ties,
    mark_switched,
    new_factors,
    refactor,
)
from firmgrid.evaluate.kernels.lanes import padded_zeros
from firmgrid.evaluate.kernels.limits import Limits, new_limits
from firmgrid.evaluate.kernels.tableau import Tableau, new_tableau
from firmgrid.evaluate.kernels.topology import Topology, label_islands, new_topology
from firmgrid.evaluate.kernels.transport import Paths, new_paths
from firmgrid.evaluate.kernels.vectors import sum_of
from firmgrid.jit import inline, kernel
from firmgrid.system.kernels.states import Lines, Periods

COPPERPLATE, TRANSPORT, DC = 0, 1, 2
BY_RULE, TOTAL_ONLY, UNLIMITED = 0, 1, 2
"""What is asked: shedding by bus, the load served, or what unlimited demand could draw."""
RESUME = 4
"""Added to a question that differs from the last one in bounds and costs alone."""
SCALINGS = 2
"""How often a reference is scaled up to the load, as generators reach their bounds."""
_MOST_LIMITS, _MOST_ENTRIES = 600, 6_000_000
"""Beyond these a dense tableau is slower than HiGHS."""


class Islands(Bundle):
    found: Ints
    supply: Floats
    demand: Floats
    left: Floats
    tier: Floats
    share: Floats
    marginal: Ints
    """The variable that takes up each island's balance, or -1 where nothing can move."""


class References(Bundle):
    """Dispatches of the intact network that leave room on every branch, to start states from."""

    generation: Floats
    """By reference and bus. It has no rows if states are to start pro rata."""
    nearest: Ints
    """By period."""
    chosen: Ints
    """One number: that of the state in hand."""
    source_bus: Ints
    """The buses at which any of them generates."""

    @classmethod
    def of(cls, generation: Floats, nearest: Ints) -> "References":
        return cls(generation, nearest, np.zeros(1, np.int64), np.flatnonzero(generation.any(0)))


class Dispatcher(Bundle):
    """The caller puts supply, then demand, by bus in `tableau.high`, and reads generation, then
    load served, from `tableau.value`. The devices are the HVDC links, which `switch` sets, and
    then a discharge and a charge for each store, which stay at zero unless given room.
    """

    model: int
    tolerance: float
    worth: Floats
    by_worth: Ints
    tiered: bool
    """Whether loads differ in worth."""
    store_cost: Floats
    merit_order: Ints
    """The stores' devices by rising `store_cost`, counting from the first of them."""
    sink_weight: Floats
    injection: Floats
    excess: Floats
    bus_prices: Floats
    lines: Lines
    hourly_lines: Ints
    islands: Islands
    topology: Topology
    factors: Factors
    paths: Paths
    limits: Limits
    tableau: Tableau
    qp: CurtailmentQp
    references: References
    most_rounds: int = 300
    """Of adding limits, before a state is given up."""
    most_work: int = 2**60
    """That `UNLIMITED` may take, before it is left to another method."""
    serve_address: int = 0
    transport_address: int = 0
    """Both are set by `dispatch.linked`."""

    def __reduce__(self) -> NoReturn:
        raise TypeError("a dispatcher stays in its process: send the grid, and build one there")


def new_dispatcher(
    model: int, lines: Lines, *, store_bus: Ints, cost: Floats, sink_weight: Floats, scale_mw: float
) -> Dispatcher:
    buses, links = len(cost), lines.links
    limits = min(_MOST_LIMITS, _MOST_ENTRIES // buses + 1, 16 + 4 * buses + len(lines.from_bus))
    into = np.append(lines.to_bus[links], np.repeat(store_bus, 2))
    out_of = np.append(lines.from_bus[links], np.full(2 * len(store_bus), buses))
    topology = new_topology(buses, lines.from_bus, lines.to_bus, lines.susceptance != 0)
    meshed = slice(None if model == DC else 0)
    topology.forward[:], topology.backward[:] = lines.rating.T
    return Dispatcher(
        model=model,
        tolerance=max(1e-10, 5e-13 * scale_mw),
        worth=cost / (cost.max() or 1.0),
        by_worth=np.argsort(-cost, kind="stable"),
        tiered=bool(cost.min() < cost.max()),
        store_cost=np.zeros(2 * len(store_bus)),
        merit_order=np.arange(2 * len(store_bus)),
        sink_weight=sink_weight,
        injection=padded_zeros(buses + 1),
        excess=np.zeros(buses),
        bus_prices=padded_zeros(2, buses + 1),
        lines=lines,
        hourly_lines=np.flatnonzero(lines.shape.any(axis=1)),
        islands=Islands(
            found=np.zeros(1, np.int64),
            supply=np.zeros(buses),
            demand=np.zeros(buses),
            left=np.zeros(buses),
            tier=np.zeros(buses),
            share=np.zeros(buses),
            marginal=np.zeros(buses, np.int64),
        ),
        topology=topology,
        factors=new_factors(
            buses, lines.from_bus[meshed], lines.to_bus[meshed], lines.susceptance[meshed]
        ),
        paths=new_paths(buses),
        limits=new_limits(buses, limits),
        tableau=new_tableau(buses, into, out_of, limits),
        qp=new_curtailment_qp(2 * buses + len(into), limits),
        references=References.of(np.zeros((0, buses)), np.zeros(0, np.int64)),
    )


@kernel
def sum_by_island(dispatcher: Dispatcher, by_bus: Floats, sums: Floats) -> float:
    """Fill in `sums`, and return their total."""
    total, islands = sum_of(by_bus), dispatcher.islands.found[0]
    sums[0] = total
    if islands > 1:
        sums[:islands] = 0.0
        for bus in range(len(by_bus)):
            sums[dispatcher.topology.island[bus]] += by_bus[bus]
    return total


@inline
def switch(dispatcher: Dispatcher, in_service: Flags, periods: Periods, period: int) -> bool:
    """Set the branches in service and their hourly ratings; True if that may be a change."""
    topology, lines, tableau = dispatcher.topology, dispatcher.lines, dispatcher.tableau
    changed = dispatcher.islands.found[0] == 0
    if dispatcher.model == COPPERPLATE:
        dispatcher.islands.found[0] = 1
        return bool(changed)
    shapes, references = periods.output_shapes[period], dispatcher.references
    references.chosen[0] = references.nearest[period] if len(references.generation) else 0
    for branch in dispatcher.hourly_lines:
        topology.forward[branch] = lines.rating[branch, 0] * shapes[lines.shape[branch, 0]]
        topology.backward[branch] = lines.rating[branch, 1] * shapes[lines.shape[branch, 1]]
    for number in range(len(lines.links)):
        branch, device = lines.links[number], 2 * len(dispatcher.worth) + number
        tableau.low[device] = -topology.backward[branch] * in_service[branch]
        tableau.high[device] = topology.forward[branch] * in_service[branch]
    differs = False
    for branch in range(len(in_service)):  # vectorises, unlike the next loop
        differs |= topology.in_service[branch] != in_service[branch] & topology.conducts[branch]
    for branch in range(len(in_service) if differs else 0):
        conducts = in_service[branch] & topology.conducts[branch]
        if topology.in_service[branch] != conducts:
            topology.in_service[branch], changed = conducts, True
            mark_switched(dispatcher.factors, topology, branch)
    if changed and dispatcher.model == DC:
        refactor(dispatcher.factors, topology)
        dispatcher.islands.found[0] = label_by_ties(dispatcher.factors, topology.island)
    elif changed:
        dispatcher.islands.found[0] = label_islands(topology)
    return bool(changed) or len(dispatcher.hourly_lines) + len(lines.links) > 0
