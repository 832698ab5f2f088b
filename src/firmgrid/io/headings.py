"""Which column a heading means, and in what unit."""

import dataclasses
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import NamedTuple, TypeVar, cast

from firmgrid.io.names import key
from firmgrid.io.units import ONE, factor_of, squeezed
from firmgrid.model.columns import Field, Record, fields_of
from firmgrid.model.naming import split_names

BASE_KV = "base_kv"
_VOLTAGE = re.compile(r"(base|nominal|voltage|nominalvoltage|voltagelevel|vn|vnom)?kv|voltage")
_UNIT_IN_NAME = re.compile(r"_(mwh?|h|pu|ms|km|per_year|per_[mk]wh?)\Z")
_CIRCUIT = re.compile(r"(ckt|cct|circuit)(id|no|number)?|id")
_DESCRIPTIVE = re.compile(
    r"label|type|windingof|lon|lng|longitude|lat|latitude|x|y|length(km|miles)?|id|uid|ckt|circuit"
)
_AVERAGE = re.compile(r"\A(average|avg|mean)")
_AMPERES = re.compile(r"(?<=[(\[])\s*A\s*(?=[)\]]\s*\Z)")
_KINDS_OF_NAME = ("name", "id", "number", "num", "no", "code")
_LONGEST, _LAST = 80, 100

T = TypeVar("T")


@dataclass(frozen=True)
class Meaning:
    """A column, as one heading names it."""

    field: Field
    rank: int
    """0 for the column's own name, and then its place among the other names."""
    unit: str = ""
    """As the heading spells it, `squeezed`; empty if it gives none."""
    factor: Decimal = ONE
    exact: bool = False
    """Whether the heading is the column's own name, in some case and spacing."""

    def is_among(self, *names: str) -> bool:
        """Whether the heading is one of these lists of its column's other names."""
        own = split_names(self.field.column.names)
        return 0 < self.rank <= len(own) and own[self.rank - 1] in split_names(",".join(names))

    @property
    def is_apparent_power(self) -> bool:
        return self.unit.endswith("va") and self.field.column.unit == "MW"


class _Name(NamedTuple):
    field: Field
    rank: int
    needs_unit: bool


def _for_each_record(find: Callable[[type[Record]], T]) -> Callable[[type[Record]], T]:
    """`cache`, whose own type does not admit a record type."""
    return cast("Callable[[type[Record]], T]", cache(find))


def meaning_of(heading: str, record: type[Record]) -> Meaning | None:
    """The column of this table that a heading names, if there is one.

    >>> from firmgrid.model.components import Generator
    >>> found = meaning_of("Pmax (kW)", Generator)
    >>> found.field.name, float(found.factor)
    ('capacity_mw', 0.001)
    """
    if field := own_names(record).get(key(heading)):
        return Meaning(field, 0, exact=True)
    # Without its brackets, "Rating (A)" would be the first of the ratings A, B and C.
    text, names = squeezed(_AMPERES.sub("amps", heading)), _names(record)
    for end in range(len(text), -1, -1) if 0 < len(text) <= _LONGEST else ():
        unit = text[end:]
        for field, rank, needs_unit in names.get(text[:end], ()):
            if not unit and not needs_unit:
                return Meaning(field, rank)
            if field.column.kind == "text" and unit in _KINDS_OF_NAME:
                return Meaning(field, rank + _LAST * (1 + _KINDS_OF_NAME.index(unit)))
            has_unit = field.column.kind == "number" and unit
            if has_unit and (factor := factor_of(unit, field.column.unit)):
                return Meaning(field, rank, unit, factor)
    # An average time or rate is what the column means, but an average load is not a peak.
    if (plain := _AVERAGE.sub("", text)) != text and (found := meaning_of(plain, record)):
        is_mean = found.field.column.unit in ("h", "1/yr", "1/km/yr")
        return dataclasses.replace(found, exact=False) if is_mean else None
    return None


@_for_each_record
def own_names(record: type[Record]) -> dict[str, Field]:
    """The columns by the `key` of their own names."""
    return {key(field.name): field for field in fields_of(record)}


@_for_each_record
def expected_headings(record: type[Record]) -> Collection[str]:
    """The names by which the row of a table's header is known."""
    names = {name for name in _names(record) if name}
    return frozenset({*own_names(record), *names, *(f"{name}mw" for name in names), "mw", "mva"})


def is_voltage(heading: str) -> bool:
    """Whether a heading of the buses is that of `base_kv`, which outage tables go by."""
    return bool(_VOLTAGE.fullmatch(squeezed(heading)))


def is_circuit(heading: str) -> bool:
    """Whether a heading of the branches is that of what tells parallel circuits apart."""
    return bool(_CIRCUIT.fullmatch(squeezed(heading)))


def is_descriptive(heading: str, record: type[Record]) -> bool:
    """Whether an extra column only describes its part: a label, a place, a voltage or a length."""
    meaning = meaning_of(heading, record)
    if meaning and meaning.field.name not in ("name", "length_km"):
        return False
    return bool(meaning or is_voltage(heading) or _DESCRIPTIVE.fullmatch(squeezed(heading)))


@_for_each_record
def _names(record: type[Record]) -> dict[str, list[_Name]]:
    names: dict[str, list[_Name]] = {}
    for field in fields_of(record):
        for rank, (name, needs_unit) in enumerate(_names_of(field)):
            names.setdefault(squeezed(name), []).append(_Name(field, rank, needs_unit))
    return names


def _names_of(field: Field) -> Iterator[tuple[str, bool]]:
    yield _UNIT_IN_NAME.sub("", field.name), False
    yield from ((name, False) for name in split_names(field.column.names))
    yield from ((name, True) for name in split_names(field.column.names_with_unit))
