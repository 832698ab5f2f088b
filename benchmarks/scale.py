"""Time and memory from 24 to 10,000 buses, and at ten times the samples.

Each run has a process of its own, so that its peak memory is its own. The ACTIVSg grids are
synthetic; they get a unit outage rate of 0.06, a branch outage rate of 0.0005 and the RTS load.
"""

import harness  # isort: skip

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from peers import WarmHighs
from systems import drawn_states, matpower_case, synthetic_grid

import firmgrid as fg

SIZES = [  # samples, and states for the warm loop
    ("rts79", 3_000_000, 10_000),
    ("rts96", 500_000, 5000),
    ("ACTIVSg500", 50_000, 2000),
    ("ACTIVSg2000", 10_000, 1500),
    ("ACTIVSg10k", 2000, 40),
]


def network_named(name):
    return synthetic_grid(name) if name.startswith("ACTIVSg") else fg.load(name)


def seconds_and_megabytes(name, samples, quality):
    network = network_named(name)
    fg.assess(fg.load("rbts"), plain=True, samples=1)  # loads the compiled code
    result = fg.assess(network, flow="dc", plain=True, quality=quality, samples=samples)
    return result.seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def alone(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(seconds_and_megabytes, *arguments).result()


if __name__ == "__main__":
    harness.print_machine("highspy")
    harness.print_header(
        *("Plain DC sampling", "Buses", "Samples", "s", "MB", "x 10: s", "x 10: MB"),
        *("States per second", "With quality", "Warm highspy", "firmgrid / warm"),
    )
    # First, as a child process starts from its parent's peak memory.
    runs = [
        (
            alone(name, samples, False),
            alone(name, 10 * samples, False),
            alone(name, samples, True),
        )
        for name, samples, _ in SIZES
    ]
    for (name, samples, checked), (once, tenfold, quality) in zip(SIZES, runs, strict=True):
        network, rate = network_named(name), 10 * samples / tenfold[0]
        warm = harness.peer_rate(WarmHighs(network), *drawn_states(network, checked), 1, 1e-4)
        figures = (*once, *tenfold, rate, samples / quality[0], warm, rate / warm)
        sizes = f"{len(network.buses):,}", f"{samples:,}"
        harness.print_row(name, *sizes, *map(harness.rounded, figures))
    seconds, network = harness.best_seconds(lambda: fg.load(matpower_case("ACTIVSg70k")), 1)
    print(f"\nReading a MATPOWER case of {len(network.buses):,} buses takes {seconds:.1f} s.")
