"""How often the intervals of sampled days hold the truth, over 200 seeds.

The systems are small and synthetic. The truth is from plain whole years.
Its error is added to each run's.
"""

import harness  # isort: skip

import math

import numpy as np

import firmgrid as fg

SEEDS, YEARS = range(1, 201), 1_000_000
HOURS = np.arange(24 * 14)
BATTERIES = [
    fg.Storage("short", bus="town", power_mw=14, energy_mwh=14, charge_efficiency=0.85),
    fg.Storage("long", bus="town", power_mw=5, energy_mwh=40, forced_outage_rate=0.05, mttr_h=20),
    fg.Storage("far", bus="mill", power_mw=10, energy_mwh=30, initial_charge=0.5),
]
RESPONSE = fg.DemandResponse("works", bus="town", power_mw=8, energy_mwh=30, payback_h=12)
LAKE = fg.Storage(
    "lake", bus="mill", power_mw=12, energy_mwh=700, charge_mw=0, inflow_mw=0.1, initial_charge=0.15
)
FLEETS = {
    "three unlike batteries": BATTERIES,
    "those, demand response and a reservoir that runs dry": [*BATTERIES, RESPONSE, LAKE],
}


def triangle():
    """Two weeks of a town whose lines are too small at the peak while one is out."""
    unit = {"capacity_mw": 35, "forced_outage_rate": 0.03, "mttr_h": 25}
    line = {"rating_mw": 42, "reactance_pu": 0.1, "forced_outage_rate": 0.004, "mttr_h": 16}
    routes = (("plant", "town"), ("plant", "mill"), ("mill", "town"))
    return fg.Network(
        buses=[fg.Bus("plant"), fg.Bus("mill", load_mw=20), fg.Bus("town", load_mw=55)],
        generators=[fg.Generator(f"G{n}", bus="plant" if n else "mill", **unit) for n in range(4)],
        branches=[fg.Branch(f"{a}-{b}", from_bus=a, to_bus=b, **line) for a, b in routes],
        profiles={
            "load": 0.7 + 0.25 * np.sin((HOURS - 11) * np.pi / 12) + 0.05 * np.sin(HOURS / 27)
        },
    )


if __name__ == "__main__":
    harness.print_header("Sampled days, with congestion and", "EENS held", "LOLE held", "LOLF held")
    for name, stores in FLEETS.items():
        network = triangle().add(*stores)
        true = fg.assess(network, years=YEARS, plain=True, quality=False, seed=0).indices
        found = [
            fg.assess(network, importance=True, tolerance=0.03, quality=False, seed=seed).indices
            for seed in SEEDS
        ]
        held = (
            np.mean(
                [
                    abs(x[k].value - true[k].value)
                    <= 1.96 * math.hypot(x[k].stderr, true[k].stderr)
                    for x in found
                ]
            )
            for k in ("eens", "lole", "lolf")
        )
        harness.print_row(name, *(f"{100 * share:g} %" for share in held))
