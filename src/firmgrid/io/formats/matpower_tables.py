"""The matrices of a MATPOWER case, as rows with named columns."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.formats.entries import Entry

Fields = Mapping[str, Any]
Columns = Mapping[str, int]
"""The number of each column that is read, from 1."""


def matrix_of(fields: Fields, field: str, file: str) -> np.ndarray[Any, Any]:
    try:
        matrix = np.array(fields.get(field, []), ndmin=2)
    except ValueError:
        matrix = np.array(None)
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise InputError(Problem(f"{field} is not a matrix of real numbers", file))
    return matrix.astype(float)


def rows_of(
    fields: Fields, field: str, file: str, needed: Columns, optional: Columns | None = None
) -> Iterator[Entry]:
    matrix = matrix_of(fields, field, file)
    if not matrix.size:
        return
    if (width := matrix.shape[1]) < (least := max(needed.values())):
        raise InputError(Problem(f"{field} has {width} columns, not {least}", file))
    if len(matrix) > (most := limits.BUSES if field == "bus" else limits.ROWS):
        raise InputError(Problem(limits.exceeded(most, f"rows in {field}"), file))
    columns = {name: at for name, at in {**needed, **(optional or {})}.items() if at <= width}
    place = f"{file}, {field}"
    for row, values in enumerate(matrix[:, [at - 1 for at in columns.values()]].tolist(), 1):
        yield Entry(dict(zip(columns, values, strict=True)), place, row)


def texts_of(fields: Fields, field: str) -> dict[int | None, str]:
    """A column of texts, by row number."""
    cells: Any = fields.get(field)
    if isinstance(cells, np.ndarray):
        cells = list(cells[:, 0] if cells.ndim == 2 else cells.ravel())
    rows = enumerate(cells if isinstance(cells, list) else [cells], 1)
    return {row: cell for row, cell in rows if isinstance(cell, str)}


def numbered(seen: Counter[tuple[str, ...]], prefix: str, *buses: str) -> str:
    """A name such as L1_2_1. Parts out of service are counted, so that names do not shift."""
    seen[place := (prefix, *sorted(buses))] += 1
    return f"{prefix}{'_'.join(buses)}_{seen[place]}"
