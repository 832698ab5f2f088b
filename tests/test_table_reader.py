import codecs
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmgrid.errors import InputError, InputWarning
from firmgrid.io import limits
from firmgrid.io.numbers import Notation, read_number
from firmgrid.io.output import as_text, from_text
from firmgrid.io.sources import load
from firmgrid.model.components import Generator

pytestmark = pytest.mark.filterwarnings("error")

BUSES = "name,load_mw\n1,10\nAlte Mühle,20\n"
HEADER = "name,bus,capacity_mw,forced_outage_rate\n"
CLEAN = HEADER + "A,1,1200,0.02\nB,Alte Mühle,50.5,0.007\n"
UNITS = (
    Generator("A", bus="1", capacity_mw=1200, forced_outage_rate=0.02),
    Generator("B", bus="Alte Mühle", capacity_mw=50.5, forced_outage_rate=0.007),
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(**tables):
        for name, content in ({"buses": BUSES, "generators": CLEAN} | tables).items():
            data = content.encode() if isinstance(content, str) else content
            (tmp_path / f"{name}.csv").write_bytes(data)
        return load(tmp_path)

    return read


@pytest.fixture
def refusal(read):
    def refusal(**tables):
        with pytest.raises(InputError) as caught:
            read(**tables)
        (problem,) = caught.value.problems
        return str(problem)

    return refusal


SAVED_AS = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end of file": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "quoted decimal commas": CLEAN.replace("50.5", '"50,5"').replace("0.02", '"0,02"'),
    "thousands comma": CLEAN.replace("1200", '"1,200"'),
    "thousands point": GERMAN.replace("1200", "1.200"),
    "thousands space": GERMAN.replace("1200", "1\u202f200"),
    "thousands apostrophe": CLEAN.replace("1200", "1'200"),
    "percentages": GERMAN.replace("0,02", "2\u00a0%").replace("0,007", "0,7%"),
    "units": CLEAN.replace("1200", "1200 MW"),
    "exponents": GERMAN.replace("0,007", "7,0E-03"),
    "full-width digits": CLEAN.replace("50.5", "\uff15\uff10\uff0e\uff15"),
    "header in words": CLEAN.replace(HEADER, " NAME ,Bus,Capacity (MW),Forced outage rate\n"),
    "title": "Units; as of May, 2024\n\n" + CLEAN,
    "title with commas": "Units, north, south, east, west, all\n" + GERMAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "padding": CLEAN.replace(",", " , "),
    "data frame index": "," + HEADER + "0,A,1,1200,0.02\n1,B,Alte Mühle,50.5,0.007\n",
    "bus as a float": CLEAN.replace("A,1,", "A,1.0,"),
    "no-break space": CLEAN.replace(" ", "\u00a0"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    assert read(generators=SAVED_AS[form]).generators == UNITS


def test_a_code_page_is_read_with_a_warning(read):
    with pytest.warns(InputWarning, match="Windows-1252, which gives 'Alte Mühle'"):
        assert read(generators=CLEAN.encode("cp1252")).generators == UNITS


@pytest.mark.parametrize(
    ("generators", "message"),
    [
        ('name,bus,capacity_mw\nA,1,"1,234"\n', "row 2, column capacity_mw: '1,234' is ambiguous"),
        ("name;bus;capacity_mw\nA;1;1.234\n", "write 1234 or 1.2340"),
        (GERMAN.replace("0,02", "0.02").replace("1200", "1.200"), "'1.200' is ambiguous"),
        (CLEAN.replace("1200", "12 %"), "is a percentage"),
        (CLEAN.replace("1200", "1.2 GW"), "'1.2 GW' is not a number of MW"),
        (CLEAN.replace("1200", "12 00"), "is not a number"),
        (CLEAN.replace("1200", "1_200"), "is not a number"),
        (CLEAN.replace("50.5", "50,5"), "row 3: '0.007' is under no heading"),
        (CLEAN.replace("B,", '"B,'), "row 3: a quotation mark is left open"),
        (CLEAN.replace("forced_outage_rate", "Bus"), "column bus: appears more than once"),
        (CLEAN.replace("capacity_mw", "capacty_mw"), "from the header (is it 'capacty_mw'?)"),
        (CLEAN.removeprefix(HEADER), "has no header"),
        (CLEAN.removeprefix(HEADER) + HEADER, "row 1: looks like data, but is above the header"),
        ("\n \n", "is empty"),
        (CLEAN + "\0\0\0", "NUL bytes"),
        (b"PK\x03\x04\x14\0", "is a workbook"),
        (CLEAN.encode("utf-16")[:-1], "starts as UTF-16"),
        (b"name\n\x81\x8d", "neither UTF-8 nor Windows-1252"),
    ],
)
def test_a_doubtful_table_gets_one_problem_that_names_the_cause(refusal, generators, message):
    assert message in refusal(generators=generators)


def test_a_point_is_decimal_between_commas(read):
    assert read(generators="name,bus,capacity_mw\nA,1,1.234\n").installed_mw == 1.234


def test_a_ratio_never_has_thousands(refusal):
    branches = "name;from_bus;to_bus;rating_mw;tap\nT;1;Alte Mühle;0,5;1.015\n"
    assert "column tap: '1.015' is ambiguous" in refusal(branches=branches)


def test_rows_count_as_in_a_spreadsheet(refusal):
    generators = f'sep=,\nTitle\n\n{HEADER}"two\nlines",1,5,0\n\nB,1,-5,0\n'
    assert "row 6, column capacity_mw: -5 is negative" in refusal(generators=generators)


@pytest.mark.parametrize("heading", ["forced_outage_rte", "forced_out"])
def test_a_misspelt_column_is_kept_with_a_warning(read, heading):
    with pytest.warns(InputWarning, match="did you mean 'forced_outage_rate'"):
        network = read(generators=CLEAN.replace("forced_outage_rate", heading))
    assert network.generators[0].extra == {heading: "0.02"}


@pytest.mark.parametrize(
    ("tables", "doubt"),
    [
        ({"generators": CLEAN.removesuffix(",0.007\n")}, "row 3: .* cut off"),
        ({"profiles": "load\n0.5\n\n1\n"}, "row 3: is blank and was skipped"),
        ({"profiles": "load\n67\n100\n"}, "100 times the peak"),
    ],
)
def test_what_may_be_a_slip_warns(read, tables, doubt):
    with pytest.warns(InputWarning, match=doubt):
        read(**tables)


@pytest.mark.parametrize(
    "profiles",
    [
        "load\n1\n0.5\n1.125\n",
        "Load\n1\n0,5\n1,125\n",
        "load\r\r\n1\r\r\n0.5\r\r\n1.125\r\r\n",
        "load\n1,\n0.5,\n1.125,\n",
        "Hourly demand, 2024\nload\n100%\n50 %\n112,5 %\n",
        "Hour,load\n1,1\n2,0.5\n\n3,1.125\n",
        "Stunde;load\n0;1\n1;0,5\n2;1,125\n",
        ",load\n0,1\n1,0.5\n2,1.125\n",
        "when,load\n2024-01-01T00:00+01:00,1\n2024-01-01T01:00+01:00,.5\n2024-01-01T02:00,1.125\n",
        "time,load\n1/1/24 11:00 AM,1\n1/1/24 12:00 PM,0.5\n1/1/24 1:00 PM,1.125\n",
        "date\thour\tload\n01.01.2024\t23\t1\n01.01.2024\t24\t0,5\n02.01.2024\t1\t1,125\n",
        "Year,Month,Day,Period,load\n2020,1,1,1,1\n2020,1,1,2,0.5\n2020,1,1,3,1.125\n",
    ],
)
def test_profiles_read_the_same_however_they_were_saved(read, profiles):
    assert read(profiles=profiles).profiles == {"load": [1, 0.5, 1.125]}


def test_a_profile_in_use_is_never_taken_for_an_index(read):
    buses = "name,load_mw,profile\n1,10,hour\nAlte Mühle,20,7\n"
    network = read(buses=buses, profiles="Hour,7.0\n0,1\n1,1\n2,1\n")
    assert network.profiles == {"hour": [0, 1, 2], "7": [1, 1, 1]}


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ("hour,load\n1,0.5\n2,\n", "row 3, column load: is blank"),
        ("Title\nload\n0.5\n1_0\n", "row 4, column load: '1_0' is not a number"),
        ("Title\nload\n0.5\n-1\n", "row 4, column load: -1 is negative"),
        ("hour;load\n1;2,850\n", "'2,850' is ambiguous"),
        ("time,load\n00:00,1\n02:00,1\n04:00,1\n", "column time: must advance one hour a row"),
        ("date,load\n2024-01-01,1\n2024-01-02,1\n", "must advance one hour a row"),
        ("0.5\n0.75\n", "has no header"),
        ("load,wind\n1,n/a\n1,0.5\n", "row 2, column wind: 'n/a' is not a number"),
        ("load\n", "has no hours"),
        ("hour\n1\n", "has no column of fractions"),
        ("load,load\n1,1\n", "appears more than once"),
    ],
)
def test_doubtful_profiles_get_one_problem_that_names_the_cause(refusal, profiles, message):
    assert message in refusal(profiles=profiles)


