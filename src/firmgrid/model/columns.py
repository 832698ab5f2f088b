"""Each column is declared once, on its record; reading, validation and the docs follow from it."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cache
from numbers import Integral, Real
from typing import Any, Literal, cast, get_type_hints

from firmgrid.model.frozen import FrozenMap

# Far above any real figure, and far enough below overflow for sums of squares.
LARGEST_NUMBER = 1e15
# Above this a double no longer resolves the 1e-6 MW that separates loss from no loss.
LARGEST_MW = 1e8


@dataclass(frozen=True)
class Column:
    """What a column means and may hold. Numbers are finite, and not negative unless `signed`."""

    meaning: str
    unit: str = ""
    kind: Literal["number", "integer", "text"] = "number"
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

    def fault(self, value: object) -> str | None:
        """Why the column cannot hold this value, if it cannot."""
        if self.kind == "text":
            if not isinstance(value, str):
                return f"{value!r} is not text"
            if self.choices and value not in self.choices:
                return f"{value!r} is not one of {', '.join(self.choices)}"
            return None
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
        if self.is_list and isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        if isinstance(value, str) and self.kind == "text":
            text = value.strip()
            return (text.lower() if self.choices else str(text)) or None
        if isinstance(value, bool) or not isinstance(value, Real):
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
