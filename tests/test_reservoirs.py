"""The fuel that the inflow of a store saves."""

import highspy
import numpy as np
import pytest

import firmgrid as fg
from firmgrid.analytic.reservoirs import release

A_YEAR = 8760 / 4
TOWN = fg.Network(
    buses=[fg.Bus("Town", load_mw=130, interruption_cost_per_kwh=5)],
    generators=[
        fg.Generator("Gas", bus="Town", capacity_mw=100, cost_per_mwh=60, forced_outage_rate=0),
        fg.Generator("Oil", bus="Town", capacity_mw=50, cost_per_mwh=180, forced_outage_rate=0),
    ],
    profiles={"load": np.array([60, 60, 60, 130]) / 130, "rain": [1, 0, 0, 0]},
)


def dam(**columns):
    columns = {"power_mw": 30, "energy_mwh": 500, "initial_charge": 0.5, "charge_mw": 0} | columns
    return fg.Alternative("Dam", annual_cost=1e6, add=[fg.Storage("H", bus="Town", **columns)])


def fuel_saved(network, *projects):
    result = fg.expand(fg.Study(network, projects), years=2)
    base, *rows = result.breakdowns["rows"]
    return [base["operating_cost"].value - row["operating_cost"].value for row in rows], result


@pytest.mark.parametrize(
    ("columns", "oil_mwh", "gas_mwh"),
    [
        ({"inflow_mw": 5}, 20, 0),  # all of it is kept for the peak
        ({"inflow_mw": 10}, 30, 10),  # the turbine's limit
        ({"inflow_mw": 99}, 30, 90),  # the rest spills
        ({"inflow_mw": 5, "discharge_efficiency": 0.8}, 16, 0),
        ({"inflow_mw": 5, "forced_outage_rate": 0.1, "mttr_h": 2}, 18, 0),
        ({"inflow_mw": 50, "inflow_profile": "rain", "energy_mwh": 8, "initial_charge": 0}, 8, 30),
        ({}, 0, 0),  # the initial charge is not spent
    ],
)
def test_inflow_displaces_the_dearest_fuel_that_its_limits_allow(columns, oil_mwh, gas_mwh):
    (saved,), _ = fuel_saved(TOWN, dam(**columns))
    assert saved == pytest.approx((180 * oil_mwh + 60 * gas_mwh) * A_YEAR, abs=1e-3)


def test_a_plant_saves_as_much_as_a_generator_as_it_does_as_a_reservoir():
    unit = fg.Generator("H", bus="Town", capacity_mw=30, cost_per_mwh=0)
    river = fg.Alternative("River", annual_cost=1e6, add=[unit])
    saved, result = fuel_saved(TOWN, river, dam(inflow_mw=30))
    assert saved == pytest.approx([(180 * 30 + 60 * 90) * A_YEAR] * 2)
    assert not any(row["blank_costs"] for row in result.breakdowns["rows"])
    assert any("inflow of H saves fuel" in note for note in result.notes)


def test_a_portfolio_builds_a_reservoir_for_its_water():
    result = fg.choose_portfolio(fg.Study(TOWN, [dam(inflow_mw=5)]), years=2)
    assert [row["alternative"] for row in result.breakdowns["rows"] if row["rank"] == 1] == ["Dam"]


def test_simulated_production_says_that_it_leaves_inflow_out():
    _, result = fuel_saved(TOWN.update("Oil", start_cost=10), dam(inflow_mw=5))
    base, row = result.breakdowns["rows"]
    assert not base["blank_costs"]
    assert "inflow of H" in row["blank_costs"]
    assessed = fg.assess(dam(inflow_mw=5).apply(TOWN), production=True, years=2)
    for notes in (result.notes, assessed.notes):
        assert any("leaves out the inflow of H" in note for note in notes)


@pytest.mark.parametrize("seed", range(20))
def test_the_schedule_costs_what_a_linear_program_finds(seed):
    random, hours = np.random.default_rng(seed), 30
    load, most = random.uniform(0, 100, hours), random.choice([0.0, 10, 40], hours)
    inflow = random.exponential(random.uniform(5, 40), hours) * (random.random(hours) < 0.5)
    room = random.uniform(1, 150)
    held, steps = room * random.choice([0, 0.4, 1]), range(0, 100, 10)
    lp = highspy.Highs()
    lp.silent()
    stored = held
    for hour in range(hours):
        given, after = lp.addVariable(0, most[hour]), lp.addVariable(0, room)
        lp.addConstr(after + given - stored <= inflow[hour])
        for step in steps:
            lp.addConstr(lp.addVariable(0, obj=1) + given >= load[hour] - step)
        stored = after
    lp.addConstr(stored >= held)
    lp.run()
    left = load - release(load, most, inflow, room, held)
    cost = sum(np.maximum(left - step, 0).sum() for step in steps)
    assert cost == pytest.approx(lp.getObjectiveValue())
