"""Random networks with islands, parallel lines, empty buses, zero ratings and many ties."""

from hypothesis import strategies as st

import firmgrid as fg

megawatts = st.one_of(
    st.sampled_from([0, 10, 20, 30, 50, 100]), st.integers(1, 120_000).map(lambda kw: kw / 1000)
)
reactances = st.sampled_from([0.1, 0.1, 0.1, 0.25, 0.037, 0.0004, 3.0])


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
        branches.append(
            fg.Branch(
                f"l{number}",
                from_bus=start,
                to_bus=end,
                rating_mw=draw(st.one_of(megawatts, megawatts, st.none())),
                reactance_pu=draw(reactances),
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
        return network.update("g0", profile="sun") if network.generators else network
    return network


def shuffled(network, random):
    tables = ("buses", "generators", "branches", "load_levels")
    rows = {name: getattr(network, name) for name in tables}
    return network.replace(**{name: random.sample(row, len(row)) for name, row in rows.items()})
