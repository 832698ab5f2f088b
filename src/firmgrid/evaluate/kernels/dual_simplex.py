"""Bringing an optimal but overloading dispatch within its limits: the dual simplex method.

Most moves cost nothing in load or worth, and among such ties the method would wander. So a third,
throwaway objective asks for the least redispatch: a variable costs `reluctance` for each MW that
it first moves, either way, and keeps that slope from then on.
"""

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.kernels.tableau import (
    COLUMNS,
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
from firmgrid.jit import inline, kernel


@kernel
def dual_simplex(tableau: Tableau, tolerance: float) -> bool:
    """Pivot until every variable is within its bounds; False if that does not come about."""
    value, low, high, heap = tableau.value, tableau.low, tableau.high, tableau.remedies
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
        left = _find_remedies(tableau, row, target - value[leaving])
        # The cheapest remedies are used up one by one, until one is enough and becomes basic.
        while True:
            if left == 0:
                return False
            column, left = heap[0], left - 1
            entering, effect = tableau.nonbasic[column], tableau.entries[row, column]
            step = (target - value[leaving]) / effect
            tableau.entries[REDISPATCH, column] += tableau.reluctance[entering] * (
                1 if step > 0 else -1
            )
            tableau.reluctance[entering], wanted = 0.0, value[entering] + step
            allowed = min(max(wanted, low[entering]), high[entering])
            if abs((wanted - allowed) * effect) <= tolerance:
                break
            move(tableau, column, allowed)
            heap[0] = heap[left]
            _sift(heap[:left], 0, tableau.prices)
        move(tableau, column, wanted)
        value[leaving] = target
        pivot(tableau, row, column)
    return False


@inline
def _find_remedies(tableau: Tableau, row: int, need: float) -> int:
    """Heap the columns that can move the row's variable, by their price; return how many."""
    found, prices = 0, tableau.prices
    for column in range(tableau.size[COLUMNS]):
        effect = tableau.entries[row, column] if need > 0 else -tableau.entries[row, column]
        variable = tableau.nonbasic[column]
        end = tableau.high[variable] if effect > 0 else tableau.low[variable]
        if abs(effect) <= ZERO or (end - tableau.value[variable]) * effect <= 0.0:
            continue
        total, worth = tableau.entries[TOTAL, column], tableau.entries[WORTH, column]
        prices[column, TOTAL] = max(total / effect, 0.0) if abs(total) > ZERO else 0.0
        prices[column, WORTH] = worth / effect if abs(worth) > ZERO else 0.0
        slope = tableau.entries[REDISPATCH, column] * (1 if effect > 0 else -1)
        # The small addition keeps a tiny pivot from winning a tie.
        prices[column, REDISPATCH] = (max(slope + tableau.reluctance[variable], 0.0) + 1e-6) / abs(
            effect
        )
        tableau.remedies[found] = column
        found += 1
    for position in range(found // 2 - 1, -1, -1):
        _sift(tableau.remedies[:found], position, prices)
    return found


@inline
def _is_cheaper(prices: Floats, one: int, other: int) -> bool:
    for objective in (TOTAL, WORTH):
        if abs(prices[one, objective] - prices[other, objective]) > ZERO:
            return bool(prices[one, objective] < prices[other, objective])
    return bool(prices[one, REDISPATCH] < prices[other, REDISPATCH])


@inline
def _sift(heap: Ints, position: int, prices: Floats) -> None:
    while 2 * position + 1 < len(heap):
        child = 2 * position + 1
        if child + 1 < len(heap) and _is_cheaper(prices, heap[child + 1], heap[child]):
            child += 1
        if not _is_cheaper(prices, heap[child], heap[position]):
            return
        heap[position], heap[child] = heap[child], heap[position]
        position = child
