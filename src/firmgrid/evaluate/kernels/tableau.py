"""The master LP cut down to the limits that a state runs into, as a small dense tableau.

With n buses, variable b is generation at bus b and n + b is load served there. Then come the
devices (HVDC links and stores), and last the left side of each limit. Each row gives a basic
variable in terms of the non-basic ones. The rows before them are the objectives, all minimised
in turn: minus the load served, the devices' cost less the worth of the load, and a tie-breaker.
"""

import math

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.limits import Limits
from firmgrid.jit import inline, kernel

TOTAL, WORTH, REDISPATCH, FIRST_ROW = 0, 1, 2, 3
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
    into: Ints
    out_of: Ints
    """The bus that each variable feeds, and the one that it draws on; -1 for none."""
    cost: Floats
    """Of each device."""
    reluctance: Floats
    remedies: Ints
    prices: Floats


def new_tableau(buses: int, device_into: Ints, device_out_of: Ints, limits: int) -> Tableau:
    columns, each, none = 2 * buses + len(device_into), np.arange(buses), np.full(buses, -1)
    return Tableau(
        entries=np.zeros((FIRST_ROW + limits, columns)),
        basic=np.zeros(FIRST_ROW + limits, np.int64),
        nonbasic=np.zeros(columns, np.int64),
        size=np.zeros(2, np.int64),
        value=np.zeros(columns + limits),
        low=np.zeros(columns + limits),
        high=np.zeros(columns + limits),
        into=np.concatenate([each, none, device_into]),
        out_of=np.concatenate([none, each, device_out_of]),
        cost=np.zeros(len(device_into)),
        reluctance=np.zeros(columns + limits),
        remedies=np.zeros(columns, np.int64),
        prices=np.zeros((columns, FIRST_ROW)),
    )


@inline
def start(tableau: Tableau, worth: Floats, by_rule: bool) -> None:
    """Make a column of each variable that can move."""
    buses, columns = len(worth), 0
    for variable in range(len(tableau.into)):
        if tableau.high[variable] > tableau.low[variable]:
            is_load, cost = buses <= variable < 2 * buses, 0.0
            if is_load and by_rule:
                cost = -worth[variable - buses]
            elif variable >= 2 * buses:
                cost = tableau.cost[variable - 2 * buses]
            tableau.nonbasic[columns] = variable
            tableau.entries[TOTAL, columns] = -1.0 if is_load else 0.0
            tableau.entries[WORTH, columns], tableau.entries[REDISPATCH, columns] = cost, 0.0
            tableau.reluctance[variable] = 1.0 + (variable * 40503 & 1023) / 8192  # all unequal
            columns += 1
    tableau.size[ROWS], tableau.size[COLUMNS] = FIRST_ROW, columns


@inline
def _weight(tableau: Tableau, weights: Floats, variable: int) -> float:
    """What a variable adds to a weighted sum of the injections."""
    if variable >= len(tableau.into):
        return 0.0
    into, out_of = tableau.into[variable], tableau.out_of[variable]
    weight: float = (weights[into] if into >= 0 else 0.0) - (
        weights[out_of] if out_of >= 0 else 0.0
    )
    return weight


@inline
def fill_injections(tableau: Tableau, injection: Floats) -> None:
    buses, value = len(injection), tableau.value
    for bus in range(buses):
        injection[bus] = value[bus] - value[buses + bus]
    for device in range(2 * buses, len(tableau.into)):
        injection[tableau.into[device]] += value[device]
        if tableau.out_of[device] >= 0:
            injection[tableau.out_of[device]] -= value[device]


@kernel
def admit(tableau: Tableau, limits: Limits, injection: Floats) -> None:
    """Give each new limit a row."""
    entries, columns = tableau.entries, tableau.size[COLUMNS]
    fill_injections(tableau, injection)
    for limit in range(tableau.size[ROWS] - FIRST_ROW, limits.used[0]):
        row, weights, level = FIRST_ROW + limit, limits.weights[limit], 0.0
        for column in range(columns):
            entries[row, column] = _weight(tableau, weights, tableau.nonbasic[column])
        for earlier in range(FIRST_ROW, row):
            weight = _weight(tableau, weights, tableau.basic[earlier])
            if weight != 0.0:
                for column in range(columns):
                    entries[row, column] += weight * entries[earlier, column]
        for bus in range(len(weights)):
            level += weights[bus] * injection[bus]
        variable = len(tableau.into) + limit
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
        limit = tableau.nonbasic[column] - len(tableau.into)
        multiplier = tableau.entries[TOTAL, column]
        end = 0.0 if limit < 0 else limits.low[limit] if multiplier > 0 else limits.high[limit]
        if limit >= 0 and multiplier != 0.0 and math.isfinite(end):
            bound -= multiplier * end
            for bus in range(buses):
                price[bus] += multiplier * limits.weights[limit, bus]
    for variable in range(len(tableau.into)):
        gain = _weight(tableau, price, variable) + (buses <= variable < 2 * buses)
        bound += max(gain * tableau.low[variable], gain * tableau.high[variable])
    return bound
