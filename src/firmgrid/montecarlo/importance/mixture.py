"""Importance sampling from a mixture of tilted distributions.

Each component multiplies the odds of every failure process by exp(tilt x severity), and reweights
bands of periods. One more forces sets of outages, each in bands of its own. A sample's weight is
its true probability over the whole mixture's (the balance heuristic). The plain distribution keeps
every weight below 1 / `PLAIN_SHARE`, so any mixture gives an unbiased estimate.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from firmgrid.arrays import Floats, Ints
from firmgrid.montecarlo.common_random_numbers import CommonRandomNumbers
from firmgrid.montecarlo.importance.candidates import WIDTH, joint_probability
from firmgrid.montecarlo.importance.contingencies import with_outages
from firmgrid.montecarlo.importance.kernels.forcing import ForcedSets, add_forced_ratios
from firmgrid.montecarlo.states.sampler import ModeLayout, Sampler, uniforms
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats

PLAIN_SHARE = 0.1
_MOST_TILT, _MOST_EXPONENT = 25.0, 600.0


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
    """A row for each set, or one for all."""


class Draw(NamedTuple):
    """Samples from `start` on, in the terms of `CommonRandomNumbers`."""

    sampler: "MixtureSampler"
    start: int
    modes: States
    weights: Floats
    strata: list[int]
    """Where each component's samples begin, and where the last end."""


class ExponentialTilts:
    """The distributions that tilting can make. `band` is that of each period, from 0."""

    def __init__(self, common: CommonRandomNumbers, band: Ints) -> None:
        self.common, self.grid = common, common.reference
        self.process, self.severity = common.process, common.severity
        self._layout = ModeLayout.of(common.processes)
        self.chance = self._layout.chance
        self.sound = floats(1 - process.probability for process in common.processes)
        self.rate = self.chance[common.first_mode[:-1]]
        """Of each process's first mode, which is the one that is forced."""
        self.band = band
        self.band_weight = np.maximum(np.bincount(self.band, self.grid.periods.weight), 1e-300)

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

    def tilted_ratios(self, tilts: Floats, severity: sparse.csr_array) -> Floats:
        """By state and row of tilts: the density of the outages over the plain one."""
        totals = np.array([np.log(self.modes(tilt)[1]).sum() for tilt in tilts])
        ratios: Floats = np.exp(np.minimum(severity @ tilts.T - totals, _MOST_EXPONENT))
        return ratios

    def forced_ratios(self, mixture: Mixture, severity: sparse.csr_array) -> Floats:
        """By state and band: the forcing component's share times its density over the plain."""
        sets, ratios = mixture.forced, np.zeros((severity.shape[0], len(self.band_weight)))
        if not len(sets):
            return ratios
        rarest = sets[np.arange(len(sets)), self.rate[sets].argmin(axis=1)]
        order, odds = (
            np.argsort(rarest, kind="stable"),
            mixture.forced_shares / joint_probability(sets, self.rate),
        )
        keyed = ForcedSets(
            first=np.searchsorted(rarest[order], np.arange(len(self.rate) + 1)),
            members=sets[order].astype(np.int64),
            ratios=(odds[:, np.newaxis] * mixture.forced_bands / self.band_weight)[order],
        )
        forced = severity.data == self.severity[self.common.first_mode[severity.indices]]
        first, out = np.append(0, forced.cumsum())[severity.indptr], severity.indices[forced]
        scratch = np.zeros(len(self.rate), np.bool_)
        add_forced_ratios(keyed, first, out.astype(np.int64), scratch, ratios)
        return ratios

    def component_ratios(self, mixture: Mixture, severity: sparse.csr_array, band: Ints) -> Floats:
        """By state: each component's share times its density over the plain; forcing last."""
        by_band = (mixture.bands / self.band_weight).T * mixture.shares
        forced = self.forced_ratios(mixture, severity)[np.arange(len(band)), band]
        return np.column_stack(
            [self.tilted_ratios(mixture.tilts, severity) * by_band[band], forced]
        )

    def sampler(self, seed: str, tilt: Floats, bands: Floats) -> Sampler:
        periods = self.grid.periods.weight * (bands / self.band_weight)[self.band]
        return Sampler(self.grid, seed, self.modes(tilt)[0], periods, self._layout)


