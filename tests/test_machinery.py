"""Compiled code and its cache, files that reach the disk, and Ctrl-C at awkward moments."""

import ast
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import tomllib
from importlib import import_module
from pathlib import Path

import numba
import numpy as np
import pytest

import firmgrid as fg
from firmgrid import ctrl_c, jit
from firmgrid.bundle import Bundle
from firmgrid.io.output import write_files

PACKAGE = Path(fg.__file__).parent
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and folders")


def python(code, *arguments, **environment):
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        timeout=600,
    )


class Pair(Bundle):
    numbers: np.ndarray
    factor: float


def test_threads_that_use_a_new_bundle_at_once_get_one_address(monkeypatch):
    """The property's function is called as from Python 3.12, where no lock surrounds it."""
    pair, both, found = Pair(np.arange(4.0), 2.0), threading.Barrier(2), []
    fields = pair._fields()
    monkeypatch.setattr(Pair, "_fields", lambda _: (both.wait(60), fields)[1])
    threads = [
        threading.Thread(target=lambda: found.append(Pair._address.func(pair))) for _ in range(2)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    monkeypatch.undo()
    assert found == [pair._words.ctypes.data] * 2
    assert numba.njit(lambda pair: pair.factor * pair.numbers.sum())(pair) == 12


PRIVATE_NUMBA = {
    "numba.core.event",
    "numba.core.imputils.lower_getattr_generic",
    "numba.core.types.unliteral",
    "numba.core.typing.templates.AbstractTemplate",
    "numba.core.typing.templates.AttributeTemplate",
    "numba.core.typing.templates.infer_getattr",
    "numba.core.typing.templates.infer_global",
    "numba.core.typing.templates.signature",
    "numba.misc.appdirs.user_cache_dir",
    "numba.np.arrayobj.make_array",
    "numba.np.arrayobj.populate_array",
}


def test_the_private_parts_of_numba_that_are_used_exist_and_have_an_upper_bound():
    """To admit a newer Numba, raise the bound in pyproject.toml and run every test on it."""
    assert {
        f"{node.module}.{alias.name}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("numba.")
        for alias in node.names
        if node.module != "numba.extending"
    } == PRIVATE_NUMBA
    for name in (*PRIVATE_NUMBA, "numba.core.serialize._numba_unpickle", "numba.core.codegen"):
        module, _, part = name.rpartition(".")
        assert hasattr(import_module(module), part), name
    function = numba.njit(_nrt=False, no_cfunc_wrapper=True)(lambda x: x)
    assert function(1) == 1
    assert callable(function.get_call_template)
    (compiled,) = function.overloads.values()
    assert compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    assert callable(compiled.target_context.call_conv.get_function_type)
    assert callable(compiled.target_context.call_conv.call_function)
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    assert any(x.startswith("numba") and ",<" in x for x in project["project"]["dependencies"])


@pytest.fixture
def read_only(tmp_path):
    """A small install of two modules. Root can write anywhere, so `__pycache__` is a file."""
    package = tmp_path / "firmgrid"
    package.mkdir()
    shutil.copy(PACKAGE / "jit.py", package)
    for name in ("__init__.py", "__pycache__"):
        (package / name).touch()
    (package / "outer.py").write_text(
        "from firmgrid.inner import inner\nfrom firmgrid.jit import entry\n"
        "@entry\ndef outer(): return inner()\n"
    )

    def answer(number, home):
        (package / "inner.py").write_text(
            f"from firmgrid.jit import kernel\n@kernel\ndef inner(): return {number}\n"
        )
        code = "from firmgrid.outer import outer; print(outer(), len(outer.stats.cache_hits))"
        places = {"HOME": home, "XDG_CACHE_HOME": home / ".cache", "NUMBA_CACHE_DIR": ""}
        return python(code, PYTHONPATH=tmp_path, **places)

    return answer


@posix
def test_a_read_only_install_caches_at_home_and_an_upgrade_is_compiled_anew(read_only, tmp_path):
    runs = [read_only(number, tmp_path / "home") for number in (1, 1, 2)]
    assert [run.stdout + run.stderr for run in runs] == ["1 0\n", "1 1\n", "2 0\n"]


@posix
def test_with_nowhere_to_write_it_compiles_and_says_so(read_only, tmp_path):
    (tmp_path / "home").touch()
    run = read_only(1, tmp_path / "home")
    assert run.stdout == "1 0\n"
    assert "cannot be kept" in run.stderr


def test_only_the_cache_folders_used_last_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_FOLDERS_KEPT", 3)
    ours, others = [tmp_path / f"kernels-{n:016x}" for n in range(5)], tmp_path / "kernels-mine"
    for age, folder in enumerate([others, *ours[:4]]):
        (folder / "inside").mkdir(parents=True)
        os.utime(folder, (age, age))
    jit._mark_as_used(ours[0])
    jit._mark_as_used(ours[4])
    assert set(tmp_path.iterdir()) == {others, ours[0], ours[3], ours[4]}


@pytest.mark.parametrize("flow", ["dc", "transport"])
def test_kernels_give_the_same_answer_as_plain_python(rbts, flow):
    store = fg.Storage("s", bus="3", power_mw=10, energy_mwh=20, forced_outage_rate=0.1, mttr_h=9)
    network = rbts.replace(profiles={"load": 1.3 * rbts.series["load"][8424:8448]}).add(store)
    code = (
        "import pickle, sys, firmgrid as fg, firmgrid.jit\n"
        "assert firmgrid.jit.INTERPRETED\n"
        "network = pickle.loads(bytes.fromhex(sys.argv[1]))\n"
        "print(fg.assess(network, flow=sys.argv[2], years=4, plain=True).eens.value)"
    )
    interpreted = python(code, pickle.dumps(network).hex(), flow, NUMBA_DISABLE_JIT=1)
    assert interpreted.stderr == ""
    compiled = fg.assess(network, flow=flow, years=4, plain=True)
    assert compiled.breakdowns["stores"][0]["discharged"].value > 0
    assert 0 < float(interpreted.stdout) == pytest.approx(compiled.eens.value, rel=1e-9)


@posix
def test_files_reach_the_disk_before_they_replace_others_and_their_folder_after(
    tmp_path, monkeypatch
):
    folder, flushed = tmp_path / "new" / "result", []
    file = folder / "file"

    def fsync(descriptor):
        flushed.append((os.fstat(descriptor).st_ino, file.exists() and file.read_text()))

    def inodes(*paths):
        return [path.stat().st_ino for path in paths]

    monkeypatch.setattr(os, "fsync", fsync)
    write_files(folder, {"file": "old"})
    order = inodes(file, folder, folder.parent, tmp_path)
    assert flushed == list(zip(order, [False, False, "old", "old"], strict=True))
    flushed.clear()
    write_files(folder, {"file": "new"})
    assert flushed == list(zip(inodes(file, folder), ["old", "new"], strict=True))


PRESS_AT = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
moment = [sys.argv.pop(1).split()]
def press(event, details):
    if moment and event == moment[0][0] and moment[0][1] in str(details[0]):
        moment.clear()
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(press)
from firmgrid.__main__ import run
run()
"""


@posix
@pytest.mark.parametrize(
    ("moment", "samples", "partial"),
    [
        ("import click", 1e12, None),
        ("open buses.csv", 1e12, None),
        ("import llvmlite", 1e12, True),
        ("os.rename .firmgrid-", 100, False),
    ],
    ids=["starting", "loading", "importing the engine", "saving"],
)
def test_ctrl_c_at_any_moment_exits_130_with_what_there_is(run, tmp_path, moment, samples, partial):
    out = tmp_path / "out"
    flags = "--samples", int(samples), "--plain", "--json", "--out", out
    stopped = python(PRESS_AT, moment, "assess", "rbts", *flags)
    assert stopped.returncode == 130
    assert "Traceback" not in stopped.stderr
    if partial is None:
        assert (stopped.stdout, out.exists()) == ("", False)
    else:
        assert json.loads(stopped.stdout).get("partial", False) is partial
        assert fg.load_result(out).partial is partial
        if fg.load_result(out).indices:
            run("report", out)
        else:
            assert "nothing to report" in run("report", out, code=2).stderr


@pytest.fixture
def interrupt():
    """Run a statement as if firmgrid did, and wait for the Ctrl-C that it presses."""

    def run(statement, **names):
        code = f"{statement}\nimport time\nfor _ in range(6000): time.sleep(0.01)"
        with pytest.raises(KeyboardInterrupt), ctrl_c.handled():
            exec(code, {"__package__": "firmgrid", **names})
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield run
    signal.signal(signal.SIGINT, before)


@posix
@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_waits_for_an_import_unless_pressed_twice(interrupt, presses, tmp_path, monkeypatch):
    name, press = f"pressed_{presses}", "signal.raise_signal(signal.SIGINT)\n"
    (tmp_path / f"{name}.py").write_text("import signal\n" + presses * press)
    monkeypatch.syspath_prepend(tmp_path)
    interrupt(f"import {name}")
    assert (name in sys.modules) is (presses == 1)


@posix
@pytest.mark.parametrize("kind", ["typingctx", "targetctx"])
def test_ctrl_c_waits_while_numba_loads_its_registries(interrupt, kind, monkeypatch):
    """Interrupted there, it fails at every later call."""
    context, loaded = getattr(numba.njit(lambda: 0), kind), []

    def load():
        signal.raise_signal(signal.SIGINT)
        loaded.append(True)

    monkeypatch.setattr(context, "load_additional_registries", load)
    interrupt("context.refresh()", context=context)
    assert loaded
