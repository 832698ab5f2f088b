"""Finding everything that is wrong with a network, in one pass."""

import difflib
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import Problem
from firmgrid.model.columns import Column, fields_of
from firmgrid.model.components import BUS_LOAD, DEFAULT_PROFILE
from firmgrid.model.tables import TABLES, Table

PROBABILITY_TOLERANCE = 1e-6
_LOAD_FRACTION = Column("Load as a fraction of the peak", maximum=100)
_OUTPUT_FRACTION = Column("Output as a fraction of the capacity", maximum=1)
_FAULTS_PER_PROFILE = 5
_NAMES_WORTH_SEARCHING = 500

Rows = Mapping[str, Sequence[Any]]


def find_problems(rows: Rows, profiles: Mapping[str, Floats]) -> list[Problem]:
    """The faults in a network's tables, given by table name, and in its profiles."""
    strangers = [
        Problem(f"{record!r} is not a {table.record.__name__}", table.name, row)
        for table in TABLES
        for row, record in enumerate(rows[table.name], 1)
        if not isinstance(record, table.record)
    ]
    if strangers:
        return strangers
    names = {
        table.name: {record.name for record in rows[table.name] if hasattr(record, "name")} - {None}
        for table in TABLES
    } | {"profiles": set(profiles)}
    problems = [] if rows["buses"] else [Problem("a network needs at least one bus", "buses")]
    for table in TABLES:
        problems += _table_problems(table, rows[table.name], names)
    problems += _site_problems(rows)
    problems += _level_problems(rows["load_levels"], names["buses"])
    problems += _profile_problems(rows, profiles)
    return problems


def unknown(noun: str, name: str, known: Collection[str]) -> str:
    """The message for a name that is not among the known ones."""
    candidates = sorted(map(str, known)) if len(known) <= _NAMES_WORTH_SEARCHING else []
    by_lower = {candidate.lower(): candidate for candidate in candidates}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.75)
    return f"unknown {noun} {name!r}" + (
        f" (did you mean {by_lower[close[0]]!r}?)" if close else ""
    )


def _table_problems(
    table: Table, records: Sequence[Any], names: Mapping[str, Collection[str]]
) -> Iterator[Problem]:
    nouns = {other.name: other.noun for other in TABLES} | {"profiles": "profile"}
    seen = set()
    for row, record in enumerate(records, 1):
        sound = True
        for field in fields_of(table.record):
            value, target = getattr(record, field.name), field.column.refers_to
            if value is None:
                cause = "is blank, but a value is required" if field.required else None
            else:
                cause = field.column.fault(value)
            sound &= cause is None
            if cause is None and value is not None and target and value not in names[target]:
                cause = unknown(nouns[target], value, names[target])
            if cause is None and field.name == "name":
                cause = f"duplicate {table.noun} name {value!r}" if value in seen else None
                seen.add(value)
            if cause:
                yield Problem(cause, table.name, row, field.name)
        if sound:
            for column, cause in record.conflicts():
                yield Problem(cause, table.name, row, column)


def _is_number(value: object) -> bool:
    return isinstance(value, float) and math.isfinite(value) and value >= 0


def _site_problems(rows: Rows) -> Iterator[Problem]:
    installed: dict[str, float] = defaultdict(float)
    for unit in rows["generators"]:
        if _is_number(unit.capacity_mw):
            installed[unit.bus] += unit.capacity_mw
    for row, bus in enumerate(rows["buses"], 1):
        site = bus.site_capacity_mw
        if _is_number(site) and site < installed[bus.name] * (1 - 1e-12):
            cause = f"{site:g} MW is less than the {installed[bus.name]:g} MW installed at the bus"
            yield Problem(cause, "buses", row, "site_capacity_mw")


def _level_problems(levels: Sequence[Any], buses: Collection[str]) -> Iterator[Problem]:
    for row, level in enumerate(levels, 1):
        for bus, load in level.bus_load_mw.items():
            if cause := BUS_LOAD.fault(load) if bus in buses else unknown("bus", bus, buses):
                yield Problem(cause, "load_levels", row, bus)
    if levels and all(_is_number(level.probability) for level in levels):
        total = math.fsum(level.probability for level in levels)
        if abs(total - 1) > PROBABILITY_TOLERANCE * (1 + 1e-9):
            cause = f"the probabilities sum to {total:.9g}, not to 1"
            yield Problem(cause, "load_levels", column="probability")


def _profile_problems(rows: Rows, profiles: Mapping[str, Floats]) -> Iterator[Problem]:
    if not profiles:
        return
    if rows["load_levels"]:
        yield Problem("a network has load levels or profiles, not both", "load_levels")
    hours = max(len(series) for series in profiles.values())
    outputs = {unit.profile for unit in rows["generators"]}
    for name, series in profiles.items():
        if len(series) < max(hours, 1):
            cause = f"has {len(series)} hours, but the longest profile has {hours}"
            yield Problem(cause if hours else "has no hours", "profiles", column=name)
        column = _OUTPUT_FRACTION if name in outputs else _LOAD_FRACTION
        faulty = np.flatnonzero(~((series >= 0) & (series <= column.maximum)))
        for hour in faulty[:_FAULTS_PER_PROFILE]:
            cause = f"{column.fault(float(series[hour]))}; a profile holds fractions, not MW or %"
            yield Problem(cause, "profiles", int(hour) + 1, name)
        if (more := len(faulty) - _FAULTS_PER_PROFILE) > 0:
            yield Problem(f"and {more} more such values", "profiles", column=name)
    used = outputs | {bus.profile for bus in rows["buses"]}
    if DEFAULT_PROFILE not in profiles and (idle := sorted(set(profiles) - used)):
        # With every profile in use, a bus that names none is plainly meant to be constant.
        for row, bus in enumerate(rows["buses"], 1):
            if bus.profile is None and bus.load_mw:
                cause = (
                    f"the bus names no profile and none is called {DEFAULT_PROFILE!r}, "
                    f"while nothing uses {idle[0]!r}"
                )
                yield Problem(cause, "buses", row, "profile")
