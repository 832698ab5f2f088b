"""Choosing the mixture for importance sampling, by the cross-entropy method on a few pilot rounds.

The ideal distribution is the true one times the harm, and then every sample would give the same
value. Each round draws from the mixture so far, and fits tilts to the harm found, by weighted
maximum likelihood. A grid can fail in unrelated ways, so the mixture has several parts: those
tilts, tilts that raise outage rates across the board, the outages that screening found harmful,
and the plain distribution. Their shares are then set to minimise the variance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import rel_entr

from firmgrid.arrays import Floats, Ints
from firmgrid.montecarlo.importance.contingencies import is_regional
from firmgrid.montecarlo.importance.mixture import (
    PLAIN_SHARE,
    Draw,
    ExponentialTilts,
    Mixture,
    MixtureSampler,
)

_ROUNDS, _FITTING_STEPS = 4, 6
_BY_BAND, _BY_OUTAGE = 3, 9
"""The most fitted components that start from a range of bands, and from one rare outage."""
_LEAST_BROAD, _LEAST_FORCED, _LEAST_FITTED = 0.08, 0.15, 0.01
"""Shares that a component keeps, because the pilot cannot have seen all that it is for."""
_MOST_FITTED_STATES = 6000
_NEXT_BAND = 0.65
"""A band's share of the draws over that of the next tighter one."""


class Pilot(NamedTuple):
    mixture: Mixture
    gain: float
    """The variance of plain sampling over that of the mixture, as the last round saw them."""
    variance: float
    """Of one sample from the mixture, over the square of the mean."""


class _Harmful(NamedTuple):
    """Pilot samples that did harm."""

    severity: sparse.csr_array
    band: Ints
    amount: Floats
    worth: Floats
    """Their weights under the ideal distribution."""


def run_pilot(
    family: ExponentialTilts,
    screened: Mixture,
    seed: str,
    size: int,
    harm: Callable[[Draw], Floats],
) -> Pilot:
    """Fit a mixture in a few rounds of `size` samples. `harm` is what is to be estimated.

    `screened` has the plain distribution, and forced sets whose shares sum to 1.
    """
    broad, gain, variance, found = _broad(family, 1.0), 0.0, math.inf, list[_Harmful]()
    mixture = _joined(screened, broad)
    for number in range(_ROUNDS):
        draw = MixtureSampler(family, mixture, f"{seed}/pilot {number}").draw(0, size)
        amounts = harm(draw)
        if not len(hit := np.flatnonzero(amounts * draw.weights)):
            if not found:
                mixture = _joined(screened, broad := _broad(family, 2.0 ** (number + 1)))
            continue
        weighted = draw.weights[hit] * amounts[hit]
        mean = weighted.sum() / size
        spreads = [(weighted * by).sum() / size - mean**2 for by in (amounts[hit], weighted)]
        gain, variance = float(spreads[0] / max(spreads[1], 1e-300)), float(spreads[1] / mean**2)
        # Each round counts by how many equal samples its weights are worth.
        worth = weighted / weighted.sum() / ((weighted / weighted.sum()) ** 2).sum()
        seen = family.common.severities(draw.modes)[hit], family.band[draw.modes.period[hit]]
        found.append(_Harmful(*seen, amounts[hit], worth))
        every = _pooled(found)
        ratios = family.component_ratios(mixture, every.severity, every.band)
        # Only what the forced outages do not already draw is left to be fitted.
        left = every.worth * np.maximum(1 - ratios[:, -1] / ratios.sum(axis=1), 1e-9)
        fitted = _fit(family, every.severity, every.band, left)
        mixture = _balanced(family, _joined(screened, broad, fitted), every, len(broad.shares))
    return Pilot(mixture, gain, variance)


