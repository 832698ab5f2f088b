"""Which buses or units follow each hourly series, and whether it is in MW or in fractions."""

import dataclasses
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import Problem
from firmgrid.io.headings import meaning_of
from firmgrid.io.names import key, tidy
from firmgrid.io.series import LARGEST_SHAPE, LOAD_WORDS, OUTPUT_WORDS, Series, split_unit, words_in
from firmgrid.model.columns import fields_of
from firmgrid.model.components import DEFAULT_PROFILE, Generator
from firmgrid.model.naming import listed, unknown
from firmgrid.model.tables import TABLES

_OWN_OUTPUT = ("output", "generation", "gen", "unit", "production", "availability", "cf")
_AFFIX = "|".join(
    (
        *LOAD_WORDS,
        *_OWN_OUTPUT,
        "bus",
        "zone",
        "area",
        "profile",
        "value",
        "hourly",
        "capacity factor",
    )
)
_AFFIXES = re.compile(rf"\A({_AFFIX})(\Z|[\s_:-]+|(?=\d))|[\s_:-]+({_AFFIX})\Z", re.IGNORECASE)
_WHOLE_LOAD = re.compile(r"(system|total|national|hourly)+|(system|total|hourly)*(loads?|demand)")
_SIZES = {"buses": "load_mw", "generators": "capacity_mw", "branches": "rating_mw"}
_NOUNS = {"buses": "load", "generators": "output", "branches": "rating"}
_LARGEST_PROFILE = 100
_OVERSHOOT = 0.05
_LARGEST_STRAY, _RARELY = 1.25, 0.01
_HEADINGS_NAMED = 20


class _Follower(NamedTuple):
    table: str
    at: int
    column: str = "profile"

    @property
    def size_column(self) -> str:
        inflow = self.column == "inflow_profile"
        return "inflow_mw" if inflow else _SIZES.get(self.table, "power_mw")


@dataclass
class _Link:
    series: Series
    name: str
    followers: list[_Follower]
    guessed: bool = False
    """Whether they follow it for its heading, without naming it."""

    @property
    def is_load(self) -> bool:
        return all(follower.table == "buses" for follower in self.followers)


