"""What a careful user would write without firmgrid: the same DC LP, one state at a time."""

import highspy
import numpy as np
import pyomo.environ as pyo

import firmgrid as fg


class WarmHighs:
    """One HiGHS model; each state changes bounds and re-solves from the last basis."""

    def __init__(self, network):
        index = {bus.name: number for number, bus in enumerate(network.buses)}
        units, branches = network.generators, network.branches
        self.capacity = np.array([unit.capacity_mw for unit in units])
        self.rating = np.array([np.inf if b.rating_mw is None else b.rating_mw for b in branches])
        highs = self.highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("threads", 1)
        generation = [highs.addVariable() for _ in units]
        served = [highs.addVariable(obj=-1) for _ in index]
        flow = [highs.addVariable(-rating, rating) for rating in self.rating]
        angle = [highs.addVariable(0, 0)] + [
            highs.addVariable(-np.inf) for _ in range(len(index) - 1)
        ]
        balance = [-1.0 * variable for variable in served]
        for unit, variable in zip(units, generation, strict=True):
            balance[index[unit.bus]] += variable
        for branch, variable in zip(branches, flow, strict=True):
            start, end = index[branch.from_bus], index[branch.to_bus]
            balance[start] -= variable
            balance[end] += variable
            susceptance = network.base_mva / (branch.reactance_pu * branch.tap)
            highs.addConstr(variable - susceptance * (angle[start] - angle[end]) == 0)
        for expression in balance:
            highs.addConstr(expression == 0)
        self.columns = np.arange(len(units) + len(index), dtype=np.int32)
        self.zeros = np.zeros(len(self.columns))
        self.in_service = np.ones(len(branches), bool)

    def lns(self, units_up, branches_up, loads):
        highs, count = self.highs, len(self.columns)
        upper = np.concatenate([self.capacity * units_up, loads])
        highs.changeColsBounds(count, self.columns, self.zeros, upper)
        for branch in np.flatnonzero(branches_up != self.in_service).tolist():
            limit, gap = (self.rating[branch], 0.0) if branches_up[branch] else (0.0, np.inf)
            highs.changeColBounds(count + branch, -limit, limit)
            highs.changeRowBounds(branch, -gap, gap)
        self.in_service = branches_up
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
        return loads.sum() + highs.getObjectiveValue()


class RebuiltPyomo:
    """A new Pyomo model for each state."""

    def __init__(self, network):
        self.network = network.replace(profiles={})
        self.names = np.array([f"generator:{unit.name}" for unit in network.generators])
        self.lines = np.array([f"branch:{branch.name}" for branch in network.branches])

    def lns(self, units_up, branches_up, loads):
        model = fg.master_lp(self.network, [*self.names[~units_up], *self.lines[~branches_up]])
        for bus, load in zip(self.network.buses, loads, strict=True):
            model.served[bus.name].setub(load)
        pyo.SolverFactory("appsi_highs").solve(model)
        return loads.sum() - pyo.value(model.load_served)
