"""How much of what perfect foresight would save do the stores save by firmgrid's rule?

Nothing fails at random in these cases, so each has one EENS. Two LPs know the whole case
beforehand. One may do anything within the stores' limits. The other, like the rule, never
discharges one store to charge another, so it is the best that any order of the stores could do.
The rule was chosen on seeds below 1000.
"""

import harness  # isort: skip

import dataclasses

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import firmgrid as fg

SEEDS = range(1000, 1040)
FLEETS = {
    "unlike batteries": ("battery",) * 4,
    "batteries, pumped hydro": ("battery", "battery", "pumped"),
    "batteries, reservoir with inflow": ("battery", "battery", "river"),
    "batteries, reservoir without": ("battery", "battery", "reservoir"),
    "batteries, solar thermal": ("battery", "battery", "solar"),
    "all five kinds": ("battery", "battery", "pumped", "river", "reservoir", "solar"),
}


def draw_store(kind, name, power_mw, rng):
    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    if kind in ("battery", "pumped"):
        hours, one_way = ((1, 8), (0.9, 0.97)) if kind == "battery" else ((8, 30), (0.84, 0.9))
        efficiency = between(*one_way)
        columns = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
        columns["charge_mw"] = power_mw * between(0.5, 1)
    elif kind == "solar":
        hours, columns = (4, 12), {"charge_mw": 0, "inflow_profile": "sun", "loss_per_h": 0.002}
        columns["inflow_mw"] = power_mw * between(0.7, 2)
    else:
        hours, columns = (12, 400), {"charge_mw": 0, "initial_charge": min(between(0.4, 1.5), 1)}
        columns["inflow_mw"] = power_mw * between(0.01, 0.4) * (kind == "river")
    energy_mwh = power_mw * between(*hours)
    return fg.Storage(name, bus="a", power_mw=power_mw, energy_mwh=energy_mwh, **columns)


def synthetic_case(kinds, seed):
    """One to twelve weeks of daily peaks, with spells of weather and outages that last days."""
    rng = np.random.default_rng(seed)
    days = int(rng.choice([7, 21, 84]))
    hour = np.arange(24 * days)

    def spells(hours):
        knots = np.arange(0, len(hour) + hours, hours)
        return np.interp(hour, knots, rng.normal(size=len(knots)))

    sun = np.maximum(np.sin((hour % 24 - 6) * np.pi / 12), 0) * rng.uniform(0.3, 1, days).repeat(24)
    load = 1000 + rng.uniform(80, 200) * np.cos((hour - 17) * np.pi / 12) - 60 * (hour % 168 >= 120)
    load += 60 * spells(60) + 25 * spells(5) - rng.uniform(0, 300) * sun
    supply = np.quantile(load, 1 - rng.uniform(0.05, 0.35))
    power = rng.dirichlet([3] * len(kinds)) * (load.max() - supply) * rng.uniform(0.7, 1.3)
    stores = [draw_store(kind, f"s{n}", power[n], rng) for n, kind in enumerate(kinds)]
    return one_bus(load, supply, stores, {"sun": sun})


def modern_cases():
    """The hourly net load and the stores of modern-synthetic, with less and less firm capacity."""
    network = fg.load("modern-synthetic")
    series = network.series
    load = sum(bus.load_mw * series[bus.profile] for bus in network.buses if bus.load_mw)
    load -= sum(x.capacity_mw * series[x.profile] for x in network.generators if x.profile)
    sound = {"bus": "a", "forced_outage_rate": None, "mttr_h": None}
    stores = [dataclasses.replace(store, **sound) for store in network.storage]
    for short_mw in range(1000, 2400, 200):
        yield one_bus(np.maximum(load, 0), load.max() - short_mw, stores, series)


def one_bus(load, supply_mw, stores, series):
    inflows = {x.inflow_profile: series[x.inflow_profile] for x in stores if x.inflow_profile}
    return fg.Network(
        buses=[fg.Bus("a", load_mw=load.max())],
        generators=[fg.Generator("g", bus="a", capacity_mw=supply_mw)],
        storage=stores,
        profiles={"load": load / load.max(), **inflows},
    )


def shortfall(network):
    return network.buses[0].load_mw * network.series["load"] - network.generators[0].capacity_mw


def least_eens(network, *, transfers):
    """The columns are each store's discharge, charge and level by hour, and then the shedding."""
    short, hours, count = shortfall(network), network.hours, len(network.storage)
    eye, balances, gains, upper = sparse.eye_array(hours), [], [], []
    for x in network.storage:
        kept = 1 - x.loss_per_h
        change = eye / kept - sparse.eye_array(hours, k=-1)
        balances.append(
            sparse.hstack([eye / x.discharge_efficiency, -eye * x.charge_efficiency, change])
        )
        gains.append(x.inflow_mw * network.series.get(x.inflow_profile, np.ones(hours)))
        gains[-1][0] += x.initial_charge * x.energy_mwh
        charge_mw = x.power_mw if x.charge_mw is None else x.charge_mw
        upper += [x.power_mw * (transfers | (short > 0)), charge_mw * (transfers | (short < 0))]
        upper.append(np.full(hours, x.energy_mwh))
    rows = [
        [sparse.block_diag(balances), None],  # inequalities, as a store may spill
        [sparse.hstack([-eye, eye, 0 * eye] * count), -eye],
    ]
    upper = np.concatenate([*upper, np.maximum(short, 0)])
    found = linprog(
        np.repeat([0, 1], [3 * count * hours, hours]),
        sparse.block_array(rows),
        np.concatenate([*gains, -short]),
        bounds=np.column_stack([0 * upper, upper]),
    )
    assert found.success, found.message
    return found.fun


def print_fleet(name, networks):
    found = [
        (
            np.maximum(shortfall(network), 0).sum(),
            fg.assess(network, years=1, quality=False, workers=1).eens.value,
            least_eens(network, transfers=False),
            least_eens(network, transfers=True),
        )
        for network in networks
    ]
    idle, rule, ordered, least = np.transpose(found)
    shares = [(idle - eens) / (idle - least) for eens in (rule, ordered)]
    assert shares[0].max() < 1 + 1e-3, "the rule cannot beat foresight"
    percent = [f"{100 * x:.1f} %" for share in shares for x in (share.mean(), share.min())]
    means = (harness.rounded(x.mean()) for x in (idle, rule, least))
    harness.print_row(name, str(len(idle)), *means, *percent)


if __name__ == "__main__":
    harness.print_header(
        *("Stores", "Cases", "Mean EENS with none, MWh", "By the rule", "With foresight"),
        *("Share that the rule avoids", "At worst", "Share that the best order avoids", "At worst"),
    )
    for name, kinds in FLEETS.items():
        print_fleet(name, (synthetic_case(kinds, seed) for seed in SEEDS))
    print_fleet("years of modern-synthetic", modern_cases())
