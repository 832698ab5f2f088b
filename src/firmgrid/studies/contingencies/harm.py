"""The load that contingencies lose over the periods, and how much of it each one adds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.protocol import batch_size, new_evaluator
from firmgrid.studies.contingencies.candidates import Singles
from firmgrid.studies.contingencies.period_sample import PeriodSample
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.named_states import Item, StateNamer
from firmgrid.system.numbering import ranges


class Harm(NamedTuple):
    """Of some contingencies, a row each. The last three hold a mean over time and its error."""

    members: Ints
    """Two singles, of which the second is -1 for a single outage."""
    most_mw: Floats
    lolp: Floats
    elns: Floats
    added: Floats


class ContingencySolver:
    """Solves single outages first, and keeps their losses for the pairs that they are in."""

    def __init__(self, grid: Grid, singles: Singles, sample: PeriodSample) -> None:
        self._grid, self._singles, self._sample = grid, singles, sample
        self._namer, self.states = StateNamer(grid), 0
        wind = [Item("", (outage,)) for outage in _mean_wind(grid)]
        each = [[Item("", outages)] for outages in singles.outages]
        # One more entry, the last, is the wind that every state has.
        self._each = self._namer.states([*each, wind], np.zeros(len(each) + 1, np.int64))
        self._has_wind, self._hardest = bool(wind), sample.hardest(grid)
        self._evaluator, self._size = new_evaluator(grid), batch_size(grid)
        self._intact = self._lns(np.full((1, 2), -1), sample.period)[0]
        self._beyond_intact: dict[int, Floats] = {}

    def chunks(self, members: Ints) -> Iterator[Ints]:
        step = max(min(self._size // len(self._hardest), 2**22 // len(self._sample.period)), 1)
        return (members[start : start + step] for start in range(0, len(members), step))

    def harm(self, members: Ints) -> Harm:
        """Of those that change the load not served."""
        sample = self._sample
        lns = self._lns(members, sample.period[self._hardest])
        if len(self._hardest) < len(sample.period):
            changed = np.abs(lns - self._of_members(members, self._hardest)).max(axis=1) > LOSS_MW
            # Where the sample is not complete anyway, what adds nothing at the peak is let go.
            members = members[changed if sample.strata else lns.any(axis=1) | changed]
            lns = self._lns(members, sample.period)
        else:
            lns = lns[:, np.argsort(self._hardest)]
        added = lns - self._of_members(members, np.arange(len(sample.period)))
        added[np.abs(added) <= 2 * LOSS_MW] = 0.0
        kept = added.any(axis=1)
        members, lns, added = members[kept], lns[kept], added[kept]
        for (first, second), own in zip(members.tolist(), added, strict=True):
            if second < 0:
                self._beyond_intact[first] = own
        means = map(sample.mean, (np.sign(lns), lns, added))
        return Harm(members, lns.max(axis=1), *means)

    def notes(self) -> Iterator[str]:
        sample, singles, grid = self._sample, self._singles, self._grid
        if self._intact.any():
            eens = float(sample.mean(self._intact[np.newaxis])[0, 0]) * grid.network.hours
            yield (
                f"With nothing out, {eens:,.6g} MWh are not served. The risk of a contingency is "
                "what it adds to that."
            )
        if self._has_wind:
            yield "Wind farms give their mean output, or that of their measured speeds."
        if never := len(singles.names) - singles.failing:
            yield (
                f"{never:,} of the parts never fail, or have no outage data. They are solved "
                "alone, with a probability of 0, and are in no pair."
            )
        if sample.strata:
            yield (
                f"Each contingency was solved in a sample of {len(sample.period):,} of the "
                f"{len(grid.distinct_periods[0]):,} different periods, with the peak among them; "
                "--periods takes more."
            )

    def _of_members(self, members: Ints, columns: Ints) -> Floats:
        """What the intact grid loses, and each member of a pair beyond that."""
        total = np.tile(self._intact[columns], (len(members), 1))
        harmful = np.isin(members, list(self._beyond_intact)) & (members[:, 1:] >= 0)
        for row, side in np.argwhere(harmful).tolist():
            total[row] += self._beyond_intact[members[row, side]][columns]
        return total

    def _lns(self, members: Ints, periods: Ints) -> Floats:
        """A row for each contingency and a column for each period."""
        wind = len(self._singles.names)
        entries = np.column_stack([members, np.full(len(members), wind)])
        row, side = np.nonzero(entries >= 0)
        first, entry = self._each.first, entries[row, side]
        counts = first[entry + 1] - first[entry]
        outages = self._each.outages[ranges(first[entry], counts)]
        once = self._namer.batch(np.repeat(row, counts), outages, np.zeros(len(members), np.int64))
        lns = np.empty(len(members) * len(periods))
        for start in range(0, len(lns), self._size):
            which, when = np.divmod(
                np.arange(start, min(start + self._size, len(lns))), len(periods)
            )
            states: States = once.take(which).replace(period=periods[when])
            lns[start : start + self._size] = self._evaluator.evaluate(states).lns
        self.states += len(lns)
        return lns.reshape(len(members), len(periods))


def _mean_wind(grid: Grid) -> Iterator[int]:
    """The outages that leave each wind farm with its mean output."""
    known = grid.outages
    for farm in (process for process in known.processes if process.kind == "wind_farm"):
        lost = math.fsum(
            mode.probability * (1 - known.remaining_fraction[mode.outages[0]])
            for mode in farm.modes
        )
        yield known.partial(known.part[farm.modes[0].outages[0]], max(1 - lost, 0.0))
