"""Finding the stretches of a history that lose load, with as few states as will prove it."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.protocol import Evaluator, Outcome, batch_size, new_evaluator
from firmgrid.montecarlo.chronology.history import History, run_starts
from firmgrid.montecarlo.chronology.kernels.timeline import Outlook, cut_hours
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import number_rows


@dataclass(frozen=True)
class Slices:
    """Stretches of one state within one hour, in order. Those before time 0 last no time."""

    years: range
    segment: Ints
    year: Ints
    """Counting from the first of `years`."""
    start: Floats
    stop: Floats
    states: States
    outcome: Outcome

    @property
    def hours(self) -> Floats:
        return np.where(self.stop > 0, self.stop - self.start, 0.0)


@dataclass(frozen=True)
class Spells:
    """The stretches with loss of load, in order, each within one slice."""

    slice: Ints
    start: Floats
    stop: Floats
    shed: Floats

    @classmethod
    def of(cls, slices: Slices, outcome: Outcome) -> "Spells":
        losing = np.flatnonzero(outcome.lns)
        shed = outcome.row_shed[outcome.row[losing]]
        return cls(losing, slices.start[losing], slices.stop[losing], shed)

    @property
    def energy(self) -> Floats:
        energy: Floats = self.hours * self.shed.sum(axis=1)
        return energy

    @property
    def hours(self) -> Floats:
        return np.where(self.stop > 0, self.stop - self.start, 0.0)


class Slicer:
    """A segment is passed over if it serves its largest load with no wind and the least of every
    profile: more supply never hurts, and a smaller load in the same proportions is served too."""

    def __init__(self, evaluator: Evaluator, outlook: Outlook, *, quality: bool) -> None:
        self._evaluator, self._outlook, self._quality = evaluator, outlook, quality
        grid = evaluator.grid
        self._networked = grid.flow != "copperplate"
        proportional = grid.periods.load_shapes.shape[1] == 1
        self._screen = (
            new_evaluator(_at_its_leanest(grid)) if self._networked and proportional else None
        )

    def slices(self, history: History) -> Iterator[Slices]:
        """Whole years at a time, in batches of bounded size."""
        segments, years = history.segments, len(history.first_period)
        whole = self._suspect(history)
        # Under network flow a segment's period is that of most load, which may not be the tightest.
        spare = (
            self._outlook.least_spare_mw
            if self._networked
            else self._outlook.spare_mw[segments.states.period]
        )
        chosen = np.flatnonzero(whole | (segments.lost_mw > spare))
        lengths = np.ceil(segments.stop[chosen]) - np.floor(segments.start[chosen])
        sizes = np.append(0, np.bincount(segments.year[chosen], lengths, years).cumsum())
        first = 0
        while first < years:
            last = max(
                int(
                    np.searchsorted(sizes, sizes[first] + batch_size(self._evaluator.grid), "right")
                )
                - 1,
                first + 1,
            )
            some = chosen[slice(*np.searchsorted(segments.year[chosen], [first, last]))]
            segment, hour = np.empty((2, int(sizes[last] - sizes[first])), np.int64)
            count = cut_hours(
                segments, some, whole, self._outlook, history.first_period, segment, hour
            )
            segment, hour = segment[:count], hour[:count]
            states = history.states(segment, hour)
            yield Slices(
                years=range(first, last),
                segment=segment,
                year=segments.year[segment] - first,
                start=np.maximum(segments.start[segment], hour),
                stop=np.minimum(segments.stop[segment], hour + 1),
                states=states,
                outcome=self._evaluator.evaluate(states, quality=self._quality, spare=False),
            )
            first = last

    def _suspect(self, history: History) -> Flags:
        """The segments in which the network might lose load in any hour."""
        states = history.segments.states
        if self._screen is None:
            return np.full(len(states.period), self._networked)
        return self._screen.evaluate(states).lns > 0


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
