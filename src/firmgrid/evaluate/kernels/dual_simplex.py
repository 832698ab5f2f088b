"""Bringing an optimal but overloading dispatch within its limits: the dual simplex method.

Most moves cost nothing in load or worth, and among such ties the method would wander. So a third,
throwaway objective asks for the least redispatch: a variable costs `reluctance` for each MW that
it first moves, either way, and keeps that slope from then on.
"""

import math

from firmgrid.evaluate.kernels.lanes import filled, larger, least, load, smaller, store, where
from firmgrid.evaluate.kernels.tableau import (
    BLOCKS,
    COLUMNS,
    FIRST_ROW,
    REDISPATCH,
    ROWS,
    TOTAL,
    WORK,
    WORTH,
    ZERO,
    Tableau,
    move,
    pivot,
)
from firmgrid.evaluate.kernels.vectors import argmin
from firmgrid.jit import inline, kernel

FEASIBLE, STALLED = 0, -1
_FEW_ROWS = 12
_LEAST_SLOPE = 1e-6
"""It keeps a tiny pivot from winning a tie."""
_TIE = 1e-10
"""Remedies tie if taking either leaves no reduced cost wrong by more than this (Harris's test)."""
_TIER, _LEEWAY = FIRST_ROW, FIRST_ROW + 1
"""The rows of `prices` for the remedies that tie as the cheapest by the two real objectives, and
for how much more than a remedy's price would still be a tie."""


@kernel
def dual_simplex(tableau: Tableau, tolerance: float, most_work: int) -> int:
    """Pivot until every variable is within its bounds, and return `FEASIBLE`; or else a row for
    which no column is a remedy, or `STALLED`."""
    value, low, high, prices = tableau.value, tableau.low, tableau.high, tableau.prices
    for _ in range(50 + 20 * tableau.size[ROWS]):
        row = _leaving_row(tableau, tolerance)
        if row < 0:
            return FEASIBLE
        if tableau.size[WORK] > most_work:
            break
        leaving = tableau.basic[row]
        target = low[leaving] if value[leaving] < low[leaving] else high[leaving]
        _price_remedies(tableau, row, 1.0 if target > value[leaving] else -1.0)
        # The cheapest remedies are used up one by one, until one is enough and becomes basic.
        column, step = -1, 0.0
        while True:
            if column < 0 and not _open_tier(tableau):
                return row
            column = argmin(prices[_TIER], tableau.size[BLOCKS])
            if column < 0:
                continue
            entering, effect = tableau.nonbasic[column], tableau.entries[row, column]
            step = (target - value[leaving]) / effect
            tableau.entries[REDISPATCH, column] += math.copysign(tableau.reluctance[column], step)
            tableau.reluctance[column], wanted = 0.0, value[entering] + step
            allowed = min(max(wanted, low[entering]), high[entering])
            enough = abs((wanted - allowed) * effect) <= tolerance
            move(tableau, column, wanted if enough else allowed)
            if enough:
                break
            prices[_TIER, column] = math.inf
        value[leaving] = target
        _shift_costs(tableau, column, step)
        pivot(tableau, row, column)
    return STALLED


@inline
def _shift_costs(tableau: Tableau, column: int, step: float) -> None:
    """Give the entering column the reduced costs that it was priced at.

    One that was taken for zero is not quite that, and a small pivot would blow it up into a dual
    step the wrong way. Where far generators have almost no effect, the method would then cycle.
    """
    entries = tableau.entries
    if entries[TOTAL, column] * math.copysign(1.0, step) <= ZERO:
        entries[TOTAL, column] = 0.0
        if abs(entries[WORTH, column]) <= ZERO:
            slope = max(entries[REDISPATCH, column] * math.copysign(1.0, step), 0.0) + _LEAST_SLOPE
            entries[WORTH, column], entries[REDISPATCH, column] = 0.0, math.copysign(slope, step)


@inline
def _leaving_row(tableau: Tableau, tolerance: float) -> int:
    """The row that is furthest outside its bounds, or -1. With many rows, that is measured by the
    dual steepest edge: against the length of the row of the inverse basis, whose entries stand in
    the columns of the limits."""
    value, low, high, active = tableau.value, tableau.low, tableau.high, 0
    for column in range(tableau.size[COLUMNS] if tableau.size[ROWS] > _FEW_ROWS else 0):
        if tableau.nonbasic[column] >= tableau.variables:
            tableau.columns[active], active = column, active + 1
    row, worst = -1, 0.0
    for candidate in range(FIRST_ROW, tableau.size[ROWS]):
        variable = tableau.basic[candidate]
        outside = max(low[variable] - value[variable], value[variable] - high[variable])
        if outside > tolerance:
            square = 1.0 if variable >= tableau.variables or not active else 1e-12
            for column in tableau.columns[:active]:
                square += tableau.entries[candidate, column] ** 2
            if outside * outside > worst * square:
                row, worst = candidate, outside * outside / square
    return row


@inline
def _price_remedies(tableau: Tableau, row: int, way: float) -> None:
    """What each column costs for a MW of the row's variable; infinity if it cannot help."""
    entries, prices = tableau.entries, tableau.prices
    for block in range(tableau.size[BLOCKS]):
        effect = load(entries[row], block) * way
        room = where(effect > 0.0, load(tableau.rise, block), load(tableau.fall, block))
        helps, inverse = (abs(effect) > tableau.least_effect) & (room > 0.0), filled(1.0) / effect
        total, worth = load(entries[TOTAL], block), load(entries[WORTH], block)
        total = where(abs(total) > ZERO, larger(total * inverse, 0.0), 0.0)
        total = where(helps, total, math.inf)
        store(prices[TOTAL], block, total)
        store(prices[_LEEWAY], block, abs(inverse) * _TIE)
        store(prices[WORTH], block, where(abs(worth) > ZERO, worth * inverse, 0.0))
        slope = load(entries[REDISPATCH], block)
        slope = where(effect > 0.0, slope, -slope) + load(tableau.reluctance, block)
        store(prices[REDISPATCH], block, (larger(slope, 0.0) + _LEAST_SLOPE) * abs(inverse))


@inline
def _open_tier(tableau: Tableau) -> bool:
    """Move the next cheapest remedies to the `_TIER`; False if none are left."""
    prices, blocks = tableau.prices, tableau.size[BLOCKS]
    totals, worths = filled(math.inf), filled(math.inf)
    for block in range(blocks):
        totals = smaller(load(prices[TOTAL], block) + load(prices[_LEEWAY], block), totals)
    total = least(totals)
    for block in range(blocks):
        tied = load(prices[TOTAL], block) <= total
        worths = smaller(where(tied, load(prices[WORTH], block), math.inf), worths)
    worth = least(worths) + ZERO
    for block in range(blocks):
        price = load(prices[TOTAL], block)
        tied = (price <= total) & (load(prices[WORTH], block) <= worth)
        store(prices[_TIER], block, where(tied, load(prices[REDISPATCH], block), math.inf))
        store(prices[TOTAL], block, where(tied, math.inf, price))
    return total < math.inf and worth < math.inf
