"""The cost of interruptions: from a cost per kWh at each bus, or from damage functions."""

import math

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.recorders.batch import COST, MW, Batch
from firmgrid.recorders.kernels.tallying import LNS
from firmgrid.recorders.recorder import Recorder, Setting, Span
from firmgrid.results.findings import KW_PER_MW, Findings, add_fixed_costs, has_fixed_costs
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import ratio_stderr
from firmgrid.system.grid import Grid

_LOOSE = 5


class Damage:
    """Customer damage functions: straight lines between the points, on logarithmic axes."""

    def __init__(self, grid: Grid) -> None:
        points = grid.network.damage_functions
        owners = sorted({point.bus or "" for point in points})
        self._curves = [
            np.log(
                sorted((p.duration_h, p.cost_per_kw) for p in points if (p.bus or "") == owner)
            ).T
            for owner in owners
        ]
        rest = owners.index("") if "" in owners else -1
        self._curve = np.array(
            [owners.index(b.name) if b.name in owners else rest for b in grid.buses]
        )
        self._flat = grid.cost
        self.unpriced = [
            bus.name
            for bus, curve, load in zip(grid.buses, self._curve, grid.highest_load, strict=True)
            if load and curve < 0 and bus.interruption_cost_per_kwh is None
        ]

    def cost(self, bus: Ints, hours: Floats, energy: Floats) -> Floats:
        """Of interruptions, each at its mean depth. A bus with no function has its cost per kWh."""
        cost = energy * KW_PER_MW * self._flat[bus]
        for number, (lengths, costs) in enumerate(self._curves):
            own = np.flatnonzero(self._curve[bus] == number)
            length = np.log(hours[own])
            # Beyond its ends a function keeps its slope; a single point is a cost per kWh.
            slopes = np.diff(costs) / np.diff(lengths) if len(costs) > 1 else np.ones(1)
            per_kw = np.interp(length, lengths, costs)
            per_kw += slopes[0] * np.minimum(length - lengths[0], 0)
            per_kw += slopes[-1] * np.maximum(length - lengths[-1], 0)
            cost[own] = np.exp(per_kw) * energy[own] / hours[own] * KW_PER_MW
        return cost


def by_damage(grid: Grid, span: Span) -> bool:
    """Whether damage functions price the interruptions of such samples."""
    return span != "state" and bool(grid.network.damage_functions)


def damage_costs(batch: Batch, damage: Damage) -> Floats:
    """By sample, in thousands an hour: the system's, then each bus's."""
    grid, events = batch.evaluator.grid, batch.interruptions
    own = events.column > 0
    cost = damage.cost(events.column[own] - 1, events.hours[own], events.energy[own])
    cost *= events.weight[own] / (grid.network.hours * KW_PER_MW)
    costs = batch.by_column(events.sample[own], events.column[own], cost, 1 + len(grid.buses))
    costs[:, 0] = costs.sum(axis=1)
    return costs


class Cost(Recorder):
    """Beside each cost is its sum with the MW not served, for the covariance that IEAR needs."""

    order = 20

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._damage = Damage(self.grid) if by_damage(self.grid, setting.span) else None
        self._in_days = setting.span == "day"
        self._fixed = has_fixed_costs(self.grid)

    def record(self, batch: Batch, into: Accumulator) -> None:
        if self._damage and not self._damage.unpriced:
            costs = damage_costs(batch, self._damage)
            into.tallies["damage"] = batch.tally_samples(costs)
            into.tallies["damage_and_elns"] = batch.tally_samples(costs + batch.bus_losses(MW))
            if self._in_days:
                events, width = batch.interruptions, costs.shape[1]
                energy = events.energy * events.weight / self.hours
                into.sums["priced_mw"] = np.bincount(events.column, energy, width).astype(
                    np.float64
                )
        elif self._fixed:
            harms = (batch.harm_of(one, batch.hit) for one in (batch.outcome, batch.control))
            costs, control = (np.column_stack([x[:, COST], x[:, COST] + x[:, MW]]) for x in harms)
            into.tallies["cost"] = batch.tally(batch.hit, costs, control)

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        if self._damage is None:
            sampled = self._fixed_cost(total, findings.indices["elns"]) if self._fixed else None
            add_fixed_costs(findings, self.grid, sampled)
        elif unpriced := self._damage.unpriced:
            findings.notes.append(f"There is no EIC: bus {unpriced[0]} has no interruption cost.")
        else:
            self._add_damage(total, findings, self._damage)

    def _fixed_cost(self, total: Accumulator, elns: Estimate) -> tuple[Estimate, float]:
        """EIC, and the standard error of IEAR."""
        cost, costs, estimator = total.tallies["cost"], self.grid.cost, self.estimator
        known, ceiling = (float(costs @ x[3::2]) for x in (estimator.known, estimator.ceilings))
        hourly = cost.estimate(
            0, known, ceiling, "", estimator.loss_share, bound_factor=estimator.bound_factor
        )
        hourly = hourly.widened(float(costs @ estimator.missed(total.samples)[3::2]))
        spreads = cost.variance(0), total.tallies["losses"].variance(LNS), cost.variance(1)
        stderr = ratio_stderr(hourly, elns, spreads, total.samples)
        widest = float(np.ptp(costs[self.grid.highest_load > 0]))
        return hourly.scaled(self.hours * KW_PER_MW, "$"), min(stderr, widest)

    def _add_damage(self, total: Accumulator, findings: Findings, damage: Damage) -> None:
        losses, cost, both = (total.tallies[x] for x in ("losses", "damage", "damage_and_elns"))
        share, loads = self.estimator.unseen_share, self.estimator.ceilings[3::2]
        length = np.full(len(loads), max(min(share, 1) * self.hours, 1))
        dearest = damage.cost(np.arange(len(loads)), length, length * loads) / (length * KW_PER_MW)
        ceilings, most = np.append(dearest.sum(), dearest), self.estimator.ceilings[1::2]
        missed = self.estimator.missed(total.samples)[1::2]
        for column, found in enumerate(findings.system_and_buses(self.grid)):
            cap = cost.cap_on_parts(0, ceilings[0], share) if column else math.inf
            hourly = cost.estimate(
                column, 0.0, ceilings[column], "", share, cap, self.estimator.bound_factor
            )
            unpriced = 0.0
            if self._in_days and found["elns"].value:
                # A long interruption is priced on its first day, which may not have been drawn.
                priced = total.sums["priced_mw"][column] / total.samples
                per_mw = hourly.value / priced if priced else ceilings[column] / most[column]
                unpriced = max(found["elns"].value - priced, 0) * per_mw
            rare = missed[column] * ceilings[column] / (most[column] or 1)
            hourly = hourly.widened(rare + unpriced)
            found["eic"] = hourly.scaled(self.hours * KW_PER_MW, "$")
            if found["elns"].value:
                spreads = (
                    cost.variance(column),
                    losses.variance(2 * column + 1),
                    both.variance(column),
                )
                stderr = ratio_stderr(hourly, found["elns"], spreads, losses.samples)
                stderr = math.hypot(stderr, unpriced / found["elns"].value)
                found["iear"] = Estimate(hourly.value / found["elns"].value, stderr, "$/kWh")
        eic, eens = findings.indices["eic"], findings.indices["eens"]
        if self._in_days and eic.stderr * eens.value > _LOOSE * eens.stderr * eic.value:
            findings.notes.append(
                "EIC is far less certain than EENS: an interruption is priced on the day that "
                "it begins and some last for many. Whole years (--years) may give it sooner."
            )
