"""The network: a validated whole that never changes. Each edit returns a new one."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from firmgrid.errors import InputError, Problem
from firmgrid.model.calendar import Calendar
from firmgrid.model.columns import Column, Record, fields_of
from firmgrid.model.components import Branch, Bus, Generator, LoadLevel
from firmgrid.model.frame_support import frame_support, is_frame
from firmgrid.model.frozen import Profiles, time_indexes
from firmgrid.model.load_models import SEVEN_STEPS, DamagePoint, LoadFactor, LoadShaping
from firmgrid.model.naming import MEMBER_KINDS, Directory, split_names, unknown
from firmgrid.model.outage import HOURS_PER_YEAR
from firmgrid.model.resources import DemandResponse, PowerPoint, Storage, WindFarm
from firmgrid.model.service import InService
from firmgrid.model.tables import TABLES
from firmgrid.model.unit_models import CommonMode, GeneratorState, Maintenance, PeakingUnit
from firmgrid.model.validation import find_problems

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

_BASE_MVA = Column("Base of the per-unit reactances", "MVA", positive=True)
_LOAD_SCALE = Column("Factor on every load", maximum=1000)
_SIGMA = Column("Standard deviation of the load forecast", maximum=1 / 3)
_CALENDAR_DROPPED = (
    "The profiles were replaced by some of another length, so their dates were dropped and the "
    "study period starts on 1 January."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Network:
    """A power system. Making one raises `InputError` with every fault in it.

    Each table is a list of records or a DataFrame, which is read as a file is: NaN is blank, and
    the time index of the profiles is their calendar.

    >>> town = Network(
    ...     buses=[Bus("A", load_mw=80)],
    ...     generators=[Generator("G1", bus="A", capacity_mw=100, forced_outage_rate=0.02)],
    ... )
    >>> town.add(Generator("G2", bus="A", capacity_mw=50)).installed_mw
    150.0
    """

    buses: Sequence[Bus]
    generators: Sequence[Generator] = ()
    branches: Sequence[Branch] = ()
    load_levels: Sequence[LoadLevel] = ()
    generator_states: Sequence[GeneratorState] = ()
    peaking_units: Sequence[PeakingUnit] = ()
    maintenance: Sequence[Maintenance] = ()
    common_modes: Sequence[CommonMode] = ()
    load_uncertainty: Sequence[LoadFactor] = ()
    wind_farms: Sequence[WindFarm] = ()
    power_curves: Sequence[PowerPoint] = ()
    storage: Sequence[Storage] = ()
    demand_response: Sequence[DemandResponse] = ()
    load_shaping: Sequence[LoadShaping] = ()
    damage_functions: Sequence[DamagePoint] = ()
    profiles: Mapping[str, ArrayLike] = field(default_factory=Profiles)
    weather_years: Sequence[str] = ()
    """Labels of the equally likely years that the profiles hold, one after another."""
    calendar: Calendar | None = None
    """When each hour of the profiles begins. Without it, at midnight on 1 January."""
    name: str = "network"
    description: str = ""
    source: str = ""
    notes: Sequence[str] = ()
    """Caveats about the data, which every result repeats."""
    base_mva: float = 100.0
    needs_outage_data: bool = False
    """It came from a file with no outage data, so a blank means unknown, not "never fails"."""

    def __post_init__(self) -> None:
        if _has_frames(vars(self)):
            vars(self).update(vars(frame_support().read_frames(vars(self))))
            return
        service = InService({table.name: tuple(getattr(self, table.name)) for table in TABLES})
        rows = service.rows
        profiles = self.profiles if isinstance(self.profiles, Profiles) else Profiles(self.profiles)
        settled = rows | {"profiles": profiles, "base_mva": _BASE_MVA.normalise(self.base_mva)}
        for attribute in ("weather_years", "notes"):
            given = getattr(self, attribute)
            listed = isinstance(given, Iterable) and not isinstance(given, str)
            settled[attribute] = tuple(map(str, given if listed else [given]))
        for attribute, value in settled.items():
            object.__setattr__(self, attribute, value)
        problems = [
            Problem("must be text", "network", column=attribute)
            for attribute in ("name", "description", "source")
            if not isinstance(getattr(self, attribute), str)
        ]
        if not isinstance(self.needs_outage_data, bool):
            problems.append(Problem("must be true or false", "network", column="needs_outage_data"))
        if cause := _BASE_MVA.fault(self.base_mva):
            problems.append(Problem(cause, "network", column="base_mva"))
        if self.calendar is not None and not isinstance(self.calendar, Calendar):
            object.__setattr__(self, "calendar", Calendar(self.calendar))
        if self.calendar and len(self.calendar) not in (map(len, profiles.values())):
            length = max(map(len, profiles.values()), default=0)
            cause = f"has {len(self.calendar)} hours, but the profiles have {length}"
            problems.append(Problem(cause, "calendar"))
        problems += map(service.as_given, find_problems(rows, profiles, self.weather_years))
        if problems:
            raise InputError(problems)
        unsaid = (
            note for note in (*service.notes, *self._calendar_notes()) if note not in self.notes
        )
        object.__setattr__(self, "notes", (*self.notes, *unsaid))

    def __repr__(self) -> str:
        return (
            f"<Network {self.name!r}: {len(self.buses)} buses, "
            f"{len(self.generators)} generators, {len(self.branches)} branches>"
        )

    @property
    def series(self) -> Profiles:
        """`profiles`, typed as the read-only arrays that they are."""
        assert isinstance(self.profiles, Profiles)
        return self.profiles

    @property
    def hours(self) -> int:
        """The study period: the length of the profiles or of one weather year, else 8760 h."""
        return next(map(len, self.series.values()), HOURS_PER_YEAR) // (
            len(self.weather_years) or 1
        )

    @cached_property
    def effective_calendar(self) -> Calendar:
        """`calendar`, or else the conventional one, for `hours` hours in each weather year."""
        return self.calendar or Calendar.conventional(self.hours, len(self.weather_years) or 1)

    @property
    def peak_mw(self) -> float:
        """The sum of the buses' peak loads."""
        return sum((bus.load_mw for bus in self.buses), 0.0)

    @property
    def installed_mw(self) -> float:
        """The capacity of the generators and wind farms."""
        conventional = sum((unit.capacity_mw for unit in self.generators), 0.0)
        return conventional + sum(farm.capacity_mw for farm in self.wind_farms)

    def require_outage_data(self) -> None:
        """Raise if indices would look perfect only because an import brought no outage data."""
        unknown = not all(unit.has_outage_data for unit in self.generators)
        failing = self.generator_states or any(unit.unavailability for unit in self.generators)
        if self.needs_outage_data and unknown and not failing:
            raise InputError(
                f"{self.name} has no outage data for its generators, so its indices would mean "
                "nothing: give a table with --outage-data FILE, or accept typical values with "
                "--typical-outages (in Python, outage_data and typical_outages in load)"
            )

    def replace(self, **changes: Any) -> "Network":
        """The network with whole tables or other attributes replaced."""
        if not self.calendar or not changes.keys() & {"calendar", "profiles", "weather_years"}:
            return dataclasses.replace(self, **changes)
        outdated = self._calendar_notes()
        changes.setdefault("notes", [note for note in self.notes if note not in outdated])
        if "calendar" in changes or "profiles" not in changes:
            return dataclasses.replace(self, **changes)
        # New profiles keep the dates of the old, unless they bring their own or do not fit them.
        new = dataclasses.replace(self, **changes, calendar=None)
        if new.calendar or not new.series:
            return new
        if len(self.calendar) in map(len, new.series.values()):
            return dataclasses.replace(new, calendar=self.calendar)
        return dataclasses.replace(new, notes=(*new.notes, _CALENDAR_DROPPED))

    def add(self, *records: Record) -> "Network":
        """The network with more rows, each added to the table of its type."""
        for record in records:
            if not isinstance(record, tuple(table.record for table in TABLES)):
                raise InputError(f"{record!r} is not a part of a network")
        return self.replace(
            **{
                table.name: (
                    *getattr(self, table.name),
                    *(record for record in records if isinstance(record, table.record)),
                )
                for table in TABLES
            }
        )

    def remove(self, *names: str) -> "Network":
        """The network without the named parts, or the rows that refine them."""
        directory, members = Directory(vars(self)), Directory(vars(self), MEMBER_KINDS)
        gone: dict[int, Record | None] = {id(directory.find(str(name))[1]): None for name in names}
        units = {unit.name for unit in self.generators if id(unit) in gone}
        for table in ("generator_states", "peaking_units", "maintenance"):
            gone |= {id(row): None for row in getattr(self, table) if row.generator in units}
        for group in self.common_modes:
            left = [n for n in split_names(group.members) if id(members.find(n)[1]) not in gone]
            kept = dataclasses.replace(group, members=",".join(left)) if left else None
            gone.setdefault(id(group), kept)
        return self._with(gone)

    def update(self, name: str, /, **columns: Any) -> "Network":
        """The network with some columns of one part changed."""
        record = self.find(name)
        known = [field.name for field in dataclasses.fields(record)]
        for column in columns.keys() - set(known):
            raise InputError(unknown("column", column, known))
        return self._with({id(record): dataclasses.replace(record, **columns)})

    def scale_load(self, factor: float) -> "Network":
        """The network with every load multiplied by `factor`."""
        if cause := _LOAD_SCALE.fault(_LOAD_SCALE.normalise(factor)):
            raise InputError(f"load scale: {cause}")
        if factor == 1:
            return self
        buses = [dataclasses.replace(bus, load_mw=bus.load_mw * factor) for bus in self.buses]
        levels = [
            dataclasses.replace(
                level, bus_load_mw={bus: mw * factor for bus, mw in level.bus_load_mw.items()}
            )
            for level in self.load_levels
        ]
        return self.replace(buses=buses, load_levels=levels)

    def with_load_uncertainty(self, sigma: float) -> "Network":
        """The network with the seven-step model of a forecast error of `sigma`, such as 0.05."""
        if cause := _SIGMA.fault(_SIGMA.normalise(sigma)):
            raise InputError(f"load uncertainty: {cause}")
        steps = [LoadFactor(1 + k * sigma, p) for k, p in enumerate(SEVEN_STEPS, -3)]
        return self.replace(load_uncertainty=steps if sigma else ())

    def find(self, name: str) -> Any:
        """The part with this name. Where kinds share a name, say which: `"branch:1"`."""
        return Directory(vars(self)).find(str(name))[1]

    def to_frames(self) -> dict[str, "pd.DataFrame"]:
        """The tables that it has, and its profiles, as DataFrames that `replace` takes back."""
        return frame_support().write_frames(self)

    def to_networkx(self) -> "nx.MultiGraph[str]":
        """Buses as nodes and branches as edges keyed by name, with their columns as attributes."""
        import networkx as nx

        graph: nx.MultiGraph[str] = nx.MultiGraph(name=self.name)
        for bus in self.buses:
            graph.add_node(bus.name, capacity_mw=0.0, **_attributes(bus))
        for unit in self.generators:
            graph.nodes[unit.bus]["capacity_mw"] += unit.capacity_mw
        for farm in self.wind_farms:
            graph.nodes[farm.bus]["capacity_mw"] += farm.capacity_mw
        for branch in self.branches:
            graph.add_edge(branch.from_bus, branch.to_bus, branch.name, **_attributes(branch))
        return graph

    def _calendar_notes(self) -> list[str]:
        return self.calendar.notes(len(self.weather_years) or 1) if self.calendar else []

    def _with(self, replacements: Mapping[int, Record | None]) -> "Network":
        changed = {
            table.name: [replacements.get(id(row), row) for row in getattr(self, table.name)]
            for table in TABLES
        }
        return self.replace(**{name: list(filter(None, rows)) for name, rows in changed.items()})


def _has_frames(arguments: Mapping[str, Any]) -> bool:
    tables = (arguments[table.name] for table in TABLES)
    profiles = arguments["profiles"]
    return any(map(is_frame, (*tables, profiles))) or bool(time_indexes(profiles))


def _attributes(record: Record) -> dict[str, Any]:
    values = {field.name: getattr(record, field.name) for field in fields_of(type(record))}
    return {name: value for name, value in values.items() if value is not None}
