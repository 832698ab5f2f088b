"""Between a network and its tables, whichever files hold them."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import collecting
from firmgrid.io.profiles import (
    mismatch_notes,
    profiles_named,
    read_profiles,
    warn_of_percentages,
    write_profiles,
)
from firmgrid.io.records import read_records, write_records
from firmgrid.io.sheet import Grid, Sheet
from firmgrid.io.time_columns import TIME_HEADINGS
from firmgrid.io.weather_years import WEATHER_YEAR
from firmgrid.model.calendar import Calendar
from firmgrid.model.columns import Record, fields_of
from firmgrid.model.network import Network
from firmgrid.model.tables import TABLES, Table

PROFILES = "profiles"
TABLE_NAMES = (*(table.name for table in TABLES), PROFILES)

GridSource = Callable[[Collection[str]], Grid]
"""Opens a table, given the headings to expect in it, or raises `InputError`."""


@dataclass(frozen=True)
class _Origin:
    """Where some of a table's entries came from."""

    file: str
    row_numbers: Sequence[int] = ()
    missing_columns: Collection[str] = ()
    profiles: Collection[str] = ()


def assemble(
    layers: Sequence[Mapping[str, GridSource]],
    settings: Mapping[str, Any],
    settings_file: str,
    earlier: Iterable[Problem] = (),
) -> Network:
    """The network in these tables, or one `InputError` with the `earlier` problems and theirs.

    Each layer adds its rows and its profiles to those of the layers before it.
    """
    parts = _Parts(earlier, settings_file)
    for table in TABLES:
        for source in (layer[table.name] for layer in layers if table.name in layer):
            with collecting(parts.problems):
                parts.read_table(table, source)
    for source in (layer[PROFILES] for layer in layers if PROFILES in layer):
        with collecting(parts.problems):
            parts.read_profiles(source)
    unread = {
        name
        for name in TABLE_NAMES
        if len(parts.origins[name]) < sum(name in layer for layer in layers)
    }
    problems = parts.problems
    try:
        given: dict[str, Any] = {**parts.tables, **settings, PROFILES: parts.series}
        given["notes"] = [*given.get("notes", ()), *dict.fromkeys(parts.time_notes)]
        network = Network(**given, weather_years=parts.weather_years, calendar=parts.calendar)
    except InputError as error:
        problems += _placed(error.problems, parts.origins, unread, problems)
    if problems:
        files = dict.fromkeys(problem.file for problem in problems)
        rank = {file: index for index, file in enumerate(files)}
        raise InputError(sorted(problems, key=lambda p: (rank[p.file], p.row is None, p.row)))
    speeds = {farm.speed_profile for farm in network.wind_farms}
    for origin in parts.origins[PROFILES]:
        fractions = {name: network.series[name] for name in origin.profiles if name not in speeds}
        warn_of_percentages(fractions, origin.file)
    return network


def disassemble(network: Network) -> dict[str, Iterator[list[str]]]:
    """The rows of cells, header first, of each table that is required or not empty."""
    buses = _names(network.buses)
    tables = {
        table.name: write_records(getattr(network, table.name), table, buses)
        for table in TABLES
        if table.required or getattr(network, table.name)
    }
    if network.series:
        records = (record for table in TABLES for record in getattr(network, table.name))
        wanted = profiles_named(records)
        tables[PROFILES] = write_profiles(
            network.series, wanted, network.weather_years, network.calendar
        )
    return tables


class _Parts:
    """What has been read so far, and from where."""

    def __init__(self, problems: Iterable[Problem], settings_file: str) -> None:
        self.problems = list(problems)
        self.origins: dict[str, list[_Origin]] = defaultdict(list)
        self.origins["network"].append(_Origin(settings_file))
        self.tables: dict[str, list[Record]] = {table.name: [] for table in TABLES}
        self.series: dict[str, Floats] = {}
        self.weather_years: list[str] = []
        self.calendar: Calendar | None = None
        self.time_notes: list[str] = []

    def read_table(self, table: Table, source: GridSource) -> None:
        expected = [field.name for field in fields_of(table.record)]
        sheet = Sheet(source(expected), expected)
        reading = read_records(sheet, table, _names(self.tables["buses"]))
        self.tables[table.name] += reading.records
        if len(self.tables["buses"]) > limits.BUSES:
            self.tables["buses"].clear()
            raise InputError(sheet.problem(limits.exceeded(limits.BUSES, "buses")))
        self.problems += reading.problems
        origin = _Origin(sheet.grid.file, reading.row_numbers, reading.missing_columns)
        self.origins[table.name].append(origin)

    def read_profiles(self, source: GridSource) -> None:
        wanted = profiles_named(record for records in self.tables.values() for record in records)
        headings = wanted | TIME_HEADINGS | {WEATHER_YEAR}
        sheet = Sheet(source(headings), headings)
        hours = read_profiles(sheet, wanted)
        self.problems += hours.problems
        for name in [name for name in hours.series if name in self.series]:
            cause = "the network already has a profile of this name"
            self.problems.append(sheet.problem(cause, sheet.header_row, name))
            del hours.series[name]
        if not self.series:
            self.weather_years = hours.weather_years
        elif hours.weather_years and hours.weather_years != self.weather_years:
            cause = "differs from the weather years of the network's other profiles"
            self.problems.append(sheet.problem(cause, column=WEATHER_YEAR))
        self.series |= hours.series
        self.time_notes += hours.notes + mismatch_notes(self.calendar, hours.calendar, sheet)
        self.calendar = self.calendar or hours.calendar
        origin = _Origin(sheet.grid.file, hours.row_numbers, profiles=hours.series.keys())
        self.origins[PROFILES].append(origin)


def _names(records: Iterable[Any]) -> set[str]:
    return {record.name for record in records} - {None}


def _origin_of(problem: Problem, origins: Sequence[_Origin]) -> tuple[_Origin, int | None]:
    """The file in which a problem of the model lies, and its row there."""
    if problem.file == PROFILES:
        origins = [one for one in origins if problem.column in one.profiles] or origins
    if (entry := problem.row) is not None:
        for origin in origins:
            if entry <= len(origin.row_numbers):
                return origin, origin.row_numbers[entry - 1]
            entry -= len(origin.row_numbers)
    return origins[-1], None


def _placed(
    found: Iterable[Problem],
    origins: Mapping[str, Sequence[_Origin]],
    unread: Collection[str],
    reported: Iterable[Problem],
) -> list[Problem]:
    """The model's problems at their files and rows, less those that follow from `reported` ones."""
    nameless = {name for name in origins for one in origins[name] if "name" in one.missing_columns}
    if not any(origin.row_numbers for origin in origins["buses"]):
        nameless.add("buses")
    unchecked = {
        (table.name, field.name)
        for table in TABLES
        for field in fields_of(table.record)
        if field.column.refers_to in {*unread, *nameless}
    }
    if unread:
        unchecked.add(("buses", "profile"))  # judged by which profiles the other tables use
    taken = {(problem.file, problem.row, problem.column) for problem in reported}
    placed = []
    for problem in found:
        if problem.file in unread or (problem.file, problem.column) in unchecked:
            continue
        if not (candidates := origins.get(problem.file or "")):
            placed.append(problem)
            continue
        origin, row = _origin_of(problem, candidates)
        if problem.column in origin.missing_columns:
            continue
        # A row that was split wrongly has a problem with no column, and none of its cells counts.
        places = {(origin.file, row, problem.column), (origin.file, row, None)}
        if row is None or taken.isdisjoint(places):
            placed.append(dataclasses.replace(problem, file=origin.file, row=row))
    return placed
