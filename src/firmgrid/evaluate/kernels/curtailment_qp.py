"""Among equally good dispatches, the one with the least sum of shed^2 / load.

This is a primal active-set method on the tableau, over the columns that neither objective
minds. Only loads are ever left loose between their bounds, which keeps the Hessian definite:
a generator or a limit that should move is first exchanged for a basic load.
"""

import math

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.lanes import (
    bits,
    larger,
    load,
    padded_zeros,
    store,
    where,
)
from firmgrid.evaluate.kernels.tableau import (
    BLOCKS,
    COLUMNS,
    FIRST_ROW,
    ROWS,
    TOTAL,
    WORTH,
    ZERO,
    Tableau,
    measure_room,
    pivot,
)
from firmgrid.evaluate.kernels.vectors import add_multiple, argmin, dot
from firmgrid.jit import inline, kernel

FAILED, UNCHANGED, CHANGED = -1, 0, 1
_STILL = 1e-11
_WEAK = 1e-5
"""A far generator with less effect than this on any load seems tied only through rounding."""


class CurtailmentQp(Bundle):
    load: Floats
    """By column: the demand, if the variable is a load, and otherwise 0."""
    loose: Floats
    """The same, for the loose loads only."""
    slope: Floats
    effect: Floats
    """By column: the largest on a basic load."""
    step: Floats
    scratch: Floats
    follows: Floats
    """By row: the step of the basic variable."""
    load_rows: Ints
    gram: Floats
    multiplier: Floats


def new_curtailment_qp(columns: int, limits: int) -> CurtailmentQp:
    return CurtailmentQp(
        load=padded_zeros(columns),
        loose=padded_zeros(columns),
        slope=padded_zeros(columns),
        effect=padded_zeros(columns),
        step=padded_zeros(columns),
        scratch=padded_zeros(columns),
        follows=np.zeros(FIRST_ROW + limits),
        load_rows=np.zeros(limits, np.int64),
        gram=np.zeros((limits, limits)),
        multiplier=np.zeros(limits),
    )


@kernel
def share_curtailment(tableau: Tableau, qp: CurtailmentQp, buses: int) -> int:
    """Move to the fairest optimal dispatch, and say whether that changed anything."""
    for block in range(tableau.size[BLOCKS]):
        store(qp.load, block, 0.0)
        store(qp.loose, block, 0.0)
    for column in range(tableau.size[COLUMNS]):
        qp.load[column] = _demand(tableau, tableau.nonbasic[column], buses)
    outcome, settled = UNCHANGED, True
    for _ in range(50 + 8 * tableau.size[COLUMNS] + 40 * tableau.size[ROWS]):
        load_rows = _find_slopes(tableau, qp, buses)
        if settled and not _loosen_loads(tableau, qp):
            column = argmin(qp.scratch, tableau.size[BLOCKS])
            if column < 0:
                return outcome
            _exchange_for_load(tableau, qp, column, load_rows, buses)
            settled = False
        elif _find_newton_step(tableau, qp, load_rows):
            outcome, settled = CHANGED, _take_step(tableau, qp, buses)
        else:
            return FAILED
    return FAILED


@inline
def _demand(tableau: Tableau, variable: int, buses: int) -> float:
    demand: float = tableau.high[variable]
    return demand if (buses <= variable) & (variable < 2 * buses) else 0.0


@inline
def _find_slopes(tableau: Tableau, qp: CurtailmentQp, buses: int) -> int:
    """Fill in the reduced gradient and the rows of basic loads; return the number of those."""
    blocks, load_rows = tableau.size[BLOCKS], 0
    for block in range(blocks):
        demand = load(qp.load, block)
        store(qp.slope, block, where(demand > 0.0, -load(tableau.rise, block) / demand, 0.0))
        store(qp.effect, block, where(demand > 0.0, 1.0, 0.0))
    for row in range(FIRST_ROW, tableau.size[ROWS]):
        variable = tableau.basic[row]
        if buses <= variable < 2 * buses:
            qp.load_rows[load_rows] = row
            load_rows += 1
            slope = tableau.value[variable] / tableau.high[variable] - 1.0
            add_multiple(qp.slope, slope, tableau.entries[row], blocks)
            for block in range(blocks):
                effect = abs(load(tableau.entries[row], block))
                store(qp.effect, block, larger(effect, load(qp.effect, block)))
    return load_rows


@inline
def _loosen_loads(tableau: Tableau, qp: CurtailmentQp) -> bool:
    """Let go of every load that should move. If none should, `scratch` ranks the other columns."""
    found = 0
    for block in range(tableau.size[BLOCKS]):
        total, worth = load(tableau.entries[TOTAL], block), load(tableau.entries[WORTH], block)
        slope, demand = load(qp.slope, block), load(qp.load, block)
        room = where(slope > 0.0, load(tableau.fall, block), load(tableau.rise, block))
        should = (abs(total) <= ZERO) & (abs(worth) <= ZERO) & (abs(slope) > ZERO) & (room > 0.0)
        should &= load(qp.effect, block) > _WEAK
        store(qp.loose, block, where(should, demand, load(qp.loose, block)))
        store(qp.scratch, block, where(should, -abs(slope), math.inf))
        found |= bits(should & (demand > 0.0))
    return found != 0


