"""What a planner should know about a valid network before trusting its indices."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.model.naming import listed
from firmgrid.model.network import Network
from firmgrid.studies.data_gaps import Finding, data_gaps, fleet_never_fails
from firmgrid.system.grid import Flow, Grid
from firmgrid.system.kernels.states import States

if TYPE_CHECKING:
    import networkx as nx

_PERIODS_PER_BATCH = 2048


def check(network: Network, *, flow: Flow | None = None) -> list[Finding]:
    """Point out islands, radial loads, a base case that sheds load, and gaps in the data.

    >>> import firmgrid as fg
    >>> [(finding.kind, finding.names) for finding in fg.check(fg.load("rbts"))]
    [('radial_load', ('L9', '6'))]
    """
    grid, graph = Grid(network, flow), network.to_networkx()
    return [
        *_islands(graph),
        *_radial_loads(graph),
        *_base_case(grid),
        *data_gaps(network, flow),
        *_time_breaks(network),
        *_lesser_gaps(network),
    ]


def _time_breaks(network: Network) -> Iterator[Finding]:
    years = len(network.weather_years) or 1
    if network.calendar and any(network.calendar.faults(years)):
        yield Finding("time_break", network.calendar.notes(years)[0])


def _summary(graph: "nx.MultiGraph[str]", buses: list[str]) -> str:
    load, capacity = (sum(graph.nodes[b][key] for b in buses) for key in ("load_mw", "capacity_mw"))
    noun = "bus" if len(buses) == 1 else "buses"
    return f"{noun} {listed(buses)} ({load:g} MW of load, {capacity:g} MW of generation)"


def _islands(graph: "nx.MultiGraph[str]") -> Iterator[Finding]:
    import networkx as nx

    islands = sorted(map(sorted, nx.connected_components(graph)), key=lambda b: (-len(b), b))
    for buses in islands[1:]:
        message = f"Island: no branch joins the rest of the network to {_summary(graph, buses)}."
        yield Finding("island", message, tuple(buses))


def _radial_loads(graph: "nx.MultiGraph[str]") -> Iterator[Finding]:
    """Bridges with load beyond them, seen from the part of the grid with the most generation."""
    import networkx as nx

    bridges = [(ends[0], ends[1]) for ends in nx.bridges(graph)]
    meshed = nx.Graph(graph)
    meshed.remove_edges_from(bridges)
    blocks = sorted(map(sorted, nx.connected_components(meshed)))
    block_of = {bus: number for number, block in enumerate(blocks) for bus in block}
    forest: nx.Graph[int] = nx.Graph()
    for one, other in bridges:
        forest.add_edge(block_of[one], block_of[other], name=next(iter(graph[one][other])))
    for tree in sorted(map(sorted, nx.connected_components(forest))):
        core = max(tree, key=lambda n: sum(graph.nodes[bus]["capacity_mw"] for bus in blocks[n]))
        outwards = nx.bfs_tree(forest, core)
        for spur in sorted(outwards[core]):  # bridges farther out are part of the same spur
            buses = sorted(bus for n in nx.dfs_preorder_nodes(outwards, spur) for bus in blocks[n])
            if any(graph.nodes[bus]["load_mw"] for bus in buses):
                branch = forest.edges[core, spur]["name"]
                message = f"Radial load: losing branch {branch} cuts off {_summary(graph, buses)}."
                yield Finding("radial_load", message, (branch, *buses))


def _base_case(grid: Grid) -> Iterator[Finding]:
    evaluator, (periods, weights) = new_evaluator(grid), grid.distinct_periods
    share, worst = 0.0, np.zeros(len(grid.buses))
    for start in range(0, len(periods), _PERIODS_PER_BATCH):
        some = slice(start, start + _PERIODS_PER_BATCH)
        intact = np.zeros(len(periods[some]) + 1, np.int64)
        outcome = evaluator.evaluate(States(intact, intact[:0], periods[some]))
        share += float(weights[some] @ (outcome.lns > 0))
        worst = max(worst, outcome.row_shed[outcome.row_lns.argmax()].copy(), key=np.sum)
    if worst.any():
        buses = [grid.buses[bus].name for bus in np.argsort(-worst, kind="stable") if worst[bus]]
        message = (
            f"The base case sheds load: with nothing out{' and storage idle' * bool(grid.stores)}, "
            f"{grid.flow} flow leaves load unserved {100 * share:.3g} % of the time, up to "
            f"{worst.sum():.6g} MW, at {listed(buses)}."
        )
        yield Finding("base_case_sheds", message, tuple(buses))


def _lesser_gaps(network: Network) -> Iterator[Finding]:
    """Those that are common enough by design for results not to repeat them."""
    modelled = network.generator_states or network.peaking_units or fleet_never_fails(network)
    for noun, parts in (
        ("generator", () if modelled else network.generators),
        ("branch", network.branches),
    ):
        if parts and not any(part.unavailability for part in parts):
            yield Finding("no_outage_data", f"No {noun} has outage data of its own.")
    loaded = [bus for bus in network.buses if bus.load_mw]
    lacking = [bus.name for bus in loaded if bus.interruption_cost_per_kwh is None]
    if 0 < len(lacking) < len(loaded):
        message = f"Buses with no interruption cost are shed before all others: {listed(lacking)}."
        yield Finding("no_interruption_cost", message, tuple(lacking))
