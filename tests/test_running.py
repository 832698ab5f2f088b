"""The same digits on any number of workers, on a cluster, and after a run is killed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from contextlib import closing
from pathlib import Path

import pyomo.environ as pyo
import pytest
from references import assert_agrees

import firmgrid as fg
from firmgrid.execution import checkpoint
from firmgrid.execution.backends import Task

FROZEN = Path(__file__).parent / "frozen" / "checkpoint-format-1.npz"
RUNS = [
    {"tolerance": 0.004, "importance": False},
    {"tolerance": 0.0005, "critical": True},
    {"method": "sequential", "flow": "copperplate", "tolerance": 0.02, "critical": True},
]


def digits(result):
    found = result if isinstance(result, dict) else result.to_dict()
    tables = (
        {} if found is result else {name: table.to_csv() for name, table in result.details.items()}
    )
    return {key: value for key, value in found.items() if key != "seconds"}, tables


def stop_after(calls):
    left = iter(range(calls - 1))

    def progress(status):
        if "±" in status.estimate and next(left, None) is None:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("options", RUNS)
def test_workers_interruption_and_resumption_change_no_digit(rts79, options, tmp_path):
    whole = fg.assess(rts79, workers=1, **options)
    assert digits(fg.assess(rts79, workers=3, **options)) == digits(whole)
    path = tmp_path / "run.npz"
    with pytest.raises(fg.Interrupted) as caught:
        fg.assess(rts79, checkpoint=path, progress=stop_after(2), **options)
    partial = caught.value.result
    assert (partial.partial, partial.converged) == (True, False)
    assert 0 < partial.samples < whole.samples
    assert any("partial" in note for note in partial.notes)
    for _ in range(2):  # the second time there is nothing left to do
        assert digits(fg.assess(rts79, checkpoint=path, **options)) == digits(whole)


def test_a_checkpoint_of_another_run_or_someones_file_is_refused(rbts, tmp_path):
    path = tmp_path / "run"
    fg.assess(rbts, samples=100, checkpoint=path)
    kept = path.read_bytes()
    with pytest.raises(fg.InputError, match="seed was 1"):
        fg.assess(rbts, samples=100, seed=2, checkpoint=path)
    with pytest.raises(fg.InputError, match="different network"):
        fg.assess(rbts.update("L9", rating_mw=70), samples=100, checkpoint=path)
    for content in (b"my notes", kept[: len(kept) // 2], b""):
        path.write_bytes(content)
        with pytest.raises(fg.InputError, match="not a checkpoint"):
            fg.assess(rbts, samples=100, checkpoint=path)
        assert path.read_bytes() == content
    with pytest.raises(fg.InputError, match="checkpoint is for sampling and sequential"):
        fg.assess(rbts, method="convolution", checkpoint=tmp_path / "other")


def test_the_frozen_checkpoint_of_format_1_resumes(rbts, tmp_path):
    path = tmp_path / "run.npz"
    path.write_bytes(FROZEN.read_bytes())
    shares = []
    result = fg.assess(
        rbts, samples=65_536, importance=True, checkpoint=path, progress=shares.append
    )
    assert shares == [0.75, 1]
    assert abs(result.eens.value - 133) < 4


def test_the_frozen_checkpoint_of_format_2_resumes_with_its_years_and_days(tmp_path, monkeypatch):
    """It is of a default run, interrupted after all its 500 years and 4,096 of its days."""
    network, path, chunks = fg.load("rts79", extensions="battery"), tmp_path / "run.npz", []
    path.write_bytes(FROZEN.with_name("checkpoint-format-2.npz").read_bytes())
    run_chunk = Task.run_chunk

    def noted(job, start, count):
        chunks.append((job.source.span, start))
        return run_chunk(job, start, count)

    with monkeypatch.context() as patch:
        patch.setattr(Task, "run_chunk", noted)
        patch.setattr("firmgrid.montecarlo.importance.source.run_pilot", None)
        result = fg.assess(network, checkpoint=path, workers=1)
    assert min(chunks) == ("day", 4096)
    assert {span for span, _ in chunks} == {"day"}
    assert (result.converged, result.years, len(result.tables["years"])) == (True, 500, 500)
    fresh = fg.assess(network, seed=2)
    for name, found in result.indices.items():
        assert_agrees(found, fresh.indices[name], name=name)


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_run(rbts, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SAVE_EVERY_S", -1)
    path, kept, options = tmp_path / "run.npz", [], {"samples": 10**6, "plain": True}

    def no_space(_):
        raise OSError(28, "No space left on device")

    def fill_the_disk(_):
        kept.append(path.read_bytes())
        monkeypatch.setattr(os, "fsync", no_space)

    with pytest.warns(fg.InputWarning, match="not saved.*No space") as told:
        result = fg.assess(rbts, checkpoint=path, progress=fill_the_disk, **options)
    monkeypatch.undo()
    assert len(told) == 1 < len(kept)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], kept[0])
    assert digits(fg.assess(rbts, checkpoint=path, **options)) == digits(result)


@pytest.mark.parametrize(
    "flags",
    [
        ["--tolerance", 1e-5],
        ["--with", "battery", "--tolerance", 1e-5],
        ["--with", "battery", "--years", 10**6],
        ["--order", 3],
    ],
    ids=["sampling", "days", "years", "enumeration"],
)
def test_a_time_limit_gives_a_result_that_has_not_converged(run_json, flags):
    found = run_json("assess", "rts79", *flags, "--max-seconds", 1e-6, "--workers", 1)
    assert (found["converged"], found.get("partial", False)) == (False, False)
    assert found["samples"] > 0
    assert any("stopped at its limit" in note for note in found["notes"])


def test_after_ctrl_c_no_new_screen_is_begun(rts79, monkeypatch):
    """It would first compile the solver, for most of a minute."""
    begun = []

    def interrupted(*_, **__):
        begun.append(True)
        raise KeyboardInterrupt

    monkeypatch.setattr("firmgrid.montecarlo.source.screen", interrupted)
    with pytest.raises(fg.Interrupted):
        fg.assess(rts79)
    assert len(begun) == 1


def start(*arguments, **streams):
    return subprocess.Popen([sys.executable, "-m", *map(str, arguments)], text=True, **streams)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_killed_run_resumes_and_ctrl_c_prints_the_result_so_far(run_json, tmp_path):
    path = tmp_path / "run.npz"
    arguments = ["assess", "rts79", "--samples", "3e7", "--no-quality", "--plain", "--json"]
    killed = start("firmgrid", *arguments, "--workers", 1, "--checkpoint", path)
    wait_until(path.exists)
    killed.kill()
    assert killed.wait() == -signal.SIGKILL
    assert digits(run_json(*arguments, "--checkpoint", path)) == digits(run_json(*arguments))

    path.unlink()
    arguments[3] = "1e12"
    stopped = start(
        *("firmgrid", *arguments, "--checkpoint", path),
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    wait_until(path.exists)
    stopped.send_signal(signal.SIGINT)
    assert json.loads(stopped.communicate(timeout=60)[0])["partial"] is True
    assert stopped.returncode == 130


class Cluster:
    """A real scheduler on loopback, whose workers are processes with two threads each."""

    def __init__(self, folder):
        from distributed import Client

        file = folder / "scheduler.json"
        self._flags = ["--host", "127.0.0.1", "--scheduler-file", file]
        self._flags += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.scheduler = self._start("scheduler", "--port", 0)
        wait_until(file.exists)
        self.client, self.workers = Client(scheduler_file=str(file), set_as_default=False), []

    def _start(self, *arguments, **environment):
        options = {"stderr": subprocess.DEVNULL, "env": os.environ | environment}
        return start("dask", *arguments, *self._flags, **options)

    def add_worker(self, **environment):
        self.workers.append(self._start("worker", "--nthreads", 2, "--no-nanny", **environment))
        wait_until(lambda: len(self.client.nthreads()) == len(self.workers))

    def keep_workers(self, count):
        """Kill the oldest, or start more."""
        while len(self.workers) > count:
            self.workers[0].kill()
            self.workers.pop(0).wait()
        wait_until(lambda: len(self.client.nthreads()) == len(self.workers))
        while len(self.workers) < count:
            self.add_worker()

    def close(self):
        self.client.close()
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    with closing(Cluster(tmp_path_factory.mktemp("dask"))) as cluster:
        yield cluster


LONG = {"samples": 3 * 10**6, "plain": True, "quality": False}


def test_a_cluster_with_no_workers_says_so_and_waits_but_not_beyond_a_time_limit(rts79, cluster):
    cluster.keep_workers(0)
    with pytest.warns(fg.InputWarning, match="no workers"):
        assert fg.assess(rts79, scheduler=cluster.client, max_seconds=1e-6, **LONG).samples
    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=fg.InputWarning)
        warnings.showwarning = lambda *_: cluster.keep_workers(1)
        result = fg.assess(rts79, scheduler=cluster.client, **LONG)
    assert digits(result) == digits(fg.assess(rts79, workers=1, **LONG))


def test_a_cluster_that_gains_and_loses_a_worker_gives_the_same_digits(rts79, cluster):
    cluster.keep_workers(1)
    counts = [2, 2, 1]

    def change(_):
        cluster.keep_workers(counts.pop(0) if counts else 1)

    result = fg.assess(rts79, scheduler=cluster.client, progress=change, **LONG)
    assert not counts
    assert digits(result) == digits(fg.assess(rts79, workers=1, **LONG))


def test_a_cluster_samples_days_with_storage(cluster, run_json):
    cluster.keep_workers(1)
    arguments = ["assess", "rts79", "--with", "battery", "--samples", 10_000]
    found = run_json(*arguments, "--scheduler", cluster.client.scheduler.address)
    assert digits(found) == digits(run_json(*arguments))


def test_a_cluster_takes_constraints_and_a_checkpoint(four_bus, cluster, tmp_path):
    def limit(model):
        model.limit = pyo.Constraint(expr=sum(model.served.values()) <= 15)

    cluster.keep_workers(1)
    options = {"samples": 4100, "plain": True, "quality": False, "constraints": limit}
    remote = options | {"scheduler": cluster.client, "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(fg.Interrupted) as caught:
        fg.assess(four_bus, progress=stop_after(1), **remote)
    assert caught.value.result.samples == 4096
    shares = []
    result = fg.assess(four_bus, progress=shares.append, **remote)
    assert shares == [1]
    assert result.elns.value > 2 * fg.assess(four_bus).elns.value
    assert digits(result) == digits(fg.assess(four_bus, workers=1, **options))


@pytest.mark.parametrize("other", ["source", "version", "no firmgrid"])
def test_a_cluster_refuses_a_worker_with_other_code_also_in_mid_run(
    rts79, cluster, other, tmp_path
):
    package, ours = tmp_path / "firmgrid", Path(fg.__file__).parent
    shutil.copytree(ours, package, ignore=shutil.ignore_patterns("__pycache__", "networks"))
    if other == "version":
        (about := tmp_path / "firmgrid-9.9.dist-info").mkdir()
        (about / "METADATA").write_text("Name: firmgrid\nVersion: 9.9\n")
    else:
        with (package / "__init__.py").open("a") as file:
            file.write("# changed" if other == "source" else "raise ImportError")
    message = {"source": r"firmgrid \S+ \(source", "version": "firmgrid 9.9"}.get(other, ".*none")
    joining = [str(tmp_path)]

    def join(_):
        if joining:
            cluster.add_worker(PYTHONPATH=joining.pop())
            cluster.keep_workers(1)

    cluster.keep_workers(1)
    try:
        for _ in ("in mid-run", "at the start"):
            with pytest.raises(fg.InputError, match=f"a Dask worker has {message}"):
                fg.assess(rts79, scheduler=cluster.client, progress=join, **LONG)
            assert not joining
    finally:
        cluster.keep_workers(0)
