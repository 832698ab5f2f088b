"""The table of hourly profiles, which is read a row at a time because it can be very large."""

import re
import statistics
from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import warn
from firmgrid.io.names import Heading, key, respell, write_name
from firmgrid.io.numbers import Notation, decimal_marks, is_number, read_number, write_number
from firmgrid.io.sheet import Sheet
from firmgrid.io.weather_years import WEATHER_YEAR, read_weather_years, weather_column
from firmgrid.model.columns import Record, fields_of
from firmgrid.model.components import DEFAULT_PROFILE
from firmgrid.model.frozen import Profiles

TIME_HEADINGS = frozenset(
    {"date", "datetime", "snapshot", "time", "timestamp", "year", "month", "week", "day"}
    | {"h", "he", "hour", "hourending", "hourofday", "hourofyear", "hours", "hr"}
    | {"index", "period", "step", "t", "timestep", "unnamed:0"}
)
_FAULTS_PER_COLUMN = 5
_SUSPECT_FRACTION = 10
_CLOCK = re.compile(r"(?<![\d:+])(\d\d?):(\d\d)")
_DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}")


@dataclass
class ProfileReading:
    """What could be read of the profiles. A faulty cell counts as 0."""

    series: dict[str, Floats]
    row_numbers: list[int]
    problems: list[Problem]
    weather_years: list[str] = field(default_factory=list)


def profiles_named(records: Iterable[Record]) -> set[str]:
    """The profiles that these records name, and the one that buses follow by default."""
    named = {
        getattr(record, field.name)
        for record in records
        for field in fields_of(type(record))
        if field.column.refers_to == "profiles"
    }
    return named - {None} | {DEFAULT_PROFILE}


def read_profiles(sheet: Sheet, wanted: Collection[str]) -> ProfileReading:
    """A sheet's series, not yet validated. Columns that only label the hours are left out."""
    first_day = [cells for _, cells in islice(sheet.rows([]), 24)]
    if not first_day:
        raise InputError(sheet.problem("has no hours below its header"))
    headings = respell(sheet.headings, wanted)
    if not any(
        heading.literal or heading.name in wanted or not is_number(heading.name)
        for heading in headings
        if not heading.blank
    ):
        cause = f"has no header: a row must name the profiles, such as {DEFAULT_PROFILE!r}"
        raise InputError(sheet.problem(cause))
    weather = weather_column(sheet)
    columns = [
        at
        for at, heading in enumerate(headings)
        if at != weather and _is_profile(heading, (cells[at] for cells in first_day), wanted)
    ]
    if not columns:
        cause = f"has no column of fractions, such as {DEFAULT_PROFILE!r}"
        raise InputError(sheet.problem(cause, sheet.header_row))
    sheet.refuse_duplicates(headings[at].name for at in columns)
    reading, labels = _read_hours(sheet, {headings[at].name: at for at in columns}, first_day[0])
    for heading in (headings[at] for at in columns):
        unclaimed = not heading.literal and heading.name not in wanted
        if unclaimed and len(reading.series) > 1 and _counts_hours(reading.series[heading.name]):
            del reading.series[heading.name]
    if weather is not None:
        reading.weather_years = read_weather_years(sheet, weather, reading.problems)
        labels.pop(weather, None)
    others = len(headings) - len(reading.series) - (weather is not None)
    for at, cells in labels.items():
        if not _is_hourly(cells, alone=others == 1):
            cause = f"must advance one hour a row, but starts {cells[0]!r}, {cells[1]!r}"
            reading.problems.append(sheet.problem(cause, column=headings[at].name or None))
    if len(reading.series) == len(headings):
        _warn_of_gap(sheet, reading.row_numbers)
    return reading


def warn_of_percentages(profiles: Mapping[str, Floats], file: str) -> None:
    """Warn of valid profiles so large that they are unlikely to be fractions."""
    for name, series in profiles.items():
        if (peak := series.max()) > _SUSPECT_FRACTION:
            cause = f"reaches {peak:g}, which is read as {peak:g} times the peak, not as % or MW"
            warn(Problem(cause, file, column=name))


