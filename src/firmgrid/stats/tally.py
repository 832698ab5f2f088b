"""Running sums that merge, and the errors that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from firmgrid.arrays import Floats
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.kernels import LEAST, MOST, PLAIN_SUM, SQUARES, SUM

__all__ = ["CONFIDENCE", "PLAIN_SUM", "SQUARES", "SUM", "Tally", "ratio_stderr"]

FEW_EVENTS = 20
CONFIDENCE = 0.95
_NOISE = 1e-9


@dataclass(frozen=True)
class Tally:
    """Sums over `samples` samples, with one row of `sums` for each quantity."""

    samples: int
    sums: Floats

    @classmethod
    def empty(cls, quantities: int, samples: int = 0) -> "Tally":
        sums = np.zeros((quantities, 6))
        sums[:, LEAST], sums[:, MOST] = np.inf, -np.inf
        return cls(samples, sums)

    @classmethod
    def of(
        cls,
        values: Floats,
        samples: int,
        control: Floats | None = None,
        weights: Floats | None = None,
    ) -> "Tally":
        """From a row for each sample that may not be zero, and a column for each quantity."""
        from firmgrid.stats.kernels.adding import add_rows

        tally, noise = cls.empty(values.shape[1], samples), 0.0 if control is None else _NOISE
        control = np.zeros((0, 0)) if control is None else control
        arrays = (values, control, np.zeros(0) if weights is None else weights)
        values, control, weights = (np.require(array, np.float64, ["C", "W"]) for array in arrays)
        add_rows(tally.sums, values, control, weights, noise)
        return tally

    @classmethod
    def stratified(cls, strata: Sequence["Tally"]) -> "Tally":
        """The sum of strata of fixed sizes. How their means differ is then no part of the error."""
        total = sum(strata[1:], strata[0])
        if len(strata) > 1:
            within = sum(stratum.scatter() for stratum in strata)
            total.sums[:, SQUARES] = within + total.sums[:, SUM] ** 2 / total.samples
        return total

    def __add__(self, other: "Tally") -> "Tally":
        sums = self.sums + other.sums
        sums[:, LEAST] = np.minimum(self.sums[:, LEAST], other.sums[:, LEAST])
        sums[:, MOST] = np.maximum(self.sums[:, MOST], other.sums[:, MOST])
        return Tally(self.samples + other.samples, sums)

    def events(self, quantity: int) -> int:
        """How many samples were not zero. Samples that all agree show no event at all."""
        events, _, _, least, most, _ = self.sums[quantity]
        return 0 if events == self.samples and least == most else int(events)

    def largest_event(self, quantity: int, ceiling: float) -> float:
        """What one more event could add to a sample, as `estimate` reckons it."""
        least, most = self.sums[quantity, [LEAST, MOST]].tolist()
        return float(max(most, -least, ceiling / (self.events(quantity) + 1) ** 2))

    def scatter(self) -> Floats:
        """For each quantity, the number of samples times their variance."""
        about_mean = self.sums[:, SQUARES] - self.sums[:, SUM] ** 2 / self.samples * (
            self.samples > 1
        )
        scatter: Floats = np.maximum(about_mean, 0.0) * self.samples / max(self.samples - 1, 1)
        return scatter

    def variance(self, quantity: int) -> float:
        """The sample variance."""
        _, total, squares, _, _, _ = self.sums[quantity].tolist()
        spread: float = max(squares - total**2 / self.samples, 0.0)
        return spread / max(self.samples - 1, 1)

    def unseen(self, quantity: int, allowance: float, unseen_share: float) -> float:
        """The size of one more event: as large as any so far, or the `allowance` while few were."""
        count, total, _, least, most, _ = self.sums[quantity].tolist()
        if count < self.samples:
            least, most = min(least, 0.0), max(most, 0.0)
        mean = total / self.samples
        # Weights have a long tail: the next large one is often several times the last.
        largest: float = max(most - mean, mean - least) * math.sqrt(max(unseen_share, 1.0))
        return max(largest, allowance / (self.events(quantity) + 1) ** 2)

    def cap_on_parts(self, quantity: int, ceiling: float, unseen_share: float) -> float:
        """An event not seen in a part, such as a bus or a month, is one not seen in the whole."""
        if self.events(quantity) < FEW_EVENTS:
            return math.inf
        return self.unseen(quantity, unseen_share * ceiling, unseen_share)

    def estimate(
        self,
        quantity: int,
        known: float,
        ceiling: float,
        unit: str,
        unseen_share: float = 1.0,
        cap: float = math.inf,
        bound_factor: float = 1.0,
    ) -> Estimate:
        """`known` plus the sample mean, of a quantity that cannot exceed `ceiling`.

        The sample variance of a rare event is lowest just when too few were seen, so the error
        counts one more. That could add `unseen_share` of the ceiling to a sample, up to `cap`.
        For the upper bound that is given while events are few, it is `bound_factor` times that.
        """
        samples = self.samples
        events = self.events(quantity)
        allowance = min(unseen_share * ceiling, cap)
        # Where the control explains nearly all, many slight events must not hide a larger one.
        unseen = max(self.unseen(quantity, allowance, unseen_share), unseen_share * known)
        stderr = math.sqrt(self.variance(quantity) / samples + (unseen / samples) ** 2)
        value = max(known + float(self.sums[quantity, SUM]) / samples, 0.0)
        if events >= FEW_EVENTS or allowance == 0:
            return Estimate(value, stderr, unit)
        # The Poisson bound on the number of events, with each missed one as large as allowed.
        missed = float(gammaincinv(events + 1, CONFIDENCE)) - events
        upper = max(
            value, min(value + missed * max(allowance, unseen) * bound_factor / samples, ceiling)
        )
        return Estimate(value, stderr, unit, upper=upper, confidence=CONFIDENCE)


def ratio_stderr(
    above: Estimate, below: Estimate, spreads: tuple[float, float, float], samples: int
) -> float:
    """By the delta method, from the sample variances of the two and of their sum."""
    if not below.value:
        return 0.0
    ratio, covariance = above.value / below.value, (spreads[2] - spreads[0] - spreads[1]) / 2
    seen = max(spreads[0] - 2 * ratio * covariance + ratio**2 * spreads[1], 0.0) / samples
    # What each error allows for events not seen need not cancel in the ratio.
    unseen = max(above.stderr**2 - spreads[0] / samples, 0.0)
    unseen = max(unseen, ratio**2 * (below.stderr**2 - spreads[1] / samples))
    return math.sqrt(seen + unseen) / below.value
