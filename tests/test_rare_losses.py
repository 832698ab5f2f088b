"""Rare ways to lose load, beside many small losses that could hide them, against closed forms."""

import dataclasses
import itertools

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import assert_agrees
from scipy.stats import binom

import firmgrid as fg
from firmgrid.montecarlo.importance.candidates import candidates
from firmgrid.system.grid import Grid

CITY_MW = 400


def city(circuits, rate, rating_mw=500, *parts):
    """A flat load on parallel circuits, and a farm whose spur loses a little load all the time."""
    line = {"from_bus": "grid", "reactance_pu": 0.02, "mttr_h": 12}
    return fg.Network(
        buses=[
            fg.Bus(name, load_mw=mw, interruption_cost_per_kwh=10)
            for name, mw in (("grid", 0), ("city", CITY_MW), ("farm", 0.5))
        ],
        generators=[fg.Generator("firm", bus="grid", capacity_mw=900)],
        branches=[
            fg.Branch("spur", to_bus="farm", rating_mw=5, forced_outage_rate=0.02, **line),
            *(
                fg.Branch(
                    f"C{n}", to_bus="city", rating_mw=rating_mw, forced_outage_rate=rate, **line
                )
                for n in range(circuits)
            ),
        ],
    ).add(*parts)


def city_eens(circuits, rate, rating_mw=500, local_mw=0):
    return 8760 * sum(
        binom.pmf(out, circuits, rate) * max(CITY_MW - local_mw - (circuits - out) * rating_mw, 0)
        for out in range(circuits + 1)
    )


FARM_EENS = 0.02 * 0.5 * 8760


def assert_city(result, true):
    found = result.bus_indices["city"]["eens"]
    assert result.converged
    assert_agrees(found, true)
    assert_agrees(result.eens, true + FARM_EENS)
    assert found.stderr < max(0.1 * true, 0.01 * (true + FARM_EENS))


@pytest.mark.parametrize("method", ["sampling", "sequential"])
@pytest.mark.parametrize(
    ("circuits", "rate", "rating_mw"),
    [(2, 1e-3, 500), (3, 1e-2, 500), (4, 3e-2, 500), (5, 2e-2, 210)],
)
def test_circuits_that_cut_a_city_off_or_overload_the_rest(method, circuits, rate, rating_mw):
    result = fg.assess(city(circuits, rate, rating_mw), method=method, quality=False)
    assert_city(result, city_eens(circuits, rate, rating_mw))


@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_a_common_mode_and_a_branch_with_units(method):
    tower = fg.CommonMode("tower", members="C0,C1", forced_outage_rate=1e-4, mttr_h=700)
    result = fg.assess(city(3, 1e-2, 500, tower), method=method, quality=False)
    assert_city(result, city_eens(3, 1e-2) + (1e-6 - 1e-10) * CITY_MW * 8760)
    unit = {"bus": "city", "capacity_mw": 200, "forced_outage_rate": 0.01, "mttr_h": 30}
    pocket = city(2, 5e-3, 200, *(fg.Generator(f"local {n}", **unit) for n in range(3)))
    true = sum(binom.pmf(n, 3, 0.99) * city_eens(2, 5e-3, 200, 200 * n) for n in range(4))
    assert_city(fg.assess(pocket, method=method, quality=False), true)


def test_three_of_four_circuits_with_a_unit():
    unit = fg.Generator("local", bus="city", capacity_mw=200, forced_outage_rate=0.02, mttr_h=30)
    found = fg.assess(city(4, 1e-3, 210, unit), importance=True, quality=False).bus_indices["city"]
    true = 0.02 * city_eens(4, 1e-3, 210) + 0.98 * city_eens(4, 1e-3, 210, 200)
    assert_agrees(found["eens"], true)
    assert found["eens"].stderr < 0.2 * true


