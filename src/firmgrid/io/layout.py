"""What each column of a sheet holds, going by its heading."""

import dataclasses
import difflib
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import warn
from firmgrid.io.headings import (
    BASE_KV,
    Meaning,
    is_circuit,
    is_descriptive,
    is_voltage,
    meaning_of,
    own_names,
)
from firmgrid.io.indirect import IN_UNITS_ROW, INDIRECT
from firmgrid.io.names import key, respell
from firmgrid.io.numbers import is_number
from firmgrid.io.seasons import SEASONAL_COLUMNS, split_season
from firmgrid.io.sheet import Row, Sheet
from firmgrid.io.units import factor_of, squeezed
from firmgrid.model.columns import Field, Record, fields_of
from firmgrid.model.components import (
    OF_ALL_UNITS,
    OF_ONE_CIRCUIT,
    OF_ONE_UNIT,
    Branch,
    Bus,
    LoadLevel,
)
from firmgrid.model.naming import unknown
from firmgrid.model.tables import Table

_GAP = re.compile(r"[\s_(\[]")
_DIGIT = re.compile(r"\d")


@dataclass(frozen=True)
class Place:
    """A column of the sheet that is used."""

    at: int
    heading: str
    """As it was typed."""
    meaning: Meaning
    mapped: bool = False

    def scaled(self, factor: Decimal) -> "Place":
        return dataclasses.replace(self, meaning=dataclasses.replace(self.meaning, factor=factor))


@dataclass
class Layout:
    """Where in a row each kind of column is, by name."""

    declared: dict[str, Place] = field(default_factory=dict)
    passed_over: dict[str, list[Place]] = field(default_factory=dict)
    """The other candidates for a declared column. They are among the `extra` ones."""
    seasonal: dict[str, Place] = field(default_factory=dict)
    circuit: int | None = None
    indirect: dict[str, Place] = field(default_factory=dict)
    """Columns from which declared ones are worked out."""
    bus_loads: dict[str, int] = field(default_factory=dict)
    extra: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Context:
    """What bears on the meaning of a sheet's headings and cells, besides the sheet."""

    buses: Collection[str] = ()
    """They may be headings among load levels."""
    format_1: bool = False
    """Whether the table was stored when columns had no other names."""
    renamed: Mapping[int, str] = field(default_factory=dict)
    """The headings that a mapping has changed, as they were typed."""
    seasons: Collection[str] = ()
    flags: Mapping[str, bool] = field(default_factory=dict)
    fill: Mapping[str, object] = field(default_factory=dict)
    """What a mapping gives to the rows in which a column is blank or absent."""
    optional: Collection[str] = ()
    """Columns that need not be there, as another table may give them."""
    voltages: Mapping[str, float] = field(default_factory=dict)
    """Of the buses that have one, in kV."""
    base_mva: float = 100.0


def is_needed(field: Field) -> bool:
    """Whether a saved table has this column, even if every cell is blank."""
    return field.required or field.column.in_header


def lay_out(sheet: Sheet, table: Table, rows: Sequence[Row], context: Context) -> Layout:
    """Raises `InputError` if there is no header, or no rule says which of two headings counts."""
    levels, record = table.record is LoadLevel, table.record
    headings = respell(sheet.headings, context.buses) if levels else sheet.headings
    typed = {key(heading.name) for heading in headings if not heading.literal}
    # A table that format 1 could not read has no earlier meaning to keep.
    old = context.format_1 and all(key(f.name) in typed for f in fields_of(record) if is_needed(f))
    candidates: dict[str, list[Place]] = {}
    others = {}
    for at, heading in enumerate(headings):
        meaning = None if heading.literal else meaning_of(heading.name, record)
        if meaning and not (meaning.exact and meaning.field.column.since == 1):
            is_bus = levels and heading.name in context.buses
            meaning = None if old or is_bus or not _suits(meaning, rows, at) else meaning
        if meaning:
            place = _place(at, heading.name, meaning, context)
            candidates.setdefault(meaning.field.name, []).append(place)
        elif not heading.blank:
            others[at] = heading
    if not candidates:
        needed = ", ".join(f.name for f in fields_of(record) if is_needed(f)) or "that it fills"
        raise InputError(sheet.problem(f"has no header: a row must name the columns {needed}"))
    layout = _chosen(sheet, candidates)
    others |= {one.at: headings[one.at] for places in layout.passed_over.values() for one in places}
    plain = {} if old else {at: x.name for at, x in others.items() if not x.literal}
    _find_seasons(sheet, table, plain, context, layout)
    if record is Branch:
        _find_circuit(rows, plain, layout)
    if record in INDIRECT:
        layout.indirect = _indirect(sheet, INDIRECT[record], rows, plain, context, layout)
    if "count" in layout.indirect:
        _prefer_stated_size(layout)
        passed_over = (one for places in layout.passed_over.values() for one in places)
        others |= {one.at: headings[one.at] for one in passed_over}
    places = (*layout.declared.values(), *layout.indirect.values(), *layout.seasonal.values())
    used = {layout.circuit, *(place.at for place in places)}
    voltages = [at for at in plain if record is Bus and is_voltage(plain[at])]
    bus_loads, extra = [], []
    for at, heading in sorted(item for item in others.items() if item[0] not in used):
        has_numbers = levels and any(is_number(cells[at]) for _, cells in rows)
        if levels and (heading.name in context.buses or (not heading.literal and has_numbers)):
            # Numbers under another name are loads at an unknown bus, which must not vanish.
            bus_loads.append((heading.name, at))
        else:
            is_base = voltages == [at] and all(x.name != BASE_KV for x in headings)
            extra.append((BASE_KV if is_base else heading.name, at))
            known = meaning_of(heading.name, record) or is_descriptive(heading.name, record)
            if at in context.renamed and not known:
                cause = f"is mapped to an {unknown('column', heading.name, _columns(table))}"
                raise InputError(sheet.problem(cause, sheet.header_row, context.renamed[at]))
    for columns in (bus_loads, extra):
        sheet.refuse_duplicates(name for name, _ in columns)
    layout.bus_loads, layout.extra = dict(bus_loads), dict(extra)
    return layout


