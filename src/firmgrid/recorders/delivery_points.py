"""The load-weighted means of the buses' indices, and the indices of each area.

An area loses load when any of its buses does, so its LOLP and LOLF are not sums over them.
"""

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.evaluate.protocol import Outcome
from firmgrid.execution.options import Options
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.kernels.tallying import LNS, LOLP, sum_by_area
from firmgrid.recorders.recorder import Recorder, Setting
from firmgrid.recorders.timeline import find_interruptions
from firmgrid.results.delivery_points import (
    add_system_minutes,
    area_rows,
    areas_of,
    has_delivery_points,
    load_shares,
    summed,
)
from firmgrid.results.findings import Findings
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid


class DeliveryPoints(Recorder):
    """The tally `areas` has the time with a loss and the MW of each area, and last the share of the
    peak load that is at buses with a loss. `area_counts` has the interruptions likewise."""

    order = 75

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._shares, self._members = load_shares(self.grid), areas_of(self.grid)[1]
        self._area = (self._members * np.arange(len(self._members))[:, np.newaxis]).sum(axis=0)

    @classmethod
    def wanted(cls, grid: Grid, options: Options) -> bool:
        return has_delivery_points(grid)

    def record(self, batch: Batch, into: Accumulator) -> None:
        found, control = self._by_area(batch.outcome), self._by_area(batch.control)
        rows = found[batch.outcome.row[batch.hit]], control[batch.control.row[batch.hit]]
        into.tallies["areas"] = batch.tally(batch.hit, *rows)
        if batch.timeline:
            events, width = batch.interruptions, len(self._members) + 1
            shares = np.append(0.0, self._shares)[events.column] * events.weight * events.is_new
            counts = batch.by_column(events.sample, width - 1, shares, width)
            if len(self._members):
                shed = found[:, 1:-1:2] * found[:, :-1:2]
                areas = Outcome(batch.outcome.row, 0 * batch.outcome.row_lns, shed, None, None)
                events = find_interruptions(batch.timeline, areas)
                new = events.weight * events.is_new
                counts += batch.by_column(events.sample, events.column - 1, new, width)
            into.tallies["area_counts"] = batch.tally_samples(counts)

    def _by_area(self, outcome: Outcome) -> Floats:
        sums = np.zeros((len(outcome.row_lns), 2 * len(self._members) + 1))
        sum_by_area(outcome.row_shed, self._area, self._shares, sums)
        return sums

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        """Sums over buses take their values from those, and their errors from the tally."""
        grid, control, members = self.grid, self.estimator.control, self._members
        add_system_minutes(findings, grid)
        if "areas" not in total.tallies:  # a checkpoint of format 1 has none
            return
        mean = self._sum(total, findings, 2 * len(members), LOLP, self._shares)
        findings.indices["mean_bus_lole"] = mean.scaled(self.hours, "h")
        counts = [
            self._count(total, row) for row in range(len(members) + 1) if "lolf" in findings.indices
        ]
        if counts:
            value = summed(findings, grid, "lolf", self._shares).value
            findings.indices["mean_bus_lolf"] = counts[-1].at(value)
        if len(members):
            known = control.chance_of_loss(members) if control else np.zeros(len(members))
            lolp, elns = [], []
            for area, buses in enumerate(members):
                loaded = float((buses * self._shares).any())
                missed = min(
                    self._missed(total, LOLP, 1.0 * buses),
                    self.estimator.missed(total.samples)[LOLP],
                )
                found = self._estimate(total, 2 * area, LOLP, known[area], loaded)
                lolp.append(found.widened(missed).at_most(1.0))
                elns.append(self._sum(total, findings, 2 * area + 1, LNS, 1.0 * buses))
            rows = findings.breakdowns["areas"] = area_rows(grid, lolp, elns)
            by_name = dict(zip(areas_of(grid)[0], counts, strict=False))
            rows[:] = [{**x, "lolf": by_name[x["area"]]} if counts else x for x in rows]

    def _sum(
        self, total: Accumulator, findings: Findings, row: int, kind: int, weights: Floats
    ) -> Estimate:
        known, ceiling = (
            float((x[2 + kind :: 2] * weights).sum())
            for x in (self.estimator.known, self.estimator.ceilings)
        )
        found = self._estimate(total, row, kind, known, ceiling)
        value = summed(findings, self.grid, "elns" if kind == LNS else "lolp", weights).value
        return found.widened(self._missed(total, kind, weights)).at(value)

    def _missed(self, total: Accumulator, kind: int, weights: Floats) -> float:
        return float((self.estimator.missed(total.samples)[2 + kind :: 2] * weights).sum())

    def _estimate(
        self, total: Accumulator, row: int, kind: int, known: float, ceiling: float
    ) -> Estimate:
        estimator, unit = self.estimator, "MW" if kind == LNS else ""
        cap = estimator.cap(total.tallies["losses"], kind)
        return total.tallies["areas"].estimate(
            row, known, ceiling, unit, estimator.loss_share, cap, estimator.bound_factor
        )

    def _count(self, total: Accumulator, row: int) -> Estimate:
        unseen = self.estimator.unseen_event(self.setting.span == "year")
        cap = total.tallies["counts"].cap_on_parts(0, self.hours, unseen)
        return total.tallies["area_counts"].estimate(row, 0.0, self.hours, "events", unseen, cap)
