"""Faults that random large grids showed, each on a small network."""

import numpy as np
import pytest
from planning_cases import assert_near

import firmgrid as fg
from firmgrid.evaluate.persistent_lp import PersistentLp

HOURS = 48


def feeder():
    """Two units at A, a load at B behind a line that can fill, and a small one at C beyond it."""
    outage = {"forced_outage_rate": 0.05, "mttr_h": 5}
    shape = 0.75 + 0.25 * np.sin(np.arange(HOURS))
    return fg.Network(
        buses=[fg.Bus("A"), fg.Bus("B", load_mw=60), fg.Bus("C", load_mw=10)],
        generators=[
            fg.Generator(name, bus="A", capacity_mw=80, forced_outage_rate=0.02, mttr_h=10)
            for name in ("G1", "G2")
        ],
        branches=[
            fg.Branch("AB", from_bus="A", to_bus="B", rating_mw=30, reactance_pu=0.1, **outage),
            fg.Branch("BC", from_bus="B", to_bus="C", rating_mw=20, reactance_pu=0.1, **outage),
        ],
        profiles={"load": np.concatenate([shape, 0.8 * shape, 0.4 * shape])},
        weather_years=["hot", "mild", "cool"],
    )


@pytest.mark.parametrize("method", ["sampling", "sequential"], ids=["states", "days"])
def test_weighted_samples_give_each_weather_year_its_share(method):
    network = feeder()
    exact = fg.assess(network, method="enumeration", quality=False).breakdowns["weather_years"]
    found = fg.assess(network, method=method, importance=True, samples=4000, quality=False)
    rows = found.breakdowns["weather_years"]
    for row, true in zip(rows, exact, strict=True):
        assert row["lolp"].value <= 1
        assert_near(row["lolp"], true["lolp"].value)
        assert_near(row["eens"], true["eens"].value)
    assert np.mean([row["eens"].value for row in rows]) == pytest.approx(found.eens.value)


def test_a_slight_reduced_cost_of_the_wrong_sign_fixes_no_column(monkeypatch):
    exact = PersistentLp._reduced_costs

    def noisy(lp):
        reduced = exact(lp)
        return np.where(reduced == 0, 1e-7, reduced)

    network = feeder()
    expected = fg.solve_state(network).lns
    monkeypatch.setattr(PersistentLp, "_reduced_costs", noisy)
    assert expected > 0
    assert fg.solve_state(network, solver="highs").lns == pytest.approx(expected)
