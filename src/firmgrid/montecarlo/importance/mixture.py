"""Importance sampling from a mixture of tilted distributions.

Each component multiplies the odds of every process by exp(tilt x severity), and reweights bands of
periods; one more forces sets of outages. The plain distribution keeps every weight below
1 / `PLAIN_SHARE`, so nothing can be missed for good, and any mixture gives an unbiased estimate.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from firmgrid.arrays import Floats, Ints
from firmgrid.montecarlo.common_random_numbers import CommonRandomNumbers
from firmgrid.montecarlo.importance.contingencies import (
    WIDTH,
    joint_probability,
    members,
    with_outages,
)
from firmgrid.montecarlo.states.sampler import Sampler, uniforms
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats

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


class Draw(NamedTuple):
    """Samples from `start` on, in the terms of `CommonRandomNumbers`."""

    sampler: "MixtureSampler"
    start: int
    modes: States
    weights: Floats
    strata: list[int]
    """Where each component's samples begin, and where the last end."""


class ExponentialTilts:
    """The distributions that tilting can make. A period is as tight as it is in any of `aims`."""

    def __init__(self, common: CommonRandomNumbers, aims: Sequence[Grid]) -> None:
        self.common, self.grid, self.aims = common, common.reference, aims
        self.process, self.severity = common.process, common.severity
        self.chance = floats(mode.probability for one in common.processes for mode in one.modes)
        self.sound = floats(1 - process.probability for process in common.processes)
        weight, band = self.grid.periods.weight, np.min([_bands(grid) for grid in aims], axis=0)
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
        return Sampler(self.grid, seed, self.modes(tilt)[0], periods, self.common.processes)


def _bands(grid: Grid) -> Ints:
    """From 0, the periods with the least margin when nothing is out."""
    levels, level = np.unique(grid.ceiling - grid.periods.total_load, return_inverse=True)
    mass = np.bincount(level, grid.periods.weight, len(levels))
    bands: Ints = np.searchsorted(_BAND_EDGES, mass.cumsum() - mass, side="right")[level]
    return bands


class MixtureSampler:
    """Each component gets its share of every batch; a state's weight is that of the mixture."""

    def __init__(self, family: ExponentialTilts, mixture: Mixture, seed: int | str) -> None:
        self.family, self.seed = family, seed
        # A plan of format 1 has no tilts for the parts that only a variant has.
        unknown = (0, 0), (0, len(family.sound) - mixture.tilts.shape[1])
        self._mixture = mixture = mixture._replace(tilts=np.pad(mixture.tilts, unknown))
        rows = list(zip(mixture.tilts, mixture.bands, strict=True))
        rows += [(mixture.tilts[0], mixture.forced_bands)] * bool(len(mixture.forced))
        self._samplers = [family.sampler(f"{seed}/{n}", *row) for n, row in enumerate(rows)]

    def draw(self, start: int, count: int) -> Draw:
        family, mixture = self.family, self._mixture
        forcing = mixture.forced_shares.sum()
        sizes = np.floor(np.append(mixture.shares, forcing) * count).astype(np.int64)
        sizes[0] += count - sizes.sum()
        parts = [x.states(start, int(size)) for x, size in zip(self._samplers, sizes, strict=False)]
        if sizes[-1]:
            parts[-1] = self._force(parts[-1], start)
        modes, shares = (
            States.joined(parts),
            mixture.forced_shares * (sizes[-1] / count / (forcing or 1)),
        )
        drawn = mixture._replace(shares=sizes[:-1] / count, forced_shares=shares)
        seen = family.common.severities(modes), family.band[modes.period]
        with np.errstate(over="ignore", divide="ignore"):
            tilted = np.exp(family.log_ratios(drawn, *seen)).sum(axis=1)
        weights = 1 / (tilted + family.forced_ratio(drawn, *seen))
        return Draw(self, start, modes, weights, np.unique(np.append(0, sizes.cumsum())).tolist())

    def density(self, modes: States, start: Floats, stop: Floats) -> Floats:
        """The mixture's density over the plain one, summed from `start` to `stop` in each state.

        Times are counted in periods, and the states' own periods are ignored.
        """
        family, mixture = self.family, self._mixture
        severity, band = family.common.severities(modes), np.zeros(len(start), np.int64)
        flat = mixture._replace(
            bands=np.tile(family.band_weight, (len(mixture.shares), 1)),
            forced_bands=family.band_weight,
        )
        tilted = np.exp(np.minimum(family.log_ratios(flat, severity, band), 600))
        by_state = np.column_stack([tilted, family.forced_ratio(flat, severity, band)])
        (hourly, before), ends = self._by_period, []
        for time in (start, stop):
            period = np.minimum(time, len(hourly) - 1).astype(np.int64)
            ends.append((before[period], (time - period)[:, np.newaxis] * hourly[period]))
        spans = (ends[1][0] - ends[0][0]) + (ends[1][1] - ends[0][1])
        density: Floats = np.einsum("sk,sk->s", by_state, spans)
        return density

    @cached_property
    def _by_period(self) -> tuple[Floats, Floats]:
        """Each component's factor on each period, and its sum over the periods before."""
        family, mixture = self.family, self._mixture
        forced = mixture.forced_bands if len(mixture.forced) else family.band_weight
        hourly = (np.vstack([mixture.bands, forced]) / family.band_weight).T[family.band]
        return hourly, hourly.cumsum(axis=0) - hourly

    def _force(self, modes: States, start: int) -> States:
        shares = self._mixture.forced_shares.cumsum()
        chances = uniforms(self.seed, "forced", start + np.arange(len(modes.period)))[:, 0]
        sets = self._mixture.forced[np.searchsorted(shares[:-1], chances * shares[-1])]
        return with_outages(modes, self.family.common.first_mode[sets])