@inline
def _exchange_for_load(
    tableau: Tableau, qp: CurtailmentQp, column: int, load_rows: int, buses: int
) -> None:
    row = qp.load_rows[0]
    for candidate in qp.load_rows[:load_rows]:
        if abs(tableau.entries[candidate, column]) > abs(tableau.entries[row, column]):
            row = candidate
    _tied_pivot(tableau, qp, row, column, buses)
    qp.loose[column] = qp.load[column]


@inline
def _tied_pivot(tableau: Tableau, qp: CurtailmentQp, row: int, column: int, buses: int) -> None:
    """Pivot on a column that neither objective minds, leaving both exactly as they are."""
    tableau.entries[TOTAL, column] = tableau.entries[WORTH, column] = 0.0
    pivot(tableau, row, column)
    qp.load[column] = _demand(tableau, tableau.nonbasic[column], buses)


@inline
def _find_newton_step(tableau: Tableau, qp: CurtailmentQp, size: int) -> bool:
    """The Hessian is diagonal plus a term for each basic load, so Woodbury's identity applies."""
    blocks, gram, multiplier, weighted = tableau.size[BLOCKS], qp.gram, qp.multiplier, qp.scratch
    for i in range(size):  # Cholesky factor and forward substitution, a row at a time
        row = qp.load_rows[i]
        for block in range(blocks):
            store(weighted, block, load(tableau.entries[row], block) * load(qp.loose, block))
        for j in range(i + 1):
            total = dot(weighted, tableau.entries[qp.load_rows[j]], blocks)
            total += tableau.high[tableau.basic[row]] if i == j else 0.0
            for k in range(j):
                total -= gram[i, k] * gram[j, k]
            if i == j and not total > 0.0:
                return False
            gram[i, j] = math.sqrt(total) if i == j else total / gram[j, j]
        total = dot(weighted, qp.slope, blocks)
        for k in range(i):
            total -= gram[i, k] * multiplier[k]
        multiplier[i] = total / gram[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            multiplier[i] -= gram[k, i] * multiplier[k]
        multiplier[i] /= gram[i, i]
        add_multiple(qp.slope, -multiplier[i], tableau.entries[qp.load_rows[i]], blocks)
    for block in range(blocks):
        store(qp.step, block, -load(qp.loose, block) * load(qp.slope, block))
    return True


@inline
def _take_step(tableau: Tableau, qp: CurtailmentQp, buses: int) -> bool:
    """Follow the step until a bound stops it; True if none did."""
    blocks, step, value = tableau.size[BLOCKS], qp.step, tableau.value
    for block in range(blocks):
        way = load(step, block)
        room = where(way > 0.0, load(tableau.rise, block), load(tableau.fall, block))
        reach = larger(room / abs(way), 0.0)
        store(qp.scratch, block, where((abs(way) > _STILL) & (reach < 1.0), reach, math.inf))
    stop_column, stop_row = argmin(qp.scratch, blocks), -1
    length = qp.scratch[stop_column] if stop_column >= 0 else 1.0
    for row in range(FIRST_ROW, tableau.size[ROWS]):
        variable, follows = tableau.basic[row], dot(tableau.entries[row], step, blocks)
        qp.follows[row], end = (
            follows,
            tableau.high[variable] if follows > 0 else tableau.low[variable],
        )
        share = max((end - value[variable]) / follows, 0.0)
        if abs(follows) > _STILL and share < length:
            partner = _strongest_loose(tableau, qp, row)
            if partner >= 0:
                length, stop_column, stop_row = share, partner, row
    if length > 0.0:
        for row in range(FIRST_ROW, tableau.size[ROWS]):
            value[tableau.basic[row]] += length * qp.follows[row]
        for column in range(tableau.size[COLUMNS]):
            value[tableau.nonbasic[column]] += length * step[column]
            measure_room(tableau, column)
    if stop_column < 0:
        return True
    rising = (qp.follows[stop_row] if stop_row >= 0 else step[stop_column]) > 0
    if stop_row >= 0:
        _tied_pivot(tableau, qp, stop_row, stop_column, buses)
    stopped = tableau.nonbasic[stop_column]
    value[stopped] = tableau.high[stopped] if rising else tableau.low[stopped]
    measure_room(tableau, stop_column)
    qp.loose[stop_column] = 0.0
    return False


@inline
def _strongest_loose(tableau: Tableau, qp: CurtailmentQp, row: int) -> int:
    for block in range(tableau.size[BLOCKS]):
        size = abs(load(tableau.entries[row], block))
        counts = (load(qp.loose, block) > 0.0) & (size > ZERO)
        store(qp.scratch, block, where(counts, -size, math.inf))
    return argmin(qp.scratch, tableau.size[BLOCKS])
