"""Which of the screened contingencies importance sampling forces, and how often."""

from collections.abc import Sequence

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.montecarlo.importance.candidates import as_sets, members, set_keys
from firmgrid.montecarlo.importance.contingencies import LIKELY, Contingencies
from firmgrid.montecarlo.importance.mixture import ExponentialTilts, Mixture
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import ints

_NEARLY = 0.5
"""What the sets that lack one unit of a harmful set get together, against that set's share."""


def forced_mixture(
    family: ExponentialTilts, screened: Sequence[tuple[Grid, Contingencies]]
) -> Mixture:
    """The plain distribution, and the sets of all the grids with shares that sum to 1."""
    weight, sets, shares = family.band_weight, [], []
    for grid, found in screened:
        shared = {process.key: number for process, number in family.common.numbers_in(grid)}
        sets.append(
            as_sets(ints(shared.get(x.key, -1) for x in grid.outages.processes)[found.sets])
        )
        likely = family.rate[sets[-1]].min(axis=1) > LIKELY  # the tilts reach those as well
        own = _normalised(_shares(grid, found, found.probability * np.where(likely, 0.01, 1)))
        shares.append(own[:, np.newaxis] * _normalised(found.by_band))
    every, share = np.vstack(sets), np.vstack(shares)
    # Any of many units can stand in for one of a set, so also leave that one to chance.
    is_unit = members(every) & (family.common.size_mw[every] > 0) & (every[:, 1:2] > every[:, :1])
    row, place = np.nonzero(is_unit)
    nearly = as_sets(np.where(every[row] == every[row, place][:, np.newaxis], -1, every[row]))
    share = np.vstack([share, share[row] * (_NEARLY / is_unit.sum(axis=1, keepdims=True)[row])])
    every = np.vstack([every, nearly])
    _, first, kind = np.unique(set_keys(every), return_index=True, return_inverse=True)
    table = np.zeros((len(first), len(weight)))
    np.add.at(table, kind, share)
    return Mixture(
        shares=np.ones(1),
        tilts=np.zeros((1, len(family.sound))),
        bands=weight[np.newaxis],
        forced=every[first],
        forced_shares=_normalised(table.sum(axis=1)),
        forced_bands=_normalised(0.7 * _normalised(table) + 0.2 * weight + 0.1 / len(weight)),
    )


def _shares(grid: Grid, found: Contingencies, chance: Floats) -> Floats:
    """By what each adds to EENS, EIC and LOLE; to each bus's EENS; and, for the rare, by a root."""
    mw, by_bus = found.by_band.sum(axis=1), abs(found.by_bus) * chance[:, np.newaxis]
    system = sum(_normalised(chance * x) for x in (mw, abs(found.by_bus @ grid.cost), found.time))
    buses = by_bus @ np.maximum(by_bus.sum(axis=0), 1e-300) ** -0.75
    roots = _normalised(np.sqrt(chance * mw))
    return 0.35 * _normalised(np.asarray(system)) + 0.25 * _normalised(buses) + 0.4 * roots


def _normalised(values: Floats) -> Floats:
    """So that the last axis sums to 1, unless it is all zero."""
    shares: Floats = values / np.maximum(values.sum(axis=-1, keepdims=True), 1e-300)
    return shares
