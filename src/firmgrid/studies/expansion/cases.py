"""The networks that a study compares, and what is known of them without sampling."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

from firmgrid.analytic.reservoirs import reservoirs_as_units, reservoirs_of
from firmgrid.errors import InputError, Problem
from firmgrid.execution.checkpoint import fingerprint
from firmgrid.execution.options import METHODS, Method, Options
from firmgrid.io.diagnostics import collecting
from firmgrid.model.components import Generator
from firmgrid.model.network import Network
from firmgrid.model.resources import Storage
from firmgrid.montecarlo.chronology.weather import is_correlated
from firmgrid.results.findings import has_fixed_costs
from firmgrid.results.result import Result
from firmgrid.studies.assess import assess
from firmgrid.studies.data_gaps import is_variable
from firmgrid.studies.expansion.alternative import Alternative
from firmgrid.studies.expansion.study import BASE, Study
from firmgrid.studies.method_choice import choose_method
from firmgrid.system.grid import Flow, Grid


@dataclass(frozen=True)
class Case:
    """One project at one level of load."""

    project: Alternative
    growth: float
    grid: Grid


Levels = Sequence[Sequence[Case]]
"""For each level of load, the base case and then the others."""


def flow_of(study: Study) -> Flow:
    return Grid(study.network, study.flow).flow


def dearest_energy(network: Network) -> float:
    return max((unit.cost_per_mwh or 0.0 for unit in network.generators), default=0.0)


def build(study: Study, projects: Sequence[Alternative], growth: float) -> Network:
    """The network with the projects, at the study's load and prices.

    A new unit with no cost takes that of the dearest, unless it follows a profile: run free, a
    unit that burns fuel would seem to pay for itself.
    """
    network, dearest = study.network, dearest_energy(study.network)
    for project in projects:
        rows = [
            dataclasses.replace(row, cost_per_mwh=dearest)
            if is_unpriced(row, study.network)
            else row
            for row in project.add
        ]
        network = dataclasses.replace(project, add=rows).apply(network)
    if (cost := study.interruption_cost_per_kwh) is not None:
        buses = [dataclasses.replace(bus, interruption_cost_per_kwh=cost) for bus in network.buses]
        network = network.replace(buses=buses, damage_functions=())
    return network.scale_load(study.load_scale * (1 + growth))


def is_unpriced(row: object, network: Network) -> TypeGuard[Generator]:
    """Whether its running cost is unknown. A blank means none for a unit that follows a profile."""
    return isinstance(row, Generator) and row.cost_per_mwh is None and not is_variable(row, network)


def lay_out(
    study: Study,
    networks: Sequence[Sequence[tuple[Alternative, Network]]],
    options: Options,
    *,
    resumable: bool,
) -> tuple[Method, Levels]:
    """One method for all cases, which is the most general that any needs, and their grids."""
    flow = flow_of(study)
    if networks[0][0][1].damage_functions and "sequential" in options.methods():
        options = dataclasses.replace(options, method="sequential")
    chosen: list[list[tuple[Method, Grid]]] = []
    for level in networks:
        chosen.append([])
        problems: list[Problem] = []
        for project, network in level:
            own: list[Problem] = []
            with collecting(own):
                chosen[-1].append(
                    choose_method(network, options, flow, peak=study.peak, resumable=resumable)
                )
            if own and project.name == BASE:
                raise InputError(own)
            problems += [Problem(f"alternative {project.name!r}: {one}") for one in own]
        if problems:
            raise InputError(problems)
    methods = {method for level in chosen for method, _ in level}
    method = max(methods, key=METHODS.index)
    if method == "enumeration" and len(methods) > 1:
        method = "convolution"  # within bounds for some, where enumeration is too slow for others
    if len(methods) > 1:
        return lay_out(
            study, networks, dataclasses.replace(options, method=method), resumable=resumable
        )
    grids = [[grid for _, grid in level] for level in chosen]
    if len({grid.calendar.steps for level in grids for grid in level}) > 1:
        grids = [[Grid(g.network, flow, peak=study.peak, hourly=True) for g in x] for x in grids]
    if method != "sequential" and grids[0][0].highest_load.any() > has_fixed_costs(grids[0][0]):
        raise InputError(
            f"{method} cannot use damage functions: give interruption_cost_per_kwh, "
            "or use the sequential method"
        )
    return method, [
        [Case(project, growth, grid) for (project, _), grid in zip(level, own, strict=True)]
        for growth, level, own in zip(study.load_growth, networks, grids, strict=True)
    ]


def production_needs_time(network: Network) -> bool:
    """Whether the cost of production depends on the order of events."""
    starts = any(unit.start_cost or unit.stop_cost for unit in network.generators)
    return starts or bool(network.peaking_units) or any(map(is_correlated, network.wind_farms))


def _fleet(network: Network, stores: Sequence[Storage] = ()) -> Network:
    gone = [f"branch:{branch.name}" for branch in network.branches]
    return network.remove(*gone).replace(storage=stores, demand_response=())


def fleet_identity(network: Network) -> str:
    """Equal for networks whose simulated production, which leaves out inflow, is the same."""
    # The branches can call four-state units.
    return fingerprint(network if network.peaking_units else _fleet(network))


class Plates:
    """Exact copper-plate results, each found once: most projects leave the fleet as it is."""

    def __init__(self, study: Study) -> None:
        self._study, self._found = study, dict[str, Result]()

    def __call__(self, network: Network) -> Result:
        fleet = _fleet(network, reservoirs_of(network) if self._study.operating_cost else ())
        if (key := fingerprint(fleet)) not in self._found:
            self._found[key] = assess(
                reservoirs_as_units(fleet, peak=self._study.peak),
                method="convolution",
                peak=self._study.peak,
                quality=False,
                production=self._study.operating_cost,
            )
        return self._found[key]
