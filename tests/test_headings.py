"""Tables under the names and in the units that planners use."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planner_tables import UNITS, Tables, said

import firmgrid as fg
from firmgrid.execution.checkpoint import fingerprint
from firmgrid.io.headings import meaning_of
from firmgrid.model.columns import FLAG_WORDS, fields_of
from firmgrid.model.naming import split_names
from firmgrid.model.tables import TABLES

pytestmark = pytest.mark.filterwarnings("error")

FROZEN = Path(__file__).parent / "frozen"
PAGE = Path(__file__).parents[1] / "docs" / "own-tables.md"
ENDS = "from_bus,to_bus,rating_mw"


@pytest.fixture
def tables(tmp_path):
    return Tables(tmp_path)


def test_eford_is_the_forced_outage_rate(tables):
    network = tables.load(
        generators="name,bus,capacity_mw,EFORd\nG1,Plant,50,0.05\nG2,Plant,50,0.05\n",
        branches=f"name,{ENDS},failure_rate_per_year,mttr_h\n"
        "L1,Plant,Town,100,1,10\nL2,Plant,Town,100,1,10\n",
    )
    result, line_out = fg.assess(network), 10 / 8770
    assert result.lole.value == pytest.approx(8760 * (1 - 0.95**2 * (1 - line_out**2)))
    assert "'EFORd' as forced_outage_rate" in said(result)


def test_x_is_the_reactance(tables):
    network = tables.load(
        buses="name,load_mw\nA,0\nB,0\nTown,90\n",
        generators="name,bus,capacity_mw,forced_outage_rate\nG,A,200,0.001\n",
        branches=f"name,{ENDS},X\nd,A,Town,50,0.1\ne,A,B,60,0.1\nf,B,Town,60,0.1\n",
    )
    result = fg.assess(network)
    # Two thirds of the flow take the direct line, so that 75 MW arrive.
    assert (result.flow, result.eens.value) == ("dc", pytest.approx(8760 * (0.999 * 15 + 0.09)))


@pytest.mark.parametrize(
    ("heading", "on", "off"),
    [("in_service", "TRUE", "FALSE"), ("Status", "1", "0"), ("Status", "", "Retired")],
)
def test_a_unit_that_is_not_in_service_does_not_count(tables, heading, on, off):
    rows = [("G1", on), ("G2", on), ("Old", off)]
    generators = f"name,bus,capacity_mw,FOR,{heading},units\n"
    generators += "".join(f"{name},Town,50,0.02,{flag},1\n" for name, flag in rows)
    result = fg.assess(tables.load(buses="name,load_mw\nTown,90\n", generators=generators))
    assert result.lole.value == pytest.approx(8760 * (1 - 0.98**2))
    assert "left out: generator Old (50 MW)" in said(result)
    assert "are not used: 'units'" in said(result)


def test_what_hangs_on_a_part_that_is_out_goes_with_it():
    def unit(name, bus, **more):
        return fg.Generator(name, bus=bus, capacity_mw=10, **more)

    network = fg.Network(
        buses=[fg.Bus("A", load_mw=5), fg.Bus("B", load_mw=7, in_service=False)],
        generators=[unit("G", "A", in_service="no"), unit("G", "A"), unit("H", "B")],
        branches=[fg.Branch("L", from_bus="A", to_bus="B")],
        maintenance=[fg.Maintenance(name, first_hour=1, duration_h=1) for name in "GH"],
        common_modes=[fg.CommonMode("storm", members="G,H,branch:L", forced_outage_rate=0.1)],
    )
    assert (network.peak_mw, network.installed_mw, network.branches) == (5, 10, ())
    assert [row.generator for row in network.maintenance] == ["G"]
    assert network.find("storm").members == "G"
    assert "bus B (7 MW of load); generators G, H (20 MW); branch L" in said(network)
    assert network.update("G", in_service=False).generators == ()


def test_a_fault_below_a_row_that_is_left_out_keeps_its_row_and_heading(tables):
    message = tables.refusal(generators="Unit,Bus,Pmax,Status\nOld,Gone,,out\nG,Town,-5,in\n")
    assert message.endswith("generators.csv, row 3, column Pmax: -5 is negative")
    assert message.count("\n") == 0


@pytest.mark.parametrize(
    ("table", "heading", "cell", "column", "value"),
    [
        ("generators", "FOR (%)", "8.1", "forced_outage_rate", 0.081),
        ("generators", "FOR (%)", "8.1 %", "forced_outage_rate", 0.081),
        ("generators", "EFOR", "7.5", "forced_outage_rate", 0.075),
        ("generators", "Forced outage rate [pu]", "0.075", "forced_outage_rate", 0.075),
        ("generators", "Capacity in kW", "2500 kW", "capacity_mw", 2.5),
        ("generators", "P_max_GW", "1.2", "capacity_mw", 1200),
        ("generators", "MTTR (days)", "2.5", "mttr_h", 60),
        ("generators", "Avg. repair time (hr)", "30", "mttr_h", 30),
        ("generators", "SRMC (ct/kWh)", "4.5", "cost_per_mwh", 45),
        ("generators", "Var. cost, EUR per MWh", "30", "cost_per_mwh", 30),
        ("generators", "Start-up cost (k$)", "3", "start_cost", 3000),
        ("buses", "VOLL ($/MWh)", "9000", "interruption_cost_per_kwh", 9),
        ("buses", "VOLL", "9000", "interruption_cost_per_kwh", 9),
        ("buses", "VOLL", "9", "interruption_cost_per_kwh", 9),
        ("branches", "Rating (MVA)", "250", "rating_mw", 250),
        ("branches", "RATE_A", "0", "rating_mw", None),
        ("branches", "X (%)", "12", "reactance_pu", 0.12),
        ("branches", "Length (miles)", "10", "length_km", 16.09344),
        ("branches", "Outages per 100 km-yr", "1.2", "failure_rate_per_km_year", 0.012),
        ("branches", "Failure rate (1/yr/km)", "0.01", "failure_rate_per_km_year", 0.01),
        ("branches", "Outages/year", "0.4", "failure_rate_per_year", 0.4),
        ("storage", "GWh", "1.5", "energy_mwh", 1500),
        ("storage", "RTE", "88", "charge_efficiency", 0.88),
    ],
)
def test_a_unit_in_a_heading_is_converted(tables, table, heading, cell, column, value):
    row = {
        "buses": {"name": "Town", "load_mw": 90},
        "generators": {"name": "G", "bus": "Town", "capacity_mw": 1, "forced_outage_rate": 0.1},
        "branches": {"from_bus": "Plant", "to_bus": "Town", "rating_mw": 1, "length_km": 5},
        "storage": {"name": "S", "bus": "Town", "power_mw": 1, "energy_mwh": 1},
    }[table] | ({"mttr_h": 9} if "failure" in column else {})
    row.pop(column, None)
    text = f'{",".join(row)},"{heading}"\n{",".join(map(str, row.values()))},{cell}\n'
    network = tables.load(**{table: text})
    assert getattr(getattr(network, table)[0], column) == value
    assert f"{heading!r} as {column}" in said(network)


def test_no_name_stands_for_two_columns():
    for table in TABLES:
        for field in fields_of(table.record):
            for name in split_names(field.column.names):
                assert meaning_of(name, table.record).field == field, (table.name, name)


@pytest.mark.parametrize(
    ("headings", "rate", "loser"),
    [("FOR,EFORd", 0.04, "FOR"), ("forced_outage_rate,EFORd", 0.03, "EFORd")],
)
def test_of_two_candidates_a_rule_picks_one_and_says_so(tables, headings, rate, loser):
    network = tables.load(generators=f"name,bus,Pmax,{headings}\nG,Town,99,0.03,0.04\n")
    assert network.generators[0].forced_outage_rate == rate
    assert f"is preferred to {loser!r} for forced_outage_rate" in said(network)


@pytest.mark.parametrize(
    ("generators", "message"),
    [
        ("name,bus,Pmax (MW),Pmax (kW)\nG,Town,1,9\n", "as 'Pmax (MW)' and 'Pmax (kW)'"),
        ("name,bus,Pmax (kW)\nG,Town,5 MW\n", "column Pmax (kW): '5 MW' is not a number"),
        ("name,bus,Pmax (hp)\nG,Town,5\n", "capacity_mw: is missing from the header"),
        ("name,bus,Pmax,Status\nG,Town,5,maybe\n", "column Status: 'maybe' is not true or false"),
        ("name,bus,Pmax,forced_outage_rate\nG,Town,5,7.5\n", "7.5 is outside [0, 1]"),
        ("Unit,bus,Pmax\nCoal 1,Town,5\nCoal 1,Town,5\n", "duplicate generator name"),
    ],
)
def test_what_no_rule_settles_is_refused(tables, generators, message):
    assert message in tables.refusal(generators=generators)


@pytest.mark.parametrize(
    ("column", "doubt"),
    [("FOR\nG,Town,5,0.5", "so that 0.5 is 50 %"), ("FOR (%)\nG,Town,5,0.05", "stays below 1 %")],
)
def test_a_doubtful_outage_rate_is_named(tables, column, doubt):
    assert doubt in said(tables.load(generators=f"name,bus,Pmax,{column}\n"))


def test_units_on_a_second_line_and_numbered_within_plants(tables):
    network = tables.load(
        generators="Plant,Unit,Node,Capacity,FOR\n,,,kW,%\nDam,1,Town,900,0.5\nMill,1,Town,100,4\n"
    )
    assert [(x.name, x.capacity_mw, x.forced_outage_rate) for x in network.generators] == [
        ("Dam 1", 0.9, 0.005),
        ("Mill 1", 0.1, 0.04),
    ]


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        ("From,To,MVA\nPlant,Town,5\nPlant,Town,5\n", ["Plant-Town", "Plant-Town (2)"]),
        ("From,To,MVA,Ckt\nPlant,Town,5,1\nPlant,Town,5,B\n", ["Plant-Town-1", "Plant-Town-B"]),
        ("From,To,MVA,ID\nPlant,Town,5,1\nTown,Plant,5,1\n", ["Plant-Town-1", "Town-Plant-1"]),
        (
            "name,From,To,MVA\n,Plant,Town,5\nPlant-Town,Plant,Town,5\n",
            ["Plant-Town (2)", "Plant-Town"],
        ),
    ],
)
def test_branches_with_no_name_get_one(tables, lines, names):
    assert [branch.name for branch in tables.load(Lines=lines).branches] == names


def test_buses_by_number_stores_by_duration_and_dashes_for_blanks(tables):
    network = tables.load(
        buses="Bus Number,Bus Name,Pd\n101,Plant,0\n102,Town,90\n",
        generators="Unit,Bus,Pmax,FOR,MTTR\nG,101,99,0.02,-\n",
        Lines="From Bus No.,To Bus #,Rate A\n101,Town,50\n",
        Batteries="Name,Bus,MW,Duration (h)\nS,102,10,4\n",
    )
    (unit,), (line,), (store,) = network.generators, network.branches, network.storage
    assert (unit.bus, line.from_bus, line.to_bus, store.bus) == ("Plant", "Plant", "Town", "Town")
    assert (unit.mttr_h, store.energy_mwh) == (None, 40)


def test_a_failure_rate_by_length():
    def network(**columns):
        line = fg.Branch("L", from_bus="A", to_bus="B", mttr_h=10, **columns)
        return fg.Network(buses=[fg.Bus("A"), fg.Bus("B")], branches=[line])

    by_length = network(length_km=50, failure_rate_per_km_year=0.04)
    assert by_length.branches[0].unavailability == pytest.approx(10 / (10 + 8760 / 2))
    assert fingerprint(by_length) != fingerprint(by_length.update("L", length_km=60))
    yearly = network(failure_rate_per_year=2)
    assert fingerprint(yearly) == fingerprint(yearly.update("L", length_km=60))
    repaired = fg.Alternative("new", uprate={"L": {"forced_outage_rate": 0.5}}).apply(by_length)
    assert repaired.branches[0].unavailability == 0.5
    with pytest.raises(fg.InputError, match="length_km: is needed"):
        network(failure_rate_per_km_year=0.04)
    with pytest.raises(fg.InputError, match="gives 2 failures a year, not 3"):
        network(length_km=50, failure_rate_per_km_year=0.04, failure_rate_per_year=3)


def test_tables_go_by_other_names_and_come_in_parts(tables):
    network = tables.load(
        buses=None,
        generators=None,
        Substations="Substation,kV\nPlant,230\nTown,115\n",
        Loads="Load,Bus,MW,Status\nHomes,Town,60,1\nMill,Town,30,1\nMine,Town,9,0\n",
        Thermal="Unit,Bus,MW\nCoal,Plant,80\n",
        Hydro="Unit,Bus,MW\nDam,Plant,20\n",
        Lines="From,To,MVA,X\nPlant,Town,50,0.1\n",
        Transformers="Name,HV bus,LV bus,MVA,X\nT1,Plant,Town,60,0.1\n",
        HVDC="Name,From,To,MW\nLink,Plant,Town,10\n",
        Prices="Fuel,2030\nCoal,3\n",
        **{"Outage data": "Unit,EFORd (%),Years\nCoal,8,12\n"},
    )
    assert (network.peak_mw, network.installed_mw) == (90, 100)
    assert [x.current for x in network.branches] == ["ac", "hvdc", "ac"]
    assert network.find("Town").extra == {"base_kv": "115"}
    assert network.find("Coal").forced_outage_rate == 0.08
    assert "The file Prices.csv is not used" in said(network)
    assert [x.names for x in fg.check(network) if x.kind == "unused_column"] == [("Years",)]


def test_two_tables_of_one_kind_are_never_added_up_by_chance(tables):
    assert "Units.csv is not used" in said(tables.load(Units=UNITS))
    assert "and so is 'Plants'" in tables.refusal(generators=None, Units=UNITS, Plants=UNITS)


def test_files_that_lie_where_a_network_is_saved_do_not_join_it(tables, rbts):
    tables.load("[seasons]\nwet = [1]", Hydro="name,bus,MW\nDam,Town,9\n", Prices="a\n1\n")
    (tables.folder / "mapping.toml").write_text("[tables]\ngone = 'buses'")
    fg.save(rbts, tables.folder, overwrite=True)
    assert fg.load(tables.folder) == rbts


MAPPING = """
[tables]
Kraftwerke = "generators"
Alt = "ignore"
[generators]
Block = "name"
Knoten = "bus"
"Leistung (kW)" = "capacity_mw"
FOR = "forced_outage_rate"
Alter = "ignore"
[in_service]
stillgelegt = false
[blank.generators]
mttr_h = 40
"""
GERMAN = {
    "generators": None,
    "Kraftwerke": "Block;Knoten;Leistung (kW);FOR;EFORd;Alter;Status\n"
    "A;Town;95000;7,5;9;30;ja\nB;Town;5000;2;9;60;stillgelegt\n",
    "Alt": "a,b\n1,2\n",
}


def test_a_mapping_covers_what_names_cannot(tables, run_json):
    network = tables.load(MAPPING, **GERMAN)
    data = {"forced_outage_rate": 0.075, "mttr_h": 40, "extra": {"EFORd": "9"}}
    assert network.generators == (fg.Generator("A", bus="Town", capacity_mw=95, **data),)
    assert "as mapping.toml says: 'Alt', 'Alter'" in said(network)
    elsewhere = (tables.folder / "mapping.toml").rename(tables.folder / "names.toml")
    assert fg.load(tables.folder, mapping=elsewhere).generators == network.generators
    assert run_json("check", tables.folder, "--mapping", elsewhere)["installed_mw"] == 95


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Alter =", "Altre =", "unknown heading 'Altre' (did you mean 'Alter'?)"),
        ('Alter = "ignore"', 'type = "Alter"', "goes to the left of the = sign"),
        ('"forced_outage_rate"', '"forced_outage_rte"', "did you mean 'forced_outage_rate'"),
        ('= "generators"', '= "generator"', "did you mean 'generators'"),
        ("[in_service]", "[storge]\na = 'b'\n[in_service]", "did you mean 'storage'"),
        ("mttr_h = 40", "mttr_h = -4", "[blank.generators] mttr_h: -4 is negative"),
        ("[tables]", "[seasons]\nsummer = [13]\n[tables]", "must be a list of months"),
    ],
)
def test_a_slip_in_a_mapping_is_refused(tables, old, new, message):
    assert message in tables.refusal(MAPPING.replace(old, new), **GERMAN)


def test_an_outage_table_has_other_names_too(tables):
    tables.load(generators="name,bus,Pmax,Fuel\nG,Town,99,coal\n")
    (path := tables.folder / "outages.csv").write_text("Fuel,EFORd (%),Units\ncoal,9,12\n")
    network = fg.load(tables.folder, outage_data=path)
    assert network.generators[0].forced_outage_rate == 0.09
    assert "of outages.csv are not used: 'Units'" in said(network)
    assert "outages.csv is not used" not in said(network)


def test_gaps_are_named_by_results_by_the_report_and_by_check(tables, tmp_path):
    network = tables.load(
        generators="name,bus,capacity_mw,Derate,Retired,Owner\nG,Plant,99,0.1,yes,Mill Co\n",
        branches=f"name,{ENDS},Z (ohm),forced_outage_rate\nL,Plant,Town,99,12,1e-6\n",
        profiles="load,wind\n1,0.5\n1,0.2\n",
    )
    findings = [one for one in fg.check(network) if one.kind != "radial_load"]
    assert [(one.kind, one.names) for one in findings] == [
        ("unused_column", ("Derate", "Retired")),
        ("unused_column", ("Z (ohm)",)),
        ("unused_profile", ("wind",)),
        ("no_outage_data", ()),
        ("no_reactance", ("L",)),
    ]
    result = fg.assess(network)
    assert {one.message for one in findings} <= set(result.notes)
    assert "not dc" not in said(fg.assess(network, flow="transport"))
    page = fg.write_report(result, tmp_path / "report.html").read_text("utf-8")
    assert ("Derate" in page, "understates the risk" in page, "cannot tell" in page) == (1, 1, 1)


@pytest.mark.filterwarnings("ignore:.*times the peak")
@pytest.mark.parametrize("name", ["extras", "extras.xlsx"])
def test_extra_columns_that_the_release_stored_stay_extra(name, tmp_path):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    network = fg.load(FROZEN / "release-0.1.0" / name)
    # As release 0.1.0 gave it.
    assert (
        fingerprint(network) == "7dca52bbade699d9aed9038964e5126ce58d2ad75b60bc55c8a3af607f7b6150"
    )
    assert network.notes == ()
    assert network.find("G1").extra == {"EFORd": "8", "Status": "retired", "Summer MW": "45"}
    assert "To have 'X' read as reactance_pu" in said(fg.solve_state(network))
    fg.save(network, tmp_path / name)
    assert fg.load(tmp_path / name) == network


def test_format_2_reads_as_it_always_has(tmp_path):
    network = fg.load(FROZEN / "network-format-2")
    line = network.find("Plant-Town")
    assert (line.length_km, line.failure_rate_per_km_year, line.reactance_pu) == (40, 0.01, None)
    assert (line.extra, network.find("Town").extra) == ({"X": "0.1"}, {"base_kv": "132"})
    assert network.profiles == {"load": [1.5, 3, 1], "Solar": [0, 0.5, 0], "sun (MW)": [0, 1, 0]}
    assert [unit.profile for unit in network.generators] == [None, "sun (MW)"]
    assert (network.peak_mw, str(network.calendar.times[0])) == (3, "2030-07-01T11")
    fg.save(network, tmp_path)
    assert fg.load(tmp_path) == network


KNOWN = ["EFORd", "Status", "in_service", "kV", "Summer MW", "Ckt", "MW", "type", "Zone", "base_kv"]
PROFILES = ["load", "Town", "G", "coal", "Demand", "G (MW)", "Town load", "Total", "wind %"]


@settings(max_examples=25)
@given(st.data())
def test_saving_keeps_what_reading_would_interpret(tmp_path_factory, data):
    def extra():
        return data.draw(st.dictionaries(st.sampled_from(KNOWN), st.sampled_from(["0", "7", "%"])))

    names = data.draw(st.lists(st.sampled_from(PROFILES), min_size=1, unique=True))
    shape, share = (data.draw(st.sampled_from(names)) for _ in range(2))
    tops = {name: 1 if name == share else data.draw(st.sampled_from([1, 2, 9])) for name in names}
    network = fg.Network(
        buses=[fg.Bus("Town", load_mw=9, profile=shape, extra=extra()), fg.Bus("B")],
        generators=[
            fg.Generator("G", bus="Town", capacity_mw=9, type="coal", extra=extra()),
            fg.Generator("H", bus="Town", capacity_mw=1, profile=share),
        ],
        branches=[fg.Branch("L", from_bus="Town", to_bus="B", extra=extra())],
        profiles={name: [0.5, top] for name, top in tops.items()},
    )
    fg.save(network, folder := tmp_path_factory.mktemp("saved"))
    assert fg.load(folder) == network


def test_the_manual_lists_every_name():
    page, lacking = PAGE.read_text("utf-8"), []
    for table in TABLES:
        if table.names or table.part_names:
            lacking.append(f"| `{table.name}` | {table.names} | {table.part_names} |")
        for field in fields_of(table.record):
            column = field.column
            if column.names or column.names_with_unit:
                with_unit = column.names_with_unit.replace("-", "the unit alone")
                lacking.append(f"`{field.name}` | {column.names} | {with_unit} |")
    for flag in (True, False):
        lacking.append(", ".join(word for word in FLAG_WORDS if FLAG_WORDS[word] is flag))
    assert [line for line in lacking if line not in page] == []
