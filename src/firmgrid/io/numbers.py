"""Numbers as spreadsheets write them, in any locale."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from firmgrid.io.diagnostics import shown
from firmgrid.io.names import tidy
from firmgrid.model.columns import Column

_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def _pattern(mark: str) -> re.Pattern[str]:
    # Groups of two are for lakhs and crores: 1,00,000.
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{_OTHER_MARK[mark]}\s'\u2019])(\d{{2,3}}(?P=gap))*\d{{3}}"
    return re.compile(rf"[+-]?(({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d{{1,3}})?")


_WITH_DECIMAL_MARK = {mark: _pattern(mark) for mark in _OTHER_MARK}
# The minus sign, and the full-width forms that East Asian keyboards give.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_AROUND_THE_DIGITS = re.compile(r"\A\$\s*|(?<=\d)\s*[%$A-Za-z/]+\Z")


@dataclass(frozen=True)
class Notation:
    """What a table's numbers show of its marks. It decides only cells like 1,234 and 1.234."""

    decimal: str | None = None
    thousands: str | None = None

    @classmethod
    def shown_by(cls, marks: set[str], point_presumed: bool) -> "Notation":
        """The notation of a table whose cells prove these decimal marks."""
        if len(marks) == 1:
            (mark,) = marks
            return cls(mark, _OTHER_MARK[mark])
        return cls("." if point_presumed and not marks else None)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: 0,5 and 1.000.000 both prove a comma."""
    proved = set()
    for cell in set(cells):
        text = _unpadded(cell)
        if "." in text or "," in text:
            marks = _possible_marks(_AROUND_THE_DIGITS.sub("", text))
            if len(marks) == 1:
                proved.update(marks)
    return proved


def is_number(cell: str) -> bool:
    """Whether the cell is a number or a percentage in some notation."""
    return bool(_possible_marks(_unpadded(cell).removesuffix("%").rstrip()))


@lru_cache(maxsize=2**16)
def read_number(cell: str, notation: Notation, unit: str, ratio: bool) -> float:
    """The number in a cell, which may carry its `unit`, or "%" if it is a `ratio`.

    Raises `ValueError` with the cause.

    >>> read_number("1.234,5 MW", Notation(), "MW", False), read_number("2 %", Notation(), "", True)
    (1234.5, 0.02)
    """
    text = _unpadded(cell)
    if _NOT_FINITE.fullmatch(text):
        return float(text)
    percent = text.endswith("%")
    digits = text.removesuffix("%" if percent else unit)
    digits = (digits.removeprefix("$") if unit.startswith("$") else digits).strip()
    marks = _possible_marks(digits)
    if not marks:
        raise ValueError(f"{shown(cell)} is not a number" + (f" of {unit}" if unit else ""))
    if percent and not ratio:
        raise ValueError(f"{shown(cell)} is a percentage, but the column does not hold fractions")
    mark = marks[0]
    if doubtful := _EITHER_WAY.fullmatch(digits):
        # No ratio runs to thousands: a tap of 1.015 among decimal commas is a slip, not 1015.
        meant = (notation.decimal,) if ratio else (notation.decimal, notation.thousands)
        if notation.decimal is None or doubtful[1] not in meant:
            raise ValueError(
                f"{shown(cell)} is ambiguous, as {doubtful[1]!r} may mark thousands or decimals: "
                f"write {digits.replace(doubtful[1], '')} or {digits}0"
            )
        mark = notation.decimal
    plain = re.sub(rf"[^\deE+\-{mark}]", "", digits).replace(mark, ".")
    # Shifting the decimal digits makes 0.7 % exactly the float 0.007; dividing does not.
    return float(Decimal(plain).scaleb(-2)) if percent else float(plain)


def is_ratio(column: Column) -> bool:
    """Whether the column holds fractions, which may be written as percentages."""
    return column.kind == "number" and column.unit in ("", "pu")


class Numeral(str):
    """A cell that a workbook stores as a number."""


class ShownAsPercentage(str):
    """A fraction that a workbook stores as 0.02 and shows as 2 %."""


class ShownWithUnit(str):
    """A number that a workbook shows with a unit behind it, which does not scale it."""

    unit: str


def is_percentage(cell: str) -> bool:
    """Whether the cell says itself that it is one, so that it reads as a fraction."""
    return isinstance(cell, ShownAsPercentage) or _unpadded(cell).endswith("%")


def write_number(number: float) -> Numeral:
    """The shortest text that reads back as exactly this number."""
    return Numeral(repr(number).removesuffix(".0"))


def unambiguous(number: float) -> str:
    """Text that reads as this number in every notation."""
    text = write_number(number)
    return text + "0" if _EITHER_WAY.fullmatch(text) else text


def _unpadded(cell: str) -> str:
    return cell.strip() if cell.isascii() else tidy(cell).translate(_TO_ASCII)


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, pattern in _WITH_DECIMAL_MARK.items() if pattern.fullmatch(digits)]