def test_a_column_of_bad_hours_is_summed_up(read):
    with pytest.raises(InputError, match="and 95 more such cells") as caught:
        read(profiles="load\n" + "n/a\n" * 100)
    assert len(caught.value.problems) == 6


def test_load_levels_take_loads_by_bus(read, refusal):
    (level,) = read(load_levels="level,probability,1.0,ALTE MÜHLE,note\n1,100%,3,4,x\n").load_levels
    assert (level.bus_load_mw, level.extra) == ({"1": 3, "Alte Mühle": 4}, {"note": "x"})
    levels = "level,probability,2\n1,0.5,3\n1,0.5,4\n"
    assert "row 1, column 2: unknown bus '2'" in refusal(load_levels=levels)


@pytest.mark.parametrize(
    ("limit", "value", "things"),
    [
        ("ROWS", 100, "rows"),
        ("HOURS", 100, "hours"),
        ("COLUMNS", 20, "columns"),
        ("CELLS", 1000, "cells"),
        ("LINE_CHARACTERS", 100, "characters in a line"),
    ],
)
def test_a_table_past_a_limit_is_refused(refusal, monkeypatch, limit, value, things):
    monkeypatch.setattr(limits, limit, value)
    profiles = "load" + "".join(f",p{n}" for n in range(50)) + ("\n1" + ",1" * 50) * 200
    assert f"has more than {value:,} {things}" in refusal(profiles=profiles)