def pockets():
    """Whatever backs up the circuits, and the city's EENS."""
    unit = fg.Generator("local", bus="city", capacity_mw=600)
    states = [
        fg.GeneratorState("local", available_mw=mw, probability=p, mean_duration_h=hours)
        for mw, p, hours in ((600, 0.8, None), (450, 0.19, 30), (0, 0.01, 30))
    ]
    yield city(2, 1e-2, 500, unit, *states), 0.01 * city_eens(2, 1e-2)
    yield city(2, 1e-6).update("C1", forced_outage_rate=1.0), city_eens(1, 1e-6)
    curve = {"cut_in_ms": 3, "rated_ms": 12, "cut_out_ms": 25, "weibull_scale_ms": 7}
    farm = fg.WindFarm("wind", bus="city", turbines=100, turbine_mw=5, weibull_shape=2, **curve)
    alone = fg.Network(buses=[fg.Bus("city", load_mw=CITY_MW)], wind_farms=[farm])
    yield city(2, 1e-3, 500, farm), 1e-6 * fg.assess(alone, method="convolution").eens.value


@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_circuits_beside_a_multi_state_unit_a_dead_line_or_a_wind_farm(method):
    for network, true in pockets():
        assert_city(fg.assess(network, method=method, quality=False), true)


def test_three_cables_on_a_large_grid_and_useful_errors_at_the_other_buses():
    rts = fg.load("rts96")
    cable = {"rating_mw": 300, "reactance_pu": 0.02, "forced_outage_rate": 0.003}
    network = rts.add(
        fg.Bus("hub"),
        fg.Bus("city", load_mw=300, interruption_cost_per_kwh=90),
        fg.Generator("own", bus="hub", capacity_mw=300, profile="load"),
        fg.Branch("tie", from_bus="216", to_bus="hub", rating_mw=300, reactance_pu=0.02),
        *(fg.Branch(f"cable {n}", from_bus="hub", to_bus="city", **cable) for n in range(3)),
    )
    result = fg.assess(network, quality=False)
    found = result.bus_indices["city"]["eens"]
    assert_agrees(found, 0.003**3 * 300 * sum(rts.profiles["load"]))
    assert found.stderr < 0.1 * found.value
    unseen = result.buses[result.buses.eens < 1e-4]
    assert len(unseen)
    assert unseen.eens_stderr.max() <= result.eens.stderr


@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_changed_outage_data_is_compared_sharply_and_leaves_the_base_alone(method):
    def changed(name, **columns):
        return fg.Alternative(name, uprate=dict.fromkeys(["C0", "C1"], columns))

    projects = [
        changed("refurbish", forced_outage_rate=2e-4),
        changed("neglect", forced_outage_rate=3e-3),
    ]
    study = fg.Study(city(2, 1e-3), [*projects, changed("spares", mttr_h=3)], operating_cost=False)
    base, *rows = fg.expand(study, method=method).breakdowns["rows"]
    assert_agrees(base["eens"], city_eens(2, 1e-3) + FARM_EENS)
    for row, rate in zip(rows, (2e-4, 3e-3, 3 / (3 + 12 * 999)), strict=True):
        saved = city_eens(2, 1e-3) - city_eens(2, rate)
        assert_agrees(row["eens_saved"], saved)
        assert row["eens_saved"].stderr < 0.15 * abs(saved)


def test_an_alternative_with_a_rare_way_of_its_own_to_fail():
    single = city(1, 1e-3)
    second = dataclasses.replace(single.find("C0"), name="C1")
    study = fg.Study(single.remove("spur", "farm"), [fg.Alternative("second", add=[second])])
    row = fg.expand(study, method="sampling").breakdowns["rows"][1]
    assert_agrees(row["lole"], 8760e-6)
    assert row["lole"].stderr < 0.1 * row["lole"].value


