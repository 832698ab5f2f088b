"""Two workers against one, on long runs that must give the same digits."""

import harness  # isort: skip

import os
from statistics import median

import firmgrid as fg

TURNS = 3
RUNS = [
    ("RTS-79, sampling", "rts79", {"samples": 40_000_000}),
    ("RTS-96, importance sampling", "rts96", {"samples": 1_500_000, "importance": True}),
    ("RTS-79, sequential, DC", "rts79", {"years": 60_000}),
]

if __name__ == "__main__":
    if harness.CORES:
        os.sched_setaffinity(0, harness.CORES)
    harness.print_header("Run", "One worker, s", "Two workers, s", "Speed-up")
    for label, name, options in RUNS:
        network = fg.load(name)
        # In turns, so that a slow spell of the machine falls on both.
        runs = [fg.assess(network, workers=workers, **options) for workers in (1, 2) * TURNS]
        assert all(run.indices == runs[0].indices for run in runs)
        one, two = (median(run.seconds for run in runs[first::2]) for first in (0, 1))
        harness.print_row(label, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")