class MixtureSampler:
    """Each component gets its share of every batch; a state's weight is that of the mixture."""

    def __init__(self, family: ExponentialTilts, mixture: Mixture, seed: int | str) -> None:
        self.family, self.seed = family, seed
        # A plan of format 1 has no tilts for the parts that only a variant has.
        unknown = (0, 0), (0, len(family.sound) - mixture.tilts.shape[1])
        self._mixture = mixture = mixture._replace(tilts=np.pad(mixture.tilts, unknown))
        rows = [
            *zip(mixture.tilts, mixture.bands, strict=True),
            (mixture.tilts[0], mixture.bands[0]),
        ]
        self._samplers = [family.sampler(f"{seed}/{n}", *row) for n, row in enumerate(rows)]
        self._last: Draw | None = None

    def draw(self, start: int, count: int) -> Draw:
        """The last draw is kept, since each variant of a network asks for it in turn."""
        last = self._last  # another thread may replace it
        if last is None or (last.start, len(last.weights)) != (start, count):
            last = self._last = self._draw(start, count)
        return last

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None}

    def density(self, modes: States, start: Floats, stop: Floats) -> Floats:
        """The mixture's density over the plain one, summed from `start` to `stop` in each state.

        Times are counted in periods, and the states' own periods are ignored.
        """
        family, mixture, severity = self.family, self._mixture, self.family.common.severities(modes)
        by_band = mixture.shares[:, np.newaxis] * mixture.bands / family.band_weight
        ratios = np.einsum("sk,kb->sb", family.tilted_ratios(mixture.tilts, severity), by_band)
        ratios += family.forced_ratios(mixture, severity)
        first, last = (
            np.minimum(time, len(family.band) - 1).astype(np.int64) for time in (start, stop)
        )
        spans, rows = self._before[last] - self._before[first], np.arange(len(start))
        spans[rows, family.band[first]] -= start - first
        spans[rows, family.band[last]] += stop - last
        density: Floats = np.einsum("sb,sb->s", ratios, spans)
        return density

    @cached_property
    def _before(self) -> Floats:
        """How many periods of each band come before each period."""
        marks = np.eye(len(self.family.band_weight))[self.family.band]
        before: Floats = marks.cumsum(axis=0) - marks
        return before

    def _draw(self, start: int, count: int) -> Draw:
        family, mixture = self.family, self._mixture
        forcing = mixture.forced_shares.sum()
        sizes = np.floor(np.append(mixture.shares, forcing) * count).astype(np.int64)
        sizes[0] += count - sizes.sum()
        parts = [x.states(start, int(size)) for x, size in zip(self._samplers, sizes, strict=True)]
        if sizes[-1]:
            parts[-1] = self._force(parts[-1], start)
        modes = States.joined(parts)
        shares = mixture.forced_shares * (sizes[-1] / count / (forcing or 1))
        drawn = mixture._replace(shares=sizes[:-1] / count, forced_shares=shares)
        ratios = family.component_ratios(
            drawn, family.common.severities(modes), family.band[modes.period]
        )
        return Draw(
            self,
            start,
            modes,
            1 / ratios.sum(axis=1),
            np.unique(np.append(0, sizes.cumsum())).tolist(),
        )

    def _force(self, modes: States, start: int) -> States:
        family, mixture, bands = self.family, self._mixture, len(self.family.band_weight)
        size, weight = len(modes.period), family.grid.periods.weight
        chances = uniforms(self.seed, "forced", start + np.arange(size), 2)
        shares = (mixture.forced_shares[:, np.newaxis] * mixture.forced_bands).cumsum()
        which, band = np.divmod(
            np.searchsorted(shares[:-1], chances[:, 0] * shares[-1], "right"), bands
        )
        by_band = np.argsort(family.band, kind="stable")
        edges = np.searchsorted(family.band[by_band], np.arange(bands + 1))
        running = np.append(0, weight[by_band].cumsum())
        place = (
            np.searchsorted(
                running, running[edges[band]] + chances[:, 1] * family.band_weight[band]
            )
            - 1
        )
        period = by_band[np.clip(place, edges[band], edges[band + 1] - 1)]
        sets = mixture.forced[which]
        drawn = modes.outages[: modes.first[-1]]
        owner = np.arange(size).repeat(np.diff(modes.first))
        kept = (family.process[drawn, np.newaxis] != sets[owner]).all(axis=1)  # one mode at a time
        modes = States(np.append(0, kept.cumsum())[modes.first], drawn[kept], period)
        more = family.common.first_mode[sets]
        return with_outages(modes, np.repeat(np.arange(size), more.shape[1]), more.ravel())
