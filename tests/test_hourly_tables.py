"""Hourly load and output in MW, figures by season, a planner's workbook, and the template."""

import math
from datetime import datetime, timedelta

import numpy as np
import pytest
from planner_tables import UNITS, Tables, hourly, said

import firmgrid as fg

pytestmark = pytest.mark.filterwarnings("error")

TWO_LOADS = "name,load_mw,area\nMill,30,East\nTown,90,East\n"
WITH_SUN = "name,bus,capacity_mw,FOR,type\nG1,Town,50,0.02,\nG2,Town,50,0.02,\nPV,Town,100,,solar\n"


@pytest.fixture
def tables(tmp_path):
    return Tables(tmp_path)


def timed(headings, *rows, start="2030-07-01", minutes=60):
    first = datetime.fromisoformat(start)
    lines = (f"{first + timedelta(minutes=minutes * n)},{row}" for n, row in enumerate(rows))
    return "\n".join([f"Timestamp,{headings}", *lines])


def test_a_profile_called_after_a_unit_is_its_output(tables):
    network = tables.load(
        buses="name,load_mw\nTown,90\n",
        generators=UNITS + "Solar,Town,100,\n",
        profiles="load,Solar\n1,0\n1,0\n0.8,0.9\n1,0\n",
    )
    assert fg.assess(network).lole.value == pytest.approx(3 * (1 - 0.98**2))
    assert "'Solar' in fractions, as the output of the generator of that name" in said(network)


def test_a_load_that_peaks_at_the_bus_s_peak_is_in_mw(tables):
    network = tables.load(buses="name,load_mw\nTown,9\n", profiles=timed("load", 6.5, 9, 7))
    assert hourly(network, "Town") == pytest.approx([6.5, 9, 7])
    assert "'load' in MW" in said(network)


@pytest.mark.parametrize(
    "files",
    [
        {"profiles": timed("Town,Mill,PV", "45,15,0", "90,30,80")},
        {"profiles": timed("town load (kW),Mill_MW,PV (%)", "45000,15,0", "90000,30,80")},
        {"profiles": timed("System load (GW),Solar", "0.06,0", "0.12,0.8")},
        {"Demand": timed("East", 60, 120), "Solar": timed("MW", 0, 80)},
        {"Load": "Town,Mill,PV,Time\n,kW,MW,\n45,15000,0,00:00\n90,30000,80,01:00\n"},
        {"Load": timed("ND", 60, 120), "PV output": timed("PV", 0, 80)},
        {"Load (MW)": timed("Mill,Town", "15,45", "30,90"), "Solar": timed("Town", 0, 80)},
        {"FY31": timed("Town,Mill,Total,PV", "45,15,60,0", "90,30,120,80")},
        {"Load": timed("Demand (MWh),PV (MW)", "20,0", "40,0", "60,70", "60,90", minutes=30)},
        {
            "Loads": "Time,Bus,MW\n00:00,Town,45\n00:00,Mill,15\n01:00,Mill,30\n01:00,Town,90\n",
            "Output": "Time,Unit,Output (MW)\n00:00,PV,-0.2\n01:00,PV,80\n",
        },
    ],
    ids=lambda files: "+".join(text.partition("\n")[0] for text in files.values()),
)
def test_hourly_mw_reads_the_same_however_it_is_laid_out(tables, tmp_path, files):
    network = tables.load(buses=TWO_LOADS, generators=WITH_SUN, **files)
    found = [hourly(network, name) for name in ("Town", "Mill", "PV")]
    np.testing.assert_allclose(found, [[45, 90], [15, 30], [0, 80]])
    fg.save(network, tmp_path / "saved")
    assert fg.load(tmp_path / "saved") == network


def test_the_units_of_a_plant_share_its_output(tables):
    generators = "Plant,Unit,Bus,MW\nHill,1,Town,30\nHill,2,Town,10\nCoal,1,Town,90\n"
    network = tables.load(generators=generators, Wind=timed("Hill (MW)", 20, 4))
    np.testing.assert_allclose([hourly(network, f"Hill {n}") for n in "12"], [[15, 3], [5, 1]])


