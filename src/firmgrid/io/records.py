"""A table of records, read and written as its record type declares it."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.cells import Cells, name_of, understood
from firmgrid.io.conversions import Entry, convert
from firmgrid.io.headings import BASE_KV, Meaning, meaning_of
from firmgrid.io.layout import Context, Layout, Place, check_header, is_needed, lay_out
from firmgrid.io.names import Heading, is_total, key, read_name, write_name
from firmgrid.io.numbers import write_number
from firmgrid.io.output import as_text, from_text
from firmgrid.io.presentation import set_aside, subtotals, unmerge
from firmgrid.io.sheet import Row, Sheet
from firmgrid.model.columns import Field, Record, fields_of
from firmgrid.model.components import BUS_LOAD, Branch, LoadLevel
from firmgrid.model.naming import unknown
from firmgrid.model.tables import Table

_LOAD_AT_BUS = Meaning(Field("bus_load_mw", BUS_LOAD, False, None), 0, exact=True)
# No column will ever have these names. Any other extra column is saved behind an apostrophe, so
# that it stays one when a later version knows its name.
_ALWAYS_EXTRA = (BASE_KV, "label", "longitude", "latitude", "lon", "lat", "winding_of", "type")


@dataclass
class Reading:
    """What could be read of a table. Faulty cells stay in the records as they were typed."""

    records: list[Record] = field(default_factory=list)
    row_numbers: list[int] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    missing_columns: list[str] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)
    """What messages call each column that the sheet has."""
    aliases: dict[str, str] = field(default_factory=dict)
    """The name of each record by any second name or number that it alone has."""
    seasonal: list[dict[str, float]] = field(default_factory=list)
    """For each record, its capacity or rating by season or month."""
    indirect: list[dict[str, Any]] = field(default_factory=list)
    """For each record, its cells in the columns from which others are worked out."""
    notes: list[str] = field(default_factory=list)
    """How the headings were understood, unless they are the columns' own names."""


def read_records(sheet: Sheet, table: Table, context: Context) -> Reading:
    """A sheet's records, not yet validated."""
    reading, buses = Reading(), context.buses
    if not context.format_1:
        sheet.take_units()
    rows = [(number, list(cells)) for number, cells in sheet.rows(reading.problems)]
    layout = lay_out(sheet, table, rows, context)
    reading.missing_columns = check_header(sheet, table, layout, context, reading.problems)
    for stranger in [name for name in layout.bus_loads if name not in buses]:
        del layout.bus_loads[stranger]
        if buses and not reading.missing_columns:  # else it follows from a problem already found
            cause = f"{unknown('bus', stranger, buses)}: numbers in this table are loads at buses"
            reading.problems.append(sheet.problem(cause, sheet.header_row, stranger))
    merged = [] if context.format_1 else list(unmerge(sheet, layout, rows, reading.problems))
    cells = Cells(sheet, rows, layout, context, reading.problems)
    layout.declared = {name: cells.with_unit(place) for name, place in layout.declared.items()}
    layout.indirect = {name: cells.with_unit(place) for name, place in layout.indirect.items()}
    layout.seasonal = {name: cells.with_unit(place) for name, place in layout.seasonal.items()}
    places = layout.indirect | layout.declared
    reading.headings = {name: name_of(place) for name, place in places.items()}

    def valid(places: Mapping[str, Place], row: Row) -> dict[str, Any]:
        """The cells that no record will validate. A faulty one is reported, and left out."""
        found = {}
        for name, place in places.items():
            value, column = cells.value(place, row), place.meaning.field.column
            if value is None or (isinstance(value, str) and column.kind != "text"):
                continue  # blank, or reported as it was read
            if cause := column.fault(value):
                reading.problems.append(sheet.problem(cause, row[0], place.heading))
            else:
                found[name] = value
        return found

    named, entries = layout.declared.get("name") or layout.declared.get("from_bus"), []
    for row in rows:
        if named and is_total(label := row[1][named.at].strip()):
            cause = f"is a row of totals: delete it, or write '{label} if that is really a name"
            reading.problems.append(sheet.problem(cause, row[0]))
            continue
        values = _values(row, table, layout, cells)
        entries.append(Entry(row, values, valid(layout.seasonal, row), valid(layout.indirect, row)))
    said = [
        *dict.fromkeys(cells.doubts),
        *merged,
        *([] if context.format_1 else set_aside(sheet, entries)),
        *([] if context.format_1 else subtotals(sheet, layout, entries, reading.problems)),
        *_fill(context, entries),
        *_make_names(table, layout, entries),
        *convert(sheet, table, layout, context, entries),
    ]
    reading.aliases = _aliases(layout, entries)
    reading.records = [table.record(**entry.values) for entry in entries]
    reading.row_numbers = [entry.row[0] for entry in entries]
    reading.seasonal = [entry.seasonal for entry in entries]
    reading.indirect = [entry.indirect for entry in entries]
    reading.notes = list(_notes(sheet, layout, said))
    return reading


