"""Which outages matter: components ranked by their part in losses, beside the failure states."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from firmgrid.execution.options import Options
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.failure_states import Patterns, keep_likeliest, losses_of
from firmgrid.recorders.recorder import Recorder, Setting
from firmgrid.results.findings import Findings
from firmgrid.results.study_result import Row
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid
from firmgrid.system.severity import Severities


class ComponentImportance(Recorder):
    """Sums how losses go with each failure process and with each pattern of outages."""

    order = 50

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._severities, self._patterns = Severities(self.grid), Patterns(self.grid)

    @classmethod
    def wanted(cls, grid: Grid, options: Options) -> bool:
        return options.critical

    def record(self, batch: Batch, into: Accumulator) -> None:
        """For LOLP and for eLNS, the sums of a, a^2, a t, t and t^2 over the samples.

        t is a sample's total, and a the part of it during which a process is out.
        """
        states, losses = batch.states, losses_of(batch)
        samples, sample = np.unique(losses.sample, return_inverse=True)
        places, shape = (sample, np.arange(len(sample))), (len(samples), len(sample))
        out = (self._severities.of(states)[losses.state] > 0).astype(float)
        sums = np.empty((2, 5, out.shape[1]))
        for own, amount in zip(sums, losses.amounts.T, strict=True):
            by_sample = sparse.csr_array((amount, places), shape)
            while_out, total = by_sample @ out, by_sample.sum(axis=1)
            own[:3] = while_out.sum(axis=0), while_out.power(2).sum(axis=0), while_out.T @ total
            own[3], own[4] = total.sum(), (total**2).sum()
        into.sums["blame"] = sums
        into.logs["patterns"] = [self._patterns.of(states, losses)]

    def compact(self, total: Accumulator) -> None:
        total.logs["patterns"] = keep_likeliest(total.logs["patterns"])

    def finalise(self, total: Accumulator, findings: Findings, *, exact: bool = False) -> None:
        samples, sums = None if exact else total.samples, total.sums["blame"]
        excess = [
            _covariance(sums[row, :, index].tolist(), process.probability, samples, unit)
            for index, process in enumerate(self.grid.outages.processes)
            for row, unit in enumerate(("", "MW"))
        ]
        ranked = component_rows(self.grid, excess, findings.indices["eens"].value)
        findings.breakdowns["components"] = ranked if exact or sums.any() else []
        findings.breakdowns["failure_states"] = self._patterns.rows(total.logs["patterns"], samples)


def _covariance(sums: Sequence[float], rate: float, samples: int | None, unit: str) -> Estimate:
    """The mean of a - rate x t. With no number of `samples`, the sums are exact."""
    own, own_squares, cross, total, squares = sums
    if samples is None:
        return Estimate(own - rate * total, 0.0, unit)
    mean = (own - rate * total) / samples
    scatter = max(own_squares - 2 * rate * cross + rate**2 * squares - samples * mean**2, 0.0)
    # As in a tally, one more event of the usual size stands for those not seen.
    unseen = squares / total if total else 0.0
    return Estimate(mean, math.sqrt(scatter + unseen**2) / samples, unit)


def component_rows(grid: Grid, excess: Sequence[Estimate], total_eens: float) -> list[Row]:
    """`excess` is each process's LOLP and eLNS while it is out, less its outage rate's share."""
    rows: list[Row] = []
    peakers = {row.generator for row in grid.network.peaking_units}
    for index, process in enumerate(grid.outages.processes):
        # Neither has an outage rate of its own to compare with.
        is_peaker = process.kind == "generator" and process.name in peakers
        if process.kind != "wind_farm" and not is_peaker:
            lolp, elns = excess[2 * index : 2 * index + 2]
            eens = elns.scaled(grid.network.hours, "MWh")
            rows.append(
                {
                    "component": process.name,
                    "kind": process.kind,
                    "outage_rate": process.probability,
                    "lolp": lolp,
                    "eens": eens,
                    "eens_share": eens.scaled(1 / total_eens if total_eens else 0.0, ""),
                }
            )
    return sorted(rows, key=lambda row: -row["eens"].value)
