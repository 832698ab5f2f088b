"""The columns of hourly tables, each with the unit that its heading gives."""

import dataclasses
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.names import key, read_name, respell
from firmgrid.io.numbers import is_number, is_percentage
from firmgrid.io.profiles import ProfileReading
from firmgrid.io.sheet import Sheet
from firmgrid.io.stated_units import StatedUnits
from firmgrid.io.time_columns import TIME_HEADINGS, holds_times
from firmgrid.io.units import factor_of, squeezed
from firmgrid.io.weather_years import WEATHER_YEAR

LOAD_WORDS = ("loads", "load", "demand", "consumption")
OUTPUT_WORDS = (
    *("output", "generation", "gen", "unit", "production", "availability", "cf"),
    *("solar", "pv", "wind", "hydro", "renewable", "renewables", "res", "vre"),
)
LARGEST_SHAPE = 2
"""A load may exceed its stated peak, but a bare series that goes above this is in doubt."""
_SERIES_WORDS = ("hourly", "profile", "profiles", "timeseries", "series", "shapes", "8760")
_UNIT = r"(?:in )?([kmg]w(?:h|e|ac)?|mva|%|p\.?u\.?)"
_WITH_UNIT = re.compile(rf"[(\[] ?{_UNIT} ?[)\]]\Z|(?<![^\s_,/-]){_UNIT}\Z|(%)\Z", re.IGNORECASE)
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff3b\uff3d\uff05", "()[]%")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_PART = re.compile(r"(bus|node|substation|zone|area|region|unit|gen|generator|plant|)(name|id)?")
_FIRST_ROWS = 24


