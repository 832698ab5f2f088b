"""Checking a repaired dispatch against the LP as first written.

The tableau supplies only multipliers. Any multipliers give a valid bound, so an error in the
tableau can make a check fail, but never pass.
"""

import math

from firmgrid.arrays import Floats
from firmgrid.evaluate.kernels.dispatcher import Dispatcher, sum_by_island
from firmgrid.evaluate.kernels.lanes import WIDTH, store
from firmgrid.evaluate.kernels.tableau import (
    COLUMNS,
    TOTAL,
    WORTH,
    ZERO,
    weight_of,
)
from firmgrid.evaluate.kernels.vectors import add_multiple, dot
from firmgrid.jit import inline, kernel

_SHARE_OF_LOSS = 1e-4


@inline
def serves_the_most(dispatcher: Dispatcher, served: float, demand: float) -> bool:
    """The flows of `injection` are known to fit: check bounds, balance and weak duality."""
    tableau, islands, buses = dispatcher.tableau, dispatcher.islands, len(dispatcher.worth)
    slack, bound, within = 16 * dispatcher.tolerance, 0.0, True
    for variable in range(tableau.variables):
        value = tableau.value[variable]
        within &= (tableau.low[variable] - slack <= value) & (
            value <= tableau.high[variable] + slack
        )
    sum_by_island(dispatcher, dispatcher.injection[:buses], islands.left)
    for number in range(islands.found[0]):
        within &= abs(islands.left[number]) <= slack
        bound += min(islands.supply[number], islands.demand[number])
    bound = demand if tableau.variables > 2 * buses else bound
    doubt = 0.0
    if served < bound - slack:
        price = dispatcher.bus_prices[TOTAL]
        bound = _price_buses(dispatcher, TOTAL, price)
        for variable in range(tableau.variables):
            is_load = (buses <= variable) & (variable < 2 * buses)
            gain = weight_of(tableau, price, variable) + is_load
            bound += max(gain * tableau.low[variable], gain * tableau.high[variable])
        # The simplex takes a reduced cost below `ZERO` for none, as HiGHS does. That is let pass
        # only where the bound proves a loss that dwarfs it.
        doubt = min(ZERO * demand, _SHARE_OF_LOSS * (demand - bound))
    return within and abs(served - bound) <= max(4 * slack, doubt)


@inline
def costs_the_least(dispatcher: Dispatcher) -> bool:
    """Complementary slackness for the two objectives in turn: whatever has a reduced cost, in the
    first objective or else the second, is at the bound that this favours."""
    tableau, limits, buses = dispatcher.tableau, dispatcher.limits, len(dispatcher.worth)
    first, second = dispatcher.bus_prices[TOTAL], dispatcher.bus_prices[WORTH]
    _price_buses(dispatcher, TOTAL, first)
    _price_buses(dispatcher, WORTH, second)
    slack, holds = 64 * dispatcher.tolerance, True
    for variable in range(tableau.variables):
        is_load = (buses <= variable) & (variable < 2 * buses)
        total = -weight_of(tableau, first, variable) - is_load
        worth = tableau.cost[variable] - weight_of(tableau, second, variable)
        holds &= _is_placed(dispatcher, variable, tableau.value[variable], total, worth, slack)
    for column in range(tableau.size[COLUMNS]):
        variable = tableau.nonbasic[column]
        if variable >= tableau.variables:
            weights = limits.weights[variable - tableau.variables]
            level = dot(weights, dispatcher.injection, len(weights) // WIDTH)
            total, worth = tableau.entries[TOTAL, column], tableau.entries[WORTH, column]
            holds &= _is_placed(dispatcher, variable, level, total, worth, slack)
    return holds


@inline
def _is_placed(
    dispatcher: Dispatcher, variable: int, value: float, total: float, worth: float, slack: float
) -> bool:
    cost = total if abs(total) > ZERO else worth
    may_fall = value - dispatcher.tableau.low[variable] > slack
    may_rise = dispatcher.tableau.high[variable] - value > slack
    return not ((cost > 10 * ZERO) & may_fall) | ((cost < -10 * ZERO) & may_rise)


@kernel
def _price_buses(dispatcher: Dispatcher, objective: int, price: Floats) -> float:
    """Sum the limits' weights by their multipliers, and return the limits' part of the bound."""
    tableau, limits, blocks, bound = dispatcher.tableau, dispatcher.limits, len(price) // WIDTH, 0.0
    for block in range(blocks):
        store(price, block, 0.0)
    for column in range(tableau.size[COLUMNS]):
        limit = int(tableau.nonbasic[column]) - tableau.variables
        if limit >= 0:
            multiplier = tableau.entries[objective, column]
            end = limits.low[limit] if multiplier > 0 else limits.high[limit]
            if objective != TOTAL or math.isfinite(end):
                bound -= multiplier * end
                add_multiple(price, multiplier, limits.weights[limit], blocks)
    return bound
