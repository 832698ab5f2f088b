"""Costs that a study leaves blank."""

import pytest

import firmgrid as fg

TOWN = fg.Network(
    buses=[fg.Bus("Town", load_mw=80, interruption_cost_per_kwh=5)],
    generators=[
        fg.Generator("Gas", bus="Town", capacity_mw=100, cost_per_mwh=60, forced_outage_rate=0),
        fg.Generator("Diesel", bus="Town", capacity_mw=20, cost_per_mwh=180),
    ],
    profiles={"load": [1] * 8760, "sun": [0, 0.5] * 4380},
)


def project(name, yearly, **columns):
    unit = fg.Generator(name, bus="Town", capacity_mw=40, **columns)
    return fg.Alternative(name, annual_cost=yearly, add=[unit])


def ranked(network, *alternatives):
    result = fg.expand(fg.Study(network, alternatives))
    return result, {row["alternative"]: row for row in result.breakdowns["rows"]}


def test_a_new_unit_with_a_profile_and_no_cost_runs_free():
    result, rows = ranked(TOWN, project("PV", 4e6, profile="sun"))
    assert rows["PV"]["net_gain"].value == pytest.approx(20 * 4380 * 60 - 4e6)
    assert (rows["PV"]["rank"], rows["PV"]["blank_costs"]) == (1, "")
    assert not any("dearest" in note or "Nothing follows" in note for note in result.notes)


def test_a_blank_cost_is_flagged_only_where_it_decides_a_rank(tmp_path):
    # Run free, either unit would save 40 MW x 8760 h x 60 $/MWh, which is 21 M$ a year.
    result, rows = ranked(TOWN, project("Dam", 10e6), project("Folly", 40e6))
    assert [(row["rank"], row["blank_costs"]) for row in rows.values()] == [
        (1, ""),
        (2, "rank 1 if Dam ran free"),
        (3, ""),
    ]
    page = fg.write_report(result, tmp_path / "report.html").read_text("utf-8")
    assert page.count("rank 1 if Dam ran free") == 2  # in the summary, and in the ranking


def test_a_blank_in_the_network_and_a_blank_capital_cost_are_flagged():
    network = TOWN.update("Gas", cost_per_mwh=None)
    _, rows = ranked(network, project("Coal", 1e6, cost_per_mwh=30))
    assert (rows["Coal"]["rank"], rows["Coal"]["blank_costs"]) == (
        2,
        "rank 1 if Gas cost 180 $/MWh",
    )
    _, rows = ranked(TOWN, project("Gift", 0, cost_per_mwh=30))
    assert rows["Gift"]["blank_costs"] == "no capital cost is given"


def test_the_flag_is_printed_beside_the_ranking(run, tmp_path):
    fg.save(TOWN, tmp_path / "town")
    (tmp_path / "study.toml").write_text(
        'network = "town"\n[[alternative]]\nname = "Dam"\nannual_cost = 1e7\n'
        'generators = [{ name = "Dam", bus = "Town", capacity_mw = 40 }]\n'
    )
    lines = run("expand", tmp_path / "study.toml").stdout.splitlines()
    assert [line.split()[:2] for line in lines if line.endswith("if Dam ran free")] == [
        ["2", "Dam"]
    ]
