from pathlib import Path

import numpy as np
import pytest
from cases import MATPOWER, imported, refusal, write
from scipy.io import savemat

import firmgrid as fg
from firmgrid.io import limits
from firmgrid.io.formats.matlab_expressions import Workspace

pytestmark = pytest.mark.filterwarnings("error::firmgrid.InputWarning")


@pytest.fixture
def valley(tmp_path):
    return imported(tmp_path, "valley.m", MATPOWER)


def test_what_is_out_of_service_is_left_out_and_listed(valley):
    network, about = valley
    assert about("generators that are out") == ("G1_1",)
    assert about("lines that are out") == ("L1_2_2",)
    assert about("transformers that are out") == ("T1_5_1",)
    assert [unit.name for unit in network.generators] == ["G1_2", "G5_1", "N3"]
    assert [one.name for one in network.branches] == [
        "L1_2_1",
        "L1_3_1",
        "L2_3_1",
        "T2_5_1",
        "DC1_5_1",
    ]


def test_the_load_of_an_isolated_bus_is_left_out_with_a_note_of_its_size(valley):
    network, about = valley
    assert about("lines at isolated") + about("generators at isolated") == ("L4_5_1", "G4_1")
    assert fg.solve_state(network, flow="transport").lns == 0
    assert "Dropped: the load of isolated buses, 7 MW in all (4)." in network.notes


def test_zero_means_unlimited_unknown_or_tiny(valley):
    network, about = valley
    coupler = network.find("L1_3_1")
    assert (coupler.rating_mw, coupler.reactance_pu, coupler.tap) == (None, 1e-5, 1)
    assert about("reactance of 0") == about("rating of 0") == ("L1_3_1",)
    assert about("base kV is 0") == ("3",)
    assert network.find("L2_3_1").reactance_pu == -0.02


def test_negative_loads_generate_and_negative_generators_consume(valley):
    network, _ = valley
    assert [bus.load_mw for bus in network.buses] == [0, 90 + 15, 0, 0, 20]
    assert (network.find("N3").capacity_mw, network.find("N3").forced_outage_rate) == (10, 0)


def test_phase_shifts_are_listed_and_hvdc_is_kept(valley):
    network, about = valley
    assert (about("phase shifts"), network.find("T2_5_1").tap) == (("T2_5_1",), 1.05)
    link = network.find("DC1_5_1")
    assert (link.current, link.rating_mw, link.reverse_rating_mw) == ("hvdc", 25, 10)


def test_costs_labels_and_missing_limits(valley):
    network, about = valley
    assert [(u.type, u.capacity_mw, u.cost_per_mwh) for u in network.generators[:2]] == [
        ("coal", 200, 20 + 0.01 * 200),
        ("hydro", 12, 30),
    ]
    assert [bus.extra["label"] for bus in network.buses[:2]] == ["Mill; 50% [old]", "O'Town"]
    assert about("no stated maximum") + about("other fields") == ("G5_1", "reserves.zones")


@pytest.mark.parametrize(
    ("code", "load"),
    [
        ("mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", 0.02),
        ("define_constants; k = 2;\nmpc.bus(:, [PD QD]) = k * mpc.bus(:, [PD, QD]);", 40),
        ("[~, ~, ~, ~, A, B, P] = ...\n idx_bus; mpc.bus(end, P) = 3", 3),
        ("mpc.bus(mpc.bus(:, 7) == 2, 3) = 1;", 1),
        ("on = 0;\nif on\n for k = 1:2, system('x'); end\nelse\n mpc.bus(5, 3) = 4;\nend", 4),
        ("return\nmpc.bus(5, 3) = 4;", 20),
    ],
)
def test_trailing_arithmetic_is_applied(tmp_path, code, load):
    network, _ = imported(tmp_path, "case.m", MATPOWER + code)
    assert network.find("5").load_mw == pytest.approx(load)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[1 -2, 3 - 1 +4]", [[1, -2, 2, 4]]),
        ("[1 - 2]", [[-1]]),
        ("-2^2 + 2^-1 * 4 + 2^3^2", [[62]]),
        ("[1:3; 50/2 sqrt(4) (1)] ./ 2", [[0.5, 1, 1.5], [12.5, 1, 0.5]]),
    ],
)
def test_expressions_follow_matlab(text, value):
    assert Workspace().evaluate(text).tolist() == value


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "makes the case from another"),
        ("system('touch ran')", "no assignment"),
        ("mpc.bus(:, 3) = rand(5, 1);", "'rand' is no number"),
        ("for k = 1:5, mpc.bus(k, 3) = 0; end", "no assignment"),
        ("mpc.gen(1, :) = [];", "differ in size"),
        ("mpc.bus(9, 3) = 1;", "outside the matrix"),
        ("mpc.bus = [1 2 3; 4 5];", "its row 2 has 2 columns"),
        ("x = 1:1e12;", "the limit"),
        pytest.param("x = " + "(" * 5000 + "1" + ")" * 5000, "too deeply", id="nested"),
        ("mpc.bus = [1 2", "cut off"),
    ],
)
def test_other_code_is_refused_at_its_line(tmp_path, code, cause):
    message = refusal(write(tmp_path, {"case.m": MATPOWER + code}) / "case.m")
    assert f"row {MATPOWER.count(chr(10)) + 1}: " in message
    assert cause in message


def test_version_1_returns_its_matrices_one_by_one(tmp_path, valley):
    text = MATPOWER.replace("mpc = valley", "[baseMVA, bus] = valley").replace("mpc.", "")
    network, _ = imported(tmp_path, "valley.m", text.partition("reserves")[0])
    assert network == valley[0]


