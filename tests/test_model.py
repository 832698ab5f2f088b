import dataclasses
import math
import pickle

import numpy as np
import pytest

from firmgrid.errors import InputError
from firmgrid.model.components import Branch, Bus, Generator, LoadLevel
from firmgrid.model.network import Network


def unit(name="G", **columns):
    return Generator(name, **{"bus": "A", "capacity_mw": 100} | columns)


def town(**tables):
    parts = {
        "buses": [Bus("A"), Bus("B", load_mw=80)],
        "generators": [unit()],
        "branches": [Branch("L", from_bus="A", to_bus="B")],
    }
    return Network(**parts | tables)


def problems_of(**tables):
    with pytest.raises(InputError) as caught:
        town(**tables)
    return caught.value.problems


@pytest.mark.parametrize(
    ("outage", "unavailability", "repair_hours"),
    [
        ({}, 0, None),
        ({"forced_outage_rate": 0.02}, 0.02, None),
        ({"forced_outage_rate": 1}, 1, None),
        ({"forced_outage_rate": 0.02, "mttr_h": 40}, 0.02, 40),
        ({"forced_outage_rate": 0.02, "repair_rate_per_year": 219}, 0.02, 8760 / 219),
        ({"forced_outage_rate": 0.02, "mttf_h": 1960}, 0.02, 1960 * 0.02 / 0.98),
        ({"mttf_h": 450, "mttr_h": 50}, 50 / 500, 50),
        ({"mttf_h": 450, "repair_rate_per_year": 175.2}, 50 / 500, 50),
        ({"failure_rate_per_year": 1.5, "mttr_h": 10}, 15 / (15 + 8760), 10),
        ({"failure_rate_per_year": 4, "repair_rate_per_year": 196}, 4 / 200, 8760 / 196),
        ({"forced_outage_rate": 0.03, "mttf_h": 1460, "mttr_h": 45}, 0.03, 45),
        ({"failure_rate_per_year": 0}, 0, None),
        ({"forced_outage_rate": 0, "mttf_h": 0, "mttr_h": 0}, 0, 0),
    ],
)
def test_each_spelling_of_outage_data_gives_its_closed_form(outage, unavailability, repair_hours):
    line = Branch("L", from_bus="A", to_bus="B", **outage)
    network = town(generators=[unit(**outage)], branches=[line])
    for part in (*network.generators, *network.branches):
        assert part.unavailability == pytest.approx(unavailability)
        assert part.repair_hours == pytest.approx(repair_hours)


