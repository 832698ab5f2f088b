"""Small results of every kind, for the tests of reports."""

from functools import cache
from itertools import pairwise

import firmgrid as fg
from firmgrid.report.page import render
from firmgrid.report.standard import Standard

AWKWARD = [
    "<script>x",
    r"$\bad{$",
    "_a&b",
    "東京",
    "A substation with a very long name indeed 400 kV",
]


def awkward_network():
    """A chain of buses, whose names would be markup or mathematics if they were not text."""
    return fg.Network(
        name='</title><img src="x" onerror="console.error(1)">',
        notes=["<i>unverified</i> \x1b[2J"],
        buses=[fg.Bus(name, load_mw=10) for name in AWKWARD],
        generators=[
            fg.Generator("{{ 7*7 }}", bus=AWKWARD[0], capacity_mw=60, forced_outage_rate=0.1)
        ],
        branches=[
            fg.Branch(f"{end} line", from_bus=start, to_bus=end, forced_outage_rate=0.05)
            for start, end in pairwise(AWKWARD)
        ],
    )


def growth_study():
    def unit(name, megawatts, cost):
        added = fg.Generator("new", bus="3", capacity_mw=megawatts, forced_outage_rate=0.02)
        return fg.Alternative(name, capital_cost=cost, add=[added])

    return fg.Study(
        network=fg.load("rbts"),
        flow="copperplate",
        load_growth=[0, 0.1, 0.2],
        operating_cost=False,
        alternatives=[unit(AWKWARD[4], 40, 9e6), unit("_$small$", 10, 1e6)],
    )


_RUNS = {
    "enumeration": lambda: fg.assess(fg.load("four-bus"), critical=True),
    "convolution": lambda: fg.assess(fg.load("rbts"), method="convolution", production=True),
    "sampling": lambda: fg.assess(fg.load("rts79"), samples=100_000, quality=False, seed=7),
    "sequential": lambda: fg.assess(fg.load("rbts"), years=200, critical=True),
    "availability": lambda: fg.availability(fg.load("rbts"), years=50),
    "credit": lambda: fg.credit(fg.load("rbts"), ["G3", "G5"], flow="copperplate", target_lole=2),
    "audit": lambda: fg.bottlenecks(fg.load("rbts"), samples=5000, importance=False),
    "reserve": lambda: fg.expand(fg.load_study("rts79-reserve")),
    "growth": lambda: fg.expand(growth_study()),
    "portfolio": lambda: fg.choose_portfolio(
        fg.load_study("rts79-reserve").replace(eens_limit_mwh=2000)
    ),
    "awkward": lambda: fg.assess(awkward_network(), critical=True),
}
KINDS = list(_RUNS)


@cache
def result_of(kind):
    return _RUNS[kind]()


@cache
def page_of(kind):
    return render(result_of(kind), Standard(3))
