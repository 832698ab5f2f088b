"""Among equally good dispatches, the one with the least sum of shed^2 / load.

This is a primal active-set method on the tableau, over the columns that neither objective
minds. Only loads are ever left loose between their bounds, which keeps the Hessian definite:
a generator or a limit that should move is first exchanged for a basic load.
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.tableau import (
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

FAILED, UNCHANGED, CHANGED = -1, 0, 1


class CurtailmentQp(Bundle):
    loose: Flags
    slope: Floats
    step: Floats
    load_rows: Ints
    gram: Floats
    multiplier: Floats


def new_curtailment_qp(columns: int, limits: int) -> CurtailmentQp:
    return CurtailmentQp(
        loose=np.zeros(columns, np.bool_),
        slope=np.zeros(columns),
        step=np.zeros(columns),
        load_rows=np.zeros(limits, np.int64),
        gram=np.zeros((limits, limits)),
        multiplier=np.zeros(limits),
    )


@kernel
def share_curtailment(tableau: Tableau, qp: CurtailmentQp, buses: int) -> int:
    """Move to the fairest optimal dispatch, and say whether that changed anything."""
    qp.loose[: tableau.size[COLUMNS]] = False
    outcome, settled = UNCHANGED, True
    for _ in range(50 + 4 * tableau.size[COLUMNS] + 20 * tableau.size[ROWS]):
        load_rows = _find_slopes(tableau, qp, buses)
        if settled:
            column = _loosen(tableau, qp, buses)
            if column < 0:
                return outcome
            if not qp.loose[column]:
                _exchange_for_load(tableau, qp, column, load_rows)
                load_rows = _find_slopes(tableau, qp, buses)
        if not _find_newton_step(tableau, qp, load_rows):
            return FAILED
        outcome, settled = CHANGED, _take_step(tableau, qp)
    return FAILED


@inline
def _own_slope(tableau: Tableau, variable: int, buses: int) -> float:
    if not buses <= variable < 2 * buses:
        return 0.0
    slope: float = tableau.value[variable] / tableau.high[variable] - 1.0
    return slope


@kernel
def _find_slopes(tableau: Tableau, qp: CurtailmentQp, buses: int) -> int:
    """Fill in the reduced gradient and the rows of basic loads; return the number of those."""
    columns, load_rows = tableau.size[COLUMNS], 0
    for column in range(columns):
        qp.slope[column] = _own_slope(tableau, tableau.nonbasic[column], buses)
    for row in range(FIRST_ROW, tableau.size[ROWS]):
        if buses <= tableau.basic[row] < 2 * buses:
            qp.load_rows[load_rows] = row
            load_rows += 1
            slope = _own_slope(tableau, tableau.basic[row], buses)
            for column in range(columns):
                qp.slope[column] += slope * tableau.entries[row, column]
    return load_rows


@inline
def _loosen(tableau: Tableau, qp: CurtailmentQp, buses: int) -> int:
    """Let go of every load that should move. Returns one, else the steepest other column."""
    load, other, steepest = -1, -1, ZERO
    for column in range(tableau.size[COLUMNS]):
        if abs(tableau.entries[TOTAL, column]) > ZERO or abs(tableau.entries[WORTH, column]) > ZERO:
            continue
        variable, slope = tableau.nonbasic[column], qp.slope[column]
        end = tableau.low[variable] if slope > 0 else tableau.high[variable]
        if abs(slope) <= ZERO or (tableau.value[variable] - end) * slope <= 0.0:
            continue
        if buses <= variable < 2 * buses:
            qp.loose[column], load = True, column
        elif abs(slope) > steepest:
            other, steepest = column, abs(slope)
    return load if load >= 0 else other


@inline
def _exchange_for_load(tableau: Tableau, qp: CurtailmentQp, column: int, load_rows: int) -> None:
    row = qp.load_rows[0]
    for candidate in qp.load_rows[:load_rows]:
        if abs(tableau.entries[candidate, column]) > abs(tableau.entries[row, column]):
            row = candidate
    _tied_pivot(tableau, row, column)
    qp.loose[column] = True


@kernel
def _tied_pivot(tableau: Tableau, row: int, column: int) -> None:
    """Pivot on a column that neither objective minds, leaving both exactly as they are."""
    tableau.entries[TOTAL, column] = tableau.entries[WORTH, column] = 0.0
    pivot(tableau, row, column)


@kernel
def _find_newton_step(tableau: Tableau, qp: CurtailmentQp, size: int) -> bool:
    """The Hessian is diagonal plus a term for each basic load, so Woodbury's identity applies."""
    columns, gram, multiplier = tableau.size[COLUMNS], qp.gram, qp.multiplier
    load = qp.step
    for column in range(columns):
        load[column] = tableau.high[tableau.nonbasic[column]] if qp.loose[column] else 0.0
    for i in range(size):  # Cholesky factor and forward substitution, a row at a time
        entries = tableau.entries[qp.load_rows[i]]
        for j in range(i + 1):
            others = tableau.entries[qp.load_rows[j]]
            total = tableau.high[tableau.basic[qp.load_rows[i]]] if i == j else 0.0
            for column in range(columns):
                total += entries[column] * load[column] * others[column]
            for k in range(j):
                total -= gram[i, k] * gram[j, k]
            if i == j and not total > 0.0:
                return False
            gram[i, j] = math.sqrt(total) if i == j else total / gram[j, j]
        total = 0.0
        for column in range(columns):
            total += entries[column] * load[column] * qp.slope[column]
        for k in range(i):
            total -= gram[i, k] * multiplier[k]
        multiplier[i] = total / gram[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            multiplier[i] -= gram[k, i] * multiplier[k]
        multiplier[i] /= gram[i, i]
        for column in range(columns):
            qp.slope[column] -= multiplier[i] * tableau.entries[qp.load_rows[i], column]
    for column in range(columns):
        qp.step[column] = -load[column] * qp.slope[column]
    return True


@inline
def _step_fraction(tableau: Tableau, variable: int, step: float) -> float:
    """The share of a step that a variable can take within its bounds."""
    if abs(step) <= 1e-11:
        return math.inf
    end = tableau.high[variable] if step > 0 else tableau.low[variable]
    share: float = max((end - tableau.value[variable]) / step, 0.0)
    return share


@kernel
def _take_step(tableau: Tableau, qp: CurtailmentQp) -> bool:
    """Follow the step until a bound stops it; True if none did."""
    columns, step, value = tableau.size[COLUMNS], qp.step, tableau.value
    length, stop_column, stop_row, stop_step = 1.0, -1, -1, 0.0
    for column in range(columns):
        reach = _step_fraction(tableau, tableau.nonbasic[column], step[column])
        if reach < length:
            length, stop_column, stop_step = reach, column, step[column]
    for row in range(FIRST_ROW, tableau.size[ROWS]):
        follows, partner, strongest = 0.0, -1, ZERO
        for column in range(columns):
            if qp.loose[column]:
                follows += tableau.entries[row, column] * step[column]
                if abs(tableau.entries[row, column]) > strongest:
                    partner, strongest = column, abs(tableau.entries[row, column])
        reach = _step_fraction(tableau, tableau.basic[row], follows)
        if reach < length and partner >= 0:
            length, stop_column, stop_row, stop_step = reach, partner, row, follows
    for column in range(columns):
        if step[column] != 0.0 and length > 0.0:
            move(tableau, column, value[tableau.nonbasic[column]] + length * step[column])
    if stop_column < 0:
        return True
    if stop_row >= 0:
        _tied_pivot(tableau, stop_row, stop_column)
    stopped = tableau.nonbasic[stop_column]
    value[stopped] = tableau.high[stopped] if stop_step > 0 else tableau.low[stopped]
    qp.loose[stop_column] = False
    return False
