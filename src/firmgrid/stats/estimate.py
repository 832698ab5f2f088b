"""A number with its unit and its error."""

import dataclasses
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

_LAYOUT_ONLY = re.compile(r"(.?[<>^])?([1-9]\d*)?s?", re.DOTALL)


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error, which is 0 if the value is exact.

    Bounds with no `confidence` are proven, and `stderr` is then the distance to the farther one.
    With a `confidence` they are statistical; an upper one alone is given when events were few.

    `float`, `round`, a numeric format and the comparisons <, <=, > and >= use the value alone.
    Only an estimate that is the same in every part is equal to it.

    >>> eens = Estimate(1299.43, 8.71, "MWh")
    >>> print(eens)
    1299.4 ± 8.7 MWh
    >>> f"{eens:,.0f}", eens < 1300, float(eens)
    ('1,299', True, 1299.43)
    """

    value: float
    stderr: float
    unit: str
    _: dataclasses.KW_ONLY
    lower: float | None = None
    upper: float | None = None
    confidence: float | None = None
    exact: float | None = None
    """The true value, where a simulation is shown beside it."""

    def __post_init__(self) -> None:
        for name, number in vars(self).items():
            if name != "unit" and number is not None and type(number) is not float:
                object.__setattr__(self, name, float(number))

    @classmethod
    def bounded(cls, value: float, lower: float, upper: float, unit: str) -> "Estimate":
        """A value that is proven to lie within bounds."""
        return cls(value, max(value - lower, upper - value), unit, lower=lower, upper=upper)

    def scaled(self, factor: float, unit: str) -> "Estimate":
        """The same estimate times a positive constant."""
        return Estimate(
            self.value * factor,
            self.stderr * factor,
            unit,
            lower=None if self.lower is None else self.lower * factor,
            upper=None if self.upper is None else self.upper * factor,
            confidence=self.confidence,
            exact=None if self.exact is None else self.exact * factor,
        )

    def at(self, value: float) -> "Estimate":
        """The same error about another value."""
        upper = None if self.upper is None else max(self.upper, value)
        return dataclasses.replace(self, value=value, upper=upper)

    def at_most(self, limit: float) -> "Estimate":
        """The estimate of something that cannot be above the limit."""
        upper = None if self.upper is None else min(self.upper, limit)
        value, stderr = min(self.value, limit), min(self.stderr, limit)
        return dataclasses.replace(self, value=value, stderr=stderr, upper=upper)

    def widened(self, missed: float) -> "Estimate":
        """With a further error, for about so much that the samples may have missed."""
        upper = None if self.upper is None else self.upper + missed
        return dataclasses.replace(self, stderr=math.hypot(self.stderr, missed), upper=upper)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Estimate":
        """The inverse of `to_dict`."""
        numbers = {key: float(number) for key, number in saved.items() if key != "unit"}
        return cls(unit=str(saved["unit"]), **numbers)

    def to_dict(self) -> dict[str, Any]:
        """The form that it has in JSON."""
        return {key: value for key, value in vars(self).items() if value is not None}

    @property
    def decimals(self) -> int:
        """Decimals worth printing: two digits of the error, or seven of an exact value."""
        size, digits = (self.stderr, 2) if self.stderr else (abs(self.value), 7)
        if self.lower is not None and self.lower > 0:
            size, digits = min((size, digits), (self.lower, 2))
        return min(max(digits - 1 - math.floor(math.log10(size)), 0), 12) if size else 0

    def text(self, decimals: int | None = None) -> str:
        """The value and its error, without the unit. Bounds are rounded outwards."""
        places = self.decimals if decimals is None else decimals
        scale = 10**places
        value = f"{self.value:.{places}f}"
        if self.stderr:
            value += f" ± {max(self.stderr, 1 / scale):.{places}f}"
        if self.upper is None:
            return value
        upper = f"{math.ceil(self.upper * scale * (1 - 1e-15)) / scale:.{places}f}"
        if self.lower is None:
            return f"{value} (< {upper})" if self.value else f"< {upper}"
        interval = f"{math.floor(self.lower * scale) / scale:.{places}f} to {upper}"
        return interval if self.confidence is None else f"{value} ({interval})"

    def __str__(self) -> str:
        return f"{self.text()} {self.unit}".rstrip()

    def __format__(self, spec: str) -> str:
        """A width or an alignment alone lays out the whole text."""
        return format(str(self) if _LAYOUT_ONLY.fullmatch(spec) else self.value, spec)

    def __float__(self) -> float:
        return self.value

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __lt__(self, other: "Estimate | float") -> bool:
        return self._compare(operator.lt, other)

    def __le__(self, other: "Estimate | float") -> bool:
        return self._compare(operator.le, other)

    def __gt__(self, other: "Estimate | float") -> bool:
        return self._compare(operator.gt, other)

    def __ge__(self, other: "Estimate | float") -> bool:
        return self._compare(operator.ge, other)

    def _compare(self, holds: Callable[[float, float], bool], other: object) -> bool:
        if isinstance(other, Estimate) and other.unit != self.unit:
            raise TypeError(f"{self} and {other} cannot be compared, as their units differ")
        if not isinstance(other, Estimate | Real):
            return NotImplemented  # type: ignore[no-any-return]
        return holds(self.value, float(other))
