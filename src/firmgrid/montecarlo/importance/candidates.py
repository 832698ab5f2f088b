"""Which small sets of outages to try, of the millions that there are.

Branches harm together when each takes over the others' flow. So a set grows by the branches that
would carry most of a transfer across any of its members, once all of those are out. Of k branches
that cut the network in two, one always carries 1 / (k - 1) or more of such a transfer, so every
cut of up to four is reached, and so are sets that only overload what is left. Units harm together
with branches when they stand on one side of them, which the angles of the same transfer show.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import floats, ints

WIDTH = 5
"""A set is a row of failure processes in rising order, whose last is repeated to fill it."""
_LEAST_SHARE = (0.12, 0.18, 0.24)
_UNITS_A_SIDE = (4, 3, 2)
"""Both for sets of one, two and three branches."""
_LARGEST_UNITS = 6
_CELLS = 2**20


def members(sets: Ints) -> Flags:
    """Which places of each row hold a process of their own, and are not filling."""
    return np.diff(sets, axis=1, prepend=-1).astype(np.bool_)


def joint_probability(sets: Ints, rate: Floats) -> Floats:
    joint: Floats = np.where(members(sets), rate[sets], 1.0).prod(axis=1)
    return joint


def as_sets(rows: Ints) -> Ints:
    """From rows of processes in any order, with repeats or -1 for none. No row is empty."""
    rows = np.sort(np.pad(rows, ((0, 0), (WIDTH, 0)), constant_values=-1), axis=1)
    rows = np.sort(np.where(members(rows) & (rows >= 0), rows, 2**62), axis=1)[:, :WIDTH]
    filled: Ints = np.maximum.accumulate(np.where(rows < 2**62, rows, -1), axis=1)
    return filled


def set_keys(sets: Ints) -> Ints:
    """Equal for equal sets and, but for a chance in 2^64, for no others."""
    bits = (sets + 1) * 0x2545F4914F6CDD1D
    bits = (bits ^ (bits >> 29)) * 0x14057B7EF767814F
    keys: Ints = ((bits ^ (bits >> 32)) * members(sets)).sum(axis=1)
    return keys


def distinct(sets: Ints) -> Ints:
    return sets[np.sort(np.unique(set_keys(sets), return_index=True)[1])]


class Candidates(NamedTuple):
    sets: Ints
    stakes: Floats
    """Each one's probability, times about the most MW that it could lose."""
    left_out: Floats
    """By number of outages, the stakes of those that were found but did not fit the budget."""


