"""The column of the profiles that says which weather year each hour belongs to."""

from itertools import groupby

from firmgrid.errors import Problem
from firmgrid.io.names import key, read_name
from firmgrid.io.sheet import Sheet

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


def read_weather_years(sheet: Sheet, at: int, problems: list[Problem]) -> list[str]:
    """The labels in order; or none, with the first fault added to `problems`."""
    lengths: dict[str, int] = {}
    for label, rows in groupby(sheet.rows([]), key=lambda row: read_name(row[1][at])):
        numbers = [number for number, _ in rows]
        first, hours = next(iter(lengths.items()), (label, len(numbers)))
        if not label:
            cause = "is blank, but every hour needs its weather year"
        elif label in lengths:
            cause = f"{label!r} starts again: the rows of a weather year must be consecutive"
        elif len(numbers) != hours:
            cause = (
                f"{label!r} has {len(numbers)} hours, but {first!r} has {hours}: weather years "
                "must be of equal length (leave out leap days)"
            )
        else:
            lengths[label] = hours
            continue
        problems.append(sheet.problem(cause, numbers[0], WEATHER_YEAR))
        return []
    return list(lengths)
