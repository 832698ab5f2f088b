"""What a method hands back to `assess`, and the indices that follow from LOLP and eLNS."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from firmgrid.results.indices import QUALITY, over_period
from firmgrid.results.study_result import Row
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid

if TYPE_CHECKING:
    import pandas as pd

KW_PER_MW = 1000


@dataclass
class Findings:
    samples: int
    indices: dict[str, Estimate] = field(default_factory=dict)
    quality: dict[str, Estimate] = field(default_factory=dict)
    bus_indices: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    years: int | None = None
    effective_samples: float | None = None
    converged: bool | None = None
    notes: list[str] = field(default_factory=list)
    breakdowns: dict[str, list[Row]] = field(default_factory=dict)
    details: dict[str, "pd.DataFrame"] = field(default_factory=dict)

    def system_and_buses(self, grid: Grid) -> list[dict[str, Estimate]]:
        """The system's indices, then those of each bus in the grid's order."""
        return [self.indices, *(self.bus_indices[bus.name] for bus in grid.buses)]


def name_estimates(
    grid: Grid, samples: int, losses: Sequence[Estimate], quality: Sequence[Estimate]
) -> Findings:
    """`losses` are LOLP and eLNS of the system, then of each bus in the grid's order."""
    hours = grid.network.hours
    by_bus = {
        bus.name: over_period(losses[2 * index + 2], losses[2 * index + 3], hours)
        for index, bus in enumerate(grid.buses)
    }
    indices = over_period(losses[0], losses[1], hours)
    if grid.mean_load:
        indices["neens"] = losses[1].scaled(1e6 / grid.mean_load, "ppm")
    return Findings(
        samples=samples,
        indices=indices,
        quality=dict(zip(QUALITY, quality, strict=True)) if quality else {},
        bus_indices={bus.name: by_bus[bus.name] for bus in grid.network.buses},
    )


def has_fixed_costs(grid: Grid) -> bool:
    loaded = [bus for bus, load in zip(grid.buses, grid.highest_load, strict=True) if load]
    return bool(loaded) and all(bus.interruption_cost_per_kwh is not None for bus in loaded)


def add_fixed_costs(
    findings: Findings, grid: Grid, sampled: tuple[Estimate, float] | None = None
) -> None:
    """EIC and IEAR from each bus's cost per kWh, if every load has one.

    `sampled` is a sampling method's EIC and the standard error of its IEAR.
    """
    if grid.network.damage_functions:
        findings.notes.append(
            "Damage functions need durations: only the sequential method uses them."
        )
    if not has_fixed_costs(grid):
        return
    costs, eens = grid.cost[grid.highest_load > 0], findings.indices["eens"]
    for bus, cost, load in zip(grid.buses, grid.cost.tolist(), grid.highest_load, strict=True):
        found = findings.bus_indices[bus.name]
        found["eic"] = found["eens"].scaled(cost * KW_PER_MW, "$")
        if load:
            found["iear"] = Estimate(cost, 0.0, "$/kWh")
    parts = [findings.bus_indices[bus.name]["eic"] for bus in grid.buses]
    total, energy = sum(part.value for part in parts), eens.value * KW_PER_MW
    rate = float(np.clip(total / (energy or 1), costs.min(), costs.max()))
    if sampled:
        eic, iear = sampled[0].at(total), Estimate(rate, sampled[1], "$/kWh")
    elif eens.lower is None or eens.upper is None:
        eic, iear = Estimate(total, 0.0, "$"), Estimate(rate, 0.0, "$/kWh")
    else:
        low, high = costs.min() * KW_PER_MW, costs.max() * KW_PER_MW
        lower = float(max(sum(part.lower or 0 for part in parts), eens.lower * low))
        upper = float(min(sum(part.upper or 0 for part in parts), eens.upper * high))
        eic = Estimate.bounded(total, lower, upper, "$")
        least = max(lower / (eens.upper or 1), low)
        most = min(upper / eens.lower, high) if eens.lower else high
        iear = Estimate.bounded(rate, float(least / KW_PER_MW), float(most / KW_PER_MW), "$/kWh")
    findings.indices |= {"eic": eic} | ({"iear": iear} if energy else {})


def weather_rows(grid: Grid, losses: Sequence[Estimate]) -> list[Row]:
    """`losses` are LOLP and eLNS of each weather year."""
    return [
        {"weather_year": label, **over_period(lolp, elns, grid.network.hours)}
        for label, lolp, elns in zip(
            grid.network.weather_years, losses[::2], losses[1::2], strict=True
        )
    ]
