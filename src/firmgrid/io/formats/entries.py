"""A row of another tool's table, whose cells are checked as they are asked for."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import shown
from firmgrid.io.names import respell, tidy
from firmgrid.io.numbers import Notation, decimal_marks, read_number
from firmgrid.io.sheet import Grid, Sheet
from firmgrid.model.columns import LARGEST_NUMBER

_BLANKS = ("", "NA", "N/A", "nan", "NaN", "<NA>")
_FLAGS = {"true": True, "false": False}
_SMALLEST_DIVISOR = 1e-12
_POINT = Notation(".")


@dataclass(slots=True)
class Entry:
    """Cells by column, as text or as plain values. None, NaN and NA are blank."""

    cells: Mapping[str, object]
    file: str
    row: int | None = None
    notation: Notation = _POINT

    def error(self, cause: str, column: str | None = None) -> InputError:
        return InputError(Problem(cause, self.file, self.row, column))

    def text(self, column: str, default: str = "") -> str:
        """The cell as a name: the number 1.0 is "1"."""
        cell = self.cells.get(column)
        text = "" if cell is None else tidy(str(cell))
        return default if text in ("", "nan", "<NA>") else text

    def name(self, column: str) -> str:
        """As `text`, for a cell that must be filled."""
        if not (text := self.text(column)):
            raise self.error("is missing, but a value is required", column)
        return text

    def limit(self, column: str) -> float | None:
        """A number that may be infinite, or None if the cell is blank."""
        cell = self.cells.get(column)
        if cell is None or (isinstance(cell, str) and cell.strip() in _BLANKS):
            return None
        if isinstance(cell, str):
            try:
                cell = read_number(cell, self.notation, "", "%" in cell)
            except ValueError as error:
                raise self.error(str(error), column) from error
        if not isinstance(cell, float | int | Real):
            raise self.error(f"{shown(str(cell))} is not a number", column)
        number: Any = cell
        if abs(number) > LARGEST_NUMBER:
            return math.inf if number > 0 else -math.inf
        return None if math.isnan(number) else float(number)

    def number(self, column: str, default: float | None = None) -> float:
        """A finite number, which is required unless there is a default."""
        value = self.limit(column)
        if value is None and default is not None:
            return default
        if value is None:
            raise self.error("is missing, but a number is required", column)
        if math.isinf(value):
            raise self.error("is not a finite number", column)
        return value

    def positive(self, column: str, default: float | None = None) -> float:
        """A number that can be divided by."""
        if (value := self.number(column, default)) < _SMALLEST_DIVISOR:
            raise self.error(f"must be above 0, not {value:g}", column)
        return value

    def flag(self, column: str, default: bool) -> bool:
        """True, false, or a status that is on if above 0."""
        word = _FLAGS.get(self.text(column).lower())
        return self.number(column, float(default)) > 0 if word is None else word


def entries_of(grid: Grid, expected: Collection[str]) -> list[Entry]:
    """A table's rows, however it was saved. A nameless first column is called ""."""
    sheet, problems = Sheet(grid, expected), list[Problem]()
    names = [heading.name for heading in respell(sheet.headings, expected)]
    sheet.refuse_duplicates(filter(None, names))
    rows = list(sheet.rows(problems))
    if problems:
        raise InputError(problems)
    notation = grid.notation(decimal_marks(cell for _, cells in rows for cell in cells))
    places = {name: at for at, name in enumerate(names) if name or not at}
    return [
        Entry({name: cells[at] for name, at in places.items()}, grid.file, number, notation)
        for number, cells in rows
    ]


def entries_of_frame(frame: Any, file: str) -> list[Entry]:
    """The rows of a pandas table. Its index is the column ""."""
    columns = ["", *map(str, frame.columns)]
    rows = frame.astype(object).where(frame.notna(), None).itertuples(name=None)
    return [
        Entry(dict(zip(columns, row, strict=True)), file, number)
        for number, row in enumerate(rows, 1)
    ]


def column_of(entries: Iterable[Entry], column: str) -> Floats:
    """One number from each row."""
    return np.array([entry.number(column) for entry in entries])
