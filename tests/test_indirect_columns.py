"""Counts, availabilities, ohms, dates of maintenance, and data for a single area."""

import pandas as pd
import pytest
from planner_tables import Tables, hourly, said

import firmgrid as fg

ENDS = "Substation,kV,Peak MW\nPlant,200,0\nTown,200,90\nWorks,20,0\n"


@pytest.fixture
def tables(tmp_path):
    return Tables(tmp_path)


def load_from(start, days):
    times = pd.date_range(start, periods=24 * days, freq="h")
    return "Time,Load (MW)\n" + "".join(f"{time},90\n" for time in times)


def test_a_single_area_needs_no_buses(tables):
    units = "Resource Name,Net MW,EFORd (%)\nA,60,10\nB,60,20\n"
    network = tables.load(buses=None, generators=None, Thermal=units, Load=load_from("2030-01", 2))
    assert fg.assess(network, method="convolution").lole.value == pytest.approx(48 * (1 - 0.72))
    assert "all is at one bus" in said(network)
    assert "needs only an hourly table" in tables.refusal(buses=None, generators=units)
    refusal = tables.refusal(buses=None, Load=load_from("2030-01", 2))
    assert refusal.endswith("buses.csv: is missing, but every network needs it")
    assert "column bus: is missing" in tables.refusal(generators=units)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [("Unit size (MW)", "45"), ("Total capacity", "135"), ("Installed MW,Unit size", "135,45")],
)
def test_counted_units_fail_one_by_one(tables, headings, cells):
    rows = f"Alpha,Town,3,90,{cells}\nNone yet,Town,0,90,{cells}\n"
    network = tables.load(generators=f"Plant,Bus,No. of units,Availability (%),{headings}\n{rows}")
    assert [(x.name, x.capacity_mw) for x in network.generators] == [
        (f"Alpha {n}", 45) for n in (1, 2, 3)
    ]
    two_out = 3 * 0.1**2 * 0.9 + 0.1**3
    assert fg.assess(network, method="convolution").lolp.value == pytest.approx(two_out)


def test_a_size_beside_a_count_must_say_what_it_is_of(tables):
    units = "Plant,Bus,Units,Capacity (MW)\nAlpha,Town,2,50\n"
    assert "may be for one or for all" in tables.refusal(generators=units)
    mapping = '[generators]\n"Capacity (MW)" = "unit size"\n'
    output = "hour,Alpha (MW)\n1,100\n2,40\n"
    network = tables.load(mapping, generators=units, Output=output)
    assert hourly(network, "Alpha 2").tolist() == [50, 20]
    own = tables.load(generators=units.replace("Capacity (MW)", "capacity_mw"))
    assert own.installed_mw == 50
    assert "not used: 'Units'" in said(fg.solve_state(own))
    refusal = tables.refusal(mapping, generators=units.replace(",2,", ",2.5,"))
    assert "row 2, column Units: 2.5 is not a whole number" in refusal


def test_availability_gives_way_to_outage_data(tables):
    units = "name,bus,Pmax,FOR,Availability\nA,Town,50,0.02,0.9\nB,Town,50,,0.93\n"
    network = tables.load(generators=units)
    assert [unit.forced_outage_rate for unit in network.generators] == [0.02, 0.07]
    assert "is not used where a row has outage data" in said(network)


def test_ohms_are_referred_to_the_voltage(tables):
    lines = (
        "Line,From,To,Circuits,Rating per circuit,kV,X (Ω),X (ohm/km),Length (km)\n"
        "A,Plant,Town,2,50,,40,,\nB,Plant,Town,1,50,100,,0.4,50\nT,Town,Works,1,50,,8,,\n"
    )
    network = tables.load(buses=ENDS, branches=lines)
    reactances = {line.name: line.reactance_pu for line in network.branches}
    assert reactances == pytest.approx({"A 1": 0.1, "A 2": 0.1, "B": 0.2, "T": None})
    assert "the ohms of T are not used" in said(network)
    frames = {"branches": pd.read_csv(tables.folder / "branches.csv")}
    assert network.replace(**frames, base_mva=1000).find("B").reactance_pu == pytest.approx(2)


@pytest.mark.parametrize(
    ("headings", "cells", "hours"),
    [
        ("Start date,End date", "2030-07-02,2030-07-03", (25, 48)),
        ("From,To", "02.07.2030 06:30,03.07.2030 00:00", (31, 18)),
        ("Start,Duration (days)", "2 Jul 2030,1.5", (25, 36)),
        ("Start,End", "6/20/2030,7/1/2030", (1, 24)),
        ("Start,End", "2041-07-04,2041-07-04", (73, 24)),
        ("Start,End", "Dec 20,Jul 2", (1, 48)),
    ],
)
def test_maintenance_by_dates(tables, headings, cells, hours):
    network = tables.load(
        maintenance=f"Unit,{headings}\nG1,{cells}\n", Load=load_from("2030-07", 4)
    )
    assert [(row.first_hour, row.duration_h) for row in network.maintenance] == [hours]


def test_maintenance_in_the_row_of_its_unit_goes_on_past_new_year(tables):
    units = "name,bus,Pmax,Maintenance start,Maintenance end\nA,Town,50,,\n"
    network = tables.load(generators=units + "B,Town,50,2030-12-31,2031-01-02\n")
    assert network.maintenance == (fg.Maintenance("B", first_hour=8737, duration_h=72),)


def test_maintenance_outside_the_study_period_is_named(tables):
    rows = "Unit,Start,End\nG1,2030-07-01,2030-07-01\nG2,2031-07-01,2031-07-01\n"
    network = tables.load(maintenance=rows, Load=load_from("2030-07", 2))
    assert [row.duration_h for row in network.maintenance] == [24, 0]
    assert "outside the study period: G2 from 2031-07-01" in said(network)


@pytest.mark.parametrize(
    ("rows", "refusal"),
    [
        ("G1,01/02/2030,03/04/2030", "row 2, column Start: may have the day or the month first"),
        ("G1,2030-03-05,2030-03-01", "row 2, column End: is not after the start"),
        ("G1,2030-03-05,", "row 2, column End: is blank"),
        ("G1,spring,2030-03-01", "row 2, column Start: 'spring' is not a date"),
        ("G1,2030-03-05,2030-03-06\nG2,2032-03-05,2032-03-06", "row 3, column Start: is more than"),
    ],
)
def test_doubtful_dates_of_maintenance_are_refused(tables, rows, refusal):
    assert refusal in tables.refusal(maintenance=f"Unit,Start,End\n{rows}\n")


def test_built_in_networks_repeat_only_gaps_that_a_user_made():
    rts = fg.load("rts79")
    assert fg.solve_state(rts).notes == fg.solve_state(fg.load("four-bus")).notes == ()
    assert "emergency_rating" in said(fg.solve_state(rts.replace(name="mine")))
    changed = rts.update(f"branch:{rts.branches[0].name}", reactance_pu=None)
    assert "Flow is transport" in said(fg.solve_state(changed))
