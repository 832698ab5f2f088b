"""Preventive load shaping of one study period: clip, pay back in the next window, fill valleys."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmgrid.arrays import Floats, Ints
from firmgrid.model.calendar import Times
from firmgrid.model.load_models import LoadShaping


@dataclass(frozen=True)
class Account:
    """Where every MWh went: `before - clipped + recovered + filled = after`."""

    before_mwh: float
    clipped_mwh: float
    recovered_mwh: float
    filled_mwh: float
    after_mwh: float
    unrecovered_mwh: float
    """What should have come back, but found no room below the clipping level."""
    peak_before_mw: float
    peak_after_mw: float


def shape_load(
    load: Floats, shaping: LoadShaping, peak_mw: float, room: Floats, times: Times | None = None
) -> tuple[Floats, Account]:
    """The shaped curve. No hour rises by more than its `room`, or above the clipping level.

    Without the `times` at which they begin, the hours run on from midnight.
    """
    top = peak_mw * (1.0 if shaping.clip_level is None else shaping.clip_level)
    shaped = np.minimum(load, top)
    clipped, ceiling = load - shaped, np.minimum(load + room, top)
    hours = np.arange(len(load)) if times is None else times.astype(np.int64)
    is_open, window = clock_pattern(shaping, hours)
    # What is cut comes back in the next window to open; the period wraps round.
    windows = max(int(window[-1]), 1)
    owed = np.bincount((window + 1) % windows, clipped * shaping.recovered_share, windows)
    for number in np.flatnonzero(owed):
        own = np.flatnonzero(is_open & (window % windows == number))
        shaped[own] = _pour(shaped[own], ceiling[own], owed[number])
    recovered = float((shaped - (load - clipped)).sum())
    floor = np.minimum(peak_mw * (shaping.fill_level or 0.0), ceiling) * is_open
    filled = np.maximum(floor - shaped, 0.0)
    shaped += filled
    return shaped, Account(
        before_mwh=float(load.sum()),
        clipped_mwh=float(clipped.sum()),
        recovered_mwh=recovered,
        filled_mwh=float(filled.sum()),
        after_mwh=float(shaped.sum()),
        unrecovered_mwh=max(float(owed.sum()) - recovered, 0.0),
        peak_before_mw=float(load.max()),
        peak_after_mw=float(shaped.max()),
    )


def clock_pattern(shaping: LoadShaping, hours: Ints) -> tuple[NDArray[np.bool_], Ints]:
    """All that a shaping takes from the clock: whether a window is open, and which it is.

    The `hours` are counted from any midnight.
    """
    day, time_of_day = np.divmod(hours - shaping.window_start_h, 24)
    is_open = time_of_day < ((shaping.window_end_h - shaping.window_start_h) % 24 or 24)
    return is_open, np.cumsum(np.diff(day, prepend=day[0] - (time_of_day[0] == 0)) != 0)


def _pour(load: Floats, ceiling: Floats, energy: float) -> Floats:
    """Raise the lowest hours to one level, each no higher than its ceiling."""
    if not len(load):
        return load
    levels = np.union1d(load, ceiling)
    taken = (np.clip(levels[:, np.newaxis], load, ceiling) - load).sum(axis=1)
    poured: Floats = np.minimum(np.maximum(load, np.interp(energy, taken, levels)), ceiling)
    return poured
