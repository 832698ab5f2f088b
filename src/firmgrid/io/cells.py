"""From the cells of a sheet's columns to values in each column's own unit."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from firmgrid.errors import Problem
from firmgrid.io.diagnostics import shown
from firmgrid.io.layout import Context, Layout, Place
from firmgrid.io.names import read_name
from firmgrid.io.numbers import decimal_marks, is_percentage, is_ratio, read_number
from firmgrid.io.sheet import Row, Sheet
from firmgrid.io.stated_units import StatedUnits
from firmgrid.io.units import (
    ONE,
    PERCENT,
    THOUSANDTH,
    converted,
    factor_of,
    in_words,
    squeezed,
)
from firmgrid.model.columns import FLAG_WORDS, flag_word

_UNIT_IN_CELL = re.compile(r"[A-Za-z/]*\Z")
_DOUBTFUL_OUTAGE_RATE = 0.25
# Lost load is valued at some $/kWh, which is thousands of $/MWh.
_DEAREST_KWH = 100
_NO_VALUE = ("-", "--", "\u2013", "\u2014", "n/a", "n.a.", "na")
_MATPOWER_RATINGS = ("ratea", "rate1")


class Cells:
    """Reads a sheet's cells. A faulty one stays as it was typed, and is added to `problems`."""

    def __init__(
        self,
        sheet: Sheet,
        rows: Sequence[Row],
        layout: Layout,
        context: Context,
        problems: list[Problem],
    ) -> None:
        self._sheet, self._rows, self._problems = sheet, rows, problems
        self._flags = FLAG_WORDS | dict(context.flags)
        if "from_bus" in layout.declared:
            self._flags = {"closed": True, "open": False} | self._flags
        places = (*layout.declared.values(), *layout.seasonal.values(), *layout.indirect.values())
        numeric = [one.at for one in places if one.meaning.field.column.kind != "text"]
        numeric += layout.bus_loads.values()
        marks = decimal_marks(cells[at] for _, cells in rows for at in numeric)
        self._notation = sheet.grid.notation(marks)
        self._stated = StatedUnits(sheet, rows)
        self.doubts: list[str] = []
        """What was assumed where a heading gives no unit, or the cells do not look like it."""

    def with_unit(self, place: Place) -> Place:
        """The column, with the unit that its numbers show if its heading gives none."""
        meaning, column = place.meaning, place.meaning.field.column
        is_bare = not meaning.unit and (place.mapped or not meaning.exact)
        if is_bare and column.kind == "number" and (stated := self._with_stated_unit(place)):
            return stated
        if (meaning.exact and (column.unit or not place.mapped)) or column.kind != "number":
            return place
        name, most = repr(place.heading), max(self._bare_numbers(place), default=0.0)
        is_outage_rate = meaning.field.name == "forced_outage_rate"
        if column.maximum == 1 and not meaning.unit and most > 1:
            self.doubts.append(f"{name} is taken to be in %, as it reaches {most:g}")
            return place.scaled(PERCENT)
        if most and not meaning.unit and (doubt := self._stated.doubt(place.heading, column.unit)):
            self.doubts.append(doubt)
        if is_outage_rate and not meaning.unit and most >= _DOUBTFUL_OUTAGE_RATE:
            self.doubts.append(
                f"{name} is taken to hold fractions, so that {most:g} is {100 * most:g} %; if it "
                "is in %, add (%) to the heading"
            )
        elif column.maximum == 1 and meaning.factor == PERCENT and 0 < most < 1:
            self.doubts.append(f"{name} is in % as its heading says, though it stays below 1 %")
        elif column.unit == "$/kWh" and not meaning.unit and most:
            unit = "$/MWh" if most >= _DEAREST_KWH else "$/kWh"
            self.doubts.append(f"{name} is taken to be in {unit}, as it reaches {most:g}")
            return place.scaled(THOUSANDTH if most >= _DEAREST_KWH else ONE)
        elif _zero_is_unlimited(place) and 0 in self._bare_numbers(place):
            self.doubts.append(f"0 under {name} is taken to mean unlimited, as in power-flow files")
        return place

    def value(self, place: Place, row: Row) -> object:
        """None for a blank cell."""
        number, cells = row
        column = place.meaning.field.column
        if not (cell := cells[place.at].strip()):
            return None
        if column.kind == "text":
            return read_name(cell)
        if not place.meaning.exact and cell.casefold() in _NO_VALUE:
            self.doubts.append(f"{cell!r} under {place.heading!r} is taken as blank")
            return None
        try:
            if column.kind == "flag":
                return self._flag(cell)
            value = self._number(place, cell)
        except ValueError as error:
            hint = f" (leave it blank for: {column.blank})" if column.blank else ""
            self._problems.append(self._sheet.problem(f"{error}{hint}", number, name_of(place)))
            return cell
        if not value and _zero_is_unlimited(place):
            return None
        return value if is_percentage(cells[place.at]) else converted(value, place.meaning.factor)

    def _with_stated_unit(self, place: Place) -> Place | None:
        quantity = place.meaning.field.column.unit
        cells = (cells[place.at] for _, cells in self._rows)
        if not (stated := self._stated.of(place.heading, cells, quantity)):
            return None
        unit = squeezed(stated.unit)
        self.doubts.append(f"{place.heading!r} is in {stated}")
        factor = factor_of(unit, quantity) or ONE
        meaning = dataclasses.replace(place.meaning, unit=unit, factor=factor)
        return dataclasses.replace(place, meaning=meaning)

    def _flag(self, cell: str) -> bool:
        if (flag := self._flags.get(flag_word(cell))) is None:
            raise ValueError(
                f"{shown(cell)} is not true or false: write one of those, or say which it is "
                "below [in_service] in a mapping file"
            )
        return flag

    def _number(self, place: Place, cell: str) -> float:
        meaning, column = place.meaning, place.meaning.field.column
        unit = column.unit
        if meaning.unit:
            # A cell may repeat the unit of its heading, but not give another.
            typed = _UNIT_IN_CELL.findall(cell)[0]
            if typed and factor_of(squeezed(typed), unit) == meaning.factor:
                unit = typed
            elif meaning.factor != 1:
                unit = "$" * unit.startswith("$")
        return read_number(cell, self._notation, unit, is_ratio(column))

    def _bare_numbers(self, place: Place) -> Iterator[float]:
        for _, cells in self._rows:
            if cells[place.at].strip() and not is_percentage(cells[place.at]):
                with suppress(ValueError):
                    yield self._number(place, cells[place.at].strip())


def name_of(place: Place) -> str:
    """What a message calls the column."""
    meaning = place.meaning
    is_own = meaning.exact and squeezed(place.heading) == squeezed(meaning.field.name)
    return meaning.field.name if is_own else place.heading


def understood(place: Place, what: str) -> str:
    """Such as "'Pmax (kW)' as capacity_mw, divided by 1000"."""
    meaning = place.meaning
    how = [in_words(meaning.factor)] if meaning.factor != 1 else []
    how += ["at unity power factor"] * meaning.is_apparent_power
    return f"{place.heading!r} as {what}" + f" ({', '.join(how)})" * bool(how)


def _zero_is_unlimited(place: Place) -> bool:
    is_rating = place.meaning.field.name == "rating_mw"
    return is_rating and squeezed(place.heading).startswith(_MATPOWER_RATINGS)
