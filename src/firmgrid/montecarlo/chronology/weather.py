"""Wind for a run of years. Correlation is that of normal scores: a Gaussian copula."""

import math

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.model.resources import WindFarm
from firmgrid.montecarlo.chronology.kernels.weather import Weather, persist
from firmgrid.montecarlo.states.sampler import stream_key
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import floats, ints


def is_correlated(farm: WindFarm) -> bool:
    return bool(farm.autocorrelation or (farm.region and farm.region_correlation != 0))


def build_weather(grid: Grid, seed: int, first_year: int, years: int) -> Weather:
    farms, hours = grid.farms, grid.network.hours
    correlated = [farm for farm in farms if is_correlated(farm)]
    scores = np.empty((years, len(correlated), hours))
    for row, farm in enumerate(correlated):
        shared = 1.0 if farm.region_correlation is None else farm.region_correlation
        shared *= farm.region is not None
        for year in range(years):
            own = _normals(seed, f"wind:{farm.name}", first_year + year, hours, 1 - shared)
            regional = _normals(seed, f"region:{farm.region}", first_year + year, hours, shared)
            scores[year, row] = own + regional
            persist(scores[year, row], farm.autocorrelation)
    pieces = [
        (*curve.speeds[piece : piece + 2], *terms)
        for curve in grid.curves
        for piece, terms in enumerate(curve.terms)
    ]
    return Weather(
        keys=np.array([stream_key(seed, f"wind:{farm.name}") for farm in farms], np.uint64),
        turbines=ints(farm.turbines for farm in farms),
        scale=floats((farm.weibull_scale_ms for farm in farms), blank=0),
        shape=floats((farm.weibull_shape for farm in farms), blank=1),
        first_piece=np.cumsum([0, *(len(curve.terms) for curve in grid.curves)]),
        pieces=np.array(pieces, np.float64).reshape(-1, 5),
        score_row=ints(correlated.index(farm) if farm in correlated else -1 for farm in farms),
        scores=scores,
        first_year=first_year,
    )


def _normals(seed: int, name: str, year: int, hours: int, variance: float) -> Floats:
    if not variance:
        return np.zeros(hours)
    generator = np.random.default_rng([stream_key(seed, name), year])
    return generator.standard_normal(hours) * math.sqrt(variance)
