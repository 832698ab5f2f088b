"""From wind speed to output, and a farm's multi-state equivalent."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from firmgrid.arrays import Floats
from firmgrid.errors import InputError
from firmgrid.model.resources import FASTEST_WIND, PowerPoint, WindFarm

_MOST_STATES = 400
_CELLS_PER_PIECE = 20_000
_NEGLIGIBLE = 1e-16


class PowerCurve(NamedTuple):
    """From `speeds[i]` up to the next, output is `a + b v + c v^2` with the `terms[i]`."""

    speeds: tuple[float, ...]
    terms: tuple[tuple[float, float, float], ...]

    def output(self, speed: Floats) -> Floats:
        """The fraction of rated output at each speed."""
        piece = np.searchsorted(self.speeds, speed, side="right")
        a, b, c = np.array([(0, 0, 0), *self.terms, (0, 0, 0)])[piece].T
        fraction: Floats = np.clip(a + (b + c * speed) * speed, 0.0, 1.0)
        return fraction


def power_curve(farm: WindFarm, points: Sequence[PowerPoint]) -> PowerCurve:
    if farm.power_curve is not None:
        own = sorted((p.speed_ms, p.output) for p in points if p.curve == farm.power_curve)
        speeds, outputs = np.array(own).T
        slopes = np.diff(outputs) / np.diff(speeds)
        lines = zip((outputs[:-1] - slopes * speeds[:-1]).tolist(), slopes.tolist(), strict=True)
        ends = (*speeds[:-1].tolist(), math.nextafter(speeds[-1], math.inf))
        return PowerCurve(ends, tuple((a, b, 0.0) for a, b in lines))
    start, rated, stop = farm.cut_in_ms or 0.0, farm.rated_ms or 0.0, farm.cut_out_ms or 0.0
    # The parabola through 0 at cut-in and 1 at rated speed that meets the cube law half-way.
    middle, span = ((start + rated) / (2 * rated)) ** 3, (start - rated) ** 2
    parabola = (
        (start * (start + rated) - 4 * start * rated * middle) / span,
        (4 * (start + rated) * middle - (3 * start + rated)) / span,
        (2 - 4 * middle) / span,
    )
    return PowerCurve((start, rated, stop), (parabola, (1.0, 0.0, 0.0)))


def round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is not below `least`."""
    decade = math.floor(math.log10(least))
    steps = (float(f"{digit}e{decade}") for digit in (1, 2, 5, 10))
    return next(step for step in steps if step >= least * (1 - 1e-12))


def resolution_mw(farm: WindFarm) -> float:
    """The distance between the states of a farm with Weibull speeds."""
    return round_step(farm.capacity_mw / _MOST_STATES)


@lru_cache(maxsize=256)
def farm_states(farm: WindFarm, curve: PowerCurve) -> list[tuple[float, float]]:
    """(share of capacity, probability) for each state below full output.

    Measured speeds are a profile, so only the turbines' outages are left. With Weibull speeds each
    output is split between the two states beside it, in the shares that keep its mean.
    """
    turning, chances = _turbines_in_service(farm)
    if farm.speed_profile is not None:
        return [
            (share, p)
            for share, p in zip(turning.tolist(), chances.tolist(), strict=True)
            if share < 1
        ]
    outputs, masses = _weibull_outputs(farm, curve)
    step = resolution_mw(farm) / farm.capacity_mw
    lost = np.append(np.arange(math.ceil(1 / step - 1e-9)) * step, 1.0)
    probability = np.zeros(len(lost))
    for share, chance in zip(turning, chances, strict=True):
        position = np.interp(1 - share * outputs, lost, np.arange(len(lost)))
        below = np.minimum(position.astype(np.int64), len(lost) - 2)
        above = position - below
        probability += chance * np.bincount(below, masses * (1 - above), len(lost))
        probability += chance * np.bincount(below + 1, masses * above, len(lost))
    states = zip((1 - lost[1:]).tolist(), probability[1:].tolist(), strict=True)
    return [(share, p) for share, p in states if p > _NEGLIGIBLE]


def _turbines_in_service(farm: WindFarm) -> tuple[Floats, Floats]:
    if not farm.unavailability:
        return np.ones(1), np.ones(1)
    from scipy.stats import binom

    out = np.arange(farm.turbines + 1)
    chances = binom.pmf(out, farm.turbines, farm.unavailability)
    return 1 - out[chances > _NEGLIGIBLE] / farm.turbines, chances[chances > _NEGLIGIBLE]


def _weibull_outputs(farm: WindFarm, curve: PowerCurve) -> tuple[Floats, Floats]:
    """Outputs and their probabilities, on fine cells of speed that end at the curve's corners."""
    scale, shape = farm.weibull_scale_ms or 1.0, farm.weibull_shape or 1.0
    fine = np.linspace(curve.speeds[0], curve.speeds[-1], _CELLS_PER_PIECE + 1)
    edges = np.union1d(fine, curve.speeds)
    with np.errstate(over="ignore"):
        masses = -np.diff(np.exp(-((edges / scale) ** shape)))
    outputs = curve.output((edges[1:] + edges[:-1]) / 2)
    return np.append(outputs, 0.0), np.append(masses, max(1 - masses.sum(), 0.0))


def fit_weibull(speeds_ms: ArrayLike) -> dict[str, float]:
    """The `weibull_scale_ms` and `weibull_shape` of measured speeds, by maximum likelihood.

    A calm, recorded as 0, counts as any speed below the least one recorded.

    >>> speeds = 7 * np.random.default_rng(1).weibull(2, 50_000)
    >>> {name: round(value, 1) for name, value in fit_weibull(speeds).items()}
    {'weibull_scale_ms': 7.0, 'weibull_shape': 2.0}
    """
    from scipy.stats import CensoredData, weibull_min

    try:
        speeds = np.asarray(speeds_ms, np.float64).ravel()
    except (TypeError, ValueError) as error:
        raise InputError("wind speeds must be numbers") from error
    if not ((speeds >= 0) & (speeds <= FASTEST_WIND)).all():
        raise InputError(f"wind speeds must be from 0 to {FASTEST_WIND} m/s, with no gaps")
    blowing = speeds[speeds > 0]
    if len(np.unique(blowing)) < 2:
        raise InputError("a Weibull fit needs at least two different speeds above 0")
    calms = np.full(len(speeds) - len(blowing), blowing.min())
    fitted = weibull_min.fit(CensoredData(blowing, left=calms), 2.0, floc=0, scale=blowing.mean())
    return {"weibull_scale_ms": float(fitted[2]), "weibull_shape": float(fitted[0])}
