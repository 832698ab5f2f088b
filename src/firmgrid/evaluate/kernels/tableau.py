"""The master LP cut down to the limits that a state runs into, as a small dense tableau.

With n buses, variable b is generation at bus b and n + b is load served there. Then come the
devices (HVDC links and stores), and last the left side of each limit. Each row gives a basic
variable in terms of the non-basic ones. The rows before them are the objectives, all minimised
in turn: minus the load served; the devices' cost, or minus the worth of the load; and a
tie-breaker. Rows are padded with zeros to whole blocks of lanes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.lanes import WIDTH, bits, load, padded_zeros, store, where
from firmgrid.evaluate.kernels.limits import Limits
from firmgrid.evaluate.kernels.vectors import add_multiple, dot
from firmgrid.jit import inline, kernel

TOTAL, WORTH, REDISPATCH, FIRST_ROW = 0, 1, 2, 3
ROWS, COLUMNS, BLOCKS, ASIDE, WORK = range(5)
"""`WORK` counts the blocks that all pivots so far have swept: a clock that is the same anywhere."""
ZERO = 1e-9
"""Entries and reduced costs below this are rounding error; both are of order 1."""


class Tableau(Bundle):
    entries: Floats
    basic: NDArray[np.uint32]
    nonbasic: NDArray[np.uint32]
    """Indices are unsigned, which spares Numba its test for negative ones."""
    size: Ints
    variables: int
    """How many there are before the limits."""
    value: Floats
    low: Floats
    high: Floats
    into: NDArray[np.uint32]
    out_of: NDArray[np.uint32]
    """The bus that each variable feeds, and the one that it draws on; n, of weight 0, for none."""
    cost: Floats
    """The second objective, by variable."""
    rise: Floats
    fall: Floats
    """By column: the room up to the variable's bounds."""
    reluctance: Floats
    first_reluctance: Floats
    prices: Floats
    least_effect: float
    """Of a column on a row, for it to be a remedy. Above `ZERO`, answers are not quite optimal."""
    columns: Ints
    """Scratch for lists of columns."""
    aside: NDArray[np.uint32]
    """The loads whose columns are set aside. Their number is -1 until any have been."""


def new_tableau(buses: int, device_into: Ints, device_out_of: Ints, limits: int) -> Tableau:
    columns, each, none = 2 * buses + len(device_into), np.arange(buses), np.full(buses, buses)
    unattached = np.full(limits, buses)
    return Tableau(
        entries=padded_zeros(FIRST_ROW + limits, columns),
        basic=np.zeros(FIRST_ROW + limits, np.uint32),
        nonbasic=np.zeros(columns, np.uint32),
        size=np.zeros(5, np.int64),
        variables=columns,
        value=padded_zeros(columns + limits),
        low=padded_zeros(columns + limits),
        high=padded_zeros(columns + limits),
        into=np.concatenate([each, none, device_into, unattached]).astype(np.uint32),
        out_of=np.concatenate([none, each, device_out_of, unattached]).astype(np.uint32),
        cost=np.zeros(columns + limits),
        rise=padded_zeros(columns),
        fall=padded_zeros(columns),
        reluctance=padded_zeros(columns),
        first_reluctance=1.0 + (np.arange(columns + WIDTH) * 40503 & 1023) / 8192,  # all unequal
        prices=padded_zeros(FIRST_ROW + 2, columns),
        least_effect=ZERO,
        columns=np.zeros(columns, np.int64),
        aside=np.zeros(buses, np.uint32),
    )


@inline
def start(tableau: Tableau, buses: int, store_cost: Floats) -> None:
    """Make a column of each variable that can move, or has a cost and so may be let move later."""
    columns, first = 0, tableau.variables - len(store_cost)
    for variable in range(tableau.variables):
        tableau.nonbasic[columns] = variable
        priced = variable >= first and store_cost[variable - first] != 0.0
        columns += (tableau.high[variable] > tableau.low[variable]) | priced
    blocks = (columns + WIDTH - 1) // WIDTH
    for block in range(max(blocks - 1, 0), blocks):
        for row in range(FIRST_ROW):
            store(tableau.entries[row], block, 0.0)
        store(tableau.rise, block, 0.0)
        store(tableau.fall, block, 0.0)
    for column in range(columns):
        variable = tableau.nonbasic[column]
        tableau.entries[TOTAL, column] = -1.0 * ((buses <= variable) & (variable < 2 * buses))
    tableau.size[ROWS], tableau.size[COLUMNS], tableau.size[BLOCKS] = FIRST_ROW, columns, blocks
    tableau.size[ASIDE] = -1


@inline
def measure_room(tableau: Tableau, column: int) -> None:
    variable = tableau.nonbasic[column]
    tableau.rise[column] = tableau.high[variable] - tableau.value[variable]
    tableau.fall[column] = tableau.value[variable] - tableau.low[variable]


