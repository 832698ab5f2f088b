"""The network: a validated whole that never changes. Each edit returns a new one."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from firmgrid.errors import InputError, Problem
from firmgrid.model.columns import Column, Record, fields_of
from firmgrid.model.components import Branch, Bus, Generator, LoadLevel
from firmgrid.model.frozen import Profiles
from firmgrid.model.outage import HOURS_PER_YEAR
from firmgrid.model.tables import TABLES
from firmgrid.model.validation import find_problems, unknown

if TYPE_CHECKING:
    import networkx as nx

_BASE_MVA = Column("Base of the per-unit reactances", "MVA", positive=True)
_LOAD_SCALE = Column("Factor on every load", maximum=1000)
_NAMED = {table.noun: table for table in TABLES if fields_of(table.record)[0].name == "name"}


@dataclass(frozen=True, kw_only=True, repr=False)
class Network:
    """A power system. Making one raises `InputError` with every fault in it.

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
    profiles: Mapping[str, ArrayLike] = field(default_factory=Profiles)
    name: str = "network"
    description: str = ""
    source: str = ""
    base_mva: float = 100.0

    def __post_init__(self) -> None:
        rows = {table.name: tuple(getattr(self, table.name)) for table in TABLES}
        profiles = self.profiles if isinstance(self.profiles, Profiles) else Profiles(self.profiles)
        settled = rows | {"profiles": profiles, "base_mva": _BASE_MVA.normalise(self.base_mva)}
        for attribute, value in settled.items():
            object.__setattr__(self, attribute, value)
        problems = [
            Problem("must be text", "network", column=attribute)
            for attribute in ("name", "description", "source")
            if not isinstance(getattr(self, attribute), str)
        ]
        if cause := _BASE_MVA.fault(self.base_mva):
            problems.append(Problem(cause, "network", column="base_mva"))
        if problems := problems + find_problems(rows, profiles):
            raise InputError(problems)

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
        """The study period: the length of the profiles, or 8760 h without any."""
        return next(map(len, self.series.values()), HOURS_PER_YEAR)

    @property
    def peak_mw(self) -> float:
        """The sum of the buses' peak loads."""
        return sum((bus.load_mw for bus in self.buses), 0.0)

    @property
    def installed_mw(self) -> float:
        """The sum of the generators' capacities."""
        return sum((unit.capacity_mw for unit in self.generators), 0.0)

    def replace(self, **changes: Any) -> "Network":
        """The network with whole tables or other attributes replaced."""
        return dataclasses.replace(self, **changes)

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
        """The network without the named parts."""
        return self._with({id(self.find(name)): None for name in names})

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

    def find(self, name: str, among: Iterable[str] = tuple(_NAMED)) -> Record:
        """The part with this name. Where kinds share a name, say which: `"branch:1"`."""
        name = str(name)
        parts = [(noun, part) for noun in among for part in getattr(self, _NAMED[noun].name)]
        found = [(noun, part) for noun, part in parts if name == f"{noun}:{part.name}"]
        found = found or [(noun, part) for noun, part in parts if name == part.name]
        if not found:
            raise InputError(unknown(" or ".join(among), name, [part.name for _, part in parts]))
        if len(found) > 1:
            options = " or ".join(repr(f"{noun}:{name}") for noun, _ in found)
            raise InputError(f"{name!r} names more than one part: write {options}")
        record: Record = found[0][1]
        return record

    def to_networkx(self) -> "nx.MultiGraph[str]":
        """Buses as nodes and branches as edges keyed by name, with their columns as attributes."""
        import networkx as nx

        graph: nx.MultiGraph[str] = nx.MultiGraph(name=self.name)
        for bus in self.buses:
            graph.add_node(bus.name, capacity_mw=0.0, **_attributes(bus))
        for unit in self.generators:
            graph.nodes[unit.bus]["capacity_mw"] += unit.capacity_mw
        for branch in self.branches:
            graph.add_edge(branch.from_bus, branch.to_bus, branch.name, **_attributes(branch))
        return graph

    def _with(self, replacements: Mapping[int, Record | None]) -> "Network":
        changed = {
            table.name: [replacements.get(id(row), row) for row in getattr(self, table.name)]
            for table in _NAMED.values()
        }
        return self.replace(**{name: list(filter(None, rows)) for name, rows in changed.items()})


def _attributes(record: Record) -> dict[str, Any]:
    values = {field.name: getattr(record, field.name) for field in fields_of(type(record))}
    return {name: value for name, value in values.items() if value is not None}
