"""The audit's tables, read off its tallies. Each is sorted with the largest EENS first."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from firmgrid.arrays import Flags, Floats
from firmgrid.evaluate.sensitivity import STEP_MW
from firmgrid.model.components import Branch
from firmgrid.results.findings import KW_PER_MW, has_fixed_costs
from firmgrid.results.study_result import Row
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import SUM, Tally
from firmgrid.studies.bottlenecks.cuts import buses_behind, read_log, values_by_basis
from firmgrid.studies.bottlenecks.job import (
    ANY_LOSS,
    CONGESTION,
    GENERATION,
    ISLANDING,
    NETWORK,
    SUBSAMPLED,
    TOTAL,
    Audit,
)

CUTS_LISTED = 50
_CAUSES = {"generation": GENERATION, "congestion": CONGESTION, "islanding": ISLANDING}


class Tables:
    def __init__(self, audit: Audit, total: Accumulator) -> None:
        self._audit, self._total, self._grid = audit, total, audit.grid
        grid, causes, unseen_share = audit.grid, total.tallies["causes"], audit.unseen_share
        self._hours, self._kinds = grid.network.hours, range(1 + has_fixed_costs(grid))
        self._eens = audit.cause(total, TOTAL).value * self._hours
        # What one more event could add to a sample: to its time, and to its harm.
        self._weight = causes.largest_event(ANY_LOSS, unseen_share)
        self._in_all = np.array(
            [
                causes.largest_event(2 * NETWORK + kind, ceiling * unseen_share)
                for kind, ceiling in enumerate(audit.ceilings.tolist())
            ]
        )
        if not unseen_share:  # nothing is random
            self._weight, self._in_all = 0.0, np.zeros(2)
        # In a subsample it would count for more.
        (largest,) = total.logs.get("subsampled", [np.zeros((1, len(SUBSAMPLED)))])[0]
        self._one_mw = np.array([1.0, grid.cost.max()])
        self._subsampled = dict(zip(SUBSAMPLED, largest.tolist(), strict=True))

    def notes(self) -> Iterator[str]:
        if (cuts := len(self._total.logs["cuts"][0])) > CUTS_LISTED:
            yield f"Of {cuts:,} cuts, the {CUTS_LISTED} that lose the most are listed."
        if (tally := self._total.tallies.get("unattributed")) and tally.sums[0, SUM]:
            left = self._signed(tally, 0, self._in_all[0]).scaled(self._hours, "MWh")
            yield (
                f"Of the EENS that the network causes, {left} is in no cut: it comes from what "
                "the network did to the stores' charge before the loss."
            )
        if "circuits" not in self._total.tallies:
            yield "The checkpoint does not name its second circuits: run without it for those."
        if values_by_basis(self._grid):
            gaps = f"{self._gap('sites'):.1%} for sites"
            gaps += f" and {self._gap('ratings'):.1%} for branches" * self._audit.has_memory
            yield (
                "What a MW saves is read from each state's optimal basis. The rows marked "
                f"confirmed are finite differences, which changed the leading values by {gaps}. "
                "The errors of the other rows include that share."
                + " Their values leave out what a MW saves by sparing or recharging storage."
                * bool(self._grid.stores)
            )
        if any(self._subsampled.values()):
            yield (
                "What more rating, generation or circuits would save is from a random subset of "
                "the samples, which its errors allow for."
            )

    def indices(self, cause: int = TOTAL) -> dict[str, Estimate]:
        found = (self._audit.cause(self._total, cause, kind) for kind in self._kinds)
        return self._named("{}", found)

    def causes(self) -> list[Row]:
        rows = [{"cause": name, **self.indices(cause)} for name, cause in _CAUSES.items()]
        return self._with_shares(rows)

    def cuts(self) -> list[Row]:
        grid, total = self._grid, self._total
        cuts = list(read_log(grid, total.logs["cuts"][0], total.samples))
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
        tally, rows = self._total.tallies["ratings"], []
        for number, branch in enumerate(self._grid.branches):
            rated = bool(np.isfinite(self._grid.lines.rating[number]).any())
            time = self._time(tally, 3 * number + 2) if rated else Estimate(0.0, 0.0, "h")
            values = self._savings(
                "{}_per_mw", tally, 3 * number, self._per_mw("ratings") * rated, per="/MW"
            )
            values = self._confirmed("ratings", number, values)
            rows.append({**_described(branch), **values, "binding": time})
        return _ranked(rows, "eens_per_mw", "binding")

    def sites(self, known: Floats) -> list[Row]:
        """`known` is the exact mean of what one more MW saves in the control."""
        fleet, tally = self._grid.fleet, self._total.tallies["sites"]
        installed = np.bincount(fleet.unit_bus, fleet.unit_mw, len(self._grid.buses)).tolist()
        rows = (
            {
                "bus": bus.name,
                "installed_mw": installed[number],
                "load_mw": bus.load_mw,
                **self._confirmed(
                    "sites",
                    number,
                    self._savings(
                        "{}_per_mw", tally, 2 * number, self._per_mw("sites"), known, "/MW"
                    ),
                ),
            }
            for number, bus in enumerate(self._grid.buses)
        )
        return _ranked(rows, "eens_per_mw")

    def circuits(self, doubled: Sequence[Branch]) -> list[Row]:
        if (tally := self._total.tallies.get("circuits")) is None:
            return []
        unseen = np.maximum(self._in_all, self._one_mw * self._subsampled["circuits"])
        rows = (
            {**_described(branch), **self._savings("{}_saved", tally, 2 * number, unseen)}
            for number, branch in enumerate(doubled)
        )
        return _ranked(rows, "eens_saved")

    def _gap(self, table: str) -> float:
        """By what share finite differences changed the leading rows' values from their bases."""
        by_basis, added = abs(self._total.sums.get(table, np.zeros((2, 1)))).sum(axis=1).tolist()
        return float(added / max(by_basis, added, 1e-300))

    def _confirmed(self, table: str, row: int, values: Mapping[str, Any]) -> dict[str, Any]:
        """A value from the bases alone is taken to be off by as much as the leading ones were."""
        if not values_by_basis(self._grid):
            return dict(values)
        leading = getattr(self._audit.leading, table)
        if row in leading or (table == "ratings" and not self._audit.has_memory):
            return {**values, "confirmed": True}
        widened = {name: x.widened(self._gap(table) * abs(x.value)) for name, x in values.items()}
        return {**widened, "confirmed": False}

    def _savings(
        self,
        column: str,
        tally: Tally,
        first: int,
        unseen: Floats,
        known: Floats | None = None,
        per: str = "",
    ) -> dict[str, Estimate]:
        found = (
            self._signed(tally, first + kind, unseen[kind], 0.0 if known is None else known[kind])
            for kind in self._kinds
        )
        return self._named(column, found, per)

    @staticmethod
    def _signed(tally: Tally, quantity: int, unseen: float, known: float = 0.0) -> Estimate:
        """Under DC flow or with stores a saving can be negative, which `Tally.estimate` hides."""
        stderr = tally.estimate(quantity, 0.0, unseen, "").stderr
        return Estimate(known + tally.sums[quantity, SUM] / tally.samples, stderr, "")

    def _per_mw(self, table: str) -> Floats:
        """What one more event could add to a sample of the value of a MW."""
        per_mw: Floats = self._one_mw * STEP_MW * max(self._weight, self._subsampled[table])
        return per_mw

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
