"""Faults that random large grids showed, each on a small network."""

from pathlib import Path

import numpy as np
import pytest
from planning_cases import assert_near

import firmgrid as fg
from firmgrid.evaluate.persistent_lp import PersistentLp
from firmgrid.evaluate.protocol import Solver, new_evaluator
from firmgrid.montecarlo.importance.contingencies import margin_bands
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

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


def test_couplers_of_tiny_reactance_do_not_move_shedding_to_a_costlier_bus():
    """Rounding misleads the simplex here: its total is right, but its split costs 2 % more."""
    grid = Grid(fg.load(Path(__file__).parent / "networks" / "synthetic-couplers"), "dc")
    state = States.intact(np.array([0]))
    ours, theirs = (new_evaluator(grid, Solver(x)).evaluate(state) for x in ("compiled", "highs"))
    assert ours.row_shed[ours.row] @ grid.cost == pytest.approx(
        theirs.row_shed[theirs.row] @ grid.cost
    )


def test_the_peak_of_a_region_is_among_the_hours_that_a_large_grid_samples_most():
    """The small region peaks in the hour in which the whole system has its least load."""
    rising = np.linspace(0.2, 1, 1000)
    network = fg.Network(
        buses=[fg.Bus(str(n), load_mw=1, profile="up" if n > 9 else "down") for n in range(100)],
        generators=[fg.Generator("G", bus="0", capacity_mw=200)],
        branches=[fg.Branch(f"L{n}", from_bus="0", to_bus=str(n)) for n in range(1, 100)],
        profiles={"up": rising, "down": rising[::-1]},
    )
    band = margin_bands([Grid(network, "transport")])
    assert (band[-1], band[0]) == (0, 1)
    assert band[500] > 5
