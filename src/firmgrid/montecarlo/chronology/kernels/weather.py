"""A wind farm's output in any hour of any window, worked out only when it is needed."""

import math

import numpy as np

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
    """Normal scores by row. A window's score for an hour is at its `offset` plus the hour."""
    offset: Ints
    number: Ints
    """Of each window."""


@inline
def wind_share(weather: Weather, farm: int, window: int, hour: int, turbines_out: int) -> float:
    turning: float = 1.0 - turbines_out / weather.turbines[farm]
    if weather.scale[farm] == 0.0:
        return turning
    if weather.score_row[farm] < 0:
        stream = open_stream(open_stream(weather.keys[farm], weather.number[window]), hour)
        exceeded = draw(stream)[1]
    else:
        score = weather.scores[weather.score_row[farm], weather.offset[window] + hour]
        exceeded = math.erfc(score / math.sqrt(2)) / 2
    speed = weather.scale[farm] * (-math.log(exceeded)) ** (1.0 / weather.shape[farm])
    for piece in weather.pieces[weather.first_piece[farm] : weather.first_piece[farm + 1]]:
        if piece[0] <= speed < piece[1]:
            output: float = piece[2] + (piece[3] + piece[4] * speed) * speed
            return turning * min(max(output, 0.0), 1.0)
    return 0.0


@entry
def add_scores(
    weather: Weather, row: int, key: np.uint64, size: float, correlation: float, spans: Ints
) -> None:
    """Add `size` times a stationary first-order autoregression to a row of scores.

    `spans` has each window's first hour, anchor hour and end. The process is reversible, so the
    same recursion runs both ways from the anchor.
    """
    fresh = size * math.sqrt(1.0 - correlation**2)
    for window in range(len(spans)):
        first, anchor, end = spans[window, 0], spans[window, 1], spans[window, 2]
        opened, offset = open_stream(key, weather.number[window]), weather.offset[window]
        at_anchor = size * _normal_pair(opened)[1]
        weather.scores[row, offset + anchor] += at_anchor
        for way, hours in ((1, end - anchor - 1), (-1, anchor - first)):
            stream, score, normal, spare = open_stream(opened, way), at_anchor, 0.0, 0.0
            for step in range(hours):
                if step % 2:
                    normal = spare
                else:
                    stream, normal, spare = _normal_pair(stream)
                score = correlation * score + fresh * normal
                weather.scores[row, offset + anchor + way * (step + 1)] += score


@inline
def _normal_pair(stream: np.uint64) -> tuple[np.uint64, float, float]:
    """Marsaglia's polar method."""
    while True:
        stream, first = draw(stream)
        stream, second = draw(stream)
        x, y = 2.0 * first - 1.0, 2.0 * second - 1.0
        square = x * x + y * y
        if square < 1.0:
            scale = math.sqrt(-2.0 * math.log(square) / square)
            return stream, x * scale, y * scale
