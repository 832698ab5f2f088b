import dataclasses
import math
import pickle

import numpy as np
import pytest

from firmgrid.errors import InputError
from firmgrid.model.components import Branch, Bus, Generator, LoadLevel
from firmgrid.model.load_models import DamagePoint, LoadFactor, LoadShaping
from firmgrid.model.network import Network
from firmgrid.model.resources import DemandResponse, PowerPoint, Storage, WindFarm
from firmgrid.model.unit_models import CommonMode, GeneratorState, Maintenance, PeakingUnit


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
        ({"branches": [Branch("L", from_bus="A", to_bus="B", reactance_pu=0)]}, "must not be 0"),
        ({"buses": [Bus("A", site_capacity_mw=99), Bus("B")]}, "less than the 100 MW installed"),
        ({"load_levels": [LoadLevel(1, 0.5), LoadLevel(0.5, 0.4)]}, "sum to 0.9"),
        ({"load_levels": [LoadLevel(1, 1, bus_load_mw={"C": 5})]}, "unknown bus 'C'"),
        ({"load_levels": [LoadLevel(1, 1)], "profiles": {"load": [1]}}, "not both"),
        ({"profiles": {"load": [1, 1], "wind": [1]}}, "has 1 hours"),
        ({"profiles": {"load": [1, 2850]}}, "fractions"),
        ({"profiles": {"demand": [1]}}, "none is called 'load'"),
        ({"profiles": {"sun": [1.5]}, "generators": [unit(profile="sun")]}, "outside [0, 1]"),
        ({"profiles": {"load": [1, 1, 1]}, "weather_years": [1, 2]}, "equal length"),
        ({"profiles": {"load": [1, 1]}, "weather_years": [1, 1]}, "listed twice"),
        (
            {
                "load_levels": [LoadLevel(1, 1)],
                "maintenance": [Maintenance("G", first_hour=1, duration_h=1)],
            },
            "needs hours",
        ),
        ({"base_mva": 0}, "above 0"),
    ],
)
def test_parts_that_do_not_fit_together_are_one_problem(tables, cause):
    (problem,) = problems_of(**tables)
    assert cause in problem.cause


def line(**columns):
    return Branch("M", from_bus="A", to_bus="B", **columns)


def farm(name="W", **columns):
    speeds = {"cut_in_ms": 4, "rated_ms": 12, "cut_out_ms": 25}
    weibull = {"weibull_scale_ms": 7, "weibull_shape": 2}
    return WindFarm(
        name, **{"bus": "A", "turbines": 2, "turbine_mw": 3} | speeds | weibull | columns
    )


def store(**columns):
    return Storage("S", bus="A", power_mw=10, energy_mwh=40, **columns)


def state(mw, probability, **columns):
    return GeneratorState("G", available_mw=mw, probability=probability, **columns)


def mode(members, name="C"):
    return CommonMode(name, members=members, forced_outage_rate=0.01)


NO_SPEEDS = dict.fromkeys(["cut_in_ms", "rated_ms", "cut_out_ms"])
NONSENSE = {
    "must be below rated_ms": [farm(cut_in_ms=13)],
    "must not be below rated_ms": [farm(cut_out_ms=11)],
    "is needed, unless there is a speed_profile": [farm(weibull_shape=None)],
    "not a whole number": [farm(turbines=2.5)],
    "unknown curve 'V'": [farm(power_curve="V", **NO_SPEEDS)],
    "only one point": [farm(power_curve="V", **NO_SPEEDS), PowerPoint("V", speed_ms=5, output=1)],
    "needs a region": [farm(region_correlation=0.5)],
    "differs from that of an earlier": [farm(region="N"), farm("X", region="N", autocorrelation=1)],
    "1.1 is outside [0, 1]": [store(charge_efficiency=1.1)],
    "must be above 0": [store(discharge_efficiency=0)],
    "needed with an inflow_profile": [store(inflow_profile="load")],
    "unknown bus 'Z'": [DemandResponse("D", bus="Z", power_mw=1, energy_mwh=1, payback_h=4)],
    "for 'G', the probabilities sum to 0.9": [state(100, 0.8), state(0, 0.1)],
    "above the unit's capacity": [state(101, 1)],
    "leave it blank at full capacity": [state(100, 1, mean_duration_h=5)],
    "repeats the generator and available_mw": [state(50, 0.5), state(50, 0.5)],
    "cannot be a four-state one too": [state(100, 1), PeakingUnit("G")],
    "unknown generator 'H'": [PeakingUnit("H")],
    "past the study period of 2 h": [Maintenance("G", first_hour=3, duration_h=1)],
    "unknown generator or branch 'X'": [mode("L,X")],
    "already a member": [mode("G,L"), mode("G", "D")],
    "needs outage data": [CommonMode("C", members="L")],
    "sum to 0.5": [LoadFactor(1, 0.5)],
    "clip_level, fill_level or both": [LoadShaping("S")],
    "a new peak": [LoadShaping("S", clip_level=0.8, fill_level=0.9)],
    "nothing is cut": [LoadShaping("S", fill_level=0.5, recovered_share=1)],
    "window is empty": [LoadShaping("S", fill_level=0.5, window_end_h=0)],
    "unknown bus 'Y'": [LoadShaping("S", buses=["B", "Y"], clip_level=0.8)],
    "repeats the bus and duration_h": [DamagePoint(duration_h=1, cost_per_kw=2)] * 2,
    "an HVDC link has none": [line(current="hvdc", rating_mw=5, reactance_pu=0.1)],
    "is needed for an HVDC link": [line(current="HVDC")],
    "not one of ac, hvdc": [line(current="direct")],
    "needs a repair_distribution": [line(mttf_h=9, mttr_h=1, repair_std_h=1)],
    "needed for a weibull": [line(mttf_h=9, mttr_h=1, repair_distribution="weibull")],
}


@pytest.mark.parametrize("cause", NONSENSE)
def test_nonsense_in_the_further_tables_is_one_problem(cause):
    with pytest.raises(InputError) as caught:
        town(profiles={"load": [1, 1]}).add(*NONSENSE[cause])
    (problem,) = caught.value.problems
    assert cause in problem.cause


def test_removing_a_unit_removes_what_refines_it():
    network = town().add(state(100, 1), Maintenance("G", first_hour=1, duration_h=9), mode("G,L"))
    assert network.remove("G") == town(generators=[], common_modes=[mode("L")])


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
