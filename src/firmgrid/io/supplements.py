"""Tables that say more about parts that other tables list: loads, ratings and outage data."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.contents import Source, given, is_hourly, peek, plain_title
from firmgrid.io.layout import Context
from firmgrid.io.records import Reading
from firmgrid.io.series import split_unit, words_in
from firmgrid.io.times.stamps import month_number
from firmgrid.io.units import squeezed
from firmgrid.io.unused import unused_columns
from firmgrid.model.calendar import MONTHS
from firmgrid.model.columns import Column, Component, fields_of
from firmgrid.model.components import CONNECTION, Bus
from firmgrid.model.naming import unknown
from firmgrid.model.tables import TABLES, Table

_LOADS = re.compile(r"(bus|peak)?(loads?|demands?)")
_MORE_COLUMNS = re.compile(
    r"(seasonal|monthly)?(line|branch|unit|gen|generator)?(seasonal|monthly)?"
    r"(ratings?|capacity|capacities|limits|reliability|costs?|for|eford|forcedoutages"
    r"|(forced)?outage(rates|stats|statistics)?)(by(month|season))?(mw|mva)?"
)
_DESCRIBED = [table for table in TABLES if table.name in ("generators", "branches", "storage")]
_CASES = ("year", "yr", "fy", "season", "month", "period", "scenario", "case", "forecast", "level")
_IDENTITY = ("name", "from_bus", "to_bus")
_PEAK: Column = next(field.column for field in fields_of(Bus) if field.name == "load_mw")

Read = Callable[[Source, Table, Context], tuple[Reading, str]]
"""Gives a source's records as those of a table, and what messages call its file."""


@dataclass(frozen=True, kw_only=True)
class _Load(Component):
    bus: Annotated[str, CONNECTION]
    load_mw: Annotated[float, _PEAK] = 0.0


_LOAD_TABLE = Table("loads", _Load, "load")


def is_supplement(title: str) -> bool:
    """Whether a sheet or a file is called as such tables are."""
    return bool(_LOADS.fullmatch(plain := plain_title(title)) or _MORE_COLUMNS.fullmatch(plain))


