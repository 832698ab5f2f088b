"""The Pyomo model, with any constraints of the user's, as `matrix @ x == rhs` within bounds."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy import sparse

from firmgrid.arrays import Floats, Ints
from firmgrid.errors import InputError, Problem
from firmgrid.evaluate.constraints import add_constraints
from firmgrid.evaluate.protocol import Constraints
from firmgrid.evaluate.pyomo_model import build_model
from firmgrid.system.grid import Grid
from firmgrid.system.snapshot import snapshot_of

_VARIABLES = ("generation", "served", "flow", "release", "store", "angle")


class StandardForm(NamedTuple):
    matrix: Any
    rhs: Floats
    low: Floats
    high: Floats
    """Of the user's variables and the slacks; infinite for those that a state bounds."""
    columns: dict[str, Ints]
    """Of each of the model's own variables; -1 for one that is in no row."""


def standard_form(grid: Grid, constraints: Constraints | None = None) -> StandardForm:
    """Each inequality gets a slack, so that an optimal face is a matter of bounds alone."""
    model = build_model(grid, snapshot_of(grid, grid.state(())))
    variables = {name: list(getattr(model, name, {}).values()) for name in _VARIABLES}
    if constraints is not None:
        add_constraints(model, constraints)
    try:
        form = LinearStandardFormCompiler().write(model)
    except (ValueError, PyomoException) as error:  # it names what is not part of an LP
        raise InputError(Problem(" ".join(str(error).split()), "constraints")) from error
    column = {id(variable): index for index, variable in enumerate(form.columns)}
    ours = {id(variable) for some in variables.values() for variable in some}

    # Pyomo writes every row as `<=`, and an equality as two of them; one of those is enough.
    rows = [index for index, (row, sign) in enumerate(form.rows) if sign == 1 or not row.equality]
    unequal = np.flatnonzero([not form.rows[index][0].equality for index in rows])
    slacks = sparse.eye_array(len(rows), format="csc")[:, unequal]
    bounds = [(None, None) if id(one) in ours else one.bounds for one in form.columns]
    low, high = np.array(bounds + [(0.0, None)] * len(unequal), np.float64).T
    return StandardForm(
        matrix=sparse.hstack([form.A.tocsr()[rows], slacks], format="csc"),
        rhs=np.array(form.rhs, np.float64)[rows],
        low=np.where(np.isnan(low), -np.inf, low),
        high=np.where(np.isnan(high), np.inf, high),
        columns={
            name: np.array([column.get(id(variable), -1) for variable in some], np.int64)
            for name, some in variables.items()
        },
    )


def constraints_digest(grid: Grid, constraints: Constraints | None) -> str:
    """Changes with the numbers of the LP, and not with how the user's function is written."""
    form, digest = standard_form(grid, constraints), hashlib.sha256()
    matrix = form.matrix.sorted_indices()
    parts = matrix.indptr, matrix.indices, matrix.data, form.rhs, form.low, form.high
    for part in (*parts, *form.columns.values()):
        digest.update((np.append(len(part), part) + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()