class Followers:
    """Turns series into `profiles`, and changes the `tables` so that their parts follow them."""

    def __init__(self, series: Sequence[Series], tables: dict[str, list[Any]]) -> None:
        self.profiles: dict[str, Floats] = {}
        self.sources: dict[str, Series] = {}
        self.in_mw: set[str] = set()
        self.problems: list[Problem] = []
        self._tables, self._doubts = tables, list[str]()
        self._read: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._named, self._by_key = _named_profiles(tables), _parts_by_key(tables)
        self._spelt = {key(name): name for name in self._named}
        self._widths = Counter(one.file for one in series)
        links = self._links(series)
        sheets_in_mw = {one.series.file for one in links if self._is_in_mw(one)}
        for link in links:
            values = self._shares(link, self._is_in_mw(link, link.series.file in sheets_in_mw))
            if values is not None:
                self.profiles[link.name], self.sources[link.name] = values, link.series
        self._check_constant_loads(links)

    @property
    def notes(self) -> Iterator[str]:
        for (label, what), headings in self._read.items():
            named = listed(map(repr, headings), _HEADINGS_NAMED)
            yield f"In {label}, {what.replace('{}', named, 1)}."
        yield from self._doubts

    def _links(self, series: Sequence[Series]) -> list[_Link]:
        links: dict[str, _Link] = {}
        claimed: dict[_Follower, Series] = {}
        # Whatever is called by its very name comes first, and groups take the parts that are left.
        found = [self._link(one, series) for one in series]
        for link in sorted(found, key=lambda one: (one.guessed, len(one.followers) > 1)):
            one = link.series
            if link.guessed and len(link.followers) > 1:
                link.followers = [x for x in link.followers if x not in claimed]
            elif link.guessed and (first := claimed.get(link.followers[0])):
                self._refuse(one, f"is for the same part as {first.heading!r} in {first.label}")
                continue
            if link.name in links and not (one.literal or link.name in self._named):
                link.name = f"{one.title} {one.heading}"
            if links.setdefault(link.name, link) is not link:
                self._refuse(one, "the network already has a profile of this name")
            elif link.guessed:
                claimed |= dict.fromkeys(link.followers, one)
                for follower in link.followers:
                    self._change(follower, profile=link.name)
        if default := links.get(DEFAULT_PROFILE):
            buses = enumerate(self._tables["buses"])
            default.followers += [_Follower("buses", at) for at, x in buses if x.profile is None]
        return [link for link in found if links.get(link.name) is link]

    def _link(self, one: Series, everything: Sequence[Series]) -> _Link:
        if one.literal or one.heading in self._named:
            return _Link(one, one.heading, list(self._named.get(one.heading, ())))
        stem = split_unit(one.heading)[0]
        bare = _without_affixes(stem)
        texts = [stem, bare] if bare else [stem, _without_affixes(split_unit(one.title)[0])]
        for text in filter(None, texts):
            if name := self._spelt.get(key(text)):
                # "Solar output" is not for the units that name "Solar" if that is there too.
                if text == stem or all(other.heading != name for other in everything):
                    return _Link(one, name, list(self._named[name]))
            elif followers := self._parts_called(text, one, "" if text == stem else stem):
                return _Link(one, stem or text, followers, guessed=True)
        alone = self._widths[one.file] == 1
        if _WHOLE_LOAD.fullmatch(key(stem)) or (alone and words_in(one.title) & {*LOAD_WORDS}):
            rivals = (split_unit(other.heading)[0] for other in everything if other is not one)
            if DEFAULT_PROFILE not in map(key, rivals):
                return _Link(one, DEFAULT_PROFILE, list(self._named[DEFAULT_PROFILE]))
        return _Link(one, stem or one.title, [])

    def _parts_called(self, text: str, one: Series, heading: str) -> list[_Follower]:
        """The bus or the unit of this name, or else those of an area, a plant or a type."""

        def called(table: str, column: str) -> list[_Follower]:
            return self._by_key.get((table, column, key(tidy(text))), [])

        said = (words_in(heading) - words_in(text)) & {*LOAD_WORDS, *_OWN_OUTPUT}
        said = said or words_in(one.title) & {*LOAD_WORDS, *OUTPUT_WORDS}
        of_load, of_output = (bool(said & {*words}) for words in (LOAD_WORDS, OUTPUT_WORDS))
        buses = called("buses", "name") or called("buses", "area")
        units = next(filter(None, (called("generators", x) for x in ("name", "plant", "type"))), [])
        if of_output and not of_load:
            at_bus = called("generators", "bus")
            kinds = {x: words_in(f"{self._part(x).type} {self._part(x).name}") for x in at_bus}
            return units or [unit for unit in at_bus if kinds[unit] & said - {*_OWN_OUTPUT}]
        if of_load and not of_output:
            return buses or (units if not heading else [])
        if not self._size(buses) and (units or one.values.max() <= LARGEST_SHAPE):
            return units
        if buses and units:
            self._refuse(one, f"may be a load or an output: write '{text} load' or '{text} output'")
        return buses or units or called("branches", "name")

    def _is_in_mw(self, link: _Link, like_its_neighbours: bool = False) -> bool:
        """Without a unit, a series is in whichever of MW and fractions its highest value suits."""
        one, size = link.series, self._size(link.followers)
        if one.literal or one.unit or not link.followers:
            return one.unit == "MW"
        if any(follower.column == "speed_profile" for follower in link.followers):
            return False
        most = float(one.values.max())
        if most <= LARGEST_SHAPE:
            suits = like_its_neighbours and size <= 2 * LARGEST_SHAPE
            return link.guessed and (suits or (most != 1 and math.isclose(most, size)))
        if link.guessed:
            return True
        return link.is_load and (size / 4 <= most <= 2 * size or not size)

    def _shares(self, link: _Link, in_mw: bool) -> Floats | None:
        """The profile, or None for a series that is left out."""
        one, values = link.series, link.series.values
        if one.literal:
            return values
        if not link.followers:
            if in_mw or values.min() < 0 or values.max() > _LARGEST_PROFILE:
                self._say(one, "nothing follows {}, so it is not used")
                return None
            return values
        if not np.isfinite(values).all():
            hour = np.isfinite(values).argmin()
            self._refuse(one, f"{values[hour]} is not a finite number", hour)
            return np.zeros(len(values))
        if in_mw:
            self.in_mw.add(link.name)
            self._say_how(link, "in MW")
            if not one.unit and values.max() == 100 != self._size(link.followers):
                self._refuse(one, "peaks at 100, so it may be in MW or in %: add (MW) or (%) to it")
            return self._of_load(link) if link.is_load else self._of_output(link)
        if link.guessed or link.name != one.heading or one.unit:
            self._say_how(link, "in %" if one.unit == "%" else "in fractions")
        if self._strays_above_one(link):
            above = f"{np.count_nonzero(values > 1):,} hours of {{}} are above 1"
            self._say(one, f"{above}, up to {values.max():g}, and are cut to 1")
            return np.minimum(values, 1.0)
        is_speed = any(follower.column == "speed_profile" for follower in link.followers)
        if not (link.is_load or is_speed or one.unit) and values.max() > 1:
            cause = f"{values.max():g} is outside [0, 1]: if it is no fraction, add (MW) or (%) to"
            self._refuse(one, f"{cause} the heading", values.argmax())
            return np.zeros(len(values))
        if link.is_load and not one.unit and (most := values.max()) > LARGEST_SHAPE:
            peak = self._size(link.followers)
            self._doubts.append(
                f"In {one.label}, {one.heading!r} reaches {most:g}, which is read as that many "
                f"times the peak load of {peak:g} MW; if it is in MW or %, add (MW) or (%) to the "
                "heading."
            )
        return values

    def _strays_above_one(self, link: _Link) -> bool:
        """Measured capacity factors do now and then, as the capacity on record lags behind."""
        values = link.series.values
        of_units = all(follower.table == "generators" for follower in link.followers)
        rarely = np.mean(values > 1) <= _RARELY
        return bool(of_units and rarely and 1 < values.max() <= _LARGEST_STRAY)

    def _of_load(self, link: _Link) -> Floats:
        """The buses share it as they do their peaks, which rise if it goes above them."""
        one, peak = link.series, self._size(link.followers)
        most = max(float(one.values.max()), 0.0)
        if one.values.min() < 0:
            self._refuse(one, f"{one.values.min():g} MW is a negative load", one.values.argmin())
        elif not peak and len(link.followers) > 1:
            self._refuse(one, "is the load of several buses, which need a load_mw to share it by")
        elif most > peak:
            for bus in link.followers:
                self._change(bus, load_mw=most * (self._size([bus]) / peak if peak else 1))
        if most and not one.values.all():
            self._say(one, "{} is 0 in some hours, which count as no load and not as gaps")
        if peak and not math.isclose(most, peak, rel_tol=_OVERSHOOT):
            self._say(one, f"the hourly load of {{}} peaks more than {_OVERSHOOT:.0%} from load_mw")
        return np.maximum(one.values, 0) / (max(most, peak) or 1)

    def _of_output(self, link: _Link) -> Floats:
        """The units share it as they do their capacities. Meters stray a little past both ends."""
        one, size = link.series, self._size(link.followers)
        beyond = np.maximum(one.values - size, -one.values)
        if size and beyond.max() > _OVERSHOOT * size:
            worst = beyond.argmax()
            cause = f"{one.values[worst]:g} MW is outside 0 to the {size:g} MW of {self._who(link)}"
            self._refuse(one, cause, worst)
        elif beyond.max() > 1e-9 * size:
            self._say(one, "a few values of {} lie outside 0 to the capacity, and are cut to that")
        return np.clip(one.values / size, 0, 1) if size else np.zeros(len(one.values))

    def _check_constant_loads(self, links: Sequence[_Link]) -> None:
        """Where loads are given bus by bus, a bus without a column may have a misspelt one."""
        by_bus = {link.series.file for link in links if link.guessed and link.is_load}
        buses = self._tables["buses"] if by_bus and DEFAULT_PROFILE not in self.profiles else ()
        if constant := [str(bus.name) for bus in buses if bus.load_mw and bus.profile is None]:
            for link in (x for x in links if x.series.file in by_bus and not x.followers):
                cause = (
                    f"{unknown('bus', link.name, constant)}, and {listed(constant)} has no column"
                )
                self._refuse(link.series, cause)
                self.profiles.pop(link.name, None)
            note = f"These buses have no hourly load, and stay at their peak: {listed(constant)}."
            self._doubts.append(note)

    def _part(self, follower: _Follower) -> Any:
        return self._tables[follower.table][follower.at]

    def _change(self, follower: _Follower, **columns: Any) -> None:
        changed = dataclasses.replace(self._part(follower), **columns)
        self._tables[follower.table][follower.at] = changed

    def _size(self, followers: Sequence[_Follower]) -> float:
        """Faulty cells, which are reported elsewhere, count as nothing."""
        parts = {(x.table, x.at, x.size_column): self._part(x) for x in followers}
        sizes = (getattr(part, column, None) for (*_, column), part in parts.items())
        return math.fsum(mw for mw in sizes if isinstance(mw, float) and 0 < mw < math.inf)

    def _who(self, link: _Link) -> str:
        sized = [x for x in link.followers if self._size([x])] or link.followers
        return listed(dict.fromkeys(str(self._part(follower).name) for follower in sized))

    def _say_how(self, link: _Link, how: str) -> None:
        who, table = self._who(link), link.followers[0].table
        if link.guessed and key(who) == key(split_unit(link.series.heading)[0]):
            who = f"the {next(one.noun for one in TABLES if one.name == table)} of that name"
        self._say(link.series, f"read {{}} {how}, as the {_NOUNS.get(table, 'profile')} of {who}")

    def _say(self, one: Series, what: str) -> None:
        self._read[one.label, what].append(one.typed)

    def _refuse(self, one: Series, cause: str, hour: Any = None) -> None:
        row = None if hour is None else one.row_numbers[hour]
        self.problems.append(Problem(cause, one.file, row, one.typed))


