"""One way of changing a network, and what it costs."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.model.columns import Column, Record, fields_of, text
from firmgrid.model.components import Bus
from firmgrid.model.naming import Directory, unknown
from firmgrid.model.network import Network
from firmgrid.model.outage import Repairable
from firmgrid.model.tables import NAMED, TABLES

_PARTS = ("generators", "branches", "storage", "wind_farms", "demand_response")
_DETAILS = ("generator_states", "peaking_units", "maintenance")
_ALSO = ("buses", "common_modes", "power_curves")
ADDABLE = {table.name: table for table in TABLES if table.name in (*_PARTS, *_DETAILS, *_ALSO)}
_FAILURE = ("forced_outage_rate", "mttf_h", "failure_rate_per_year", "failure_rate_per_km_year")
_REPAIR = ("mttr_h", "repair_rate_per_year")
LIFE = Column("Economic life", "yr", positive=True, maximum=1000)
MONEY = Column("A cost", "$")
RULES = {
    "name": text("Unique among alternatives"),
    "description": text("For the reader"),
    "capital_cost": MONEY,
    "annual_cost": Column("Fixed cost a year; negative for a saving", "$", signed=True),
    "life_years": LIFE,
    "up_to": Column("How many times over to try it", kind="integer", positive=True, maximum=100),
    "group": text("A portfolio has at most one alternative of a group"),
}


def settle(holder: Any, rules: Mapping[str, Column]) -> None:
    """Turn the attributes of a frozen dataclass into plain Python values."""
    for key, rule in rules.items():
        if (value := rule.normalise(getattr(holder, key))) is not None:
            object.__setattr__(holder, key, value)


def broken_rules(values: Mapping[str, Any], rules: Mapping[str, Column]) -> Iterator[str]:
    for key, rule in rules.items():
        if values.get(key) is not None and (cause := rule.fault(values[key])):
            yield f"{key}: {cause}"


@dataclass(frozen=True)
class Alternative:
    """A project. Parts are retired, then uprated, then added.

    Attributes:
        capital_cost: recovered over `life_years`, which by default is the study's.
        annual_cost: a fixed cost a year; negative for the upkeep that a retirement saves.
        add: new generators, branches, stores and wind farms, and the rows that refine them.
        uprate: for each named part, the columns that change and their new values.
        retire: the names of parts to take away.
        up_to: try it once, twice and so on, as in a study of the reserve margin.
        group: a portfolio has at most one alternative of a group.
    """

    name: str
    _: KW_ONLY
    capital_cost: float = 0.0
    annual_cost: float = 0.0
    life_years: float | None = None
    add: Sequence[Record] = ()
    uprate: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    retire: Sequence[str] = ()
    up_to: int = 1
    group: str | None = None
    description: str = ""

    def __post_init__(self) -> None:
        settle(self, RULES)
        retire = [self.retire] if isinstance(self.retire, str) else self.retire
        given = self.uprate if isinstance(self.uprate, Mapping) else {"": None}
        if not all(isinstance(columns, Mapping) for columns in given.values()):
            raise InputError('uprate maps names to columns, as in {"L1": {"rating_mw": 100}}')
        uprate = {str(name): dict(columns) for name, columns in self.uprate.items()}
        object.__setattr__(self, "retire", tuple(map(str, retire)))
        object.__setattr__(self, "uprate", uprate)
        object.__setattr__(
            self, "add", (self.add,) if isinstance(self.add, Record) else tuple(self.add)
        )

    def apply(self, network: Network) -> Network:
        """The network with this project built."""
        network = network.remove(*self.retire) if self.retire else network
        for name, columns in self.uprate.items():
            network = _uprated(network, name, columns)
        return network.add(*self.add)


def _uprated(network: Network, name: str, columns: Mapping[str, Any]) -> Network:
    """New outage figures take the place of their other spellings, which would overrule them."""
    part, changes = network.find(name), dict(columns)
    if isinstance(part, Repairable) and not changes.keys().isdisjoint(_FAILURE + _REPAIR):
        if changes.keys().isdisjoint(_FAILURE) and part.repair_hours and part.unavailability < 1:
            # A faster repair leaves the time between failures as it was.
            uptime = part.repair_hours * (1 - part.unavailability)
            changes["mttf_h"] = uptime / part.unavailability if part.unavailability else None
        for spellings in (_FAILURE, _REPAIR):
            if not changes.keys().isdisjoint(spellings):
                changes = {name: None for name in spellings if hasattr(part, name)} | changes
    return network.update(name, **changes)


def rows_added(alternative: Alternative, table: str) -> list[Any]:
    return [row for row in alternative.add if isinstance(row, ADDABLE[table].record)]


def steps_of(alternative: Alternative) -> list[Alternative]:
    """The alternative once, twice and so on. A step has the parts of the one before it."""
    if alternative.up_to == 1:
        return [alternative]

    def copy(row: Any, number: int) -> Any:
        column = "name" if hasattr(row, "name") else "generator"
        return dataclasses.replace(row, **{column: f"{getattr(row, column)}#{number}"})

    return [
        dataclasses.replace(
            alternative,
            name=f"{alternative.name} x{count}",
            capital_cost=alternative.capital_cost * count,
            annual_cost=alternative.annual_cost * count,
            add=[copy(row, number + 1) for number in range(count) for row in alternative.add],
            up_to=1,
        )
        for count in range(1, alternative.up_to + 1)
    ]


def faults_of(alternative: Alternative, network: Network | None) -> Iterator[str]:
    """Each as "place: cause". Without a network, only what is wrong in any network."""
    yield from broken_rules(vars(alternative), RULES)
    addable = tuple(table.record for table in ADDABLE.values())
    if strangers := [row for row in alternative.add if not isinstance(row, addable)]:
        yield f"add: {strangers[0]!r} is not one of {', '.join(x.__name__ for x in addable)}"
        return
    for bus in rows_added(alternative, "buses"):
        if bus.load_mw:
            yield f"buses: {bus.name!r} has load, but all alternatives must serve the same load"
    if alternative.up_to != 1 and not _can_repeat(alternative):
        yield f"up_to: only new {', '.join(_PARTS)} can be repeated"
    if network is not None:
        yield from _change_faults(alternative, network)


def _can_repeat(alternative: Alternative) -> bool:
    own = {unit.name for unit in rows_added(alternative, "generators")}
    details = [row for table in _DETAILS for row in rows_added(alternative, table)]
    others = [row for table in _ALSO for row in rows_added(alternative, table)]
    changes = alternative.retire or alternative.uprate
    return not changes and not others and all(row.generator in own for row in details)


def _change_faults(alternative: Alternative, network: Network) -> Iterator[str]:
    """Each change is tried on what the sound ones before it left, so that all faults show."""
    for name in alternative.retire:
        try:
            if isinstance(network.find(name), Bus):
                raise InputError(f"{name!r} is a bus, which cannot be retired")
            network = network.remove(name)
        except InputError as error:
            yield from (f"retire: {problem.cause}" for problem in error.problems)
    for name, columns in alternative.uprate.items():
        try:
            _check_columns(network, name, columns)
            network = _uprated(network, name, columns)
        except InputError as error:
            for problem in error.problems:
                column = f", {problem.column}" if problem.column else ""
                yield f"uprate {name!r}{column}: {problem.cause}"
    try:
        network.add(*alternative.add)
    except InputError as error:
        yield from (f"{_place(problem, network)}: {problem.cause}" for problem in error.problems)


def _check_columns(network: Network, name: str, columns: Mapping[str, Any]) -> None:
    kind = Directory(vars(network)).find(name)[0]
    known = [one.name for one in fields_of(NAMED[kind].record) if one.name != "name"]
    causes = [unknown("key", key, known) for key in columns if key not in known]
    if not columns:
        causes.append("gives no column to change")
    elif kind == "bus" and set(columns) != {"site_capacity_mw"}:
        causes.append("is a bus, of which only site_capacity_mw can change")
    if causes:
        raise InputError(map(Problem, causes))


def _place(problem: Problem, network: Network) -> str:
    """Rows are counted among those that the alternative adds."""
    place, old = problem.file or "add", getattr(network, problem.file or "", ())
    if problem.row is not None and problem.row > len(old):
        place += f" entry {problem.row - len(old)}"
    elif problem.row is not None:
        place = f"the network's {place}, {getattr(old[problem.row - 1], 'name', problem.row)!r}"
    return f"{place}, {problem.column}" if problem.column else place
