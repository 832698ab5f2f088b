"""Adding a user's constraints to the Pyomo model, and refusing what could not be honoured.

The model is compiled once, and each state then sets the bounds of its variables and each stage
its objective. So only new rows and new continuous variables last; any other change would be lost.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from firmgrid.errors import InputError, Problem
from firmgrid.evaluate.protocol import Constraints
from firmgrid.model.naming import listed

_SMALLEST, _LARGEST = 1e-9, 1e15
"""HiGHS drops or refuses coefficients beyond these."""


class _StateBound(pyo.NumericValue):  # type: ignore[misc]
    """Stands in for a bound, so that reading it shows, and so does setting it to anything."""

    def __init__(self, value: float) -> None:
        self._value, self.was_read = value, False

    def is_potentially_variable(self) -> bool:
        return False

    def __call__(self, exception: bool = True) -> float:
        self.was_read = True
        return self._value


def add_constraints(model: Any, constraints: Constraints) -> None:
    """Call the user's function on the model, and raise `InputError` for all that it may not do."""
    if not callable(constraints):
        raise _refusal([f"expected a function of the Pyomo model, not {constraints!r}"])
    low, high, objective = _StateBound(-1e9), _StateBound(1e9), model.load_served
    variables = [(one, one.name) for one in model.component_data_objects(pyo.Var)]
    rows = [(one, one.name, one.expr) for one in model.component_data_objects(pyo.Constraint)]
    goal = objective.expr, objective.sense
    for variable, _ in variables:
        variable.bounds = low, high
    returned = constraints(model)

    def attached(part: Any) -> bool:
        owner = part.parent_component() if hasattr(part, "parent_component") else None
        return owner is not None and owner.model() is model

    def is_as_built(one: Any) -> bool:
        return attached(one) and one.domain is pyo.Reals and one.lower is low and one.upper is high

    active = {id(one): one for one in model.component_data_objects(pyo.Constraint, active=True)}
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    same_goal = objective.expr is goal[0] and objective.sense == goal[1]
    faults = {
        "a variable of the model was removed, or its bounds or domain changed (write a constraint "
        "instead)": [name for one, name in variables if not is_as_built(one)],
        "a variable of the model was fixed (write a constraint instead)": [
            name for one, name in variables if one.fixed
        ],
        "a constraint of the model was deactivated, removed or changed": [
            name for one, name, expr in rows if id(one) not in active or one.expr is not expr
        ],
        "the objective was deactivated, removed or changed": ["load_served"]
        * (not same_goal or not any(one is objective for one in objectives)),
        "an objective was added": [one.name for one in objectives if one is not objective],
        "the function returned something that it did not add to the model": [str(returned)]
        * (returned is not None and not attached(returned)),
    }
    ours = {id(one) for one, *_ in (*variables, *rows)}
    for row in (row for key, row in active.items() if key not in ours):
        for cause, name in _faults_of(row, model, ours):
            faults.setdefault(cause, []).append(name)
    causes = [f"{why}: {listed(dict.fromkeys(who))}" for why, who in faults.items() if who]
    if not causes and (low.was_read or high.was_read):
        causes = ["the bounds and values of the model's variables vary by state: do not use them"]
    if causes:
        raise _refusal(causes)


def _faults_of(row: Any, model: Any, ours: set[int]) -> Iterator[tuple[str, str]]:
    try:
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        terms = generate_standard_repn(body, quadratic=False)
    except ValueError as error:
        yield "a constraint cannot be evaluated", f"{row.name} ({error})"
        return
    if not terms.is_linear():
        yield "a constraint is not linear", row.name
    sides = [side - terms.constant for side in (lower, upper) if side is not None]
    if not all(abs(side) < _LARGEST for side in sides) or not all(
        _SMALLEST < abs(one) < _LARGEST for one in terms.linear_coefs if one != 0
    ):
        yield f"a constraint has a number of a size outside {_SMALLEST} to {_LARGEST:g}", row.name
    for variable in (one for one in terms.linear_vars if id(one) not in ours):
        if variable.model() is not model:
            yield "a variable is not part of this model", variable.name
        elif not variable.is_continuous():
            yield "a variable is integer, and only continuous ones can be added", variable.name
        elif None not in variable.bounds and not variable.lb <= variable.ub:
            yield "a variable's lower bound is above its upper bound", variable.name


def _refusal(causes: list[str]) -> InputError:
    return InputError(Problem(cause, "constraints") for cause in causes)