@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_samples_that_cannot_be_aimed_say_what_they_may_have_missed(method):
    network, true = city(2, 3e-4).update("city", load_mw=400), city_eens(2, 3e-4)
    network = network.update("farm", load_mw=0.02)
    most = {"max_samples": 500_000} if method == "sampling" else {"max_years": 300}
    result = fg.assess(
        network, method=method, importance=False, tolerance=0.03, quality=False, **most
    )
    assert result.converged is False
    assert any("such as C0 + C1" in note for note in result.notes)
    assert_agrees(result.eens, true + FARM_EENS / 25, sigmas=2)


def test_a_bound_from_few_years_allows_for_the_longest_repair():
    unit = fg.Generator("g", bus="a", capacity_mw=9, failure_rate_per_year=0.1, mttr_h=768)
    network = fg.Network(buses=[fg.Bus("a", load_mw=5)], generators=[unit])
    result = fg.assess(network, years=2, plain=True)
    assert result.lole.value == 0
    assert result.lole.upper > 8760 * unit.unavailability


def test_no_probability_is_bounded_above_one():
    network = city(1, 0.5).update("firm", capacity_mw=390)
    for options in ({"samples": 3}, {"samples": 30, "importance": True}, {"years": 1}):
        lolp = fg.assess(network, **options).lolp
        assert max(lolp.value, lolp.upper or 0) <= 1
        assert "1.0001" not in str(lolp)


def test_a_tolerance_that_is_met_but_not_trusted_is_explained(rts79):
    result = fg.assess(rts79, plain=True, tolerance=0.5, max_samples=20_000, quality=False)
    assert result.eens.stderr < 0.5 * result.eens.value
    assert result.converged is False
    assert "cannot be trusted" in result.notes[-1]


@settings(max_examples=12)
@given(st.integers(0, 1000))
def test_the_search_reaches_every_cut_of_up_to_four_branches(seed):
    graph = nx.MultiGraph(nx.connected_watts_strogatz_graph(9, 4, 0.5, seed=seed))
    graph.add_edge(*next(iter(graph.edges())))
    edges = list(graph.edges)
    network = fg.Network(
        buses=[fg.Bus(str(bus), load_mw=1) for bus in graph],
        generators=[fg.Generator("g", bus="0", capacity_mw=99)],
        branches=[
            fg.Branch(
                f"{n:02}",
                from_bus=str(one),
                to_bus=str(other),
                rating_mw=9,
                reactance_pu=0.01 * (1 + (n * seed) % 30),
                forced_outage_rate=0.001,
            )
            for n, (one, other, _) in enumerate(edges)
        ],
    )
    cuts = set()
    for size in range(1, 5):
        for side in map(set, itertools.combinations(graph, size)):
            cut = frozenset(
                n for n, (one, other, _) in enumerate(edges) if (one in side) != (other in side)
            )
            if len(cut) <= 4 and all(
                nx.is_connected(graph.subgraph(x)) for x in (side, set(graph) - side)
            ):
                cuts.add(cut)
    tried = set(map(frozenset, candidates(Grid(network), 14_000, len).sets.tolist()))
    assert cuts
    assert cuts <= tried
    assert len(tried) < 4000  # of 5,035 sets of up to four


def test_many_rare_ways_that_are_met_often_together_do_not_swell_the_error():
    """Each of 40 spurs fails about once in the run, so their sum is seen well enough."""
    line = {"from_bus": "grid", "rating_mw": 5, "forced_outage_rate": 1e-5, "mttr_h": 8.76}
    network = fg.Network(
        buses=[fg.Bus("grid"), *(fg.Bus(f"B{n}", load_mw=1) for n in range(40))],
        generators=[fg.Generator("firm", bus="grid", capacity_mw=100)],
        branches=[fg.Branch(f"L{n}", to_bus=f"B{n}", **line) for n in range(40)],
    )
    found = fg.assess(network, years=100, quality=False).eens
    assert_agrees(found, true := 40 * 1e-5 * 8760)
    assert found.stderr < 0.5 * true
