"""Between a network and its tables, whichever files hold them."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import collecting
from firmgrid.io.profiles import (
    TIME_HEADINGS,
    profiles_named,
    read_profiles,
    warn_of_percentages,
    write_profiles,
)
from firmgrid.io.records import read_records, write_records
from firmgrid.io.sheet import Grid, Sheet
from firmgrid.model.columns import Record, fields_of
from firmgrid.model.network import Network
from firmgrid.model.tables import TABLES

PROFILES = "profiles"
TABLE_NAMES = (*(table.name for table in TABLES), PROFILES)

GridSource = Callable[[Collection[str]], Grid]
"""Opens a table, given the headings to expect in it, or raises `InputError`."""


@dataclass(frozen=True)
class _Origin:
    """Where a table's entries came from."""

    file: str
    row_numbers: Sequence[int] = ()
    missing_columns: Collection[str] = ()


def assemble(
    sources: Mapping[str, GridSource],
    settings: Mapping[str, Any],
    settings_file: str,
    earlier: Iterable[Problem] = (),
) -> Network:
    """The network in these tables, or one `InputError` with the `earlier` problems and theirs."""
    problems = list(earlier)
    origins = {"network": _Origin(settings_file)}
    tables: dict[str, list[Record]] = {table.name: [] for table in TABLES}
    for table in (table for table in TABLES if table.name in sources):
        with collecting(problems):
            expected = [field.name for field in fields_of(table.record)]
            sheet = Sheet(sources[table.name](expected), expected)
            reading = read_records(sheet, table, _names(tables["buses"]))
            tables[table.name] = reading.records
            problems += reading.problems
            origins[table.name] = _Origin(
                sheet.grid.file, reading.row_numbers, reading.missing_columns
            )
    series = {}
    if PROFILES in sources:
        with collecting(problems):
            wanted = profiles_named(record for records in tables.values() for record in records)
            headings = wanted | TIME_HEADINGS
            sheet = Sheet(sources[PROFILES](headings), headings)
            hours = read_profiles(sheet, wanted)
            series = hours.series
            problems += hours.problems
            origins[PROFILES] = _Origin(sheet.grid.file, hours.row_numbers)
    try:
        parts: dict[str, Any] = {**tables, **settings, PROFILES: series}
        network = Network(**parts)
    except InputError as error:
        problems += _placed(error.problems, origins, sources.keys() - origins.keys(), problems)
    if problems:
        files = dict.fromkeys(problem.file for problem in problems)
        rank = {file: index for index, file in enumerate(files)}
        raise InputError(sorted(problems, key=lambda p: (rank[p.file], p.row is None, p.row)))
    if PROFILES in origins:
        warn_of_percentages(network.series, origins[PROFILES].file)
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
        tables[PROFILES] = write_profiles(network.series, profiles_named(records))
    return tables


def _names(records: Iterable[Any]) -> set[str]:
    return {record.name for record in records} - {None}


def _placed(
    found: Iterable[Problem],
    origins: Mapping[str, _Origin],
    unread: Collection[str],
    reported: Iterable[Problem],
) -> list[Problem]:
    """The model's problems at their files and rows, less those that follow from `reported` ones."""
    nameless = {name for name, origin in origins.items() if "name" in origin.missing_columns}
    if "buses" in origins and not origins["buses"].row_numbers:
        nameless.add("buses")
    unchecked = {
        (table.name, field.name)
        for table in TABLES
        for field in fields_of(table.record)
        if field.column.refers_to in {*unread, *nameless}
    }
    if unread:
        unchecked.add(("buses", "profile"))  # judged by which profiles the other tables use
    unchecked |= {(name, column) for name in origins for column in origins[name].missing_columns}
    taken = {(problem.file, problem.row, problem.column) for problem in reported}
    placed = []
    for problem in found:
        if problem.file in unread or (problem.file, problem.column) in unchecked:
            continue
        if (origin := origins.get(problem.file or "")) is None:
            placed.append(problem)
            continue
        row = None if problem.row is None else origin.row_numbers[problem.row - 1]
        # A row that was split wrongly has a problem with no column, and none of its cells counts.
        places = {(origin.file, row, problem.column), (origin.file, row, None)}
        if row is None or taken.isdisjoint(places):
            placed.append(dataclasses.replace(problem, file=origin.file, row=row))
    return placed