def candidates(grid: Grid, budget: int, mention: Callable[[str], None]) -> Candidates:
    """Every single outage and, of each larger kind, up to a quarter of `budget` sets."""
    search, left_out = _Search(grid, mention), np.zeros(WIDTH + 1)

    def best(parts: list[Ints]) -> Ints:
        sets = distinct(np.vstack([np.zeros((0, WIDTH), np.int64), *map(as_sets, parts)]))
        ranked = np.argsort(-(stakes := search.stakes(sets)), kind="stable")
        dropped = ranked[budget // 4 :]
        np.add.at(left_out, members(sets[dropped]).sum(axis=1), stakes[dropped])
        return sets[ranked[: budget // 4]]

    found = [as_sets(search.forceable[:, np.newaxis])]
    level, with_units = as_sets(search.lines[:, np.newaxis]), list(search.units_alone())
    for order in (1, 2, 3):
        grown = []
        for sets, angles, shares, islanding in search.transfers(level):
            grown.append(search.grown(sets[~islanding, :order], shares[~islanding], order))
            with_units += search.with_units(sets[:, :order], angles, _UNITS_A_SIDE[order - 1])
        found.append(level := best(grown))
        if 0 < comb(len(search.lines), order + 1) <= budget // (4 * order**2):
            found.append(
                as_sets(search.lines[list(combinations(range(len(search.lines)), order + 1))])
            )
    sets = distinct(np.vstack([*found, best(with_units)]))
    left_out[1] = 0.0  # a single unit among the larger sets is tried in any case
    return Candidates(sets, search.stakes(sets), left_out)


class _Search:
    def __init__(self, grid: Grid, mention: Callable[[str], None]) -> None:
        self._grid, self._mention = grid, mention
        processes = grid.outages.processes
        lines = grid.lines
        units = len(grid.units)
        self._rate = floats(process.modes[0].probability for process in processes)
        self.forceable = np.flatnonzero(
            [x.kind != "wind_farm" and x.modes[0].probability < 1 for x in processes]
        )
        """A unit with several states is forced to its lowest."""
        peak_mw, part = float(grid.periods.total_load.max()), grid.fleet.outage_part
        hit = [part[list(process.modes[0].outages)] for process in processes]
        self._branches = [own[own >= units] - units for own in hit]
        self.lines = ints(n for n in self.forceable.tolist() if len(self._branches[n]))
        tightest = (grid.ceiling - grid.periods.total_load).argmin()
        output = grid.fleet.unit_mw * grid.periods.output_shapes[tightest, grid.fleet.unit_shape]
        size = np.append(output, np.minimum(lines.rating.max(axis=1, initial=0), peak_mw))
        self._size, self._peak_mw = floats(size[own].sum() for own in hit), peak_mw
        self._units = ints(
            n for n in self.forceable.tolist() if hit[n][0] < units and self._size[n]
        )
        self._unit_bus = grid.fleet.unit_bus[[hit[n][0] for n in self._units]]
        self._loads = grid.highest_load / (grid.highest_load.sum() or 1)
        if len(grid.branches):
            self._factorise(size[units:])

    @cached_property
    def _of_lines(self) -> tuple[Ints, Ints]:
        """The branches of all the `lines`, and where those of each begin."""
        branches = [self._branches[process] for process in self.lines]
        return np.concatenate(branches), np.cumsum([0, *map(len, branches)])[:-1]

    def stakes(self, sets: Ints) -> Floats:
        mw = np.minimum((self._size[sets] * members(sets)).sum(axis=1), self._peak_mw)
        stakes: Floats = joint_probability(sets, self._rate) * mw
        return stakes

    def transfers(self, level: Ints) -> Iterator[tuple[Ints, Floats, Floats, Flags]]:
        """Some sets at a time: the angles of a transfer across the first member, the most that
        each branch carries of one across any member, and whether the set makes an island."""
        alike = defaultdict(list)
        for row in level.tolist():
            own = sorted(
                {branch for process in set(row) for branch in self._branches[process].tolist()}
            )
            alike[len(own)].append(row + own)
        for width, rows in alike.items():
            for block in self._blocks(np.array(rows), width):
                out, lines = block[:, WIDTH:], self._grid.lines
                angles, sets = self._angles(out), np.arange(len(out))[:, np.newaxis]
                across = angles[sets, :, lines.from_bus[out]] - angles[sets, :, lines.to_bus[out]]
                # The members keep a trace of their weight, so that an island leaves this solvable.
                inverse = np.linalg.inv(
                    np.eye(width) * (1 + 1e-7) - across * self._weight[out, np.newaxis]
                )
                angles = np.einsum("smb,smk->skb", angles, inverse)
                flows = (angles[:, :, lines.from_bus] - angles[:, :, lines.to_bus]) * self._weight
                shares = abs(flows).max(axis=1)
                shares[sets, out] = 0.0
                yield block[:, :WIDTH], angles[:, 0], shares, abs(inverse).max(axis=(1, 2)) > 1e5

    def grown(self, sets: Ints, shares: Floats, order: int) -> Ints:
        """Each set with each process that takes out a branch with a large share, or the largest."""
        branches, first = self._of_lines
        share = shares[:, branches]
        share = np.maximum.reduceat(share, first, axis=1) if len(first) < len(branches) else share
        least = np.clip(0.5 * share.max(axis=1, keepdims=True), 0.01, _LEAST_SHARE[order - 1])
        row, line = np.nonzero(share >= least)
        return np.column_stack([sets[row], self.lines[line]])

    def with_units(self, sets: Ints, angles: Floats, each_side: int) -> Iterator[Ints]:
        """Each set with every choice from the units that count most on either side of it."""
        away = angles[:, self._unit_bus] - np.einsum("sb,b->s", angles, self._loads)[:, np.newaxis]
        for side in (1, -1) if len(self._units) else ():
            relief = (side * away + 1e-6 * np.ptp(angles, axis=1, keepdims=True)) * self._size[
                self._units
            ]
            top, counts = _largest(relief, each_side)
            for choice in _choices(top.shape[1], each_side):
                own = counts[:, choice].all(axis=1)
                yield np.hstack([sets[own], self._units[top[own][:, choice]]])

    def units_alone(self) -> Iterator[Ints]:
        """The largest, and those on either side of each branch: they can overload it as it is."""
        largest = self._units[np.argsort(-self._size[self._units], kind="stable")[:_LARGEST_UNITS]]
        yield from (largest[np.newaxis, choice] for choice in _choices(len(largest), 4))
        for block in self._blocks(np.arange(len(self._grid.branches))[:, np.newaxis], 1):
            yield from self.with_units(block[:, :0], self._angles(block)[:, 0], _UNITS_A_SIDE[0])

    def _factorise(self, ratings: Floats) -> None:
        """Where flow is free to take any path, it is taken to spread by the ratings."""
        grid, lines, buses = self._grid, self._grid.lines, len(self._grid.buses)
        weight = abs(lines.susceptance) if grid.flow == "dc" else ratings
        typical = float(np.median(weight[weight > 0])) if weight.any() else 1.0
        self._weight = np.clip(np.where(weight > 0, weight / typical, 1.0), 1e-3, 1e3)
        each, signs = np.arange(len(weight)), np.repeat([1.0, -1.0], len(weight))
        ends = np.append(lines.from_bus, lines.to_bus), np.tile(each, 2)
        self._incidence = sparse.csc_array((signs, ends), shape=(buses, len(weight)))
        matrix = (self._incidence * self._weight) @ self._incidence.T
        grounded = np.zeros(buses)
        grounded[np.unique(connected_components(matrix)[1], return_index=True)[1]] = 1.0
        self._factors = splu(sparse.csc_array(matrix + sparse.diags_array(grounded)))

    def _angles(self, branches: Ints) -> Floats:
        """Of each bus, on a last axis, for a unit transfer across each of these branches."""
        unique, place = np.unique(branches, return_inverse=True)
        angles: Floats = self._factors.solve(self._incidence[:, unique].toarray()).T
        return angles[place.reshape(branches.shape)]

    def _blocks(self, rows: Ints, width: int) -> Iterator[Ints]:
        size = max(_CELLS // (width * (len(self._grid.branches) + len(self._grid.buses))), 1)
        for start in range(0, len(rows), size):
            self._mention("finding outages to screen")
            yield rows[start : start + size]


def _largest(values: Floats, count: int) -> tuple[Ints, Flags]:
    """The places of the largest in each row, which are overwritten, and whether each is above 0."""
    rows, places, positive = np.arange(len(values)), [], []
    for _ in range(min(count, values.shape[1])):
        places.append(values.argmax(axis=1))
        positive.append(values[rows, places[-1]] > 0)
        values[rows, places[-1]] = -np.inf
    return np.column_stack(places), np.column_stack(positive)


def _choices(count: int, most: int) -> Iterator[list[int]]:
    for size in range(1, most + 1):
        yield from map(list, combinations(range(count), size))
