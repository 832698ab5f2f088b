"""Importance sampling from a mixture of tilted distributions.

Each component multiplies the odds of every process by exp(tilt x severity), and reweights bands of
periods; one more forces sets of outages. The plain distribution keeps every weight below
1 / `PLAIN_SHARE`, so nothing can be missed for good, and any mixture gives an unbiased estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from firmgrid.arrays import Floats, Ints
from firmgrid.montecarlo.importance.contingencies import (
    WIDTH,
    joint_probability,
    members,
    with_outages,
)
from firmgrid.montecarlo.kernels.streams import fill_uniforms
from firmgrid.montecarlo.states.sampler import Sampler, stream_key
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats, ints
from firmgrid.system.severity import Severities

PLAIN_SHARE = 0.1
_BAND_EDGES = (0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.6, 0.8)
_MOST_TILT = 25.0


class Mixture(NamedTuple):
    """A row for each component; the first is the plain distribution."""

    shares: Floats
    tilts: Floats
    bands: Floats
    """The probability of each band of periods."""
    forced: Ints = np.zeros((0, WIDTH), np.int64)
    """Sets of processes that one more component takes out, a set at a time."""
    forced_shares: Floats = np.zeros(0)
    """Of all samples, so that these and `shares` sum to 1."""
    forced_bands: Floats = np.zeros(0)


class ExponentialTilts:
    """The distributions that tilting can make of one grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.severities = grid, Severities(grid)
        processes = grid.outages.processes
        self.process = ints(n for n, process in enumerate(processes) for _ in process.modes)
        self.chance = floats(mode.probability for process in processes for mode in process.modes)
        self.severity = self.severities.of_outage[
            [m.outages[0] for process in processes for m in process.modes]
        ]
        self.sound = floats(1 - process.probability for process in processes)
        weight, margin = grid.periods.weight, grid.ceiling - grid.periods.total_load
        levels, level = np.unique(margin, return_inverse=True)
        mass = np.bincount(level, weight, len(levels))
        band = np.searchsorted(_BAND_EDGES, mass.cumsum() - mass, side="right")[level]
        self.band: Ints = np.unique(band, return_inverse=True)[1]
        self.band_weight = np.maximum(np.bincount(self.band, weight), 1e-300)

    def _by_process(self, values: Floats) -> Floats:
        return np.bincount(self.process, values, len(self.sound)).astype(np.float64)

    def modes(self, tilt: Floats) -> tuple[Floats, Floats]:
        """The probability of each mode, and the normalising sum of each process."""
        odds = self.chance * np.exp(tilt[self.process] * self.severity)
        total = self.sound + self._by_process(odds)
        return odds / total[self.process], total

    def mean_severity(self, tilt: Floats) -> Floats:
        return self._by_process(self.modes(tilt)[0] * self.severity)

    def tilt_for(self, mean: Floats) -> Floats:
        """The tilts, none negative, that give each process this mean severity."""
        low, high = np.zeros(len(mean)), np.full(len(mean), _MOST_TILT)
        for _ in range(14):
            middle = (low + high) / 2
            above = self.mean_severity(middle) > mean
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return low

    def log_ratios(self, mixture: Mixture, severity: sparse.csr_array, band: Ints) -> Floats:
        """Of each component's share times its density, over the plain density, in each state."""
        totals = np.array([np.log(self.modes(tilt)[1]).sum() for tilt in mixture.tilts])
        by_band = np.log(mixture.bands / self.band_weight).T + np.log(mixture.shares) - totals
        ratios: Floats = severity @ mixture.tilts.T + by_band[band]
        return ratios

    def adopt(self, mixture: Mixture, fitted_to: Grid) -> Mixture:
        """A mixture of a similar grid, with processes matched by name and any new ones untilted."""
        own = {process.key: n for n, process in enumerate(self.grid.outages.processes)}
        place = ints(own.get(process.key, -1) for process in fitted_to.outages.processes)
        tilts, forced = np.zeros((len(mixture.tilts), len(own))), place[mixture.forced]
        tilts[:, place[place >= 0]] = mixture.tilts[:, place >= 0]
        simple = np.array(
            [len(process.modes) == 1 for process in self.grid.outages.processes] + [False]
        )
        kept = simple[forced].all(axis=1)  # the share of the others goes to the plain distribution
        return mixture._replace(
            tilts=tilts, forced=forced[kept], forced_shares=mixture.forced_shares[kept]
        )

    def forced_ratio(self, mixture: Mixture, severity: sparse.csr_array, band: Ints) -> Floats:
        """Likewise for the component that forces outages, but not as a logarithm."""
        if not len(mixture.forced):
            return np.zeros(len(band))
        sets, own = mixture.forced, members(mixture.forced)
        shape = len(self.sound), len(sets)
        holds = severity @ sparse.csr_array(
            (np.ones(own.sum()), (sets[own], np.nonzero(own)[0])), shape
        )
        odds = mixture.forced_shares / joint_probability(sets, 1 - self.sound)
        holds.data = odds[holds.indices] * (holds.data == own.sum(axis=1)[holds.indices])
        ratio: Floats = holds.sum(axis=1) * (mixture.forced_bands / self.band_weight)[band]
        return ratio

    def sampler(self, seed: str, tilt: Floats, bands: Floats) -> Sampler:
        periods = self.grid.periods.weight * (bands / self.band_weight)[self.band]
        return Sampler(self.grid, seed, self.modes(tilt)[0], periods)


