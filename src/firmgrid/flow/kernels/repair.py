"""Bringing an optimal but overloading dispatch within its limits: the dual simplex method."""

import math

from firmgrid.flow.kernels.tableau import (
    COLUMNS,
    FIRST_ROW,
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
def repair(tableau: Tableau, tolerance: float) -> bool:
    """Pivot until every variable is within its bounds; False if that does not come about."""
    value, low, high = tableau.value, tableau.low, tableau.high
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
        # The cheapest remedies are used up one by one, until one is enough and becomes basic.
        while True:
            need = target - value[leaving]
            column = _cheapest_remedy(tableau, row, need)
            if column < 0:
                return False
            entering, effect = tableau.nonbasic[column], tableau.entries[row, column]
            wanted = value[entering] + need / effect
            allowed = min(max(wanted, low[entering]), high[entering])
            if abs((wanted - allowed) * effect) <= tolerance:
                break
            move(tableau, column, allowed)
        move(tableau, column, wanted)
        value[leaving] = target
        pivot(tableau, row, column)
    return False


@inline
def _cheapest_remedy(tableau: Tableau, row: int, need: float) -> int:
    """The column that moves the row's variable at least cost in load, then in worth."""
    best, best_total, best_worth, best_effect = -1, math.inf, math.inf, 0.0
    for column in range(tableau.size[COLUMNS]):
        effect = tableau.entries[row, column] if need > 0 else -tableau.entries[row, column]
        variable = tableau.nonbasic[column]
        end = tableau.high[variable] if effect > 0 else tableau.low[variable]
        if abs(effect) <= ZERO or (end - tableau.value[variable]) * effect <= 0.0:
            continue
        total, worth = tableau.entries[TOTAL, column], tableau.entries[WORTH, column]
        total = max(total / effect, 0.0) if abs(total) > ZERO else 0.0
        if total > best_total + ZERO:
            continue
        worth = worth / effect if abs(worth) > ZERO else 0.0
        if (
            total < best_total - ZERO
            or worth < best_worth - ZERO
            or (worth <= best_worth + ZERO and abs(effect) > best_effect)
        ):
            best, best_total, best_worth, best_effect = column, total, worth, abs(effect)
    return best
