"""The capacity outage probability table, by convolution, with frequencies if they are wanted.

A table has a column for each number of steps out. Row 0 is its probability. Row 1, summed from a
column on, is how often per hour the outage rises to that column or beyond.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.system.grid import Grid
from firmgrid.system.outages import FailureProcess

T = TypeVar("T")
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

    @property
    def processes(self) -> tuple[FailureProcess, ...]:
        return (*self.members, self.common) if self.common else self.members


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
    shifts = _shifts(process, lost)
    table = np.empty((len(base), max(sound.shape[1], base.shape[1] + max(shifts))))
    np.multiply(sound, stay, out=table[:, : sound.shape[1]])
    table[:, sound.shape[1] :] = 0.0
    for mode, chance, shift in zip(process.modes, chances, shifts, strict=True):
        table[:, shift : shift + base.shape[1]] += chance * base
        if len(table) > 1 and stay and mode.hours:
            table[1, shift : shift + base.shape[1]] += chance / mode.hours * base[0]
            table[1, : sound.shape[1]] -= chance / mode.hours * sound[0]
    return table


def _shifts(process: FailureProcess, lost: Ints) -> list[int]:
    return [sum(lost[outage] for outage in mode.outages) for mode in process.modes]


def most_out(cluster: Cluster, lost: Ints) -> int:
    """The number of columns that the cluster adds to a table."""
    apart = sum(max(_shifts(process, lost)) for process in cluster.members)
    return max(apart, *_shifts(cluster.common, lost)) if cluster.common else apart


def average_over(risk: Floats, clusters: Iterable[Cluster], lost: Ints) -> Floats:
    """The transpose of `convolve`, as for an equivalent load curve.

    `risk` has a column for each number of steps out. The result is its mean over these clusters'
    outages, for each number of steps that the other clusters can have out.
    """

    def mean(sound: Floats, base: Floats, process: FailureProcess, width: int) -> Floats:
        found = (1 - process.probability) * sound[:, :width]
        for mode, shift in zip(process.modes, _shifts(process, lost), strict=True):
            found += mode.probability * base[:, shift : shift + width]
        return found

    for cluster in clusters:
        before = risk
        for process in cluster.members:
            risk = mean(risk, risk, process, risk.shape[1] - max(_shifts(process, lost)))
        if cluster.common:
            risk = mean(risk, before, cluster.common, before.shape[1] - most_out(cluster, lost))
    return risk


def without_each(
    start: T, clusters: Sequence[Cluster], add: Callable[[T, Sequence[Cluster]], T]
) -> Iterator[tuple[Cluster, T]]:
    """Each cluster, and `start` with all the others added.

    Halving needs n log n additions, and unlike deconvolution it loses no digits.
    """
    if len(clusters) < 2:
        yield from ((cluster, start) for cluster in clusters)
        return
    left, right = clusters[: len(clusters) // 2], clusters[len(clusters) // 2 :]
    yield from without_each(add(start, right), left, add)
    yield from without_each(add(start, left), right, add)
