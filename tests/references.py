"""Slow, plain ways to the same answers, which share no code with the evaluator."""

import itertools
import math

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

import firmgrid as fg


def flow_bounds(line):
    forward = math.inf if line.rating_mw is None else line.rating_mw
    return -(forward if line.reverse_rating_mw is None else line.reverse_rating_mw), forward


def pyomo_served(network, outages, flow):
    model = fg.master_lp(network, outages, flow=flow)
    pyo.SolverFactory("appsi_highs").solve(model)
    return pyo.value(model.load_served)


def max_flow_served(network, outages):
    """In whole kW, as NetworkX's algorithm is exact on integers only."""
    graph = nx.DiGraph()
    graph.add_nodes_from(["source", "sink"])

    def join(start, end, mw):
        so_far = graph.get_edge_data(start, end, {"capacity": 0})["capacity"]
        graph.add_edge(start, end, capacity=so_far + round(1000 * mw))

    for unit in network.generators:
        join("source", unit.bus, unit.capacity_mw * (unit.name not in outages))
    for bus in network.buses:
        join(bus.name, "sink", bus.load_mw)
    for line in network.branches:
        backward, forward = flow_bounds(line)
        if line.name not in outages:
            join(line.from_bus, line.to_bus, min(forward, 1e6))
            join(line.to_bus, line.from_bus, min(-backward, 1e6))
    return nx.maximum_flow_value(graph, "source", "sink") / 1000


class DenseLp:
    """The LP in dense matrices, over generation, load served, flows and angles."""

    def __init__(self, network, outages, flow):
        names = [bus.name for bus in network.buses]
        lines = [line for line in network.branches if line.name not in outages]
        n, m = len(names), len(lines)
        incidence = np.zeros((n, m))
        for column, line in enumerate(lines):
            incidence[[names.index(line.from_bus), names.index(line.to_bus)], column] = 1, -1
        self.rows = np.hstack([np.eye(n), -np.eye(n), -incidence, np.zeros((n, n))])
        if flow == "copperplate":
            self.rows = self.rows.sum(axis=0, keepdims=True)
        if flow == "dc":
            slope = np.array(
                [network.base_mva / ((line.reactance_pu or 1) * line.tap) for line in lines]
            )
            law = np.hstack([np.zeros((m, 2 * n)), np.eye(m), -slope[:, None] * incidence.T])
            self.rows = np.vstack([self.rows, law[[line.current == "ac" for line in lines]]])
        links = [line.name for line in lines if line.current == "hvdc"]
        graph = network.remove(*outages, *links).to_networkx()
        references = {min(island) for island in nx.connected_components(graph)}
        angles = [0 if name in references else math.inf for name in names]
        self.other_bounds = [*map(flow_bounds, lines), *((-limit, limit) for limit in angles)]
        self.load = np.array([bus.load_mw for bus in network.buses])
        self.supply, installed = np.zeros((2, n))
        for unit in network.generators:
            installed[names.index(unit.bus)] += unit.capacity_mw
            self.supply[names.index(unit.bus)] += unit.capacity_mw * (unit.name not in outages)
        self.site = np.maximum(installed, [bus.site_capacity_mw or 0 for bus in network.buses])

    def best(self, supply, demand, worth=1.0, at_least=()):
        """The most `worth . served`, given that `weights . served >= floor` for each pair."""

        def over_served(weights):
            row = np.zeros(self.rows.shape[1])
            row[len(supply) : 2 * len(supply)] = weights
            return row

        found = linprog(
            -over_served(worth),
            A_ub=[-over_served(weights) for weights, _ in at_least] or None,
            b_ub=[-floor for _, floor in at_least] or None,
            A_eq=self.rows,
            b_eq=np.zeros(len(self.rows)),
            bounds=[(0, limit) for limit in (*supply, *demand)] + self.other_bounds,
            options={"presolve": False},
        )
        assert found.success, found.message
        return -found.fun

    def quality(self):
        unlimited = np.where(self.load > 0, np.inf, 0)
        g, s, load = self.supply.sum(), self.site.sum(), self.load.sum()
        u, r = self.best(self.supply, self.load), self.best(self.supply, unlimited)
        us, rs = self.best(self.site, self.load), self.best(self.site, unlimited)
        shortfall, surplus = min(max(load - g, 0), us - u), max(r - load, 0)
        spared = min(max(s - max(g, load), 0), max(rs - max(load, r), 0))
        return {
            "utilized": u,
            "bottled": min(load, g) - u,
            "shortfall": shortfall,
            "deficit": max(load - g, 0) - shortfall,
            "surplus": surplus,
            "redundant": max(g - load, 0) - surplus,
            "spared": spared,
            "saved": max(s - max(g, load), 0) - spared,
        }


def fixed_load_networks(network):
    """(probability, network, hour) for each load level or hour."""
    plain = network.replace(load_levels=())
    for level in network.load_levels:
        fixed = plain
        for bus in network.buses:
            load = level.bus_load_mw.get(bus.name, level.level * bus.load_mw)
            fixed = fixed.update(bus.name, load_mw=load)
        yield level.probability, fixed, None
    for hour in range(1, network.hours + 1) if network.profiles else ():
        yield 1 / network.hours, network, hour
    if not network.load_levels and not network.profiles:
        yield 1.0, network, None


def brute_force(network, flow):
    """LOLP, eLNS and eLNS by bus, from every state solved on its own."""
    parts = [part for part in (*network.generators, *network.branches) if part.unavailability]
    lolp, elns, by_bus = 0.0, 0.0, dict.fromkeys((bus.name for bus in network.buses), 0.0)
    for weight, fixed, hour in fixed_load_networks(network):
        for out in itertools.product([False, True], repeat=len(parts)):
            chances = (
                p.unavailability if o else 1 - p.unavailability
                for p, o in zip(parts, out, strict=True)
            )
            if probability := weight * math.prod(chances):
                names = [part.name for part in itertools.compress(parts, out)]
                state = fg.solve_state(fixed, names, flow=flow, hour=hour)
                lolp += probability * (state.lns > 0)
                elns += probability * state.lns
                for bus, shed in state.shedding.items():
                    by_bus[bus] += probability * shed
    return lolp, elns, by_bus


def stationary(rates):
    """The stationary distribution of a Markov chain given as {(state, state): rate per hour}."""
    states = sorted({state for pair in rates for state in pair})
    generator = np.zeros((len(states), len(states)))
    for (start, end), rate in rates.items():
        generator[states.index(start), states.index(end)] += rate
    generator -= np.diag(generator.sum(axis=1))
    equations = np.vstack([generator.T, np.ones(len(states))])
    solution = np.linalg.lstsq(equations, np.append(np.zeros(len(states)), 1))[0]
    return dict(zip(states, solution, strict=True))


def chain_risk(rates, loses):
    """The probability of the states that lose load, and how often per hour they are entered."""
    p = stationary(rates)
    entering = sum(p[a] * rate for (a, b), rate in rates.items() if loses(b) and not loses(a))
    return sum(p[state] for state in p if loses(state)), entering


def assert_agrees(found, true, sigmas=4, name=""):
    """An estimate is within its own error of a value, or of another estimate."""
    value, error = (true.value, true.stderr) if isinstance(true, fg.Estimate) else (true, 0)
    slack = sigmas * math.hypot(found.stderr, error) + 1e-7 * (1 + abs(value))
    assert abs(found.value - value) <= slack, f"{name}: {found} is not {true}"
