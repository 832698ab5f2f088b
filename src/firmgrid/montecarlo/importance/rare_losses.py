"""What a run may have missed: screened outages that are too rare, and those never screened."""

import numpy as np
from scipy import sparse

from firmgrid.arrays import Floats
from firmgrid.montecarlo.importance.candidates import members
from firmgrid.montecarlo.importance.contingencies import Contingencies
from firmgrid.recorders.batch import Control
from firmgrid.recorders.estimator import RareLosses
from firmgrid.recorders.kernels.tallying import LNS
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import floats


def rare_losses(grid: Grid, found: Contingencies, *, in_years: bool) -> RareLosses:
    net_mw, hits = abs(found.by_bus.sum(axis=1)), found.probability * found.time
    if in_years:  # a set lasts until the first of its members is repaired
        repairs = floats(1 / (one.modes[0].hours or 1) for one in grid.outages.processes)
        ending = (repairs[found.sets] * members(found.sets)).sum(axis=1)
        hits = hits * grid.network.hours * np.clip(ending, 1 / grid.network.hours, 1)
    time = sparse.hstack(
        [sparse.csr_array((found.time * (net_mw > 0))[:, np.newaxis]), found.bus_time]
    )
    mw = sparse.hstack([sparse.csr_array(net_mw[:, np.newaxis]), abs(found.by_bus)])
    in_pairs = np.arange(2 * mw.shape[1]).reshape(2, -1).T.ravel()
    means = sparse.csr_array(sparse.hstack([time, mw]))[:, in_pairs]
    entries = sparse.coo_array(means * found.probability[:, np.newaxis])
    return RareLosses(entries, _pooled(entries, hits))


def _pooled(means: sparse.coo_array, hits: Floats) -> Floats:
    """With the hits of every set whose events are at least as large in the same quantity.

    A large grid has thousands of sets that are each met about once. Together they are met often,
    and then the sample variance shows them.
    """
    own = hits[means.row]
    order = np.lexsort((-means.data / np.maximum(own, 1e-300), means.col))
    columns = np.split(own[order], np.flatnonzero(np.diff(means.col[order])) + 1)
    own[order] = np.concatenate([column.cumsum() for column in columns])
    return own


def caveat(
    plate: Control,
    found: Contingencies,
    rare: RareLosses | None,
    samples: int,
    tolerance: float,
) -> tuple[bool, list[str]]:
    """Whether more than the tolerance may have been missed; notes if it is half that or more."""
    grid = plate.grid
    mw, hours, notes = found.probability * abs(found.by_bus.sum(axis=1)), grid.network.hours, []
    missed = rare.missed(samples).tocsc()[:, [LNS]].sum(axis=1) if rare else 0 * mw
    material = tolerance * (mw.sum() + plate.means.losses[LNS])
    if missed.sum() > material / 2:
        names = (grid.outages.processes[x].name for x in np.unique(found.sets[missed.argmax()]))
        notes.append(
            f"Rare outages that these samples are unlikely to show, such as {' + '.join(names)}, "
            f"may add about {missed.sum() * hours:.2g} MWh to EENS. Importance sampling draws them."
        )
    if found.unscreened_mw > material / 2:
        notes.append(
            "There were too many sets of outages to screen them all. Going by the others, those "
            f"left out add about {found.unscreened_mw * hours:.2g} MWh to EENS. They are drawn "
            "only by chance, so the errors may be too small."
        )
    return bool(missed.sum() > material), notes