def _pooled(rounds: list[_Harmful]) -> _Harmful:
    """All rounds together, thinned by systematic resampling of the lightest if they are many."""
    rows, *others = zip(*rounds, strict=True)
    band, amount, worth = map(np.concatenate, others)
    chance = np.minimum(worth * (_MOST_FITTED_STATES / worth.sum()), 1.0)
    kept = np.flatnonzero(np.diff(np.floor(chance.cumsum() + 0.5), prepend=0))
    severity = sparse.csr_array(sparse.vstack(rows))[kept]
    return _Harmful(severity, band[kept], amount[kept], worth[kept] / chance[kept])


def _joined(screened: Mixture, *tilted: Mixture) -> Mixture:
    """With equal shares for the forced sets and for each group of tilts."""
    each = (1 - PLAIN_SHARE) / (len(tilted) + bool(len(screened.forced)))
    parts = (screened, *tilted)
    return screened._replace(
        shares=np.concatenate([[PLAIN_SHARE], *(part.shares * each for part in tilted)]),
        tilts=np.vstack([part.tilts for part in parts]),
        bands=np.vstack([part.bands for part in parts]),
        forced_shares=screened.forced_shares * each,
    )


def _balanced(family: ExponentialTilts, mixture: Mixture, seen: _Harmful, broad: int) -> Mixture:
    """The second moment is convex in the shares. Each step moves them by the root of its slope."""
    start = np.append(mixture.shares, mixture.forced_shares.sum())
    ratios = family.component_ratios(mixture, seen.severity, seen.band) / np.maximum(start, 1e-300)
    least = np.full(len(start), _LEAST_FITTED)
    least[: 1 + broad], least[0], least[-1] = (
        _LEAST_BROAD,
        PLAIN_SHARE,
        _LEAST_FORCED * bool(start[-1]),
    )
    free = start / start.sum() * (1 - least.sum())
    moments = seen.worth * seen.amount / seen.amount.max()
    for _ in range(30):
        density = np.einsum("sk,k->s", ratios, least + free)
        slopes = np.einsum("s,sk->k", moments / density, ratios / density[:, np.newaxis])
        free *= np.sqrt(slopes / max(slopes.max(), 1e-300)) + 1e-9
        free *= (1 - least.sum()) / free.sum()
    shares = least + free
    forced = mixture.forced_shares * (shares[-1] / (start[-1] or 1))
    return mixture._replace(shares=shares[:-1], forced_shares=forced)


def _by_size(family: ExponentialTilts) -> tuple[Floats, Floats]:
    """Rows of tilts in proportion to each unit's size, from none upwards, and their means."""
    size = family.common.size_mw
    rates = np.append(0, np.geomspace(0.05, 6, 40)) / max(size.max(initial=0), 1e-9)
    tilts = np.outer(rates, size)
    return tilts, np.array([family.mean_severity(tilt) for tilt in tilts])


def _broad(family: ExponentialTilts, boldness: float) -> Mixture:
    """Guesses that need no pilot: any parts fail, large units do, or those and branches."""
    grid, size, (tilts, means) = family.grid, family.common.size_mw, _by_size(family)
    usual, is_line = means[0], size == 0
    tightest = (grid.ceiling - grid.periods.total_load)[family.band == 0].mean()
    tightest += 0.5 * sum(store.power_mw for store in grid.stores)
    lost_mw = (means * size).sum(axis=1)
    # A large fleet keeps close to its mean, and a tilt that suits a small one would overshoot.
    spread_mw = math.sqrt((usual * (1 - usual) * size**2).sum())
    all_alike = min(1.5, 3 * boldness / math.sqrt(usual[~is_line].sum() or 1))

    def losing(mw: float) -> Floats:
        tilt: Floats = tilts[np.clip(np.searchsorted(lost_mw, mw), 1, len(tilts) - 1)]
        return tilt * min(boldness, 1.5)

    units = losing(max(tightest, min(2.5 * lost_mw[0], lost_mw[0] + 3 * spread_mw)))
    with_lines = np.minimum(0.8 * units, losing(lost_mw[0] + 2.5 * boldness * spread_mw))

    def lines(more: float) -> Floats:
        share = usual * is_line / max(usual[is_line].sum(), 1e-300)
        tilt: Floats = family.tilt_for(np.minimum(usual + more * boldness * share, 0.5)) * is_line
        return tilt

    even = np.full(len(family.band_weight), 1 / len(family.band_weight))
    if is_regional(grid):
        # A few units near a load decide, and a tilt of the whole fleet would hardly move those.
        tight = _NEXT_BAND ** np.arange(len(even))
        return Mixture(
            shares=np.full(3, 1 / 3),
            tilts=np.array([lines(1.0), units, all_alike / 3 * ~is_line]),
            bands=np.array([0.5 * family.band_weight + 0.5 * even, even, tight / tight.sum()]),
        )
    return Mixture(
        shares=np.full(3, 1 / 3),
        tilts=np.array([lines(1.2) + all_alike * ~is_line, units, lines(1.0) + with_lines]),
        bands=np.array([0.7 * family.band_weight + 0.3 * even, even, even]),
    )