@dataclass(frozen=True)
class Series:
    """One column of an hourly table."""

    heading: str
    typed: str
    """The heading before any mapping."""
    values: Floats
    """In MW, if the heading gives a unit of power; as fractions, if it gives %."""
    unit: str
    """`MW`, `%` or `pu`; empty if the heading gives none."""
    literal: bool
    """Whether it is a profile of this very name, in which nothing is to be interpreted."""
    title: str
    file: str
    label: str
    row_numbers: Sequence[int]


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and its unit, `squeezed`.

    >>> split_unit("Sunvale Solar (MW)"), split_unit("load_kw"), split_unit("BMW")
    (('Sunvale Solar', 'mw'), ('load', 'kw'), ('BMW', ''))
    """
    if found := _WITH_UNIT.search(heading.translate(_FULL_WIDTH)):
        return heading[: found.start()].rstrip(" _,/-"), squeezed(found[found.lastindex or 0])
    return heading, ""


def words_in(text: str) -> set[str]:
    return {word.casefold() for word in _WORD.findall(text)}


def is_series_title(title: str) -> bool:
    """Whether a sheet or a file is called as hourly ones are."""
    return not words_in(title).isdisjoint((*LOAD_WORDS, *OUTPUT_WORDS, *_SERIES_WORDS))


def series_in(
    sheet: Sheet,
    reading: ProfileReading,
    elsewhere: StatedUnits,
    title: str,
    renamed: Mapping[int, str],
    wanted: Collection[str],
    notes: list[str],
    *,
    literal: bool,
    speeds: Collection[str | None],
) -> Iterator[Series]:
    """The series that were read from a sheet. With `literal`, no heading is interpreted."""
    places = {heading.name: at for at, heading in enumerate(respell(sheet.headings, wanted))}
    first = [cells for _, cells in islice(sheet.rows([]), _FIRST_ROWS)]
    for name, values in reading.series.items():
        at = places[name]
        is_literal, unit = literal or sheet.headings[at].literal, ""
        spellings = (split_unit(text)[1] for text in (name, renamed.get(at, ""), title))
        spelling = "" if is_literal else next(filter(None, spellings), "")
        if not (spelling or is_literal or name in speeds):
            stated = elsewhere.of(name, [cells[at] for cells in first], "MW", "MWh", "")
            # Shares of a peak stay shares, whatever the title says of that peak.
            if stated and values.max() > LARGEST_SHAPE:
                spelling = squeezed(stated.unit)
                notes.append(f"In {sheet.label}, series with no unit are in {stated}.")
            elif stated:
                notes.append(
                    f"In {sheet.label}, series that stay within {LARGEST_SHAPE} are not taken to "
                    f"be in {stated}: if they are, add that to their headings."
                )
        if spelling:
            if any(is_percentage(cells[at]) for cells in first):
                unit = "%"  # and the cells have been read as fractions
            elif factor := factor_of(spelling, ""):
                unit, values = "pu" if factor == 1 else "%", values / float(1 / factor)
            elif factor := factor_of(spelling, "MW"):
                unit, values = "MW", values * float(factor)
            else:  # the energy of each row, and the rows of an hour have been averaged
                rows = round(sum(1 for _ in sheet.rows([])) / len(values))
                unit, values = "MW", values * (rows * float(factor_of(spelling, "MWh") or 1))
        typed, grid = renamed.get(at, name), sheet.grid
        yield Series(
            name, typed, values, unit, is_literal, title, grid.file, grid.label, reading.row_numbers
        )


def widened(sheet: Sheet, parts: Collection[str]) -> Sheet:
    """The table with a column for each part, if it has a row for each hour and part instead.

    `parts` holds the `key` of each name that a part may be called by.
    """
    first = [cells for _, cells in islice(sheet.rows([]), _FIRST_ROWS)]
    columns = {at: [cells[at] for cells in first] for at in range(len(sheet.headings))}
    names = [heading.name for heading in sheet.headings]
    labels = [
        at
        for at, cells in columns.items()
        if key(names[at]) == key(WEATHER_YEAR) or holds_times(names[at], cells)
    ]
    whose = [
        at
        for at, cells in columns.items()
        if at not in labels and names[at] and _PART.fullmatch(squeezed(names[at]))
        if key(names[at]) not in parts and all(key(cell) in parts for cell in cells)
    ]
    values = [at for at in columns if at not in (*labels, *whose) and names[at]]
    values = [at for at in values if any(map(is_number, columns[at]))]
    if not (first and labels and whose and values):
        return sheet
    # A unit is a closer description than its bus.
    part = max(whose, key=lambda at: names[at].casefold().startswith(("unit", "gen", "plant")))
    rows = _pivoted(sheet, labels, part, values)
    grid = dataclasses.replace(sheet.grid, rows=lambda: rows, height=len(rows))
    return Sheet(grid, {*TIME_HEADINGS, *rows[sheet.header_row - 1]})


def _pivoted(sheet: Sheet, labels: list[int], part: int, values: list[int]) -> list[list[str]]:
    """Each hour stays in the row in which it first comes, so that messages can name that."""
    hours: dict[tuple[tuple[str, ...], int], tuple[int, dict[str, str]]] = {}
    seen: Counter[tuple[tuple[str, ...], str]] = Counter()
    headings: dict[str, None] = {}
    problems: list[Problem] = []
    for number, cells in sheet.rows(problems):
        time, name = tuple(cells[at] for at in labels), read_name(cells[part])
        seen[time, name] += 1  # an hour comes twice when the clocks go back
        own = {f"{name} {sheet.headings[at].name}": cells[at] for at in values}
        hours.setdefault((time, seen[time, name]), (number, {}))[1].update(own)
        headings |= dict.fromkeys(own)
    if len(headings) * len(hours) > limits.SHEET_CELLS:
        problems.append(sheet.problem(limits.exceeded(limits.SHEET_CELLS, "hourly values")))
    if problems:
        raise InputError(problems)
    rows: list[list[str]] = [[]] * max(number for number, _ in hours.values())
    rows[sheet.header_row - 1] = [*(sheet.headings[at].name for at in labels), *headings]
    for (time, _), (number, own) in hours.items():
        rows[number - 1] = [*time, *(own.get(heading, "") for heading in headings)]
    return rows