def test_hourly_loads_give_the_peaks_that_the_buses_lack_or_understate(tables):
    load = timed("1,2,3", "10,0.2,5", "20,0.4,8")
    generators = "name,bus,Pmax\nG,1,50\n"
    network = tables.load(buses="Bus\n1\n2\n3\n", generators=generators, Load=load)
    assert [bus.load_mw for bus in network.buses] == [20, 0.4, 8]
    network = tables.load(buses="Bus,MW\n1,15\n2,0.4\n3,8\n4,2\n", generators=generators, Load=load)
    assert [bus.load_mw for bus in network.buses] == [20, 0.4, 8, 2]
    assert "stay at their peak: 4" in said(network)
    assert "load_mw: is missing" in tables.refusal(buses="Bus\n1\n", generators=generators)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"Load": timed("Town,Mil", "45,15", "90,30")}, "unknown bus 'Mil' (did you mean 'Mill'?)"),
        ({"Solar": timed("PV (MW)", 0, 150)}, "row 3, column PV (MW): 150 MW is outside 0 to"),
        ({"Load": timed("Town,Mill", "-4,3", "90,30")}, "row 2, column Town: -4 MW is a negative"),
        ({"Solar": timed("PV", 0, 1.5)}, "add (MW) or (%) to the heading"),
        ({"Load": "\0"}, "Load.csv: holds NUL bytes"),
        ({"profiles": timed("load", 60, 100)}, "may be in MW or in %"),
        ({"Solar": timed("PV", 0, 80), "Output": timed("PV (MW)", 0, 70)}, "for the same part"),
        ({"Load": timed("load", 1, 1, 1), "Solar": timed("PV", 0, 80)}, "has 2 hours"),
        (
            {"profiles": timed("Mill", 9, 20), "Hydro": "name,bus,MW\nMill,Mill,20"},
            "'Mill load' or",
        ),
    ],
)
def test_doubtful_series_are_refused(tables, files, message):
    assert message in tables.refusal(buses=TWO_LOADS, generators=WITH_SUN, **files)


def test_a_sheet_of_load_needs_no_times_and_sun_without_a_profile_is_named(tables):
    network = tables.load(generators=WITH_SUN, Demand="Town (MW)\n" + "45\n90\n" * 12)
    assert hourly(network, "Town") == pytest.approx([45, 90] * 12)
    assert ("no_profile", ("PV",)) in [(one.kind, one.names) for one in fg.check(network)]


def test_series_that_are_not_used_or_in_doubt_are_named(tables):
    network = tables.load(profiles=timed("load,Price,Temperature", "3,250,-4", "4,90,2"))
    assert list(network.profiles) == ["load"]
    assert "nothing follows 'Price', 'Temperature'" in said(network)
    assert "read as that many times the peak load of 90 MW" in said(network)


MONTH_HOURS = 24 * np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
HALVES = [60] * 4 + [40] * 6 + [60] * 2
QUARTERS = [60, 60, 50, 50, 50, 40, 40, 40, 50, 50, 50, 60]


@pytest.mark.parametrize(
    ("columns", "cells", "more", "months"),
    [
        ("Summer MW,Winter MW", "40,60", {}, HALVES),
        ("Pmax,Net summer capacity (kW)", "60,40000", {}, HALVES),
        ("Summer,Winter,Spring/Fall", "40,60,50", {}, QUARTERS),
        (
            "Pmax,Summer MW,Winter MW,MW Jul",
            "50,40,,30",
            {},
            [50] * 4 + [40, 40, 30, 40, 40, 40, 50, 50],
        ),
        (
            "Summer MW,Winter MW",
            "60,40",
            {"mapping": "[seasons]\nsummer = [11, 12, 1, 2, 3, 4]"},
            HALVES,
        ),
        (
            "Dry MW,Wet MW",
            "40,60",
            {"mapping": "[seasons]\ndry = [1]\nwet = [2]"},
            [40, 60] + [40] * 10,
        ),
        ("Pmax", "60", {"Ratings": "Unit,Summer MW\nG,40\n"}, HALVES),
        ("Pmax", "60", {"Monthly capacity": "Month,G (MW)\n1,20\nFeb,30\n"}, [20, 30] + [60] * 10),
    ],
)
def test_capacity_by_season_or_month(tables, columns, cells, more, months):
    generators = f"name,bus,FOR,{columns}\nG,Town,0.1,{cells}\n"
    network = tables.load(buses="name,load_mw\nTown,45\n", generators=generators, **more)
    short = 0.1 * 45 + 0.9 * np.maximum(45 - np.array(months), 0)
    assert fg.assess(network).eens.value == pytest.approx(short @ MONTH_HOURS)


def test_seasons_follow_the_calendar_and_any_profile(tables):
    network = tables.load(
        generators="name,bus,Summer MW,Winter MW\nA,Town,40,50\nB,Town,40,50\n",
        Lines="From,To,Summer MVA,Winter MVA\nPlant,Town,80,100\n",
        profiles=timed("load,A (MW),B", "1,45,0.5", "1,45,0.5", start="2030-10-31 23:00"),
    )
    found = [hourly(network, name) for name in ("A", "B", "Plant-Town")]
    np.testing.assert_allclose(found, [[40, 45], [20, 25], [80, 100]])
    assert "summer is May to October" in said(network)
    assert "unused_profile" not in [finding.kind for finding in fg.check(network)]


