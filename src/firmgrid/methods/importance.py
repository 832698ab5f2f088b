"""Cross-entropy importance sampling from a mixture of tilted distributions.

Each component multiplies the odds of every source by exp(tilt x severity), and reweights bands
of periods. A grid can fail in unrelated ways, so there are several: some fitted to the losses
that pilot runs find, some that only raise outage rates across the board, one that forces out the
parts which a screening found harmful, and the plain distribution. That last one keeps every weight
below 1 / `PLAIN_SHARE`, so nothing can be missed for good, and the estimate is unbiased whatever
the pilot found.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from firmgrid.arrays import Floats, Ints
from firmgrid.flow.grid import Grid
from firmgrid.flow.kernels.states import States
from firmgrid.flow.numbering import floats, ints
from firmgrid.methods.contingencies import (
    WIDTH,
    harmful_outages,
    joint_probability,
    members,
    with_outages,
)
from firmgrid.methods.critical import outage_sources, severities
from firmgrid.methods.kernels.streams import fill_uniforms
from firmgrid.methods.sampler import Sampler, stream_key

PLAIN_SHARE = 0.1
_BROAD_SHARE = 0.3
_BAND_EDGES = (0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.6, 0.8)
_ROUNDS, _FITTED, _FITTING_STEPS = 4, 9, 8
_MOST_TILT = 25.0


class Mixture(NamedTuple):
    """A row for each component; the first is the plain distribution."""

    shares: Floats
    tilts: Floats
    bands: Floats
    """The probability of each band of periods."""
    forced: Ints = np.zeros((0, WIDTH), np.int64)
    """Sets of sources that one more component takes out, a set at a time."""
    forced_shares: Floats = np.zeros(0)
    """Of all samples, so that these and `shares` sum to 1."""
    forced_bands: Floats = np.zeros(0)


class Family:
    """The distributions that tilting can make of one grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.table = grid, outage_sources(grid)
        sources = grid.outages.sources
        self.source = ints(n for n, source in enumerate(sources) for _ in source.modes)
        self.chance = floats(mode.probability for source in sources for mode in source.modes)
        self.severity = self.table[1][[m.outages[0] for source in sources for m in source.modes]]
        self.sound = floats(1 - source.probability for source in sources)
        weight, margin = grid.periods.weight, grid.ceiling - grid.periods.total_load
        levels, level = np.unique(margin, return_inverse=True)
        mass = np.bincount(level, weight, len(levels))
        band = np.searchsorted(_BAND_EDGES, mass.cumsum() - mass, side="right")[level]
        self.band: Ints = np.unique(band, return_inverse=True)[1]
        self.band_weight = np.maximum(np.bincount(self.band, weight), 1e-300)

    def _by_source(self, values: Floats) -> Floats:
        return np.bincount(self.source, values, len(self.sound)).astype(np.float64)

    def modes(self, tilt: Floats) -> tuple[Floats, Floats]:
        """The probability of each mode, and the normalising sum of each source."""
        odds = self.chance * np.exp(tilt[self.source] * self.severity)
        total = self.sound + self._by_source(odds)
        return odds / total[self.source], total

    def mean_severity(self, tilt: Floats) -> Floats:
        return self._by_source(self.modes(tilt)[0] * self.severity)

    def tilt_for(self, mean: Floats) -> Floats:
        """The tilts, none negative, that give each source this mean severity."""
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
        """A mixture of a similar grid, with sources matched by name and any new ones untilted."""
        own = {source.key: n for n, source in enumerate(self.grid.outages.sources)}
        place = ints(own.get(source.key, -1) for source in fitted_to.outages.sources)
        tilts, forced = np.zeros((len(mixture.tilts), len(own))), place[mixture.forced]
        tilts[:, place[place >= 0]] = mixture.tilts[:, place >= 0]
        simple = np.array(
            [len(source.modes) == 1 for source in self.grid.outages.sources] + [False]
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

    def severities(self, states: States) -> sparse.csr_array:
        return severities(self.grid, states, self.table)

    def sampler(self, seed: str, tilt: Floats, bands: Floats) -> Sampler:
        periods = self.grid.periods.weight * (bands / self.band_weight)[self.band]
        return Sampler(self.grid, seed, self.modes(tilt)[0], periods)


class MixtureSampler:
    """Each component gets its share of every batch; a state's weight is that of the mixture."""

    def __init__(self, family: Family, mixture: Mixture, seed: int | str) -> None:
        self._family, self._mixture = family, mixture
        rows = list(zip(mixture.tilts, mixture.bands, strict=True))
        rows += [(mixture.tilts[0], mixture.forced_bands)] * bool(len(mixture.forced))
        self._samplers = [family.sampler(f"{seed}/{n}", *row) for n, row in enumerate(rows)]
        self._key = np.uint64(stream_key(seed, "forced"))
        self._outage = ints(source.modes[0].outages[0] for source in family.grid.outages.sources)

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
        seen = family.severities(states), family.band[period]
        with np.errstate(over="ignore", divide="ignore"):
            tilted = np.exp(family.log_ratios(drawn, *seen)).sum(axis=1)
        return states, 1 / (tilted + family.forced_ratio(drawn, *seen))

    def _force(self, states: States, start: int) -> States:
        chances, shares = np.empty((len(states.period), 1)), self._mixture.forced_shares.cumsum()
        fill_uniforms(self._key, start, chances)
        sets = self._mixture.forced[np.searchsorted(shares[:-1], chances[:, 0] * shares[-1])]
        return with_outages(states, self._outage[sets])


class Pilot(NamedTuple):
    mixture: Mixture
    gain: float
    """The variance of plain sampling over that of the mixture, as the last round saw them."""


def run_pilot(family: Family, seed: int, size: int, harm: Callable[[States], Floats]) -> Pilot:
    """Fit a mixture in a few rounds of `size` states. `harm` is what is to be estimated."""
    broad, fitted, gain = _broad(family, 1.0), None, 0.0
    screened, explained = (
        _screened(family, max(2 * size, min(4 * len(family.sound), 16 * size)), harm),
        0.0,
    )
    found: list[tuple[sparse.csr_array, Ints, Floats]] = []
    for number in range(_ROUNDS):
        mixture = _mix(screened, explained, broad, fitted)
        states, weights = MixtureSampler(family, mixture, f"{seed}/pilot {number}").draw(0, size)
        amounts = harm(states)
        if not len(hit := np.flatnonzero(amounts)):
            broad = broad if found else _broad(family, 2.0 ** (number + 1))
            continue
        weighted = weights[hit] * amounts[hit]
        mean = weighted.sum() / size
        spreads = [(weighted * by).sum() / size - mean**2 for by in (amounts[hit], weighted)]
        gain = float(spreads[0] / max(spreads[1], 1e-300))
        seen = family.severities(states)[hit], family.band[states.period[hit]]
        # Only what the forced outages do not already draw is left to be fitted.
        left = weighted * np.maximum(1 - weights[hit] * family.forced_ratio(mixture, *seen), 1e-9)
        explained = 1 - left.sum() / weighted.sum()
        # Each round counts by how many equal samples its weights are worth.
        found.append((*seen, left * left.sum() / (left**2).sum()))
        rows, bands, worths = zip(*found, strict=True)
        every = sparse.csr_array(sparse.vstack(rows))
        fitted = _fit(family, every, np.concatenate(bands), np.concatenate(worths))
    return Pilot(_mix(screened, explained, broad, fitted), gain)


def _screened(family: Family, budget: int, harm: Callable[[States], Floats]) -> Mixture:
    """The plain distribution, and the outages to force, with shares that sum to 1."""
    grid, weight = family.grid, family.band_weight
    by_load = np.argsort(-grid.periods.total_load, kind="stable")
    highest = by_load[np.unique(family.band[by_load], return_index=True)[1]]
    sets, harms = harmful_outages(grid, highest, budget, harm)
    plain = Mixture(np.ones(1), np.zeros((1, len(family.sound))), weight[np.newaxis])
    if not len(sets):
        return plain
    shares = harms * weight / (harms * weight).sum()
    return plain._replace(
        forced=sets,
        forced_shares=0.8 * shares.sum(axis=1) + 0.2 / len(sets),
        forced_bands=0.6 * shares.sum(axis=0) + 0.3 * weight + 0.1 / len(weight),
    )


def _mix(screened: Mixture, explained: float, broad: Mixture, fitted: Mixture | None) -> Mixture:
    free = 1 - PLAIN_SHARE - _BROAD_SHARE
    forced = free * min(max(explained, 0.15), 0.7) * bool(len(screened.forced))
    parts = [(screened, PLAIN_SHARE), (broad, _BROAD_SHARE), (fitted or broad, free - forced)]
    return screened._replace(
        shares=np.concatenate([part.shares * share for part, share in parts]),
        tilts=np.vstack([part.tilts for part, _ in parts]),
        bands=np.vstack([part.bands for part, _ in parts]),
        forced_shares=screened.forced_shares * forced,
    )


def _broad(family: Family, boldness: float) -> Mixture:
    """Guesses that need no pilot: any parts fail, large units do, or those and branches."""
    grid, nothing = family.grid, np.zeros(len(family.sound))
    sizes = np.append(grid.fleet.unit_mw, np.zeros(len(grid.branches)))[grid.fleet.outage_part]
    size = floats(sizes[list(source.modes[0].outages)].sum() for source in grid.outages.sources)
    usual, is_line = family.mean_severity(nothing), size == 0
    tightest = (grid.ceiling - grid.periods.total_load)[family.band == 0].mean()
    rates = np.geomspace(0.05, 6, 40) / max(size.max(initial=0), 1e-9)
    reached = [rate for rate in rates if family.mean_severity(rate * size) @ size >= tightest]
    units = size * (reached[0] if reached else rates[-1]) * min(boldness, 1.5)

    def lines(more: float) -> Floats:
        share = usual * is_line / max(usual[is_line].sum(), 1e-300)
        tilt: Floats = family.tilt_for(np.minimum(usual + more * boldness * share, 0.5)) * is_line
        return tilt

    even = np.full(len(family.band_weight), 1 / len(family.band_weight))
    return Mixture(
        shares=np.full(3, 1 / 3),
        tilts=np.array([lines(1.2) + 1.5 * ~is_line, units, lines(1.0) + 0.8 * units]),
        bands=np.array([0.7 * family.band_weight + 0.3 * even, even, even]),
    )


def _fit(family: Family, severity: sparse.csr_array, band: Ints, worth: Floats) -> Mixture:
    """Weighted EM, which minimises the cross-entropy to the ideal distribution."""
    usual, bands = family.mean_severity(np.zeros(len(family.sound))), len(family.band_weight)
    # Start from the states that share a surprising outage: each is likely a way of failing.
    member, left = np.zeros((len(band), _FITTED)), worth.copy()
    for column in range(1, _FITTED):
        surprise = (severity.T @ left) * -np.log(np.maximum(usual, 1e-300)) * (usual < 0.01)
        member[:, column] = (
            (severity[:, [int(surprise.argmax())]].sum(axis=1) > 0) * (left > 0) * surprise.any()
        )
        left *= 1 - member[:, column]
    member[:, 0] = left > 0
    for _ in range(_FITTING_STEPS):
        owned = (member * worth[:, np.newaxis]).T
        owned = owned[owned.sum(axis=1) > 1e-3 * worth.sum()]
        mass = owned.sum(axis=1, keepdims=True)
        count = mass**2 / (owned**2).sum(axis=1, keepdims=True)
        mean = (owned @ severity) / mass
        # With many sources, chance alone makes some look guilty: keep what stands out from it.
        noise = np.sqrt(mean * np.maximum(1 - mean, 0) / count)
        mean = np.minimum(mean - noise * (mean - usual < 2 * noise), 0.95)
        seen = np.array([np.bincount(band, row, bands) for row in owned]) / mass
        mixture = Mixture(
            shares=mass[:, 0] / mass.sum(),
            tilts=np.array([family.tilt_for(row) for row in mean]),
            bands=0.9 * seen + 0.05 * family.band_weight + 0.05 / bands,
        )
        ratios = family.log_ratios(mixture, severity, band)
        member = np.exp(ratios - logsumexp(ratios, axis=1, keepdims=True))
    # A way of failing that looked slight keeps enough samples to be judged again.
    return mixture._replace(shares=0.6 * mixture.shares + 0.4 / len(mixture.shares))