class MixtureSampler:
    """Each component gets its share of every batch; a state's weight is that of the mixture."""

    def __init__(self, family: ExponentialTilts, mixture: Mixture, seed: int | str) -> None:
        self._family, self._mixture = family, mixture
        rows = list(zip(mixture.tilts, mixture.bands, strict=True))
        rows += [(mixture.tilts[0], mixture.forced_bands)] * bool(len(mixture.forced))
        self._samplers = [family.sampler(f"{seed}/{n}", *row) for n, row in enumerate(rows)]
        self._key = np.uint64(stream_key(seed, "forced"))
        self._outage = ints(
            process.modes[0].outages[0] for process in family.grid.outages.processes
        )

    def sizes(self, count: int) -> Ints:
        """How many of a batch's states each component draws, in the order in which they come."""
        shares = np.append(self._mixture.shares, self._mixture.forced_shares.sum())
        sizes: Ints = np.floor(shares * count).astype(np.int64)
        sizes[0] += count - sizes.sum()
        return sizes

    def draw(self, start: int, count: int) -> tuple[States, Floats]:
        family, mixture, sizes = self._family, self._mixture, self.sizes(count)
        forcing = mixture.forced_shares.sum()
        parts = [
            one.states(start, int(size)) for one, size in zip(self._samplers, sizes, strict=False)
        ]
        if sizes[-1]:
            parts[-1] = self._force(parts[-1], start)
        first = np.append(0, np.concatenate([np.diff(part.first) for part in parts]).cumsum())
        period = np.concatenate([part.period for part in parts])
        states = States(first, np.concatenate([part.outages for part in parts]), period)
        shares = mixture.forced_shares * (sizes[-1] / count / (forcing or 1))
        drawn = mixture._replace(shares=sizes[:-1] / count, forced_shares=shares)
        seen = family.severities.of(states), family.band[period]
        with np.errstate(over="ignore", divide="ignore"):
            tilted = np.exp(family.log_ratios(drawn, *seen)).sum(axis=1)
        return states, 1 / (tilted + family.forced_ratio(drawn, *seen))

    def _force(self, states: States, start: int) -> States:
        chances, shares = np.empty((len(states.period), 1)), self._mixture.forced_shares.cumsum()
        fill_uniforms(self._key, start, chances)
        sets = self._mixture.forced[np.searchsorted(shares[:-1], chances[:, 0] * shares[-1])]
        return with_outages(states, self._outage[sets])