class Supplements:
    """Adds to the parts in `tables`, and to their `seasonal` figures."""

    def __init__(
        self, tables: dict[str, list[Any]], seasonal: dict[str, list[dict[str, float]]], read: Read
    ) -> None:
        self._tables, self._seasonal, self._read = tables, seasonal, read
        self._loads: dict[str, float] = {}
        self.problems: list[Problem] = []
        self.notes: list[str] = []

    def add(self, source: Source) -> bool:
        """Whether the source was such a table."""
        if not is_supplement(source.title) or is_hourly(source):
            return False
        if _LOADS.fullmatch(plain_title(source.title)):
            return self._add(source, _LOAD_TABLE)
        return any(self._add(_by_part(source), table) for table in _DESCRIBED)

    def _add(self, source: Source, table: Table) -> bool:
        target, column = ("buses", "bus") if table is _LOAD_TABLE else (table.name, "name")
        places = {part.name: at for at, part in enumerate(self._tables[target])}
        optional = [] if table is _LOAD_TABLE else [x.name for x in fields_of(table.record)]
        with suppress(InputError):
            reading, file = self._read(source, table, Context(optional=optional))
            names = [getattr(record, column) for record in reading.records]
            says = reading.headings.keys() - {*_IDENTITY, "bus"} or any(reading.seasonal)
            if reading.missing_columns or not says or places.keys().isdisjoint(names):
                return False
            self.problems += reading.problems
            self.notes += reading.notes
            faulty, seen = {problem.row for problem in reading.problems}, set()
            if table is _LOAD_TABLE:
                self.problems += _alternatives(reading, file)
                self._sum_loads(reading, source.title)
            for entry, (name, row) in enumerate(zip(names, reading.row_numbers, strict=True)):
                faults = [] if row in faulty else list(_faults(reading.records[entry]))
                if name not in places:
                    noun = "bus" if target == "buses" else table.noun
                    faults.append((column, unknown(noun, str(name), places)))
                elif table is not _LOAD_TABLE and name in seen:
                    faults.append((column, f"{name!r} already has a row"))
                elif row not in faulty and not faults:
                    faults += self._join(target, places[name], reading, entry)
                seen.add(name)
                self.problems += [
                    Problem(cause, file, row, reading.headings.get(at, at)) for at, cause in faults
                ]
            return True
        return False

    def _sum_loads(self, reading: Reading, title: str) -> None:
        loads: list[Any] = reading.records
        self._loads, out = defaultdict[str, float](float), 0.0
        for load in (load for load in loads if isinstance(load.load_mw, float)):
            self._loads[load.bus] += load.load_mw * (load.in_service is True)
            out += load.load_mw * (load.in_service is False)
        rest = f", but for {out:g} MW that is not in service" if out else ""
        self.notes.append(f"Each bus has the sum of its loads in {title!r}{rest}.")

    def _join(self, table: str, at: int, reading: Reading, entry: int) -> Iterator[tuple[str, str]]:
        part, more = self._tables[table][at], reading.records[entry]
        if isinstance(more, _Load):
            given = {"load_mw": self._loads[more.bus]}
        else:
            fields = (x for x in fields_of(type(more)) if x.name not in _IDENTITY)
            given = {x.name: new for x in fields if (new := getattr(more, x.name)) != x.default}
            self._seasonal[table][at] |= reading.seasonal[entry]
        for field in (x for x in fields_of(type(part)) if x.name in given):
            if (old := getattr(part, field.name)) not in (field.default, given[field.name]):
                yield field.name, f"gives {given[field.name]!r}, but the {table} have {old!r}"
        extra = {**{name: more.extra[name] for name in unused_columns([more])}, **part.extra}
        self._tables[table][at] = dataclasses.replace(part, **given, extra=extra)


def _alternatives(reading: Reading, file: str) -> Iterator[Problem]:
    """A bus's loads in different years, seasons or scenarios do not add up."""
    loads: list[Any] = reading.records
    first: dict[tuple[str, str], str] = {}
    for load, row in zip(loads, reading.row_numbers, strict=True):
        for heading, cell in load.extra.items() if load.in_service else ():
            is_case = not words_in(heading).isdisjoint(_CASES)
            if is_case and (other := first.setdefault((load.bus, heading), cell)) != cell:
                cause = (
                    f"bus {load.bus!r} has loads for both {other!r} and {cell!r}, which would be "
                    "added up: keep the rows of one or, if they do add up, ignore this column in a "
                    "mapping file"
                )
                yield Problem(cause, file, row, heading)
                return


def _faults(record: Any) -> Iterator[tuple[str, str]]:
    for field in fields_of(type(record)):
        if (value := getattr(record, field.name)) is not None and (x := field.column.fault(value)):
            yield field.name, x


def _by_part(source: Source) -> Source:
    """The table turned round, if its rows are months or seasons and its columns are parts."""
    sheet, rows = peek(source, ("month", "season"))
    if not sheet or squeezed(sheet.headings[0].name) not in ("month", "season"):
        return source
    parts = [split_unit(heading.name) for heading in sheet.headings[1:]]
    units = {unit for _, unit in parts}
    if len(units) > 1 or len(rows) > len(MONTHS):
        return source
    unit = f" ({units.pop().upper()})" if any(units) else ""
    labels = [MONTHS[n - 1] if (n := month_number(cells[0])) else cells[0] for _, cells in rows]
    turned = [["name", *(label + unit for label in labels)]]
    turned += [[name, *(cells[at] for _, cells in rows)] for at, (name, _) in enumerate(parts, 1)]
    grid = dataclasses.replace(sheet.grid, rows=lambda: turned, height=len(turned))
    return dataclasses.replace(source, open=partial(given, grid))