def test_a_huge_file_is_refused_unread(refusal, tmp_path):
    with (tmp_path / "branches.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert f"has more than {limits.FILE_BYTES:,} bytes" in refusal()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**11), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]))
def test_a_number_reads_back_from_any_locale(hundredths, marks):
    cell = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_number(cell, Notation(), "MW", False) == hundredths / 100


@settings(derandomize=True, deadline=None)
@given(st.text("'=+-@ \t\ra1.", max_size=5))
def test_guarding_against_formulas_is_reversible(cell):
    assert from_text(as_text(cell)) == cell


def test_only_formulas_are_guarded():
    for formula in ("=A1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\tx"):
        assert as_text(formula) == "'" + formula
    for harmless in ("G1", "-3.5", "'s-Hertogenbosch", ""):
        assert as_text(harmless) == from_text(harmless) == harmless


def test_a_row_of_totals_is_no_bus(read, refusal):
    assert "row 4: is a row of totals" in refusal(buses=BUSES + "TOTAL:,30\n")
    assert "row 4: is a row of totals" in refusal(generators=CLEAN + "Total,,1250.5,\n")
    assert read(buses=BUSES + "'Total,30\n").buses[2].name == "Total"


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("aabbb", "row 4, column weather_year: 'b' has 3 hours, but 'a' has 2"),
        ("aba", "row 4, column weather_year: 'a' starts again"),
        ("a ", "row 3, column weather_year: is blank"),
    ],
)
def test_weather_years_are_consecutive_and_equally_long(refusal, labels, cause):
    assert cause in refusal(profiles="Weather Year,load\n" + "".join(f"{y},1\n" for y in labels))
