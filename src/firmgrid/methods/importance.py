"""Cross-entropy importance sampling from a mixture of tilted distributions.

Each component multiplies the odds of every source by exp(tilt x severity), and reweights bands
of periods. A grid can fail in unrelated ways, so there are several: some fitted to the losses
that pilot runs find, some that only raise outage rates across the board, and the plain
distribution. That last one keeps every weight below 1 / `PLAIN_SHARE`, so nothing can be missed
for good, and the estimate is unbiased whatever the pilot found.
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
from firmgrid.methods.critical import outage_sources, severities
from firmgrid.methods.sampler import Sampler

PLAIN_SHARE = 0.1
_BROAD_SHARE = 0.3
_BAND_EDGES = (0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.6, 0.8)
_ROUNDS, _FITTED, _FITTING_STEPS = 4, 6, 12
_MOST_TILT = 25.0


class Mixture(NamedTuple):
    """A row for each component; the first is the plain distribution."""

    shares: Floats
    tilts: Floats
    bands: Floats
    """The probability of each band of periods."""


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


class MixtureSampler:
    """Each component gets its share of every batch; a state's weight is that of the mixture."""

    def __init__(self, family: Family, mixture: Mixture, seed: int | str) -> None:
        self._family, self._mixture = family, mixture
        weight = family.grid.periods.weight
        self._samplers = [
            Sampler(
                family.grid,
                f"{seed}/{n}",
                family.modes(tilt)[0],
                weight * (bands / family.band_weight)[family.band],
            )
            for n, (tilt, bands) in enumerate(zip(mixture.tilts, mixture.bands, strict=True))
        ]

    def draw(self, start: int, count: int) -> tuple[States, Floats]:
        sizes = np.floor(self._mixture.shares * count).astype(np.int64)
        sizes[0] += count - sizes.sum()
        used = np.flatnonzero(sizes)
        parts = [self._samplers[n].states(start, int(sizes[n])) for n in used]
        first = np.append(0, np.concatenate([np.diff(part.first) for part in parts]).cumsum())
        outages, period = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("outages", "period")
        )
        states, family = States(first, outages, period), self._family
        drawn = Mixture(sizes[used] / count, self._mixture.tilts[used], self._mixture.bands[used])
        ratios = family.log_ratios(
            drawn, severities(family.grid, states, family.table), family.band[period]
        )
        with np.errstate(over="ignore"):
            return states, 1 / np.exp(ratios).sum(axis=1)


class Pilot(NamedTuple):
    mixture: Mixture
    gain: float
    """The variance of plain sampling over that of the mixture, as the last round saw them."""


def run_pilot(family: Family, seed: int, size: int, harm: Callable[[States], Floats]) -> Pilot:
    """Fit a mixture in a few rounds of `size` states. `harm` is what is to be estimated."""
    broad, fitted, gain = _broad(family, 1.0), None, 0.0
    found: list[tuple[sparse.csr_array, Ints, Floats]] = []
    for number in range(_ROUNDS):
        mixture = _mix(family, broad, fitted)
        states, weights = MixtureSampler(family, mixture, f"{seed}/pilot {number}").draw(0, size)
        amounts = harm(states)
        if not len(hit := np.flatnonzero(amounts)):
            broad = broad if found else _broad(family, 2.0 ** (number + 1))
            continue
        weighted = weights[hit] * amounts[hit]
        mean = weighted.sum() / size
        spreads = [(weighted * by).sum() / size - mean**2 for by in (amounts[hit], weighted)]
        gain = float(spreads[0] / max(spreads[1], 1e-300))
        severity = severities(family.grid, states, family.table)[hit]
        # Each round counts by how many equal samples its weights are worth.
        worth = weighted * weighted.sum() / (weighted**2).sum()
        found.append((severity, family.band[states.period[hit]], worth))
        rows, bands, worths = zip(*found, strict=True)
        fitted = _fit(
            family,
            sparse.csr_array(sparse.vstack(rows)),
            np.concatenate(bands),
            np.concatenate(worths),
        )
    return Pilot(_mix(family, broad, fitted), gain)


def _mix(family: Family, broad: Mixture, fitted: Mixture | None) -> Mixture:
    plain = Mixture(np.ones(1), np.zeros((1, len(family.sound))), family.band_weight[np.newaxis])
    parts = [(plain, PLAIN_SHARE), (broad, _BROAD_SHARE if fitted else 1 - PLAIN_SHARE)]
    parts += [(fitted, 1 - PLAIN_SHARE - _BROAD_SHARE)] if fitted else []
    return Mixture(
        shares=np.concatenate([part.shares * share for part, share in parts]),
        tilts=np.vstack([part.tilts for part, _ in parts]),
        bands=np.vstack([part.bands for part, _ in parts]),
    )


def _broad(family: Family, boldness: float) -> Mixture:
    """Three guesses that need no pilot: branches fail, generation runs short, or both."""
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
        tilts=np.array([lines(2.0), units, lines(0.7) + 0.7 * units]),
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
    return mixture
