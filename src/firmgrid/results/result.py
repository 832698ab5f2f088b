"""What an assessment found."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import TYPE_CHECKING, Any

from firmgrid.results import storage
from firmgrid.results.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd

Estimates = Mapping[str, Estimate]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Indices with their errors, and how they were obtained. LOLE and EENS are per `hours`."""

    network: str
    method: str
    flow: str
    seed: int | None
    hours: int
    samples: int
    """How many states were evaluated."""
    seconds: float
    indices: Estimates
    quality: Estimates
    bus_indices: Mapping[str, Estimates]
    converged: bool | None = None
    """Whether the tolerance was reached; None if there was none to reach."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The arguments of `assess` that repeat the run."""
    notes: Sequence[str] = ()
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)
    """What the method gives besides indices, such as `states` and `distributions`."""
    version: str = field(default_factory=lambda: metadata.version("firmgrid"))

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
        return wide_table(self.bus_indices, "bus")

    def __repr__(self) -> str:
        return f"<Result {self.network!r}, {self.method}: LOLE {self.lole}, EENS {self.eens}>"

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: everything but the `tables`."""
        return {
            "format": storage.FORMAT,
            "kind": "assessment",
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "options": dict(self.options),
            "notes": list(self.notes),
            "indices": dump_estimates(self.indices),
            "quality": dump_estimates(self.quality),
            "buses": {bus: dump_estimates(found) for bus, found in self.bus_indices.items()},
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json and CSV tables. Only an earlier result is ever replaced."""
        views = {"indices": long_table(self.indices), "buses": self.buses.reset_index()}
        if self.quality:
            views["quality"] = long_table(self.quality)
        storage.write_result(folder, self.to_dict(), self.tables, views)

    @classmethod
    def _restore(cls, saved: Mapping[str, Any], tables: Mapping[str, "pd.DataFrame"]) -> "Result":
        return cls(
            **{name: saved[name] for name in _PLAIN_FIELDS},
            options=dict(saved["options"]),
            notes=tuple(saved["notes"]),
            indices=parse_estimates(saved["indices"]),
            quality=parse_estimates(saved["quality"]),
            bus_indices={bus: parse_estimates(found) for bus, found in saved["buses"].items()},
            tables=tables,
        )


_PLAIN_FIELDS = (
    *("version", "network", "method", "flow", "seed"),
    *("hours", "samples", "seconds", "converged"),
)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open what `Result.save` or `--out` wrote."""
    return storage.read_result(folder, {"assessment": Result._restore})


def dump_estimates(estimates: Estimates) -> dict[str, Any]:
    return {name: estimate.to_dict() for name, estimate in estimates.items()}


def parse_estimates(saved: Mapping[str, Any]) -> dict[str, Estimate]:
    return {name: Estimate.from_dict(fields) for name, fields in saved.items()}


def long_table(estimates: Estimates) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame([{"index": name, **found.to_dict()} for name, found in estimates.items()])


def wide_table(rows: Mapping[str, Estimates], label: str) -> "pd.DataFrame":
    import pandas as pd

    cells = [
        {
            name if part == "value" else f"{name}_{part}": number
            for name, estimate in estimates.items()
            for part, number in estimate.to_dict().items()
            if part not in ("unit", "confidence")
        }
        for estimates in rows.values()
    ]
    return pd.DataFrame(cells, index=pd.Index(list(rows), name=label))
