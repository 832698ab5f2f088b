import math
import random
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import assert_agrees, chain_risk, stationary
from scipy import stats
from strategies import modelled_systems, shuffled

import firmgrid as fg
from firmgrid.montecarlo.sources import whole_years
from firmgrid.system.grid import FLOWS

approx = pytest.approx


def one_bus(load_mw, *parts, **tables):
    return fg.Network(buses=[fg.Bus("a", load_mw=load_mw)], **tables).add(*parts)


@pytest.mark.parametrize(
    ("name", "extension"),
    [("rbts", ""), ("rts96", "")]
    + [("rts79", one) for one in ("", "derated", "uncertainty-2", "uncertainty-5", "maintenance")],
)
def test_simulation_agrees_with_convolution(name, extension):
    network = fg.load(name, extensions=extension)
    exact = fg.assess(network, method="convolution")
    result = fg.assess(network, flow="copperplate", years=12_000)
    for index, true in exact.indices.items():
        assert_agrees(result.indices[index], true, name=index)
    for index, true in exact.quality.items():
        assert_agrees(result.quality[index], true, name=index)


@pytest.mark.parametrize("plain", [False, True])
def test_dc_simulation_agrees_with_dc_sampling(rts79, plain):
    result = fg.assess(rts79, years=4000, plain=plain)
    assert_agrees(result.eens, fg.Estimate(1299.4, 0.9, "MWh"))
    assert_agrees(result.lolp, fg.Estimate(0.001203, 2e-6, ""))
    assert (result.eens.stderr < 10) != plain


@settings(max_examples=50)
@given(modelled_systems(), st.sampled_from(FLOWS), st.booleans())
def test_every_method_honours_every_model(network, flow, plain):
    options = {"flow": flow, "well_being": True, "critical": True}
    exact = fg.assess(network, method="enumeration", **options)
    timed = fg.assess(network, years=4000, plain=plain, **options)
    for result in (timed, fg.assess(network, samples=20_000, plain=plain, **options)):
        pairs = [(result.indices, exact.indices), (result.quality, exact.quality)]
        pairs += zip(result.bus_indices.values(), exact.bus_indices.values(), strict=True)
        for table in ("weather_years", "components"):
            rows = [
                sorted(r.breakdowns.get(table, ()), key=lambda row: next(iter(row.values())))
                for r in (result, exact)
            ]
            pairs += zip(*rows, strict=True)
        for ours, theirs in pairs:
            for name, value in theirs.items():
                if isinstance(value, fg.Estimate) and name in ours:
                    assert_agrees(ours[name], value, sigmas=5, name=f"{result.method} {name}")
        quality = {name: found.value for name, found in result.quality.items()}
        assert quality["bottled"] + quality["shortfall"] + quality["deficit"] == approx(
            result.elns.value
        )
        assert result.buses.eens.sum() == approx(result.eens.value)
    if flow == "copperplate":
        tables = fg.assess(network, method="convolution", production=True)
        simulated = fg.assess(network, flow=flow, years=4000, production=True)
        for index in ("lolf", "lole_days", "operating_cost"):
            assert_agrees(simulated.indices[index], tables.indices[index], sigmas=5, name=index)


