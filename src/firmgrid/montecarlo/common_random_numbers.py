"""Common random numbers: one draw that serves every variant of a network.

The draw is of all the failure processes that any variant has, each as likely as it is in the
variant where it is likeliest. A variant ignores those that it lacks. Where its own probability is
lower, as after a refurbishment, it keeps the outage with the ratio of the two (thinning). So every
variant sees its own distribution, under one and the same weight.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from firmgrid.arrays import Floats
from firmgrid.montecarlo.chronology.clocks import is_anchored, timed_processes
from firmgrid.montecarlo.states.sampler import uniforms
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats, ints, ranges
from firmgrid.system.outages import FailureMode, FailureProcess


class CommonRandomNumbers:
    """In a draw, the `outages` of the states are the numbers of the `processes`' modes."""

    def __init__(self, grids: Sequence[Grid], *, in_time: bool = False) -> None:
        """The grids have the same periods. `in_time` leaves out the wind, and takes in stores."""
        self.reference, self._in_time = grids[0], in_time
        self._numbers: dict[tuple[str, tuple[float, ...]], list[int]] = defaultdict(list)
        self._chances: list[Floats] = []
        examples, severities, sizes = list[FailureProcess](), list[float](), list[float]()
        for grid in grids:
            lost, severity = _sizes(grid)
            for process in self._own(grid):
                chances, shape = _chances(process), _shape(process, severity)
                numbers = self._numbers[process.key, shape]
                fitting = [
                    n for n in numbers if np.maximum(self._chances[n], chances).sum() <= 1 + 1e-12
                ]
                if fitting:
                    self._chances[fitting[0]] = np.maximum(self._chances[fitting[0]], chances)
                    continue
                numbers.append(len(examples))
                examples.append(process)
                self._chances.append(chances)
                severities += shape
                sizes.append(lost[list(process.modes[0].outages)].sum())
        self.first_mode = np.cumsum([0, *map(len, self._chances)])
        self.severity, self.size_mw = floats(severities), floats(sizes)
        """The share of its part that each mode takes, and the generation that each process can."""
        self.process = np.repeat(np.arange(len(examples)), np.diff(self.first_mode))
        self.processes, keys = list[FailureProcess](), set[str]()
        for number, (one, chances) in enumerate(zip(examples, self._chances, strict=True)):
            first = self.first_mode[number]
            name = f"{one.name}/{number}" if one.key in keys else one.name
            modes = tuple(FailureMode(p, (first + n,)) for n, p in enumerate(chances.tolist()))
            self.processes.append(dataclasses.replace(one, name=name, modes=modes))
            keys.add(one.key)

    def severities(self, draw: States) -> sparse.csr_array:
        """A row for each state of a draw, and a column for each process."""
        modes = draw.outages[: draw.first[-1]]
        entries = self.severity[modes], self.process[modes], draw.first
        return sparse.csr_array(entries, shape=(len(draw.period), len(self.processes)))

    def numbers_in(self, grid: Grid) -> list[tuple[FailureProcess, int]]:
        """Each of the grid's processes, with the number of the one that it follows."""
        severity = _sizes(grid)[1]
        return [
            (
                one,
                next(
                    n
                    for n in self._numbers[one.key, _shape(one, severity)]
                    if (self._chances[n] >= _chances(one)).all()
                ),
            )
            for one in self._own(grid)
        ]

    def _own(self, grid: Grid) -> list[FailureProcess]:
        return (
            [*filter(is_anchored, timed_processes(grid))]
            if self._in_time
            else grid.outages.processes
        )


class Variant:
    """A draw in the terms of one grid."""

    def __init__(self, common: CommonRandomNumbers, grid: Grid) -> None:
        self._common, modes = common, len(common.severity)
        effects: list[tuple[int, ...]] = [()] * modes
        self._kept, self._mode = np.ones(modes), np.full(len(_sizes(grid)[0]), -1)
        for process, number in common.numbers_in(grid):
            for own, shared in zip(process.modes, common.processes[number].modes, strict=True):
                mode = shared.outages[0]
                effects[mode], self._kept[mode] = own.outages, own.probability / shared.probability
                self._mode[own.outages[0]] = mode
        self._counts = ints(map(len, effects))
        self._first = self._counts.cumsum() - self._counts
        self._effects = ints(x for e in effects for x in e)

    def states(self, draw: States, seed: int | str, start: int) -> States:
        """Of the samples from `start` on."""
        modes = draw.outages[: draw.first[-1]]
        counts = self._counts[modes]
        for mode in np.flatnonzero(self._kept < 1):
            place = np.flatnonzero(modes == mode)
            numbers = start + np.searchsorted(draw.first, place, "right") - 1
            name = f"thinning {self._common.processes[self._common.process[mode]].key}"
            counts[place] *= uniforms(seed, name, numbers)[:, 0] < self._kept[mode]
        outages = self._effects[ranges(self._first[modes], counts)]
        return States(np.append(0, counts.cumsum())[draw.first], outages, draw.period)

    def draw_of(self, states: States) -> States:
        """The modes that the grid's states are in."""
        modes = self._mode[states.outages[: states.first[-1]]]
        first = np.append(0, (modes >= 0).cumsum())[states.first]
        return States(first, modes[modes >= 0], states.period)


def _chances(process: FailureProcess) -> Floats:
    return floats(mode.probability for mode in process.modes)


def _shape(process: FailureProcess, severity: Floats) -> tuple[float, ...]:
    return tuple(severity[[mode.outages[0] for mode in process.modes]].tolist())


def _sizes(grid: Grid) -> tuple[Floats, Floats]:
    """The capacity of the part, and the share lost: for each outage, turbine and store."""
    by_part = np.append(grid.fleet.unit_mw, np.zeros(len(grid.branches)))
    others = floats([*(x.turbine_mw for x in grid.farms), *(x.power_mw for x in grid.stores)])
    lost = np.append(by_part[grid.fleet.outage_part], others)
    return lost, np.append(1 - grid.fleet.remaining_fraction, np.ones(len(others)))
