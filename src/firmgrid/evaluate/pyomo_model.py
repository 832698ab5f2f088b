"""The master LP. This is its only statement: HiGHS's copy is compiled from it."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from firmgrid.system.grid import Grid
from firmgrid.system.snapshot import Snapshot, reference_buses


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
    injection = {bus: model.generation[bus] - model.served[bus] for bus in model.buses}
    if grid.stores:
        model.store = pyo.Var(range(len(grid.stores)), ("discharge", "charge"))
        for (store, mode), bounds in zip(model.store, snapshot.stores.tolist(), strict=True):
            model.store[store, mode].bounds = tuple(bounds)
            injection[grid.stores[store].bus] += model.store[store, mode]
    if grid.flow == "copperplate":
        model.balance = pyo.Constraint(expr=pyo.quicksum(injection.values()) == 0)
        return model

    incidence: dict[str, dict[str, int]] = {name: {} for name in model.buses}
    ratings = np.where(snapshot.in_service[:, np.newaxis], snapshot.rating, 0.0).tolist()
    for branch, (forward, backward) in zip(grid.branches, ratings, strict=True):
        incidence[branch.from_bus][branch.name] = 1
        incidence[branch.to_bus][branch.name] = -1
        model.flow[branch.name].bounds = -backward, forward

    def balance(m: Any, bus: str) -> Any:
        leaving = pyo.quicksum(sign * m.flow[name] for name, sign in incidence[bus].items())
        return leaving == injection[bus]

    model.balance = pyo.Constraint(model.buses, rule=balance)
    if grid.flow == "dc":
        _add_angles(model, grid, snapshot)
    return model


def _add_angles(model: Any, grid: Grid, snapshot: Snapshot) -> None:
    model.angle = pyo.Var(model.buses)
    for bus in reference_buses(grid, snapshot.in_service):
        model.angle[grid.buses[bus].name].bounds = 0.0, 0.0
    # Zero in service; free for a branch that is out or HVDC, so that it ties no angles.
    model.release = pyo.Var(model.branches)
    model.kirchhoff = pyo.Constraint(model.branches)
    rows = zip(grid.branches, grid.lines.susceptance.tolist(), snapshot.in_service, strict=True)
    for branch, susceptance, working in rows:
        name, across = branch.name, model.angle[branch.from_bus] - model.angle[branch.to_bus]
        if working and susceptance:
            model.release[name].bounds = 0.0, 0.0
        model.kirchhoff[name] = model.flow[name] == susceptance * across + model.release[name]
