"""Simulating the day round a sampled moment, with its history drawn backwards.

This is pseudo-sequential simulation. Load can only be lost while the state would lose it with every
store idle, so a day without such a moment counts zero. Otherwise the stores' charge matters, and
that depends on the past, back to the start of the study period at worst.

Let f(k) be the day's result when the stores start at the k-th of a series of ever earlier times,
empty or, for a reservoir, at its usual level. The last of these times is the start of the period,
with its true initial charge, so the last f is exact. It is f(0) plus the differences
f(k + 1) - f(k). If the look-back is lengthened to step k + 1 only with probability P, and that
difference is divided by P, the sum is still unbiased.

Any P above zero would do. The start can matter only through stores that had not filled since, and
that then ran out. P is what those may have lacked, over the day's loss: 1 where the start may
decide the result, and small where it is all but certain not to matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.protocol import Outcome, new_evaluator
from firmgrid.execution.options import Options
from firmgrid.montecarlo.chronology.history import ChronologySampler, History
from firmgrid.montecarlo.chronology.kernels.windows import Windows
from firmgrid.montecarlo.chronology.slicing import Slicer, Slices, Spells, batch_ends
from firmgrid.montecarlo.chronology.stores import StorageOperator
from firmgrid.montecarlo.chronology.years import years_per_chunk
from firmgrid.montecarlo.states.sampler import uniforms
from firmgrid.recorders.batch import Batch, Control, controlled
from firmgrid.recorders.timeline import Timeline, find_interruptions
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

_FIRST_LOOK_BACK_H, _GROWTH = 16, 4
_FIRST_CHECK, _LATER_CHECK = 1 / 32, 1 / 8
"""The chance of looking further back although the start did not seem to matter."""


def days_around(grid: Grid, seed: int, numbers: Ints, moments: States) -> Windows:
    """The calendar day of each state, which holds at a random time within its hour."""
    layout = grid.calendar
    hour, row = moments.period % layout.steps, moments.period % len(layout.day)
    start, stop = (layout.day_edges[layout.day[row] + end] - (row - hour) for end in (0, 1))
    anchor = hour + uniforms(seed, "moment", numbers)[:, 0]
    return Windows(numbers, moments.period - hour, 1.0 * start, 1.0 * stop, anchor, moments)


class _Shortages(NamedTuple):
    """When the days would lose load with every store idle, and how much."""

    first: Floats
    """By day; infinite if never."""
    last: Floats
    keys: Floats
    """By slice, in order: its day and its start in one number."""
    lns: Floats


class DaySimulator:
    def __init__(
        self, grid: Grid, options: Options, control: Control | None, start_level: Floats
    ) -> None:
        self._control = control
        self._grid, self._seed, self._hours = grid, options.seed, grid.network.hours
        self._evaluator = new_evaluator(grid, options.evaluator)
        self._sampler = ChronologySampler(grid, options.seed)
        self._slicer = Slicer(grid, options.evaluator, self._sampler.outlook)
        self._operator = StorageOperator(self._evaluator, start_level) if grid.stores else None
        # A guess at a reservoir's level can be wrong for months, which only the whole past shows.
        self._growth = (_GROWTH, self._hours if start_level.any() else _GROWTH)
        self._checks = np.array([_FIRST_CHECK, _LATER_CHECK]) * (4 if start_level.any() else 1)
        self._payback_h = max((x.payback_h for x in grid.network.demand_response), default=0.0)
        self._most_hours = years_per_chunk(grid) * self._hours

    def simulate(self, days: Windows, weights: Floats, strata: Sequence[int]) -> Batch:
        """`weights` turn the total of each day into an estimate of the study period's."""
        shortages, size = self._shortages(days), len(weights)
        day = np.flatnonzero(np.isfinite(shortages.first))
        factor = np.ones(len(day))
        look_back = _FIRST_LOOK_BACK_H if self._operator else 1
        parts, owners, shares, simulated = [self._no_spells(days)], [day[:0]], [np.zeros(0)], 0.0
        while len(day):
            start = np.maximum(np.floor(shortages.first[day]) - look_back, 0.0)
            spells, doubt, hours = self._follow(days, day, start, shortages)
            chance = np.clip(doubt, self._checks[1 * (look_back > _FIRST_LOOK_BACK_H)], 1.0)
            further = (
                uniforms(self._seed, f"look back {look_back}", days.number[day])[:, 0] < chance
            )
            further &= (start > 0) & bool(self._operator)
            share = factor * (1 - further / chance)
            spells = spells.take(np.flatnonzero(share[spells.window]))
            parts.append(spells._replace(window=spells.window + sum(map(len, owners))))
            owners.append(day)
            shares.append(share)
            day, factor = day[further], (factor / chance)[further]
            look_back = look_back * self._growth[look_back > _FIRST_LOOK_BACK_H]
            simulated = simulated + hours

        spells, owner = Spells.joined(parts), np.concatenate(owners)
        spells = spells.take(np.argsort(owner[spells.window], kind="stable"))
        timeline = self._timeline(
            days, owner, spells, np.concatenate(shares) * weights[owner], simulated
        )
        weight = (
            timeline.window_weight[spells.window] * timeline.hours * timeline.counts / self._hours
        )
        rest = (
            spells.outcome,
            *controlled(self._evaluator, self._control, spells.states),
            strata,
            timeline,
        )
        return Batch(self._evaluator, size, spells.states, owner[spells.window], weight, *rest)

    def _shortages(self, days: Windows) -> _Shortages:
        if self._operator is None:  # one pass will do, and it needs no warning
            return _Shortages(days.start, days.stop, np.zeros(0), np.zeros(0))
        history, size = self._sampler.draw(days), len(days.number)
        first, last, keys, amounts = np.full(size, np.inf), np.zeros(size), [], []
        for slices in self._slicer.slices(history):
            lns = self._evaluator.evaluate(history.states(slices.segment, slices.hour)).lns
            short = np.flatnonzero(lns)
            keys.append(self._keys(slices.window[short], slices.start[short]))
            amounts.append(lns[short])
            np.minimum.at(first, slices.window[short], slices.start[short])
            np.maximum.at(last, slices.window[short], slices.stop[short])
        first[last <= 0] = np.inf
        return _Shortages(first, last, np.concatenate(keys), np.concatenate(amounts))

    def _follow(
        self, days: Windows, day: Ints, start: Floats, shortages: _Shortages
    ) -> tuple[Spells, Floats, float]:
        """Some days' spells from these starts on, the share of each loss that is in doubt, and the
        hours that it took. A damage function needs the end of each interruption, so a window in
        which one is still going on is simulated again, for longer."""
        parts, doubt, hours = [], np.zeros(len(day)), 0.0
        pending, tail = np.arange(len(day)), 8.0 * bool(self._grid.network.damage_functions)
        while len(pending):
            stop = np.minimum(
                np.ceil(shortages.last[day[pending]] + self._payback_h + tail), self._hours
            )
            own, hours = day[pending], hours + float((stop - start[pending]).sum())
            spells, doubt[pending] = self._run(days, own, start[pending], stop, shortages)
            going_on = np.zeros(len(own), np.bool_)
            if tail:
                events = find_interruptions(self._timeline(days, own, spells), spells.outcome)
                window, end = spells.window[events.last_spell], spells.stop[events.last_spell]
                going_on[window[end >= stop[window] - self._payback_h - 1e-9]] = True
                going_on &= stop < self._hours
            spells = spells.take(np.flatnonzero(~going_on[spells.window]))
            parts.append(spells._replace(window=pending[spells.window]))
            pending, tail = pending[going_on], tail * _GROWTH
        return parts[0] if len(parts) == 1 else Spells.joined(parts), doubt, hours

    def _run(
        self, days: Windows, day: Ints, start: Floats, stop: Floats, shortages: _Shortages
    ) -> tuple[Spells, Floats]:
        parts, doubts, first = [], [], 0
        for last in batch_ends(stop - start, self._most_hours):
            own = day[first:last]
            history = self._sampler.draw(days.take(own, start[first:last], stop[first:last]))
            for slices in self._slicer.slices(history):
                spells, doubt = self._operate(history, slices, days, own, shortages)
                recent = spells.stop >= days.start[own[spells.window]]
                spells = spells.take(np.flatnonzero(recent & (spells.outcome.row > 0)))
                parts.append(spells._replace(window=spells.window + first))
                doubts.append(doubt)
            first = last
        return Spells.joined(parts), np.concatenate(doubts)

    def _operate(
        self, history: History, slices: Slices, days: Windows, day: Ints, shortages: _Shortages
    ) -> tuple[Spells, Floats]:
        evaluator, own = self._evaluator, slice(slices.windows.start, slices.windows.stop)
        if self._operator is None:
            states = history.states(slices.segment, slices.hour)
            spells = Spells(
                slices.window, slices.start, slices.stop, states, evaluator.evaluate(states)
            )
            return spells, np.zeros(len(slices.windows))
        lns = self._idle_lns(history, slices, days, day, shortages)
        spells, _, doubt = self._operator.operate(history, slices, lns, shortages.first[day])
        timeline = self._timeline(days, day, spells)
        energy = timeline.hours * timeline.counts * spells.outcome.lns
        loss = np.bincount(spells.window, energy, len(day))[own]
        return spells, np.divide(doubt, loss, out=np.isinf(doubt) * 1.0, where=loss > 0)

    def _idle_lns(
        self, history: History, slices: Slices, days: Windows, day: Ints, shortages: _Shortages
    ) -> Floats:
        """Within the day itself it is known already."""
        own, lns = day[slices.window], np.zeros(len(slices.window))
        known = (days.start[own] <= np.maximum(slices.start, 0)) & (slices.start < days.stop[own])
        keys = self._keys(own[known], slices.start[known])
        place = np.minimum(np.searchsorted(shortages.keys, keys), len(shortages.keys) - 1)
        lns[known] = shortages.lns[place] * (shortages.keys[place] == keys)
        states = history.states(slices.segment[~known], slices.hour[~known])
        lns[~known] = self._evaluator.evaluate(states).lns
        return lns

    def _timeline(
        self,
        days: Windows,
        day: Ints,
        spells: Spells,
        weights: Floats | None = None,
        hours: float = 0.0,
    ) -> Timeline:
        opens = np.where(days.start[day] > 0, days.start[day], -math.inf)
        weights = np.ones(len(day)) if weights is None else weights
        return Timeline(*spells[:3], day, weights, opens, days.stop[day], None, hours)

    def _keys(self, day: Ints, start: Floats) -> Floats:
        return day * (self._hours + 2.0) + start

    def _no_spells(self, days: Windows) -> Spells:
        none, grid = days.number[:0], self._grid
        by_state = {"wind": np.zeros((0, len(grid.farms)))}
        by_state |= {"discharge": np.zeros((0, len(grid.stores)))}
        outcome = Outcome.no_loss(0, len(grid.buses))
        return Spells(
            none, np.zeros(0), np.zeros(0), States.intact(none).replace(**by_state), outcome
        )
