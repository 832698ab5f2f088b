"""The table of hourly profiles, which is read a row at a time because it can be very large."""

from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, islice, pairwise

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import shown, warn
from firmgrid.io.hourly import calendar_of, to_hours
from firmgrid.io.names import Heading, key, respell, write_name
from firmgrid.io.numbers import Notation, decimal_marks, is_number, read_number, write_number
from firmgrid.io.sheet import Sheet
from firmgrid.io.time_columns import (
    HOUR_BEGINNING,
    TIME_HEADINGS,
    holds_stamps,
    holds_times,
    not_understood,
    read_times,
)
from firmgrid.io.times.labels import Labels, TimeError, role
from firmgrid.io.weather_years import (
    WEATHER_YEAR,
    read_weather_years,
    unequal_years,
    weather_column,
)
from firmgrid.model.calendar import Calendar, written
from firmgrid.model.columns import Record, fields_of
from firmgrid.model.components import DEFAULT_PROFILE
from firmgrid.model.frozen import Profiles

_TIME_HEADINGS_OF_FORMAT_1 = frozenset(
    {"date", "datetime", "snapshot", "time", "timestamp", "year", "month", "week", "day"}
    | {"h", "he", "hour", "hourending", "hourofday", "hourofyear", "hours", "hr"}
    | {"index", "period", "step", "t", "timestep", "unnamed:0"}
)
_FAULTS_PER_COLUMN = 5
_SUSPECT_FRACTION = 10
_FAULTS_WARNED = 5


@dataclass
class ProfileReading:
    """What could be read of the profiles. A faulty cell counts as 0."""

    series: dict[str, Floats]
    row_numbers: list[int]
    problems: list[Problem]
    weather_years: list[str] = field(default_factory=list)
    calendar: Calendar | None = None
    notes: list[str] = field(default_factory=list)
    """What was assumed or changed in reading the times."""


def profiles_named(records: Iterable[Record]) -> set[str]:
    """The profiles that these records name, and the one that buses follow by default."""
    named = {
        getattr(record, field.name)
        for record in records
        for field in fields_of(type(record))
        if field.column.refers_to == "profiles"
    }
    return named - {None} | {DEFAULT_PROFILE}


def read_profiles(sheet: Sheet, wanted: Collection[str], *, format_1: bool) -> ProfileReading:
    """A sheet's series and calendar, not yet validated."""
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
    # Format 1 stored no times, so a heading such as `sp` or `mo` may be a profile's.
    stored = format_1 and not any(
        heading.blank or key(heading.name) in _TIME_HEADINGS_OF_FORMAT_1 or holds_stamps([cell])
        for at, (heading, cell) in enumerate(zip(headings, first_day[0], strict=True))
        if at != weather and not heading.literal and heading.name not in wanted
    )
    columns = [
        at
        for at, heading in enumerate(headings)
        if at != weather
        if _is_profile(heading, [cells[at] for cells in first_day], wanted, stored)
    ]
    if not columns:
        cause = f"has no column of fractions, such as {DEFAULT_PROFILE!r}"
        raise InputError(sheet.problem(cause, sheet.header_row))
    sheet.refuse_duplicates(headings[at].name for at in columns)
    timed = [
        at
        for at, heading in enumerate(headings)
        if at not in (weather, *columns) and holds_times(heading.name, [c[at] for c in first_day])
    ]
    reading, labels = _read_rows(sheet, {headings[at].name: at for at in columns}, timed)
    for heading in (headings[at] for at in columns):
        unclaimed = not heading.literal and heading.name not in wanted
        if unclaimed and len(reading.series) > 1 and _counts_hours(reading.series[heading.name]):
            del reading.series[heading.name]
    if len(reading.series) == len(headings):
        _warn_of_gap(sheet, reading.row_numbers)
    years = {} if weather is None else read_weather_years(sheet, weather, reading.problems)
    _settle_hours(sheet, reading, [Labels(headings[at].name, labels[at]) for at in timed], years)
    return reading


