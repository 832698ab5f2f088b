"""Numbers and lists as they stand in a sentence."""

import re
from collections.abc import Sequence

from firmgrid.report.standard import is_a_year
from firmgrid.results.study_result import StudyResult
from firmgrid.stats.estimate import Estimate

_DIGITS_DROPPED = 3


def amount(found: Estimate) -> str:
    """With its error and unit. An exact value keeps four digits of its seven.

    >>> amount(Estimate(9.394175, 0, "h")).split(), amount(Estimate(3036936, 35085, "$")).split()
    (['9.394', 'h'], ['3,036,936', '±', '35,085', '$'])
    """
    decimals = found.decimals if found.stderr else max(found.decimals - _DIGITS_DROPPED, 0)
    return f"{grouped(found.text(decimals))}\xa0{found.unit}".rstrip()


def grouped(numbers: str) -> str:
    """Commas between the thousands, and no line break after a sign."""
    numbers = re.sub("(?<=[±<]) ", "\xa0", numbers)
    return re.sub(r"(?<![\d.])\d{4,}", lambda whole: f"{int(whole[0]):,}", numbers)


def listed(items: Sequence[str]) -> str:
    """
    >>> listed(["a", "b", "c"]), listed(["a"])
    ('a, b and c', 'a')
    """
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def thousands(dollars: Estimate) -> Estimate:
    return dollars.scaled(1e-3, "k$")


def percent(share: float) -> str:
    return f"{100 * share:g}\xa0%"


def per_period(result: StudyResult) -> str:
    return "a year" if is_a_year(result.hours) else f"in {result.hours:,} h"
