"""The eight capacity-quality indices, with what is known of each pair's total as its control.

The tally `quality` has them as the kernels describe. Where the four of capacity that is not needed
are read from states of their own, those are in the tally `spare`.
"""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.quality import PAIRS, pair_totals
from firmgrid.execution.options import Options
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.kernels.tallying import LNS, tally_quality
from firmgrid.recorders.recorder import Recorder
from firmgrid.recorders.well_being import margin_mw
from firmgrid.results.findings import (
    Findings,
)
from firmgrid.results.indices import QUALITY
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import FEW_EVENTS, SUM, Tally
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW


def pair_ceilings(grid: Grid) -> list[float]:
    """The most that each pair of quality indices can be in any one state."""
    load, installed = grid.periods.total_load, float(grid.fleet.unit_mw.sum())
    most, least, site = float(load.max()), float(load.min()), float(grid.fleet.site_mw.sum())
    return [min(most, installed), most, max(installed - least, 0.0), max(site - least, 0.0)]


class Quality(Recorder):
    order = 10

    @classmethod
    def wanted(cls, grid: Grid, options: Options) -> bool:
        return options.quality

    def record(self, batch: Batch, into: Accumulator) -> None:
        in_time = batch.timeline is not None
        into.tallies["quality"] = self._needed(batch) if in_time else self._of_states(batch)
        if batch.probes:
            into.tallies["spare"] = (self._probed if in_time else self._of_states)(batch.probes)

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        if "quality" in total.tallies:  # a checkpoint of format 1 has none with storage
            found = self._quality(total.tallies, findings.indices["elns"])
            findings.quality = dict(zip(QUALITY, found, strict=True))
        spare = total.tallies.get("spare")
        if (
            spare
            and self.setting.span == "state"
            and spare.samples < min(FEW_EVENTS, total.samples)
        ):
            findings.notes.append(
                f"The four quality indices of capacity that is not needed are from only "
                f"{spare.samples} states, as each is a large LP here. Their errors show it."
            )

    def _of_states(self, batch: Batch) -> Tally:
        quality, generation = batch.outcome.quality, batch.control_generation
        assert quality is not None
        load = self.grid.periods.total_load[batch.states.period[: len(generation)]]
        totals = pair_totals(load, generation, float(self.grid.fleet.site_mw.sum()))
        if len(generation):  # what the control has beyond the plate's shortfall is bottled
            hit = np.flatnonzero(batch.control.row)
            islanded = batch.control.lns[hit] - totals[1, hit]
            if (islanded > LOSS_MW).any():
                quality = quality.copy()
                quality[:2, hit] += np.outer((1, -1), islanded)

        def stratum(start: int, stop: int) -> Tally:
            tally = Tally.empty(4 * PAIRS, stop - start)
            tally_quality(tally.sums, start, stop, batch.weight, quality, totals)
            return tally

        return batch.stratified(stratum)

    def _needed(self, batch: Batch) -> Tally:
        """Integrated over the spells with a loss. At all other times the whole load is utilized."""
        hit = batch.hit[batch.weight[batch.hit] != 0]
        states, lns, short = batch.states.take(hit), batch.outcome.lns[hit], batch.control.lns[hit]
        islanded = 0 * short
        if len(batch.control_generation):
            lacking_mw = self.grid.periods.total_load[states.period] - batch.control_generation[hit]
            islanded = short - np.clip(lacking_mw, 0.0, short)
        values = np.zeros((len(hit), 2 * PAIRS))
        values[:, 0], values[:, 1] = -lns, lns
        lacking = np.flatnonzero(margin_mw(self.grid, states) < -LOSS_MW)
        quality = batch.evaluator.evaluate(states.take(lacking), quality=True, spare=False).quality
        assert quality is not None
        values[lacking, 2:4] = quality[2:4].T
        values[:, 1] -= values[:, 2:4].sum(axis=1)
        values[values[:, 1] < LOSS_MW, 1] = 0.0
        values[:, :2] += np.outer(islanded, (1, -1))
        short = short - islanded
        return _tally(batch, hit, values, np.column_stack([-short, short, 0 * short, 0 * short]))

    def _probed(self, probes: Batch) -> Tally:
        assert probes.outcome.quality is not None
        totals = np.zeros((len(probes.sample), PAIRS))
        totals[:, self._roomier_pair] = self._unused()[probes.states.period]
        return _tally(probes, np.arange(len(totals)), probes.outcome.quality.T, totals)

    def _known(self) -> Floats:
        """The exact means of the controls."""
        grid, control = self.grid, self.estimator.control
        if self.setting.span == "state":
            return np.array(control.means.pair_totals if control else np.zeros(PAIRS))
        short = self.estimator.known[LNS]
        if self.setting.span == "day":  # whose control has the feeders alone
            short = 0.0
        known = np.array([grid.mean_load - short, short, 0.0, 0.0])
        known[self._roomier_pair] = (grid.periods.weight * self._unused()).sum()
        return known

    def _unused(self) -> Floats:
        unused: Floats = np.maximum(self.grid.fleet.site_mw.sum() - self.grid.periods.total_load, 0)
        return unused

    @cached_property
    def _roomier_pair(self) -> int:
        """Of capacity that is not needed, whether more exists (pair 2) or does not (pair 3)."""
        grid = self.grid
        modes = (mode for process in grid.outages.processes for mode in process.modes)
        out = sum(mode.probability * grid.lost_mw[mode.outages[0]] for mode in modes)
        available = float(grid.ceiling.mean()) - out
        return 2 if available - grid.mean_load > grid.fleet.site_mw.sum() - available else 3

    def _quality(self, tallies: Mapping[str, Tally], elns: Estimate) -> list[Estimate]:
        """One index of each pair is sampled plainly, and the other is the rest of their total."""
        control = self.estimator.control
        if control and self.estimator.is_exact:
            return [Estimate(value, 0.0, "MW") for value in control.quality()]
        known = self._known().tolist()
        by_pair = [tallies["quality"]] * 2 + [tallies.get("spare", tallies["quality"])] * 2
        means = np.array(
            [one.sums[4 * n : 4 * n + 4, SUM] / one.samples for n, one in enumerate(by_pair)]
        )
        totals = np.maximum(known + means[:, 2] + means[:, 1], 0.0).tolist()
        totals[1] = min(totals[1], elns.value)
        share = self.estimator.unseen_share
        found = []
        for pair, ceiling in enumerate(pair_ceilings(self.grid)):
            start, total, tally = 4 * pair, totals[pair], by_pair[pair]
            share = 1.0 if tally is tallies.get("spare") else share
            cap = self.estimator.cap(tallies["losses"], LNS) if pair < 2 else math.inf
            longer = self.estimator.bound_factor if pair < 2 else 1.0
            spread = [tally.variance(start + offset) for offset in range(4)]
            side = int(pair == 0 or spread[1] + spread[2] <= spread[0] + spread[3])
            plain = tally.estimate(start + side, 0.0, ceiling, "MW", share, cap, longer)
            rest = tally.estimate(start + 3 - side, known[pair], ceiling, "MW", share, cap, longer)
            value = min(plain.value if pair else elns.value - totals[1], total)
            pair_found = [Estimate(total - value, rest.stderr, "MW"), plain.at(value)]
            if total == value:
                pair_found[0] = rest.at(0.0)
            if control and control.exact and self.setting.span == "state":
                pair_found = [_within(index, total) for index in pair_found]
            found += pair_found if side else pair_found[::-1]
        # These three are parts of eLNS, so its own bound holds for them too.
        most = elns.value + 2 * elns.stderr if elns.upper is None else elns.upper
        found[1:4] = [_within(part, most) for part in found[1:4]]
        return found


def _tally(batch: Batch, chosen: Ints, indices: Floats, totals: Floats) -> Tally:
    """From the eight indices of some states, and the control's total for each of their pairs."""
    values = np.tile(indices.reshape(-1, PAIRS, 2), 2).reshape(-1, 4 * PAIRS)
    controls = (totals[:, :, np.newaxis] * (0, 0, 1, 1)).reshape(-1, 4 * PAIRS)
    rest = values - controls
    return batch.tally_samples(batch.by_sample(chosen, rest * (abs(rest) > LOSS_MW)))


def _within(estimate: Estimate, total: float) -> Estimate:
    """Part of a total cannot be above it, or off by more than it."""
    if total == 0:
        return Estimate(0.0, 0.0, estimate.unit)
    upper = None if estimate.upper is None else min(estimate.upper, total)
    return dataclasses.replace(estimate, stderr=min(estimate.stderr, total), upper=upper)