def test_a_four_state_unit_follows_its_markov_chain():
    """The peaker is needed just while the base unit is out, so demand is exponential too."""
    needed, released, fails, repaired, no_start = 1 / 30, 1 / 10, 1 / 40, 1 / 25, 0.2
    rates = {
        ("reserve", "running"): needed * (1 - no_start),
        ("reserve", "out, needed"): needed * no_start,
        ("running", "reserve"): released,
        ("running", "out, needed"): fails,
        ("out, needed", "running"): repaired,
        ("out, needed", "out, idle"): released,
        ("out, idle", "out, needed"): needed,
        ("out, idle", "reserve"): repaired,
    }
    network = one_bus(
        10,
        fg.Generator("base", bus="a", capacity_mw=10, mttf_h=30, mttr_h=10, cost_per_mwh=1),
        fg.Generator(
            "peak", bus="a", capacity_mw=10, mttf_h=40, mttr_h=25, cost_per_mwh=9, start_cost=70
        ),
        fg.PeakingUnit("peak", start_failure_probability=no_start),
        profiles={"load": [1] * 20},  # short years, so a start that is not stationary would show
    )
    result = fg.assess(network, years=40_000, production=True)
    p, (lolp, per_hour) = stationary(rates), chain_risk(rates, lambda state: state == "out, needed")
    assert_agrees(result.lolp, lolp)
    assert_agrees(result.indices["lolf"], 20 * per_hour)
    peaker, starts = result.breakdowns["production"][1], 20 * p["running"] * (released + fails)
    assert_agrees(peaker["energy"], 200 * p["running"])
    assert_agrees(peaker["starts"], starts)
    assert_agrees(peaker["cost"], 9 * 200 * p["running"] + 70 * starts)
    with pytest.raises(fg.InputError, match=r"sampling cannot model four-state units \(peak\)"):
        fg.assess(network, method="sampling")


def test_a_common_mode_of_two_lines_follows_its_markov_chain():
    line = {"from_bus": "a", "to_bus": "b", "mttf_h": 200, "mttr_h": 20}
    network = fg.Network(
        buses=[fg.Bus("a"), fg.Bus("b", load_mw=5)],
        generators=[fg.Generator("g", bus="a", capacity_mw=5)],
        branches=[fg.Branch("one", **line), fg.Branch("two", **line)],
        common_modes=[fg.CommonMode("tower", members=["one", "two"], mttf_h=900, mttr_h=12)],
    )
    rates = {}
    for out in range(3):
        rates |= {((out, 0), (out, 1)): 1 / 900, ((out, 1), (out, 0)): 1 / 12}
    for tower in range(2):
        for out in range(2):
            rates[(out, tower), (out + 1, tower)] = (2 - out) / 200
            rates[(out + 1, tower), (out, tower)] = (out + 1) / 20
    lolp, per_hour = chain_risk(rates, lambda state: state[0] == 2 or state[1])
    result = fg.assess(network, years=500)
    assert_agrees(result.bus_indices["b"]["lolp"], lolp)
    assert_agrees(result.bus_indices["b"]["lolf"], 8760 * per_hour)
    assert fg.assess(network).lolp.value == approx(lolp)


@pytest.mark.parametrize(
    ("law", "std", "distribution"),
    [
        ("exponential", None, stats.expon(scale=20)),
        (
            "weibull",
            20 * math.sqrt(4 / math.pi - 1),
            stats.weibull_min(2, scale=40 / math.sqrt(math.pi)),
        ),
        ("lognormal", 20 * math.sqrt(math.e - 1), stats.lognorm(1, scale=20 / math.sqrt(math.e))),
    ],
)
def test_repair_times_have_their_distribution_from_a_stationary_start(law, std, distribution):
    unit = fg.Generator(
        "g", bus="a", capacity_mw=1, mttf_h=80, mttr_h=20, repair_distribution=law, repair_std_h=std
    )
    events = fg.assess(one_bus(1, unit), years=40).tables["events"]
    whole = events[(events.start_h > 0) & (events.start_h < 8000)]
    assert stats.kstest(whole.duration_h, distribution.cdf).pvalue > 0.001
    by_hour = fg.assess(one_bus(1, unit, profiles={"load": [1] * 24}), years=30_000).breakdowns[
        "hours_of_day"
    ]
    for row in by_hour[::6]:
        assert_agrees(row["lole"], 0.2)