@pytest.mark.parametrize("wrapped", [True, False])
def test_a_mat_file_reads_as_its_dictionary(tmp_path, wrapped):
    case = {
        "baseMVA": 100,
        "bus": np.array([[n, 1, 40, 0, 0, 0, 1, 1, 0, 230] for n in (1, 2)]),
        "gen": np.array([[1, 0, 0, 0, 0, 1, 100, 1, 90, 0]]),
        "branch": np.array([[1, 2, 0, 0.1, 0, 50, 0, 0, 0, 0, 1]]),
        "genfuel": np.array(["coal"], object),
    }
    savemat(tmp_path / "case.mat", {"mpc": case} if wrapped else case, do_compression=True)
    network = fg.load(tmp_path / "case.mat")
    assert network == fg.load(case)
    assert (network.peak_mw, network.generators[0].type) == (80, "coal")


def test_a_mat_file_that_would_crash_scipy_is_refused(tmp_path):
    savemat(path := tmp_path / "case.mat", {"mpc": {"baseMVA": 100.0, "bus": np.ones((2, 10))}})
    doubles = bytes([9, 0, 0, 0, 160, 0, 0, 0])
    path.write_bytes(path.read_bytes().replace(doubles, b"\x0e" + doubles[1:]))
    assert "is damaged" in refusal(path)


def test_limits_are_checked_before_the_work(tmp_path, monkeypatch):
    savemat(tmp_path / "big.mat", {"bus": np.zeros(1000)}, do_compression=True)
    write(tmp_path, {"case.m": MATPOWER})
    for limit, value, name in (
        ("UNPACKED_BYTES", 999, "big.mat"),
        ("BUSES", 4, "case.m"),
        ("CASE_BYTES", 99, "case.m"),
    ):
        monkeypatch.setattr(limits, limit, value)
        assert f"more than {value} " in refusal(tmp_path / name)


@pytest.mark.parametrize(("name", "peak"), [("case33bw", 3.715), ("case24_ieee_rts", 2850)])
def test_cases_of_the_matpower_package(name, peak):
    data = Path(pytest.importorskip("matpower").path_matpower, "data")
    assert fg.load(data / f"{name}.m").peak_mw == pytest.approx(peak)
    assert "not a case" in refusal(data / "contab_ACTIVSg200.m")


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
def test_dc_flows_match_pypower(name):
    pypower = pytest.importorskip("pypower.api")
    case = getattr(pypower, name)()
    case["bus"][:, 4] = case["branch"][:, 5] = 0  # no shunts, no limits
    solved, _ = pypower.rundcpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    solved["gen"][:, 8] = solved["gen"][:, 1]  # so that there is only one dispatch
    state = fg.solve_state(fg.load(solved), flow="dc")
    assert list(state.flows.values()) == pytest.approx(solved["branch"][:, 13], abs=1e-5)


TOWN = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230; 2 1 80 0 0 0 1 1 0 230];
mpc.gen = [1 80 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 50 0 0 0 0 1];
"""


def dc_grid(names="busdc convdc branchdc", brackets="[]", converter=200, lines=((1, 200),), on=1):
    converters = (f"{bus} {bus}{' 0' * 19} {on}{' 0' * 8} {converter} -{converter}" for bus in "12")
    branches = (f"1 2 {ohms} 0 0 {mw} 0 0 1" for ohms, mw in lines)
    tables = "1 1 0 1 320; 2 1 0 1 320", ";".join(converters), ";".join(branches)
    pairs = zip(names.split(), tables, strict=True)
    return "".join(f"mpc.{name} = {brackets[0]}{rows}{brackets[1]};\n" for name, rows in pairs)


@pytest.mark.parametrize(
    ("tables", "shed"),
    [
        ("", 30),
        ("mpc.switch = [1 2 0 0 1 200 1];", 0),
        ("mpc.switch = [1 2 0 0 0 200 1];", 30),
        (dc_grid(), 0),
        (dc_grid("dcbus dcconv dcbranch", "{}"), 0),
        (dc_grid(converter=10), 20),
        (dc_grid(on=0), 30),
        (dc_grid(lines=((0.01, 6), (0.03, 99))), 30 - 6 - 2),
    ],
    ids=range(8),
)
def test_switches_and_dc_grids_carry_power(tmp_path, tables, shed):
    network, _ = imported(tmp_path, "case.m", TOWN + tables)
    assert fg.solve_state(network).lns == pytest.approx(shed, abs=1e-6)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("mpc.if.lims = [1 -9 9];", "interfaces"),
        ("mpc.reserves.req = 9;", "reserve requirements"),
        ("mpc.A = sparse(1, 2, 3);", "not read (A)"),
        ("mpc.load3p = [1 2 3];", "not read (load3p)"),
        ("mpc.busdc = [1 1 1]; mpc.convdc = [1 1 1];", "a DC grid"),
        ("mpc.gen(1, 9) = 9999;", "placeholder"),
        ("mpc.gen(1, 10) = -20;", "never runs out of energy"),
    ],
)
def test_what_is_not_modelled_is_a_note(tmp_path, code, words):
    network, _ = imported(tmp_path, "case.m", TOWN + code)
    assert any(words in note for note in network.notes)


@pytest.mark.parametrize(("output", "fuel", "load"), [(0, "", 80), (-9, "", 140), (0, "dl", 140)])
def test_a_dispatchable_load_asks_for_pmin_but_an_idle_pump_for_nothing(
    tmp_path, output, fuel, load
):
    text = TOWN.replace("100 0];", f"100 0; 2 {output} 0 0 0 1 100 1 0 -60];")
    assert (
        imported(tmp_path, "case.m", text + f"mpc.genfuel = {{'ng'; '{fuel}'}};")[0].peak_mw == load
    )
