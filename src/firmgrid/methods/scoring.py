"""From a batch of weighted states to a tally, and from estimates to the parts of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.flow.evaluator import Evaluator, Outcome
from firmgrid.flow.grid import Grid
from firmgrid.flow.kernels.states import States
from firmgrid.flow.quality import PAIRS, pair_totals
from firmgrid.methods.copper_plate import CopperPlate
from firmgrid.methods.kernels.drawing import BLOCK
from firmgrid.methods.kernels.plate import Plate
from firmgrid.methods.kernels.tallying import tally_losses, tally_quality
from firmgrid.results.estimate import Estimate
from firmgrid.results.indices import QUALITY, over_period
from firmgrid.results.tally import Tally

if TYPE_CHECKING:
    import pandas as pd

_NO_PLATE = Plate(1.0, 0.5, np.zeros(0), np.zeros(0, np.int64))


@dataclass
class Findings:
    """What a method hands back to `assess`."""

    samples: int
    indices: dict[str, Estimate]
    quality: dict[str, Estimate]
    bus_indices: dict[str, dict[str, Estimate]]
    converged: bool | None = None
    notes: list[str] = field(default_factory=list)
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)


def name_estimates(
    grid: Grid, samples: int, losses: Sequence[Estimate], quality: Sequence[Estimate]
) -> Findings:
    """`losses` are LOLP and eLNS of the system, then of each bus in the grid's order."""
    hours = grid.network.hours
    by_bus = {
        bus.name: over_period(losses[2 * index + 2], losses[2 * index + 3], hours)
        for index, bus in enumerate(grid.buses)
    }
    return Findings(
        samples=samples,
        indices=over_period(losses[0], losses[1], hours),
        quality=dict(zip(QUALITY, quality, strict=True)) if quality else {},
        bus_indices={bus.name: by_bus[bus.name] for bus in grid.network.buses},
    )


class Scorer:
    """Evaluates states and tallies them, less the copper plate if it is the control."""

    def __init__(self, grid: Grid, *, quality: bool, control: bool) -> None:
        self.grid, self.quality = grid, quality
        self.evaluator = Evaluator(grid)
        self.control = CopperPlate(grid) if control else None
        self.first_quality = 2 + 2 * len(grid.buses)
        # Large batches share more answers; a batch's shedding must still fit in memory.
        self.batch = BLOCK * max(1, min(64, 2**11 // len(grid.buses)))

    def empty_tally(self, samples: int = 0) -> Tally:
        return Tally.empty(self.first_quality + 4 * PAIRS * self.quality, samples)

    def score(self, states: States, weights: Floats | None = None) -> tuple[Tally, Outcome]:
        periods, control = self.grid.periods, self.control
        outcome = self.evaluator.evaluate(states, quality=self.quality)
        weights = np.zeros(0) if weights is None else weights
        load = generation = np.zeros(0)
        if control:
            load, generation = periods.total_load[states.period], control.generation(states)
        tally = self.empty_tally(len(states.period))
        tally_losses(
            *(tally.sums, weights, outcome.row, outcome.row_lns, outcome.row_shed),
            *(load - generation, states.period, periods, control.plate if control else _NO_PLATE),
        )
        if outcome.quality is not None:
            totals = pair_totals(load, generation, self.evaluator.site_mw)
            tally_quality(tally.sums[self.first_quality :], weights, outcome.quality, totals)
        return tally, outcome

    def loss_ceilings(self) -> Floats:
        """The most that each loss quantity can be in any one state."""
        periods = self.grid.periods
        highest = periods.bus_mw * periods.load_shapes.max(axis=0)[periods.bus_shape]
        loads = np.append(periods.total_load.max(), highest)
        return np.column_stack([loads > 0, loads]).ravel()

    def pair_ceilings(self) -> list[float]:
        """The most that each pair of quality indices can be in any one state."""
        load, installed = self.grid.periods.total_load, float(self.grid.fleet.unit_mw.sum())
        most, least = float(load.max()), float(load.min())
        site = self.evaluator.site_mw
        return [min(most, installed), most, max(installed - least, 0.0), max(site - least, 0.0)]
