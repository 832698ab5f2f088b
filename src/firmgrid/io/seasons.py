"""Ratings and capacities by season or month, which become hourly profiles."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.errors import InputError
from firmgrid.io import limits
from firmgrid.model.calendar import MONTHS, Calendar
from firmgrid.model.naming import listed
from firmgrid.model.outage import HOURS_PER_YEAR

SEASONAL_COLUMNS = {"generators": "capacity_mw", "branches": "rating_mw"}

BY_MONTH = " by month"
"""Ends the name of a profile that is made of a part's seasons, and of any profile that it had."""

Figures = Mapping[str, float]
"""One part's MW, by season or month."""

_MONTHS = {name.casefold(): [number] for number, name in enumerate(MONTHS, 1)}
_HALVES = {"summer": [5, 6, 7, 8, 9, 10], "winter": [11, 12, 1, 2, 3, 4]}
_QUARTERS = {"summer": [6, 7, 8], "winter": [12, 1, 2], "spring": [3, 4, 5], "autumn": [9, 10, 11]}
_QUARTERS["shoulder"] = _QUARTERS["spring"] + _QUARTERS["autumn"]
_WORDS = {name: name for name in (*_MONTHS, *_QUARTERS)} | {name[:3]: name for name in _MONTHS}
_WORDS |= {"sept": "september", "fall": "autumn"}
_LARGEST_SHARE = 1.5
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_SPRING_AND_AUTUMN = re.compile(r"spring\W*(and\W*)?(autumn|fall)", re.IGNORECASE)


def split_season(heading: str, own: Collection[str] = ()) -> tuple[str, str] | None:
    """The season or month that a heading names, and the rest of it. `own` are further seasons.

    >>> split_season("Rating (Jul)"), split_season("SummerMW"), split_season("Margin")
    (('july', 'Rating ()'), ('summer', 'MW'), None)
    """
    heading, words = _SPRING_AND_AUTUMN.sub("shoulder", heading), _WORDS | {x: x for x in own}
    found = [word for word in _WORD.finditer(heading) if word[0].casefold() in words]
    if len(found) != 1:
        return None
    (word,) = found
    return words[word[0].casefold()], heading[: word.start()] + heading[word.end() :]


def _months_of(seasons: Collection[str], stated: Mapping[str, list[int]]) -> dict[str, list[int]]:
    """The months of each season in use. The `stated` ones take the place of the usual ones."""
    named = [season for season in seasons if season not in _MONTHS]
    months = dict(_HALVES if set(named) <= _HALVES.keys() else _QUARTERS)
    if stated:
        months = {_WORDS.get(season, season): own for season, own in stated.items()} | dict(stated)
        lacking = [season for season in named if season not in months]
        taken = {month for own in stated.values() for month in own}
        if len(lacking) > 1 or (lacking and len(taken) == len(MONTHS)):
            raise InputError(f"[seasons] of the mapping file must also give {listed(lacking)}")
        months |= {season: sorted(set(range(1, 13)) - taken) for season in lacking}
    # The narrowest come last, and so overrule the others.
    months |= _MONTHS
    return {season: months[season] for season in sorted(seasons, key=lambda s: -len(months[s]))}


def _described(months: Mapping[str, list[int]]) -> str:
    """Such as "summer is May to October"; months need no description."""

    def span(own: list[int]) -> str:
        names = [MONTHS[month - 1] for month in own]
        unbroken = len(own) > 2 and not np.any(np.diff(own) % 12 - 1)
        return f"{names[0]} to {names[-1]}" if unbroken else ", ".join(names)

    return "; ".join(f"{x} is {span(own)}" for x, own in months.items() if x not in _MONTHS)


def _by_month(figures: Figures, usual: object, months: Mapping[str, list[int]]) -> Floats:
    """A month with no figure takes the `usual` one or, lacking that, the lowest."""
    twelve = np.full(len(MONTHS), usual if isinstance(usual, float) else min(figures.values()))
    for season, own in months.items():
        if season in figures:
            twelve[np.array(own) - 1] = figures[season]
    return twelve


