import os
import shutil
import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from firmgrid.errors import InputError, InputWarning
from firmgrid.io import limits
from firmgrid.io.output import write_files
from firmgrid.io.saving import save
from firmgrid.io.sources import load
from firmgrid.model.columns import fields_of
from firmgrid.model.components import Branch, Bus, Generator, LoadLevel
from firmgrid.model.network import Network
from firmgrid.model.outage import Repairable
from firmgrid.model.tables import TABLES

pytestmark = pytest.mark.filterwarnings("error")

FROZEN = Path(__file__).parent / "frozen" / "network-format-1"
FORMATS_PAGE = Path(__file__).parents[1] / "docs" / "formats.md"
quick = settings(
    derandomize=True, deadline=None, max_examples=60, suppress_health_check=[HealthCheck.too_slow]
)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FROZEN / "hourly", tmp_path / "valley")


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def problems_in(folder):
    with pytest.raises(InputError) as caught:
        load(folder)
    return caught.value.problems


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_format_1_with_profiles_reads_as_it_always_has():
    network = load(FROZEN / "hourly")
    assert (network.name, network.source, network.base_mva) == ("Valley", "Invented", 50)
    assert network.buses[2] == Bus(
        "Port, East",
        load_mw=80,
        profile="works",
        interruption_cost_per_kwh=7.25,
        area="South",
        extra={"base_kv": "138"},
    )
    assert network.buses[0].site_capacity_mw == 2000
    assert [
        (unit.name, unit.bus, unit.capacity_mw, unit.profile, unit.type, unit.cost_per_mwh)
        for unit in network.generators
    ] == [
        ("Coal", "1", 1200, None, "steam", 21.5),
        ("Gas", "1", 300, None, "turbine", 60),
        ("=Sun", "Mühle", 50.5, "sun", "solar", 0),
        ("2.0", "Port, East", 40, None, "diesel", 130),
    ]
    shares = [unit.unavailability for unit in network.generators]
    assert shares == pytest.approx([0.02, 0.02, 0.01, 0.1])
    assert [(line.rating_mw, line.reactance_pu, line.tap) for line in network.branches] == [
        (1500, 0.0139, 1),
        (None, 0.084, 1.015),
    ]
    assert network.profiles == {
        "load": [0.625, 0.75, 1, 0.875],
        "works": [1, 1, 0.5, 0.5],
        "sun": [0, 0.25, 0.875, 0.125],
    }


def test_format_1_with_levels_reads_as_it_always_has():
    assert load(FROZEN / "levels") == Network(
        name="levels",
        buses=[Bus("A", load_mw=10), Bus("B", load_mw=30)],
        generators=[Generator("G", bus="A", capacity_mw=50)],
        load_levels=[
            LoadLevel(0.5, 0.75, extra={"season": "summer"}),
            LoadLevel(1, 0.25, bus_load_mw={"B": 27.5}, extra={"season": "winter"}),
        ],
    )


def test_format_1_with_every_table_reads_as_it_always_has(tmp_path):
    network = load(FROZEN / "full")
    assert [table.name for table in TABLES if not getattr(network, table.name)] == ["load_levels"]
    assert (network.weather_years, network.hours) == (("2019", "dry"), 3)
    assert network.notes == ("Nothing here is real.",)
    assert list(network.series["gusts"]) == [3, 12.5, 25, 8, 0, 14]
    link = network.find("Link")
    assert (link.current, link.reverse_rating_mw, link.profile) == ("hvdc", 20, "share")
    assert network.find("Capacitor").reactance_pu == -0.02
    assert network.find("Coal").repair_distribution == "weibull"
    assert network.find("Towers").members == "Line,Capacitor"
    assert network.find("Dam").inflow_mw == 4
    save(network, tmp_path)
    assert load(tmp_path) == network


def test_the_problems_of_all_files_come_at_once(folder):
    edit(folder / "network.toml", "base_mva = 50", "base_mva = -1\nnmae = 'x'")
    edit(folder / "buses.csv", "1250.5", "lots")
    edit(folder / "generators.csv", "Gas,1,300", "Coal,9,300")
    edit(folder / "branches.csv", "rating_mw", "most")
    edit(folder / "branches.csv", "0.084", "0")
    edit(folder / "profiles.csv", "0.25", "25")
    assert sorted(
        (Path(problem.file).relative_to(folder).name, problem.row or 0, problem.column or "")
        for problem in problems_in(folder)
    ) == [
        ("branches.csv", 1, "rating_mw"),
        ("branches.csv", 3, "reactance_pu"),
        ("buses.csv", 3, "load_mw"),
        ("generators.csv", 3, "bus"),
        ("generators.csv", 3, "name"),
        ("network.toml", 0, ""),
        ("network.toml", 0, "base_mva"),
        ("profiles.csv", 3, "sun"),
    ]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("buses.csv", "", "is empty"),
        ("buses.csv", "name,load_mw\n", "at least one bus"),
        ("buses.csv", "code,load_mw\n1,0\n", "is missing from the header"),
        ("profiles.csv", "\0", "NUL bytes"),
        ("Storage.csv", "name,bus,power_mw\n", "is missing from the header"),
        ("network.toml", "notes = [1]", "list of texts"),
        ("network.toml", "format = 3\nnew_key = 1", "newer format"),
        ("network.toml", "format = true", "whole number"),
        ("network.toml", "nmae = 'x'", "unknown key 'nmae' (did you mean 'name'?)"),
        ("network.toml", "name = Valley", "not valid TOML"),
        pytest.param("network.toml", "name = " + "[" * 5000, "not valid TOML", id="nested"),
        ("network.toml", "name = 1979", "must be text"),
    ],
)
def test_a_bad_file_is_one_problem_with_none_following_from_it(folder, name, content, cause):
    (folder / name).write_text(content)
    (problem,) = problems_in(folder)
    assert problem.file == str(folder / name)
    assert cause in problem.cause