def write_profiles(
    profiles: Profiles, wanted: Collection[str], weather_years: Sequence[str]
) -> Iterator[list[str]]:
    """The header and rows of the profiles."""
    reserved = TIME_HEADINGS | {key(name) for name in wanted}

    def misleads(name: str) -> bool:
        odd = key(name) in reserved or is_number(name) or _counts_hours(profiles[name])
        return key(name) == key(WEATHER_YEAR) or (odd and name not in wanted)

    header = [Heading(name, misleads(name)).write() for name in profiles]
    yield [WEATHER_YEAR, *header] if weather_years else header
    labels = [[write_name(label)] for label in weather_years] or [[]]
    years = np.split(np.column_stack(list(profiles.values())), len(labels))
    for label, hours in zip(labels, years, strict=True):
        for hour in hours:
            yield [*label, *map(write_number, hour.tolist())]


def _is_profile(heading: Heading, cells: Iterable[str], wanted: Collection[str]) -> bool:
    if heading.literal or heading.name in wanted:
        return True
    return not (heading.blank or key(heading.name) in TIME_HEADINGS) and any(map(is_number, cells))


def _counts_hours(series: Floats) -> bool:
    return len(series) > 2 and series[0] in (0, 1) and bool(np.all(np.diff(series) == 1))


def _read_hours(
    sheet: Sheet, columns: dict[str, int], first_row: list[str]
) -> tuple[ProfileReading, dict[int, list[str]]]:
    """The series, and the cells of each other column that starts with a date or a time."""
    places = list(columns.values())
    proofs = (decimal_marks(cells[at] for at in places) for _, cells in sheet.rows([]))
    notation = sheet.grid.notation(next(filter(None, proofs), set()))
    labels: dict[int, list[str]] = {
        at: []
        for at, cell in enumerate(first_row)
        if (_CLOCK.search(cell) or _DATE.search(cell)) and at not in places
    }
    reading = ProfileReading({}, [], [])
    faults: Counter[str] = Counter()

    def value(cell: str, row: int, name: str) -> float:
        try:
            return read_number(cell, notation, "", True)
        except ValueError as error:
            faults[name] += 1
            if faults[name] <= _FAULTS_PER_COLUMN:
                cause = str(error) if cell.strip() else "is blank, but every hour needs a value"
                reading.problems.append(sheet.problem(cause, row, name))
            return 0.0

    values = array("d")
    for number, row in sheet.rows(reading.problems):
        if len(reading.row_numbers) == limits.HOURS:
            raise InputError(sheet.problem(limits.exceeded(limits.HOURS, "hours")))
        reading.row_numbers.append(number)
        for at, column in labels.items():
            column.append(row[at])
        cells = row if len(row) == len(places) else [row[at] for at in places]
        values.fromlist(
            _plain_numbers(cells, notation)
            or [value(cell, number, name) for name, cell in zip(columns, cells, strict=True)]
        )
    for name, count in faults.items():
        if count > _FAULTS_PER_COLUMN:
            more = f"and {count - _FAULTS_PER_COLUMN} more such cells"
            reading.problems.append(sheet.problem(more, column=name))
    reading.series = dict(
        zip(columns, np.frombuffer(values).reshape(-1, len(places)).T, strict=True)
    )
    return reading, labels


def _plain_numbers(cells: Sequence[str], notation: Notation) -> list[float] | None:
    """The fast path: a row of bare decimals, in the table's own notation."""
    line = "\0".join(cells)
    if "_" in line or ("." in line and notation.decimal != "."):
        return None
    if notation.decimal == ",":
        cells = line.replace(",", ".").split("\0")
    try:
        return list(map(float, cells))
    except ValueError:
        return None


def _is_hourly(labels: list[str], alone: bool) -> bool:
    """Whether these dates or times can be hourly. Clock changes and odd gaps are let pass."""
    clocks = filter(None, map(_CLOCK.search, labels))
    minutes = [60 * int(clock[1]) + int(clock[2]) for clock in clocks]
    if len(minutes) > 1:
        # Modulo half a day, so that a twelve-hour clock reads the same.
        return statistics.median_low((later - now) % 720 for now, later in pairwise(minutes)) == 60
    return bool(minutes) or not alone or len(labels) == 1 or len(set(labels)) < len(labels)


def _warn_of_gap(sheet: Sheet, row_numbers: list[int]) -> None:
    if row_numbers[-1] - row_numbers[0] >= len(row_numbers):
        gap = next(row + 1 for row, following in pairwise(row_numbers) if following > row + 1)
        warn(sheet.problem("is blank and was skipped: fill it in if it is an hour", gap))