def test_the_tables_add_up_to_the_indices(rts79):
    result = fg.assess(rts79, flow="copperplate", years=3000)
    years, events, tables = result.tables["years"], result.tables["events"], result.tables
    assert events.energy_mwh.sum() / 3000 == approx(result.eens.value)
    assert events.groupby("year").duration_h.sum().tolist() == approx(
        years.lole[years.lole > 0].tolist()
    )
    for name in ("months", "hours_of_day", "month_and_hour"):
        assert tables[name][["lole", "eens"]].sum().tolist() == approx(
            [result.lole.value, result.eens.value]
        )
    assert tables["months"].set_index("month").lole.idxmax() == "December"
    assert tables["hours_of_day"].lole.idxmax() in (17, 18)
    spread = tables["spread"].set_index("index").loc["eens"]
    assert spread.p90 == years.eens.quantile(0.9, interpolation="lower")
    assert spread.cvar95 == approx(years.eens.nlargest(150).mean())
    assert result.indices["loss_free_years"].value == approx((years.eens == 0).mean())
    assert result.indices["neens"].value == approx(
        1e6 * result.eens.value / (2850 * rts79.series["load"].sum())
    )
    assert tables["convergence"].iloc[-1].tolist()[::3] == approx([3000, result.eens.value])
    assert all("U" in names for names in events.outages)


def test_a_year_depends_on_its_number_and_the_names_alone(rts79, monkeypatch):
    def years(network, count):
        return fg.assess(network, years=count, plain=True, quality=False).tables["years"]

    whole = years(rts79, 300)
    monkeypatch.setattr(whole_years, "years_per_chunk", lambda grid: 7)
    spare = fg.Generator("A", bus="1", capacity_mw=0, mttf_h=100, mttr_h=10)
    other = years(shuffled(rts79.add(spare), random.Random(1)), 100)
    assert np.allclose(other, whole[:100], rtol=1e-9)


def test_a_damage_function_prices_each_interruption_by_its_length():
    points = [fg.DamagePoint(duration_h=hours, cost_per_kw=3 * hours**2) for hours in (1, 4)]
    network = one_bus(2, fg.Generator("g", bus="a", capacity_mw=2, mttf_h=500, mttr_h=5), *points)
    result = fg.assess(network, years=2000)
    assert_agrees(result.indices["eic"], 8760 / 505 * 2000 * 3 * 2 * 5**2)  # E[d^2] = 2 mean^2
    assert_agrees(result.indices["iear"], 3 * 2 * 5)
    assert result.bus_indices["a"]["eic"] == result.indices["eic"]


def test_stops_at_the_tolerance_or_says_that_it_did_not(rts79):
    result = fg.assess(rts79, method="sequential", flow="copperplate", tolerance=0.05)
    assert result.converged
    assert 0.02 < result.eens.stderr / result.eens.value <= 0.05
    assert "--max-years" in fg.assess(rts79, max_years=20).notes[-1]


def test_memory_grows_by_the_yearly_figures_only(rbts):
    def peak_bytes(years):
        tracemalloc.start()
        fg.assess(rbts, flow="copperplate", years=years, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(10)
    assert peak_bytes(100_000) - peak_bytes(10_000) < 150 * 90_000


def test_what_has_no_place_in_time_is_refused_by_name(four_bus):
    with pytest.raises(fg.InputError, match=r"(?s)load levels.*G1 \(no mttr_h\)"):
        fg.assess(four_bus, method="sequential")


def test_few_years_give_no_false_certainty(rbts):
    result = fg.assess(rbts, flow="copperplate", years=1, production=True, critical=True)
    assert result.eens.value == 0
    assert result.indices["operating_cost"].stderr > 0
    assert "spread" not in result.tables
    assert result.tables["components"].empty
    assert "p99" not in fg.assess(rbts, years=200).tables["spread"]


def test_absurdly_many_events_are_refused():
    unit = fg.Generator("g", bus="a", capacity_mw=1, forced_outage_rate=0.1, mttr_h=1e-6)
    with pytest.raises(fg.InputError, match="check each mttr_h"):
        fg.assess(one_bus(1, unit), years=1)
