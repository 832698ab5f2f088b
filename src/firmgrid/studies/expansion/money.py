"""The arithmetic of reliability worth. All sums of money are per year."""

import math
from typing import NamedTuple

from firmgrid.model.outage import HOURS_PER_YEAR

_A_YEAR_H = range(52 * 168, 366 * 24 + 1)


class Costs(NamedTuple):
    interruption: float
    investment: float = 0.0
    operating: float = 0.0


def annuity(capital: float, discount_rate: float, life_years: float) -> float:
    """The payment at the end of each year that recovers the capital.

    >>> round(annuity(17e6, 0.10, 30))
    1803347
    """
    repaid = -math.expm1(-life_years * math.log1p(discount_rate))
    return capital * (discount_rate / repaid if repaid else 1 / life_years)


def net_gain(base: Costs, alternative: Costs) -> float:
    """The fall in interruption cost, less the investment and the rise in operating cost."""
    return math.fsum(before - after for before, after in zip(base, alternative, strict=True))


def periods_per_year(hours: int) -> float:
    """A study period of 52 weeks up to a leap year counts as one year."""
    return 1.0 if hours in _A_YEAR_H else HOURS_PER_YEAR / hours
