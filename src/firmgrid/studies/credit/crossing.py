"""Where a risk curve crosses a level, and how well that place is known.

The confidence interval is where the curve crosses the two ends of the level's own interval, which
is that of the paired difference in risk (Fieller's construction).
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from scipy.optimize import bisect, brentq
from scipy.special import stdtrit

from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import CONFIDENCE
from firmgrid.studies.credit.questions import Question
from firmgrid.studies.credit.risk import Curve, Risk

_COARSE_STEP = 1.02
_SAME = 1 + 1e-9


class TooFewEventsError(Exception):
    """The level cannot be told from zero."""


class NoCrossingError(Exception):
    """The curve does not reach a level within the limit."""


class NotSmoothError(Exception):
    """The level falls inside a coarse step of LOLE, or no sampling error hides the steps."""


class Crossing(NamedTuple):
    stress_mw: float
    estimate: Estimate
    """Of the question's answer."""
    events: int
    in_step: bool = False
    """Whether some level fell inside a coarse step."""
    bracket: float = 0.0
    """The width of the bracket on a smooth curve, as a share of the question's scale."""


class _Search(ABC):
    def __init__(self, question: Question, curve: Curve, paired: Risk | None) -> None:
        self._question, self._curve, self._paired = question, curve, paired
        self._level = paired.value if paired else question.target
        self._sampled_resolution_mw = min(
            1e-5 * question.case.network.peak_mw, 1e-4 * question.scale_mw
        )

    @abstractmethod
    def _stress_at(self, level: float, near_mw: float) -> float: ...

    def _estimate(self, value: float, at: float, risk: Risk) -> Estimate:
        """`risk` is that at the crossing."""
        error, factor = risk.error(self._paired), t_factor(risk)
        if not error:
            return Estimate(round(value, 5) + 0.0, 0.0, "MW")
        if not factor * error < self._level:
            raise TooFewEventsError
        low, high = (self._stress_at(self._level + side * factor * error, at) for side in (-1, 1))
        half = max(at - low, high - at, factor * self._sampled_resolution_mw * risk.is_sampled)
        if not risk.is_sampled:
            return Estimate(value, half, "MW")
        bounds = {"lower": value - half, "upper": value + half, "confidence": CONFIDENCE}
        return Estimate(value, half / factor, "MW", **bounds)

    def _events(self, risk: Risk) -> int:
        return min(risk.events, (self._paired or risk).events)


def t_factor(risk: Risk) -> float:
    """Half the width of an interval, in errors."""
    groups = len(risk.deviations)
    return float(stdtrit(max(groups - 1, 1), (1 + CONFIDENCE) / 2)) if risk.is_sampled else 1.0


class StepSearch(_Search):
    """Root finding on the curve itself. LOLE is read as the line through its steps' far ends."""

    def crossing(self, reference: Curve | None) -> Crossing:
        exact_mw = 1e-11 * self._question.case.network.peak_mw
        sampled = (self._paired or self._curve(0.0)).is_sampled
        self._resolution_mw = self._sampled_resolution_mw if sampled else exact_mw
        self._in_step = False
        here = self._read(reference, self._level, 0.0) if reference else 0.0
        there = self._read(self._curve, self._level, 0.0)
        risk = self._curve(there)
        found = self._estimate(self._question.answer_mw(there - here), there, risk)
        return Crossing(there, found, self._events(risk), self._in_step)

    def _stress_at(self, level: float, near_mw: float) -> float:
        # Bisection from zero again comes upon the same stresses while the level is in one step.
        return self._read(self._curve, level, 0.0 if self._question.metric == "lole" else near_mw)

    def _read(self, curve: Curve, level: float, start: float) -> float:
        scale, margin = self._question.scale_mw, 2 * self._resolution_mw
        end = self._last_within(curve, level, start, scale / (20 if start else 1))
        low, high = curve(end - margin).value, curve(end + margin).value
        if high <= _COARSE_STEP * low or level <= low * _SAME:
            return end
        beyond = self._last_within(curve, high, end + margin, scale)
        self._in_step = True
        return end + (beyond - end) * (level - low) / (high - low)

    def _last_within(self, curve: Curve, level: float, start: float, stride: float) -> float:
        """The most stress with no more risk than the level."""

        def excess(stress_mw: float) -> float:
            risk, limit = curve(stress_mw).value, level * _SAME + 1e-300
            return (risk - limit) / (risk + limit)

        within, near = excess(start) <= 0, start
        if within and excess(start + self._resolution_mw) > 0:
            return start
        stride = stride if within else -stride
        while (excess(near + stride) <= 0) == within:
            near, stride = near + stride, 2 * stride
            if abs(near) > self._question.limit_mw:
                raise NoCrossingError
        solve = bisect if self._question.metric == "lole" else brentq  # steps mislead Brent
        return float(solve(excess, near, near + stride, xtol=self._resolution_mw, maxiter=500))


