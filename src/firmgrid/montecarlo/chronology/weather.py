"""Wind for windows of time. Correlation is that of normal scores: a Gaussian copula."""

import math

import numpy as np

from firmgrid.model.resources import WindFarm
from firmgrid.montecarlo.chronology.kernels.weather import Weather, add_scores
from firmgrid.montecarlo.chronology.kernels.windows import Windows
from firmgrid.montecarlo.states.sampler import stream_key
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import floats, ints


def is_correlated(farm: WindFarm) -> bool:
    return bool(farm.autocorrelation or (farm.region and farm.region_correlation != 0))


def build_weather(grid: Grid, seed: int, windows: Windows) -> Weather:
    farms, hours = grid.farms, grid.network.hours
    correlated = [farm for farm in farms if is_correlated(farm)]
    anchor = np.maximum(windows.anchor, 0).astype(np.int64)
    first = np.clip(windows.start, 0, anchor).astype(np.int64)
    # A study period begins under its last hour's wind.
    end = np.where(first > 0, np.maximum(windows.stop, anchor + 1), hours).astype(np.int64)
    pieces = [
        (*curve.speeds[piece : piece + 2], *terms)
        for curve in grid.curves
        for piece, terms in enumerate(curve.terms)
    ]
    weather = Weather(
        keys=np.array([stream_key(seed, f"wind:{farm.name}") for farm in farms], np.uint64),
        turbines=ints(farm.turbines for farm in farms),
        scale=floats((farm.weibull_scale_ms for farm in farms), blank=0),
        shape=floats((farm.weibull_shape for farm in farms), blank=1),
        first_piece=np.cumsum([0, *(len(curve.terms) for curve in grid.curves)]),
        pieces=np.array(pieces, np.float64).reshape(-1, 5),
        score_row=ints(correlated.index(farm) if farm in correlated else -1 for farm in farms),
        scores=np.zeros((len(correlated), (end - first).sum())),
        offset=(end - first).cumsum() - end,
        number=windows.number,
    )
    spans = np.column_stack([first, anchor, end])
    for row, farm in enumerate(correlated):
        shared = 1.0 if farm.region_correlation is None else farm.region_correlation
        shared *= farm.region is not None
        for name, variance in (
            (f"wind:{farm.name}", 1 - shared),
            (f"region:{farm.region}", shared),
        ):
            if variance:
                key = np.uint64(stream_key(seed, name))
                add_scores(weather, row, key, math.sqrt(variance), farm.autocorrelation, spans)
    return weather
