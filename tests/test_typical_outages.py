"""The present-day set of typical outage values, and how a set is chosen."""

import csv
import re
from pathlib import Path

import pytest
from cases import MATPOWER, refusal, with_remarks, write

import firmgrid as fg

STATISTICS = Path(__file__).parents[2] / "shared/data/outage-statistics/nerc_gads_2020_2024.csv"


def fleet(folder, units):
    rows = "".join(f"U{at},A,{mw},{label}\n" for at, (label, mw) in enumerate(units))
    tables = {"buses.csv": "name,load_mw\nA,1\n"}
    return write(folder, tables | {"generators.csv": "name,bus,capacity_mw,type\n" + rows})


def test_a_unit_gets_the_rate_of_its_class_and_size(tmp_path):
    rates = {
        ("Hard Coal", 99.5): 0.0897,
        ("coal", 100): 0.1023,
        ("Gas CC", 90): 0.0491,
        ("Natural Gas Steam Turbine", 450): 0.1522,
        ("OCGT_2", 30): 0.1083,
        ("Oil ST", 12): 0.1458,
        ("nuclear", 1100): 0.0233,
        ("Hydro Pumped Storage", 300): 0.0827,
        ("run of river", 10): 0.1579,
        ("ng", 500): 0.0491,
        ("dfo", 5): 0.0632,
        ("onwind", 50): 0,
        ("hydrogen", 250): 0.092,
        ("", 1200): 0.1327,
    }
    network, about = with_remarks(fleet(tmp_path, rates), typical_outages="GADS")
    assert [unit.unavailability for unit in network.generators] == list(rates.values())
    assert [unit.type or "" for unit in network.generators] == [label for label, _ in rates]
    assert about("gas-fired") + about("oil-fired") + about("never fail") == ("U9", "U10", "U11")
    assert about("names no class") == ("U12", "U13")
    assert "unchecked" in network.notes[0]


def test_the_manual_gives_the_rates_of_the_types_that_it_names(tmp_path):
    page = (Path(__file__).parents[1] / "docs" / "importing.md").read_text("utf-8")
    rows = [
        line.split(" | ") for line in page.partition("**GADS.**")[2].split("\n\n")[1].split("\n")
    ]
    rates = {
        (label, mw or 1): float(percent) / 100
        for _, labels, sizes, _ in rows[2:]
        for label in re.findall("`(.*?)`", labels)
        for mw, percent in re.findall(r"(?:(\d+): )?([\d.]+)", sizes)
    }
    network = fg.load(fleet(tmp_path, rates), typical_outages="gads")
    assert len(rates) > 60
    assert [u.unavailability for u in network.generators] == pytest.approx(list(rates.values()))


@pytest.mark.skipif(not STATISTICS.is_file(), reason="needs the statistics")
def test_every_class_and_size_has_its_published_rate(tmp_path):
    rows = list(csv.DictReader(STATISTICS.read_text().splitlines()))
    sized = {row["class"] for row in rows if row["size_mw"] != "all"}
    rates = {
        (row["class"], mw): float(row["eford_pct"]) / 100
        for row in rows
        if row["size_mw"] != "all" or row["class"] not in sized
        for mw in row["size_mw"].replace("all", "70").rstrip("+").split("-")
    }
    network = fg.load(fleet(tmp_path, rates), typical_outages="gads")
    assert [u.unavailability for u in network.generators] == pytest.approx(list(rates.values()))


@pytest.mark.parametrize(
    ("words", "rate"),
    [
        ("--typical-outages case.m", 0.05),
        ("case.m --typical-outages", 0.05),
        ("--typical-outages 1979 case.m", 0.05),
        ("--typical-outages gads case.m", 0.0907),
        ("case.m --typical-outages=gads", 0.0907),
    ],
)
def test_the_flag_takes_a_name_but_never_the_network(tmp_path, monkeypatch, run, words, rate):
    monkeypatch.chdir(write(tmp_path, {"case.m": MATPOWER}))
    run("import", *words.split(), "out")
    network = fg.load("out")
    assert network.find("G1_2").unavailability == rate
    assert network.find("T2_5_1").mttr_h == 768


def test_a_network_may_have_the_name_of_a_set(tmp_path, monkeypatch, run_json):
    monkeypatch.chdir(fleet(tmp_path / "gads", [("coal", 200)]).parent)
    lolp = run_json("assess", "--typical-outages", "gads")["indices"]["lolp"]["value"]
    assert lolp == pytest.approx(0.05)


def test_a_study_names_a_set_and_an_unknown_one_is_refused(tmp_path):
    folder = fleet(tmp_path / "grid", [("coal", 200)])
    study = (
        'network = "grid"\ntypical_outages = "gads"\ninterruption_cost_per_kwh = 1\n'
        '[[alternative]]\nname = "none"\nretire = ["U0"]\n'
    )
    path = write(tmp_path, {"study.toml": study}) / "study.toml"
    assert fg.load_study(path).network.generators[0].unavailability == 0.0907
    assert "'2030' is not one of 1979, gads" in refusal(folder, typical_outages="2030")
