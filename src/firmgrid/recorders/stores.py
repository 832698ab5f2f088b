"""The energy balance of each store and demand response over a year."""

from firmgrid.execution.options import Options
from firmgrid.model.resources import Storage
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.recorder import Recorder
from firmgrid.recorders.years import yearly_mean
from firmgrid.results.findings import Findings
from firmgrid.results.study_result import Row
from firmgrid.stats.accumulator import Accumulator
from firmgrid.system.grid import Grid

ACCOUNTS = ("discharged", "charged", "inflow", "spilled", "leaked", "unpaid", "final_charge")


class Stores(Recorder):
    order, spans = 95, ("year",)

    @classmethod
    def wanted(cls, grid: Grid, options: Options) -> bool:
        return bool(grid.stores)

    def record(self, batch: Batch, into: Accumulator) -> None:
        assert batch.timeline is not None
        assert batch.timeline.years is not None
        accounts = batch.timeline.years.accounts
        into.tallies["stores"] = batch.tally_samples(accounts.reshape(batch.size, -1))

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        grid, tally = self.grid, total.tallies["stores"]
        rows: list[Row] = []
        for number, store in enumerate(grid.stores):
            unused: tuple[str, ...] = ("unpaid",) if isinstance(store, Storage) else ()
            unused += ("inflow", "spilled") * (not getattr(store, "inflow_mw", 0))
            unused += ("leaked",) * (not getattr(store, "loss_per_h", 0))
            means = {
                name: yearly_mean(
                    tally,
                    len(ACCOUNTS) * number + n,
                    "MWh",
                    store.energy_mwh * (name not in unused),
                )
                for n, name in enumerate(ACCOUNTS)
            }
            rows.append({"name": store.name, **means})
        findings.breakdowns["stores"] = rows
        if unpaid := sum(row["unpaid"].value for row in rows):
            findings.notes.append(
                f"EENS includes {unpaid:.4g} MWh that demand response put off and did not pay "
                "back. Under congestion that can be more than the shedding that it avoided."
            )