def check_header(
    sheet: Sheet, table: Table, layout: Layout, context: Context, problems: list[Problem]
) -> list[str]:
    """Report the columns that are missing, which are returned, and warn of misspelt ones."""
    absent = [field for field in fields_of(table.record) if field.name not in layout.declared]
    missing = missing_columns(table, layout, {*context.optional, *context.fill})
    suspects = {}
    for name, at in (layout.bus_loads | layout.extra if missing else layout.extra).items():
        known = sheet.headings[at].literal or meaning_of(name, table.record)
        meant = None if known else _meant(name, [f for f in absent if f.column.since == 1])
        if meant in missing:
            suspects[meant] = name
        elif meant:
            cause = f"is not a known column, so it has no effect (did you mean {meant!r}?)"
            warn(sheet.problem(cause, sheet.header_row, name))
    for name in missing:
        hint = f" (is it {suspects[name]!r}?)" if name in suspects else ""
        if layout.extra:
            hint += f'; if it has another name, write "THAT NAME" = "{name}" below '
            hint += f"[{table.name}] in a mapping file"
        problems.append(sheet.problem(f"is missing from the header{hint}", sheet.header_row, name))
    return missing


def missing_columns(table: Table, layout: Layout, optional: Collection[str] = ()) -> list[str]:
    """The columns that the table needs and cannot make from its others."""
    made = {*layout.declared, *optional}
    made |= {"name"} if table.record is Branch else set()
    made |= {SEASONAL_COLUMNS[table.name]} if layout.seasonal else set()
    made |= {"rating_mw"} if "rating_amps" in layout.indirect else set()
    made |= {"energy_mwh"} if "duration_h" in layout.indirect else set()
    made |= {"first_hour", "duration_h"} if "start" in layout.indirect else set()
    return [f.name for f in fields_of(table.record) if is_needed(f) and f.name not in made]


def _columns(table: Table) -> list[str]:
    return [field.name for field in own_names(table.record).values()]


def _place(at: int, heading: str, meaning: Meaning, context: Context) -> Place:
    if (typed := context.renamed.get(at)) is None:
        return Place(at, heading, meaning)
    return Place(at, typed, _with_typed_unit(meaning, typed), mapped=True)


def _with_typed_unit(meaning: Meaning, typed: str) -> Meaning:
    """A mapping that gives no unit leaves the one in the heading as it was typed."""
    column, text = meaning.field.column, squeezed(typed)
    starts = {len(squeezed(typed[: gap.end()])) for gap in _GAP.finditer(typed)}
    for start in sorted(starts) if column.kind == "number" and not meaning.unit else ():
        if text[start:] and (factor := factor_of(text[start:], column.unit)):
            return dataclasses.replace(meaning, unit=text[start:], factor=factor)
    return meaning


def _suits(meaning: Meaning, rows: Sequence[Row], at: int) -> bool:
    """A column of words is no column of numbers, whatever it is called."""
    cells = [cells[at] for _, cells in rows if cells[at].strip()]
    numeric = meaning.field.column.kind in ("number", "integer")
    return meaning.exact or not numeric or not cells or any(map(_DIGIT.search, cells))


def _precedence(place: Place) -> tuple[bool, bool, bool, int]:
    meaning = place.meaning
    return not place.mapped, not meaning.exact, meaning.is_apparent_power, meaning.rank


