"""The master LP. This is its only statement: HiGHS's copy is compiled from it."""

import math
from typing import Any

import pyomo.environ as pyo

from firmgrid.flow.grid import Grid
from firmgrid.flow.snapshot import Snapshot, reference_buses


def build_model(grid: Grid, snapshot: Snapshot) -> Any:
    """Maximise the load served. The state appears in the variables' bounds and nowhere else."""
    model = pyo.ConcreteModel(name=grid.network.name)
    model.buses = pyo.Set(initialize=[bus.name for bus in grid.buses])
    model.branches = pyo.Set(initialize=[branch.name for branch in grid.branches])
    model.generation = pyo.Var(model.buses)
    model.served = pyo.Var(model.buses)
    model.flow = pyo.Var(model.branches)
    model.load_served = pyo.Objective(expr=pyo.quicksum(model.served.values()), sense=pyo.maximize)
    for name, supply, demand in zip(model.buses, snapshot.supply, snapshot.demand, strict=True):
        model.generation[name].bounds = 0.0, float(supply)
        model.served[name].bounds = 0.0, float(demand)
    if grid.flow == "copperplate":
        model.balance = pyo.Constraint(
            expr=pyo.quicksum(model.generation.values()) == pyo.quicksum(model.served.values())
        )
        return model

    incidence: dict[str, dict[str, int]] = {name: {} for name in model.buses}
    for branch, rating, working in zip(
        grid.branches, grid.rating, snapshot.in_service, strict=True
    ):
        incidence[branch.from_bus][branch.name] = 1
        incidence[branch.to_bus][branch.name] = -1
        _limit(model.flow[branch.name], float(rating) if working else 0.0)

    def balance(m: Any, bus: str) -> Any:
        leaving = pyo.quicksum(sign * m.flow[name] for name, sign in incidence[bus].items())
        return leaving == m.generation[bus] - m.served[bus]

    model.balance = pyo.Constraint(model.buses, rule=balance)
    if grid.flow == "dc":
        _add_angles(model, grid, snapshot)
    return model


def _add_angles(model: Any, grid: Grid, snapshot: Snapshot) -> None:
    model.angle = pyo.Var(model.buses)
    for bus in reference_buses(grid, snapshot.in_service):
        _limit(model.angle[grid.buses[bus].name], 0.0)
    # Zero in service; free when the branch is out, so that it then ties no angles.
    model.release = pyo.Var(model.branches)
    model.kirchhoff = pyo.Constraint(model.branches)
    rows = zip(grid.branches, grid.susceptance, snapshot.in_service, strict=True)
    for branch, susceptance, working in rows:
        name, across = branch.name, model.angle[branch.from_bus] - model.angle[branch.to_bus]
        _limit(model.release[name], 0.0 if working else math.inf)
        model.kirchhoff[name] = (
            model.flow[name] == float(susceptance) * across + model.release[name]
        )


def _limit(variable: Any, size: float) -> None:
    variable.bounds = (None, None) if size == math.inf else (-size, size)
