"""What an assessment found."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from firmgrid.model.network import Network
from firmgrid.results import storage, wording
from firmgrid.results.notebook import ROWS_SHOWN
from firmgrid.results.study_result import (
    Estimates,
    Row,
    StudyResult,
    dump_row,
    flat_table,
    long_table,
    parse_estimates,
)
from firmgrid.stats.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(StudyResult):
    """A `StudyResult` with the quality indices and the indices of each bus."""

    kind: str = "assessment"
    quality: Estimates
    bus_indices: Mapping[str, Estimates]

    @property
    def lolp(self) -> Estimate:
        return self.indices["lolp"]

    @property
    def elns(self) -> Estimate:
        return self.indices["elns"]

    @property
    def lole(self) -> Estimate:
        return self.indices["lole"]

    @property
    def eens(self) -> Estimate:
        return self.indices["eens"]

    @property
    def buses(self) -> "pd.DataFrame":
        """One row per bus: each index, its `_stderr`, and `_lower` and `_upper` if any has them."""
        rows = [{"bus": bus, **found} for bus, found in self.bus_indices.items()]
        return (flat_table(rows) if rows else flat_table([{"bus": ""}])[:0]).set_index("bus")

    def __repr__(self) -> str:
        if not self.indices:
            return super().__repr__()
        return f"<Result {self.network!r}, {self.method}: LOLE {self.lole}, EENS {self.eens}>"

    def _notebook_tables(self) -> tuple[list[wording.TextTable], dict[str, wording.TextTable]]:
        shown, folded = super()._notebook_tables()
        shown += [wording.quality_table(self.quality)] if self.quality else []
        buses = wording.tabulate(self._worst_buses(), ("bus", "lole", "eens"), ROWS_SHOWN)
        return shown, ({"buses, worst first": buses} if buses.rows else {}) | folded

    def _worst_buses(self) -> list[Row]:
        """The buses that lose load, by falling EENS."""
        rows: list[Row] = [{"bus": bus, **found} for bus, found in self.bus_indices.items()]
        return sorted(
            (row for row in rows if row["eens"].value), key=lambda row: -row["eens"].value
        )

    def _estimates(self) -> list[Estimate]:
        groups = self.quality, *self.bus_indices.values()
        return super()._estimates() + [found for group in groups for found in group.values()]

    def to_dict(self) -> dict[str, Any]:
        buses = {bus: dump_row(found) for bus, found in self.bus_indices.items()}
        return super().to_dict() | {"quality": dump_row(self.quality), "buses": buses}

    def _views(self) -> dict[str, "pd.DataFrame"]:
        quality = {"quality": long_table(self.quality)} if self.quality else {}
        return super()._views() | {"buses": self.buses.reset_index()} | quality


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `result` is what it had found so far, marked as partial."""

    def __init__(self, result: StudyResult) -> None:
        super().__init__(result)
        self.result = result


def load_result(folder: str | os.PathLike[str]) -> Any:
    """Open what `save` or `--out` wrote: a `Result` for an assessment, else a `StudyResult`."""
    return storage.read_result(folder, _restore)


def _restore(
    saved: Mapping[str, Any], details: storage.Tables, inputs: Network | None
) -> StudyResult:
    if saved["kind"] != "assessment":
        return StudyResult._restore(saved, details, inputs=inputs)
    buses = {bus: parse_estimates(found) for bus, found in saved["buses"].items()}
    return Result._restore(
        saved, details, inputs=inputs, quality=parse_estimates(saved["quality"]), bus_indices=buses
    )