class SmoothSearch(_Search):
    """False position on the logarithm of a sampled risk, which is close to linear in stress.

    Stresses are binary fractions of the question's scale, so that a later round with more samples
    comes upon the same ones and only has to extend them.
    """

    def crossing(self, start_mw: float, bracket: float, errors: float) -> Crossing:
        """From a guess and a first width. In the last bracket, risk rises by at most `errors`."""
        self._tried: dict[float, Risk] = {}
        self._stride, level, scale = bracket, self._level, self._question.scale_mw
        self._try(first := round(start_mw / scale / bracket) * bracket)
        if not self._tried[first].is_sampled:
            raise NotSmoothError
        low, high = self._bracket(level, start_mw / scale)
        while (share := self._share_to_keep(low, high, errors)) < 1:
            if (high - low) * scale <= self._sampled_resolution_mw:
                if self._tried[high].value > _COARSE_STEP * self._tried[low].value:
                    raise NotSmoothError
                break
            step = _power_of_two((high - low) * max(share, 1 / 8))
            guess = round(self._interpolate(low, high, level)[0] / step) * step
            point = min(max(guess, low + step), high - step)
            low, high = (point, high) if self._try(point) <= level * _SAME else (low, point)
        self._stride, (place, risk) = _power_of_two(high - low), self._interpolate(low, high, level)
        found = self._estimate(self._question.answer_mw(place * scale), place * scale, risk)
        return Crossing(place * scale, found, self._events(risk), bracket=self._stride)

    def _stress_at(self, level: float, near_mw: float) -> float:
        scale = self._question.scale_mw
        return self._interpolate(*self._bracket(level, near_mw / scale), level)[0] * scale

    def _try(self, point: float) -> float:
        self._tried[point] = self._curve(point * self._question.scale_mw)
        return self._tried[point].value

    def _bracket(self, level: float, near: float) -> tuple[float, float]:
        """Neighbouring points on either side of the level; if need be, by strides that double."""
        stride = self._stride
        while True:
            points = sorted(self._tried)
            within = [self._tried[point].value <= level * _SAME for point in points]
            found = [n for n in range(len(points) - 1) if within[n] and not within[n + 1]]
            if found:
                best = min(found, key=lambda n: max(points[n] - near, near - points[n + 1]))
                return points[best], points[best + 1]
            edge, side = (points[-1], 1) if within[-1] else (points[0], -1)
            if abs(edge) * self._question.scale_mw > self._question.limit_mw:
                raise NoCrossingError
            # Far more risk than the level is slow to simulate, so do not stride past it.
            ends = points[-2:] if side > 0 else points[:2]
            risks = [self._tried[point].value for point in ends]
            if 0 < risks[0] < risks[-1]:
                ahead = abs(self._interpolate(ends[0], ends[1], level)[0] - edge)
                stride = min(stride, 2 * _power_of_two(max(ahead, self._stride / 2, stride / 8)))
            self._try(edge + side * stride)
            stride *= 2

    def _share_to_keep(self, low: float, high: float, errors: float) -> float:
        """Of a bracket, for it to be narrow enough."""
        below, above = self._tried[low], self._tried[high]
        error = max(below.spread(self._paired), above.error(self._paired))
        allowed = max(2 * error, min(errors * error, self._level))
        return allowed / (above.value - below.value)

    def _interpolate(self, low: float, high: float, level: float) -> tuple[float, Risk]:
        """The point that has this risk, and that risk with its errors."""
        below, above = self._tried[low], self._tried[high]
        if below.value:
            share = math.log(level / below.value) / math.log(above.value / below.value)
            parts = (1 - share) * level / below.value, share * level / above.value
        else:
            share = level / above.value
            parts = 1 - share, share
        risk = above._replace(
            slack=parts[0] * below.slack + parts[1] * above.slack,
            deviations=parts[0] * below.deviations + parts[1] * above.deviations,
        )
        return low + share * (high - low), risk


def _power_of_two(limit: float) -> float:
    """The largest within the limit."""
    return math.ldexp(0.5, math.frexp(limit)[1])
