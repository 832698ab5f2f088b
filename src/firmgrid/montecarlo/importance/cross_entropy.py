"""Choosing the mixture for importance sampling, by cross-entropy on a few pilot rounds.

A grid can fail in unrelated ways, so the mixture has several parts: tilts fitted to the losses
that the rounds find, tilts that only raise outage rates across the board, outages that a screening
found harmful, and the plain distribution.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from firmgrid.arrays import Floats, Ints
from firmgrid.montecarlo.importance.mixture import (
    PLAIN_SHARE,
    Draw,
    ExponentialTilts,
    Mixture,
    MixtureSampler,
)

_BROAD_SHARE = 0.3
_ROUNDS, _FITTED, _FITTING_STEPS = 4, 9, 8

Screen = Callable[[Ints], tuple[Ints, Floats]]
"""From some periods to harmful sets of processes, and their probability times their harm."""


class Pilot(NamedTuple):
    mixture: Mixture
    gain: float
    """The variance of plain sampling over that of the mixture, as the last round saw them."""
    variance: float
    """Of one sample from the mixture, over the square of the mean."""


def run_pilot(
    family: ExponentialTilts, seed: int, size: int, screen: Screen, harm: Callable[[Draw], Floats]
) -> Pilot:
    """Fit a mixture in a few rounds of `size` samples. `harm` is what is to be estimated."""
    broad, fitted, gain, variance = _broad(family, 1.0), None, 0.0, math.inf
    screened = _screened(family, screen)
    explained = 0.0
    found: list[tuple[sparse.csr_array, Ints, Floats]] = []
    for number in range(_ROUNDS):
        mixture = _mix(screened, explained, broad, fitted)
        draw = MixtureSampler(family, mixture, f"{seed}/pilot {number}").draw(0, size)
        states, weights, amounts = draw.modes, draw.weights, harm(draw)
        if not len(hit := np.flatnonzero(amounts)):
            broad = broad if found else _broad(family, 2.0 ** (number + 1))
            continue
        weighted = weights[hit] * amounts[hit]
        mean = weighted.sum() / size
        spreads = [(weighted * by).sum() / size - mean**2 for by in (amounts[hit], weighted)]
        gain = float(spreads[0] / max(spreads[1], 1e-300))
        variance = float(spreads[1] / mean**2)
        seen = family.common.severities(states)[hit], family.band[states.period[hit]]
        # Only what the forced outages do not already draw is left to be fitted.
        left = weighted * np.maximum(1 - weights[hit] * family.forced_ratio(mixture, *seen), 1e-9)
        explained = 1 - left.sum() / weighted.sum()
        # Each round counts by how many equal samples its weights are worth.
        found.append((*seen, left * left.sum() / (left**2).sum()))
        rows, bands, worths = zip(*found, strict=True)
        every = sparse.csr_array(sparse.vstack(rows))
        fitted = _fit(family, every, np.concatenate(bands), np.concatenate(worths))
    return Pilot(_mix(screened, explained, broad, fitted), gain, variance)


def _screened(family: ExponentialTilts, screen: Screen) -> Mixture:
    """The plain distribution, and the outages to force, with shares that sum to 1."""
    grid, weight = family.grid, family.band_weight
    by_load = np.argsort(-grid.periods.total_load, kind="stable")
    highest = by_load[np.unique(family.band[by_load], return_index=True)[1]]
    sets, harms = screen(highest)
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


def _broad(family: ExponentialTilts, boldness: float) -> Mixture:
    """Guesses that need no pilot: any parts fail, large units do, or those and branches."""
    grid, nothing = family.grid, np.zeros(len(family.sound))
    size = family.common.size_mw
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


def _fit(
    family: ExponentialTilts, severity: sparse.csr_array, band: Ints, worth: Floats
) -> Mixture:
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
        # With many processes, chance alone makes some look guilty: keep what stands out from it.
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
