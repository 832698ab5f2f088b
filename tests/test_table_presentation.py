"""What a table says outside its headings and figures: titles, formats, merged cells and labels."""

import numpy as np
import pytest
from planner_tables import UNITS, Tables, hourly, said

import firmgrid as fg

ONE_BUS = [["Bus", "Peak (MW)"], ["Town", 90]]


@pytest.fixture
def tables(tmp_path):
    return Tables(tmp_path)


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def load(units, change):
        book = openpyxl.Workbook()
        book.active.title = "Buses"
        for sheet, rows in ((book.active, ONE_BUS), (book.create_sheet("Units"), units)):
            for row in rows:
                sheet.append(row)
        change(book["Units"])
        book.save(tmp_path / "system.xlsx")
        return fg.load(tmp_path / "system.xlsx")

    return load


def timed(header, cells, minutes=60):
    times = np.datetime64("2024-07-01T00:00") + minutes * np.arange(24 * 60 // minutes)
    return header + "\n" + "".join(f"{time},{cells}\n" for time in times)


def findings(network):
    return {finding.kind: finding.names for finding in fg.check(network)}


@pytest.mark.parametrize(
    ("title", "heading", "mw"),
    [
        ("All capacities in kW", "Capacity", 0.5),
        (",,Capacity (GW)", "Summer", 500_000),
        ("All capacities in kW", "Capacity (MW)", 500),
        ("All capacities in kW", "capacity_mw", 500),
        ("Plants above 100 kW", "Capacity", 500),
        ("Fuel use (kWh/l)", "Capacity", 500),
    ],
)
def test_a_title_gives_its_unit_to_a_heading_without_one(tables, title, heading, mw):
    network = tables.load(generators=f"{title}\nUnit,Bus,{heading}\nG1,Town,500\n")
    assert network.find("G1").capacity_mw == mw
    assert ("as the text above the header says" in said(network)) == (mw != 500)


def test_a_title_gives_its_unit_to_a_mapped_heading(tables):
    units = "Angaben in kW\nname,bus,Leistung\nG1,Town,500\n"
    network = tables.load('[generators]\nLeistung = "capacity_mw"', generators=units)
    assert network.find("G1").capacity_mw == 0.5


def test_a_column_of_units_is_used_unless_it_is_mixed(tables):
    units = "Name,Bus,Capacity,UoM\nG1,Town,500,kW\n"
    assert tables.load(generators=units).find("G1").capacity_mw == 0.5
    assert "keep the column in one unit" in tables.refusal(generators=f"{units}G2,Town,5,MW\n")


def test_a_title_that_may_be_about_another_column_is_quoted(tables):
    network = tables.load(generators="Rates in %\nUnit,Bus,MW,FOR\nG1,Town,50,0.2\n")
    assert "'Rates in %' above the header is not applied to 'FOR'" in said(network)


@pytest.mark.parametrize(
    ("header", "cells", "minutes", "mw"),
    [
        ("Metered demand (kW)\nTime,Town", "72000", 60, 72),
        ("Energy in MWh\nTime,Town", "18", 15, 72),
        ("Time,Town,Unit", "72000,kW", 60, 72),
        ("Shares of the peak (MW)\nTime,Town", "1.1", 60, 99),
    ],
)
def test_a_series_takes_its_unit_from_the_title_or_a_column(tables, header, cells, minutes, mw):
    network = tables.load(Demand=timed(header, cells, minutes))
    assert hourly(network, "Town") == pytest.approx([mw] * 24)


def test_wind_speeds_take_no_unit_of_power_from_the_title(tables):
    farms = "name,bus,turbines,turbine_mw,cut_in_ms,rated_ms,cut_out_ms,speed_profile\n"
    network = tables.load(
        wind_farms=f"{farms}W,Town,2,1,3,12,25,speed\n",
        profiles=timed("Load in kW\nTime,Town,speed", "72000,9"),
    )
    assert set(network.series["speed"]) == {9}


def test_hours_with_no_load_are_named(tables):
    demand = timed("Time,Town (MW)", "90").replace("03:00,90", "03:00,0")
    assert "'Town (MW)' is 0 in some hours" in said(tables.load(Demand=demand))


@pytest.mark.parametrize(("heading", "cell"), [("Rating (A)", 600), ("Ampacity [kA]", 0.6)])
def test_a_rating_in_amperes_needs_a_voltage(tables, heading, cell):
    network = tables.load(branches=f"From,To,kV,{heading}\nPlant,Town,132,{cell}\n")
    assert network.branches[0].rating_mw == pytest.approx(137.18, abs=0.01)
    assert "is in amperes" in tables.refusal(branches=f"From,To,{heading}\nPlant,Town,{cell}\n")


def test_rating_a_without_brackets_is_the_first_rating(tables):
    network = tables.load(branches="From,To,kV,Rating A\nPlant,Town,132,600\n")
    assert network.branches[0].rating_mw == 600


def test_a_unit_in_the_format_of_cells_is_used(workbook):
    def change(sheet):
        sheet["B2"].number_format, sheet["C2"].number_format = '#,##0 "kW"', '0.0"%"'

    (unit,) = workbook([["Unit", "Capacity", "FOR"], ["G1", 1500, 0.2]], change).generators
    assert (unit.capacity_mw, unit.forced_outage_rate) == (1.5, 0.002)


def test_a_merged_cell_holds_for_each_of_its_rows_unless_it_could_be_a_sum(workbook):
    units = [["Unit", "MW", "FOR", "Status"], ["G1", 50, 0.1, "in"], ["G2", 50]]
    units += [["G3", 20, 0.2, "retired"], ["G4", 20]]
    network = workbook(units, lambda sheet: [sheet.merge_cells(x) for x in ("C2:C3", "D4:D5")])
    assert {x.name: x.forced_outage_rate for x in network.generators} == {"G1": 0.1, "G2": 0.1}
    with pytest.raises(fg.InputError, match="row 3, column MW: is merged with the cell above"):
        workbook(units, lambda sheet: sheet.merge_cells("B2:B3"))


def test_hidden_and_struck_rows_are_named(workbook):
    from openpyxl.styles import Font

    def change(sheet):
        sheet.row_dimensions[2].hidden, sheet["A4"].font = True, Font(strike=True)

    network = workbook([["Unit", "MW"], ["G1", 50], ["G2", 50], ["G3", 50]], change)
    assert len(network.generators) == 3
    assert "hidden or struck through count like the others (2, 4)" in said(network)


def test_a_subtotal_is_refused_and_a_part_called_total_is_named(tables):
    units = "Unit,Bus,MW\nH,Town,7\nG1,Town,50\nG2,Town,30\n"
    refusal = tables.refusal(generators=f"{units}Total thermal,Town,80\n")
    assert "row 5: 'Total thermal' is a row of totals" in refusal
    network = tables.load(generators=f"{units}Total refinery,Town,45\n")
    assert "'Total refinery' is taken for a part" in said(network)


def test_loads_of_different_seasons_are_not_added_up(tables):
    loads = "Bus,{},Peak (MW)\nTown,{},80\nTown,{},90\n"
    refusal = tables.refusal(buses="Bus\nTown\n", Loads=loads.format("Season", "Wet", "Dry"))
    assert "has loads for both 'Wet' and 'Dry'" in refusal
    network = tables.load(buses="Bus\nTown\n", Loads=loads.format("Class", "Homes", "Shops"))
    assert network.find("Town").load_mw == 170


def test_units_with_blank_outage_data_among_others_are_named(tables):
    network = tables.load(generators="Unit,Bus,MW,EFORd\nG1,Town,50,0.1\nG2,Town,500,\n")
    assert "no outage data, and never fail: G2." in said(network)


@pytest.mark.parametrize(
    ("cell", "named"),
    [("retired in 2019", True), ("Dec 2019", True), ("\u2717", True), ("by the river", False)],
)
def test_a_column_of_text_is_named_if_it_may_take_a_unit_out(tables, cell, named):
    units = f"name,bus,capacity_mw,Remark\nG1,Town,50,\nG2,Town,50,{cell}\n"
    assert ("unused_column" in findings(tables.load(generators=units))) == named


def test_parts_that_are_not_modelled_as_their_labels_say_are_named(tables):
    network = tables.load(
        generators="Unit,Bus,MW,Fuel\nB,Town,9,Battery\nHill Wind,Town,9,\nWindsor,Town,90,\n",
        branches="name,From,To,MW,X,Type\nL,Plant,Town,9,0.1,AC\nP,Plant,Town,9,0.1,HVDC\n",
    )
    found = findings(network)
    assert (found["no_energy_limit"], found["no_profile"]) == (("B",), ("Hill Wind",))
    assert found["not_hvdc"] == ("P",)
    assert "as generators they never run out: B." in said(fg.solve_state(network))


def test_a_state_names_the_power_that_it_leaves_out_for_its_energy_limit(tables):
    network = tables.load(generators=UNITS, storage="name,bus,power_mw,energy_mwh\nS,Town,30,60\n")
    state = fg.solve_state(network)
    assert state.available == 100
    assert "leaves out the 30 MW of S." in said(state)


def test_a_table_of_units_may_begin_with_a_column_of_dates(tables):
    units = "Commissioned,Unit,Bus,MW\n1998-05-01,G1,Town,50\n2004-11-20,G2,Town,70\n"
    network = tables.load(generators=None, Units=units)
    assert [unit.capacity_mw for unit in network.generators] == [50, 70]