def write_records(
    records: Sequence[Record], table: Table, buses: Collection[str]
) -> Iterator[list[str]]:
    """The header and rows of a table, without the optional columns that nothing uses."""
    keys = {key(field.name) for field in fields_of(table.record)}
    fields = [
        field
        for field in fields_of(table.record)
        if is_needed(field) or any(getattr(row, field.name) != field.default for row in records)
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
        *(Heading(name, literal=levels or not _is_plain(name, table)).write() for name in extras),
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


def _is_plain(extra: str, table: Table) -> bool:
    return extra in _ALWAYS_EXTRA and meaning_of(extra, table.record) is None


def _values(row: Row, table: Table, layout: Layout, cells: Cells) -> dict[str, Any]:
    values: dict[str, Any] = dict.fromkeys(field.name for field in fields_of(table.record))
    values |= {name: cells.value(place, row) for name, place in layout.declared.items()}
    if layout.bus_loads:
        loads = {
            bus: cells.value(Place(at, bus, _LOAD_AT_BUS), row)
            for bus, at in layout.bus_loads.items()
        }
        values["bus_load_mw"] = {bus: mw for bus, mw in loads.items() if mw is not None}
    values["extra"] = {name: from_text(row[1][at].strip()) for name, at in layout.extra.items()}
    return values


def _aliases(layout: Layout, entries: Sequence[Entry]) -> dict[str, str]:
    pairs = {
        (read_name(entry.row[1][place.at]), entry.values["name"])
        for place in layout.passed_over.get("name", ())
        for entry in entries
    }
    owners = Counter(alias for alias, _ in pairs)
    return {alias: name for alias, name in pairs if owners[alias] == 1}


def _fill(context: Context, entries: Sequence[Entry]) -> Iterator[str]:
    for column, value in context.fill.items():
        if blank := [entry.values for entry in entries if entry.values[column] is None]:
            for values in blank:
                values[column] = value
            yield f"{column} is {value!r} where it is blank, as the mapping file says"


def _make_names(table: Table, layout: Layout, entries: Sequence[Entry]) -> Iterator[str]:
    """Name the branches that have no name, and units that are numbered within plants or buses."""
    rows = [(entry.row[1], entry.values) for entry in entries]
    names = Counter(values.get("name") for _, values in rows)
    if table.record is Branch and None in names:
        for cells, values in (row for row in rows if row[1]["name"] is None):
            circuit = None if layout.circuit is None else read_name(cells[layout.circuit])
            stem = "-".join(filter(None, (values["from_bus"], values["to_bus"], circuit)))
            name = stem
            while name in names:
                names[stem] += 1
                name = f"{stem} ({names[stem]})"
            values["name"], names[name] = name or "?", 1
        yield f"branches with no name are named after their ends, such as {name!r}"
    elif (own := layout.declared.get("name")) and not own.meaning.exact:
        within = [*layout.passed_over.get("name", ()), *filter(None, [layout.declared.get("bus")])]
        # A longer name that comes twice is a slip, which validation reports.
        if within and len(names) < len(entries) and all(0 < len(x or "") <= 3 for x in names):
            for cells, values in rows:
                values["name"] = f"{read_name(cells[within[0].at])} {values['name']}"
            yield f"names are {within[0].heading!r} and {own.heading!r} together"


def _notes(sheet: Sheet, layout: Layout, said: list[str]) -> Iterator[str]:
    read = [understood(x, name) for name, x in layout.declared.items() if name_of(x) != name]
    read += [
        understood(place, f"{place.meaning.field.name} in {season}")
        for season, place in layout.seasonal.items()
    ]
    read += [understood(place, name) for name, place in layout.indirect.items()]
    if read:
        yield f"In {sheet.label}, read {', '.join(read)}."
    for name, others in layout.passed_over.items():
        if name != "name" or not layout.declared.get("name", others[0]).meaning.exact:
            chosen = layout.declared.get(name, others[0]).heading
            rest = ", ".join(repr(place.heading) for place in others)
            said.append(f"{chosen!r} is preferred to {rest} for {name}")
    if said:
        yield f"In {sheet.label}, {'; '.join(said)}."
