"""How often load is lost, and for how long: LOLF and LOLD."""

import math

from firmgrid.recorders.batch import TIME, Batch
from firmgrid.recorders.recorder import IN_TIME, Recorder
from firmgrid.results.findings import Findings
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import ratio_stderr


class Frequency(Recorder):
    """`counts_and_lolp` is the sum of two tallies, for the covariance that LOLD needs."""

    order, spans = 70, IN_TIME

    def record(self, batch: Batch, into: Accumulator) -> None:
        events, columns = batch.interruptions, 1 + len(self.grid.buses)
        counts = batch.by_column(
            events.sample, events.column, events.weight * events.is_new, columns
        )
        into.tallies["counts"] = batch.tally_samples(counts)
        into.tallies["counts_and_lolp"] = batch.tally_samples(counts + batch.bus_losses(TIME))

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        losses, counts, both = (total.tallies[x] for x in ("losses", "counts", "counts_and_lolp"))
        hours, can_lose = self.hours, self.estimator.ceilings[::2]
        unseen = self.estimator.unseen_event(self.setting.span == "year")
        for column, found in enumerate(findings.system_and_buses(self.grid)):
            cap = counts.cap_on_parts(0, hours, unseen) if column else math.inf
            lolf = counts.estimate(column, 0.0, hours * can_lose[column], "events", unseen, cap)
            found["lolf"] = lolf
            if lolf.value:
                spreads = (
                    losses.variance(2 * column),
                    counts.variance(column),
                    both.variance(column),
                )
                stderr = ratio_stderr(found["lolp"], lolf, spreads, losses.samples)
                found["lold"] = Estimate(found["lole"].value / lolf.value, stderr * hours, "h")
