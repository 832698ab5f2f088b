"""The fuel that inflow saves: each reservoir as a free unit whose water levels the load."""

import dataclasses

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.model.components import Generator
from firmgrid.model.network import Network
from firmgrid.model.resources import Storage
from firmgrid.system.grid import Grid
from firmgrid.system.merit_order import energy_costs

_ROUNDING = 1e-9


def reservoirs_of(network: Network) -> list[Storage]:
    return [store for store in network.storage if store.inflow_mw]


def reservoirs_as_units(network: Network, *, peak: bool) -> Network:
    """The network with no stores, and a unit for each that had inflow. They take turns by name."""
    stores = sorted(reservoirs_of(network), key=lambda store: store.name)
    network = network.replace(storage=())
    if not stores:
        return network
    load, profiles, units = _load_on_fuel(network, peak), dict(network.series), []
    taken = {
        *profiles,
        *(x.name for x in network.generators),
        *(x.name for x in network.wind_farms),
    }
    for store in stores:
        given = _given(store, network, load)
        load, name = load - given, f"inflow of {store.name}"
        while name in taken:
            name += "'"
        taken.add(name)
        if (most := float(given.max())) <= 0:
            continue
        if varies := bool(np.ptp(given) > _ROUNDING * most):
            profiles[name] = given / most
        units.append(
            Generator(
                name,
                bus=store.bus,
                capacity_mw=most,
                profile=name if varies else None,
                forced_outage_rate=store.unavailability,
                cost_per_mwh=0,
            )
        )
    # Stores do not count towards a site's limit, so nor may their stand-ins.
    buses = [dataclasses.replace(bus, site_capacity_mw=None) for bus in network.buses]
    return network.replace(buses=buses, generators=[*network.generators, *units], profiles=profiles)


def _load_on_fuel(network: Network, peak: bool) -> Floats:
    """The mean load in each hour of the profiles, less the capacity that runs free."""
    grid = Grid(network, "copperplate", peak=peak, hourly=True)
    periods, fleet = grid.periods, grid.fleet
    free_mw = fleet.unit_mw * (energy_costs(grid) == 0)
    by_shape = np.bincount(fleet.unit_shape, free_mw, periods.output_shapes.shape[1])
    left = periods.total_load - (periods.output_shapes * by_shape).sum(axis=1)
    by_factor = grid.calendar.factors, -1
    weight = periods.weight.reshape(by_factor)
    return np.asarray(np.average(left.reshape(by_factor), axis=0, weights=weight))


def _given(store: Storage, network: Network, load: Floats) -> Floats:
    """Its output in each hour. Each weather year ends with the charge with which it began."""

    def hourly(mw: float, profile: str | None) -> Floats:
        return mw * (network.series[profile] if profile else np.ones(len(load)))

    inflow = hourly(store.inflow_mw, store.inflow_profile) - store.loss_per_h * store.energy_mwh
    water = np.maximum(inflow, 0.0) * store.discharge_efficiency
    room = store.energy_mwh * store.discharge_efficiency
    series = load, hourly(store.power_mw, store.profile), water
    years = zip(*(x.reshape(-1, network.hours) for x in series), strict=True)
    return np.concatenate(
        [release(x, mw, own, room, room * store.initial_charge) for x, mw, own in years]
    )


def release(load: Floats, most: Floats, inflow: Floats, room: float, held: float) -> Floats:
    """The output that leaves the flattest load, and so the least of any convex cost of fuel.

    The water cuts the load down to one level. Where that would overfill or overdraw the reservoir,
    it is full or empty in the worst such hour, and the hours on either side are solved apart.
    """
    if not room or (inflow >= most).all():
        return np.minimum(inflow, most)
    given, slack = np.zeros(len(load)), _ROUNDING * (room + inflow.sum())
    spans = [(0, len(load), held, held)]
    while spans:
        start, stop, first, last = spans.pop()
        own = slice(start, stop)
        drawn = _levelled(load[own], most[own], first - last + inflow[own].sum())
        stored = (first + np.cumsum(inflow[own] - drawn))[:-1]
        beyond = np.maximum(stored - room, -stored)
        if beyond.max(initial=0.0) <= slack:
            given[own] = np.minimum(drawn, most[own])
            continue
        worst = np.flatnonzero(beyond >= beyond.max() - slack)
        at = int(worst[len(worst) // 2])  # of equals the middle one, which halves the work
        limit = room if stored[at] > room / 2 else 0.0
        spans += [(start, start + at + 1, first, limit), (start + at + 1, stop, limit, last)]
    return given


def _levelled(load: Floats, most: Floats, energy: float) -> Floats:
    """The energy, taken off the highest loads. What the turbines cannot take spills evenly."""
    if (spilt := energy - most.sum()) >= 0:
        return np.asarray(most + spilt / len(most))
    edges = np.concatenate([load, load - most])
    order = np.argsort(-edges, kind="stable")
    levels, running = edges[order], np.cumsum(np.where(order < len(load), 1, -1))
    used = np.append(0.0, np.cumsum(running[:-1] * -np.diff(levels)))
    return np.asarray(np.clip(load - np.interp(energy, used, levels), 0.0, most))
