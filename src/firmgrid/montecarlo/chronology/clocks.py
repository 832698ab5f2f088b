"""Rates for everything that fails.

Each mode is entered from the sound state and returns to it. A mode with probability p and mean
stay d is therefore entered at the rate p / (d P), where P is the probability of being sound.
"""

import math
from collections.abc import Iterator

import numpy as np

from firmgrid.model.outage import Repairable
from firmgrid.montecarlo.chronology.kernels.clocks import EXPONENTIAL, LOGNORMAL, WEIBULL, Clocks
from firmgrid.montecarlo.states.sampler import stream_key
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import floats, ints
from firmgrid.system.outages import FailureMode, FailureProcess


def timed_processes(grid: Grid) -> list[FailureProcess]:
    """The grid's processes, but with each turbine and each store in place of the farms' states."""
    first_counter = len(grid.outages.part)
    processes = [process for process in grid.outages.processes if process.kind != "wind_farm"]
    counted: list[tuple[str, list[str], Repairable]] = [
        ("turbine", [f"{farm.name}/{number + 1}" for number in range(farm.turbines)], farm)
        for farm in grid.farms
    ]
    counted += [(type(store).__name__.lower(), [store.name], store) for store in grid.stores]
    for counter, (kind, names, record) in enumerate(counted, first_counter):
        mode = FailureMode(record.unavailability, (counter,), record.repair_hours)
        processes += [
            FailureProcess(kind, name, (mode,), record) for name in names if mode.probability
        ]
    # A four-state unit that never fails while running can still fail to start.
    known = {process.key for process in processes}
    peakers = {row.generator for row in grid.network.peaking_units if row.start_failure_probability}
    for index, unit in enumerate(grid.generators):
        if unit.name in peakers and f"generator:{unit.name}" not in known:
            processes.append(
                FailureProcess(
                    "generator", unit.name, (FailureMode(0, (index,), unit.repair_hours),), unit
                )
            )
    return processes


def is_anchored(process: FailureProcess) -> bool:
    """Whether importance sampling draws its state at a moment. Turbines are too many to matter."""
    return process.kind != "turbine" and process.probability > 0


def lacking_times(grid: Grid) -> Iterator[str]:
    """What cannot be simulated in time."""
    for process in timed_processes(grid):
        name = process.name.rpartition("/")[0] if process.kind == "turbine" else process.name
        if process.probability == 1 and len(process.modes) > 1:
            yield f"{name} (never at full capacity)"
        elif process.probability < 1 and not all(mode.hours for mode in process.modes):
            yield f"{name} (no mttr_h)"


def build_clocks(grid: Grid, processes: list[FailureProcess], seed: int) -> Clocks:
    modes = [mode for process in processes for mode in process.modes]
    on_call = {f"generator:{row.generator}" for row in grid.network.peaking_units}
    frequencies = [
        floats(mode.probability / (mode.hours or 1) for mode in s.modes) for s in processes
    ]
    laws = np.array(
        [_law(process, mode) for process in processes for mode in process.modes]
    ).reshape(-1, 3)
    lost = np.append(grid.lost_mw, np.zeros(len(grid.farms) + len(grid.stores)))
    return Clocks(
        keys=np.array([stream_key(seed, process.key) for process in processes], np.uint64),
        on_call=np.array([s.key in on_call and s.probability < 1 for s in processes], np.bool_),
        anchored=np.array(list(map(is_anchored, processes)), np.bool_),
        hours_sound=floats(
            (1 - process.probability) / often.sum() if often.any() else math.inf
            for process, often in zip(processes, frequencies, strict=True)
        ),
        first_mode=np.cumsum([0, *(len(process.modes) for process in processes)]),
        stationary=floats(
            p for s in processes for p in np.cumsum([m.probability for m in s.modes])
        ),
        entering=floats(p for often in frequencies for p in often.cumsum() / (often.sum() or 1)),
        law=laws[:, 0].astype(np.int64),
        scale=laws[:, 1].copy(),
        shape=laws[:, 2].copy(),
        lost_mw=floats(lost[list(mode.outages)].sum() for mode in modes),
        first_effect=np.cumsum([0, *(len(mode.outages) for mode in modes)]),
        effects=ints(outage for mode in modes for outage in mode.outages),
        outages=len(grid.lost_mw),
    )


def events_per_hour(processes: list[FailureProcess]) -> float:
    return 2 * sum(m.probability / (m.hours or math.inf) for s in processes for m in s.modes)


def _law(process: FailureProcess, mode: FailureMode) -> tuple[int, float, float]:
    """The kind, scale and shape of a mode's duration. All of a unit's modes vary alike."""
    record, mean = process.record, mode.hours or math.inf
    if process.probability == 1:
        return EXPONENTIAL, math.inf, 1.0
    if record.repair_std_h is None or record.repair_hours is None:
        return EXPONENTIAL, mean, 1.0
    spread = math.log1p((record.repair_std_h / record.repair_hours) ** 2)
    if record.repair_distribution == "lognormal":
        return LOGNORMAL, mean * math.exp(-spread / 2), math.sqrt(spread)
    from scipy.optimize import brentq

    shape = brentq(lambda k: math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - spread, 0.1, 1e3)
    return WEIBULL, mean / math.gamma(1 + 1 / shape), shape
