"""An expansion study: a network, its futures, the alternatives, and the price of things."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.model.columns import Column, text
from firmgrid.model.naming import listed
from firmgrid.model.network import Network
from firmgrid.studies.data_gaps import input_notes
from firmgrid.studies.expansion.alternative import (
    LIFE,
    MONEY,
    Alternative,
    broken_rules,
    faults_of,
    settle,
    steps_of,
)
from firmgrid.studies.expansion.money import annuity
from firmgrid.system.grid import FLOWS, Flow, lacking_reactance, require_network

BASE = "base"
RULES = {
    "name": text("A title"),
    "description": text("For the reader"),
    "flow": text("The flow model", choices=FLOWS),
    "load_scale": Column("Factor on every load", positive=True, maximum=100),
    "interruption_cost_per_kwh": Column("Overrides the buses' own", "$/kWh"),
    "discount_rate": Column("A fraction, not a percentage", maximum=1),
    "life_years": LIFE,
    "budget": MONEY,
    "eens_limit_mwh": Column("The most EENS that a portfolio may leave", "MWh"),
}
FLAGS = ("peak", "operating_cost")
_GROWTH = Column("A fraction of the load", signed=True)


@dataclass(frozen=True, repr=False)
class Study:
    """What to build, and on what terms. Making one raises `InputError` with every fault.

    Attributes:
        flow: by default that of the network as it stands.
        load_scale: a factor on every load,
        load_growth: and the levels above that to study, as fractions.
        peak: hold every bus at its peak for the whole period.
        interruption_cost_per_kwh: overrides the buses' own costs and damage functions.
        operating_cost: whether the cost of production counts.
        budget: the most capital that a portfolio may take.
        eens_limit_mwh: the most EENS that a portfolio may leave.
    """

    network: Network
    alternatives: Sequence[Alternative] = ()
    _: KW_ONLY
    flow: Flow | None = None
    load_scale: float = 1.0
    load_growth: Sequence[float] = (0.0,)
    peak: bool = False
    interruption_cost_per_kwh: float | None = None
    discount_rate: float = 0.10
    life_years: float = 30.0
    operating_cost: bool = True
    budget: float | None = None
    eens_limit_mwh: float | None = None
    name: str = "study"
    description: str = ""
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        require_network(self.network)
        settle(self, RULES)
        object.__setattr__(self, "alternatives", tuple(_listed(self.alternatives)))
        object.__setattr__(self, "notes", tuple(_listed(self.notes)))
        levels = tuple(map(_GROWTH.normalise, _listed(self.load_growth)))
        object.__setattr__(self, "load_growth", levels)
        if causes := list(study_faults(vars(self), self.alternatives, self.network)):
            raise InputError(map(Problem, causes))

    def __repr__(self) -> str:
        return (
            f"<Study {self.name!r} of {self.network.name!r}: {len(projects_of(self))} "
            f"alternatives, {len(self.load_growth)} load levels>"
        )

    def replace(self, **changes: Any) -> "Study":
        """The study with some attributes replaced."""
        return dataclasses.replace(self, **changes)


def projects_of(study: Study) -> list[Alternative]:
    """The alternatives, with each step of a repeated one on its own."""
    return [step for alternative in study.alternatives for step in steps_of(alternative)]


def notes_of(study: Study) -> list[str]:
    """What every result of the study says of its input."""
    planned = (row for alternative in study.alternatives for row in alternative.add)
    return [*input_notes(study.network, study.flow, planned=planned), *study.notes]


def annual_investment(study: Study, project: Alternative) -> float:
    life = project.life_years or study.life_years
    return annuity(project.capital_cost, study.discount_rate, life) + project.annual_cost


def study_faults(
    settings: Mapping[str, Any], alternatives: Sequence[Alternative], network: Network | None
) -> Iterator[str]:
    """Each as "place: cause". Without a network, only what is wrong in any network."""
    rate = RULES["discount_rate"].normalise(settings.get("discount_rate"))
    for fault in broken_rules(settings, RULES):
        if fault.startswith("discount_rate") and isinstance(rate, float) and 1 < rate < 100:
            fault += f": write {rate / 100:g} for {rate:g} %"
        yield fault
    for key in FLAGS:
        if not isinstance(settings.get(key, True), bool):
            yield f"{key}: {settings[key]!r} is not true or false"
    yield from (f"load_growth: {cause}" for cause in _growth_faults(settings.get("load_growth", 0)))
    if network is not None and settings.get("interruption_cost_per_kwh") is None:
        yield from _price_faults(network)
    names = [BASE]
    for number, alternative in enumerate(alternatives, 1):
        if not isinstance(alternative, Alternative):
            yield f"alternative {number}: {alternative!r} is not an Alternative"
            continue
        causes = list(faults_of(alternative, network))
        if not str(alternative.name or "").strip():
            causes.append("name: is needed")
        elif causes:
            names.append(str(alternative.name))
        else:
            names += [step.name for step in steps_of(alternative)]
            causes += _flow_faults(alternative, network, settings.get("flow")) if network else ()
        yield from (f"{label_of(alternative.name, number)}, {cause}" for cause in causes)
    for name, count in Counter(names).items():
        if count > 1:
            taken = "is kept for the network as it stands" if name == BASE else "is used twice"
            yield f"alternative {name!r}, name: {taken}"


def label_of(name: object, number: int) -> str:
    return f"alternative {name!r}" if name else f"alternative {number}"


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _growth_faults(given: object) -> Iterator[str]:
    levels = _listed(given)
    if not levels:
        yield "needs at least one level, such as [0.0]"
    for position, level in enumerate(levels):
        if cause := _GROWTH.fault(level):
            yield cause
        elif not -1 < level <= 1:
            yield f"{level:g} is outside (-1, 1]: write 0.02 for 2 %, and use load_scale for more"
        elif level in levels[:position]:
            yield f"{level:g} is listed twice"


def _price_faults(network: Network) -> Iterator[str]:
    priced = {point.bus for point in network.damage_functions}
    unpriced = [
        repr(bus.name)
        for bus in network.buses
        if bus.load_mw and bus.interruption_cost_per_kwh is None and not priced & {None, bus.name}
    ]
    if unpriced:
        shown = listed(unpriced)
        yield f"interruption_cost_per_kwh: is needed, since the network has none for bus {shown}"


def _flow_faults(alternative: Alternative, network: Network, flow: Flow | None) -> Iterator[str]:
    built = alternative.apply(network)
    if flow == "copperplate" or (flow is None and len(network.buses) == 1):
        if changed := sorted({x.name for x in set(built.branches) ^ set(network.branches)}):
            yield f"branches: the copper plate cannot model {', '.join(changed)}: set another flow"
    elif flow in (None, "dc") and not lacking_reactance(network):
        for name in lacking_reactance(built):
            yield f"branch {name!r}, reactance_pu: is needed for dc flow"
