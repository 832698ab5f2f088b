import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import assert_agrees
from strategies import modelled_systems

import firmgrid as fg
from firmgrid.evaluate.kernels import dispatcher
from firmgrid.system.grid import FLOWS

approx = pytest.approx


def year_of(load_mw, *stores, supply_mw=10):
    """One year with nothing random in it."""
    network = fg.Network(
        buses=[fg.Bus("a", load_mw=1)],
        generators=[fg.Generator("g", bus="a", capacity_mw=supply_mw)],
        profiles={"load": load_mw},
    )
    return fg.assess(network.add(*stores), years=1)


def battery(name="s", bus="a", **columns):
    return fg.Storage(name, bus=bus, **{"power_mw": 5, "energy_mwh": 10} | columns)


def test_a_store_runs_until_it_is_empty_in_mid_hour():
    result = year_of([14, 14, 14, 14], battery(discharge_efficiency=0.9))
    assert (result.lole.value, result.eens.value) == approx((4 - 9 / 4, 16 - 9))
    assert result.tables["events"].start_h.tolist() == approx([9 / 4])


def test_power_limits_efficiency_and_initial_charge():
    store = battery(initial_charge=0.1, charge_mw=2, charge_efficiency=0.8)
    result = year_of([9, 3, 17, 17], store)  # it takes 1 MW of surplus, then its 2 MW
    assert result.eens.value == approx(14 - (1 + 0.8 * 3))
    assert result.tables["events"].peak_mw.tolist() == approx([7])
    assert year_of([17], battery()).eens.value == approx(2)


def test_inflow_passes_through_and_spills_and_charge_leaks_away():
    result = year_of([10, 14, 14], battery(energy_mwh=1, inflow_mw=3))
    assert result.eens.value == approx(8 - 1 - 6)
    assert result.breakdowns["stores"][0]["spilled"].value == approx(3)
    assert year_of([10, 10, 15], battery(loss_per_h=0.5)).eens.value == approx(5 - 2.5)


def test_the_longest_lasting_store_goes_first_and_storage_before_demand_response():
    response = fg.DemandResponse("r", bus="a", power_mw=5, energy_mwh=99, payback_h=9)
    result = year_of([13], battery("short", energy_mwh=4), battery("long"), response)
    assert discharged(result) == approx({"long": 3, "short": 0, "r": 0})


def discharged(result):
    return result.tables["stores"].set_index("name").discharged.to_dict()


@pytest.mark.parametrize("inflow_mw", [0, 0.001])
def test_water_is_kept_for_what_a_battery_cannot_cover(inflow_mw):
    """The battery alone covers 40 small peaks, and the last one takes 35 of the 60 MWh of water."""
    water = battery(
        "water", energy_mwh=62, initial_charge=60 / 62, charge_mw=0, inflow_mw=inflow_mw
    )
    result = year_of([13, 5] * 40 + [15] * 9, water, battery())
    assert result.eens.value == 0
    assert discharged(result) == approx({"s": 130, "water": 35})


def test_water_that_soon_comes_back_spares_the_battery_for_the_peak():
    water = battery("water", energy_mwh=900, initial_charge=0.5, charge_mw=0, inflow_mw=1)
    load = [15, 15, 20, 20]
    assert year_of(load, water, battery()).eens.value == 0
    assert year_of(load, dataclasses.replace(water, inflow_mw=0.5), battery()).eens.value == 10


def test_a_store_that_would_spill_goes_first():
    pond = battery("pond", energy_mwh=5, charge_mw=0, inflow_mw=3)
    result = year_of([13, 13, 20, 18], pond, battery())
    assert result.eens.value == approx(0)
    assert result.breakdowns["stores"][0]["spilled"].value == approx(0)


def test_the_store_that_takes_longest_to_fill_charges_first():
    """Both end full only if the slow one has its 1 MW from the first hour on."""
    slow = battery("slow", power_mw=1, energy_mwh=8, initial_charge=0.5)
    result = year_of([5, 7, 8, 8] + [16] * 2 + [11] * 6, slow, battery(initial_charge=0.2))
    assert result.eens.value == approx(0)


