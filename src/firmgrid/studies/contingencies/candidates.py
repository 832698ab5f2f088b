"""The single outages of a grid, and the pairs of them that are worth solving first."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.model.resources import WindFarm
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import floats, ints, ranges


@dataclass(frozen=True)
class Singles:
    """Each way for one part or common mode to fail, the likeliest first."""

    names: list[str]
    outages: list[tuple[int, ...]]
    probability: Floats
    process: Ints
    """Two with the same number are states of one unit, and exclude each other."""

    @classmethod
    def of(cls, grid: Grid) -> "Singles":
        """A part with no outage data is listed too, with probability 0. Wind is no outage."""
        known, found = grid.outages, []
        for number, process in enumerate(known.processes):
            for mode in process.modes if process.kind != "wind_farm" else ():
                name = known.names[mode.outages[0]]
                if process.kind == "common_mode":
                    name = process.key if process.name in known.names else process.name
                found.append((name, mode.outages, mode.probability, number))
        failing = {
            known.part[x[1][0]] for x in found if known.processes[x[3]].kind != "common_mode"
        }
        found += [
            (known.names[index], (index,), 0.0, -1 - index)
            for index, part in enumerate(grid.parts)
            if index not in failing and not isinstance(part, WindFarm)
        ]
        found.sort(key=lambda single: (-single[2], single[0]))
        return cls(
            [single[0] for single in found],
            [single[1] for single in found],
            floats(single[2] for single in found),
            ints(single[3] for single in found),
        )

    @property
    def failing(self) -> int:
        """How many can happen. They come first."""
        return int(np.count_nonzero(self.probability))

    def all_pairs(self) -> tuple[int, float]:
        """The number of possible pairs, and the sum of their probabilities."""
        process, chance = self.process[: self.failing], self.probability[: self.failing]
        number, total = (
            (x.sum() ** 2 - (np.bincount(process, x) ** 2).sum()) / 2
            for x in (np.ones(len(chance)), chance)
        )
        return round(number), float(total)


def choose_pairs(grid: Grid, singles: Singles, most: int) -> Ints:
    """Up to `most` pairs, a row each.

    If that is not all, those that can hurt however unlikely they are come first: two branches that
    cut the grid in two, and parts that meet at a bus. The likeliest get a quarter at least.
    """
    count, chance = singles.failing, singles.probability
    near = np.zeros((0, 2), np.int64)
    if singles.all_pairs()[0] > most:
        found = islice(_neighbours(grid, singles), 2 * most)
        near = np.array(list(dict.fromkeys(found)), np.int64).reshape(-1, 2)
        near = near[: most * 3 // 4]
    # With the singles in falling order, pair (i, j) has about (i + 1) j / 2 likelier ones.
    room = 2 * (most + count)
    first = np.arange(count)
    partners = np.maximum(np.minimum(room // (first + 1), count - 1) - first, 0)
    likely = np.column_stack([np.repeat(first, partners), ranges(first + 1, partners)])
    likely = likely[np.argsort(-chance[likely].prod(axis=1), kind="stable")]
    pairs = np.vstack([near, likely])
    pairs = pairs[singles.process[pairs[:, 0]] != singles.process[pairs[:, 1]]]
    once = np.unique(pairs[:, 0] * count + pairs[:, 1], return_index=True)[1]
    return np.asarray(pairs[np.sort(once)[:most]])


def _neighbours(grid: Grid, singles: Singles) -> Iterator[tuple[int, int]]:
    units, lines, cycles = len(grid.units), grid.lines, _cycles_through(grid)
    in_series: dict[int, set[int]] = defaultdict(set)
    at_bus: dict[int, set[int]] = defaultdict(set)
    for single, outages in enumerate(singles.outages[: singles.failing]):
        for part in grid.fleet.outage_part[list(outages)].tolist():
            if part < units:
                at_bus[grid.fleet.unit_bus[part]].add(single)
                continue
            for end in (lines.from_bus, lines.to_bus):
                at_bus[end[part - units]].add(single)
            if cycles[part - units]:
                in_series[cycles[part - units]].add(single)
    for groups in (in_series, at_bus):
        for group in sorted(groups.values(), key=len):
            yield from combinations(sorted(group), 2)


def _cycles_through(grid: Grid) -> list[int]:
    """For each branch, a hash of the cycles that it lies on; 0 if there are none.

    Two branches that lie on the same cycles cut the grid in two.
    """
    ends = list(zip(grid.lines.from_bus.tolist(), grid.lines.to_bus.tolist(), strict=True))
    touching = defaultdict(list)
    for branch, (one, other) in enumerate(ends):
        touching[one].append((other, branch))
        touching[other].append((one, branch))
    seen: set[int] = set()
    tree: list[tuple[int, int, int]] = []
    for root in range(len(grid.buses)):
        waiting = [] if root in seen else [root]
        seen.add(root)
        for bus in waiting:
            for other, branch in touching[bus]:
                if other not in seen:
                    seen.add(other)
                    waiting.append(other)
                    tree.append((other, bus, branch))
    marks: list[int] = np.random.default_rng(0).integers(1, 2**62, len(ends)).tolist()
    below = [0] * len(grid.buses)
    for branch in set(range(len(ends))) - {branch for _, _, branch in tree}:
        for bus in ends[branch]:
            below[bus] ^= marks[branch]
    for bus, parent, branch in reversed(tree):
        marks[branch] = below[bus]
        below[parent] ^= below[bus]
    return marks
