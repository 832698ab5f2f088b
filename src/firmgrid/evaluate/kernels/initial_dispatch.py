"""The best dispatch that each island would have if no branch had a rating."""

from firmgrid.arrays import Floats
from firmgrid.evaluate.kernels.dispatcher import UNLIMITED, Dispatcher, Islands
from firmgrid.jit import inline


@inline
def total_by_island(dispatcher: Dispatcher, question: int) -> float:
    """Sum supply and demand by island, and return the whole demand."""
    islands, island, high = dispatcher.islands, dispatcher.topology.island, dispatcher.tableau.high
    buses, total, supply = len(island), 0.0, 0.0
    for number in range(islands.found[0]):
        islands.supply[number] = islands.demand[number] = 0.0
        islands.marginal[number] = -1
    for bus in range(buses):
        islands.supply[island[bus]] += high[bus]
        supply += high[bus]
    for bus in range(buses):
        if question == UNLIMITED:  # no bus can take more than there is
            is_sink = dispatcher.sink_weight[bus] > 0.0
            high[buses + bus] = 2.0 * supply if is_sink else 0.0
        islands.demand[island[bus]] += high[buses + bus]
        total += high[buses + bus]
    return total


@inline
def dispatch_without_ratings(dispatcher: Dispatcher) -> None:
    """Generators share pro rata; a short island serves its loads in tiers of falling worth."""
    islands, island, by_worth = dispatcher.islands, dispatcher.topology.island, dispatcher.by_worth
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
def spread_all_supply(dispatcher: Dispatcher) -> None:
    """Each load bus takes its own generation, and its share of what the other buses have."""
    islands, island, weight = dispatcher.islands, dispatcher.topology.island, dispatcher.sink_weight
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
