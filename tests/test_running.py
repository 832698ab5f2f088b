"""The same digits on any number of workers, on a cluster, and after a run is killed."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import firmgrid as fg

FROZEN = Path(__file__).parent / "frozen" / "checkpoint-format-1.npz"
RUNS = [
    {"tolerance": 0.004, "importance": False},
    {"tolerance": 0.001, "critical": True},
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

    def progress(_):
        if next(left, None) is None:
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


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers, on loopback."""
    distributed = pytest.importorskip("distributed")
    file, quiet = tmp_path / "scheduler.json", {"stderr": subprocess.DEVNULL}
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    processes = [start("dask", "scheduler", "--port", 0, *local, **quiet)]
    processes += [
        start("dask", "worker", "--nthreads", 1, "--no-nanny", *local, **quiet) for _ in range(2)
    ]
    try:
        wait_until(file.exists)
        with distributed.Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_digits(rts79, cluster, run_json):
    client, worker = cluster
    address = client.scheduler.address
    arguments = ["assess", "rts79", "--with", "battery", "--years", 2500]
    assert digits(run_json(*arguments, "--scheduler", address)) == digits(run_json(*arguments))
    options, alive = {"tolerance": 0.002, "importance": False, "quality": False}, []

    def kill_in_mid_run(_):
        alive.append(worker.poll() is None)
        if len(alive) == 3:
            worker.kill()
            worker.wait()

    result = fg.assess(rts79, scheduler=client, progress=kill_in_mid_run, **options)
    assert alive[:4] == [True, True, True, False]
    assert digits(result) == digits(fg.assess(rts79, workers=1, **options))
