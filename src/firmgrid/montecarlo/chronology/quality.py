"""The quality indices of simulated years.

Needed capacity is integrated over time, and the rest is read at a few moments a year. What is
known exactly of each pair's total is its control.
"""

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.arrays import Floats
from firmgrid.evaluate.protocol import Evaluator
from firmgrid.evaluate.quality import PAIRS
from firmgrid.montecarlo.chronology.simulator import Years
from firmgrid.system.grid import Grid


def yearly_quality(evaluator: Evaluator, years: Years) -> tuple[Floats, Floats]:
    """The values and the controls of the `quality` tally, a row for each year."""
    grid, slices, size, hours = evaluator.grid, years.slices, len(years.losses), years.history.hours
    assert slices.outcome.quality is not None
    load = grid.periods.total_load.reshape(-1, hours).mean(axis=1)[years.first_period // hours]
    indices = np.zeros((size, 2 * PAIRS))
    indices[:, 0] = load - years.losses[:, 1]
    for index in (1, 2, 3):
        lost = slices.outcome.quality[index] * slices.hours
        indices[:, index] = np.bincount(slices.year, lost, size) / hours
    indices[:, 4:] = _glimpsed(evaluator, years)[4:].reshape(4, size, -1).mean(axis=2).T
    totals = np.zeros((size, PAIRS))
    totals[:, 0], totals[:, 1] = load - years.control[:, 1], years.control[:, 1]
    totals[:, _roomier_pair(grid)] = indices[:, 4:].sum(axis=1)
    values = np.tile(indices.reshape(size, PAIRS, 2), 2)
    controls = totals[:, :, np.newaxis] * (0, 0, 1, 1)
    return values.reshape(size, -1), controls.reshape(size, -1)


def quality_controls(grid: Grid, control: CopperPlate | None) -> Floats:
    """The exact means of those controls."""
    short = control.means.losses[1] if control else 0.0
    known = np.array([grid.mean_load - short, short, 0.0, 0.0])
    unused = np.maximum(grid.fleet.site_mw.sum() - grid.periods.total_load, 0)
    known[_roomier_pair(grid)] = (grid.periods.weight * unused).sum()
    return known


def _glimpsed(evaluator: Evaluator, years: Years) -> Floats:
    """The indices at each year's probe_times."""
    history, segments = years.history, years.history.segments
    probe_times, span = history.probe_times[years.within], history.hours + 1.0
    moments = (np.array(years.slices.years)[:, np.newaxis] * span + probe_times).ravel()
    segment = np.searchsorted(segments.year * span + segments.start, moments, "right") - 1
    states = history.states(segment, probe_times.ravel().astype(np.int64))
    quality = evaluator.evaluate(states, quality=True).quality
    assert quality is not None
    return quality


def _roomier_pair(grid: Grid) -> int:
    """Of capacity that is not needed, whether more exists (pair 2) or does not (pair 3)."""
    modes = (mode for process in grid.outages.processes for mode in process.modes)
    out = sum(mode.probability * grid.lost_mw[mode.outages[0]] for mode in modes)
    available = float(grid.ceiling.mean()) - out
    return 2 if available - grid.mean_load > grid.fleet.site_mw.sum() - available else 3
