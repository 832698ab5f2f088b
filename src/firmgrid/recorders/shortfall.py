"""LOLP and eLNS of the system and of each bus, and the indices that follow from them."""

import numpy as np

from firmgrid.recorders.batch import Batch
from firmgrid.recorders.kernels.tallying import LNS, Losses, tally_losses
from firmgrid.recorders.recorder import Recorder
from firmgrid.results.findings import Findings, name_estimates
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import Tally


class Shortfall(Recorder):
    order = 0

    def record(self, batch: Batch, into: Accumulator) -> None:
        both = [Losses(x.row, x.row_lns, x.row_shed) for x in (batch.outcome, batch.control)]
        sample = batch.sample[batch.hit]

        def stratum(start: int, stop: int) -> Tally:
            tally = Tally.empty(2 + 2 * len(self.grid.buses), stop - start)
            hit = batch.hit[slice(*np.searchsorted(sample, (start, stop)))]
            tally_losses(tally.sums, hit, batch.sample, batch.weight, *both)
            return tally

        into.tallies["losses"] = batch.stratified(stratum)

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        """Chance can take a bus's estimate below zero. It is then zero, and the rest shrink."""
        tally = total.tallies["losses"]
        found = [self.estimator.loss(tally, quantity) for quantity in range(len(tally.sums))]
        if (by_buses := sum(bus.value for bus in found[3::2])) > 0:
            found[3::2] = [x.at(x.value * (found[LNS].value / by_buses)) for x in found[3::2]]
        named = name_estimates(self.grid, total.samples, found, [])
        findings.indices, findings.bus_indices = named.indices, named.bus_indices
