"""Outage data for imported cases, the command, and mangled files of every kind."""

import json
import tempfile
import warnings
from pathlib import Path
from random import Random

import pytest
from cases import (
    EXTENDABLE,
    MATPOWER,
    PYPSA,
    RAWX,
    RTS_GMLC,
    imported,
    pandapower_json,
    pypsa_town,
    raw,
    refusal,
    write,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import firmgrid as fg
from firmgrid.io.outage_table import OutageRule

pytestmark = pytest.mark.filterwarnings("error::firmgrid.InputWarning")

OUTAGES = """Kind;Name;Type;min MW;max kV;Forced outage rate;Failure rate per year;MTTR h
generator;;;100;;8 %;;100
;;Hydro;;;0,03;;
;G5_1;;;;0,5;;
transformer;;;;;;0,02;768
line;;;;230;;0,4;10
"""


@pytest.fixture
def case(tmp_path):
    return write(tmp_path, {"case.m": MATPOWER, "outages.csv": OUTAGES}) / "case.m"


def test_a_name_rules_and_then_the_first_row_that_fits(case):
    with pytest.warns(fg.InputWarning, match="row 3: applies to no part"):
        network = fg.load(case, outage_data=case.with_name("outages.csv"))
    assert [unit.forced_outage_rate for unit in network.generators] == [0.08, 0.5, 0]
    assert [line.mttr_h for line in network.branches] == [10, 10, 10, 768, None]
    assert network.notes[-1] == "No outage data, so these never fail: 1 of 5 branches (DC1_5_1)."


def test_typical_values_fill_only_the_gaps_and_say_so(case):
    write(case.parent, {"outages.csv": "type,forced_outage_rate\ncoal,0.3\n"})
    network = fg.load(case, outage_data=case.with_name("outages.csv"), typical_outages=True)
    assert [unit.forced_outage_rate for unit in network.generators] == [0.3, 0.01, 0]
    assert all(line.unavailability for line in network.branches)
    assert [note for note in network.notes if "outage" in note] == [network.notes[0]]
    assert "typical outage values" in network.notes[0]


def test_typical_values_are_those_of_rts79(rts79):
    blank = dict.fromkeys(["forced_outage_rate", "mttf_h", "mttr_h"])
    bare = rts79
    for unit in rts79.generators:
        bare = bare.update(unit.name, **blank)
    with tempfile.TemporaryDirectory() as folder:
        fg.save(bare.replace(profiles={}), folder)
        filled = fg.load(folder, typical_outages=True)
    figures = [[(u.unavailability, u.mttr_h) for u in one.generators] for one in (filled, rts79)]
    assert figures[0] == figures[1]


def test_the_manual_lists_the_columns_of_an_outage_table():
    page = (Path(__file__).parents[1] / "docs" / "importing.md").read_text("utf-8")
    assert all(f"| `{column}` |" in page for column in OutageRule.__annotations__)


def test_a_unit_that_a_pypsa_optimisation_retired_is_gone(tmp_path):
    units = EXTENDABLE + "coal,town,100,True,0,-0.0\ngas,town,0,True,0,80"
    folder = pypsa_town(tmp_path / "net", units)
    table = (
        write(tmp_path, {"outages.csv": "kind,forced_outage_rate\ngenerator,0.1"}) / "outages.csv"
    )
    network = fg.load(folder, outage_data=table)
    result = fg.assess(network)
    assert (network.installed_mw, result.lolp.value, result.eens.value) == pytest.approx(
        (80, 0.1, 32)
    )


@pytest.mark.parametrize(("budget", "rate", "eens"), [(100, 0, 220), (0, 0, 320), (100, 1, 320)])
def test_a_pypsa_energy_limit_holds_and_the_unit_fails_as_a_generator(tmp_path, budget, rate, eens):
    folder = pypsa_town(
        tmp_path / "net", f"name,bus,p_nom,e_sum_max\ndam,town,100,{budget}\nx,town,1e-9,"
    )
    table = write(tmp_path, {"outages.csv": f"kind,forced_outage_rate\ngenerator,{rate}"})
    network = fg.load(folder, outage_data=table / "outages.csv")
    assert fg.assess(network, quality=False).eens.value == pytest.approx(eens)


def test_the_windings_of_a_transformer_fail_as_one(tmp_path):
    network, _ = imported(tmp_path, "case.raw", raw(), typical_outages=True)
    (mode,) = network.common_modes
    assert (mode.name, mode.mttr_h, mode.members.count("_w")) == ("T1_3_4_1", 768, 3)
    assert network.find("T1_3_4_1_w2").unavailability == 0


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("min_mw,forced_outage_rate\n5,0.1", "row 2, column kind: give a name"),
        ("kind,forced_outage_rate\nunit,0.1", "is not one of generator"),
        ("kind,forced_outage_rate\nline,", "no outage data"),
        ("kind,mttf_h\nline,90", "needs a repair figure"),
        ("name,forced_outage_rate\nG1_2,0.1\nG1_2,0.2", "row 3, column name"),
        ("kind,min_kv,max_kv,forced_outage_rate\nline,9,1,0", "is above max_kv"),
        ("kind,forced_outage_rate", "no rows"),
    ],
)
def test_a_bad_outage_table_is_refused(case, table, cause):
    write(case.parent, {"outages.csv": table})
    assert cause in refusal(case, outage_data=case.with_name("outages.csv"))


