"""Well-being: a state is healthy if it loses no load and could lose its largest available unit.

The largest unit is sought among the generators with no profile. A state that is neither healthy
nor at risk is marginal.
"""

import dataclasses

import numpy as np

from firmgrid.arrays import Flags, Floats
from firmgrid.execution.options import Options
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.kernels.reserve import reserve_after_largest
from firmgrid.recorders.recorder import Recorder
from firmgrid.results.findings import (
    Findings,
)
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats


def contingency_mw(grid: Grid) -> Floats:
    """The capacity of each unit that counts as a contingency; 0 for the others."""
    counted = floats(unit.capacity_mw * (unit.profile is None) for unit in grid.generators)
    return np.append(counted, np.zeros(len(grid.farms)))


def margin_mw(grid: Grid, states: States) -> Floats:
    """Generation, and what the stores discharge, less load."""
    margin = reserve_after_largest(
        grid.fleet, grid.periods, states, np.zeros(len(grid.units), bool)
    )
    return margin + states.discharge.sum(axis=1) if states.discharge.shape[1] else margin


def lacks_reserve(grid: Grid, states: States) -> Flags:
    counted = contingency_mw(grid) > 0
    return reserve_after_largest(grid.fleet, grid.periods, states, counted) < -LOSS_MW


def health_indices(unhealthy: Estimate, margin: Estimate, hours: int) -> dict[str, Estimate]:
    """The probability of risk is LOLP."""
    bounds = unhealthy.lower is not None and unhealthy.upper is not None
    health = Estimate(
        1 - unhealthy.value,
        unhealthy.stderr,
        "",
        lower=1 - (unhealthy.upper or 0) if bounds else None,
        upper=1 - (unhealthy.lower or 0) if bounds else None,
    )
    return {"p_health": health, "p_margin": margin, "lohe": unhealthy.scaled(hours, "h")}


class WellBeing(Recorder):
    """The tally `health` has the time that is not healthy, and the time that is marginal."""

    order, spans = 40, ("state", "year")

    @classmethod
    def wanted(cls, grid: Grid, options: Options) -> bool:
        return options.well_being

    def record(self, batch: Batch, into: Accumulator) -> None:
        thin, losing = lacks_reserve(self.grid, batch.states), batch.outcome.lns > 0
        if not (years := batch.timeline and batch.timeline.years):
            unhealthy = np.flatnonzero(thin | losing)
            kinds = np.column_stack([np.ones(len(unhealthy)), ~losing[unhealthy]])
            into.tallies["health"] = batch.tally(unhealthy, kinds)
            return
        hours = years.tight_hours * lacks_reserve(self.grid, years.tight)
        margin = batch.by_column(years.tight_year, 0, hours / self.hours, 1)
        margin -= batch.by_column(batch.sample, 0, batch.weight * (thin & losing), 1)
        margin = np.maximum(margin, 0.0)
        risk = batch.by_column(batch.sample, 0, batch.weight * losing, 1)
        into.tallies["health"] = batch.tally_samples(np.hstack([margin + risk, margin]))

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        tally = total.tallies["health"]
        lolp = findings.indices["lolp"]
        share = self.estimator.unseen_share
        margin, either = (tally.estimate(row, 0.0, 1.0, "", share) for row in (1, 0))
        margin = margin.at(min(margin.value, 1 - lolp.value))
        stderr = either.stderr if self.estimator.control is None else margin.stderr + lolp.stderr
        unhealthy = dataclasses.replace(either.at(margin.value + lolp.value), stderr=stderr)
        findings.indices |= health_indices(unhealthy, margin, self.hours)
