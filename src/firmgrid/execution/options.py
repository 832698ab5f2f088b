"""What a study was asked for, checked before any work is done."""

import dataclasses
import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

from firmgrid.errors import InputError, Problem
from firmgrid.evaluate.protocol import COMPILED, Constraints, Solver, solver_names
from firmgrid.model.naming import unknown

Method = Literal["convolution", "enumeration", "sampling", "sequential"]
METHODS: tuple[Method, ...] = get_args(Method)
RANDOM: tuple[Method, ...] = ("sampling", "sequential")

_USED_BY: dict[str, tuple[Method, ...]] = {
    "samples": RANDOM,
    "max_samples": RANDOM,
    "importance": RANDOM,
    "tolerance": RANDOM,
    "solver": ("enumeration", *RANDOM),
    "constraints": ("enumeration", *RANDOM),
    "years": ("sequential",),
    "max_years": ("sequential",),
    "production": ("convolution", "sequential"),
    "order": ("enumeration",),
    "threshold": ("enumeration",),
    "max_states": ("enumeration",),
}
_LEAST = {
    "samples": 1,
    "max_samples": 1,
    "order": 0,
    "max_states": 1,
    "years": 1,
    "max_years": 1,
    "seed": 0,
}
_SWITCHES = ("quality", "plain", "well_being", "critical", "production", "importance")
_EXCLUSIVE = (
    ("samples", "tolerance"),
    ("samples", "max_samples"),
    ("years", "tolerance"),
    ("years", "max_years"),
    *(
        (years, samples)
        for years in ("years", "max_years")
        for samples in ("samples", "max_samples")
    ),
)


def require_count(name: str, value: int, most: int) -> int:
    if not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}")
    return int(value)


@dataclass(frozen=True, kw_only=True)
class Options:
    """None is "not given": each method has its own defaults."""

    method: Method | None = None
    quality: bool = True
    plain: bool = False
    seed: int = 1
    well_being: bool = False
    critical: bool = False
    production: bool = False
    importance: bool | None = None
    samples: int | None = None
    years: int | None = None
    tolerance: float | None = None
    max_samples: int | None = None
    max_years: int | None = None
    order: int | None = None
    threshold: float | None = None
    max_states: int | None = None
    solver: str | None = None
    constraints: Constraints | None = None

    def __post_init__(self) -> None:
        for name in self.given().keys() & _SWITCHES:
            object.__setattr__(self, name, bool(getattr(self, name)))
        if causes := [cause for name in self.given() if (cause := self._fault(name))]:
            raise InputError(map(Problem, causes))
        for name, value in self.given().items():
            if name in _LEAST or name in ("tolerance", "threshold"):
                object.__setattr__(self, name, int(value) if name in _LEAST else float(value))
        for pair in _EXCLUSIVE:
            if set(pair) <= self.given().keys():
                raise InputError(f"give {pair[0]} or {pair[1]}, not both")
        for name in ("plain", "years", "max_years"):
            if self.importance and getattr(self, name):
                raise InputError(f"give {name} or importance, not both")
        if self.constraints and self.solver == COMPILED.name:
            raise InputError("the compiled solver cannot take constraints: leave solver out")
        if self.solver == COMPILED.name:
            object.__setattr__(self, "solver", None)
        if not self.methods():
            asked = [name for name in self.given() if name in _USED_BY]
            uses = ", ".join(f"{name} is for {' and '.join(_USED_BY[name])}" for name in asked)
            lead = f"method {self.method} does not" if self.method else "no one method can"
            raise InputError(f"{lead} take these options: {uses}")

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, and the seed."""
        defaults = {field.name: field.default for field in dataclasses.fields(self)} | {
            "seed": None
        }
        return {name: x for name, x in vars(self).items() if x is not defaults[name]}

    @property
    def evaluator(self) -> Solver:
        default = "highs" if self.constraints else COMPILED.name
        return Solver(self.solver or default, self.constraints)

    def for_losses_only(self) -> "Options":
        """The same run, without the results that take further work."""
        return dataclasses.replace(
            self, quality=False, well_being=False, critical=False, production=False
        )

    def methods(self) -> list[Method]:
        """The methods that can take every option given."""
        plain_samples = (self.samples or self.max_samples) and (
            self.plain or self.importance is False
        )
        return [
            method
            for method in METHODS
            if self.method in (None, method)
            and all(method in _USED_BY.get(name, METHODS) for name in self.given())
            and not (method == "sequential" and plain_samples)
        ]

    def _fault(self, name: str) -> str | None:
        value = getattr(self, name)
        number = float(value) if isinstance(value, Real) and -1e300 < float(value) < 1e300 else None
        if name == "method" and value not in METHODS:
            return f"{unknown('method', str(value), METHODS)}: use {', '.join(METHODS)}"
        if name == "solver" and value not in (names := solver_names()):
            return f"{unknown('solver', str(value), names)}: use {', '.join(names)}"
        if name == "constraints" and not callable(value):
            return f"constraints must be a function that takes a Pyomo model, not {value!r}"
        if name in _LEAST:
            whole = number is not None and (isinstance(value, Integral) or number.is_integer())
            if not whole or value < _LEAST[name]:
                return f"{name} must be a whole number, {_LEAST[name]} or more, not {value!r}"
        if name in ("tolerance", "threshold") and not 0 < (number or math.nan) < 1:
            return f"{name} must be above 0 and below 1, not {value!r}"
        return None
