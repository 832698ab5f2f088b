"""Small networks and studies whose answers can be worked out by other means."""

import itertools

import firmgrid as fg
from firmgrid.studies.expansion.money import annuity


def unit(name, bus, mw, out=0.1, cost=50):
    return fg.Generator(
        name, bus=bus, capacity_mw=mw, forced_outage_rate=out, mttr_h=40, cost_per_mwh=cost
    )


def line(name, ends, mw, reactance=0.1, out=0.0):
    outage = {"forced_outage_rate": out, "mttr_h": 10} if out else {}
    return fg.Branch(
        name, from_bus=ends[0], to_bus=ends[1], rating_mw=mw, reactance_pu=reactance, **outage
    )


def meshed():
    """A congested triangle and a radial load, with unequal interruption costs."""
    loads = {"A": (0, None), "B": (40, 2), "C": (90, 5), "D": (15, 8)}
    return fg.Network(
        name="meshed",
        buses=[fg.Bus(x, load_mw=mw, interruption_cost_per_kwh=c) for x, (mw, c) in loads.items()],
        generators=[
            unit("G1", "A", 100, 0.02, 20),
            unit("G2", "A", 80, 0.04, 30),
            unit("G3", "B", 30, 0.1, 80),
        ],
        branches=[
            line("AB", "AB", 80, 0.1),
            line("AC", "AC", 70, 0.1, 0.02),
            line("BC", "BC", 60, 0.1),
            line("CD", "CD", 30, 0.1, 0.01),
        ],
        load_levels=[fg.LoadLevel(1.0, 0.1), fg.LoadLevel(0.7, 0.9)],
    )


def eight_candidates():
    def project(name, millions, *add, **more):
        return fg.Alternative(name, capital_cost=millions * 1e6, add=add, **more)

    return [
        project("weak line", 1, line("AC2", "AC", 10, 0.05)),
        project("strong line", 38, line("AC3", "AC", 70, 0.1)),
        project("second feeder", 15, line("CD2", "CD", 30)),
        project("uprate", 10, uprate={"AC": {"rating_mw": 85}}),
        project("unit at C", 42, unit("N1", "C", 30, 0.1, 60)),
        project("unit at D", 28, unit("N2", "D", 15, 0, 90)),
        project("unit at A", 30, unit("N3", "A", 50, 0, 25)),
        project("close G3", 0, retire=["G3"], annual_cost=-9e6),
    ]


def exact_figures(study, projects, scale=1.0):
    """Total cost, EENS and capital of some projects, by `assess` alone."""
    network = study.network.scale_load(scale)
    for project in projects:
        network = project.apply(network)
    found = fg.assess(network, flow=study.flow, quality=False)
    assert found.eens.stderr == 0
    fuel = fg.assess(network, method="convolution", production=True, quality=False)
    capital = sum(project.capital_cost for project in projects)
    cost = annuity(capital, 0.1, 30) + sum(project.annual_cost for project in projects)
    cost += found.indices["eic"].value + fuel.indices["operating_cost"].value
    return cost, found.eens.value, capital


def subsets(items):
    return [x for size in range(len(items) + 1) for x in itertools.combinations(items, size)]


def rows_by(result, table, key):
    return {row[key]: row for row in result.breakdowns[table]}


def assert_near(found, truth, stderrs=4):
    assert abs(found.value - truth) <= stderrs * found.stderr + 1e-9 * abs(truth) + 1e-6