def test_no_store_is_held_back_while_load_is_shed():
    assert year_of([22], battery("water", charge_mw=0), battery()).eens.value == approx(2)


def test_outages_that_outlast_a_store_have_a_closed_form():
    """Repairs of mean 5 h against 2 h of storage that refills at once: the rest is exponential."""
    network = fg.Network(
        buses=[fg.Bus("a", load_mw=5)],
        generators=[fg.Generator("g", bus="a", capacity_mw=1e5, mttf_h=95, mttr_h=5)],
        storage=[battery(charge_mw=9e4)],
    )
    result = fg.assess(network, years=300)
    assert_agrees(result.indices["lolf"], 87.6 * math.exp(-2 / 5))
    assert_agrees(result.eens, 87.6 * math.exp(-2 / 5) * 5 * 5)
    failing = network.update("s", energy_mwh=1e5, forced_outage_rate=0.3, mttr_h=40)
    assert_agrees(fg.assess(failing, years=300).lolp, 0.05 * 0.3)
    with pytest.raises(fg.InputError, match=r"convolution cannot model storage \(s\)"):
        fg.assess(network, method="convolution")


def test_demand_response_is_paid_back_in_its_window_or_is_unserved():
    response = fg.DemandResponse("r", bus="a", power_mw=3, energy_mwh=5, payback_h=4)
    assert year_of([12, 12, 8, 8, 10], response).eens.value == 0
    late = year_of([12, 12, 9, 10, 0], response)
    assert (late.eens.value, late.lole.value) == approx((3, 2))
    assert late.tables["hours_of_day"].eens[:3].tolist() == approx([1, 2, 0])  # the last put off
    assert late.breakdowns["stores"][0]["unpaid"].value == approx(3)
    assert year_of([14, 14, 0, 0, 0], response).eens.value == approx(8 - 5)


def test_demand_response_that_defaults_hides_no_hours_of_loss():
    """Five 2-hour windows are shed in turn; the sixth opens in the last hour and is repaid."""
    response = fg.DemandResponse("r", bus="a", power_mw=3, energy_mwh=9, payback_h=2)
    result = year_of([12] * 11 + [0] * 3, response)
    assert (result.lole.value, result.eens.value) == approx((10, 20))
    assert len(result.tables["events"]) == 1


def two_buses(*parts, line_mw, load):
    return fg.Network(
        buses=[
            fg.Bus("a", load_mw=2, interruption_cost_per_kwh=1),
            fg.Bus("b", load_mw=10, interruption_cost_per_kwh=9),
        ],
        generators=[fg.Generator("g", bus="a", capacity_mw=100)],
        branches=[fg.Branch("l", from_bus="a", to_bus="b", rating_mw=line_mw, reactance_pu=0.1)],
        profiles={"load": load},
    ).add(*parts)


@pytest.mark.parametrize("flow", ["transport", "dc"])
def test_a_store_works_only_through_what_the_network_can_carry(flow):
    def eens(bus):
        network = two_buses(battery(bus=bus, initial_charge=0), line_mw=6, load=[0.5, 0.4, 1])
        return fg.assess(network, flow=flow, years=1).eens.value

    assert eens("b") == approx(4 - 3)
    assert eens("a") == approx(4)


def test_demand_response_cannot_give_more_than_its_bus_takes():
    response = fg.DemandResponse("r", bus="a", power_mw=50, energy_mwh=50, payback_h=9)
    network = two_buses(response, line_mw=99, load=[1]).update("g", capacity_mw=4)
    assert fg.assess(network, years=1).buses.eens.to_dict() == approx({"a": 0, "b": 6})


