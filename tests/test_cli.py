import os
import re
import subprocess
import sys

import pytest

import firmgrid as fg

approx = pytest.approx


def test_assess_prints_figures_that_add_up(run):
    text = run("assess", "rts79").stdout
    assert text.startswith("rts79: sampling, dc flow")

    def figure(label):
        return float(re.search(rf"^{label} +([\d.]+|<)", text, re.MULTILINE)[1].replace("<", "0"))

    lost = sum(figure(label) for label in ("Qg110 bottled", "Qg101 shortfall", "Qg100 deficit"))
    assert lost == approx(figure("eLNS"), abs=2e-4)
    assert figure("EENS") == approx(1299.4, rel=0.03)
    assert figure("19") > 0


def test_assess_json_has_the_documented_keys(run_json):
    found = run_json("assess", "rts79", "--samples", "2e4", "--seed", 7)
    heading = {key: found[key] for key in ("format", "network", "method", "flow", "seed", "hours")}
    assert list(heading.values()) == [1, "rts79", "sampling", "dc", 7, 8736]
    assert found["samples"] == 20_000
    assert 0 < found["seconds"] < 60
    units = {name: found["indices"][name]["unit"] for name in ("lolp", "elns", "lole", "eens")}
    assert units == {"lolp": "", "elns": "MW", "lole": "h", "eens": "MWh"}
    assert len(found["quality"]) == 8
    assert {"lolp", "elns", "eens"} <= found["buses"]["1"].keys()


def test_a_truncated_enumeration_prints_ranges_and_says_why(run):
    result = run("assess", "rbts", "--peak", "--order", 2)
    assert re.search(r"eLNS +[\d.]+ to [\d.]+", result.stdout)
    assert "truncated" in result.stderr


def test_out_saves_what_json_prints(run_json, tmp_path):
    printed = run_json("assess", "four-bus", "--out", tmp_path / "out")
    assert fg.load_result(tmp_path / "out").to_dict() == printed


def test_state(run, run_json):
    found = run_json("state", "four-bus", "--outage", "T5, T2", "--load-scale", 35 / 115)
    assert (found["lns"], found["quality"]["utilized"]) == approx((10, 25))
    assert found["shedding"]["L2"] == approx(10)
    assert found["flows"]["T4"] == approx(20)
    assert "not served 20.000 MW" in run("state", "rbts", "--outage", "L9").stdout
    assert run_json("state", "rts79", "--hour", 1)["load"] == approx(2850 * 0.862 * 0.93 * 0.67)


def test_a_shared_name_must_say_its_kind(run, run_json, rbts, tmp_path):
    fg.save(rbts.update("G1", name="L9"), tmp_path)
    assert "'branch:L9'" in run("state", tmp_path, "--outage", "L9", code=2).stderr
    assert run_json("state", tmp_path, "--outage", "branch:L9")["lns"] == 20


def test_check_points_out_islands_radial_loads_and_a_shedding_base_case(
    run, run_json, rbts, tmp_path
):
    spur = fg.Branch("L10", from_bus="6", to_bus="7", reactance_pu=0.1)
    fg.save(rbts.add(fg.Bus("7", load_mw=1), fg.Bus("far", load_mw=4), spur), tmp_path)
    findings = {row["kind"]: row["names"] for row in run_json("check", tmp_path)["findings"]}
    assert findings == {
        "island": ["far"],
        "radial_load": ["L9", "6", "7"],
        "base_case_sheds": ["far"],
        "no_interruption_cost": ["7", "far"],
    }
    assert "100 % of the time, up to 4 MW" in run("check", tmp_path).stdout


def test_networks(run, run_json):
    assert {"four-bus", "rbts", "rts79", "rts96"} <= {
        n["name"] for n in run_json("networks")["networks"]
    }
    assert re.search(r"rts79 +24 +32 +38 +2850 +3405 +8736", run("networks").stdout)


def test_bad_input_exits_2_with_every_problem(run, tmp_path):
    (tmp_path / "buses.csv").write_text("name,load_mw\na,-5\n")
    (tmp_path / "generators.csv").write_text("name,bus,capacity_mw\ng,a,5\nh,z,5\n")
    result = run("assess", tmp_path, "--json", code=2)
    assert result.stdout == ""
    assert "buses.csv, row 2, column load_mw: -5 is negative" in result.stderr
    assert "generators.csv, row 3, column bus: unknown bus 'z'" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["assess", "nowhere"], "the built-in networks are"),
        (["assess", "rbts", "--samples", "many"], "not a whole number"),
        (["state", "rbts", "--outage", "L99"], "unknown generator or branch 'L99'"),
        (["state", "rbts", "--hour", "0"], "from 1 to 8736"),
        (["state", "four-bus", "--hour", "1"], "no profiles"),
    ],
)
def test_bad_arguments_exit_2(run, arguments, message):
    assert message in run(*arguments, code=2).stderr


def test_names_cannot_drive_the_terminal(run, tmp_path):
    name = "[red]\x1b[2Jx"
    fg.save(fg.Network(name=name, buses=[fg.Bus(name, load_mw=1)]), tmp_path)
    assert run("assess", tmp_path).stdout.count(r"[red]\x1b[2Jx") == 2


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_help_imports_nothing_heavy():
    code = "import sys, firmgrid.cli; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert python(code).stdout.strip() == "set()"


def test_only_a_long_compilation_is_announced_and_only_until_it_is_cached(tmp_path):
    def printed(patience_s, cache):
        code = (
            "import firmgrid as fg, firmgrid.jit\n"
            "from firmgrid.cli.terminal import working\n"
            "from firmgrid.montecarlo.states.sampler import ints, uniforms\n"
            f"firmgrid.jit._NOTICE_AFTER_S = {patience_s}\n"
            "with working(''): uniforms(1, '', ints([0]))"
        )
        return python(code, NUMBA_CACHE_DIR=str(tmp_path / cache)).stderr

    assert printed(1e6, "short") == ""
    assert printed(0, "long").count("Compiling") == 1
    assert printed(0, "long") == ""


def test_a_list_of_names_can_be_repeated_and_hold_a_comma(run_json, rbts, tmp_path):
    fg.save(rbts.update("L9", name="N, 1"), tmp_path)
    found = run_json(
        "bottlenecks", tmp_path, "--samples", 2000, "--circuits", "N, 1", "--circuits", "L1,L2"
    )
    assert {row["branch"] for row in found["circuits"]} == {"N, 1", "L1", "L2"}


def test_import_lists_the_extensions_that_it_leaves_behind(run, tmp_path):
    printed = run("import", "rbts", tmp_path / "copy", "--with", "wind").stdout
    assert "not switched on (common-mode, damage, derated)" in printed
