"""A study's alternatives as things that can be combined, and the rules for combining them."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from firmgrid.analytic.reservoirs import reservoirs_of
from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.execution.options import Options
from firmgrid.model.components import Bus
from firmgrid.model.naming import Directory, split_names
from firmgrid.model.network import Network
from firmgrid.model.resources import WindFarm
from firmgrid.model.tables import NAMED
from firmgrid.results.findings import KW_PER_MW, has_fixed_costs
from firmgrid.studies.expansion.alternative import Alternative, rows_added
from firmgrid.studies.expansion.cases import build, dearest_energy, flow_of, lay_out
from firmgrid.studies.expansion.study import BASE, Study, annual_investment, projects_of
from firmgrid.studies.method_choice import obstacles
from firmgrid.system.grid import Grid
from firmgrid.system.outages import Unit

Chosen = frozenset[int]
"""Projects, by their place among the candidates."""
NOTHING: Chosen = frozenset()

_SHARED_TABLES = ("buses", "power_curves")
_UNITS = ("generator", "wind_farm")
_ROUNDING = 1e-12


class Limit(NamedTuple):
    """The sum of the chosen projects' `amounts` must not be above `most`."""

    amounts: Floats
    most: float


class Candidates:
    """`study` is the given one, recast so that any set within the `limits` makes a network."""

    def __init__(self, study: Study, *, in_time: bool = False) -> None:
        """`in_time` asks for chronology even if no set needs it."""
        given = projects_of(study)
        touched = [_parts_touched(study.network, project) for project in given]
        if causes := list(_clashes(study.network, given)):
            raise InputError(map(Problem, causes))
        shared = (row for x in given for name in _SHARED_TABLES for row in rows_added(x, name))
        network = study.network.add(*dict.fromkeys(shared))
        self.limits = [*_exclusions(given, touched), *_site_limits(study.network, network, given)]
        if study.budget is not None:
            self.limits.append(Limit(np.array([x.capital_cost for x in given]), study.budget))
        self.projects = [_without_sites(project) for project in given]
        buses = [dataclasses.replace(bus, site_capacity_mw=None) for bus in network.buses]
        self.study = study.replace(
            network=network.replace(buses=buses), alternatives=self.projects, flow=flow_of(study)
        )
        self.investment = np.array([annual_investment(study, x) for x in given])
        self._touched = touched
        old = {(kind, x.name) for kind in _UNITS for x in getattr(network, NAMED[kind].name)}
        self.refits = frozenset(n for n, parts in enumerate(touched) if parts & old)
        """The projects that change or retire units."""
        self.additions = frozenset(
            n for n, parts in enumerate(touched) if any(kind in _UNITS for kind, _ in parts)
        ).difference(self.refits)
        """Those that only add some."""
        singles = [self.network(chosen, 0.0) for chosen in self.singles()]
        water = [set(reservoirs_of(one)) for one in singles]
        self._hydro = frozenset(n for n, own in enumerate(water[1:]) if own != water[0])
        self.dearest = max(map(dearest_energy, singles)) * study.operating_cost
        """The highest cost of a MWh from any unit."""
        grids = [Grid(one, self.study.flow, peak=study.peak) for one in singles]
        neighbours = [found for found in _neighbours(singles) if self.allows(found[0], 0)]
        shared_wind = any(
            0 not in (x.region_correlation for x in farms) for _, *farms in neighbours
        )
        by_damage = bool(singles[0].damage_functions) and not has_fixed_costs(grids[0])
        stateful = any(any(obstacles(grid, "sampling")) for grid in grids)
        self.in_time = in_time or stateful or shared_wind or by_damage
        """Whether sets are simulated chronologically."""
        causes = [
            f"wind farms {one.name!r} and {other.name!r} may be built together in region "
            f"{one.region!r}, but differ in autocorrelation"
            for _, one, other in neighbours
            if one.autocorrelation != other.autocorrelation
        ]
        if causes := [*self._faults(grids[0]), *causes]:
            raise InputError(map(Problem, causes))
        self.notes: list[str] = []
        if singles[0].damage_functions and not self.in_time:
            self.study = self.study.replace(network=self.study.network.replace(damage_functions=()))
            self.notes.append(
                "Damage functions need durations, so a portfolio uses the costs per kWh instead. "
                "Give years or max_years to use them."
            )

    def singles(self) -> list[Chosen]:
        """The base, and then each project alone."""
        return [NOTHING, *(frozenset([number]) for number in range(len(self.projects)))]

    def name(self, chosen: Chosen) -> str:
        return " + ".join(self.projects[number].name for number in sorted(chosen)) or BASE

    def fleet(self, chosen: Chosen) -> Chosen:
        """Those of the projects that bear on generation."""
        return chosen & (self.additions | self.refits | self._hydro)

    def grids(self, growth: float, options: Options | None = None) -> list[Grid]:
        """Of the `singles`, with the same periods. Refuses what the options cannot model."""
        cases = [(Alternative(self.name(x)), self.network(x, growth)) for x in self.singles()]
        options = options or Options(method="sequential" if self.in_time else "sampling")
        study = self.study.replace(load_growth=[growth])
        return [case.grid for case in lay_out(study, [cases], options, resumable=False)[1][0]]

    def allows(self, chosen: Chosen, undecided_from: int | None = None) -> bool:
        """Whether it is within the limits, or could be with projects from that number on."""
        undecided = slice(len(self.projects) if undecided_from is None else undecided_from, None)
        return all(
            amounts[sorted(chosen)].sum() + np.minimum(amounts[undecided], 0).sum()
            <= most + _ROUNDING * abs(amounts).max()
            for amounts, most in self.limits
        )

    def allowed_sets(self) -> Iterator[Chosen]:
        """By depth-first search, which leaves a branch as soon as it is beyond a limit."""
        pending = [(NOTHING, 0)]
        while pending:
            chosen, decided = pending.pop()
            if decided == len(self.projects):
                yield chosen
                continue
            branches = chosen | {decided}, chosen
            pending += [(x, decided + 1) for x in branches if self.allows(x, decided + 1)]

    def network(self, chosen: Chosen, growth: float) -> Network:
        return build(self.study, [self.projects[n] for n in sorted(chosen)], growth)

    def clash(self, project: int, chosen: Chosen) -> bool:
        """Whether it touches a part that one of the chosen does."""
        return any(self._touched[project] & self._touched[other] for other in chosen)

    def _faults(self, base: Grid) -> Iterator[str]:
        if not self.projects:
            yield "a portfolio needs at least one alternative"
        if not base.highest_load.any():
            yield "a portfolio needs a network with load"
        elif not self.in_time and base.cost[base.highest_load > 0].min() * KW_PER_MW < self.dearest:
            yield f"a portfolio needs each load to be worth more than fuel, {self.dearest:g} $/MWh"
        for project in self.projects:
            for what in _entangled(project, self.study.network):
                yield f"alternative {project.name!r}: a portfolio cannot model {what}"


