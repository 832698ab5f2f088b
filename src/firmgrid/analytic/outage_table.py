"""The capacity outage probability table, by convolution, with frequencies if they are wanted.

A table has a column for each number of steps out. Row 0 is its probability. Row 1, summed from a
column on, is how often per hour the outage rises to that column or beyond.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.system.grid import Grid
from firmgrid.system.outages import FailureProcess

Weigh = Callable[[FailureProcess], tuple[float, list[float]]]
"""The probability to give a process's sound state, and each of its modes."""


def own_chances(process: FailureProcess) -> tuple[float, list[float]]:
    return 1 - process.probability, [mode.probability for mode in process.modes]


@dataclass(frozen=True)
class Cluster:
    """A unit, or a common mode with its member units: independent of every other cluster."""

    units: tuple[int, ...]
    members: tuple[FailureProcess, ...]
    common: FailureProcess | None = None


def clusters_of(grid: Grid) -> Iterator[Cluster]:
    part, units = grid.outages.part, len(grid.units)
    own = {
        part[process.modes[0].outages[0]]: process
        for process in grid.outages.processes
        if process.kind in ("generator", "wind_farm")
    }
    for process in (process for process in grid.outages.processes if process.kind == "common_mode"):
        if hit := tuple(part[x] for x in process.modes[0].outages if part[x] < units):
            yield Cluster(hit, tuple(own.pop(unit) for unit in hit if unit in own), process)
    for unit, process in own.items():
        yield Cluster((unit,), (process,))


def nothing_out(*, frequency: bool = False) -> Floats:
    return np.eye(1 + frequency, 1)


def convolve(
    table: Floats, clusters: Iterable[Cluster], lost: Ints, weigh: Weigh = own_chances
) -> Floats:
    """The table with these clusters added. `lost` is the steps that each outage takes away."""
    for cluster in clusters:
        before = table
        for process in cluster.members:
            table = _add(table, table, process, lost, weigh)
        if cluster.common:
            table = _add(table, before, cluster.common, lost, weigh)
    return table


def _add(sound: Floats, base: Floats, process: FailureProcess, lost: Ints, weigh: Weigh) -> Floats:
    """`sound` while the process is sound, and `base` shifted by its loss in each of its modes."""
    stay, chances = weigh(process)
    shifts = [sum(lost[outage] for outage in mode.outages) for mode in process.modes]
    table = np.zeros((len(base), max(sound.shape[1], base.shape[1] + max(shifts))))
    table[:, : sound.shape[1]] = stay * sound
    for mode, chance, shift in zip(process.modes, chances, shifts, strict=True):
        table[:, shift : shift + base.shape[1]] += chance * base
        if len(table) > 1 and stay and mode.hours:
            table[1, shift : shift + base.shape[1]] += chance / mode.hours * base[0]
            table[1, : sound.shape[1]] -= chance / mode.hours * sound[0]
    return table


class Tail(NamedTuple):
    """Sums from each column on, so that small risks keep their digits."""

    step_mw: float
    sums: Floats

    @classmethod
    def of(cls, row: Floats, step_mw: float) -> "Tail":
        return cls(step_mw, np.append(row[::-1].cumsum()[::-1], 0.0))

    def above(self, lost_mw: Floats) -> Floats:
        """The row's sum over outages of more than `lost_mw`."""
        cell = np.clip(np.floor(lost_mw / self.step_mw) + 1, 0, len(self.sums) - 1)
        found: Floats = self.sums[cell.astype(np.int64)]
        return found


def mean_above(probability: Floats, step_mw: float, levels_mw: Floats) -> Floats:
    """E<outage - level> at each level."""
    beyond = levels_mw + 1e-9
    moment = probability * np.arange(len(probability)) * step_mw
    chance = Tail.of(probability, step_mw).above(beyond)
    return Tail.of(moment, step_mw).above(beyond) - chance * levels_mw
