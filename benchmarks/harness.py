"""What the benchmarks share. Import it first: it pins the process to one core."""

import os
import platform
import time
from importlib import metadata
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"
CORES = os.sched_getaffinity(0) if hasattr(os, "sched_setaffinity") else None
if CORES:
    os.sched_setaffinity(0, {max(CORES)})


def best_seconds(work, repeats=3):
    """The shortest of a few runs, and what the last one returned."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - started)
    return min(times), answer


def print_machine(*packages):
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numba", *packages))
    processor = names[0] if names else platform.processor()
    print(f"One core of {processor}; Python {platform.python_version()}, {versions}\n")


def print_header(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def rounded(number, digits=3):
    return f"{float(f'{number:.{digits}g}'):,.10g}"


def peer_rate(peer, states, expected, repeats=3, tolerance_mw=1e-5):
    """States per second, once the peer has been seen to give firmgrid's answer for each."""
    seconds, lns = best_seconds(lambda: [peer.lns(*state) for state in states], repeats)
    worst = max(abs(theirs - ours) for theirs, ours in zip(lns, expected, strict=False))
    assert worst <= tolerance_mw, f"{type(peer).__name__} differs by {worst} MW"
    return len(states) / seconds
