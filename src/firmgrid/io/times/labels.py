"""The columns that label the rows of an hourly table, and what their headings mean."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.io.diagnostics import shown
from firmgrid.io.names import key


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


HOURS = _words(
    "h he hb hr hour hours hourofday hourofyear hod time hourending hourend hrend hrending "
    "hourbeginning hourstarting hourstart oprhr operatinghour tradinghour deliveryhour "
    "stunde heure hora ora"
)
PERIODS = _words(
    "period interval halfhour sp isp block timeblock settlementperiod tradingperiod "
    "tradinginterval deliveryinterval periodid periodo"
)
STAMPS = _words(
    "date datetime snapshot time timestamp settlementdate tradingdate deliverydate operatingdate "
    "unixtime epoch datum fecha"
)
_PARTS = {
    "year": "yr jahr année año",
    "month": "mo mon monat mois mes",
    "day": "dy dayofmonth tag jour día dia",
    "dayofyear": "doy",
    "minute": "minutes",
}
_ROLES = {name: part for part, others in _PARTS.items() for name in (part, *others.split())}
_OTHERS = _words("week weekday dayofweek dst dstflag index step t timestep unnamed:0")
HEADINGS = HOURS | PERIODS | STAMPS | frozenset(_ROLES) | _OTHERS

ENDING = re.compile(r"\A(he|to)\Z|\Aend|ending|endof|end(time|date|utc|local|[a-z]{1,2}[sdp]t)?\Z")
BEGINNING = re.compile(r"\A(hb|from)\Z|begin|start")
UNIVERSAL = re.compile(r"utc|gmt")
# The repeated hour of autumn is marked in many ways: 2*, 02X, 2B, 2 DST.
_NUMBERED = re.compile(r"(?:HE?|P)?\s*(\d{1,7}(?:[.,]\d+)?)\s*(?:\*|[A-Z]{1,3}|-\s*\d+)?", re.I)
_REMARK = re.compile(r"[(\[].*|[\s_](number|num|no|nr)\.?\Z", re.IGNORECASE)
_FIRST_ROWS = 24

T = TypeVar("T")


def role(heading: str) -> str:
    """A heading's key without a remark such as "(EST)"; for a part of a date, its usual name."""
    name = key(heading)
    if name not in HEADINGS:
        name = key(_REMARK.sub("", heading))
    return _ROLES.get(name, name)


class Labels(NamedTuple):
    """A column that is no profile."""

    heading: str
    cells: Sequence[str]


class TimeError(ValueError):
    """A fault in a column of times. `row` counts the table's rows from 0."""

    def __init__(self, cause: str, column: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.column, self.row = column, row


def says(pattern: re.Pattern[str], column: Labels) -> bool:
    return bool(pattern.search(key(column.heading)))


def mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    filled = [cell.strip() for cell in cells[:_FIRST_ROWS] if cell.strip()]
    return 2 * sum(bool(test(cell)) for cell in filled) > len(filled)


def each(cells: Sequence[str], read: Callable[[str], T]) -> list[T]:
    known = {cell: read(cell) for cell in set(cells)}
    return [known[cell] for cell in cells]


def required(column: Labels, values: Sequence[float | None], what: str) -> Floats:
    if None in values:
        cell = column.cells[row := values.index(None)]
        cause = f"{shown(cell)} is not {what}" if cell.strip() else f"is blank, but needs {what}"
        raise TimeError(cause, column.heading, row)
    return np.array(values, np.float64)


def number_in(cell: str) -> float | None:
    found = _NUMBERED.fullmatch(cell.strip())
    return float(found[1].replace(",", ".")) if found else None


def position_after(is_first: Flags) -> Ints:
    """How many rows each row is below the last one that is marked."""
    rows = np.arange(len(is_first))
    return np.asarray(rows - np.maximum.accumulate(rows * is_first))


def not_hourly(column: Labels) -> TimeError:
    first, second = map(shown, column.cells[:2])
    cause = f"must advance one hour a row, or by an equal part of one, but starts {first}, {second}"
    return TimeError(cause, column.heading)
