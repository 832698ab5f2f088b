"""Every spelling of outage data, reduced to one unavailability and one repair time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from firmgrid.model.columns import Column, Record, text

HOURS_PER_YEAR = 8760
AGREEMENT = 0.05
REPAIR_DISTRIBUTIONS = ("exponential", "weibull", "lognormal")
FAILURE_COUNTS = "failures, forced outages, outages, faults, trips, outage rate"


@dataclass(frozen=True, kw_only=True)
class Repairable(Record):
    """Something that fails and is repaired. With no outage data it never fails."""

    forced_outage_rate: Annotated[
        float | None,
        Column(
            "Probability of being out of service",
            maximum=1,
            names="EFORd, XEFORd, WEFORd, DAFOR, EFOR, WEFOR, equivalent forced outage rate, FORd, "
            "FOR, forced outage, forced outage probability, outage probability, unavailability",
            names_with_unit="outage rate",
        ),
    ] = None
    mttf_h: Annotated[
        float | None,
        Column(
            "Mean time to failure",
            "h",
            names="mean time to failure, time to failure, mean up time, MTBF",
        ),
    ] = None
    failure_rate_per_year: Annotated[
        float | None,
        Column(
            "Failures per 8760 h in service",
            "1/yr",
            names="lambda, \u03bb, failure frequency, outage frequency, fault rate",
            names_with_unit=FAILURE_COUNTS,
        ),
    ] = None
    mttr_h: Annotated[
        float | None,
        Column(
            "Mean time to repair",
            "h",
            names="mean time to repair, repair time, mean repair time, time to repair, "
            "repair duration, outage duration, mean outage duration, mean down time",
            names_with_unit="repair, downtime",
        ),
    ] = None
    repair_rate_per_year: Annotated[
        float | None,
        Column(
            "Repairs per 8760 h out of service",
            "1/yr",
            names="mu, \u03bc",
            names_with_unit="repairs",
        ),
    ] = None
    repair_distribution: Annotated[
        str,
        text("`exponential`, `weibull` or `lognormal`", choices=REPAIR_DISTRIBUTIONS),
    ] = "exponential"
    repair_std_h: Annotated[
        float | None,
        Column("Standard deviation of a Weibull or lognormal repair time", "h", positive=True),
    ] = None

    @property
    def has_outage_data(self) -> bool:
        """Whether the data says how often it fails, if only to say never."""
        return (self.forced_outage_rate, self.mttf_h, self._failure_rate()[1]) != (None,) * 3

    @property
    def unavailability(self) -> float:
        """The long-run probability of being out of service."""
        if self.forced_outage_rate is not None:
            return self.forced_outage_rate
        return self._implied_unavailability() or 0.0

    @property
    def repair_hours(self) -> float | None:
        """The mean length of an outage, where the data fixes it."""
        if (down := self._down_hours()) is not None:
            return down
        up, share = self._up_hours(), self.unavailability
        return up * share / (1 - share) if up is not None and 0 < share < 1 else None

    def conflicts(self) -> Iterator[tuple[str, str]]:
        yield from self._rate_conflicts()
        spread, mean = self.repair_std_h, self.repair_hours
        if self.repair_distribution == "exponential":
            if spread is not None:
                yield "repair_std_h", "needs a repair_distribution of weibull or lognormal"
        elif spread is None:
            yield "repair_std_h", f"is needed for a {self.repair_distribution} repair time"
        elif not mean:
            yield "mttr_h", f"is needed for a {self.repair_distribution} repair time"
        elif not 0.01 <= spread / mean <= 10:
            yield "repair_std_h", "must be from 0.01 to 10 times the mean time to repair"

    def _rate_conflicts(self) -> Iterator[tuple[str, str]]:
        up, down, stated = self._up_hours(), self._down_hours(), self.forced_outage_rate
        rate_column, yearly = self._failure_rate()
        failure = "mttf_h" if self.mttf_h is not None else rate_column
        repair = "mttr_h" if self.mttr_h is not None else "repair_rate_per_year"
        if stated == 0 and not any((yearly, self.mttf_h)):
            return  # a row of zeros is a common way to write "never fails"
        for hours, rate, per_year in (
            ("mttf_h", rate_column, yearly),
            ("mttr_h", "repair_rate_per_year", self.repair_rate_per_year),
        ):
            given, implied = getattr(self, hours), _hours(None, per_year)
            if given is not None and implied is not None and _disagree(given, implied):
                yield rate, f"contradicts {hours}: it means {implied:.6g} h, not {given:g} h"
        if up == 0:
            yield failure, "must be above 0 (leave it blank for: never fails)"
        elif up == math.inf and not stated:
            return
        elif down in (0, math.inf):
            yield repair, "must be above 0 for something that fails"
        elif stated is None and up is not None and down is None:
            yield failure, "needs a repair figure: mttr_h or repair_rate_per_year"
        elif stated is None and up is None and down is not None:
            yield repair, "needs forced_outage_rate, mttf_h or failure_rate_per_year"
        elif stated is not None:
            implied = self._implied_unavailability()
            if implied is not None and _disagree(stated, implied):
                yield (
                    "forced_outage_rate",
                    f"{stated:g} contradicts {failure} and {repair}, which give {implied:.4g} "
                    f"(they may differ by {AGREEMENT:.0%})",
                )

    def _failure_rate(self) -> tuple[str, float | None]:
        """The column that gives the failures in a year, and their number."""
        return "failure_rate_per_year", self.failure_rate_per_year

    def _up_hours(self) -> float | None:
        return _hours(self.mttf_h, self._failure_rate()[1])

    def _down_hours(self) -> float | None:
        return _hours(self.mttr_h, self.repair_rate_per_year)

    def _implied_unavailability(self) -> float | None:
        up, down = self._up_hours(), self._down_hours()
        if up == math.inf:
            return 0.0
        return None if up is None or down is None else down / (up + down)


def _hours(mean_hours: float | None, rate_per_year: float | None) -> float | None:
    if mean_hours is not None or rate_per_year is None:
        return mean_hours
    return HOURS_PER_YEAR / rate_per_year if rate_per_year else math.inf


def _disagree(first: float, second: float) -> bool:
    return not math.isclose(first, second, rel_tol=AGREEMENT)
