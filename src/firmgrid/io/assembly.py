"""Between a network and its tables, whichever files hold them."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.contents import (
    Contents,
    Layer,
    Source,
    is_hourly,
    lookalike,
    other_name,
    own_name,
    peek,
    sort_sources,
    unread_notes,
)
from firmgrid.io.diagnostics import collecting, warn
from firmgrid.io.followers import Followers, would_be_interpreted
from firmgrid.io.headings import expected_headings, own_names
from firmgrid.io.layout import Context
from firmgrid.io.mapping import NameMapping
from firmgrid.io.names import key
from firmgrid.io.numbers import is_number
from firmgrid.io.origins import Origin, placed
from firmgrid.io.profiles import (
    profiles_named,
    read_profiles,
    warn_of_percentages,
    write_profiles,
)
from firmgrid.io.records import Reading, read_records, write_records
from firmgrid.io.seasons import Seasons
from firmgrid.io.series import Series, is_series_title, series_in, split_unit, widened
from firmgrid.io.sheet import Sheet
from firmgrid.io.supplements import Supplements
from firmgrid.io.time_columns import TIME_HEADINGS
from firmgrid.io.times.alignment import align
from firmgrid.io.times.day_rows import by_hour
from firmgrid.io.units import squeezed
from firmgrid.io.weather_years import WEATHER_YEAR
from firmgrid.model.calendar import Calendar
from firmgrid.model.components import DEFAULT_PROFILE
from firmgrid.model.naming import listed
from firmgrid.model.network import Network
from firmgrid.model.tables import PROFILES, TABLES, Table

_UNKNOWN = "as it is no table that firmgrid knows"


@dataclasses.dataclass(frozen=True)
class Ready:
    """The parts of a network that need no reading, as they were made in Python."""

    tables: Mapping[str, Sequence[Any]] = dataclasses.field(default_factory=dict)
    profiles: Mapping[str, Floats] = dataclasses.field(default_factory=dict)
    weather_years: Sequence[str] = ()
    calendar: Calendar | None = None


def assemble(
    layers: Sequence[Layer],
    settings: Mapping[str, Any],
    settings_file: str,
    earlier: Iterable[Problem],
    mapping: NameMapping,
    absent: Callable[[str], Problem],
    ready: Ready | None = None,
) -> Network:
    """The network in these tables, or one `InputError` with the `earlier` problems and theirs.

    Each layer adds its rows and its profiles to those of the layers before it. `absent` words the
    lack of a table that every network needs.
    """
    parts = _Parts(earlier, settings_file, mapping, ready := ready or Ready())
    contents = [sort_sources(layer, mapping, parts.problems) for layer in layers]
    for table in TABLES:
        if table.required and table.name not in {*contents[0].tables, *ready.tables}:
            parts.problems.append(absent(table.name))
            parts.unread.add(table.name)
        for own in contents:
            for source in own.tables.get(table.name, ()):
                parts.attempt(table.name, parts.read_table, source, table, own.format_1)
    for own in contents:
        parts.read_the_rest(own)
    given = parts.finish()
    problems = parts.problems
    try:
        notes = [*settings.get("notes", ()), *dict.fromkeys(parts.notes)]
        network = Network(**{**settings, **given, "notes": notes})
    except InputError as error:
        problems += placed(error.problems, parts.origins, parts.unread, problems)
    if problems:
        files = dict.fromkeys(problem.file for problem in problems)
        rank = {file: index for index, file in enumerate(files)}
        raise InputError(sorted(problems, key=lambda p: (rank[p.file], p.row is None, p.row)))
    speeds = {farm.speed_profile for farm in network.wind_farms}
    for origin in parts.origins[PROFILES]:
        fractions = {name: network.series[name] for name in origin.headings if name not in speeds}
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
    if series := network.series:
        records = (record for table in TABLES for record in getattr(network, table.name))
        wanted = profiles_named(records)
        speeds = {farm.speed_profile for farm in network.wind_farms}
        literal = [x for x in series if would_be_interpreted(x, series[x], wanted, x in speeds)]
        tables[PROFILES] = write_profiles(
            series, wanted, network.weather_years, network.calendar, literal
        )
    return tables


class _Parts:
    """What has been read so far, and from where."""

    def __init__(
        self, problems: Iterable[Problem], settings_file: str, mapping: NameMapping, ready: Ready
    ):
        self.problems, self.notes, self.unread = list(problems), list[str](), set[str]()
        self.origins: dict[str, list[Origin]] = defaultdict(list)
        self.origins["network"].append(Origin(settings_file))
        self._mapping = mapping
        self._tables = {table.name: list(ready.tables.get(table.name, ())) for table in TABLES}
        self._seasonal: dict[str, list[dict[str, float]]] = defaultdict(list)
        self._series = [
            Series(
                name,
                name,
                values,
                "",
                True,
                PROFILES,
                PROFILES,
                PROFILES,
                range(1, len(values) + 1),
            )
            for name, values in ready.profiles.items()
        ]
        self._weather_years, self._calendar = list(ready.weather_years), ready.calendar
        for name, records in ready.tables.items():
            self.origins[name].append(Origin(name, range(1, len(records) + 1)))
        self._no_load: list[Problem] = []
        """The buses' lack of a column of load, which is no fault if another table gives it."""

    def attempt(self, table: str, read: Callable[..., None], *arguments: Any) -> None:
        try:
            read(*arguments)
        except InputError as error:
            self.problems += error.problems
            self.unread.add(table)

    def read_table(self, source: Source, table: Table, format_1: bool) -> None:
        context = Context(_names(self._tables["buses"]), format_1)
        reading, file = self._records(source, table, context)
        if table.name == "branches" and "current" not in reading.headings:
            self._mark_hvdc(source, reading)
        self._tables[table.name] += reading.records
        self._seasonal[table.name] += reading.seasonal
        if len(self._tables["buses"]) > limits.BUSES:
            self._tables["buses"].clear()
            raise InputError(Problem(limits.exceeded(limits.BUSES, "buses"), file))
        for problem in reading.problems:
            lacks_load = problem.column == "load_mw" and "load_mw" in reading.missing_columns
            (self._no_load if lacks_load else self.problems).append(problem)
        if not own_name(source.title):
            self.notes.append(f"The table {source.title!r} is read as {table.name}.")
        self.notes += reading.notes
        origin = Origin(file, reading.row_numbers, reading.missing_columns, reading.headings)
        self.origins[table.name].append(origin)

    def read_the_rest(self, contents: Contents) -> None:
        """The hourly tables and the supplements, which go by the names of the parts."""
        hourly, unknown = list(contents.tables.get(PROFILES, ())), []
        supplements = Supplements(self._tables, self._seasonal, self._records)
        for source in contents.others:
            if contents.format_1:
                unknown.append(source)
            elif self._holds_series(source):
                hourly.append(source)
            elif not supplements.add(source):
                unknown.append(source)
        self.problems += supplements.problems
        self.notes += supplements.notes
        for source in hourly:
            self.attempt(PROFILES, self._read_series, source, contents.format_1)
        for source in unknown:
            if meant := lookalike(source.title):
                suffix = ".csv" * source.file.lower().endswith(".csv")
                cause = f"is not read (did you mean {meant + suffix!r}?)"
                if contents.format_1 and other_name(source.title):
                    cause += "; it would be if the network's format were 2"
                warn(Problem(cause, source.file))
            elif contents.format_1 and source.is_sheet:
                warn(Problem("is no known table, so it is not read", source.file))
        if not contents.format_1:
            self.notes += unread_notes(unknown, _UNKNOWN)
            self.notes += unread_notes(contents.twins, "as its table is there under its own name")

    def finish(self) -> dict[str, Any]:
        """The arguments of the network."""
        seasons = Seasons(self._tables, self._seasonal, self._mapping.seasons)
        with collecting(self.problems):
            seasons.set_sizes()
        followers = Followers(self._series, self._tables)
        self.problems += followers.problems
        profiles, by_file = followers.profiles, defaultdict[str, dict[str, str]](dict)
        for name, series in followers.sources.items():
            by_file[series.file][name] = series.typed
        rows = {series.file: series.row_numbers for series in self._series}
        self.origins[PROFILES] = [Origin(x, rows[x], headings=own) for x, own in by_file.items()]
        all_unused = bool(self._series) and not profiles
        years, calendar = ([], None) if all_unused else (self._weather_years, self._calendar)
        with collecting(self.problems):
            seasons.add_profiles(profiles, calendar, len(years) or 1, followers.in_mw)
        if not any(bus.load_mw for bus in self._tables["buses"]):
            self.problems += self._no_load
        if not self.unread:
            self.problems += self._mapping.unused_lines()
        self.notes += [*followers.notes, *seasons.notes, *self._mapping.notes()]
        return {**self._tables, PROFILES: profiles, "weather_years": years, "calendar": calendar}

    def _records(self, source: Source, table: Table, context: Context) -> tuple[Reading, str]:
        mapping = self._mapping
        known = own_names(table.record) if context.format_1 else expected_headings(table.record)
        expected = {*known, *mapping.headings(table.name, source.title)}
        sheet = Sheet(source.open(expected), expected)
        renamed = mapping.rename(sheet, table.name, source.title)
        context = dataclasses.replace(
            context,
            renamed=renamed,
            seasons=mapping.seasons,
            flags=mapping.flags,
            fill=mapping.fill(table, source.title),
        )
        return read_records(sheet, table, context), sheet.grid.file

    def _mark_hvdc(self, source: Source, reading: Reading) -> None:
        if squeezed(source.title).startswith(("hvdc", "dc")):
            links: list[Any] = reading.records
            reading.records = [dataclasses.replace(link, current="hvdc") for link in links]
            reading.notes.append(f"The rows of {source.title!r} are taken for HVDC links.")

    def _labels(self) -> set[str]:
        """The `key` of all that a column of an hourly table may be called after."""
        buses, units = self._tables["buses"], self._tables["generators"]
        names = {x for bus in buses for x in (bus.name, bus.area)} | {x.name for x in units}
        return {key(name) for name in names | self._wanted() if name} - TIME_HEADINGS

    def _wanted(self) -> set[str]:
        return profiles_named(record for records in self._tables.values() for record in records)

    def _holds_series(self, source: Source) -> bool:
        sheet = peek(source, TIME_HEADINGS)[0]
        if sheet is None or not is_hourly(source):
            return False
        names = {key(split_unit(heading.name)[0]) for heading in sheet.headings}
        return is_series_title(source.title) or not names.isdisjoint(self._labels())

    def _read_series(self, source: Source, format_1: bool) -> None:
        wanted, labels = self._wanted(), set() if format_1 else self._labels()
        expected = {*wanted, *TIME_HEADINGS, WEATHER_YEAR, *(x for x in labels if not is_number(x))}
        expected |= {*self._mapping.headings(PROFILES, source.title)}
        sheet = Sheet(source.open(expected), expected)
        renamed = self._mapping.rename(sheet, PROFILES, source.title)
        # The title says what a lone series is, unless it is only the table's own name.
        lone = DEFAULT_PROFILE if own_name(source.title) else "value"
        if not format_1 and (days := by_hour(sheet, lone)):
            sheet, renamed = days, {}
            unused = f", and not its columns {listed(map(repr, days.unused))}" * bool(days.unused)
            self.notes.append(f"In {sheet.label}, each row is a day: its hours are read{unused}.")
        elif not format_1 and (wide := widened(sheet, labels)) is not sheet:
            sheet, renamed = wide, {}
        # A column that is called after a part is a series, whatever its first hours look like.
        wanted |= {
            x.name
            for x in sheet.headings
            if key(split_unit(x.name)[0]) in labels - {*map(key, wanted)}
        }
        hours = read_profiles(sheet, wanted, format_1=format_1)
        self.problems += hours.problems
        if not self._series:
            self._weather_years = hours.weather_years or self._weather_years
        elif hours.weather_years and hours.weather_years != self._weather_years:
            cause = "differs from the weather years of the network's other profiles"
            self.problems.append(sheet.problem(cause, column=WEATHER_YEAR))
        found = list(series_in(sheet, hours, source.title, renamed, wanted, literal=format_1))
        self.notes += hours.notes
        if self._calendar and hours.calendar and (match := align(self._calendar, hours.calendar)):
            self.notes.append(f"The {'file ' * (not sheet.grid.typed)}{sheet.label} {match.how}.")
            if match.doubtful:
                warn(sheet.problem(match.how))
            if (rows := match.rows) is not None:
                numbers = [hours.row_numbers[row] for row in rows]
                found = [
                    dataclasses.replace(one, values=one.values[rows], row_numbers=numbers)
                    for one in found
                ]
        self._series += found
        self._calendar = self._calendar or hours.calendar


def _names(records: Iterable[Any]) -> set[str]:
    return {record.name for record in records} - {None}