def would_be_interpreted(name: str, values: Floats, wanted: Collection[str], speed: bool) -> bool:
    """Whether a profile, saved under its bare name, might be read back as something else."""
    large = not speed and values.max() > LARGEST_SHAPE
    return bool(name not in wanted or split_unit(name)[1] or large)


def _without_affixes(text: str) -> str:
    for _ in range(2):
        text = _AFFIXES.sub("", text)
    return text


def _named_profiles(tables: dict[str, list[Any]]) -> dict[str, list[_Follower]]:
    named: dict[str, list[_Follower]] = {DEFAULT_PROFILE: []}
    for table in TABLES:
        for field in (x for x in fields_of(table.record) if x.column.refers_to == "profiles"):
            for at, part in enumerate(tables[table.name]):
                if name := getattr(part, field.name):
                    named.setdefault(name, []).append(_Follower(table.name, at, field.name))
    return named


def _parts_by_key(tables: dict[str, list[Any]]) -> dict[tuple[str, str, str], list[_Follower]]:
    """The parts that name no profile, by what a heading may call them."""
    found = defaultdict(list)
    labels = {
        "buses": ("name", "area"),
        "generators": ("name", "type", "bus"),
        "branches": ("name",),
    }
    for table, columns in labels.items():
        for at, part in enumerate(tables[table]):
            for column in columns if part.profile is None else ():
                if label := getattr(part, column):
                    found[table, column, key(label)].append(_Follower(table, at))
    headings = {heading for unit in tables["generators"] for heading in unit.extra}
    for heading in sorted(headings):
        if (meaning := meaning_of(heading, Generator)) and meaning.field.name == "name":
            for at, unit in enumerate(tables["generators"]):
                if unit.profile is None and heading in unit.extra:
                    plant = found["generators", "plant", key(unit.extra[heading])]
                    if (follower := _Follower("generators", at)) not in plant:
                        plant.append(follower)
    return found
