"""Between a network and its tables, whichever files hold them."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.contents import (
    Contents,
    Layer,
    Source,
    lookalike,
    other_name,
    own_name,
    sort_sources,
    unread_notes,
)
from firmgrid.io.diagnostics import collecting, warn
from firmgrid.io.followers import Followers, would_be_interpreted
from firmgrid.io.headings import BASE_KV, expected_headings, own_names
from firmgrid.io.hourly_tables import HourlyTables
from firmgrid.io.layout import Context
from firmgrid.io.maintenance_dates import DatedOutages
from firmgrid.io.mapping import NameMapping
from firmgrid.io.origins import Origin, placed
from firmgrid.io.profiles import (
    profiles_named,
    warn_of_percentages,
    write_profiles,
)
from firmgrid.io.records import Reading, read_records, write_records
from firmgrid.io.seasons import Seasons
from firmgrid.io.sheet import Sheet
from firmgrid.io.supplements import Supplements
from firmgrid.io.units import squeezed
from firmgrid.model.calendar import Calendar
from firmgrid.model.columns import fields_of
from firmgrid.model.components import Bus
from firmgrid.model.naming import listed
from firmgrid.model.network import Network
from firmgrid.model.outage import HOURS_PER_YEAR
from firmgrid.model.tables import PROFILES, TABLES, Table

NEVER_FAIL = "These generators have no outage data, and never fail:"
_ONLY_BUS = "system"
_AT_A_BUS = ("generators", "wind_farms", "storage")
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
    if isinstance(base := settings.get("base_mva"), int | float):
        parts.base_mva = base
    contents = [sort_sources(layer, mapping, parts.problems) for layer in layers]
    present = {*contents[0].tables, *ready.tables}
    if not layers[0].format_1 and "generators" in present and not present & {"buses", "branches"}:
        parts.assume_one_bus(contents[0].emptiness_of("buses") or absent("buses"))
        present.add("buses")
    for table in TABLES:
        if table.required and table.name not in present:
            parts.problems.append(contents[0].emptiness_of(table.name) or absent(table.name))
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
        raise InputError(
            sorted(dict.fromkeys(problems), key=lambda p: (rank[p.file], p.row is None, p.row))
        )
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
        self._hourly = HourlyTables(self._tables, mapping, self.problems, self.notes)
        self._hourly.start(ready.profiles, ready.weather_years, ready.calendar)
        self._bus_aliases: dict[str, str] = {}
        for name, records in ready.tables.items():
            self.origins[name].append(Origin(name, range(1, len(records) + 1)))
            self._seasonal[name] += [{} for _ in records]
        self._no_load: list[Problem] = []
        """The buses' lack of a column of load, which is no fault if another table gives it."""
        self._no_buses: Problem | None = None
        """The lack of a table of buses, which is no fault as long as no part names one."""
        self._dated = DatedOutages(self._tables["maintenance"])
        self.base_mva = Context.base_mva

    def assume_one_bus(self, lack: Problem) -> None:
        """Data for a single area has units and an hourly load, but no buses."""
        self._tables["buses"].append(Bus(_ONLY_BUS))
        self._seasonal["buses"].append({})
        self._no_buses = lack
        self.notes.append(f"There is no table of buses, so all is at one bus, {_ONLY_BUS!r}.")

    def attempt(self, table: str, read: Callable[..., None], *arguments: Any) -> None:
        try:
            read(*arguments)
        except InputError as error:
            self.problems += error.problems
            self.unread.add(table)

    def read_table(self, source: Source, table: Table, format_1: bool) -> None:
        buses = _names(self._tables["buses"])
        at_only_bus = len(buses) == 1 and not format_1 and table.name in _AT_A_BUS
        context = Context(buses, format_1, optional=["bus"] * at_only_bus)
        reading, file = self._records(source, table, context)
        if at_only_bus and "bus" not in reading.headings:
            self._connect(reading, *buses)
        elif self._no_buses and "bus" in reading.headings:
            self.unread.add("buses")
        self._dated.take(reading, file, self.origins["maintenance"])
        if table.name == "branches" and "current" not in reading.headings:
            self._mark_hvdc(source, reading)
        self._resolve_buses(table, reading)
        if table.name == "buses":
            self._bus_aliases |= reading.aliases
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
            elif self._hourly.fits(source):
                hourly.append(source)
            elif not supplements.add(source):
                unknown.append(source)
        self.problems += supplements.problems
        self.notes += supplements.notes
        for source in hourly:
            self.attempt(PROFILES, self._hourly.read, source, contents.format_1)
        for source in unknown:
            if contents.empty_table(source) in self.unread:
                continue  # its lack is an error already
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
        followers = Followers(self._hourly.series, self._tables)
        never_failing = list(self._never_failing())
        self.problems += followers.problems
        profiles, by_file = followers.profiles, defaultdict[str, dict[str, str]](dict)
        for name, series in followers.sources.items():
            by_file[series.file][name] = series.typed
        rows = {series.file: series.row_numbers for series in self._hourly.series}
        self.origins[PROFILES] = [Origin(x, rows[x], headings=own) for x, own in by_file.items()]
        all_unused = bool(self._hourly.series) and not profiles
        years, calendar = (
            ([], None) if all_unused else (self._hourly.weather_years, self._hourly.calendar)
        )
        with collecting(self.problems):
            seasons.add_profiles(profiles, calendar, len(years) or 1, followers.in_mw)
        with collecting(self.problems):
            rows_in_all = next(map(len, profiles.values()), HOURS_PER_YEAR)
            self.notes += self._dated.place(calendar, rows_in_all, len(years) or 1)
        has_load = any(bus.load_mw for bus in self._tables["buses"])
        if not has_load:
            self.problems += self._no_load
        if self._no_buses and "buses" in self.unread:
            self.problems.insert(0, self._no_buses)
        elif self._no_buses and not has_load and not self.problems:
            cause = f"{self._no_buses.cause}; a single area needs only an hourly table of Load (MW)"
            self.problems.append(dataclasses.replace(self._no_buses, cause=cause))
        if not self.unread:
            self.problems += self._mapping.unused_lines()
        self.notes += [*followers.notes, *seasons.notes, *self._mapping.notes()]
        self.notes += never_failing
        return {**self._tables, PROFILES: profiles, "weather_years": years, "calendar": calendar}

    def _never_failing(self) -> Iterator[str]:
        """Under our own headings a blank means "never fails". In others' it is often "unknown"."""
        typed = (item for origin in self.origins["generators"] for item in origin.headings.items())
        if all(heading == column for column, heading in typed):
            return
        stated = {state.generator for state in self._tables["generator_states"]}
        units = [x for x in self._tables["generators"] if x.in_service and x.name not in stated]
        steady = [x for x in units if x.profile is None]
        lacking = [str(unit.name) for unit in steady if not unit.has_outage_data]
        if 0 < len(lacking) < len(steady):
            yield f"{NEVER_FAIL} {listed(lacking)}."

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
            voltages=self._voltages() if table.name == "branches" else {},
            base_mva=self.base_mva,
        )
        return read_records(sheet, table, context), sheet.grid.file

    def _voltages(self) -> dict[str, float]:
        """By each name that a bus goes by."""
        voltages = {}
        for bus in self._tables["buses"]:
            with suppress(ValueError):
                voltages[bus.name] = float(bus.extra.get(BASE_KV, "").lower().removesuffix("kv"))
        aliases = self._bus_aliases.items()
        return {alias: voltages[bus] for alias, bus in aliases if bus in voltages} | voltages

    def _connect(self, reading: Reading, bus: str) -> None:
        records: list[Any] = reading.records
        reading.records = [dataclasses.replace(one, bus=one.bus or bus) for one in records]

    def _mark_hvdc(self, source: Source, reading: Reading) -> None:
        if squeezed(source.title).startswith(("hvdc", "dc")):
            links: list[Any] = reading.records
            reading.records = [dataclasses.replace(link, current="hvdc") for link in links]
            reading.notes.append(f"The rows of {source.title!r} are taken for HVDC links.")

    def _resolve_buses(self, table: Table, reading: Reading) -> None:
        """Buses that have both a name and a number may be referred to by either."""
        buses = _names(self._tables["buses"])
        columns = [x.name for x in fields_of(table.record) if x.column.refers_to == "buses"]
        records: list[Any] = reading.records
        for at, record in enumerate(records if self._bus_aliases else ()):
            typed = {column: getattr(record, column) for column in columns}
            meant = {x: self._bus_aliases.get(bus) for x, bus in typed.items() if bus not in buses}
            if changes := {column: bus for column, bus in meant.items() if bus}:
                records[at] = dataclasses.replace(record, **changes)
                self.notes.append("Buses are also referred to by their second column of names.")


def _names(records: Iterable[Any]) -> set[str]:
    return {record.name for record in records} - {None}
