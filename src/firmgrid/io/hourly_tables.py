"""Gathering the series of a network's hourly tables, which go by the names of its parts."""

import dataclasses
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

from firmgrid.arrays import Floats
from firmgrid.errors import Problem
from firmgrid.io.contents import Source, can_open, is_hourly, own_name, peek
from firmgrid.io.diagnostics import warn
from firmgrid.io.mapping import NameMapping
from firmgrid.io.names import key
from firmgrid.io.numbers import is_number
from firmgrid.io.profiles import profiles_named, read_profiles
from firmgrid.io.series import Series, is_series_title, series_in, split_unit, widened
from firmgrid.io.sheet import Sheet
from firmgrid.io.stated_units import StatedUnits
from firmgrid.io.time_columns import TIME_HEADINGS
from firmgrid.io.times.alignment import align
from firmgrid.io.times.day_rows import by_hour
from firmgrid.io.weather_years import WEATHER_YEAR
from firmgrid.model.calendar import Calendar
from firmgrid.model.components import DEFAULT_PROFILE
from firmgrid.model.naming import listed
from firmgrid.model.tables import PROFILES

_A_DAY = 24


class HourlyTables:
    """The `series` read so far, on the hours of the first table. Adds to `problems` and `notes`."""

    def __init__(
        self,
        tables: Mapping[str, list[Any]],
        mapping: NameMapping,
        problems: list[Problem],
        notes: list[str],
    ) -> None:
        self._tables, self._mapping, self._problems, self._notes = tables, mapping, problems, notes
        self.series: list[Series] = []
        self.weather_years: list[str] = []
        self.calendar: Calendar | None = None

    def start(
        self,
        profiles: Mapping[str, Floats],
        weather_years: Sequence[str],
        calendar: Calendar | None,
    ) -> None:
        """Take profiles that need no reading."""
        self.weather_years, self.calendar = list(weather_years), calendar
        for name, values in profiles.items():
            rows = range(1, len(values) + 1)
            self.series.append(Series(name, name, values, "", True, "", PROFILES, PROFILES, rows))

    def fits(self, source: Source) -> bool:
        """Whether a table that is not called `profiles` holds series all the same."""
        labels = self._labels()
        sheet, rows = peek(source, {*TIME_HEADINGS, *(x for x in labels if not is_number(x))})
        if sheet is None:
            return is_series_title(source.title) and not can_open(source)  # reading says why not
        names = {key(split_unit(x.name)[0]) for x in sheet.headings if not x.blank}
        if is_hourly(source):
            return is_series_title(source.title) or not names.isdisjoint(labels)
        # With no times, every column must be a series: a table of loads has one of buses.
        numeric = all(is_number(cell) or not cell.strip() for _, cells in rows for cell in cells)
        known = names <= {*labels, "", "demand"}
        return is_series_title(source.title) and len(rows) >= _A_DAY and numeric and known

    def read(self, source: Source, format_1: bool) -> None:
        wanted, labels = self._wanted(), set() if format_1 else self._labels()
        expected = {*wanted, *TIME_HEADINGS, WEATHER_YEAR, *(x for x in labels if not is_number(x))}
        expected |= {*self._mapping.headings(PROFILES, source.title)}
        sheet = Sheet(source.open(expected), expected)
        renamed = self._mapping.rename(sheet, PROFILES, source.title)
        if not format_1:
            sheet.take_units()
        stated = StatedUnits(sheet, list(islice(sheet.rows([]), _A_DAY)))
        # The title says what a lone series is, unless it is only the table's own name.
        lone = DEFAULT_PROFILE if own_name(source.title) else "value"
        if not format_1 and (days := by_hour(sheet, lone)):
            sheet, renamed = days, {}
            unused = f", and not its columns {listed(map(repr, days.unused))}" * bool(days.unused)
            self._notes.append(f"In {sheet.label}, each row is a day: its hours are read{unused}.")
        elif not format_1 and (wide := widened(sheet, labels)) is not sheet:
            sheet, renamed = wide, {}
        # A column that is called after a part is a series, whatever its first hours look like.
        parts = labels - {*map(key, wanted)}
        wanted |= {x.name for x in sheet.headings if key(split_unit(x.name)[0]) in parts}
        hours = read_profiles(sheet, wanted, format_1=format_1)
        self._problems += hours.problems
        if not self.series:
            self.weather_years = hours.weather_years or self.weather_years
        elif hours.weather_years and hours.weather_years != self.weather_years:
            cause = "differs from the weather years of the network's other profiles"
            self._problems.append(sheet.problem(cause, column=WEATHER_YEAR))
        self._notes += hours.notes
        speeds = {farm.speed_profile for farm in self._tables["wind_farms"]}
        found = list(
            series_in(
                sheet,
                hours,
                stated,
                source.title,
                renamed,
                wanted,
                self._notes,
                literal=format_1,
                speeds=speeds,
            )
        )
        if self.calendar and hours.calendar and (match := align(self.calendar, hours.calendar)):
            self._notes.append(f"The {'file ' * (not sheet.grid.typed)}{sheet.label} {match.how}.")
            if match.doubtful:
                warn(sheet.problem(match.how))
            if (rows := match.rows) is not None:
                numbers = [hours.row_numbers[row] for row in rows]
                found = [
                    dataclasses.replace(one, values=one.values[rows], row_numbers=numbers)
                    for one in found
                ]
        self.series += found
        self.calendar = self.calendar or hours.calendar

    def _labels(self) -> set[str]:
        """The `key` of all that a column may be called after."""
        buses, units = self._tables["buses"], self._tables["generators"]
        names = {x for bus in buses for x in (bus.name, bus.area)} | {x.name for x in units}
        return {key(name) for name in names | self._wanted() if name} - TIME_HEADINGS

    def _wanted(self) -> set[str]:
        return profiles_named(record for records in self._tables.values() for record in records)
