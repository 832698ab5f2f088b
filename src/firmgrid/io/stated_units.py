"""Units that a table states elsewhere than in the heading of their column."""

import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from firmgrid.errors import InputError
from firmgrid.io.diagnostics import shown
from firmgrid.io.numbers import ShownWithUnit
from firmgrid.io.sheet import Row, Sheet
from firmgrid.io.units import factor_of, squeezed

_POWER = re.compile(r"[kmg](wh?|va)", re.IGNORECASE)
# After a number, as in "plants above 500 kW", or a "per", it is no unit of the table's figures.
_IN_TITLE = re.compile(r"(?:\bin\s+|[(\[,:]\s*|\A)([kmg](?:wh?|va))\b(?!\s*/)", re.IGNORECASE)
_OTHER_IN_TITLE = {
    "": re.compile(r"%|\bper ?cent\b", re.IGNORECASE),
    "pu": re.compile(r"%|\bper ?cent\b|\bohms?\b|\d\s*MVA\b", re.IGNORECASE),
    "h": re.compile(r"\b(minutes|days|weeks)\b", re.IGNORECASE),
    "1/yr": re.compile(r"\b(km|miles?)\b", re.IGNORECASE),
    "km": re.compile(r"\bmiles\b", re.IGNORECASE),
    "MW": re.compile(r"\bamp(ere)?s\b|\b[kg]w\b|\bin k?A\b", re.IGNORECASE),
}


class Stated(NamedTuple):
    """A unit as it is spelt, and where."""

    unit: str
    where: str

    def __str__(self) -> str:
        return f"{self.unit}, as {self.where} says"


class StatedUnits:
    """Those in a sheet's title, in a column of units, or in the format of a worksheet's cells."""

    def __init__(self, sheet: Sheet, rows: Sequence[Row]) -> None:
        self._sheet, self._rows = sheet, rows
        self._of_all = [
            Stated(unit, "the text above the header")
            for text in sheet.above
            for unit in _IN_TITLE.findall(text)
        ] + list(self._in_columns())

    def of(self, heading: str, cells: Iterable[str], *quantities: str) -> Stated | None:
        """For a column whose heading gives none. Raises `InputError` if several might apply."""
        formats = [
            Stated(x.unit, "the format of its cells") for x in cells if isinstance(x, ShownWithUnit)
        ]
        found: dict[tuple[str, Decimal], Stated] = {}
        for one in formats or self._of_all:
            for quantity in quantities:
                if factor := factor_of(squeezed(one.unit), quantity):
                    found.setdefault((quantity, factor), one)
        if len(found) > 1:
            first, second, *_ = found.values()
            cause = (
                f"has no unit, and {first.where} gives {first.unit} but {second.where} gives "
                f"{second.unit}: keep the column in one unit, and add that to its heading"
            )
            raise InputError(self._sheet.problem(cause, self._sheet.header_row, heading))
        return next(iter(found.values()), None)

    def doubt(self, heading: str, quantity: str) -> str | None:
        """Of a title that names a unit of this quantity, but perhaps for another column."""
        pattern = _OTHER_IN_TITLE.get(quantity)
        if not (text := next((x for x in self._sheet.above if pattern and pattern.search(x)), "")):
            return None
        return (
            f"{shown(text)} above the header is not applied to {heading!r}: if it should be, add "
            "the unit to that heading"
        )

    def _in_columns(self) -> Iterator[Stated]:
        for at, heading in enumerate(self._sheet.headings):
            filled = {cell: None for _, cells in self._rows if (cell := cells[at].strip())}
            if all(map(_POWER.fullmatch, filled)):
                yield from (Stated(unit, f"the column {heading.name!r}") for unit in filled)
