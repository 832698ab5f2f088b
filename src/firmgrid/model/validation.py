"""Finding everything that is wrong with a network, in one pass."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import Problem
from firmgrid.model.columns import Column, fields_of
from firmgrid.model.components import DEFAULT_PROFILE
from firmgrid.model.naming import unknown
from firmgrid.model.outage import HOURS_PER_YEAR
from firmgrid.model.relations import Rows, relation_problems
from firmgrid.model.resources import FASTEST_WIND
from firmgrid.model.tables import TABLES, Table

_FRACTIONS = "a profile holds fractions, not MW or %"
_LOAD_FRACTION = Column(_FRACTIONS, maximum=100)
_SHARE = Column(_FRACTIONS, maximum=1)
_SPEED = Column("a speed_profile holds m/s", maximum=FASTEST_WIND)
_FAULTS_PER_PROFILE = 5


def find_problems(
    rows: Rows, profiles: Mapping[str, Floats], weather_years: Sequence[str]
) -> list[Problem]:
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
    length = max(map(len, profiles.values()), default=0)
    problems += relation_problems(rows, length // max(len(weather_years), 1) or HOURS_PER_YEAR)
    problems += _profile_problems(rows, profiles, length)
    problems += _weather_problems(weather_years, length)
    return problems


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


def _profile_rules(rows: Rows) -> dict[str, Column]:
    """The strictest rule for each profile that is in use."""
    rules: dict[str, Column] = {}
    for table in TABLES:
        for field in fields_of(table.record):
            if field.column.refers_to == "profiles":
                rule = _SPEED if field.name == "speed_profile" else _SHARE
                rule = _LOAD_FRACTION if table.name == "buses" else rule
                for name in {str(getattr(record, field.name)) for record in rows[table.name]}:
                    rules[name] = min(rule, rules.get(name, rule), key=lambda one: one.maximum)
    return rules


def _profile_problems(rows: Rows, profiles: Mapping[str, Floats], hours: int) -> Iterator[Problem]:
    if not profiles:
        return
    if rows["load_levels"]:
        yield Problem("a network has load levels or profiles, not both", "load_levels")
    rules = _profile_rules(rows)
    for name, series in profiles.items():
        if len(series) < max(hours, 1):
            cause = f"has {len(series)} hours, but the longest profile has {hours}"
            yield Problem(cause if hours else "has no hours", "profiles", column=name)
        rule = rules.get(name, _LOAD_FRACTION)
        faulty = np.flatnonzero(~((series >= 0) & (series <= rule.maximum)))
        for hour in faulty[:_FAULTS_PER_PROFILE]:
            cause = f"{rule.fault(float(series[hour]))}; {rule.meaning}"
            yield Problem(cause, "profiles", int(hour) + 1, name)
        if (more := len(faulty) - _FAULTS_PER_PROFILE) > 0:
            yield Problem(f"and {more} more such values", "profiles", column=name)
    if DEFAULT_PROFILE not in profiles and (idle := sorted(profiles.keys() - rules.keys())):
        # With every profile in use, a bus that names none is plainly meant to be constant.
        for row, bus in enumerate(rows["buses"], 1):
            if bus.profile is None and bus.load_mw:
                cause = (
                    f"the bus names no profile and none is called {DEFAULT_PROFILE!r}, "
                    f"while nothing uses {idle[0]!r}"
                )
                yield Problem(cause, "buses", row, "profile")


def _weather_problems(weather_years: Sequence[str], length: int) -> Iterator[Problem]:
    if len(set(weather_years)) < len(weather_years):
        yield Problem("a weather year is listed twice", "profiles", column="weather_year")
    if weather_years and (not length or length % len(weather_years)):
        cause = f"{length} hours do not make {len(weather_years)} weather years of equal length"
        yield Problem(cause, "profiles", column="weather_year")
