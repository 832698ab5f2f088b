import json
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest

import firmgrid as fg
from firmgrid.results.wording import tabulate

FROZEN = Path(__file__).parent / "frozen" / "result-format-1"


@pytest.fixture(scope="module")
def result(four_bus):
    return fg.assess(four_bus)


def assert_same(one, other):
    assert one.to_dict() == other.to_dict()
    assert one.inputs == other.inputs
    assert one.tables.keys() == other.tables.keys()
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)


@pytest.mark.parametrize("options", [{}, {"order": 1}, {"samples": 9}, {"quality": False}])
def test_a_saved_result_loads_whole_and_its_options_repeat_it(four_bus, options, tmp_path):
    result = fg.assess(four_bus, **options)
    result.save(tmp_path / "new" / "out")
    loaded = fg.load_result(tmp_path / "new" / "out")
    assert_same(result, loaded)
    assert_same(result, pickle.loads(pickle.dumps(result)))
    assert fg.assess(loaded.inputs, **loaded.options).indices == result.indices


def test_the_frozen_sample_of_format_1_opens():
    result = fg.load_result(FROZEN)
    assert result.elns.value == pytest.approx(20.513325)
    assert fg.assess(result.inputs).elns.value == pytest.approx(20.513325)
    assert result.quality["saved"].value == pytest.approx(2.758891)
    assert result.buses.elns.sum() == pytest.approx(result.elns.value)
    assert result.tables["states"].probability.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["=1+1", "@x", "NA", "007", 'a,"b"\nc', "'=x"])
def test_names_stay_text(name, tmp_path):
    network = fg.Network(
        buses=[fg.Bus(name, load_mw=5)],
        generators=[fg.Generator(name, bus=name, capacity_mw=5, forced_outage_rate=0.5)],
    )
    result = fg.assess(network, method="enumeration")
    result.save(tmp_path)
    assert_same(result, fg.load_result(tmp_path))
    for file in ("buses.csv", "states.csv"):
        assert not any(line[0] in "=@" for line in (tmp_path / file).read_text().splitlines())


def test_a_new_result_replaces_an_old_one_and_nothing_else(result, four_bus, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    result.save(tmp_path)
    fg.assess(four_bus, samples=10, quality=False).save(tmp_path)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"notes.txt", "result.json", "result-network.zip"} | {
        f"{table}.csv" for table in ("indices", "buses", "convergence")
    }


def test_the_saved_network_is_no_network_folder_until_it_is_unzipped(result, four_bus, tmp_path):
    result.save(tmp_path / "out")
    with pytest.raises(fg.InputError, match="not a network folder"):
        fg.load(tmp_path / "out")
    shutil.unpack_archive(tmp_path / "out" / "result-network.zip", tmp_path / "network")
    assert fg.load(tmp_path / "network") == four_bus


def test_a_zip_that_no_result_lists_is_never_written_over(result, tmp_path):
    (tmp_path / "result-network.zip").write_text("mine")
    with pytest.raises(fg.InputError, match="choose another folder"):
        result.save(tmp_path)


def test_a_network_folder_is_never_written_over(result, four_bus, tmp_path):
    fg.save(four_bus, tmp_path)
    with pytest.raises(fg.InputError, match="choose another folder"):
        result.save(tmp_path)
    assert fg.load(tmp_path) == four_bus


def rewrite(folder, **changes):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "result.json").unlink(), "holds no result.json"),
        (shutil.rmtree, "is not a folder"),
        (lambda folder: (folder / "result-network.zip").unlink(), "zip: cannot be read"),
        (lambda folder: (folder / "result-network.zip").write_text("x"), "is not the network"),
        (lambda folder: (folder / "result.json").write_text("{"), "is damaged"),
        (lambda folder: (folder / "result.json").write_text("[]"), "not a firmgrid result"),
        (lambda folder: rewrite(folder, format=2), "upgrade"),
        (lambda folder: rewrite(folder, indices={"lolp": 3}), "is damaged"),
        (lambda folder: rewrite(folder, tables={"../x": None}), "not a firmgrid result"),
        (lambda folder: (folder / "states.csv").unlink(), "states.csv: cannot be read"),
        (lambda folder: (folder / "states.csv").write_text("a\n1\n"), "is not the table"),
    ],
)
def test_a_damaged_folder_gets_a_clear_error(result, damage, message, tmp_path):
    result.save(tmp_path)
    damage(tmp_path)
    with pytest.raises(fg.InputError, match=message):
        fg.load_result(tmp_path)


def test_printed_bounds_are_rounded_outwards():
    assert str(fg.Estimate.bounded(1.2, 1.159, 2.401, "MW")) == "1.1 to 2.5 MW"
    assert str(fg.Estimate(0, 0.001, "", upper=0.00291, confidence=0.95)) == "< 0.0030"
    assert fg.Estimate(5, 1e-9, "").text(2) == "5.00 ± 0.01"


def test_a_notebook_shows_tables_with_units_and_names_as_text(four_bus):
    result = fg.assess(four_bus.replace(name="<b>$x$</b>"), critical=True)
    page = result._repr_html_()
    for expected in ("&lt;b&gt;$x$", "mathjax_ignore", "20.51333", "Can reach", "EENS, MWh"):
        assert expected in page
    assert "<b>" not in page


def test_a_column_of_mixed_units_has_them_in_its_cells():
    table = tabulate([{"p90": fg.Estimate(2, 0.5, "h")}, {"p90": fg.Estimate(300, 20, "MWh")}])
    assert (table.header, table.rows) == (["P90"], [("2.00 ± 0.50 h",), ("300 ± 20 MWh",)])
