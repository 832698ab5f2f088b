"""Bringing an optimal but overloading dispatch within its limits: the dual simplex method.

Most moves cost nothing in load or worth, and among such ties the method would wander. So a third,
throwaway objective asks for the least redispatch: a variable costs `reluctance` for each MW that
it first moves, either way, and keeps that slope from then on.
"""

import math

from firmgrid.evaluate.kernels.lanes import filled, larger, least, load, smaller, store, where
from firmgrid.evaluate.kernels.tableau import (
    BLOCKS,
    FIRST_ROW,
    REDISPATCH,
    ROWS,
    TOTAL,
    WORTH,
    ZERO,
    Tableau,
    move,
    pivot,
)
from firmgrid.evaluate.kernels.vectors import argmin
from firmgrid.jit import inline, kernel

_TIER = FIRST_ROW
"""The row of `prices` for the remedies that tie as the cheapest by the two real objectives."""


@kernel
def dual_simplex(tableau: Tableau, tolerance: float) -> bool:
    """Pivot until every variable is within its bounds; False if that does not come about."""
    value, low, high, prices = tableau.value, tableau.low, tableau.high, tableau.prices
    for _ in range(50 + 20 * tableau.size[ROWS]):
        row, worst = -1, tolerance
        for candidate in range(FIRST_ROW, tableau.size[ROWS]):
            variable = tableau.basic[candidate]
            outside = max(low[variable] - value[variable], value[variable] - high[variable])
            if outside > worst:
                row, worst = candidate, outside
        if row < 0:
            return True
        leaving = tableau.basic[row]
        target = low[leaving] if value[leaving] < low[leaving] else high[leaving]
        _price_remedies(tableau, row, 1.0 if target > value[leaving] else -1.0)
        # The cheapest remedies are used up one by one, until one is enough and becomes basic.
        column = -1
        while True:
            if column < 0 and not _open_tier(tableau):
                return False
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
        pivot(tableau, row, column)
    return False


@inline
def _price_remedies(tableau: Tableau, row: int, way: float) -> None:
    """What each column costs for a MW of the row's variable; infinity if it cannot help."""
    entries, prices = tableau.entries, tableau.prices
    for block in range(tableau.size[BLOCKS]):
        effect = load(entries[row], block) * way
        room = where(effect > 0.0, load(tableau.rise, block), load(tableau.fall, block))
        helps, inverse = (abs(effect) > ZERO) & (room > 0.0), filled(1.0) / effect
        total, worth = load(entries[TOTAL], block), load(entries[WORTH], block)
        total = where(abs(total) > ZERO, larger(total * inverse, 0.0), 0.0)
        store(prices[TOTAL], block, where(helps, total, math.inf))
        store(prices[WORTH], block, where(abs(worth) > ZERO, worth * inverse, 0.0))
        slope = load(entries[REDISPATCH], block)
        slope = where(effect > 0.0, slope, -slope) + load(tableau.reluctance, block)
        # The small addition keeps a tiny pivot from winning a tie.
        store(prices[REDISPATCH], block, (larger(slope, 0.0) + 1e-6) * abs(inverse))


@inline
def _open_tier(tableau: Tableau) -> bool:
    """Move the next cheapest remedies to the `_TIER`; False if none are left."""
    prices, blocks = tableau.prices, tableau.size[BLOCKS]
    totals, worths = filled(math.inf), filled(math.inf)
    for block in range(blocks):
        totals = smaller(load(prices[TOTAL], block), totals)
    total = least(totals) + ZERO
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
