"""Where a risk curve crosses a level, and how well that place is known."""

from collections.abc import Callable
from dataclasses import dataclass

from scipy.optimize import brentq
from scipy.special import stdtrit

from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import CONFIDENCE
from firmgrid.studies.credit.risk import Risk

Curve = Callable[[float], Risk]
"""Risk as a function of stress in MW: more load, or less firm capacity."""

_COARSE_STEP = 1.02


@dataclass
class Crossings:
    """LOLE rises in steps. A curve is read as the line through the far ends of its steps."""

    column: int
    step_mw: float
    """The first stride of a search."""
    limit_mw: float
    resolution_mw: float
    interpolated: bool = False
    """Whether some level fell inside a coarse step."""

    def stress_at(self, curve: Curve, level: float, start: float = 0.0) -> float | None:
        """None if the curve does not cross the level within the limit."""
        end = self._last_within(curve, level, start, self.step_mw / (20 if start else 1))
        if end is None:
            return None
        low, high = (self._risk(curve, end + side * self.resolution_mw) for side in (-2, 2))
        if high <= _COARSE_STEP * low or level <= low * (1 + 1e-9):
            return end
        beyond = self._last_within(curve, high, end + 2 * self.resolution_mw, self.step_mw)
        self.interpolated = True
        return None if beyond is None else end + (beyond - end) * (level - low) / (high - low)

    def estimate(
        self, value: float, curve: Curve, level: float, at: float, paired: Risk | None
    ) -> Estimate | None:
        """The interval is where the curve crosses the ends of the level's own interval."""
        risk = curve(at)
        error, batches = risk.error(self.column, paired), len(risk.batches)
        if batches == 1 and not error:
            return Estimate(round(value, 5) + 0.0, 0.0, "MW")
        factor = float(stdtrit(batches - 1, (1 + CONFIDENCE) / 2)) if batches > 1 else 1.0
        if factor * error >= level:
            return None
        ends = [self.stress_at(curve, level + side * factor * error, at) for side in (-1, 1)]
        if ends[0] is None or ends[1] is None:
            return None
        half = max(at - ends[0], ends[1] - at, factor * self.resolution_mw)
        if batches == 1:
            return Estimate(value, half, "MW")
        bounds = {"lower": value - half, "upper": value + half, "confidence": CONFIDENCE}
        return Estimate(value, half / factor, "MW", **bounds)

    def _risk(self, curve: Curve, stress_mw: float) -> float:
        return max(float(curve(stress_mw).mean[self.column]), 0.0)

    def _last_within(self, curve: Curve, level: float, start: float, stride: float) -> float | None:
        """The most stress with no more risk than the level."""

        def excess(stress_mw: float) -> float:
            risk, limit = self._risk(curve, stress_mw), level * (1 + 1e-9) + 1e-300
            return (risk - limit) / (risk + limit)

        within, near = excess(start) <= 0, start
        if within and excess(start + self.resolution_mw) > 0:
            return start
        stride = stride if within else -stride
        while (excess(near + stride) <= 0) == within:
            near, stride = near + stride, 2 * stride
            if abs(near) > self.limit_mw:
                return None
        return float(brentq(excess, near, near + stride, xtol=self.resolution_mw, maxiter=500))
