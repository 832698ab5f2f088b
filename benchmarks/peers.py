"""What a careful user would write without firmgrid: the same DC LP, one state at a time.

A state is the share of each unit that is available, the branches in service, and the loads.
"""

import logging
import warnings

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.linalg import splu

import firmgrid as fg


class WarmHighs:
    """One HiGHS model; each state changes bounds and re-solves from the last basis."""

    def __init__(self, network):
        index = {bus.name: number for number, bus in enumerate(network.buses)}
        units, branches = (*network.generators, *network.wind_farms), network.branches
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


class ScreenedHighs:
    """A NumPy check of the pro rata dispatch, by distribution factors; then the warm loop."""

    def __init__(self, network):
        self.warm, index = WarmHighs(network), {bus.name: n for n, bus in enumerate(network.buses)}
        lines, units = network.branches, (*network.generators, *network.wind_farms)
        ends = [index[line.from_bus] for line in lines] + [index[line.to_bus] for line in lines]
        places = np.tile(np.arange(len(lines)), 2), ends
        self.incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(lines)), places))[:, 1:]
        susceptance = [1 / (x.reactance_pu * x.tap) if x.reactance_pu else 0.0 for x in lines]
        self.by_angle = sparse.csr_array(self.incidence * np.array(susceptance)[:, np.newaxis])
        self.factors = splu(sparse.csc_array(self.incidence.T @ self.by_angle))
        places = [index[unit.bus] for unit in units], np.arange(len(units))
        self.at_buses = sparse.csr_array((self.warm.capacity, places), (len(index), len(units)))
        self.ptdf = self.flows(np.eye(len(index))) if len(index) < 1000 else None
        self.transfers = {}

    def flows(self, injections):
        return self.by_angle @ self.factors.solve(injections[1:])

    def with_outages(self, flow, out):
        """None if the branches that are out make an island."""
        for branch in set(out.tolist()) - self.transfers.keys():
            across = self.incidence[[branch]].toarray()[0]
            self.transfers[branch] = self.by_angle @ self.factors.solve(across)
        shares = np.column_stack([self.transfers[branch] for branch in out])
        matrix = np.eye(len(out)) - shares[out]
        if abs(np.linalg.det(matrix)) < 1e-10:
            return None
        flow = flow + shares @ np.linalg.solve(matrix, flow[out])
        flow[out] = 0.0
        return flow

    def lns_of_many(self, units_up, branches_up, loads):
        supply, demand = self.at_buses @ units_up.T, loads.sum(axis=1)
        injections = supply * (demand / supply.sum(axis=0)) - loads.T
        flows = (self.flows(injections) if self.ptdf is None else self.ptdf @ injections).T
        served = supply.sum(axis=0) >= demand
        for state in np.flatnonzero(~branches_up.all(axis=1)):
            flow = self.with_outages(flows[state], np.flatnonzero(~branches_up[state]))
            flows[state] = np.inf if flow is None else flow
        served &= (abs(flows) <= np.minimum(self.warm.rating, 1e300)).all(axis=1)
        lns = np.zeros(len(served))
        for state in np.flatnonzero(~served):
            lns[state] = self.warm.lns(units_up[state], branches_up[state], loads[state])
        return lns


class Lightsim:
    """lightsim2grid's DC contingency analysis. It finds flows alone, for one fixed dispatch."""

    def __init__(self, network):
        from lightsim2grid.lightsim2grid_cpp import AlgorithmType, ContingencyAnalysisCPP
        from lightsim2grid.network import init_from_matpower

        index = {bus.name: number for number, bus in enumerate(network.buses, 1)}
        self.lines = [n for n, line in enumerate(network.branches) if line.reactance_pu]
        bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9], (len(index), 1))
        bus[:, 0], bus[0, 1] = list(index.values()), 3
        self.injection = np.array([-one.load_mw for one in network.buses])
        bus[:, 2] = -self.injection
        branch = [
            [index[x.from_bus], index[x.to_bus], 0, x.reactance_pu * x.tap, *[0] * 6, 1, -360, 360]
            for x in (network.branches[n] for n in self.lines)
        ]
        slack = [[1, network.peak_mw, 0, 1e6, -1e6, 1, 100, 1, 1e6, 0]]
        case = {"baseMVA": 100.0, "bus": bus, "gen": np.array(slack), "branch": np.array(branch)}
        self.analysis = ContingencyAnalysisCPP(init_from_matpower(case))
        self.analysis.change_algorithm(AlgorithmType.DC_KLU)

    def flows_after(self, lines):
        """A row for the outage of each of these of its `lines`, in rising order."""
        self.analysis.reset()
        self.analysis.add_multiple_n1(lines)
        self.analysis.compute(np.ones(len(self.injection), complex), 1, 1e-8)
        return self.analysis.compute_power_flows()


class RebuiltPyomo:
    """A new Pyomo model for each state."""

    def __init__(self, network):
        self.network = network.replace(profiles={})
        self.names = np.array([f"generator:{unit.name}" for unit in network.generators])
        self.lines = np.array([f"branch:{branch.name}" for branch in network.branches])

    def lns(self, units_up, branches_up, loads):
        model = fg.master_lp(self.network, [*self.names[units_up == 0], *self.lines[~branches_up]])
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
