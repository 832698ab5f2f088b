"""Do default runs cover the truth on awkward networks? `python benchmarks/awkward.py [FIRST LAST]`

Each seed makes a synthetic network: a mesh with spurs, cities on two to four parallel circuits,
load pockets with units of their own, common modes, outage rates from 1e-5 to 0.1 and long repairs.
The truth is an enumeration with proven bounds, and a miss is measured from the nearer bound. Every
third network has storage, so that it runs by chronology. Its stores hold more than a year's use,
which makes each the equal of a generator, and that is what is enumerated.
"""

import harness  # isort: skip

import dataclasses
import sys
from collections import defaultdict

import numpy as np

import firmgrid as fg

DAY = [0.55] * 8 + [0.8] * 13 + [1.0] * 3
TRUTH = {"method": "enumeration", "max_states": 150_000, "quality": False}


def awkward_network(seed):
    random = np.random.default_rng(seed)
    buses, units, branches, modes = [], [], [], []

    def rate(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def bus(name, load_mw):
        buses.append(fg.Bus(name, load_mw=load_mw, interruption_cost_per_kwh=rate(1, 50)))
        return name

    def corridor(one, other, circuits, rating_mw, low=1e-5, high=1e-2):
        data = {"forced_outage_rate": rate(low, high), "mttr_h": random.choice([8, 24, 768])}
        names = [f"{one}-{other} {len(branches) + n}" for n in range(circuits)]
        for name in names:
            ends = {"from_bus": one, "to_bus": other, "reactance_pu": rate(0.05, 0.12)}
            branches.append(fg.Branch(name, **ends, rating_mw=rating_mw, **data))
        if circuits > 1 and random.random() < 0.2:
            joint = {"forced_outage_rate": rate(1e-6, 1e-4), "mttr_h": 12}
            modes.append(fg.CommonMode(f"tower {len(modes)}", members=names[:2], **joint))

    def unit(at, mw, low, high):
        data = {"forced_outage_rate": rate(low, high), "mttr_h": random.choice([20, 60, 400])}
        units.append(fg.Generator(f"G{len(units)}", bus=at, capacity_mw=round(mw), **data))

    mesh = [bus(f"M{n}", round(rate(20, 150))) for n in range(random.integers(3, 7))]
    for n in range(random.integers(1, 3)):
        spur = bus(f"spur {n}", round(rate(0.2, 3), 1))
        corridor(random.choice(mesh), spur, 1, 10, 1e-4, 1e-2)
    for n in range(random.integers(1, 3)):
        load, circuits = round(rate(80, 600)), int(random.integers(2, 5))
        city, needed = bus(f"city {n}", load), random.integers(1, circuits)
        local = load * random.uniform(0.15, 0.3) * (random.random() < 0.5)
        for _ in range(2 * bool(local)):
            unit(city, local, 1e-3, 0.1)
        rating = round(
            (load - local) * random.uniform(1.02, 1.3) / needed * (1 + 0.4 * (needed > 1))
        )
        split = circuits > 2 and random.random() < 0.5
        feeders = random.choice(mesh, 2, replace=False)
        corridor(feeders[0], city, circuits - split, rating, 2e-4)
        corridor(feeders[1], city, int(split), rating, 2e-4)
    peak = sum(one.load_mw for one in buses)
    ring = [*zip(mesh, np.roll(mesh, 1), strict=True), tuple(random.choice(mesh, 2, replace=False))]
    for one, other in ring:
        corridor(one, other, random.integers(1, 3), round(peak * random.uniform(0.5, 1.1)))
    worst = rate(1e-3, 0.05)
    for _ in range(5):
        unit(random.choice(mesh), peak * random.uniform(0.33, 0.5), worst / 10, worst)
    network = fg.Network(
        name=f"awkward {seed}",
        buses=buses,
        generators=units,
        branches=branches,
        common_modes=modes,
        profiles={"load": DAY * 364},
    )
    if seed % 3:
        return network, network
    city = next(one for one in buses if one.name == "city 0")
    data = {"bus": city.name, "forced_outage_rate": 0.03, "mttr_h": 30}
    mw = round(city.load_mw * random.uniform(0.1, 0.4))
    store = fg.Storage("store", power_mw=mw, energy_mwh=9000 * mw, **data)
    return network.add(store), network.add(fg.Generator("store", capacity_mw=mw, **data))


def projects(network):
    """Refurbish the first city's circuits, or give it one more."""
    feeders = [line for line in network.branches if line.to_bus == "city 0"]
    better = {x.name: {"forced_outage_rate": x.forced_outage_rate / 5} for x in feeders}
    another = dataclasses.replace(feeders[0], name="new")
    return [fg.Alternative("refurbish", uprate=better), fg.Alternative("circuit", add=[another])]


def miss(found, lower, upper):
    """In standard errors, from the nearer end of the truth's range."""
    gap = max(lower - found.value, found.value - upper, 0.0)
    return 0.0 if gap <= 1e-9 * abs(upper) else gap / found.stderr if found.stderr else np.inf


def ends(true):
    return (true.value, true.value) if true.lower is None else (true.lower, true.upper)


def misses(seed):
    """What was estimated, its miss, whether the run converged, and if the truth is sharp."""
    network, twin = awkward_network(seed)
    options = {"seed": seed, "method": "sequential" if network.storage else "sampling"}
    result, true = fg.assess(network, quality=False, **options), fg.assess(twin, **TRUTH)
    pairs = [
        (name.upper(), result.indices[name], true.indices[name]) for name in ("eens", "lole", "eic")
    ]
    for name in true.buses.eens.nlargest(3).index:
        pairs.append(("Worst buses' EENS", *(x.bus_indices[name]["eens"] for x in (result, true))))
    found = [(what, x, *ends(y), result.converged) for what, x, y in pairs]
    study = fg.expand(fg.Study(network, projects(network), operating_cost=False), **options)
    low, high = ends(true.indices["eic"])
    for project, row in zip(projects(twin), study.breakdowns["rows"][1:], strict=True):
        after = fg.assess(project.apply(twin), **TRUTH).indices
        least, most = ends(after["eic"])
        found.append(("Paired gains", row["net_gain"], low - most, high - least, study.converged))
        found.append(("LOLE of alternatives", row["lole"], *ends(after["lole"]), study.converged))
    return [(what, miss(x, a, b), done, b - a < x.stderr) for what, x, a, b, done in found]


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:])) if sys.argv[1:] else range(203, 305)
    rows = defaultdict(list)
    for seed in seeds:
        for what, errors, converged, sharp in misses(seed):
            rows[what].append((errors, converged, sharp))
            if errors > 3:
                print(f"seed {seed}: {what} is off by {errors:.1f} errors", file=sys.stderr)
    harness.print_header(
        f"{len(seeds)} networks",
        "Figures",
        "Converged",
        "With a sharp truth",
        "Of those, held",
        "Worst miss if converged",
    )
    for what, found in rows.items():
        errors, converged, sharp = np.array(found).T
        held, worst = (errors[sharp > 0] <= 1.96).mean(), (errors * converged).max()
        counts = (f"{x:.0f}" for x in (len(errors), converged.sum(), sharp.sum()))
        harness.print_row(what, *counts, f"{100 * held:.1f} %", f"{worst:.1f} errors")