def _settle_hours(
    sheet: Sheet, reading: ProfileReading, labels: Sequence[Labels], years: Mapping[str, int]
) -> None:
    """Turn the reading's rows into hours, and give it its weather years and its calendar."""
    rows, times = reading.row_numbers, None
    try:
        times = read_times(labels)
        if unread := not_understood(labels, times):
            cause = f"gives no dates that are understood (it starts {shown(unread.cells[0])})"
            cause += ", so the study period starts on 1 January; write times as 2024-07-01 18:00"
            warn(sheet.problem(cause, column=unread.heading or None))
            reading.notes.append(f"The column {unread.heading!r} of the profiles {cause}.")
    except TimeError as error:
        row = None if error.row is None else rows[error.row]
        reading.problems.append(sheet.problem(str(error), row, error.column or None))
    year = np.repeat(np.arange(len(years) or 1), list(years.values()) or len(rows))
    hours = to_hours(reading.series, year, times)
    if len(hours.row) > limits.HOURS:
        raise InputError(sheet.problem(limits.exceeded(limits.HOURS, "hours")))
    hours.notes += reading.notes
    reading.series, reading.notes = hours.series, hours.notes
    reading.row_numbers = rows = np.array(rows)[hours.row].tolist()
    if fault := unequal_years(list(years), hours):
        reading.problems.append(sheet.problem(fault[0], rows[fault[1]], WEATHER_YEAR))
        return
    reading.weather_years = list(years)
    if times and (calendar := calendar_of(hours, times.dated, len(years) or 1)):
        reading.calendar = calendar
        for one in islice(calendar.faults(len(years) or 1), _FAULTS_WARNED):
            warn(sheet.problem(one.text, rows[one.row], times.column or None))


def warn_of_percentages(profiles: Mapping[str, Floats], file: str) -> None:
    """Warn of valid profiles so large that they are unlikely to be fractions."""
    for name, series in profiles.items():
        if (peak := series.max()) > _SUSPECT_FRACTION:
            cause = f"reaches {peak:g}, which is read as {peak:g} times the peak, not as % or MW"
            warn(Problem(cause, file, column=name))


def write_profiles(
    profiles: Profiles,
    wanted: Collection[str],
    weather_years: Sequence[str],
    calendar: Calendar | None = None,
    literal: Collection[str] = (),
) -> Iterator[list[str]]:
    """The header and rows of the profiles. The `literal` ones are written behind an apostrophe."""
    header = [Heading(x, x in literal or key(x) == key(WEATHER_YEAR)).write() for x in profiles]
    values = np.column_stack(list(profiles.values()))
    labels = {}
    if calendar:
        taken = {key(name) for name in (*profiles, *wanted)}
        heading = next(name for name in _time_headings() if key(name) not in taken)
        labels[heading] = written(calendar.times)
    if weather_years:
        hours = len(values) // len(weather_years)
        labels[WEATHER_YEAR] = [write_name(year) for year in weather_years for _ in range(hours)]
    yield [*labels, *header]
    for hour, *label in zip(values, *labels.values(), strict=True):
        yield [*label, *map(write_number, hour.tolist())]


def _time_headings() -> Iterator[str]:
    """A profile may have the usual heading for its name."""
    yield HOUR_BEGINNING
    yield from (f"{HOUR_BEGINNING}_{number}" for number in count(2))


def _is_profile(
    heading: Heading, cells: Sequence[str], wanted: Collection[str], stored: bool
) -> bool:
    if heading.literal or heading.name in wanted:
        return True
    labels = heading.blank or role(heading.name) in TIME_HEADINGS or holds_stamps(cells)
    return (stored or not labels) and any(map(is_number, cells))


def _counts_hours(series: Floats) -> bool:
    return len(series) > 2 and series[0] in (0, 1) and bool(np.all(np.diff(series) == 1))


def _read_rows(
    sheet: Sheet, columns: dict[str, int], timed: Iterable[int]
) -> tuple[ProfileReading, dict[int, tuple[str, ...]]]:
    """The series, and the cells of the `timed` columns."""
    places = list(columns.values())
    proofs = (decimal_marks(cells[at] for at in places) for _, cells in sheet.rows([]))
    notation = sheet.grid.notation(next(filter(None, proofs), set()))
    labels: dict[int, list[str]] = {at: [] for at in timed}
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
        if len(reading.row_numbers) == limits.HOURS and not labels:
            raise InputError(sheet.problem(limits.exceeded(limits.HOURS, "hours")))
        reading.row_numbers.append(number)
        for at, column in labels.items():
            column.append(row[at])
        cells = row if len(row) == len(places) else [row[at] for at in places]
        values.fromlist(
            _plain_numbers(cells, notation)
            or [value(cell, number, name) for name, cell in zip(columns, cells, strict=True)]
        )
    for name, found in faults.items():
        if found > _FAULTS_PER_COLUMN:
            more = f"and {found - _FAULTS_PER_COLUMN} more such cells"
            reading.problems.append(sheet.problem(more, column=name))
    reading.series = dict(
        zip(columns, np.frombuffer(values).reshape(-1, len(places)).T, strict=True)
    )
    return reading, {at: tuple(cells) for at, cells in labels.items()}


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


def _warn_of_gap(sheet: Sheet, row_numbers: list[int]) -> None:
    if row_numbers[-1] - row_numbers[0] >= len(row_numbers):
        gap = next(row + 1 for row, following in pairwise(row_numbers) if following > row + 1)
        warn(sheet.problem("is blank and was skipped: fill it in if it is an hour", gap))
