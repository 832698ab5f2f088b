"""What a careful user would write without firmgrid: the same DC LP, one state at a time."""

import logging
import warnings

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
            if branch.current == "hvdc":  # a row that says nothing, so that rows follow branches
                highs.addConstr(0 * variable == 0)
                continue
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


class Pandapower:
    """Its DC optimal power flow, with loads that are paid to be served."""

    def __init__(self, network):
        import pandapower as pp

        logging.getLogger("pandapower").setLevel(logging.ERROR)
        self.pp, self.net = pp, pp.create_empty_network(sn_mva=network.base_mva)
        net, kv = self.net, 100.0
        index = {bus.name: pp.create_bus(net, kv) for bus in network.buses}
        pp.create_ext_grid(net, index[network.buses[8].name], min_p_mw=0, max_p_mw=0)
        limits = {"controllable": True, "min_p_mw": 0, "max_p_mw": 0}
        for unit in network.generators:
            pp.create_sgen(net, index[unit.bus], 0, **limits)
        for bus in index.values():
            pp.create_poly_cost(net, pp.create_load(net, bus, 0, **limits), "load", -1)
        for line in network.branches:
            ohms = line.reactance_pu * line.tap * kv**2 / network.base_mva
            ends, amps = (index[line.from_bus], index[line.to_bus]), line.rating_mw / kv / 3**0.5
            pp.create_line_from_parameters(net, *ends, 1, 0, ohms, 0, amps, max_loading_percent=100)
        self.capacity = np.array([unit.capacity_mw for unit in network.generators])

    def lns(self, units_up, branches_up, loads):
        net = self.net
        net.sgen["max_p_mw"] = self.capacity * units_up  # by its limit: in_service upsets the costs
        net.load["max_p_mw"], net.line["in_service"] = loads, branches_up
        self.pp.rundcopp(net)
        return loads.sum() - net.res_load.p_mw.sum()


class Pypsa:
    """Its linear optimal power flow, with a shedding generator at each bus."""

    def __init__(self, network):
        import pypsa

        for name in ("pypsa", "linopy"):
            logging.getLogger(name).setLevel(logging.ERROR)
        self.pypsa, self.network = pypsa, network

    def lns(self, units_up, branches_up, loads):
        return self.lns_of_many([(units_up, branches_up, loads)])[0]

    def lns_of_many(self, states):
        """States with the same branches in service, as the snapshots of one optimisation."""
        import pandas as pd

        units_up, branches_up, loads = map(np.array, zip(*states, strict=True))
        network, buses = self.network, [bus.name for bus in self.network.buses]
        units, shed = [f"unit {u.name}" for u in network.generators], [f"shed {b}" for b in buses]
        # A line that is out is left out: a deactivated one would still tie the angles.
        lines = [line for line, up in zip(network.branches, branches_up[0], strict=True) if up]
        with warnings.catch_warnings(action="ignore"):
            n = self.pypsa.Network()
            n.set_snapshots(range(len(states)))
            n.add("Bus", buses)
            n.add("Load", buses, bus=buses, p_set=pd.DataFrame(loads, columns=buses))
            n.add(
                "Generator",
                units,
                bus=[unit.bus for unit in network.generators],
                p_nom=[unit.capacity_mw for unit in network.generators],
                p_max_pu=pd.DataFrame(units_up * 1.0, columns=units),
            )
            n.add(
                "Generator",
                shed,
                bus=buses,
                p_nom=1,
                marginal_cost=1,
                p_max_pu=pd.DataFrame(loads, columns=shed),
            )
            n.add(
                "Line",
                [line.name for line in lines],
                bus0=[line.from_bus for line in lines],
                bus1=[line.to_bus for line in lines],
                x=[line.reactance_pu * line.tap for line in lines],
                s_nom=[line.rating_mw for line in lines],
            )
            n.optimize(
                solver_name="highs",
                io_api="direct",
                solver_options={"output_flag": False, "threads": 1},
            )
        return n.generators_t.p[shed].sum(axis=1).to_numpy()
