"""A table of records, read and written as its record type declares it."""

import difflib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import warn
from firmgrid.io.names import Heading, is_total, key, read_name, respell, write_name
from firmgrid.io.numbers import (
    decimal_marks,
    is_number,
    is_ratio,
    read_number,
    write_number,
)
from firmgrid.io.output import as_text, from_text
from firmgrid.io.sheet import Row, Sheet
from firmgrid.model.columns import Column, Field, Record, fields_of
from firmgrid.model.components import BUS_LOAD, LoadLevel
from firmgrid.model.naming import unknown
from firmgrid.model.tables import Table


@dataclass
class Reading:
    """What could be read of a table. Faulty cells stay in the records as they were typed."""

    records: list[Record] = field(default_factory=list)
    row_numbers: list[int] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    missing_columns: list[str] = field(default_factory=list)


@dataclass
class _Layout:
    """Where in a row each kind of column is, by name."""

    declared: dict[str, int]
    bus_loads: dict[str, int]
    extra: dict[str, int]


def read_records(sheet: Sheet, table: Table, buses: Collection[str]) -> Reading:
    """A sheet's records, not yet validated. `buses` may be headings among load levels."""
    fields = {field.name: field for field in fields_of(table.record)}
    reading = Reading()
    rows = list(sheet.rows(reading.problems))
    layout = _lay_out(sheet, table, rows, buses)
    reading.missing_columns = _check_header(sheet, list(fields.values()), layout, reading.problems)
    for stranger in [name for name in layout.bus_loads if name not in buses]:
        del layout.bus_loads[stranger]
        if buses and not reading.missing_columns:  # else it follows from a problem already found
            cause = f"{unknown('bus', stranger, buses)}: numbers in this table are loads at buses"
            reading.problems.append(sheet.problem(cause, sheet.header_row, stranger))
    numeric = [at for name, at in layout.declared.items() if fields[name].column.kind != "text"]
    numeric += layout.bus_loads.values()
    marks = decimal_marks(cells[at] for _, cells in rows for at in numeric)
    notation = sheet.grid.notation(marks)

    def value(cell: str, column: Column, row: int, name: str) -> object:
        if not (cell := cell.strip()):
            return None
        if column.kind == "text":
            return read_name(cell)
        try:
            return read_number(cell, notation, column.unit, is_ratio(column))
        except ValueError as error:
            hint = f" (leave it blank for: {column.blank})" if column.blank else ""
            reading.problems.append(sheet.problem(f"{error}{hint}", row, name))
            return cell

    for number, cells in rows:
        if "name" in layout.declared and is_total(label := cells[layout.declared["name"]].strip()):
            cause = f"is a row of totals: delete it, or write '{label} if that is really a name"
            reading.problems.append(sheet.problem(cause, number))
            continue
        values: dict[str, Any] = dict.fromkeys(fields)
        for name, at in layout.declared.items():
            values[name] = value(cells[at], fields[name].column, number, name)
        if layout.bus_loads:
            values["bus_load_mw"] = {
                bus: value(cells[at], BUS_LOAD, number, bus)
                for bus, at in layout.bus_loads.items()
                if cells[at].strip()
            }
        extra = {name: from_text(cells[at].strip()) for name, at in layout.extra.items()}
        reading.records.append(table.record(**values, extra=extra))
        reading.row_numbers.append(number)
    return reading


def write_records(
    records: Sequence[Record], table: Table, buses: Collection[str]
) -> Iterator[list[str]]:
    """The header and rows of a table, without the optional columns that nothing uses."""
    keys = {key(field.name) for field in fields_of(table.record)}
    fields = [
        field
        for field in fields_of(table.record)
        if _is_needed(field) or any(getattr(row, field.name) != field.default for row in records)
    ]
    bus_loads = [row.bus_load_mw if isinstance(row, LoadLevel) else {} for row in records]
    loaded = dict.fromkeys(bus for loads in bus_loads for bus in loads)
    extras = dict.fromkeys(name for row in records for name in row.extra)
    levels = table.record is LoadLevel
    if levels and (clash := next((name for name in extras if name in buses), None)):
        cause = "an extra column cannot be saved under the name of a bus"
        raise InputError(Problem(cause, table.name, column=clash))
    yield [
        *(field.name for field in fields),
        *(Heading(bus, literal=key(bus) in keys).write() for bus in loaded),
        *(Heading(name, literal=levels or key(name) in keys).write() for name in extras),
    ]
    for row, loads in zip(records, bus_loads, strict=True):
        yield [
            *(_cell(getattr(row, field.name)) for field in fields),
            *(_cell(loads.get(bus)) for bus in loaded),
            *(as_text(row.extra.get(name, "")) for name in extras),
        ]


def _cell(value: str | float | None) -> str:
    if value is None:
        return ""
    return write_name(value) if isinstance(value, str) else write_number(value)


def _is_needed(field: Field) -> bool:
    return field.required or field.column.in_header


def _lay_out(sheet: Sheet, table: Table, rows: list[Row], buses: Collection[str]) -> _Layout:
    by_key = {key(field.name): field.name for field in fields_of(table.record)}
    levels = table.record is LoadLevel
    declared, bus_loads, extra = [], [], []
    for at, heading in enumerate(respell(sheet.headings, buses) if levels else sheet.headings):
        if heading.blank:
            continue
        if not heading.literal and key(heading.name) in by_key:
            declared.append((by_key[key(heading.name)], at))
        elif levels and (heading.name in buses or (not heading.literal and _has_numbers(rows, at))):
            # Numbers under another name are loads at an unknown bus, which must not vanish.
            bus_loads.append((heading.name, at))
        else:
            extra.append((heading.name, at))
    if not declared:
        needed = ", ".join(field.name for field in fields_of(table.record) if _is_needed(field))
        needed = needed or "that it fills"
        raise InputError(sheet.problem(f"has no header: a row must name the columns {needed}"))
    for columns in (declared, bus_loads, extra):
        sheet.refuse_duplicates(name for name, _ in columns)
    return _Layout(dict(declared), dict(bus_loads), dict(extra))


def _has_numbers(rows: list[Row], at: int) -> bool:
    return any(is_number(cells[at]) for _, cells in rows)


def _check_header(
    sheet: Sheet, fields: list[Field], layout: _Layout, problems: list[Problem]
) -> list[str]:
    """Report the columns that are missing, which are returned, and warn of misspelt ones."""
    absent = [field for field in fields if field.name not in layout.declared]
    missing = [field.name for field in absent if _is_needed(field)]
    suspects = {}
    for name, at in (layout.bus_loads | layout.extra if missing else layout.extra).items():
        meant = None if sheet.headings[at].literal else _meant(name, absent)
        if meant in missing:
            suspects[meant] = name
        elif meant:
            cause = f"is not a known column, so it has no effect (did you mean {meant!r}?)"
            warn(sheet.problem(cause, sheet.header_row, name))
    for name in missing:
        hint = f" (is it {suspects[name]!r}?)" if name in suspects else ""
        problems.append(sheet.problem(f"is missing from the header{hint}", sheet.header_row, name))
    return missing


def _meant(heading: str, fields: list[Field]) -> str | None:
    """The column of which a heading is a misspelling, the start, or the initials."""
    typed = key(heading)
    by_key = {key(field.name): field.name for field in fields}
    if close := difflib.get_close_matches(typed, by_key, n=1, cutoff=0.8):
        return by_key[close[0]]
    for spelling, name in by_key.items():
        initials = "".join(word[0] for word in name.split("_"))
        if len(typed) >= 3 and (spelling.startswith(typed) or typed in (initials, "e" + initials)):
            return name
    return None