def _fit(
    family: ExponentialTilts, severity: sparse.csr_array, band: Ints, worth: Floats
) -> Mixture:
    """Weighted expectation-maximisation, which minimises the cross-entropy to the ideal."""
    by_size, size, bands = _by_size(family)[1], family.common.size_mw, len(family.band_weight)
    member = _first_members(severity, band, worth, by_size[0])
    lost_mw = (by_size * size).sum(axis=1)
    for _ in range(_FITTING_STEPS):
        owned = (member * worth[:, np.newaxis]).T
        owned = owned[owned.sum(axis=1) > 1e-3 * worth.sum()]
        mass = owned.sum(axis=1, keepdims=True)
        count = 1 / ((owned / mass) ** 2).sum(axis=1, keepdims=True)
        mean = (owned @ severity) / mass
        # With many processes, chance alone makes some look guilty. So start from tilts by size that
        # lose as many MW, and keep what a likelihood-ratio test says stands out from those.
        base = by_size[np.searchsorted(lost_mw[1:], (mean * size).sum(axis=1))].clip(
            1e-300, 1 - 1e-9
        )
        mean = np.minimum(mean, 1.0)
        statistic = 2 * count * (rel_entr(mean, base) + rel_entr(1 - mean, 1 - base))
        trust = np.minimum(statistic / (2 * math.log(len(size) + 2)), 1.0) ** 2
        seen = np.array([np.bincount(band, row, bands) for row in owned]) / mass
        near = np.pad(seen, ((0, 0), (1, 1)), "edge")
        seen += (near[:, :-2] + near[:, 2:] - 2 * seen) / (3 + count / 10)
        mixture = Mixture(
            shares=mass[:, 0] / mass.sum(),
            tilts=np.array(
                [family.tilt_for(x) for x in np.minimum(base + trust * (mean - base), 0.95)]
            ),
            bands=0.85 * seen + 0.05 * family.band_weight + 0.1 / bands,
        )
        member = family.component_ratios(mixture, severity, band)[:, :-1] + 1e-300
        member /= member.sum(axis=1, keepdims=True)
    return mixture


def _first_members(severity: sparse.csr_array, band: Ints, worth: Floats, usual: Floats) -> Floats:
    """States that share a surprising outage are likely a way of failing; the rest go by band."""
    member, left = np.zeros((len(band), _BY_BAND + _BY_OUTAGE)), worth.copy()
    for column in range(_BY_BAND, member.shape[1]):
        surprise = (severity.T @ left) * -np.log(np.maximum(usual, 1e-300)) * (usual < 0.01)
        if surprise.any():
            member[:, column] = (severity[:, [int(surprise.argmax())]].sum(axis=1) > 0) * (left > 0)
        left *= 1 - member[:, column]
    mass = np.bincount(band, left) / max(left.sum(), 1e-300)
    group = np.minimum((mass.cumsum() - mass / 2) * _BY_BAND, _BY_BAND - 1).astype(np.int64)
    member[np.arange(len(band)), group[band]] = left > 0
    return member
