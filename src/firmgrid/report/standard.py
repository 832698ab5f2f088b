"""A LOLE held against a reliability standard."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from scipy.special import ndtri

from firmgrid.errors import InputError
from firmgrid.model.outage import HOURS_PER_YEAR
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import CONFIDENCE
from firmgrid.studies.expansion.money import periods_per_year

Verdict = Literal["met", "missed", "undecided"]


@dataclass(frozen=True)
class Standard:
    """The most LOLE that is accepted, in hours a year."""

    hours: float

    def __post_init__(self) -> None:
        if not isinstance(self.hours, Real) or not 0 < self.hours < HOURS_PER_YEAR:
            raise InputError(
                f"standard must be above 0 and below {HOURS_PER_YEAR} h a year, not {self.hours!r}"
            )

    def __str__(self) -> str:
        return f"{self.hours:g} h a year"

    def judge(self, lole: Estimate, period_hours: int) -> Verdict:
        """Undecided unless the bounds, or else the 95 % interval, lie on one side.

        >>> [Standard(3).judge(Estimate(h, 0.2, "h"), 8760) for h in (2, 2.9, 4)]
        ['met', 'undecided', 'missed']
        """
        limit = self.hours / periods_per_year(period_hours)
        reach = float(ndtri((1 + CONFIDENCE) / 2)) * lole.stderr
        lower = lole.value - reach if lole.lower is None else lole.lower
        upper = lole.value + reach if lole.upper is None else lole.upper
        if upper <= limit or math.isclose(upper, limit):
            return "met"
        return "missed" if lower > limit else "undecided"


def is_a_year(hours: int) -> bool:
    """From 52 weeks to a leap year."""
    return periods_per_year(hours) == 1
