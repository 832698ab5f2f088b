"""The best dispatch that each island would have if no branch had a rating."""

import math

from firmgrid.arrays import Floats
from firmgrid.evaluate.kernels.dispatcher import (
    SCALINGS,
    UNLIMITED,
    Dispatcher,
    Islands,
    sum_by_island,
)
from firmgrid.evaluate.kernels.vectors import scale
from firmgrid.jit import inline, kernel


@inline
def total_by_island(dispatcher: Dispatcher, question: int) -> float:
    """Sum supply and demand by island, and return the whole demand."""
    islands, high, buses = dispatcher.islands, dispatcher.tableau.high, len(dispatcher.worth)
    supply = sum_by_island(dispatcher, high[:buses], islands.supply)
    for bus in range(buses if question == UNLIMITED else 0):  # no bus can take more than there is
        high[buses + bus] = 2.0 * supply if dispatcher.sink_weight[bus] > 0.0 else 0.0
    return sum_by_island(dispatcher, high[buses : 2 * buses], islands.demand)


@inline
def dispatch_without_ratings(dispatcher: Dispatcher) -> None:
    """With one balance to keep, merit order is optimal: generators pro rata, then the stores'
    devices from their lower bounds up. An island still short serves tiers of falling worth."""
    islands, island, tableau = dispatcher.islands, dispatcher.topology.island, dispatcher.tableau
    value, low, high, buses = tableau.value, tableau.low, tableau.high, len(island)
    first, short = tableau.variables - len(dispatcher.merit_order), False
    for number in range(islands.found[0]):
        islands.left[number], islands.marginal[number] = islands.supply[number], -1
    for device in range(first, tableau.variables):
        value[device] = low[device]
        if low[device] != 0.0:
            islands.left[island[tableau.into[device]]] += low[device]
    for turn in dispatcher.merit_order:
        device = first + turn
        if high[device] > low[device]:
            number = island[tableau.into[device]]
            lacking = islands.demand[number] - islands.left[number]
            if lacking > high[device] - low[device]:
                value[device] = high[device]
                islands.left[number] += high[device] - low[device]
            elif lacking > 0.0:
                value[device] += lacking
                islands.left[number], islands.marginal[number] = islands.demand[number], device
    for number in range(islands.found[0]):
        supply, demand, left = islands.supply[number], islands.demand[number], islands.left[number]
        islands.share[number] = (demand + (supply - left)) / supply if left > demand else 1.0
    _take_shares(dispatcher, 0)
    if len(dispatcher.references.generation) and islands.share[0] < 1.0:
        _follow_reference(dispatcher, islands.share[0] * islands.supply[0])
    for number in range(islands.found[0]):
        left = islands.left[number] = max(islands.left[number], 0.0)
        demand = islands.demand[number]
        islands.share[number] = left / demand if left < demand else 1.0
        short |= left < demand
    _take_shares(dispatcher, buses)
    if short and dispatcher.tiered:
        _serve_by_tiers(dispatcher)


@kernel
def _take_shares(dispatcher: Dispatcher, first: int) -> None:
    """Set the generators or the loads, which start at `first`, to their island's share."""
    island, share = dispatcher.topology.island, dispatcher.islands.share
    value, high = dispatcher.tableau.value[first:], dispatcher.tableau.high[first:]
    if dispatcher.islands.found[0] == 1:
        scale(high[: len(island)], share[0], value)
    else:
        for bus in range(len(island)):
            value[bus] = high[bus] * share[island[bus]]


@kernel
def _follow_reference(dispatcher: Dispatcher, needed: float) -> None:
    """Share the generation of the main island as in the reference, and what that lacks by room."""
    references, island = dispatcher.references, dispatcher.topology.island
    value, high = dispatcher.tableau.value, dispatcher.tableau.high
    wanted, factor, made = references.generation[references.chosen[0]], 1.0, 0.0
    for scaling in range(SCALINGS + 1):
        made, movable = 0.0, 1e-200
        for bus in references.source_bus:
            output = min(wanted[bus] * factor, high[bus]) * (island[bus] == 0)
            made, movable = made + output, movable + output * (output < high[bus])
        factor *= 1.0 + min(max((needed - made) / movable, 0.0), 1e6) * (scaling < SCALINGS)
    kept = needed / made if made > needed else 1.0
    added = (needed - made) / (dispatcher.islands.supply[0] - made) if made < needed else 0.0
    for bus in range(len(island)):
        output = min(wanted[bus] * factor, high[bus])
        value[bus] = output * kept + (high[bus] - output) * added if not island[bus] else value[bus]


@inline
def _serve_by_tiers(dispatcher: Dispatcher) -> None:
    islands, island, by_worth = dispatcher.islands, dispatcher.topology.island, dispatcher.by_worth
    value, high, buses = dispatcher.tableau.value, dispatcher.tableau.high, len(island)
    first = 0
    while first < buses:
        last, worth = first, dispatcher.worth[by_worth[first]]
        while last < buses and dispatcher.worth[by_worth[last]] == worth:
            islands.tier[island[by_worth[last]]] = 0.0
            last += 1
        for bus in by_worth[first:last]:
            islands.tier[island[bus]] += high[buses + bus]
        for bus in by_worth[first:last]:
            number = island[bus]
            if islands.share[number] < 1.0 and high[buses + bus] > 0.0:
                share = min(max(islands.left[number] / islands.tier[number], 0.0), 1.0)
                value[buses + bus] = high[buses + bus] * share
                if islands.left[number] >= 0.0:  # the last tier to be reached is the marginal one
                    islands.marginal[number] = buses + bus
        for bus in by_worth[first:last]:
            islands.left[island[bus]] -= high[buses + bus]
        first = last


@inline
def choose_marginals(dispatcher: Dispatcher) -> None:
    """Where generators or loads share pro rata, the largest of them takes up the balance."""
    islands, island, high = dispatcher.islands, dispatcher.topology.island, dispatcher.tableau.high
    for number in range(islands.found[0]):
        islands.tier[number] = 0.0 if islands.marginal[number] < 0 else math.inf
    for bus in range(len(island)):
        number = island[bus]
        variable = bus + len(island) * (islands.share[number] < 1.0)
        if high[variable] > islands.tier[number]:
            islands.tier[number], islands.marginal[number] = high[variable], variable


@inline
def spread_all_supply(dispatcher: Dispatcher) -> None:
    """Each load bus takes its own generation, and its share of what the other buses have."""
    islands, island, weight = dispatcher.islands, dispatcher.topology.island, dispatcher.sink_weight
    value, high, buses = dispatcher.tableau.value, dispatcher.tableau.high, len(island)
    for number in range(islands.found[0]):
        islands.left[number] = islands.tier[number] = 0.0
        islands.marginal[number] = -1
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
