"""Finding the stretches of a history that lose load, with as few states as will prove it."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.protocol import Outcome, Solver, batch_size, new_evaluator
from firmgrid.montecarlo.chronology.history import History, run_starts
from firmgrid.montecarlo.chronology.kernels.timeline import Outlook, cut_hours
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import number_rows


@dataclass(frozen=True)
class Slices:
    """Stretches of one state within one hour, in order. Those before time 0 last no time."""

    windows: range
    segment: Ints
    window: Ints
    hour: Ints
    start: Floats
    stop: Floats


class Spells(NamedTuple):
    """Stretches of one state and one dispatch, in order, each within one slice."""

    window: Ints
    start: Floats
    stop: Floats
    states: States
    outcome: Outcome

    @classmethod
    def joined(cls, parts: Sequence["Spells"]) -> "Spells":
        window, start, stop, states, outcomes = zip(*parts, strict=True)
        row = np.concatenate([one.row for one in outcomes])
        shed = np.concatenate([one.row_shed[one.row[one.row > 0]] for one in outcomes])
        times = np.concatenate(window), np.concatenate(start), np.concatenate(stop)
        return cls(*times, States.joined(states), Outcome.of(len(row), np.flatnonzero(row), shed))

    def take(self, chosen: Ints) -> "Spells":
        found = self.outcome
        outcome = Outcome(found.row[chosen], found.row_lns, found.row_shed, None, None)
        times = self.window[chosen], self.start[chosen], self.stop[chosen]
        return Spells(*times, self.states.take(chosen), outcome)


class Slicer:
    """A segment is passed over if it serves its largest load with no wind and the least of every
    profile: more supply never hurts, and a smaller load in the same proportions is served too."""

    def __init__(self, grid: Grid, solver: Solver, outlook: Outlook) -> None:
        self._outlook, self._batch = outlook, batch_size(grid, solver)
        self._every_hour = grid.flow != "copperplate" or not solver.shortcuts
        proportional = grid.periods.load_shapes.shape[1] == 1 and solver.shortcuts
        screened = self._every_hour and proportional
        self._screen = new_evaluator(_at_its_leanest(grid)) if screened else None

    def slices(self, history: History) -> Iterator[Slices]:
        """Those that may lose load, whole windows at a time, in batches of bounded size."""
        segments, first_period = history.segments, history.windows.first_period
        whole, outlook = self._suspect(history), self._outlook
        # Under network flow a segment's period is that of most load, which may not be the tightest.
        spare = (
            outlook.least_spare_mw if self._every_hour else outlook.spare_mw[segments.states.period]
        )
        chosen = np.flatnonzero(whole | (segments.lost_mw > spare))
        lengths = np.ceil(segments.stop[chosen]) - np.floor(segments.start[chosen])
        window, first = segments.window[chosen], 0
        for last in batch_ends(np.bincount(window, lengths, len(first_period)), self._batch):
            own = slice(*np.searchsorted(window, [first, last]))
            segment, hour = np.empty((2, int(lengths[own].sum())), np.int64)
            count = cut_hours(segments, chosen[own], whole, outlook, first_period, segment, hour)
            segment, hour = segment[:count], hour[:count]
            start = np.maximum(segments.start[segment], hour)
            stop = np.minimum(segments.stop[segment], hour + 1)
            yield Slices(range(first, last), segment, segments.window[segment], hour, start, stop)
            first = last

    def _suspect(self, history: History) -> Flags:
        """The segments in which the network might lose load in any hour."""
        states = history.segments.states
        if self._screen is None:
            return np.full(len(states.period), self._every_hour)
        return self._screen.evaluate(states).lns > 0


def batch_ends(sizes: Floats | Ints, most: float) -> Iterator[int]:
    """Where to cut a row of items into batches of at most this size, or of one item."""
    before, first = np.append(0, sizes.cumsum()), 0
    while first < len(sizes):
        first = max(int(np.searchsorted(before, before[first] + most, "right")) - 1, first + 1)
        yield first


def _at_its_leanest(grid: Grid) -> Grid:
    """The grid with no wind, and each shape at its lowest between changes of maintenance."""
    lean, hours, shapes = copy.copy(grid), grid.network.hours, grid.periods.output_shapes
    starts = (np.arange(0, len(shapes), hours)[:, np.newaxis] + run_starts(grid)).ravel()
    lowest, lengths = np.minimum.reduceat(shapes, starts), np.diff(starts, append=len(shapes))
    lean.periods = grid.periods.replace(
        output_shapes=np.repeat(lowest, lengths, axis=0),
        ray=np.repeat(number_rows(lowest), lengths),
    )
    generators = np.arange(len(grid.units)) < len(grid.generators)
    lean.fleet = grid.fleet.replace(unit_mw=grid.fleet.unit_mw * generators)
    return lean
