"""Each column is declared once, on its record; reading, validation and the docs follow from it."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any, Literal, cast, get_type_hints

import numpy as np

from firmgrid.model.frozen import FrozenMap

# Far above any real figure, and far enough below overflow for sums of squares.
LARGEST_NUMBER = 1e15
# Above this a double no longer resolves the 1e-6 MW that separates loss from no loss.
LARGEST_MW = 1e8

_YES = (
    "true, t, yes, y, 1, on, in, in service, active, online, operating, operational, op, existing, "
    "available, commissioned, energised, energized, standby, sb, wahr, vrai, verdadero, ja, oui"
)
_NO = (
    "false, f, no, n, 0, off, out, out of service, not in service, oos, os, inactive, offline, "
    "retired, re, mothballed, decommissioned, unavailable, planned, proposed, future, candidate, "
    "under construction, cancelled, canceled, falsch, faux, falso, nein, non"
)
FLAG_WORDS = dict.fromkeys(_YES.split(", "), True) | dict.fromkeys(_NO.split(", "), False)


def flag_word(cell: str) -> str:
    """The cell as `FLAG_WORDS` would spell it."""
    return " ".join(cell.casefold().replace("-", " ").replace("_", " ").split()).removesuffix(".0")


@dataclass(frozen=True)
class Column:
    """What a column means and may hold. Numbers are finite, and not negative unless `signed`."""

    meaning: str
    unit: str = ""
    kind: Literal["number", "integer", "text", "flag"] = "number"
    positive: bool = False
    maximum: float = LARGEST_NUMBER
    signed: bool = False
    is_list: bool = False
    """Names separated by commas; in Python, a list will do."""
    refers_to: str | None = None
    """The table whose `name` the value must be."""
    choices: tuple[str, ...] = ()
    in_header: bool = False
    """A file must have the column, though its cells may be blank."""
    blank: str = ""
    """What a blank cell means, where the default does not say it."""
    names: str = ""
    """Its other names, separated by commas. Of two in one table, the earlier is used."""
    names_with_unit: str = ""
    """Further names, which mean this column only if the heading also gives a unit that fits.

    A dash stands for the unit alone, as in the heading `MW`.
    """
    since: int = 1
    """The first format of network files that has it."""

    def fault(self, value: object) -> str | None:
        """Why the column cannot hold this value, if it cannot."""
        if self.kind == "text":
            if not isinstance(value, str):
                return f"{value!r} is not text"
            if self.choices and value not in self.choices:
                return f"{value!r} is not one of {', '.join(self.choices)}"
            return None
        if self.kind == "flag":
            return None if isinstance(value, bool) else f"{value!r} is not true or false"
        if isinstance(value, bool) or not isinstance(value, int | float):
            return f"{value!r} is not a number"
        if not math.isfinite(value):
            hint = f" (leave it blank for: {self.blank})" if self.blank else ""
            return f"{value} is not a finite number{hint}"
        if self.maximum == 1 and not 0 <= value <= 1:
            return f"{value:g} is outside [0, 1]"
        if value < 0 and not self.signed:
            return f"{value:g} is negative"
        if self.positive and value == 0:
            return "must be above 0"
        if abs(value) > self.maximum:
            return f"{value:g} is above the limit of {self.maximum:g}"
        if self.kind == "integer" and value != int(value):
            return f"{value:g} is not a whole number"
        return None

    def normalise(self, value: object) -> object:
        """Plain Python values for NumPy's, and text for a name given as a number."""
        if value is None or isinstance(value, bool):
            return value
        if self.kind == "flag" and isinstance(value, str | Real | np.bool_):
            return FLAG_WORDS.get(word, value) if (word := flag_word(str(value))) else None
        if self.is_list and isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        if isinstance(value, str) and self.kind == "text":
            text = value.strip()
            return (text.lower() if self.choices else str(text)) or None
        if not isinstance(value, Real):
            return value
        if isinstance(value, int) and value.bit_length() > 1023:
            return math.inf  # float() would overflow
        whole = isinstance(value, Integral) or float(value).is_integer()
        if self.kind == "text":
            return str(math.floor(value)) if whole else value
        return math.floor(value) if self.kind == "integer" and whole else float(value)


def text(meaning: str, **rules: Any) -> Column:
    """A column of text."""
    return Column(meaning, kind="text", **rules)


def megawatts(meaning: str, **rules: Any) -> Column:
    """A column of power."""
    return Column(meaning, "MW", maximum=LARGEST_MW, **rules)


@dataclass(frozen=True)
class Field:
    """A column as one record type declares it."""

    name: str
    column: Column
    required: bool
    default: object


@dataclass(frozen=True)
class Record:
    """One row of a table. `extra` keeps the cells of columns that firmgrid does not know."""

    _: KW_ONLY
    extra: Mapping[str, str] = dataclasses.field(default_factory=FrozenMap, repr=False)

    def __post_init__(self) -> None:
        for field in fields_of(type(self)):
            value = field.column.normalise(getattr(self, field.name))
            object.__setattr__(self, field.name, field.default if value is None else value)
        # A table cannot tell a blank cell from an absent one, so neither does a record.
        cells = {name: str(cell).strip() for name, cell in self.extra.items() if cell is not None}
        filled = {name: cell for name, cell in cells.items() if cell}
        object.__setattr__(self, "extra", FrozenMap(filled))

    def conflicts(self) -> Iterator[tuple[str, str]]:
        """(column, cause) for cells that are each valid but do not fit together."""
        return iter(())


@dataclass(frozen=True, kw_only=True)
class Component(Record):
    """A part that can be listed without counting."""

    in_service: Annotated[
        bool,
        Column(
            "False leaves the part out",
            kind="flag",
            names="status, in operation, active, online, enabled, operating status, stat, "
            "gen status, br status, service status, unit status, line status",
            since=2,
        ),
    ] = True


def _fields_of(record: type[Record]) -> tuple[Field, ...]:
    """A record type's columns: its own first, then the inherited ones."""
    hints = get_type_hints(record, include_extras=True)
    found = []
    for field in dataclasses.fields(record):
        for column in getattr(hints[field.name], "__metadata__", ()):
            required = field.default is dataclasses.MISSING
            found.append(Field(field.name, column, required, None if required else field.default))
    return tuple(sorted(found, key=lambda field: field.name not in record.__annotations__))


fields_of = cast("Callable[[type[Record]], tuple[Field, ...]]", cache(_fields_of))