def test_seasons_without_hours_take_the_lowest_and_shares_are_refused(tables):
    generators = "name,bus,Pmax,Summer MW\nG,Town,50,{}\n"
    network = tables.load(generators=generators.format(40), load_levels="level,probability\n1,1\n")
    assert (network.installed_mw, "the lowest capacity_mw" in said(network)) == (40, True)
    assert "look like shares" in tables.refusal(generators=generators.format(0.9))


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    """A fiscal year with one hour a day of high load, which peaks at the end of July."""
    openpyxl = pytest.importorskip("openpyxl")
    hours = [datetime(2030, 7, 1) + timedelta(hours=hour) for hour in range(24 * 123)]
    sheets = {
        "Substations": [
            ["Substation", "kV", "Zone", "Peak Load (MW)", "VOLL ($/MWh)"],
            ["Dam", 230, "North", 0, None],
            ["Town", 115, "South", 100, 9000],
        ],
        "Generators": [
            [
                "Unit",
                "Bus",
                "Fuel",
                "Pmax",
                "Summer MW",
                "Winter MW",
                "FOR",
                "EFORd (%)",
                "MTTR (hrs)",
            ],
            *([f"Coal {n}", "Dam", "Coal", 50, 45, 55, 7.5, 0.08, 60] for n in (1, 2, 3)),
            ["Town Solar", "Town", "Solar", 20, 20, 20, 0, 0, None],
        ],
        "Lines": [
            [
                "From",
                "To",
                "Ckt",
                "X",
                "Length km",
                "Summer MVA",
                "Outages per 100 km-yr",
                "Repair (hrs)",
            ],
            *(["Dam", "Town", n, 0.04, 75, 120, 1.2, 9] for n in (1, 2)),
        ],
        "Hourly Load": [
            ["Timestamp", "Town"],
            *(
                [x, round(60 + 40 * math.exp(-(((n / 24 - 31) / 25) ** 2)), 1)]
                for n, x in enumerate(hours)
            ),
        ],
        "Solar": [["Timestamp", "Town Solar (MW)"], *([x, 15 * (9 <= x.hour < 16)] for x in hours)],
        "Battery": [["Name", "Bus", "MW", "MWh", "RTE", "FOR"], ["BESS", "Town", 3, 6, "88%", 2]],
        "Hydro Budget": [["Month", "Dam (GWh)"], ["Jul", 24], ["Aug", 18]],
    }
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell in book["Generators"]["H"][1:]:
        cell.number_format = "0.0%"
    book.save(path := tmp_path_factory.mktemp("planner") / "System.xlsx")
    return fg.load(path)


def test_a_planner_s_workbook_is_assessed_as_it_stands(workbook):
    assert workbook.find("Coal 1").forced_outage_rate == 0.08
    assert workbook.find("Dam-Town-2").unavailability == pytest.approx(9 / (9 + 8760 / 0.9))
    store = workbook.find("BESS")
    assert (store.charge_efficiency, store.forced_outage_rate, store.mttr_h) == (0.88, 0.02, 24)
    assert hourly(workbook, "Town Solar").max() == pytest.approx(15)
    for words in ("sheet 'Hydro Budget' is not used", "so 24 h is assumed"):
        assert words in said(workbook)
    months = fg.assess(workbook, years=200, quality=False).tables["months"].set_index("month").lole
    assert set(months.nlargest(2).index) == {"July", "August"}


PLAN = """
years = [2031, 2032]
load_growth = 0.02
discount_rate = 7
[[alternative]]
name = "solar"
in_service = 2032
generators = [{ name = "PV", bus = "Town", Pmax = 5, profile = "Town Solar (MW)" }]
branches = [{ name = "L", from_bus = "Dam", to_bus = "Town", reactance_pu = 0.1, length_km = 50, failure_rate_per_km_year = 0.02, mttr_h = 9 }]
"""  # noqa: E501


def test_each_key_of_a_plan_works_or_its_error_names_the_right_one(workbook, tmp_path):
    (path := tmp_path / "plan.toml").write_text(PLAN)
    with pytest.raises(fg.InputError) as caught:
        fg.load_study(path, network=workbook)
    advice = ["in load_growth", "level of load_growth", "write capacity_mw", "write 0.07 for 7 %"]
    assert [words for words in advice if words not in str(caught.value)] == []
    lines = (line for line in PLAN.splitlines() if not line.startswith(("years", "in_service")))
    path.write_text("\n".join(lines).replace("= 7", "= 0.07").replace("Pmax", "capacity_mw"))
    unit, line = fg.load_study(path, network=workbook).alternatives[0].add
    assert (unit.profile, line.unavailability) == ("Town Solar", pytest.approx(9 / 8769))


@pytest.mark.parametrize(("name", "study"), [("a b", "a b/study.toml"), ("c.xlsx", "c-study.toml")])
def test_a_new_network_and_its_study_load_and_replace_nothing(run, tmp_path, name, study):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    run("new", tmp_path / name)
    loaded = fg.load_study(tmp_path / study)
    assert (len(loaded.alternatives), loaded.network.hours, loaded.network.peak_mw) == (2, 24, 100)
    assert fg.check(loaded.network) == []
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert "choose another" in run("new", tmp_path / name, code=2).output
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
