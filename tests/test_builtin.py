import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from firmgrid.errors import InputError
from firmgrid.io.saving import save
from firmgrid.io.sources import built_in_networks, load

pytestmark = pytest.mark.filterwarnings("error")

TRANSCRIPTIONS = Path(__file__).parents[2] / "shared" / "data"
SIZES = {
    "four-bus": (4, 2, 5, 115, 100, 8760),
    "jeps-synthetic": (46, 33, 92, 2230, 2525, 8760),
    "modern-synthetic": (73, 82, 120, 8550, 11842, 8760),
    "rbts": (6, 11, 9, 185, 240, 8736),
    "rts79": (24, 32, 38, 2850, 3405, 8736),
    "rts96": (73, 96, 120, 8550, 10215, 8736),
}


def test_the_built_in_networks_are_listed():
    assert built_in_networks() == list(SIZES)


@pytest.mark.parametrize("name", SIZES)
def test_a_built_in_network_has_its_published_size_and_can_be_copied(name, tmp_path):
    network = load(name)
    counts = map(len, (network.buses, network.generators, network.branches))
    size = (*counts, network.peak_mw, network.installed_mw, network.hours)
    assert size == pytest.approx(SIZES[name])
    assert network.name == name
    assert network.description
    assert network.source
    save(network, tmp_path)
    assert load(tmp_path) == network


def test_the_four_bus_loads_are_exact():
    network = load("four-bus")
    loads = [[level.level * bus.load_mw for bus in network.buses] for level in network.load_levels]
    expected = np.outer([35, 75, 115], [0, 0, 1 / 7, 6 / 7])
    np.testing.assert_allclose(loads, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("name", "lole"), [("rbts", 1.09156), ("rts79", 9.39418)])
def test_units_and_load_give_the_published_lole(name, lole):
    network = load(name)
    available = np.ones(1)
    for unit in network.generators:
        step = np.zeros(int(unit.capacity_mw) + 1)
        step[[0, -1]] = unit.unavailability, 1 - unit.unavailability
        available = np.convolve(available, step)
    needed = np.ceil(network.series["load"] * network.peak_mw - 1e-6).astype(int)
    assert np.cumsum(available)[needed - 1].sum() == pytest.approx(lole, abs=1e-5)


@pytest.mark.parametrize("name", ["modern-synthetic", "rbts", "rts79", "rts96"])
def test_every_load_and_unit_has_a_cost(name):
    network = load(name)
    assert all(bus.interruption_cost_per_kwh for bus in network.buses if bus.load_mw)
    assert all(unit.cost_per_mwh is not None for unit in network.generators)


@pytest.mark.skipif(not TRANSCRIPTIONS.is_dir(), reason="needs the transcribed source tables")
@pytest.mark.parametrize("name", ["rbts", "rts79", "rts96"])
def test_the_tables_equal_their_transcriptions(name):
    network = load(name)
    renamed = {"peak_load_mw": "load_mw", "operating_cost_usd_per_mwh": "cost_per_mwh"}
    for table in ("buses", "generators", "branches"):
        rows = csv.DictReader((TRANSCRIPTIONS / name / f"{table}.csv").read_text().splitlines())
        for record, row in zip(getattr(network, table), rows, strict=True):
            assert record.name == row.get("name", row.get("bus"))
            for column, cell in row.items():
                own = getattr(record, renamed.get(column, column), cell)
                value = record.extra.get(column, own)
                assert value == type(value)(cell)


def test_a_network_folder_hides_a_built_in_but_a_result_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(load("four-bus"), "rbts")
    Path("rts96").mkdir()
    Path("rts79").mkdir()
    Path("rts79/buses.csv").write_text("bus,lolp\n1,0\n")
    Path("rts79/result.json").write_text("{}")
    assert [load(name).name for name in ("rbts", "rts79", "RTS96")] == [
        "four-bus",
        "rts79",
        "rts96",
    ]


def test_an_incomplete_folder_is_not_passed_over_for_a_built_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rbts").mkdir()
    Path("rbts/buses.csv").write_text("name,load_mw\n1,0\n")
    with pytest.raises(InputError, match=r"generators\.csv: is missing"):
        load("rbts")


@pytest.mark.parametrize(
    "source",
    ["rts", "./rts79", "", "a\0b", "x" * 5000, __file__, Path(__file__).parent],
    ids=["misspelt", "path", "empty", "nul", "long", "file", "other folder"],
)
def test_an_unknown_source_lists_the_built_in_networks(source):
    with pytest.raises(InputError, match=", ".join(SIZES)):
        load(source)


def test_loading_needs_no_heavy_library():
    script = "import sys, firmgrid.io.sources as s; s.load('rts79'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"pandas", "scipy", "numba", "pyomo"}.isdisjoint(loaded)
