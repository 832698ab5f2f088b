"""The column of the profiles that says which weather year each hour belongs to."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from firmgrid.errors import Problem
from firmgrid.io.hourly import Hours
from firmgrid.io.names import key, read_name
from firmgrid.io.sheet import Sheet
from firmgrid.model.calendar import Calendar, written

WEATHER_YEAR = "weather_year"


def weather_column(sheet: Sheet) -> int | None:
    """Where in a row the label is, if the sheet has one."""
    places = [
        at
        for at, heading in enumerate(sheet.headings)
        if not heading.literal and key(heading.name) == key(WEATHER_YEAR)
    ]
    sheet.refuse_duplicates(WEATHER_YEAR for _ in places)
    return places[0] if places else None


def read_weather_years(sheet: Sheet, at: int, problems: list[Problem]) -> dict[str, int]:
    """The number of rows under each label, in order; or none, with a fault added to `problems`."""
    lengths: dict[str, int] = {}
    for label, rows in groupby(sheet.rows([]), key=lambda row: read_name(row[1][at])):
        numbers = [number for number, _ in rows]
        if not label:
            cause = "is blank, but every hour needs its weather year"
        elif label in lengths:
            cause = f"{label!r} starts again: the rows of a weather year must be consecutive"
        else:
            lengths[label] = len(numbers)
            continue
        problems.append(sheet.problem(cause, numbers[0], WEATHER_YEAR))
        return {}
    return lengths


def unequal_years(labels: Sequence[str], hours: Hours) -> tuple[str, int] | None:
    """The fault of the first year that is not as long as the first, and the hour it starts at."""
    lengths = np.bincount(hours.year, minlength=len(labels))
    for odd in np.flatnonzero(lengths != lengths[0]).tolist():
        advice = "leave out leap days, or give timestamps"
        if hours.times is not None:
            spans = (hours.times[hours.year == year][[0, -1]] for year in (odd, 0))
            advice = "they run from {} to {}, and from {} to {}".format(
                *written(np.hstack([*spans]))
            )
            if gap := next(Calendar(hours.times[hours.year == odd]).faults(), None) or next(
                Calendar(hours.times[hours.year == 0]).faults(), None
            ):
                advice = gap.text
        cause = (
            f"{labels[odd]!r} has {lengths[odd]} hours, but {labels[0]!r} has {lengths[0]}: "
            f"weather years must be of equal length ({advice})"
        )
        return cause, int(lengths[:odd].sum())
    return None
