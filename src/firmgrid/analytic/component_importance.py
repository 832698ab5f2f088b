"""The copper plate's risk given that one failure process is sound, for every process at once."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.kernels.sparse import add_onsets
from firmgrid.analytic.outage_table import (
    Weigh,
    average_over,
    convolve,
    nothing_out,
    own_chances,
    without_each,
)
from firmgrid.analytic.sparse_table import SparseTables
from firmgrid.arrays import Floats
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.outages import FailureProcess


def losses_given_sound(plate: CopperPlate) -> Floats:
    """LOLP and eLNS: a row for the grid as it is, then one for each of its processes."""
    grid = plate.grid
    keys = [None, *(process.key for process in grid.outages.processes)]
    found = {key: np.zeros(2) for key in keys}
    for key, losses in _terms(plate):
        found[key] += losses
    # Twins get the very same figures, so that rounding does not rank them.
    counted = {process.key for cluster in plate.clusters for process in cluster.processes}
    known: dict[object, Floats] = {}
    rows = [found[None]]
    for process in grid.outages.processes:
        twins = tuple((m.probability, *grid.fleet.outage_twin[[*m.outages]]) for m in process.modes)
        rows.append(known.setdefault(twins, found[process.key if process.key in counted else None]))
    return np.array(rows)


def _terms(plate: CopperPlate) -> Iterator[tuple[str | None, Floats]]:
    """An hourly cluster is left out of the sparse tables. For the others, a season's risk is found
    for each cell of the dense table, and averaged over all clusters but the one."""
    (periods, weights), step_mw = plate.grid.distinct_periods, plate.plate.step_mw
    for season, table in plate.dense_tables(periods):
        onsets = np.zeros((2, table.shape[1]))
        for chosen, empty in plate.sparse_tables(periods, season, ()):
            margin, weight = plate.margin[periods[chosen]], weights[chosen]
            hourly = empty.add(plate.hourly)
            add_onsets(hourly.sparse, hourly.rows, step_mw, margin + LOSS_MW, weight, onsets)
            for cluster, rest in without_each(empty, plate.hourly, SparseTables.add):
                for process in cluster.processes:
                    given = rest.add([cluster], _sound(process)) if cluster.common else rest
                    chance, moment = given.above(table[0], margin + LOSS_MW)
                    yield process.key, np.array([chance, moment - chance * margin]) @ weight
        risk, lost = onsets.cumsum(axis=1), plate.lost(periods[season[0]])
        risk[1] += risk[0] * (np.arange(risk.shape[1]) * step_mw + LOSS_MW)
        yield None, risk @ table[0]
        average = partial(average_over, lost=lost)
        for cluster, own in without_each(risk, plate.steady + plate.seasonal, average):
            for process in cluster.processes:
                yield (
                    process.key,
                    own @ convolve(nothing_out(), [cluster], lost, _sound(process))[0],
                )


def _sound(sound: FailureProcess) -> Weigh:
    def weigh(process: FailureProcess) -> tuple[float, list[float]]:
        return (1.0, [0.0] * len(process.modes)) if process is sound else own_chances(process)

    return weigh
