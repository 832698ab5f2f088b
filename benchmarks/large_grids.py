"""What a planner would type on a large grid: default runs, one state, and the audit.

Each has a process of its own, so that its memory is its own. A default run must agree with a long
plain one within four of their errors.
"""

import harness  # isort: skip

import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from systems import gmlc_systems, large_systems, matpower_case, read

import firmgrid as fg

PLAIN = {"Texas": {"years": 400}, "California": {"samples": 200_000}}


def _run(study, network, options):
    if harness.CORES and options.get("workers", 1) > 1:
        os.sched_setaffinity(0, harness.CORES)
    fg.solve_state(fg.load("rbts"))  # loads the compiled code
    started = time.perf_counter()
    result = study(network, **options)
    seconds = getattr(result, "seconds", time.perf_counter() - started)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return seconds, megabytes, getattr(result, "indices", {}), getattr(result, "converged", True)


def row(name, task, study, network, **options):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, megabytes, indices, converged = pool.submit(_run, study, network, options).result()
    eens = indices["eens"].text() + " (not converged)" * (converged is False) if indices else ""
    figures = (harness.rounded(x, 2) for x in (seconds, megabytes))
    harness.print_row(name, task, str(options.get("workers", 1)), eens, *figures)
    return indices


def with_weather_years(network, count):
    """Synthetic years, in each of which wind and sun come a day later against the load."""
    profiles = {
        name: np.concatenate([np.roll(x, 24 * n * ("load" not in name)) for n in range(count)])
        for name, x in network.profiles.items()
    }
    years = list(map(str, range(count)))
    return network.replace(profiles=profiles, weather_years=years, calendar=None)


if __name__ == "__main__":
    harness.print_machine()
    harness.print_header("System", "Task", "Cores", "EENS, MWh", "s", "MB")
    systems, goal = large_systems(), {"tolerance": 0.02, "workers": 2}
    for name, network in systems.items():
        default = row(name, "`assess` to 2 %", fg.assess, network, **goal)
        row(name, "the same, `--no-quality`", fg.assess, network, quality=False, **goal)
        ((noun, count),) = PLAIN[name].items()
        options = PLAIN[name] | {"plain": True, "quality": False, "workers": 2, "seed": 2}
        plain = row(name, f"{count:,} plain {noun}", fg.assess, network, **options)
        for index in ("eens", "lole", "mean_bus_lole"):
            ours, long = default[index], plain[index]
            assert (ours.value - long.value) ** 2 < 16 * (ours.stderr**2 + long.stderr**2), index
    if "California" in systems:
        row("California", "`state`", fg.solve_state, systems["California"])
    small = read(matpower_case("ACTIVSg500"), typical_outages=True)
    small = small.replace(profiles=fg.load("rts79").profiles)
    row("ACTIVSg500", "`bottlenecks`", fg.bottlenecks, small, workers=1)
    if "Texas" in systems:
        row(
            "Texas",
            "`bottlenecks --max-seconds 600`",
            fg.bottlenecks,
            systems["Texas"],
            workers=1,
            max_seconds=600,
        )
        gmlc = gmlc_systems()["RTS-GMLC"]
        row("RTS-GMLC", "`assess` to 1 %", fg.assess, gmlc, workers=1)
        row(
            "RTS-GMLC",
            "the same, ten weather years",
            fg.assess,
            with_weather_years(gmlc, 10),
            workers=1,
        )