class Seasons:
    """Gives the parts in `tables` their `figures`, of which each table has some for each row."""

    def __init__(
        self,
        tables: dict[str, list[Any]],
        figures: Mapping[str, Sequence[Figures]],
        stated: Mapping[str, list[int]],
    ) -> None:
        self._tables, self._figures, self._stated = tables, figures, stated
        self._shares: dict[tuple[str, int], Floats] = {}
        self._made: dict[tuple[str | None, bytes], str] = {}
        self.notes: list[str] = []

    def set_sizes(self) -> None:
        """Make each part's size the highest of its year; or the lowest, if there are no hours."""
        for table, column in SEASONAL_COLUMNS.items():
            given = {at: own for at, own in enumerate(self._figures.get(table, ())) if own}
            if not given:
                continue
            seasons = dict.fromkeys(season for own in given.values() for season in own)
            months, parts = _months_of(seasons, self._stated), self._tables[table]
            for at, own in given.items():
                usual = getattr(parts[at], column)
                if isinstance(usual, float) and 0 < max(own.values()) < _LARGEST_SHARE < usual / 4:
                    cause = f"the figures of {parts[at].name!r} by season or month look like shares"
                    raise InputError(f"{cause} of its {usual:g} MW: give them in MW")
                twelve = _by_month(own, usual, months)
                size = float(twelve.min() if self._tables["load_levels"] else twelve.max())
                if isinstance(usual, float | None):  # else the cell is faulty, and must stay so
                    self._resize(table, at, column, size)
                if twelve.min() < size:
                    self._shares[table, at] = twelve / size
            self.notes.append(self._note(table, column, months))

    def add_profiles(
        self,
        series: dict[str, Floats],
        calendar: Calendar | None,
        years: int,
        in_mw: Collection[str],
    ) -> None:
        """Have each part follow its months, on top of any profile, which may be `in_mw`."""
        if not self._shares:
            return
        if calendar is None:
            hours = max(map(len, series.values()), default=HOURS_PER_YEAR) // years
            calendar = Calendar.conventional(hours, years)
            self.notes.append("No dates are given, so the seasons are counted from 1 January.")
        for (table, at), shares in self._shares.items():
            part = self._tables[table][at]
            changes = {
                column: self._profile(part.name, old, shares, series, calendar.month, old in in_mw)
                for column in ("profile", "reverse_profile")
                if (old := getattr(part, column, None)) or column == "profile"
            }
            self._tables[table][at] = dataclasses.replace(part, **changes)

    def _resize(self, table: str, at: int, column: str, size: float) -> None:
        part = self._tables[table][at]
        self._tables[table][at] = dataclasses.replace(part, **{column: size})
        if table == "generators" and (usual := part.capacity_mw):
            self._tables["generator_states"] = [
                dataclasses.replace(state, available_mw=state.available_mw / usual * size)
                if state.generator == part.name and isinstance(state.available_mw, float)
                else state
                for state in self._tables["generator_states"]
            ]

    def _note(self, table: str, column: str, months: Mapping[str, list[int]]) -> str:
        if self._tables["load_levels"]:
            return f"Load levels have no seasons, so {table} have the lowest {column} of the year."
        seasons = f" ({said})" if (said := _described(months)) else ""
        return (
            f"The {table} follow their figures by the month{seasons}, and {column} is the highest."
        )

    def _profile(
        self,
        owner: str,
        old: str | None,
        shares: Floats,
        series: dict[str, Floats],
        month: Ints,
        in_mw: bool,
    ) -> str | None:
        if old is not None and len(series.get(old, ())) != len(month):
            return old  # validation says what is wrong with it
        if (known := (old, shares.tobytes())) not in self._made:
            if (len(series) + 1) * len(month) > limits.CELLS:
                cause = limits.exceeded(limits.CELLS, "hourly values with its seasonal figures")
                raise InputError(f"the network {cause}")
            hourly, name = shares[month - 1], f"{old or owner}{BY_MONTH}"
            if old is not None:
                # An output in MW is capped by the season's figure, and a share is a share of it.
                hourly = np.minimum(hourly, series[old]) if in_mw else hourly * series[old]
            while name in series:
                name += "+"
            series[name], self._made[known] = hourly, name
        return self._made[known]
