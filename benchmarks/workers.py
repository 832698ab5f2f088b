"""Two workers against one, on long runs that must give the same digits."""

import harness  # isort: skip

import os

import firmgrid as fg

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
        (one, alone), (two, together) = (
            harness.best_seconds(lambda: fg.assess(network, workers=workers, **options), 2)  # noqa: B023
            for workers in (1, 2)
        )
        assert alone.indices == together.indices
        harness.print_row(label, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")