def _best(sheet: Sheet, column: str, places: list[Place]) -> list[Place]:
    first, *rest = places = sorted(places, key=_precedence)
    if rest and _precedence(first) == _precedence(rest[0]):
        cause = "appears more than once"
        if key(first.heading) != key(rest[0].heading):
            cause += f", as {first.heading!r} and {rest[0].heading!r}: delete one, or ignore it"
            cause += " in a mapping file"
        raise InputError(sheet.problem(cause, sheet.header_row, column))
    return places


def _chosen(sheet: Sheet, candidates: Mapping[str, list[Place]]) -> Layout:
    layout = Layout()
    for column, places in candidates.items():
        layout.declared[column], *rest = _best(sheet, column, places)
        if rest:
            layout.passed_over[column] = rest
    return layout


def _indirect(
    sheet: Sheet,
    record: type[Record],
    rows: Sequence[Row],
    headings: Mapping[int, str],
    context: Context,
    layout: Layout,
) -> dict[str, Place]:
    """Those that are needed. The others stay extra columns, which results name as not used."""
    found: dict[str, list[Place]] = {}
    for at, heading in headings.items():
        meaning = meaning_of(heading, record)
        cells = [cell for _, row in rows if (cell := row[at].strip().lstrip("+-.,"))]
        numeric = 2 * sum(cell[0].isdigit() for cell in cells) >= len(cells)
        if meaning and (numeric or meaning.field.column.kind == "text"):
            meaning = dataclasses.replace(meaning, exact=False)
            found.setdefault(meaning.field.name, []).append(_place(at, heading, meaning, context))
    size = layout.declared.get("capacity_mw") or layout.declared.get("rating_mw")
    is_own = size is not None and size.heading == size.meaning.field.name and not size.mapped
    adds_columns = "name" in context.optional  # to parts that another table lists
    in_amps = "rating_amps" in found and not (size or layout.seasonal or adds_columns)
    needless = {
        "duration_h": "energy_mwh" in layout.declared,
        "rating_amps": not in_amps,
        "voltage_kv": not in_amps
        and found.keys().isdisjoint(("reactance_ohm", "reactance_ohm_per_km")),
        "count": is_own or adds_columns or not (size or layout.seasonal),
        **dict.fromkeys(
            ("start", "end", "length_h"), "first_hour" in layout.declared or "start" not in found
        ),
        **dict.fromkeys(IN_UNITS_ROW, adds_columns or not found.keys() >= IN_UNITS_ROW.keys()),
    }
    return {name: _best(sheet, name, found[name])[0] for name in found if not needless.get(name)}


def _prefer_stated_size(layout: Layout) -> None:
    """Beside a count, the size that counts is one that says whether it is for one or for all."""
    for column, others in layout.passed_over.items():
        places = [layout.declared.get(column, others[0]), *others]
        stated = [
            x for x in places if x.meaning.is_among(OF_ALL_UNITS, OF_ONE_UNIT, OF_ONE_CIRCUIT)
        ]
        if stated and not places[0].mapped:
            layout.declared[column] = stated[0]
            others[:] = [place for place in places if place is not stated[0]]


def _find_seasons(
    sheet: Sheet, table: Table, headings: Mapping[int, str], context: Context, layout: Layout
) -> None:
    if (column := SEASONAL_COLUMNS.get(table.name)) is None:
        return
    found: dict[str, list[Place]] = {}
    for at, season, rest in _with_seasons(headings, context.seasons):
        # Beside a column of capacity, a bare month could be a cost, an energy or a share.
        meaning = meaning_of(rest, table.record)
        if not meaning and column not in layout.declared:
            meaning = meaning_of(f"{rest} MW", table.record)
            meaning = meaning and dataclasses.replace(meaning, unit="", exact=False)
        if meaning and meaning.field.name == column:
            found.setdefault(season, []).append(_place(at, headings[at], meaning, context))
    for season, places in found.items():
        layout.seasonal[season] = _best(sheet, f"{column} in {season}", places)[0]


def _with_seasons(
    headings: Mapping[int, str], seasons: Collection[str]
) -> Iterator[tuple[int, str, str]]:
    for at, heading in headings.items():
        if found := split_season(heading, seasons):
            yield at, *found


def _find_circuit(rows: Sequence[Row], headings: Mapping[int, str], layout: Layout) -> None:
    """The column that tells apart the names which are made for parallel branches."""
    named = layout.declared.get("name")
    if named and is_circuit(named.heading) and not named.mapped:
        if len({cells[named.at].strip() for _, cells in rows}) < len(rows):
            layout.circuit = layout.declared.pop("name").at
    elif not named or not all(cells[named.at].strip() for _, cells in rows):
        layout.circuit = next((at for at in headings if is_circuit(headings[at])), None)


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