@st.composite
def stores(draw):
    found = [
        battery(
            f"s{number}",
            draw(st.sampled_from("ab")),
            power_mw=draw(st.sampled_from([0, 4, 30])),
            energy_mwh=draw(st.sampled_from([0, 3, 40])),
            charge_efficiency=draw(st.sampled_from([1, 0.8])),
            discharge_efficiency=draw(st.sampled_from([1, 0.9])),
            initial_charge=draw(st.sampled_from([1, 0.3, 0])),
            loss_per_h=draw(st.sampled_from([0, 0, 0.1])),
            inflow_mw=draw(st.sampled_from([0, 0, 2])),
            **draw(st.sampled_from([{}, {"forced_outage_rate": 0.2, "mttr_h": 2}])),
        )
        for number in range(draw(st.integers(1, 3)))
    ]
    response = fg.DemandResponse("r", bus="b", power_mw=6, energy_mwh=9, payback_h=2.5)
    return found + [response] * draw(st.booleans())


@given(modelled_systems(), stores(), st.sampled_from(FLOWS))
def test_energy_is_conserved_and_no_year_gets_worse(network, parts, flow):
    options = {"flow": flow, "years": 60, "plain": True}
    without, result = fg.assess(network, **options), fg.assess(network.add(*parts), **options)
    assert (result.tables["years"].eens <= without.tables["years"].eens + 1e-7).all()
    relief = 0.0
    for part, row in zip(
        sorted(parts, key=lambda p: (p.name == "r", p.name)),
        result.breakdowns["stores"],
        strict=True,
    ):
        mwh = {name: found.value for name, found in row.items() if name != "name"}
        gained = (
            mwh["charged"] * getattr(part, "charge_efficiency", 1) + mwh["inflow"] + mwh["unpaid"]
        )
        lost = (
            mwh["discharged"] / getattr(part, "discharge_efficiency", 1)
            + mwh["spilled"]
            + mwh["leaked"]
        )
        start = part.energy_mwh * getattr(part, "initial_charge", 1)
        assert start + gained - lost == approx(mwh["final_charge"], abs=1e-6)
        assert -1e-9 <= mwh["final_charge"] <= part.energy_mwh + 1e-9
        relief += mwh["discharged"] - mwh["unpaid"]
    # On two buses every MWh discharged is one less shed, so none is discharged for anything else.
    assert without.eens.value - result.eens.value == approx(relief, abs=1e-6)


def test_highs_takes_over_where_the_kernels_give_up(rbts, monkeypatch):
    for line in rbts.branches:
        rbts = rbts.update(line.name, rating_mw=line.rating_mw / 2, failure_rate_per_year=200)
    response = fg.DemandResponse("r", bus="3", power_mw=6, energy_mwh=9, payback_h=5)
    network = rbts.replace(profiles={"load": rbts.series["load"][8400:8448]}).add(
        battery(bus="6"), response
    )
    proved = fg.assess(network, years=3)
    monkeypatch.setattr(dispatcher, "_MOST_LIMITS", 1)
    solved = fg.assess(network, years=3)
    assert proved.breakdowns["stores"][0]["discharged"].value > 1
    assert solved.buses.eens.tolist() == approx(proved.buses.eens.tolist(), abs=1e-5)
    assert np.allclose(solved.tables["stores"].discharged, proved.tables["stores"].discharged)


def test_a_single_state_says_that_stores_are_idle():
    state = fg.solve_state(two_buses(dataclasses.replace(battery(), bus="b"), line_mw=6, load=[1]))
    assert state.lns == 4
    assert "idle" in state.notes[0]


def test_a_store_that_can_do_nothing_changes_no_frequency():
    unit = fg.Generator("g", bus="a", capacity_mw=5, mttf_h=450, mttr_h=50)
    network = fg.Network(
        buses=[fg.Bus("a", load_mw=5)], generators=[unit], profiles={"load": [1] * 168}
    )
    without, idle = (fg.assess(n, years=2000) for n in (network, network.add(battery(power_mw=0))))
    assert idle.indices["lolf"].value == without.indices["lolf"].value
