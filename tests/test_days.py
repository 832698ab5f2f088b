"""Importance-sampled days, against closed forms and against whole years."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import assert_agrees
from strategies import modelled_systems

import firmgrid as fg
from firmgrid.montecarlo.chronology import days
from firmgrid.system.grid import FLOWS

approx = pytest.approx
HOURS = np.arange(24 * 9)
DAILY = 0.7 + 0.25 * np.sin((HOURS - 11) * np.pi / 12) + 0.05 * np.sin(HOURS / 17)
PARTS = {
    "batteries": [
        fg.Storage("short", bus="b", power_mw=12, energy_mwh=15, charge_efficiency=0.85),
        fg.Storage("long", bus="b", power_mw=4, energy_mwh=40, forced_outage_rate=0.1, mttr_h=9),
        fg.Storage("far", bus="a", power_mw=9, energy_mwh=20, loss_per_h=0.01, initial_charge=0.2),
    ],
    "reservoir": [
        fg.Storage(
            "lake",
            bus="b",
            power_mw=15,
            energy_mwh=400,
            charge_mw=0,
            inflow_mw=0.2,
            initial_charge=0.1,
        ),
        fg.Storage("short", bus="b", power_mw=6, energy_mwh=9),
    ],
    "seasonal reservoir": [
        fg.Storage("lake", bus="b", power_mw=8, energy_mwh=900, charge_mw=0, inflow_mw=0.5),
        fg.Storage("short", bus="b", power_mw=10, energy_mwh=20),
    ],
    "demand response": [
        fg.DemandResponse("flex", bus="b", power_mw=10, energy_mwh=30, payback_h=7),
        fg.Storage("short", bus="a", power_mw=6, energy_mwh=9),
        fg.DamagePoint(duration_h=1, cost_per_kw=5),
        fg.DamagePoint(duration_h=8, cost_per_kw=90),
    ],
    "wind": [
        fg.WindFarm(
            name,
            bus="b",
            turbines=4,
            turbine_mw=4,
            cut_in_ms=3,
            rated_ms=11,
            cut_out_ms=25,
            weibull_scale_ms=8,
            weibull_shape=2,
            autocorrelation=0.9,
            region="coast",
            region_correlation=0.6,
            forced_outage_rate=0.1,
            mttr_h=20,
        )
        for name in ("north", "south")
    ],
}


def town(*parts, **repair):
    """Nine days of a load behind two lines, either of which alone is too small at the peak."""
    line = {"from_bus": "a", "to_bus": "b", "rating_mw": 32, "reactance_pu": 0.1}
    unit = {"capacity_mw": 30, "forced_outage_rate": 0.04, "mttr_h": 14} | repair
    return fg.Network(
        buses=[
            fg.Bus("a", load_mw=20, interruption_cost_per_kwh=2),
            fg.Bus("b", load_mw=50, interruption_cost_per_kwh=9),
        ],
        generators=[fg.Generator(f"g{n}", bus="a", **unit) for n in range(3)],
        branches=[fg.Branch(f"l{n}", **line, forced_outage_rate=0.01, mttr_h=20) for n in range(2)],
        profiles={"load": DAILY},
    ).add(*parts)


def assert_same_indices(sampled, plain, sigmas=4):
    assert sampled.effective_samples
    assert not plain.effective_samples
    groups = [(sampled.indices, plain.indices), (sampled.quality, plain.quality)]
    groups += zip(sampled.bus_indices.values(), plain.bus_indices.values(), strict=True)
    for table in ("hours_of_day", "weather_years"):
        groups += zip(*(x.breakdowns.get(table, ()) for x in (sampled, plain)), strict=True)
    for ours, theirs in groups:
        for name in ours.keys() & theirs.keys() - {"hour", "weather_year"}:
            assert_agrees(ours[name], theirs[name], sigmas, name)


@pytest.mark.parametrize(
    ("kind", "flow"),
    [*((kind, "dc") for kind in PARTS), ("batteries", "transport"), ("reservoir", "copperplate")],
)
def test_days_agree_with_whole_years(kind, flow):
    network = town(*PARTS[kind])
    sampled = fg.assess(network, flow=flow, samples=20_000)
    assert sampled.eens.stderr < 0.03 * sampled.eens.value
    assert_same_indices(sampled, fg.assess(network, flow=flow, years=30_000, plain=True))


@pytest.mark.parametrize("law", ["weibull", "lognormal"])
def test_the_past_of_a_repair_that_is_not_exponential(law):
    network = town(*PARTS["batteries"][:2], repair_distribution=law, repair_std_h=2)
    sampled = fg.assess(network, flow="copperplate", samples=20_000)
    assert_same_indices(sampled, fg.assess(network, flow="copperplate", years=40_000))


@settings(max_examples=8)
@given(modelled_systems(), st.sampled_from(FLOWS))
def test_days_agree_with_years_for_every_model_of_units_and_load(network, flow):
    network = network.add(*PARTS["batteries"][:2])
    sampled = fg.assess(network, flow=flow, samples=6000)
    assert_same_indices(sampled, fg.assess(network, flow=flow, years=8000), sigmas=4.5)


def test_outages_that_outlast_a_store_have_a_closed_form():
    """Rare repairs of mean 30 h against 12 h of storage: what is left is exponential again."""
    network = fg.Network(
        buses=[fg.Bus("a", load_mw=5)],
        generators=[fg.Generator("g", bus="a", capacity_mw=1e5, mttf_h=3e6, mttr_h=30)],
        storage=[fg.Storage("s", bus="a", power_mw=5, energy_mwh=60, charge_mw=9e4)],
    )
    result = fg.assess(network, quality=False)
    events = 8748 / (3e6 + 30) * math.exp(-12 / 30)
    assert result.converged
    assert_agrees(result.indices["lolf"], events)
    assert_agrees(result.indices["lold"], 30 * (1 - 18 / 8748))
    assert_agrees(result.eens, events * 30 * 5)


def test_no_look_back_is_too_short_even_where_the_start_seems_not_to_matter(monkeypatch):
    """With the doubt hidden, only the random checks see that the lake is not empty."""
    network = town(*PARTS["reservoir"]).update("lake", initial_charge=1)
    plain = fg.assess(network, years=20_000, quality=False)
    follow = days.DaySimulator._follow

    def never_in_doubt(*arguments):
        spells, doubt, hours = follow(*arguments)
        return spells, 0 * doubt, hours

    monkeypatch.setattr(days.DaySimulator, "_follow", never_in_doubt)
    monkeypatch.setattr(days, "_FIRST_CHECK", 0.6)
    monkeypatch.setattr(days, "_LATER_CHECK", 0.7)
    checked = fg.assess(network, samples=40_000, quality=False)
    assert_agrees(checked.eens, plain.eens)
    monkeypatch.setattr(days, "_FIRST_CHECK", 1e-12)
    unchecked = fg.assess(network, samples=40_000, quality=False)
    assert unchecked.eens.value > plain.eens.value + 10 * checked.eens.stderr


def test_a_default_run_samples_days_and_keeps_every_table():
    network = fg.load("rts79", extensions="wind,battery")
    result, years = fg.assess(network), fg.assess(network, years=500)
    assert result.converged
    assert result.samples > result.years == 500
    assert result.tables.keys() == years.tables.keys()
    for name in ("years", "events", "spread", "stores"):
        assert result.tables[name].equals(years.tables[name])
    assert result.tables["convergence"].eens.iloc[-1] == approx(result.eens.value)
    assert sum(result.tables["months"].eens) == approx(result.eens.value)


def test_quality_counts_what_a_store_discharges_as_generation():
    """Of 14 MW, the unit gives 10 and the store 3 for two hours, of which the line takes 12."""
    network = fg.Network(
        buses=[fg.Bus("a"), fg.Bus("b", load_mw=14)],
        generators=[fg.Generator("g", bus="a", capacity_mw=10)],
        branches=[fg.Branch("l", from_bus="a", to_bus="b", rating_mw=12, reactance_pu=0.1)],
        storage=[fg.Storage("s", bus="a", power_mw=3, energy_mwh=4)],
        profiles={"load": [1, 1, 1, 1]},
    )
    quality = {name: x.value for name, x in fg.assess(network, years=1).quality.items()}
    assert quality == approx(dict.fromkeys(quality, 0) | {"utilized": 11, "deficit": 3})
    result = fg.assess(town(*PARTS["batteries"]), samples=4096)
    lost = sum(result.quality[name].value for name in ("bottled", "shortfall", "deficit"))
    assert lost == approx(result.elns.value)
    assert result.quality["bottled"].value > 0 < result.quality["deficit"].value


def test_what_cannot_be_drawn_backwards_takes_whole_years():
    peaker = fg.load("rts79", extensions="peakers")
    assert fg.assess(peaker, flow="copperplate", tolerance=0.2).effective_samples is None
    with pytest.raises(fg.InputError, match="four-state units in sampled days"):
        fg.assess(peaker, method="sequential", samples=100)
    for options in ({"plain": True}, {"max_years": 10**5}, {"importance": False}):
        result = fg.assess(town(*PARTS["batteries"]), tolerance=0.05, **options)
        assert (result.samples, result.effective_samples) == (result.years, None)


def battery_on_one_bus():
    units = [
        fg.Generator(f"G{n}", bus="A", capacity_mw=45, forced_outage_rate=0.05, mttr_h=10)
        for n in range(3)
    ]
    return fg.Network(
        buses=[fg.Bus("A", load_mw=100)],
        generators=units,
        storage=[fg.Storage("S", bus="A", power_mw=20, energy_mwh=60)],
        profiles={"load": 0.8 + 0.2 * np.sin(np.arange(60) * np.pi / 12)},
    )


@pytest.mark.parametrize("effort", [{"tolerance": 0.03}, {"samples": 300}])
def test_a_run_that_is_stopped_before_it_has_a_plan_resumes_to_the_same_digits(tmp_path, effort):
    network, file = battery_on_one_bus(), tmp_path / "run"
    assert not fg.assess(network, checkpoint=file, max_seconds=1e-6, **effort).converged
    resumed, whole = fg.assess(network, checkpoint=file, **effort), fg.assess(network, **effort)
    assert (resumed.indices, resumed.years) == (whole.indices, whole.years)


def test_a_limit_on_days_holds_where_nothing_can_fail():
    curve = {"cut_in_ms": 3, "rated_ms": 12, "cut_out_ms": 25, "weibull_scale_ms": 7}
    farm = fg.WindFarm("wind", bus="A", turbines=30, turbine_mw=5, weibull_shape=2, **curve)
    network = battery_on_one_bus().replace(generators=[], wind_farms=[farm])
    assert fg.assess(network, max_samples=50, quality=False).samples == 50


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_cost_of_an_interruption_whose_first_day_is_seldom_drawn(seed):
    network = fg.Network(
        buses=[fg.Bus("dark", load_mw=1)],
        damage_functions=[fg.DamagePoint(duration_h=1, cost_per_kw=1)],
        profiles={"load": np.ones(8760)},
    )
    found = fg.assess(network, method="sequential", samples=200, seed=seed, quality=False)
    assert_agrees(found.indices["eic"], 8760 * 1000)
    assert_agrees(found.indices["iear"], 1)


def test_days_of_loss_count_those_on_which_a_store_covers_the_peak_and_then_runs_dry():
    network = fg.Network(
        buses=[fg.Bus("A", load_mw=100)],
        generators=[fg.Generator("G", bus="A", capacity_mw=90)],
        storage=[fg.Storage("S", bus="A", power_mw=10, energy_mwh=15)],
        profiles={"load": ([0.5] * 17 + [1.0, 0.99, 0.98, 0.97] + [0.5] * 3) * 7},
    )
    for effort in ({"years": 2}, {"samples": 500}):
        found = fg.assess(network, **effort).indices
        assert_agrees(found["loss_days"], 7)
        assert found["lole_days"] == found["loss_days"]
