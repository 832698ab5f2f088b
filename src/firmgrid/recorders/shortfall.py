"""Reading estimates off a harvest of random samples: the control's means plus the sampled rest."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.well_being import health_indices
from firmgrid.arrays import Floats
from firmgrid.evaluate.quality import PAIRS
from firmgrid.recorders.criticality import ComponentImportance
from firmgrid.recorders.kernels.tallying import LNS, LOLP
from firmgrid.results.findings import (
    KW_PER_MW,
    Findings,
    add_fixed_costs,
    name_estimates,
)
from firmgrid.results.indices import over_period
from firmgrid.results.study_result import Row
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import SUM, Tally
from firmgrid.system.grid import Grid

_EVENTS_TO_STOP = 100


def loss_ceilings(grid: Grid) -> Floats:
    """The most that LOLP and load not served can be in a state: the system's, then by bus."""
    periods = grid.periods
    highest = periods.bus_mw * periods.load_shapes.max(axis=0)[periods.bus_shape]
    loads = np.append(periods.total_load.max(), highest)
    return np.column_stack([loads > 0, loads]).ravel()


def pair_ceilings(grid: Grid) -> list[float]:
    """The most that each pair of quality indices can be in any one state."""
    load, installed = grid.periods.total_load, float(grid.fleet.unit_mw.sum())
    most, least, site = float(load.max()), float(load.min()), float(grid.fleet.site_mw.sum())
    return [min(most, installed), most, max(installed - least, 0.0), max(site - least, 0.0)]


class Reader:
    def __init__(self, grid: Grid, control: CopperPlate | None, reach: float = 1.0) -> None:
        """`reach` is how much of its ceiling an event that was not seen could add to a sample."""
        self.grid, self.control = grid, control
        self.known = control.means.losses if control else np.zeros(2 + 2 * len(grid.buses))
        self.known_pairs = control.means.pair_totals if control else np.zeros(PAIRS)
        self.exact_pairs = bool(control and control.exact)
        self._nothing_to_sample = self.exact_pairs and grid.flow == "copperplate"
        self.reach, self._ceilings = reach, loss_ceilings(grid)
        self._loss_reach = 0.0 if self._nothing_to_sample else reach

    def share_done(self, harvest: Accumulator, tolerance: float) -> float:
        """Roughly how much of the work is done; 1 or more once the tolerance is truly met."""
        tally = harvest.tallies["losses"]
        elns = self.loss(tally, LNS)
        return share_of_precision(elns, tally.events(LNS), tolerance * elns.value)

    def findings(self, harvest: Accumulator) -> Findings:
        grid, tallies, losses = self.grid, harvest.tallies, self._losses(harvest.tallies["losses"])
        quality = self._quality(tallies, losses[LNS]) if "quality" in tallies else []
        findings = name_estimates(grid, harvest.samples, losses, quality)
        if "damage" not in tallies:
            add_fixed_costs(
                findings, grid, self._cost(harvest, losses[LNS]) if "cost" in tallies else None
            )
        if "weather" in tallies:
            findings.breakdowns["weather_years"] = self._weather_rows(harvest)
        if "health" in tallies:
            margin, either = (
                tallies["health"].estimate(row, 0.0, 1.0, "", self.reach) for row in (1, 0)
            )
            margin = margin.at(min(margin.value, 1 - losses[LOLP].value))
            stderr = either.stderr if self.control is None else margin.stderr + losses[LOLP].stderr
            unhealthy = dataclasses.replace(
                either.at(margin.value + losses[LOLP].value), stderr=stderr
            )
            findings.indices |= health_indices(unhealthy, margin, grid.network.hours)
        if "blame" in harvest.sums:
            ComponentImportance(grid).report(findings, harvest, exact=False)
        return findings

    def remark(
        self, findings: Findings, harvest: Accumulator, tolerance: float | None, noun: str
    ) -> None:
        """Say if events were few, and whether the tolerance was reached."""
        elns, events = findings.indices["elns"], harvest.tallies["losses"].events(LNS)
        if elns.upper is not None:
            what = "more loss than the copper plate explains" if self.control else "loss of load"
            findings.notes.append(
                f"Only {events} {noun} showed {what}, so rely on the upper bounds."
            )
        if findings.partial:
            findings.notes.append(
                f"This result is partial: the run was interrupted after {harvest.samples:,} {noun}."
            )
        if tolerance is None:
            return
        findings.converged = self.share_done(harvest, tolerance) >= 1
        if not findings.converged and not findings.partial:
            reached = f"is {100 * elns.stderr / elns.value:.3g} %" if elns.value else "is unknown"
            findings.notes.append(
                f"The tolerance of {100 * tolerance:g} % was not reached in {harvest.samples:,} "
                f"{noun}: the relative error of EENS {reached}, from {events:,} events. "
                f"Raise max_{noun} (--max-{noun}) to go on."
            )

    def loss(self, tally: Tally, quantity: int) -> Estimate:
        known, ceiling = float(self.known[quantity]), float(self._ceilings[quantity])
        unit = "MW" if quantity % 2 == LNS else ""
        found = tally.estimate(quantity, known, ceiling, unit, self._loss_reach)
        if quantity % 2 == LOLP:
            return found.at(min(found.value, 1.0))
        controlled = self.control and quantity == LNS
        return found.at(min(found.value, self.grid.mean_load)) if controlled else found

    def _losses(self, tally: Tally) -> list[Estimate]:
        """Chance can take a bus's estimate below zero. It is then zero, and the rest shrink."""
        found = [self.loss(tally, quantity) for quantity in range(len(self.known))]
        total = sum(bus.value for bus in found[3::2])
        if total > 0:
            found[3::2] = [bus.at(bus.value * (found[LNS].value / total)) for bus in found[3::2]]
        return found

    def _weather_rows(self, harvest: Accumulator) -> list[Row]:
        """Each weather year from the samples that fell in it; one that got none has no row."""
        rows, hours = [], self.grid.network.hours
        for year, label in enumerate(self.grid.network.weather_years):
            if count := round(harvest.sums["weather"][year]):
                tally = Tally(count, harvest.tallies["weather"].sums[2 * year : 2 * year + 2])
                known = self.control.means.by_weather[year] if self.control else np.zeros(2)
                lolp, elns = (
                    tally.estimate(n, known[n], self._ceilings[n], unit, self._loss_reach)
                    for n, unit in enumerate(("", "MW"))
                )
                rows.append(
                    {"weather_year": label, **over_period(lolp.at(min(lolp.value, 1)), elns, hours)}
                )
        return list(rows)

    def _cost(self, harvest: Accumulator, elns: Estimate) -> tuple[Estimate, float]:
        """EIC, and the standard error of IEAR."""
        cost, costs = harvest.tallies["cost"], self.grid.cost
        known, ceiling = (float(costs @ by_bus[3::2]) for by_bus in (self.known, self._ceilings))
        hourly = cost.estimate(0, known, ceiling, "", self._loss_reach)
        spreads = cost.variance(0), harvest.tallies["losses"].variance(LNS), cost.variance(1)
        stderr = ratio_stderr(hourly, elns, spreads, harvest.samples)
        widest = float(np.ptp(costs[self.grid.highest_load > 0]))
        return hourly.scaled(self.grid.network.hours * KW_PER_MW, "$"), min(stderr, widest)

    def _quality(self, tallies: Mapping[str, Tally], elns: Estimate) -> list[Estimate]:
        """One index of each pair is sampled plainly, and the other is the rest of their total."""
        if self.control and self._nothing_to_sample:
            return [Estimate(value, 0.0, "MW") for value in self.control.quality()]
        known = self.known_pairs.tolist()
        by_pair = [tallies["quality"]] * 2 + [tallies.get("spare", tallies["quality"])] * 2
        means = np.array(
            [one.sums[4 * n : 4 * n + 4, SUM] / one.samples for n, one in enumerate(by_pair)]
        )
        totals = np.maximum(known + means[:, 2] + means[:, 1], 0.0).tolist()
        totals[1] = min(totals[1], elns.value)
        reach = self.reach
        found = []
        for pair, ceiling in enumerate(pair_ceilings(self.grid)):
            start, total, tally = 4 * pair, totals[pair], by_pair[pair]
            spread = [tally.variance(start + offset) for offset in range(4)]
            side = int(pair == 0 or spread[1] + spread[2] <= spread[0] + spread[3])
            plain = tally.estimate(start + side, 0.0, ceiling, "MW", reach)
            rest = tally.estimate(start + 3 - side, known[pair], ceiling, "MW", reach)
            value = min(plain.value if pair else elns.value - totals[1], total)
            pair_found = [Estimate(total - value, rest.stderr, "MW"), plain.at(value)]
            if total == value:
                pair_found[0] = rest.at(0.0)
            if self.exact_pairs:
                pair_found = [_within(index, total) for index in pair_found]
            found += pair_found if side else pair_found[::-1]
        # These three are parts of eLNS, so its own bound holds for them too.
        most = elns.value + 2 * elns.stderr if elns.upper is None else elns.upper
        found[1:4] = [_within(part, most) for part in found[1:4]]
        return found