@kernel
def reprice(tableau: Tableau) -> float:
    """Take up new costs and bounds, and return how many MW that moved (infinity if it failed).

    Any basis is dual feasible once each column is at the bound that its reduced cost favours.
    """
    entries, blocks, moved = tableau.entries, tableau.size[BLOCKS], 0.0
    for column in range(tableau.size[COLUMNS]):
        entries[WORTH, column] = tableau.cost[tableau.nonbasic[column]]
        measure_room(tableau, column)
    for row in range(FIRST_ROW, tableau.size[ROWS]):
        add_multiple(entries[WORTH], tableau.cost[tableau.basic[row]], entries[row], blocks)
    for block in range(blocks):
        store(entries[REDISPATCH], block, 0.0)
        store(tableau.reluctance, block, load(tableau.first_reluctance, block))
        first = load(entries[TOTAL], block)
        cost = where(abs(first) > ZERO, first, load(entries[WORTH], block))
        way = where(cost > 0.0, load(tableau.fall, block), load(tableau.rise, block))
        matters = (abs(first) <= ZERO) | (abs(first) > tableau.least_effect)
        misplaced = bits((abs(cost) > ZERO) & matters & (way > 0.0))
        for lane in range(WIDTH if misplaced else 0):
            if misplaced >> lane & 1:
                column = WIDTH * block + lane
                variable = tableau.nonbasic[column]
                falls = bits(cost > 0.0) >> lane & 1
                end = tableau.low[variable] if falls else tableau.high[variable]
                if math.isinf(end):
                    return math.inf
                moved += abs(end - tableau.value[variable])
                move(tableau, column, end)
    return moved


@inline
def weight_of(tableau: Tableau, weights: Floats, variable: int) -> float:
    """What a variable adds to a weighted sum of the injections."""
    weight: float = weights[tableau.into[variable]] - weights[tableau.out_of[variable]]
    return weight


@kernel
def fill_injections(tableau: Tableau, buses: int, injection: Floats) -> None:
    value, served = tableau.value, tableau.value[buses:]
    for block in range(buses // WIDTH):
        store(injection, block, load(value, block) - load(served, block))
    for rest in range(buses % WIDTH):
        bus = buses - 1 - rest
        injection[bus] = value[bus] - served[bus]
    for device in range(2 * buses, tableau.variables):
        injection[tableau.into[device]] += value[device]
        if tableau.out_of[device] < buses:
            injection[tableau.out_of[device]] -= value[device]


@kernel
def admit(tableau: Tableau, limits: Limits, injection: Floats) -> None:
    """Give each new limit a row. `injection` is that of the present dispatch."""
    blocks = tableau.size[BLOCKS]
    for limit in range(tableau.size[ROWS] - FIRST_ROW, limits.used[0]):
        row, weights = FIRST_ROW + limit, limits.weights[limit]
        entries = tableau.entries[row]
        store(entries, max(blocks - 1, 0), 0.0)
        for column in range(tableau.size[COLUMNS]):
            entries[column] = weight_of(tableau, weights, tableau.nonbasic[column])
        for earlier in range(FIRST_ROW, row):
            weight = weight_of(tableau, weights, tableau.basic[earlier])
            if weight != 0.0:
                add_multiple(entries, weight, tableau.entries[earlier], blocks)
        variable = tableau.variables + limit
        tableau.basic[row] = variable
        tableau.value[variable] = dot(weights, injection, len(weights) // WIDTH)
        tableau.low[variable], tableau.high[variable] = limits.low[limit], limits.high[limit]
    tableau.size[ROWS] = FIRST_ROW + limits.used[0]


@inline
def move(tableau: Tableau, column: int, target: float) -> None:
    """Set a non-basic variable, and let the basic ones follow."""
    step = target - tableau.value[tableau.nonbasic[column]]
    tableau.value[tableau.nonbasic[column]] = target
    measure_room(tableau, column)
    for row in range(tableau.size[ROWS] - FIRST_ROW):
        follows = tableau.entries[FIRST_ROW + row, column]
        tableau.value[tableau.basic[FIRST_ROW + row]] += follows * step


@kernel
def refine(tableau: Tableau, limits: Limits, injection: Floats, tolerance: float) -> bool:
    """Undo the drift of many pivots, by one step of iterative refinement; True if a basic
    variable is then outside its bounds. `injection` is that of the present dispatch."""
    value, blocks, outside = tableau.value, limits.weights.shape[1] // WIDTH, False
    for variable in tableau.basic[FIRST_ROW : tableau.size[ROWS]]:
        if variable >= tableau.variables:
            value[variable] = dot(limits.weights[variable - tableau.variables], injection, blocks)
    for column in range(tableau.size[COLUMNS]):
        variable = tableau.nonbasic[column]
        if variable >= tableau.variables:
            level = dot(limits.weights[variable - tableau.variables], injection, blocks)
            wanted, value[variable] = value[variable], level
            move(tableau, column, wanted)
    for variable in tableau.basic[FIRST_ROW : tableau.size[ROWS]]:
        outside |= value[variable] - tableau.high[variable] > tolerance
        outside |= tableau.low[variable] - value[variable] > tolerance
    return outside


@kernel
def pivot(tableau: Tableau, row: int, column: int) -> None:
    """Exchange a basic variable for a non-basic one."""
    blocks, chosen = tableau.size[BLOCKS], tableau.entries[row]
    inverse = 1.0 / chosen[column]
    tableau.size[WORK] += tableau.size[ROWS] * blocks
    for block in range(blocks):
        store(chosen, block, load(chosen, block) * -inverse)
    for other in range(tableau.size[ROWS]):
        entries = tableau.entries[other]
        factor = entries[column]
        if other != row and factor != 0.0:
            add_multiple(entries, factor, chosen, blocks)
            entries[column] = factor * inverse
    chosen[column] = inverse
    tableau.basic[row], tableau.nonbasic[column] = tableau.nonbasic[column], tableau.basic[row]
    tableau.reluctance[column] = 0.0
    measure_room(tableau, column)