def _clashes(network: Network, projects: Sequence[Alternative]) -> Iterator[str]:
    """What would leave the name or the network of a set in doubt."""
    buses: dict[str, Bus] = {}
    for project in projects:
        place = f"alternative {project.name!r}"
        if " + " in project.name:
            yield f"{place}, name: in a portfolio, ' + ' joins the names of a set"
        for bus in rows_added(project, "buses"):
            if buses.setdefault(bus.name, bus) != bus:
                yield f"{place}, buses: {bus.name!r} differs from another alternative's"
        for name, columns in project.uprate.items():
            if "site_capacity_mw" in columns and network.find(name).site_capacity_mw is None:
                yield f"{place}, uprate {name!r}: a portfolio cannot limit a site that had no limit"


def _neighbours(singles: Sequence[Network]) -> Iterator[tuple[Chosen, WindFarm, WindFarm]]:
    """Two projects, and the farms that they bring to one region: no single project shows those."""
    new = [
        (number, farm)
        for number, one in enumerate(singles[1:])
        for farm in one.wind_farms
        if farm.region and farm not in singles[0].wind_farms
    ]
    for (first, one), (second, other) in combinations(new, 2):
        if first != second and one.region == other.region:
            yield frozenset([first, second]), one, other


def _entangled(project: Alternative, network: Network) -> Iterator[str]:
    """What would make one project's effect on a state depend on another project."""
    own = {getattr(row, "name", None) for row in project.add}
    for group in rows_added(project, "common_modes"):
        if any(name.split(":")[-1] not in own for name in split_names(group.members)):
            yield f"a common mode with parts that it does not add ({group.name})"
    for kind, name in _parts_changed(network, project):
        if kind in ("common_mode", "load_shaping"):
            yield f"a change to a {kind.replace('_', ' ')} ({name})"


def _parts_changed(network: Network, project: Alternative) -> list[tuple[str, str]]:
    found = map(Directory(vars(network)).find, (*project.retire, *project.uprate))
    return [(kind, part.name) for kind, part in found]


def _parts_touched(network: Network, project: Alternative) -> set[tuple[str, str]]:
    """Kind and name. New buses are not among them, since projects can share one."""
    touched = set(_parts_changed(network, project))
    for row in project.add:
        if hasattr(row, "generator"):
            touched.add(("generator", row.generator))
        for kind, table in NAMED.items():
            if kind != "bus" and isinstance(row, table.record):
                touched.add((kind, vars(row)["name"]))
    return touched


def _exclusions(
    projects: Sequence[Alternative], touched: Sequence[set[tuple[str, str]]]
) -> Iterator[Limit]:
    """At most one of a group, and at most one of the projects that touch the same part."""
    rivals = defaultdict(list)
    for number, (project, parts) in enumerate(zip(projects, touched, strict=True)):
        for key in (*sorted(parts), *([("group", project.group)] if project.group else [])):
            rivals[key].append(number)
    for numbers in dict.fromkeys(map(tuple, rivals.values())):
        if len(numbers) > 1:
            yield Limit(np.isin(np.arange(len(projects)), numbers).astype(np.float64), 1.0)


def _site_limits(
    network: Network, with_buses: Network, projects: Sequence[Alternative]
) -> Iterator[Limit]:
    def room(built: Network, name: str) -> float | None:
        site = next((bus.site_capacity_mw for bus in built.buses if bus.name == name), None)
        units: list[Unit] = [*built.generators, *built.wind_farms]
        return None if site is None else site - sum(x.capacity_mw for x in units if x.bus == name)

    singles = [project.apply(network) for project in projects]
    for bus in with_buses.buses:
        if (before := room(with_buses, bus.name)) is not None:
            after = (room(single, bus.name) for single in singles)
            yield Limit(np.array([0.0 if x is None else before - x for x in after]), before)


def _without_sites(project: Alternative) -> Alternative:
    shared = [row for table in _SHARED_TABLES for row in rows_added(project, table)]
    return dataclasses.replace(
        project,
        add=[row for row in project.add if row not in shared],
        uprate={name: x for name, x in project.uprate.items() if "site_capacity_mw" not in x},
    )