def share_of_precision(found: Estimate, events: int, wanted_stderr: float) -> float:
    """The share of the samples that are needed for this error, and for trusting it."""
    if found.stderr == 0:
        return 1.0
    # An error taken from a handful of events is itself too uncertain to stop on.
    trust = events / _EVENTS_TO_STOP
    if found.upper is not None:
        trust = max(trust, 2 * wanted_stderr / max(found.upper - found.value, 1e-300))
    elif 3 * found.stderr <= wanted_stderr:  # wrong even by a factor of three, it would do
        trust = 1.0
    return min((wanted_stderr / found.stderr) ** 2, trust)


def ratio_stderr(
    above: Estimate, below: Estimate, spreads: tuple[float, float, float], samples: int
) -> float:
    """By the delta method, from the sample variances of the two and of their sum."""
    if not below.value:
        return 0.0
    ratio, covariance = above.value / below.value, (spreads[2] - spreads[0] - spreads[1]) / 2
    seen = max(spreads[0] - 2 * ratio * covariance + ratio**2 * spreads[1], 0.0) / samples
    # What each error allows for events not seen need not cancel in the ratio.
    unseen = max(above.stderr**2 - spreads[0] / samples, 0.0)
    unseen = max(unseen, ratio**2 * (below.stderr**2 - spreads[1] / samples))
    return float(np.sqrt(seen + unseen)) / below.value


def _within(estimate: Estimate, total: float) -> Estimate:
    """Part of a total cannot be above it, or off by more than it."""
    if total == 0:
        return Estimate(0.0, 0.0, estimate.unit)
    upper = None if estimate.upper is None else min(estimate.upper, total)
    return dataclasses.replace(estimate, stderr=min(estimate.stderr, total), upper=upper)
