"""Keeping the tableau of a hard state small: sifting its columns, and purging its rows.

Where load must be shed behind a meshed limit, every generator has some slight effect on that limit,
so the optimum moves them all and meets a hundred other limits. Most loads take no part: they stay
served in full. Their columns are set aside, and are brought back when their reduced cost nears zero
or a row has no other remedy. Limits that have become slack are dropped, since the check of all
flows finds them again. Neither step can change the optimum, which is certified over all variables.
"""

from firmgrid.arrays import Floats
from firmgrid.evaluate.kernels.lanes import WIDTH, store
from firmgrid.evaluate.kernels.limits import Limits
from firmgrid.evaluate.kernels.tableau import (
    ASIDE,
    BLOCKS,
    COLUMNS,
    FIRST_ROW,
    ROWS,
    TOTAL,
    ZERO,
    Tableau,
    measure_room,
    weight_of,
)
from firmgrid.evaluate.kernels.vectors import add_multiple, scale
from firmgrid.jit import inline, kernel

_MANY_ROWS, _MANY_COLUMNS, _PURGED_FROM = 16, 256, 40
_FAR, _NEAR = 0.5, 0.05
"""The reduced costs from which a load is set aside, and below which it comes back."""
_STRONG = 0.5
"""Of the loads that would remedy a row, those with this share of the largest effect come back."""
_SLACK = 0.05
"""Of a limit's range."""


@inline
def shrink(tableau: Tableau, limits: Limits, buses: int) -> None:
    """Every limit has its row, and the basis is optimal for those."""
    rows, columns = tableau.size[ROWS], tableau.size[COLUMNS]
    if rows > _MANY_ROWS and columns > _MANY_COLUMNS and tableau.size[ASIDE] < 0:
        _set_loads_aside(tableau, buses)
    if rows > _PURGED_FROM:
        _purge(tableau, limits)


@kernel
def _set_loads_aside(tableau: Tableau, buses: int) -> None:
    kept, aside, source = 0, 0, tableau.columns
    for column in range(tableau.size[COLUMNS]):
        variable = tableau.nonbasic[column]
        if buses <= variable < 2 * buses and tableau.entries[TOTAL, column] < -_FAR:
            tableau.aside[aside], aside = variable, aside + 1
        else:
            source[kept], tableau.nonbasic[kept] = column, variable
            tableau.reluctance[kept] = tableau.reluctance[column]
            measure_room(tableau, kept)
            kept += 1
    for row in range(tableau.size[ROWS]):
        for column in range(kept):
            tableau.entries[row, column] = tableau.entries[row, source[column]]
    tableau.size[ASIDE] = aside
    _end_columns(tableau, kept)


@inline
def _end_columns(tableau: Tableau, columns: int) -> None:
    tableau.size[COLUMNS], tableau.size[BLOCKS] = columns, (columns + WIDTH - 1) // WIDTH
    for column in range(columns, WIDTH * tableau.size[BLOCKS]):
        tableau.rise[column] = tableau.fall[column] = 0.0
        for row in range(tableau.size[ROWS]):
            tableau.entries[row, column] = 0.0


@kernel
def bring_back(tableau: Tableau, limits: Limits, row: int, by_bus: Floats) -> bool:
    """The loads that matter to the first objective, or to a row that has no remedy; True if any.

    The caller must then `reprice`. `by_bus` is for scratch.
    """
    active, blocks, way, least = 0, len(by_bus) // WIDTH, 1.0, 1.0 - _NEAR
    for column in range(tableau.size[COLUMNS]):
        if tableau.nonbasic[column] >= tableau.variables:
            tableau.columns[active], active = column, active + 1
    for block in range(blocks):
        store(by_bus, block, 0.0)
    for column in tableau.columns[:active]:
        weights = limits.weights[tableau.nonbasic[column] - tableau.variables]
        add_multiple(by_bus, -tableau.entries[row, column], weights, blocks)
    if row != TOTAL:
        leaving, least = tableau.basic[row], ZERO
        if leaving >= tableau.variables:
            add_multiple(by_bus, 1.0, limits.weights[leaving - tableau.variables], blocks)
        way = 1.0 if tableau.value[leaving] > tableau.high[leaving] else -1.0
        for variable in tableau.aside[: tableau.size[ASIDE]]:
            least = max(least, _STRONG * way * weight_of(tableau, by_bus, variable))
    columns, aside = tableau.size[COLUMNS], 0
    for variable in tableau.aside[: tableau.size[ASIDE]]:
        if way * weight_of(tableau, by_bus, variable) >= least:
            _add_column(tableau, limits, variable, columns, active)
            columns += 1
        else:
            tableau.aside[aside], aside = variable, aside + 1
    found: bool = aside < tableau.size[ASIDE]
    tableau.size[ASIDE] = aside
    _end_columns(tableau, columns)
    return found


@inline
def _add_column(tableau: Tableau, limits: Limits, variable: int, column: int, active: int) -> None:
    """A load's effect on a row is its own, less that of what it does to the binding limits."""
    entries, effects = tableau.entries, tableau.prices[0]
    tableau.nonbasic[column] = variable
    for place in range(active):
        limit = tableau.nonbasic[tableau.columns[place]] - tableau.variables
        effects[place] = weight_of(tableau, limits.weights[limit], variable)
    for row in range(tableau.size[ROWS]):
        entry = -1.0 * (row == TOTAL)
        if row >= FIRST_ROW and tableau.basic[row] >= tableau.variables:
            weights = limits.weights[tableau.basic[row] - tableau.variables]
            entry = weight_of(tableau, weights, variable)
        for place in range(active):
            entry -= entries[row, tableau.columns[place]] * effects[place]
        entries[row, column] = entry


@kernel
def _purge(tableau: Tableau, limits: Limits) -> None:
    """The last row, and the last limit, take the places of each that is dropped."""
    value, low, high, basic = tableau.value, tableau.low, tableau.high, tableau.basic
    for row in range(tableau.size[ROWS] - 1, FIRST_ROW - 1, -1):
        variable = basic[row]
        room = min(high[variable] - value[variable], value[variable] - low[variable])
        if variable < tableau.variables or room <= _SLACK * (high[variable] - low[variable]):
            continue
        last_row, last = tableau.size[ROWS] - 1, limits.used[0] - 1
        tableau.size[ROWS], limits.used[0], basic[row] = last_row, last, basic[last_row]
        width = WIDTH * tableau.size[BLOCKS]
        scale(tableau.entries[last_row, :width], 1.0, tableau.entries[row])
        limit, moved = variable - tableau.variables, tableau.variables + last
        scale(limits.weights[last], 1.0, limits.weights[limit])
        limits.low[limit], limits.high[limit] = limits.low[last], limits.high[last]
        limits.branch[limit] = limits.branch[last]
        value[variable], low[variable], high[variable] = value[moved], low[moved], high[moved]
        for other in range(FIRST_ROW, last_row):
            basic[other] = variable if basic[other] == moved else basic[other]
        for column in range(tableau.size[COLUMNS]):
            if tableau.nonbasic[column] == moved:
                tableau.nonbasic[column] = variable
