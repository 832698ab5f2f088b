import sys
from datetime import datetime
from pathlib import Path

import pytest
from cases import refusal

import firmgrid as fg
from firmgrid.io import limits

openpyxl = pytest.importorskip("openpyxl")
pytestmark = pytest.mark.filterwarnings("error")

FROZEN = Path(__file__).parent / "frozen" / "network-format-1"
UNITS = [["name", "bus", "capacity_mw"], ["G", 1, 1.234]]


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        workbook = openpyxl.Workbook()
        for title, rows in (
            {"Buses": [["name", "load_mw"], [1, 5]], "generators": UNITS} | sheets
        ).items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "grid.xlsx")
        return tmp_path / "grid.xlsx"

    return book


@pytest.mark.parametrize("name", ["full", "hourly", "levels"])
def test_a_round_trip_is_exact(tmp_path, name):
    network = fg.load(FROZEN / name).scale_load(1 / 3).replace(description="=1+1")
    fg.save(network, tmp_path / "copy.xlsx")
    assert fg.load(tmp_path / "copy.xlsx") == network


def test_text_stays_text_and_numbers_are_numbers(tmp_path):
    buses = [fg.Bus(name, load_mw=2.5) for name in ("=A1", "007", "#N/A")]
    network = fg.Network(buses=buses, name="=B2", needs_outage_data=True)
    fg.save(network, path := tmp_path / "copy.xlsx")
    saved = openpyxl.load_workbook(path)
    assert {(a.data_type, b.value) for a, b in list(saved["buses"].rows)[1:]} == {("s", 2.5)}
    assert saved["network"]["B3"].data_type == "s"
    assert fg.load(path) == network
    with pytest.raises(fg.InputError, match="already exists"):
        fg.save(network, path)
    with pytest.raises(fg.InputError, match="cannot be held in a cell"):
        fg.save(network.add(fg.Bus("a\x01b")), path, overwrite=True)
    assert fg.load(path) == network


def test_sheets_as_people_keep_them(book):
    buses = [["Loads in 2030"], [], [None, "Name", "Load (MW)"], [None, 1.0, "1 200,5"]]
    hours = [["time", "load"], *([datetime(2030, 1, 1, hour), 0.5] for hour in range(3))]
    with pytest.warns(fg.InputWarning, match="sheet Branch: .*mean 'branches'"):
        network = fg.load(book(Buses=buses, profiles=hours, Branch=[["x"]]))
    assert (network.name, network.peak_mw, network.installed_mw) == ("grid", 1200.5, 1.234)
    assert network.hours == 3


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("=2*3", "a formula but not its value"), ("1,234", "ambiguous"), ("#REF!", "not a number")],
)
def test_a_doubtful_cell_is_named(book, cell, cause):
    message = refusal(book(generators=[*UNITS, ["H", 1, cell]]))
    assert "grid.xlsx, sheet generators, row 3" in message
    assert cause in message


@pytest.mark.parametrize("limit", ["UNPACKED_BYTES", "SHEET_CELLS", "FILE_BYTES"])
def test_limits(book, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    assert "more than 5 " in refusal(book())


@pytest.mark.parametrize(
    ("module", "name", "extra"), [("openpyxl", "a.xlsx", "excel"), ("h5py", "a.pras", "hdf5")]
)
def test_a_missing_library_names_its_install_command(tmp_path, monkeypatch, module, name, extra):
    (tmp_path / name).touch()
    assert "is damaged" in refusal(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in refusal(tmp_path / name)
