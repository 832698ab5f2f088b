"""Lists of states and the ranking of contingencies, against networks that lack the parts."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import firmgrid as fg
from firmgrid.studies.contingencies.candidates import Singles, choose_pairs
from firmgrid.system.grid import Grid


def rebuilt(network, left):
    """The network whose parts have only so many MW, with nothing out."""
    for name, mw in left.items():
        network = network.update(name, capacity_mw=mw) if mw else network.remove(name)
    return network


def test_a_list_of_states_agrees_with_rebuilt_networks_under_highs(rbts):
    states = [{}, {"L9": 0}, {"G1": 0, "G2": 12.5, "G7": 3}, {"L1": 0, "L6": 0, "G7": 25}]
    table = fg.solve_states(rbts, states, shedding=True, quality=True)
    assert table.outages.tolist() == ["", "L9", "G1,G2@12.5,G7@3", "L1,L6,G7@25"]
    assert (table.lns[1:] > 0).all()
    for state, row in zip(states, table.to_dict("records"), strict=True):
        known = fg.solve_state(rebuilt(rbts, state), solver="highs")
        for name in ("load", "available", "lns"):
            assert row[name] == pytest.approx(getattr(known, name), abs=1e-6)
        assert row["bottled"] == pytest.approx(known.quality["bottled"], abs=1e-6)
        assert row["shed:6"] == pytest.approx(known.shedding["6"], abs=1e-5)


def test_every_way_of_naming_a_state_is_the_same_state(rbts):
    ways = [
        {"G1": 0, "G2": 10, "G7": 40, "L9": None},
        {"G1": 0.0, "G2": "25%"},
        pd.Series({"G1": 0, "G2": 10}),
        "G1,G2@10",
        {"G2@10", "generator:G1"},
        np.array(["G1", "G2@30", "G2@10", "G1"]),
    ]
    assert fg.solve_states(rbts, ways).lns.tolist() == [15] * len(ways)
    assert [fg.solve_state(rbts, way).lns for way in ways] == [15] * len(ways)
    frame = pd.DataFrame({"G1": [0, np.nan], "G2": [10, 40]}, ["storm", "calm"])
    assert fg.solve_states(rbts, frame).lns.to_dict() == {"storm": 15, "calm": 0}
    assert fg.solve_states(rbts, {"storm": ways[0], "calm": []}).lns.to_dict() == {
        "storm": 15,
        "calm": 0,
    }
    assert fg.solve_states(rbts, []).empty
    assert fg.master_lp(rbts, {"G1": 15}).generation["1"].ub == 85


def test_states_in_hours_of_their_own(rbts, run_json, tmp_path):
    dated = rbts.replace(calendar=fg.Calendar.starting("2023-07-01", rbts.hours))
    hours = [3, "2023-07-02 18:00", pd.Timestamp("2023-07-01 00:30")]
    table = fg.solve_states(dated, ["L9"] * 3, hour=hours)
    np.testing.assert_allclose(table.lns, 20 * rbts.profiles["load"][[2, 42, 0]])
    fg.save(dated, tmp_path)
    found = run_json("state", tmp_path, "--outage", "L9,G1@20", "--hour", "2023-07-02T18:00")
    assert (found["lns"], found["outages"]) == (table.lns[1], ["L9", "G1@20"])


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([[], {"G1": True}], "row 2: G1 must be given the MW that are left"),
        ([{"G1": 41}], "G1 cannot be left with 41 MW: it has 40"),
        ([{"G1": -1}], "cannot be left with -1 MW"),
        ([{"L1": 30}], "can only be in service or out"),
        ([["G99"]], "row 1: unknown generator or branch 'G99'"),
        ({"G1": 20}, "put it in a list"),
        ([[["G1"]]], "is not one state"),
        (pd.DataFrame({"G1": [0, 99]}), "row 2, column G1: G1 cannot be left"),
        (pd.DataFrame({"G1": [False, True]}), "column G1: G1 must be given the MW"),
        (pd.DataFrame({"G0": [np.nan]}), "column G0: unknown generator"),
    ],
)
def test_a_state_that_is_not_clear_is_refused(rbts, states, message):
    with pytest.raises(fg.InputError, match=message):
        fg.solve_states(rbts, states)


def test_a_share_given_for_megawatts_is_pointed_out(rbts):
    with pytest.warns(fg.InputWarning, match="G1 is left with 0.5 MW of 40"):
        fg.solve_state(rbts, {"G1": 0.5})


def test_the_ranking_agrees_with_a_loop_over_every_pair(rbts):
    levels = {1.15: 0.1, 0.9: 0.3, 0.5: 0.6}
    network = rbts.replace(profiles={}, load_levels=[fg.LoadLevel(*x) for x in levels.items()])
    chance = {part.name: part.unavailability for part in (*rbts.generators, *rbts.branches)}
    sets = [x for order in (0, 1, 2) for x in itertools.combinations(sorted(chance), order)]
    lns = sum(p * fg.solve_states(network, sets, load_scale=x).lns for x, p in levels.items())
    mean, expected = dict(zip(sets, lns, strict=True)), {}
    for own in sets[1:]:
        members = sum(mean[name,] - mean[()] for name in own) if len(own) == 2 else 0
        if (added := mean[own] - mean[()] - members) > 1e-6:
            expected[",".join(own)] = added * 8760 * np.prod([chance[name] for name in own])
    ranking = fg.contingencies(network).tables["ranking"]
    assert dict(zip(ranking.outages, ranking.risk, strict=True)) == pytest.approx(expected)
    assert (ranking.risk.diff()[1:] <= 1e-9).all()
    assert set(fg.contingencies(network, order=1).tables["ranking"].order) == {1}


def test_derated_states_and_common_modes_by_hand():
    unit, line = fg.Generator("G", bus="A", capacity_mw=100), {"from_bus": "A", "to_bus": "B"}
    network = fg.Network(
        buses=[fg.Bus("A"), fg.Bus("B", load_mw=80)],
        generators=[unit],
        generator_states=[
            fg.GeneratorState("G", available_mw=mw, probability=p)
            for mw, p in ((100, 0.85), (60, 0.1), (0, 0.05))
        ],
        branches=[fg.Branch(name, **line, rating_mw=50) for name in "KL"],
        common_modes=[fg.CommonMode("tower", members="K,L", forced_outage_rate=0.001)],
    )
    result = fg.contingencies(network)
    assert [(x["outages"], x["risk"].value / 8760) for x in result.breakdowns["contingencies"]] == [
        ("G", pytest.approx(0.05 * 80)),
        ("G@60", pytest.approx(0.1 * 20)),
        ("tower", pytest.approx(0.001 * 80)),
        ("K", 0),
        ("L", 0),
    ]
    assert [row["solved"] for row in result.breakdowns["orders"]] == [5, 2]
    assert fg.solve_state(network, ["tower"]).lns == 80


def test_a_sample_of_the_periods_is_within_its_errors(rbts):
    exact = fg.contingencies(rbts).tables["ranking"].set_index("outages")
    result = fg.contingencies(rbts, periods=100)
    found = result.tables["ranking"].set_index("outages").loc[exact.index]
    assert (abs(found.risk - exact.risk) < 4 * found.risk_stderr).all()
    assert found.risk_stderr["L9"] < 0.01 * exact.risk["L9"]
    assert "--periods takes more" in result.notes[0]


def test_a_limit_on_pairs_is_named_and_keeps_every_cut(rts79):
    graph, singles = rts79.to_networkx(), Singles.of(grid := Grid(rts79))
    edges = [x for x in graph.edges if nx.is_connected(nx.restricted_view(graph, [], [x]))]
    cuts = {
        frozenset(edge[2] for edge in pair)
        for pair in itertools.combinations(edges, 2)
        if not nx.is_connected(nx.restricted_view(graph, [], pair))
    }
    chosen = choose_pairs(grid, singles, -(-4 * len(cuts) // 3))[: len(cuts)].tolist()
    assert {frozenset(singles.names[x] for x in pair) for pair in chosen} == cuts != set()
    result = fg.contingencies(rts79, max_pairs=600, peak=True)
    assert "Only 600 of the 2,415 pairs" in " ".join(result.notes)
    assert result.tables["ranking"].outages[0] == "U400_18_1,U400_21_1"


def test_the_command_prints_saves_and_reports(run, run_json, tmp_path):
    assert "G1,G2" in run("contingencies", "rbts", "--peak", "--out", tmp_path).stdout
    first = run_json("contingencies", "rbts", "--peak", "--order", 1)["contingencies"][0]
    chance = fg.load("rbts").find("L9").unavailability
    assert (first["outages"], first["risk"]["value"]) == ("L9", pytest.approx(chance * 20 * 8736))
    assert "L5,L8" in pd.read_csv(tmp_path / "ranking.csv").outages.tolist()
    assert "L5,L8" in fg.write_report(tmp_path).read_text(encoding="utf-8")
    assert "order must be" in run("contingencies", "rbts", "--order", 3, code=2).stderr


def test_wind_is_at_its_mean_and_is_no_contingency():
    speeds = {"cut_in_ms": 3, "rated_ms": 12, "cut_out_ms": 25}
    weibull = {"weibull_scale_ms": 8, "weibull_shape": 2}
    network = fg.Network(
        buses=[fg.Bus("A", load_mw=100)],
        generators=[fg.Generator("G", bus="A", capacity_mw=100, forced_outage_rate=0.1)],
        wind_farms=[fg.WindFarm("W", bus="A", turbines=10, turbine_mw=2, **speeds, **weibull)],
    )
    (row,) = fg.contingencies(network).breakdowns["contingencies"]
    assert row["risk"].value == pytest.approx(fg.assess(network).eens.value, rel=1e-3)


def test_a_ranking_that_is_empty_or_cut_short_says_so(rbts, run, tmp_path):
    assert "N-2" in run("contingencies", "rbts", "--load-scale", 0, "--out", tmp_path).stdout
    assert fg.load_result(tmp_path).tables["ranking"].empty
    result = fg.contingencies(rbts, max_seconds=1e-9)
    assert (result.converged, result.breakdowns["orders"][0]["solved"]) == (False, 0)
    assert "stopped at its limit" in result.notes[0]