@pytest.mark.parametrize(
    ("columns", "column", "cause"),
    [
        ({"bus": "a"}, "bus", "unknown bus 'a' (did you mean 'A'?)"),
        ({"name": " "}, "name", "is blank"),
        ({"capacity_mw": -1}, "capacity_mw", "negative"),
        ({"capacity_mw": math.nan}, "capacity_mw", "not a finite number"),
        ({"capacity_mw": 10**400}, "capacity_mw", "not a finite number"),
        ({"capacity_mw": 1e9}, "capacity_mw", "above the limit"),
        ({"capacity_mw": "100"}, "capacity_mw", "not a number"),
        ({"capacity_mw": True}, "capacity_mw", "not a number"),
        ({"profile": "wind"}, "profile", "unknown profile"),
        ({"forced_outage_rate": 2}, "forced_outage_rate", "outside [0, 1]"),
        ({"mttf_h": 450}, "mttf_h", "needs a repair figure"),
        ({"mttr_h": 50}, "mttr_h", "needs forced_outage_rate"),
        ({"mttf_h": 0, "mttr_h": 50}, "mttf_h", "above 0"),
        ({"mttf_h": 450, "repair_rate_per_year": 0}, "repair_rate_per_year", "above 0"),
        (
            {"forced_outage_rate": 0.106, "mttf_h": 450, "mttr_h": 50},
            "forced_outage_rate",
            "contradicts",
        ),
        (
            {"mttf_h": 450, "failure_rate_per_year": 2, "mttr_h": 50},
            "failure_rate_per_year",
            "contradicts mttf_h",
        ),
    ],
)
def test_a_faulty_cell_is_one_problem(columns, column, cause):
    (problem,) = problems_of(generators=[unit("first"), unit(**columns)])
    assert (problem.file, problem.row, problem.column) == ("generators", 2, column)
    assert cause in problem.cause


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"buses": [], "generators": [], "branches": []}, "at least one bus"),
        ({"generators": [unit(), unit()]}, "duplicate generator name 'G'"),
        ({"generators": [Bus("C")]}, "is not a Generator"),
        ({"branches": [Branch("L", from_bus="A", to_bus="A")]}, "both ends"),
        ({"branches": [Branch("L", from_bus="A", to_bus="B", reactance_pu=0)]}, "above 0"),
        ({"buses": [Bus("A", site_capacity_mw=99), Bus("B")]}, "less than the 100 MW installed"),
        ({"load_levels": [LoadLevel(1, 0.5), LoadLevel(0.5, 0.4)]}, "sum to 0.9"),
        ({"load_levels": [LoadLevel(1, 1, bus_load_mw={"C": 5})]}, "unknown bus 'C'"),
        ({"load_levels": [LoadLevel(1, 1)], "profiles": {"load": [1]}}, "not both"),
        ({"profiles": {"load": [1, 1], "wind": [1]}}, "has 1 hours"),
        ({"profiles": {"load": [1, 2850]}}, "fractions"),
        ({"profiles": {"demand": [1]}}, "none is called 'load'"),
        ({"profiles": {"sun": [1.5]}, "generators": [unit(profile="sun")]}, "outside [0, 1]"),
        ({"base_mva": 0}, "above 0"),
    ],
)
def test_parts_that_do_not_fit_together_are_one_problem(tables, cause):
    (problem,) = problems_of(**tables)
    assert cause in problem.cause


def test_all_problems_come_at_once():
    problems = problems_of(
        buses=[Bus("A", load_mw=-1)], generators=[unit(capacity_mw=-1, forced_outage_rate=3)]
    )
    assert [problem.column for problem in problems] == [
        "load_mw",
        "capacity_mw",
        "forced_outage_rate",
        "to_bus",
    ]


def test_values_become_plain_python():
    bus = Bus(np.float64(1), load_mw=np.int32(5), extra={"kv": 230, "note": " ", "x": None})
    assert bus == Bus("1", load_mw=5.0, extra={"kv": "230"})
    assert type(bus.load_mw) is float


def test_a_network_cannot_be_changed():
    hours = np.array([0.5, 1.0])
    network = town(profiles={"load": hours})
    hours[0] = 0
    assert list(network.series["load"]) == [0.5, 1]
    with pytest.raises(ValueError, match="read-only"):
        network.series["load"][0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        network.name = "other"


def test_a_network_survives_pickling():
    network = town(profiles={"load": [0.5, 1]})
    copy = pickle.loads(pickle.dumps(network))
    assert (copy, hash(copy)) == (network, hash(network))


def test_edits_give_new_validated_networks():
    network = town(load_levels=[LoadLevel(1, 1, bus_load_mw={"B": 70})])
    assert network.add(unit("H")).installed_mw == 200
    assert network.add(unit("H")).remove("H") == network
    assert network.update("G", capacity_mw=5).installed_mw == 5
    doubled = network.scale_load(2)
    assert (doubled.peak_mw, doubled.load_levels[0].bus_load_mw["B"]) == (160, 140)
    with pytest.raises(InputError, match="unknown bus 'A'"):
        network.remove("A")


def test_a_name_that_two_kinds_share_needs_its_kind():
    network = town(generators=[unit("A")])
    assert network.find("generator:A") == unit("A")
    with pytest.raises(InputError, match="'bus:A' or 'generator:A'"):
        network.find("A")
