"""Simulating whole years, each of which is a sample."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.evaluate.spare_cost import affordable_share
from firmgrid.execution.options import Options
from firmgrid.montecarlo.chronology.clocks import events_per_hour, timed_processes
from firmgrid.montecarlo.chronology.history import ChronologySampler, History
from firmgrid.montecarlo.chronology.slicing import Slicer, Spells
from firmgrid.montecarlo.chronology.stores import StorageOperator
from firmgrid.montecarlo.chronology.weather import is_correlated
from firmgrid.montecarlo.states.sampler import uniforms
from firmgrid.recorders.batch import Batch, Control, controlled, evaluate_states
from firmgrid.recorders.timeline import Timeline, WholeYears
from firmgrid.recorders.well_being import contingency_mw
from firmgrid.system.grid import Grid


def years_per_chunk(grid: Grid) -> int:
    """Enough to spread the cost of a chunk, and few enough to keep its memory and time small."""
    hours, networked = grid.network.hours, grid.flow != "copperplate"
    steps = 16 + events_per_hour(timed_processes(grid)) * hours
    steps += hours * sum(map(is_correlated, grid.farms)) / 8
    if grid.network.peaking_units or (networked and grid.periods.load_shapes.shape[1] > 1):
        steps += hours / 4
    size = max(len(grid.buses) / (32 if networked else 256), 1)
    sifted = not (networked or grid.stores or grid.network.peaking_units)
    return int(np.clip(2 ** (21 if sifted else 19) / (steps * size), 1, 4096))


class YearSimulator:
    def __init__(
        self, grid: Grid, options: Options, control: Control | None, least_settling_h: float
    ) -> None:
        self._grid, self._control, solver = grid, control, options.evaluator
        self._evaluator = new_evaluator(grid, solver)
        self._seed = options.seed
        self._probed_share = affordable_share(grid, solver) if options.quality else 1.0
        self._sampler = ChronologySampler(
            grid,
            options.seed,
            keep_all=grid.flow != "copperplate" or bool(grid.stores) or not solver.shortcuts,
            probed=options.quality,
            duty=options.production,
            reserve_mw=float(contingency_mw(grid).max(initial=0)) * options.well_being,
            least_settling_h=least_settling_h,
            solver=solver,
        )
        self._slicer = Slicer(grid, solver, self._sampler.outlook)
        self.operator = StorageOperator(self._evaluator) if grid.stores else None

    def simulate(self, numbers: Ints) -> Iterator[Batch]:
        """The years in order, some at a time."""
        history, evaluator = self._sampler.years(numbers), self._evaluator
        for slices in self._slicer.slices(history):
            states, size = history.states(slices.segment, slices.hour), len(slices.windows)
            own = slice(slices.windows.start, slices.windows.stop)
            outcome = evaluator.evaluate(states)
            if self.operator:
                spells, accounts, _ = self.operator.operate(history, slices, outcome.lns)
            else:
                spells = Spells(slices.window, slices.start, slices.stop, states, outcome)
                accounts = np.zeros((size, 0, 0))
            years = WholeYears(
                number=numbers[own],
                first_period=history.windows.first_period[own],
                accounts=accounts,
                duty=None if history.duty is None else history.duty[own],
                tight=states,
                tight_year=slices.window - own.start,
                tight_hours=(slices.stop - slices.start) * (slices.stop > 0),
            )
            year, ends = spells.window - own.start, (np.full(size, -1.0), history.windows.stop[own])
            timeline = Timeline(
                year, spells.start, spells.stop, np.arange(size), np.ones(size), *ends, years
            )
            yield Batch(
                evaluator,
                size,
                spells.states,
                year,
                timeline.hours / history.hours,
                spells.outcome,
                *controlled(evaluator, self._control, spells.states),
                timeline=timeline,
                probes=self._probes(history, own, spells) if history.probe_times.size else None,
            )

    def _probes(self, history: History, own: slice, spells: Spells) -> Batch:
        """The states at each year's probe times, with what the stores give then."""
        segments, times, span = history.segments, history.probe_times[own], history.hours + 1.0
        if (count := max(int(self._probed_share * history.hours), 1)) < times.shape[1]:
            # Each time stands for its own part of the year, so the first is chosen by chance.
            first = uniforms(self._seed, "probes", history.windows.number[own]) * times.shape[1]
            places = (
                first.astype(np.int64) + np.arange(count) * times.shape[1] // count
            ) % times.shape[1]
            times = np.take_along_axis(times, np.sort(places), 1)
        year = np.repeat(np.arange(len(times)), times.shape[1])
        moments = (year + own.start) * span + times.ravel()
        segment = np.searchsorted(segments.window * span + segments.start, moments, "right") - 1
        states = history.states(segment, times.ravel().astype(np.int64))
        if self.operator and len(spells.window):
            spell = np.searchsorted(spells.window * span + spells.start, moments, "right") - 1
            during = (spell >= 0) & (moments < (spells.window * span + spells.stop)[spell])
            states = states.replace(
                discharge=spells.states.discharge[spell] * during[:, np.newaxis]
            )
        weights = np.full(len(year), 1 / times.shape[1])
        batch = evaluate_states(self._evaluator, None, states, weights, quality=True)
        return dataclasses.replace(batch, size=len(times), sample=year)
