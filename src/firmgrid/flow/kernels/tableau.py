"""The master LP cut down to the limits that a state runs into, as a small dense tableau.

With n buses, variable b is generation at bus b, n + b is load served there, and 2n + r is the
left side of limit r. Each row gives a basic variable in terms of the non-basic ones; the two
rows before them are the objectives, both minimised: minus the load served, then minus its worth.
"""

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.flow.kernels.limits import Limits
from firmgrid.jit import inline, kernel

TOTAL, WORTH, FIRST_ROW = 0, 1, 2
ROWS, COLUMNS = 0, 1
ZERO = 1e-9
"""Entries and reduced costs below this are rounding error; both are of order 1."""


class Tableau(Bundle):
    entries: Floats
    basic: Ints
    nonbasic: Ints
    size: Ints
    value: Floats
    low: Floats
    high: Floats


def new_tableau(buses: int, columns: int, limits: int) -> Tableau:
    variables = 2 * buses + limits
    return Tableau(
        entries=np.zeros((FIRST_ROW + limits, columns)),
        basic=np.zeros(FIRST_ROW + limits, np.int64),
        nonbasic=np.zeros(columns, np.int64),
        size=np.zeros(2, np.int64),
        value=np.zeros(variables),
        low=np.zeros(variables),
        high=np.zeros(variables),
    )


@inline
def start(tableau: Tableau, worth: Floats, by_rule: bool) -> None:
    """Make a column of each variable that can move."""
    buses, columns = len(worth), 0
    for variable in range(2 * buses):
        if tableau.high[variable] > 0.0:
            is_load = variable >= buses
            tableau.nonbasic[columns] = variable
            tableau.entries[TOTAL, columns] = -1.0 if is_load else 0.0
            tableau.entries[WORTH, columns] = (
                -worth[variable - buses] if is_load and by_rule else 0.0
            )
            columns += 1
    tableau.size[ROWS], tableau.size[COLUMNS] = FIRST_ROW, columns


@inline
def _weight(weights: Floats, variable: int) -> float:
    buses = len(weights)
    if variable >= 2 * buses:
        return 0.0
    weight: float = weights[variable] if variable < buses else -weights[variable - buses]
    return weight


@kernel
def admit(tableau: Tableau, limits: Limits) -> None:
    """Give each new limit a row."""
    entries, columns = tableau.entries, tableau.size[COLUMNS]
    for limit in range(tableau.size[ROWS] - FIRST_ROW, limits.used[0]):
        row, weights = FIRST_ROW + limit, limits.weights[limit]
        buses, level = len(weights), 0.0
        for column in range(columns):
            entries[row, column] = _weight(weights, tableau.nonbasic[column])
        for earlier in range(FIRST_ROW, row):
            weight = _weight(weights, tableau.basic[earlier])
            if weight != 0.0:
                for column in range(columns):
                    entries[row, column] += weight * entries[earlier, column]
        for bus in range(buses):
            level += weights[bus] * (tableau.value[bus] - tableau.value[buses + bus])
        variable = 2 * buses + limit
        tableau.basic[row], tableau.value[variable] = variable, level
        tableau.low[variable], tableau.high[variable] = limits.low[limit], limits.high[limit]
    tableau.size[ROWS] = FIRST_ROW + limits.used[0]


@inline
def move(tableau: Tableau, column: int, target: float) -> None:
    """Set a non-basic variable, and let the basic ones follow."""
    step = target - tableau.value[tableau.nonbasic[column]]
    tableau.value[tableau.nonbasic[column]] = target
    for row in range(FIRST_ROW, tableau.size[ROWS]):
        tableau.value[tableau.basic[row]] += tableau.entries[row, column] * step


@inline
def pivot(tableau: Tableau, row: int, column: int) -> None:
    """Exchange a basic variable for a non-basic one."""
    columns, chosen = tableau.size[COLUMNS], tableau.entries[row]
    inverse = 1.0 / chosen[column]
    for position in range(columns):
        chosen[position] *= -inverse
    chosen[column] = inverse
    for other in range(tableau.size[ROWS]):
        entries = tableau.entries[other]
        factor = entries[column]
        if other != row and factor != 0.0:
            entries[column] = 0.0
            for position in range(columns):
                entries[position] += factor * chosen[position]
    tableau.basic[row], tableau.nonbasic[column] = tableau.nonbasic[column], tableau.basic[row]


@kernel
def served_at_most(tableau: Tableau, limits: Limits, price: Floats) -> float:
    """An upper bound on the load served, by weak duality.

    It holds for any multipliers and uses the limits as first written, so an error in the
    tableau can make it loose, but never wrong.
    """
    buses, bound = len(price), 0.0
    price[:] = 0.0
    for column in range(tableau.size[COLUMNS]):
        limit, multiplier = tableau.nonbasic[column] - 2 * buses, tableau.entries[TOTAL, column]
        if limit >= 0 and multiplier != 0.0:
            bound -= min(multiplier * limits.low[limit], multiplier * limits.high[limit])
            for bus in range(buses):
                price[bus] += multiplier * limits.weights[limit, bus]
    for bus in range(buses):
        bound += max(price[bus], 0.0) * tableau.high[bus]
        bound += max(1.0 - price[bus], 0.0) * tableau.high[buses + bus]
    return bound
