"""The audit's tables, read off its tallies. Each is sorted with the largest EENS first."""

from collections.abc import Iterable, Sequence

import numpy as np

from firmgrid.arrays import Flags, Floats
from firmgrid.model.components import Branch
from firmgrid.results.findings import KW_PER_MW, has_fixed_costs
from firmgrid.results.study_result import Row
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import SUM, Tally
from firmgrid.studies.bottlenecks.cuts import buses_behind, read_log
from firmgrid.studies.bottlenecks.finite_differences import STEP_MW
from firmgrid.studies.bottlenecks.sampler import (
    ANY_LOSS,
    CONGESTION,
    GENERATION,
    ISLANDING,
    NETWORK,
    TOTAL,
    BottleneckSampler,
)
from firmgrid.studies.pairing import largest_event

CUTS_LISTED = 50
_CAUSES = {"generation": GENERATION, "congestion": CONGESTION, "islanding": ISLANDING}


class Tables:
    def __init__(self, survey: BottleneckSampler, harvest: Accumulator) -> None:
        self._survey, self._harvest, self._grid = survey, harvest, survey.grid
        grid, causes, heaviest = survey.grid, harvest.tallies["causes"], survey.deck.heaviest
        self._hours, self._kinds = grid.network.hours, range(1 + has_fixed_costs(grid))
        self._eens = survey.cause(harvest, TOTAL).value * self._hours
        # What one more event could add to a sample: to its time, per MW of capacity, and in all.
        self._weight = largest_event(causes, ANY_LOSS, heaviest)
        self._per_mw = np.array([1.0, grid.cost.max()]) * STEP_MW * self._weight
        self._in_all = np.array(
            [
                largest_event(causes, 2 * NETWORK + kind, ceiling * heaviest)
                for kind, ceiling in enumerate(survey.ceilings.tolist())
            ]
        )

    def indices(self, cause: int = TOTAL) -> dict[str, Estimate]:
        found = (self._survey.cause(self._harvest, cause, kind) for kind in self._kinds)
        return self._named("{}", found)

    def causes(self) -> list[Row]:
        rows = [{"cause": name, **self.indices(cause)} for name, cause in _CAUSES.items()]
        return self._with_shares(rows)

    def cuts(self) -> list[Row]:
        grid, harvest = self._grid, self._harvest
        cuts = list(read_log(grid, harvest.logs["cuts"][0], harvest.samples))
        cuts.sort(key=lambda cut: -cut.tally.sums[0, SUM])
        return self._with_shares(
            {
                "cause": cut.kind,
                "at_limit": self._branch_names(cut.at_limit),
                "out": self._branch_names(cut.out),
                "buses": ", ".join(buses_behind(grid, cut)),
                "hours": self._time(cut.tally, 2),
                **self._savings("{}", cut.tally, 0, self._in_all),
            }
            for cut in cuts[:CUTS_LISTED]
        )

    def branches(self) -> list[Row]:
        tally, rows = self._harvest.tallies["ratings"], []
        for number, branch in enumerate(self._grid.branches):
            rated = bool(np.isfinite(self._grid.lines.rating[number]).any())
            time = self._time(tally, 3 * number + 2) if rated else Estimate(0.0, 0.0, "h")
            values = self._savings("{}_per_mw", tally, 3 * number, self._per_mw * rated, per="/MW")
            rows.append({**_described(branch), **values, "binding": time})
        return _ranked(rows, "eens_per_mw", "binding")

    def sites(self, known: Floats) -> list[Row]:
        """`known` is the exact mean of what one more MW saves in the control."""
        fleet, tally = self._grid.fleet, self._harvest.tallies["sites"]
        installed = np.bincount(fleet.unit_bus, fleet.unit_mw, len(self._grid.buses)).tolist()
        rows = (
            {
                "bus": bus.name,
                "installed_mw": installed[number],
                "load_mw": bus.load_mw,
                **self._savings("{}_per_mw", tally, 2 * number, self._per_mw, known, "/MW"),
            }
            for number, bus in enumerate(self._grid.buses)
        )
        return _ranked(rows, "eens_per_mw")

    def circuits(self, doubled: Sequence[Branch]) -> list[Row]:
        tally = self._harvest.tallies["circuits"]
        rows = (
            {**_described(branch), **self._savings("{}_saved", tally, 2 * number, self._in_all)}
            for number, branch in enumerate(doubled)
        )
        return _ranked(rows, "eens_saved")

    def _savings(
        self,
        column: str,
        tally: Tally,
        first: int,
        unseen: Floats,
        known: Floats | None = None,
        per: str = "",
    ) -> dict[str, Estimate]:
        """Under DC flow these can be negative, which `Tally.estimate` alone would hide."""
        found = []
        for kind in self._kinds:
            stderr = tally.estimate(first + kind, 0.0, unseen[kind], "").stderr
            mean = tally.sums[first + kind, SUM] / tally.samples
            found.append(Estimate(mean + (0.0 if known is None else known[kind]), stderr, ""))
        return self._named(column, found, per)

    def _named(self, column: str, hourly: Iterable[Estimate], per: str = "") -> dict[str, Estimate]:
        kinds = (("eens", self._hours, "MWh"), ("eic", self._hours * KW_PER_MW, "$"))
        return {
            column.format(name): found.scaled(scale, unit + per)
            for (name, scale, unit), found in zip(kinds, hourly, strict=False)
        }

    def _time(self, tally: Tally, quantity: int) -> Estimate:
        return tally.estimate(quantity, 0.0, 1.0, "", self._weight).scaled(self._hours, "h")

    def _with_shares(self, rows: Iterable[Row]) -> list[Row]:
        shared = ({**row, "share": row["eens"].value / (self._eens or 1.0)} for row in rows)
        return _ranked(shared, "eens")

    def _branch_names(self, chosen: Flags) -> str:
        return ", ".join(self._grid.branches[number].name for number in np.flatnonzero(chosen))


def _described(branch: Branch) -> Row:
    return {
        "branch": branch.name,
        "from_bus": branch.from_bus,
        "to_bus": branch.to_bus,
        "rating_mw": branch.rating_mw,
    }


def _ranked(rows: Iterable[Row], *columns: str) -> list[Row]:
    return sorted(rows, key=lambda row: [-row[column].value for column in columns])