def test_what_is_not_a_readable_file_is_named(folder):
    for name in ("buses.csv", "generators.csv", "branches.csv"):
        (folder / name).unlink()
    (folder / "generators.csv").mkdir()
    (folder / "branches.csv").symlink_to("nowhere")
    causes = [problem.cause.split(",")[0].split(":")[0] for problem in problems_in(folder)]
    assert causes == ["is missing", "is a folder", "cannot be read"]


def test_a_forbidden_file_is_named(folder):
    (folder / "branches.csv").chmod(0)
    if os.access(folder / "branches.csv", os.R_OK):
        pytest.skip("this user may read any file")
    (problem,) = problems_in(folder)
    assert problem.cause == "cannot be read: Permission denied"


def test_file_names_may_be_in_any_case(folder):
    (folder / "branches.csv").rename(folder / "Branches.CSV")
    for bystander in ("._buses.csv", "notes.csv", "buses.xlsx"):
        (folder / bystander).touch()
    assert load(folder) == load(FROZEN / "hourly")


@pytest.mark.parametrize("name", ["lines.csv", "branch.csv", "branches.csv.txt", "Branches.xlsx"])
def test_a_misnamed_table_warns(folder, name):
    (folder / "branches.csv").rename(folder / name)
    with pytest.warns(InputWarning, match="is not read .did you mean 'branches.csv'"):
        assert load(folder).branches == ()


@quick
@given(st.data())
def test_a_mangled_file_loads_or_gets_an_input_error(data):
    original = data.draw(st.sampled_from(sorted(FROZEN.glob("*/*.*"))))
    content = original.read_bytes()
    pieces = st.binary(max_size=3) | st.text(",;\t\"'\r\n.%-e9", max_size=4).map(str.encode)
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        length = data.draw(st.sampled_from([0, 1, 5, len(content)]))
        content = content[:start] + data.draw(pieces) + content[start + length :]
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        folder = shutil.copytree(original.parent, Path(scratch, "network"))
        (folder / original.name).write_bytes(content)
        try:
            load(folder)
            problems = ()
        except InputError as error:
            problems = error.problems
    assert all(Path(problem.file).parent == folder for problem in problems)


AWKWARD = ["1", "1.0", "1,0", "0.5", "Name", "level", "Load", "load", "hour", "sep=;", "a;load"]
AWKWARD += ["Total", "weather_year"]
texts = (
    st.sampled_from(AWKWARD)
    | st.text("'\"=-,;| \t\r\n\u00a0\u200b\ufeff\u0308a1.0", max_size=5)
    | st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=4)
)
names = texts.map(str.strip).filter(bool)
megawatts = st.floats(0, 1e7) | st.just(1.234)
fractions = st.floats(0, 1)


@st.composite
def networks(draw):
    buses = draw(st.lists(names, min_size=2, max_size=3, unique=True))
    extras = st.dictionaries(texts.filter(lambda name: name not in buses), texts, max_size=2)
    hours = st.lists(fractions, min_size=3, max_size=3) | st.just([1, 1, 1])
    profiles = draw(st.dictionaries(names, hours, max_size=3))
    profile = st.sampled_from(list(profiles) or [None])
    loads = st.dictionaries(st.sampled_from(buses), megawatts)
    return Network(
        name=draw(texts),
        description=draw(texts),
        base_mva=draw(st.floats(1, 1000)),
        buses=[
            Bus(name, load_mw=draw(megawatts), profile=draw(profile), extra=draw(extras))
            for name in buses
        ],
        generators=[
            Generator(name, bus=buses[0], capacity_mw=draw(megawatts), type=draw(texts))
            for name in draw(st.lists(names, max_size=2, unique=True))
        ],
        branches=[
            Branch(
                draw(names),
                from_bus=buses[0],
                to_bus=buses[1],
                rating_mw=draw(st.none() | megawatts),
                forced_outage_rate=draw(st.none() | fractions),
            )
        ],
        load_levels=[
            LoadLevel(draw(fractions), 0.5, bus_load_mw=draw(loads), extra=draw(extras))
            for _ in range(0 if profiles else 2)
        ],
        profiles=profiles,
        weather_years=draw(st.lists(names, max_size=1)) if profiles else (),
        notes=draw(st.lists(texts, max_size=2)),
    )


