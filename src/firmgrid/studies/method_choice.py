"""Which method can model a network, and which to use when none is named."""

from collections import Counter
from collections.abc import Iterator

from firmgrid.analytic.convolution import plate_for_convolution
from firmgrid.analytic.enumeration import is_quick
from firmgrid.errors import InputError, Problem
from firmgrid.execution.options import RANDOM, Method, Options
from firmgrid.model.naming import listed
from firmgrid.model.network import Network
from firmgrid.montecarlo.chronology.clocks import events_per_hour, lacking_times, timed_processes
from firmgrid.system.grid import Flow, Grid

_MOST_EVENTS = 2_000_000


def choose_method(
    network: Network,
    options: Options,
    flow: Flow | None,
    *,
    peak: bool = False,
    load_scale: float = 1.0,
    resumable: bool = False,
) -> tuple[Method, Grid]:
    """The method and its grid, or an error that names what no method on offer can model."""
    methods = [method for method in options.methods() if method in RANDOM or not resumable]
    if not methods:
        raise InputError("checkpoint is for sampling and sequential")
    if flow is None and methods == ["convolution"]:
        flow = "copperplate"
    grid = Grid(network, flow, peak=peak, load_scale=load_scale, hourly=methods == ["sequential"])
    network.require_outage_data()
    refusals = {method: list(obstacles(grid, method)) for method in methods}
    in_days = options.samples or options.max_samples or options.importance
    if in_days and network.peaking_units and "sequential" in refusals:
        advice = "leave out samples, max_samples and importance"
        refusals["sequential"].append(f"four-state units in sampled days: {advice}")
    able = [method for method in methods if not refusals[method]]
    if not able:
        raise InputError(
            Problem(f"{method} cannot model {what}")
            for method in methods
            for what in refusals[method]
        )
    method = next((one for one in able[:-1] if _suits(grid, one, options, able)), able[-1])
    if method == "sequential" and grid.calendar.steps != network.hours:
        grid = Grid(network, flow, peak=peak, load_scale=load_scale, hourly=True)
    return method, grid


def _suits(grid: Grid, method: Method, options: Options, able: list[Method]) -> bool:
    if method in RANDOM or options.plain:
        return method in RANDOM
    if method == "enumeration":
        return is_quick(grid)
    return "enumeration" not in able or plate_for_convolution(grid).exact or not is_quick(grid)


def obstacles(grid: Grid, method: Method) -> Iterator[str]:
    """What the method cannot model in this grid."""
    network = grid.network
    if method == "sequential":
        if not grid.calendar.has_hours:
            yield "load levels, which have no order in time: give profiles, or hold the peak"
        if lacking := list(dict.fromkeys(lacking_times(grid))):
            yield f"outages with no duration: {listed(lacking)}"
        if events_per_hour(timed_processes(grid)) * network.hours > _MOST_EVENTS:
            yield f"more than {_MOST_EVENTS:,} failures and repairs a year: check each mttr_h"
        return
    if method == "convolution" and grid.flow != "copperplate":
        yield f"{grid.flow} flow: it is for the copper plate"
    sharing = [farm for farm in grid.farms if farm.region and farm.region_correlation != 0]
    regions = Counter(farm.region for farm in sharing)
    in_time = {
        "storage": [store.name for store in network.storage],
        "demand response": [store.name for store in network.demand_response],
        "four-state units": [row.generator for row in network.peaking_units],
        "correlated wind farms": [farm.name for farm in sharing if regions[farm.region] > 1],
    }
    for what, names in in_time.items():
        if names:
            yield f"{what} ({listed(names)}): use the sequential method"
