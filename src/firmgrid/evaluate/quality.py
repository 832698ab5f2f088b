"""The eight capacity-quality indices, from four optima of the master LP."""

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States

PAIRS = 4
"""The indices come in pairs that split one total into what can reach the load and what cannot."""


def site_total(grid: Grid, states: States) -> float | Floats:
    """The capacity of all sites; by state if stores discharge, as their MW count too."""
    total = float(grid.fleet.site_mw.sum())
    return total + states.discharge.sum(axis=1) if states.discharge.shape[1] else total


def pair_totals(load: Floats, available: Floats, site_mw: float | Floats) -> Floats:
    """Needed and exists, needed only, exists only, and neither: the same for any network."""
    return np.stack(
        [
            np.minimum(load, available),
            np.maximum(load - available, 0.0),
            np.maximum(available - load, 0.0),
            np.maximum(site_mw - np.maximum(available, load), 0.0),
        ]
    )


def quality_indices(load: Floats, lns: Floats, optima: Floats, site_mw: float | Floats) -> Floats:
    """One row per index, Qg111 down to Qg000, with a column for each state."""
    available, reach, site_served, site_reach = optima
    totals, served = pair_totals(load, available, site_mw), load - lns
    indices = np.empty((2 * PAIRS, len(load)))
    can_reach = (served, site_served - served, reach - load, site_reach - np.maximum(load, reach))
    for pair, (total, reaches) in enumerate(zip(totals, can_reach, strict=True)):
        # Rounding error on either side is dropped, so that an index that is zero reads as zero.
        reaches = np.where(reaches > total - LOSS_MW, total, reaches * (reaches > LOSS_MW))
        indices[2 * pair], indices[2 * pair + 1] = reaches, total - reaches
    return indices + 0.0  # turns -0.0 into 0.0