def test_missing_outage_data_never_passes_for_perfect_reliability(case, run, run_json):
    folder = case.with_name("folder")
    assert "2 of 3 generators" in run("import", case, folder).stdout
    for source in (case, folder):
        assert "--typical-outages" in run("assess", source, code=2).stderr
        assert run_json("state", source, "--flow", "copperplate")["load"] == 125
        assert run_json("check", source, "--flow", "copperplate")["buses"] == 5
    result = run_json("assess", folder, "--typical-outages", "--flow", "copperplate")
    assert result["indices"]["lolp"]["value"] == pytest.approx(0.05, rel=0.05)


def test_the_note_on_missing_data_follows_edits(case):
    fg.save(fg.load(case).update("G1_2", forced_outage_rate=0.1), case.with_name("folder"))
    network = fg.load(case.with_name("folder"))
    network.require_outage_data()
    (note,) = (note for note in network.notes if "of 3 generators" in note)
    assert "1 of 3 generators (G5_1)" in note


def test_import_writes_the_network_and_lists_every_remark(case, run, run_json):
    folder = case.with_name("folder")
    listed = run_json("import", case, folder, "--typical-outages")["remarks"]
    assert fg.load(folder) == fg.load(case, typical_outages=True)
    assert {
        "kind": "dropped",
        "what": "phase shifts",
        "names": ["T2_5_1"],
        "caveat": True,
    } in listed
    assert "already holds" in run("import", case, folder, code=2).stderr
    assert "- Dropped: phase shifts (T2_5_1)." in run("import", case, folder, "--overwrite").stdout


def test_import_never_writes_over_an_input(case, run):
    folder = write(case.with_name("pypsa"), PYPSA)
    for arguments in ([folder, folder], [case, folder, "--outage-data", folder / "generators.csv"]):
        assert "is an input" in run("import", *arguments, "--overwrite", code=2).stderr
    assert "are not written" in run("import", case, folder / "copy.raw", code=2).stderr
    assert {path.name: path.read_text() for path in folder.iterdir()} == PYPSA


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("case.sav", "", "PSS/E or PSLF, which is not read: export it as PSS/E RAW"),
        ("case.EPC", "", "GE PSLF"),
        ("case.pwb", "", "PowerWorld"),
        ("case.pfd", "", "export it as DGS"),
        ("ieee14.txt", "title\nBUS DATA FOLLOWS", "cdf2mpc"),
        ("model.xml", "<MasterDataSet>", "PLEXOS"),
        ("case.json", '{"bus": {"1": {"bus_i": 1}}}', "export_matpower"),
        ("study/study.antares", "", "Antares"),
        ("notes.txt", "", "is no .m, .mat, .raw, .rawx"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_the_way_to_convert_it(tmp_path, name, text, words):
    assert words in refusal(write(tmp_path, {name: text}) / name.partition("/")[0])


SOURCES = {
    "case.m": {
        "case.m": MATPOWER + "define_constants;\nif 1\nmpc.bus(:, PD) = mpc.bus(:, PD) / 2;\nend"
    },
    "v30.raw": {"v30.raw": raw(30)},
    "v35.raw": {"v35.raw": raw(35)},
    "case.rawx": {"case.rawx": json.dumps({"network": RAWX})},
    "net.json": {"net.json": pandapower_json()},
    "pypsa": {f"pypsa/{name}": text for name, text in PYPSA.items()},
    "SourceData": RTS_GMLC,
}
PIECES = st.sampled_from(
    ["", "0", "-", "-1", "1e300", "1e-300", "nan", "inf", "Q", "end", "...", "null", "\0", "\xff"]
) | st.text("'\"[](){},;:/%=\n .9e", max_size=3)


@pytest.mark.parametrize("source", SOURCES)
@settings(max_examples=80)
@given(seed=st.integers(0), pieces=st.lists(PIECES, min_size=1, max_size=3))
def test_a_mangled_case_loads_or_gets_an_error_that_names_it(source, seed, pieces):
    files, random = dict(SOURCES[source]), Random(seed)
    for piece in pieces:
        text = files[name := random.choice(sorted(files))]
        start = random.randint(0, len(text))
        files[name] = (
            text[:start] + piece + text[start + random.choice([0, 1, 1, 2, 5, len(text)]) :]
        )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", fg.InputWarning)
        try:
            fg.load(write(Path(folder), files) / source, typical_outages=True)
            problems = ()
        except fg.InputError as error:
            problems = error.problems
    assert all(problem.file.startswith(folder) for problem in problems)
