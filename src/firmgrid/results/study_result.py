"""What any study found: indices, tables, and how they were obtained."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any, Self

from firmgrid.model.network import Network
from firmgrid.results import storage, wording
from firmgrid.results.notebook import ROWS_SHOWN, notebook_html
from firmgrid.stats.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd

Estimates = Mapping[str, Estimate]
Row = Mapping[str, Any]
"""Estimates, and plain text and numbers, by column."""

_VERSION = metadata.version("firmgrid")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StudyResult:
    """Estimates with their errors. Times, energies and money are per study period of `hours`."""

    kind: str
    version: str = _VERSION
    network: str
    method: str
    flow: str
    seed: int | None
    hours: int
    samples: int
    """How many states were evaluated, days sampled or years simulated."""
    years: int | None = None
    effective_samples: float | None = None
    """Under importance sampling: how many equally weighted samples the weights are worth."""
    seconds: float
    converged: bool | None = None
    """Whether the tolerance was reached; None if there was none to reach."""
    partial: bool = False
    """Whether the run was interrupted."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The arguments that repeat the run."""
    notes: Sequence[str] = ()
    indices: Estimates = field(default_factory=dict)
    breakdowns: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    """Short tables of estimates; each is a key of the JSON."""
    details: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)
    """Long tables of plain numbers, which are saved as CSV only."""
    inputs: Network | None = None
    """The network that was studied, as it was given. It is saved, but is no part of the JSON."""

    @cached_property
    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        """The breakdowns and details as DataFrames. An estimate `x` has `x_stderr` beside it."""
        return {name: flat_table(rows) for name, rows in self.breakdowns.items()} | dict(
            self.details
        )

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} {found}" for name, found in list(self.indices.items())[:4])
        return f"<StudyResult, {self.kind} of {self.network!r}: {shown or ', '.join(self.tables)}>"

    def _repr_html_(self) -> str:
        shown, folded = self._notebook_tables()
        remarks = [wording.legend(self._estimates()), *self.notes]
        return notebook_html(wording.heading(self), shown, folded, remarks)

    def _notebook_tables(self) -> tuple[list[wording.TextTable], dict[str, wording.TextTable]]:
        """Those in view, and those folded away."""
        folded = {
            f'tables["{name}"]': wording.tabulate(rows, most=ROWS_SHOWN)
            for name, rows in self.breakdowns.items()
            if rows
        }
        if self.indices:
            return [wording.index_table(self)], folded
        return [folded.pop(name) for name in list(folded)[:1]], folded

    def _estimates(self) -> list[Estimate]:
        """Every estimate that it holds."""
        rows = [self.indices, *(row for rows in self.breakdowns.values() for row in rows)]
        return [cell for row in rows for cell in row.values() if isinstance(cell, Estimate)]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: everything but the `details` and `inputs`."""
        return {
            "format": storage.FORMAT,
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "options": dict(self.options),
            "notes": list(self.notes),
            "indices": dump_row(self.indices),
            "breakdowns": list(self.breakdowns),
            **{name: list(map(dump_row, rows)) for name, rows in self.breakdowns.items()},
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, CSV tables and the network. Only an earlier result is replaced."""
        storage.write_result(folder, self.to_dict(), self.details, self._views(), self.inputs)

    def _views(self) -> dict[str, "pd.DataFrame"]:
        views = {name: self.tables[name] for name, rows in self.breakdowns.items() if rows}
        return views | ({"indices": long_table(self.indices)} if self.indices else {})

    @classmethod
    def _restore(
        cls, saved: Mapping[str, Any], details: Mapping[str, "pd.DataFrame"], **more: Any
    ) -> Self:
        return cls(
            **{name: saved[name] for name in _PLAIN_FIELDS},
            options=dict(saved["options"]),
            notes=list(saved["notes"]),
            indices=parse_estimates(saved["indices"]),
            breakdowns={name: list(map(_parse_row, saved[name])) for name in saved["breakdowns"]},
            details=details,
            **more,
        )


_PLAIN_FIELDS = [one.name for one in fields(StudyResult)][:-6]


def dump_row(row: Row) -> dict[str, Any]:
    return {name: x.to_dict() if isinstance(x, Estimate) else x for name, x in row.items()}


def _parse_row(saved: Mapping[str, Any]) -> Row:
    return {name: Estimate.from_dict(x) if isinstance(x, dict) else x for name, x in saved.items()}


def parse_estimates(saved: Mapping[str, Any]) -> dict[str, Estimate]:
    return {name: Estimate.from_dict(found) for name, found in saved.items()}


def long_table(estimates: Estimates) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame([{"index": name, **found.to_dict()} for name, found in estimates.items()])


def flat_table(rows: Sequence[Row]) -> "pd.DataFrame":
    import pandas as pd

    def cells(row: Row) -> dict[str, Any]:
        flat = {}
        for name, cell in row.items():
            parts = cell.to_dict() if isinstance(cell, Estimate) else {"value": cell}
            for part in (part for part in parts if part not in ("unit", "confidence")):
                flat[name if part == "value" else f"{name}_{part}"] = parts[part]
        return flat

    return pd.DataFrame(list(map(cells, rows)))
