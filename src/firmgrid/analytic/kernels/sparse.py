"""Sparse outage tables: building them, and reading one together with a dense table."""

import math

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.jit import entry, inline, kernel

_UNDERFLOW = 1e-300


class Sparse(Bundle):
    """Row r has the entries i from `first[r]` on: `stride * out[i]` steps out, by `chance[i]`."""

    stride: int
    first: Ints
    out: Ints
    chance: Floats
    most: Ints
    """No `out` of the row is larger."""


class Stages(Bundle):
    """Failure processes to convolve in turn. Stage s has the modes from `first[s]` to the next."""

    first: Ints
    stay: Floats
    chance: Floats
    shift: Ints
    """The strides that each mode takes away, in each row."""
    opens: Flags
    """Whether the stage is the first of a cluster that ends in a common mode."""
    common: Flags
    """A common mode shifts the table as it was when its cluster opened."""


class Scratch(Bundle):
    """`mass` and `listed` are by strides out, and are left clear after each row."""

    mass: Floats
    listed: Flags
    base: Floats
    opened: Floats


@entry
def add_stages(
    before: Sparse, stages: Stages, crowded: Flags, work: Scratch, after: Sparse
) -> None:
    """Convolve each row: over every cell if it will be crowded, or else over those in use."""
    for row in range(len(crowded)):
        start, count = after.first[row], before.first[row + 1] - before.first[row]
        out, chance, most = after.out[start:], after.chance[start:], 0
        for i in range(count):
            out[i] = before.out[before.first[row] + i]
            work.mass[out[i]] = before.chance[before.first[row] + i]
        if crowded[row]:
            cells, count = _add_to_all(stages, row, work, before.most[row] + 1), 0
            for cell in range(cells):
                if work.mass[cell] != 0.0:
                    out[count] = cell
                    count += 1
        else:
            count = _add_to_listed(stages, row, work, out, count)
        for i in range(count):
            cell = out[i]
            chance[i], most = work.mass[cell], max(most, cell)
            work.mass[cell], work.listed[cell] = 0.0, False
        after.first[row + 1], after.most[row] = start + count, most


@kernel
def _add_to_listed(stages: Stages, row: int, work: Scratch, out: Ints, count: int) -> int:
    """`out[:count]` lists the cells in use. It only grows, so a copy of a table is by position."""
    mass, opened = work.mass, 0
    for i in range(count):
        work.listed[out[i]] = True
    for stage in range(len(stages.stay)):
        if stages.opens[stage]:
            opened = count
            for i in range(count):
                work.opened[i] = mass[out[i]]
        for i in range(count):
            work.base[i] = mass[out[i]]
            mass[out[i]] *= stages.stay[stage]
        base = work.opened[:opened] if stages.common[stage] else work.base[:count]
        for mode in range(stages.first[stage], stages.first[stage + 1]):
            chance, shift = stages.chance[mode], stages.shift[row, mode]
            for i in range(len(base)):
                cell = out[i] + shift
                mass[cell] += chance * base[i]
                if not work.listed[cell]:
                    work.listed[cell], out[count] = True, cell
                    count += 1
    return count


@kernel
def _add_to_all(stages: Stages, row: int, work: Scratch, cells: int) -> int:
    mass, copy, opened = work.mass, work.base, 0
    for stage in range(len(stages.stay)):
        if stages.opens[stage]:
            opened = cells
            for cell in range(cells):
                work.opened[cell] = mass[cell]
        stay = stages.stay[stage]
        for cell in range(cells):
            copy[cell] = mass[cell]
            mass[cell] *= stay
        base = work.opened[:opened] if stages.common[stage] else copy[:cells]
        for mode in range(stages.first[stage], stages.first[stage + 1]):
            chance, shift = stages.chance[mode], stages.shift[row, mode]
            shifted, cells = mass[shift:], max(cells, len(base) + shift)
            for cell in range(len(base)):
                shifted[cell] += chance * base[cell]
        while cells > 1 and abs(mass[cells - 1]) < _UNDERFLOW:  # subnormal numbers are slow
            cells -= 1
            mass[cells] = 0.0
    return cells


@inline
def first_cell_above(step_mw: float, lost_mw: float) -> int:
    return math.floor(min(lost_mw / step_mw, 1e18)) + 1


@inline
def fill_tail(table: Floats, lowest: int, tail: Floats) -> None:
    """The probability and the first moment from each cell on, so small risks keep their digits."""
    chance, moment = 0.0, 0.0
    tail[len(table), 0], tail[len(table), 1] = chance, moment
    for cell in range(len(table) - 1, lowest - 1, -1):
        chance, moment = chance + table[cell], moment + table[cell] * cell
        tail[cell, 0], tail[cell, 1] = chance, moment


@kernel
def mix(sums: Floats, sparse: Sparse, row: int, cell: int) -> tuple[float, float]:
    """The running sums of a dense table at `cell`, as if it had been convolved with a row."""
    chance, moment = 0.0, 0.0
    for i in range(sparse.first[row], sparse.first[row + 1]):
        steps = sparse.stride * sparse.out[i]
        at = min(max(cell - steps, 0), len(sums) - 1)
        chance += sparse.chance[i] * sums[at, 0]
        moment += sparse.chance[i] * (sums[at, 1] + steps * sums[at, 0])
    return chance, moment


@inline
def tail_at(tail: Floats, sparse: Sparse, row: int, cell: int) -> tuple[float, float]:
    if cell - sparse.stride * sparse.most[row] >= len(tail) - 1:
        return 0.0, 0.0
    first = sparse.first[row]
    if sparse.most[row] == 0 and sparse.first[row + 1] > first:  # as with no hourly units
        at = max(cell, 0)
        return sparse.chance[first] * tail[at, 0], sparse.chance[first] * tail[at, 1]
    return mix(tail, sparse, row, cell)


@entry
def fill_above(
    table: Floats,
    sparse: Sparse,
    rows: Ints,
    step_mw: float,
    limits_mw: Floats,
    tail: Floats,
    found: Floats,
) -> None:
    """Over outages of more than each limit: the probability, and the first moment in MW."""
    lowest = len(table)
    for i in range(len(rows)):
        reach = first_cell_above(step_mw, limits_mw[i]) - sparse.stride * sparse.most[rows[i]]
        lowest = min(lowest, max(reach, 0))
    fill_tail(table, lowest, tail)
    for i in range(len(rows)):
        chance, moment = tail_at(tail, sparse, rows[i], first_cell_above(step_mw, limits_mw[i]))
        found[0, i], found[1, i] = chance, moment * step_mw


@entry
def add_onsets(
    sparse: Sparse, rows: Ints, step_mw: float, limits_mw: Floats, weights: Floats, onsets: Floats
) -> None:
    """The transpose of `fill_above`: add each weight at the first dense cell beyond its limit.

    Row 1 gets the weight times the MW by which the sparse outage alone exceeds the limit.
    """
    for position in range(len(rows)):
        row, limit = rows[position], limits_mw[position]
        cell = first_cell_above(step_mw, limit)
        for i in range(sparse.first[row], sparse.first[row + 1]):
            steps, weight = sparse.stride * sparse.out[i], weights[position] * sparse.chance[i]
            at = max(cell - steps, 0)
            if at < onsets.shape[1]:
                onsets[0, at] += weight
                onsets[1, at] += weight * (steps * step_mw - limit)
