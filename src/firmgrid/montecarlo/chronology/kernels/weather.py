"""A wind farm's output in any hour of any year, worked out only when it is needed."""

import math

from firmgrid.arrays import Floats, Ints, Keys
from firmgrid.bundle import Bundle
from firmgrid.jit import entry, inline
from firmgrid.montecarlo.kernels.streams import draw, open_stream


class Weather(Bundle):
    keys: Keys
    turbines: Ints
    scale: Floats
    """Zero for measured speeds, which are in the farm's output shape already."""
    shape: Floats
    first_piece: Ints
    pieces: Floats
    """Of the power curves: lowest speed, highest speed, and the three terms."""
    score_row: Ints
    """Each farm's row in `scores`, or -1 if its hours are independent."""
    scores: Floats
    """Normal scores by year, row and hour."""
    first_year: int


@inline
def wind_share(weather: Weather, farm: int, year: int, hour: int, turbines_out: int) -> float:
    turning: float = 1.0 - turbines_out / weather.turbines[farm]
    if weather.scale[farm] == 0.0:
        return turning
    if weather.score_row[farm] < 0:
        stream = open_stream(open_stream(weather.keys[farm], weather.first_year + year), hour)
        exceeded = draw(stream)[1]
    else:
        exceeded = math.erfc(weather.scores[year, weather.score_row[farm], hour] / math.sqrt(2)) / 2
    speed = weather.scale[farm] * (-math.log(exceeded)) ** (1.0 / weather.shape[farm])
    for piece in weather.pieces[weather.first_piece[farm] : weather.first_piece[farm + 1]]:
        if piece[0] <= speed < piece[1]:
            output: float = piece[2] + (piece[3] + piece[4] * speed) * speed
            return turning * min(max(output, 0.0), 1.0)
    return 0.0


@entry
def persist(scores: Floats, correlation: float) -> None:
    """Turn independent normal scores into a stationary first-order autoregression, in place."""
    fresh = math.sqrt(1.0 - correlation**2)
    for hour in range(1, len(scores)):
        scores[hour] = correlation * scores[hour - 1] + fresh * scores[hour]
