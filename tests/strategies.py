"""Random networks with islands, parallel lines, empty buses, zero ratings, HVDC and many ties."""

import numpy as np
from hypothesis import strategies as st

import firmgrid as fg

megawatts = st.one_of(
    st.sampled_from([0, 10, 20, 30, 50, 100]), st.integers(1, 120_000).map(lambda kw: kw / 1000)
)
reactances = st.sampled_from([0.1, 0.1, 0.1, 0.25, 0.037, 0.0004, 3.0, -0.7131])


@st.composite
def networks(draw, most_buses=8, most_parts=24, outage_rates=(None,)):
    names = [f"b{number}" for number in range(draw(st.integers(1, most_buses)))]
    costs = draw(st.sampled_from([[None], [1, 2], [None, 1.5, 2.25, 7, 11]]))
    rates = st.sampled_from(outage_rates)
    generators = [
        fg.Generator(
            f"g{number}",
            bus=draw(st.sampled_from(names)),
            capacity_mw=2 * draw(megawatts),
            forced_outage_rate=draw(rates),
        )
        for number in range(draw(st.integers(0, most_parts // 3)))
    ]
    branches = []
    for number in range(draw(st.integers(0, 2 * most_parts // 3)) if names[1:] else 0):
        start, end = draw(st.permutations(names))[:2]
        rating = draw(st.one_of(megawatts, megawatts, st.none()))
        is_link = rating is not None and draw(st.integers(0, 7)) == 7
        branches.append(
            fg.Branch(
                f"l{number}",
                from_bus=start,
                to_bus=end,
                rating_mw=rating,
                reverse_rating_mw=draw(megawatts) if draw(st.integers(0, 7)) == 7 else None,
                current="hvdc" if is_link else "ac",
                reactance_pu=None if is_link else draw(reactances),
                tap=draw(st.sampled_from([1, 1, 1.03])),
                forced_outage_rate=draw(rates),
            )
        )
    buses = []
    for name in names:
        installed = sum(unit.capacity_mw for unit in generators if unit.bus == name)
        buses.append(
            fg.Bus(
                name,
                load_mw=draw(megawatts),
                interruption_cost_per_kwh=draw(st.sampled_from(costs)),
                site_capacity_mw=draw(st.sampled_from([None, None, installed + 40])),
            )
        )
    return fg.Network(buses=buses, generators=generators, branches=branches)


@st.composite
def states(draw):
    """A network, and the names of some parts that are out."""
    network = draw(networks())
    parts = (*network.generators, *network.branches)
    return network, [part.name for part in parts if draw(st.integers(0, 5)) == 5]


@st.composite
def small_systems(draw):
    """Networks small enough to list every state, with uneven load levels or hourly profiles."""
    network = draw(networks(most_buses=4, most_parts=7, outage_rates=(None, 0.1, 0.3, 0.8, 1.0)))
    kind = draw(st.sampled_from(["constant", "levels", "profiles"]))
    if kind == "levels":
        uneven = fg.LoadLevel(0.8, 0.25, bus_load_mw={"b0": 33.0})
        return network.add(fg.LoadLevel(0.5, 0.6), uneven, fg.LoadLevel(1.1, 0.15))
    if kind == "profiles":
        profiles = {"load": [0.4, 1, 0.7, 1], "other": [1, 0.5, 0.5, 0], "sun": [0, 0.5, 1, 0.25]}
        network = network.replace(profiles=profiles)
        if draw(st.booleans()):
            network = network.update("b0", profile="other")
        for line in network.branches[:1]:
            network = network.update(line.name, rating_mw=line.rating_mw or 40, profile="other")
        return network.update("g0", profile="sun") if network.generators else network
    return network


def shuffled(network, random):
    tables = ("buses", "generators", "branches", "load_levels")
    rows = {name: getattr(network, name) for name in tables}
    return network.replace(**{name: random.sample(row, len(row)) for name, row in rows.items()})


@st.composite
def modelled_systems(draw):
    """Two or three buses, with a random choice of every model that all four methods honour."""

    def chosen():
        return draw(st.booleans())

    def outage(rate):
        return {"forced_outage_rate": rate, "mttr_h": draw(st.sampled_from([1.5, 7]))}

    sizes = [draw(st.sampled_from([10, 20, 35])) for _ in range(4)]
    network = fg.Network(
        buses=[
            fg.Bus("a", load_mw=draw(st.sampled_from([0, 15])), interruption_cost_per_kwh=2),
            fg.Bus("b", load_mw=draw(st.sampled_from([30, 45])), interruption_cost_per_kwh=5),
        ],
        generators=[
            fg.Generator(
                f"g{n}", bus="ab"[n % 2], capacity_mw=mw, cost_per_mwh=9 - n, **outage(rate)
            )
            for n, (mw, rate) in enumerate(zip(sizes, (0.1, 0.2, 0.15), strict=False))
        ]
        + [fg.Generator("firm", bus="a", capacity_mw=sizes[3], cost_per_mwh=20)],
        branches=[
            fg.Branch(
                f"l{n}", from_bus="a", to_bus="b", rating_mw=15, reactance_pu=x, **outage(0.1)
            )
            for n, x in enumerate((0.1, 0.2))
        ],
        profiles={
            "load": [0.5, 0.9, 1, 0.6, 0.8, 0.4, 0.7, 1, 0.3, 0.6, 0.9, 0.5],
            "sun": [0, 0, 0.5, 1, 0.5, 0, 0, 0.5, 0.5, 1, 1, 0],
        },
        weather_years=["dry", "wet"] if chosen() else [],
    )
    if chosen():
        states = [(sizes[0], 0.7, None), (sizes[0] / 2, 0.2, 3), (0, 0.1, None)]
        network = network.add(
            *(
                fg.GeneratorState("g0", available_mw=mw, probability=p, mean_duration_h=hours)
                for mw, p, hours in states
            )
        )
    if chosen():
        members = draw(st.sampled_from(["g0,g2", "l0,l1", "g1,firm,l0"]))
        network = network.add(fg.CommonMode("storm", members=members, **outage(0.05)))
    if chosen():
        network = network.add(
            fg.Maintenance("g1", first_hour=5, duration_h=3),
            fg.Maintenance("firm", first_hour=2, duration_h=1),
        )
    if chosen():
        network = network.add(fg.LoadFactor(0.8, 0.4), fg.LoadFactor(1.2, 0.6))
    if chosen():
        network = network.update("g2", profile="sun")
    if chosen():
        network = network.add(
            fg.LoadShaping("shift", buses="b", clip_level=0.85, recovered_share=1)
        )
    if chosen():
        network = network.update(
            "g1",
            repair_std_h=4,
            repair_distribution=draw(st.sampled_from(["weibull", "lognormal"])),
        )
    return network


def lattice(side, seed=0, costs=(None,)):
    """A synthetic mesh with radial spurs and double circuits, loaded close to its ratings."""
    random = np.random.default_rng(seed)
    ends = [(n, n + step) for n in range(side**2) for step in (1, side) if n + step < side**2]
    ends = [pair for pair in ends if pair[1] % side or pair[1] - pair[0] > 1]
    ends = [pair for pair in ends if random.random() < 0.85 or pair[0] % 3 == 0]
    ends += [(int(random.integers(n)), n) for n in range(side**2, side**2 + 2 * side)]
    count = side**2 + 2 * side
    data = [(random.uniform(0.02, 0.2), random.uniform(35, 90)) for _ in ends]
    outage = {"forced_outage_rate": 1 / len(ends), "mttr_h": 10}
    branches = [
        fg.Branch(
            f"l{n}{twin}", from_bus=str(a), to_bus=str(b), reactance_pu=x, rating_mw=mw, **outage
        )
        for n, ((a, b), (x, mw)) in enumerate(zip(ends, data, strict=True))
        for twin in "ab"[: 1 + (n % 7 == 0)]
    ]
    units = [
        fg.Generator(
            f"g{n}",
            bus=str(n),
            capacity_mw=random.uniform(40, 200),
            forced_outage_rate=0.08,
            mttr_h=30,
        )
        for n in random.choice(count, count // 6, replace=False)
    ]
    buses = [
        fg.Bus(
            str(n),
            load_mw=random.uniform(5, 25) * (n % 5 > 0),
            profile=("east", "west")[n % side < side / 2],
            interruption_cost_per_kwh=costs[n % len(costs)],
        )
        for n in range(count)
    ]
    profiles = {name: random.uniform(0.6, 1, 48) for name in ("east", "west")}
    return fg.Network(buses=buses, generators=units, branches=branches, profiles=profiles)
