"""From a grid of cells, whatever file it came from, to a header and numbered rows."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import PurePath

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import shown, warn
from firmgrid.io.names import Heading, key
from firmgrid.io.numbers import Notation, is_number
from firmgrid.io.units import is_unit, squeezed

HEADER_WITHIN_ROWS = 50
_BRACKETS = re.compile(r"(?<=\S)\s*[(\[].*")

Row = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""


class Merged(str):
    """A blank cell that a worksheet has merged with the one above."""

    above: str


@dataclass(frozen=True)
class Grid:
    """The cells of one file or worksheet."""

    file: str
    """What messages call it."""
    rows: Callable[[], Iterable[list[str]]]
    """Starts a new pass over all rows, so that a large table need not be held as strings."""
    height: int
    """At least the number of rows."""
    point_presumed: bool = True
    """Whether 1.234 is a decimal when no other cell says."""
    typed: bool = False
    """Whether numbers were stored as such, so that they say nothing of those typed as text."""
    set_aside: Collection[int] = ()
    """The rows that a worksheet hides or strikes through."""

    @property
    def label(self) -> str:
        """What notes call it: they are saved and passed on, so they hold no path."""
        _, in_workbook, title = self.file.rpartition(", sheet ")
        return f"sheet {title!r}" if in_workbook and self.typed else PurePath(self.file).name

    def notation(self, marks: set[str]) -> Notation:
        """How to read numbers, given the decimal marks that the cells prove."""
        return Notation() if self.typed else Notation.shown_by(marks, self.point_presumed)


def filled_rows(rows: Iterable[list[str]]) -> Iterator[Row]:
    """The rows that are not blank."""
    return ((number, row) for number, row in enumerate(rows, 1) if any(map(str.strip, row)))


def likeness_to_header(cells: list[str], keys: Collection[str]) -> tuple[int, int]:
    """How many of the expected headings a row holds and, to break ties, how many cells."""
    filled = [cell for cell in cells[: limits.COLUMNS] if cell.strip()]
    names = {Heading.read(cell).name for cell in filled}
    spellings = {key(name) if key(name) in keys else key(_BRACKETS.sub("", name)) for name in names}
    found = sum(spelling in keys for spelling in spellings)
    return (found, len(filled)) if found else (0, 0)


class Sheet:
    """A grid's table. Its header is the early row with most of the `expected` headings."""

    def __init__(self, grid: Grid, expected: Collection[str]) -> None:
        self.grid = grid
        if grid.height > limits.ROWS:
            raise InputError(self.problem(limits.exceeded(limits.ROWS, "rows")))
        top = list(islice(filled_rows(grid.rows()), HEADER_WITHIN_ROWS))
        if not top:
            raise InputError(self.problem("is empty: a table needs at least its header"))
        keys = {key(name) for name in expected}
        self.header_row, cells = max(top, key=lambda row: likeness_to_header(row[1], keys))
        width = max(index for index, cell in enumerate(cells, 1) if cell.strip())
        if width > limits.COLUMNS:
            raise InputError(self.problem(limits.exceeded(limits.COLUMNS, "columns")))
        if width * grid.height > limits.CELLS:
            raise InputError(self.problem(limits.exceeded(limits.CELLS, "cells")))
        self.headings = [Heading.read(cell) for cell in cells[:width]]
        self.above = [
            cell.strip() for number, row in top if number < self.header_row for cell in row if cell
        ]
        """The cells of its title."""
        self._refuse_data_above_header(top)

    @property
    def label(self) -> str:
        return self.grid.label

    def drop(self, places: Collection[int]) -> None:
        """Leave out the columns at these places."""
        if places:
            rows = self.grid.rows

            def narrower() -> Iterator[list[str]]:
                return ([x for at, x in enumerate(row) if at not in places] for row in rows())

            self.grid = replace(self.grid, rows=narrower)
            self.headings = [x for at, x in enumerate(self.headings) if at not in places]

    def take_units(self) -> None:
        """Add to the headings any second line of the header, such as `, MW, %, h`."""
        number, cells = next(self.rows([]), (0, [""]))
        units = list(map(squeezed, cells))
        if units[0] or not any(units) or not all(map(is_unit, filter(None, units))):
            return
        self.header_row = number
        for at, (heading, unit) in enumerate(zip(self.headings, units, strict=True)):
            if not (squeezed(heading.name).endswith(unit) or heading.literal or heading.blank):
                self.headings[at] = Heading(f"{heading.name} ({cells[at].strip(' ()[]')})")

    def problem(self, cause: str, row: int | None = None, column: str | None = None) -> Problem:
        """A problem in this table."""
        return Problem(cause, self.grid.file, row, column)

    def rows(self, problems: list[Problem]) -> Iterator[Row]:
        """The filled rows below the header, each as wide as it.

        A value under no heading is added to `problems`, unless it is in a nameless first column,
        which is how data frames save their index.
        """
        width = len(self.headings)
        nameless = [index for index in range(1, width) if self.headings[index].blank]
        number, first_short = 0, None
        for number, cells in filled_rows(self.grid.rows()):
            if number <= self.header_row:
                continue
            if len(cells) < width and not self.grid.typed:  # a worksheet ends a row where it likes
                first_short = first_short or number
            if len(cells) != width or nameless:
                cells = cells + [""] * (width - len(cells))
                unheaded = [cells[index] for index in nameless] + cells[width:]
                if stray := next(filter(None, map(str.strip, unheaded)), None):
                    cause = f"{shown(stray)} is under no heading: name its column, or put quotes"
                    problems.append(self.problem(f"{cause} round a cell that was split", number))
                cells = cells[:width]
            yield number, cells
        if first_short == number > self.header_row + 1:
            cause = "is the last row and the only short one: is it a note, or is the file cut off?"
            warn(self.problem(cause, number))

    def refuse_duplicates(self, columns: Iterable[str]) -> None:
        """Raise if two of the columns have one name."""
        seen: set[str] = set()
        repeated = {}
        for name in columns:
            if name in seen:
                repeated[name] = self.problem("appears more than once", self.header_row, name)
            seen.add(name)
        if repeated:
            raise InputError(repeated.values())

    def _refuse_data_above_header(self, top: list[Row]) -> None:
        # Sorting a sheet can sink its header, and the rows above must not pass for a title.
        enough = min(3, sum(not heading.blank for heading in self.headings))
        for number, cells in top:
            filled = [cell for cell in cells if cell.strip()]
            if number < self.header_row and len(filled) >= enough and any(map(is_number, filled)):
                cause = f"looks like data, but is above the header in row {self.header_row}"
                raise InputError(self.problem(cause, number))