@settings(quick, max_examples=30)
@given(networks())
def test_a_saved_network_loads_exactly(network):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        save(network, folder)
        assert load(folder) == network


def test_unused_profiles_that_look_like_an_index_are_saved_as_profiles(tmp_path):
    network = Network(buses=[Bus("A")], profiles={"hour": [1, 1, 1], "ramp": [0, 1, 2]})
    save(network, tmp_path)
    assert load(tmp_path) == network


def test_saved_files_are_plain(tmp_path):
    save(Network(buses=[Bus("=A", load_mw=5)]), tmp_path)
    files = contents(tmp_path)
    assert files.pop("network.toml").startswith(b"format = 2\n")
    assert files == {
        "buses.csv": b"name,load_mw\n'=A,5\n",
        "generators.csv": b"name,bus,capacity_mw\n",
    }


@pytest.mark.parametrize("name", ["a\0", "\ud800", "a" * 200_000], ids=["nul", "surrogate", "long"])
def test_what_could_not_be_read_back_is_not_saved(tmp_path, name):
    with pytest.raises(InputError, match=r"buses\.csv, row 2"):
        save(Network(buses=[Bus(name)]), tmp_path / "new")
    assert contents(tmp_path) == {}


def test_saving_over_a_network_must_be_asked_for(folder):
    (folder / "buses.csv").rename(folder / "Buses.csv")
    (folder / "notes.txt").touch()
    before, network = contents(folder), load(FROZEN / "levels")
    with pytest.raises(InputError, match="already holds"):
        save(network, folder)
    assert contents(folder) == before
    save(network, folder, overwrite=True)
    assert load(folder) == network
    assert (folder / "notes.txt").exists()


def test_written_files_have_normal_permissions(tmp_path):
    written, normal = tmp_path / "deep" / "written", tmp_path / "normal"
    write_files(written, {"a": "é\n", "b": b"\xff"})
    normal.mkdir()
    (normal / "a").touch()
    assert contents(written) == {"a": "é\n".encode(), "b": b"\xff"}
    for name in (".", "a"):
        assert (written / name).stat().st_mode == (normal / name).stat().st_mode


def test_writing_replaces_and_removes_only_what_is_named(tmp_path):
    write_files(tmp_path, {"a": "old", "b": "old", "c": "old"})
    write_files(tmp_path, {"a": "new"}, remove=["a", "b", "absent"])
    assert contents(tmp_path) == {"a": b"new", "c": b"old"}


@pytest.mark.parametrize("target", [".", "new/folder", "a", "a/below"])
def test_a_failed_write_leaves_everything_as_it_was(tmp_path, target):
    (tmp_path / "a").write_text("old")
    with pytest.raises(InputError):
        write_files(tmp_path / target, {"a": "new", "b": "\ud800"})
    assert contents(tmp_path) == {"a": b"old"}


def column_table(record):
    """The record's own columns: the outage columns have a table of their own."""
    lines = ["| Column | Unit | Meaning | If blank |", "|---|---|---|---|"]
    for field in (field for field in fields_of(record) if field.name in record.__annotations__):
        column, default = field.column, field.default
        blank = column.blank or ("" if default is None else str(default).removesuffix(".0"))
        required = field.required and not column.blank
        name = f"`{field.name}`" + (" *" if required or column.in_header else "")
        cells = name, column.unit, column.meaning, "an error" if required else blank
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.name)
def test_the_manual_lists_each_column_as_it_is_declared(table):
    section = FORMATS_PAGE.read_text("utf-8").partition(f"## {table.name}.csv\n")[2]
    expected = column_table(table.record)
    assert f"\n{expected}\n\n" in section.partition("\n## ")[0] + "\n", f"It needs:\n{expected}"


def test_the_manual_lists_the_outage_columns_once():
    assert FORMATS_PAGE.read_text("utf-8").count(column_table(Repairable)) == 1


def test_the_manual_states_each_limit():
    page = FORMATS_PAGE.read_text("utf-8")
    values = [value for name, value in vars(limits).items() if name.isupper()]
    assert [value for value in values if f"| {value:,} |" not in page] == []


@pytest.mark.parametrize("name", ["Units.csv", "Thermal units.csv"])
def test_a_table_with_only_a_header_is_named_and_not_called_missing(tmp_path, name):
    (tmp_path / "buses.csv").write_text("name,load_mw\nA,10\n")
    (tmp_path / name).write_text("Unit,Bus,Pmax\n")
    with pytest.raises(InputError, match=f"{name}.*has no rows below its header") as caught:
        load(tmp_path)
    assert "generators.csv" not in str(caught.value)
