"""Faults between rows and between tables. Cells that are wrong in themselves are passed over."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from firmgrid.errors import Problem
from firmgrid.model.components import BUS_LOAD
from firmgrid.model.naming import MEMBER_KINDS, Directory, split_names, unknown

PROBABILITY_TOLERANCE = 1e-6

Rows = Mapping[str, Sequence[Any]]


def relation_problems(rows: Rows, hours: int) -> Iterator[Problem]:
    buses = {bus.name for bus in rows["buses"]}
    yield from _site_problems(rows)
    yield from _level_problems(rows["load_levels"], buses)
    for table in ("load_levels", "load_uncertainty"):
        yield from _sum_problems(table, rows[table], "the")
    yield from _state_problems(rows)
    yield from _schedule_problems(rows, hours)
    yield from _member_problems(rows)
    yield from _shaping_problems(rows, buses)
    yield from _wind_problems(rows)
    for table, columns in _ONCE_EACH.items():
        yield from _repeat_problems(table, rows[table], columns)


_ONCE_EACH = {
    "generator_states": ("generator", "available_mw"),
    "peaking_units": ("generator",),
    "power_curves": ("curve", "speed_ms"),
    "damage_functions": ("bus", "duration_h"),
}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value) and value >= 0


def _repeat_problems(
    table: str, records: Sequence[Any], columns: Sequence[str]
) -> Iterator[Problem]:
    seen = set()
    for row, record in enumerate(records, 1):
        if (key := tuple(repr(getattr(record, column)) for column in columns)) in seen:
            yield Problem(
                f"repeats the {' and '.join(columns)} of an earlier row", table, row, columns[-1]
            )
        seen.add(key)


def _sum_problems(table: str, records: Sequence[Any], whose: str) -> Iterator[Problem]:
    if records and all(_is_number(record.probability) for record in records):
        total = math.fsum(record.probability for record in records)
        if abs(total - 1) > PROBABILITY_TOLERANCE * (1 + 1e-9):
            cause = f"{whose} probabilities sum to {total:.9g}, not to 1"
            yield Problem(cause, table, column="probability")


def _site_problems(rows: Rows) -> Iterator[Problem]:
    installed: dict[str, float] = defaultdict(float)
    for unit in rows["generators"]:
        installed[unit.bus] += unit.capacity_mw if _is_number(unit.capacity_mw) else 0
    for farm in rows["wind_farms"]:
        known = _is_number(farm.turbines) and _is_number(farm.turbine_mw)
        installed[farm.bus] += farm.capacity_mw if known else 0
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


def _state_problems(rows: Rows) -> Iterator[Problem]:
    capacity = {unit.name: unit.capacity_mw for unit in rows["generators"]}
    states = defaultdict(list)
    for row, state in enumerate(rows["generator_states"], 1):
        states[state.generator].append(state)
        most = capacity.get(state.generator)
        if most is not None and _is_number(most) and _is_number(state.available_mw):
            if state.available_mw > most:
                cause = f"{state.available_mw:g} MW is above the unit's capacity of {most:g} MW"
                yield Problem(cause, "generator_states", row, "available_mw")
            elif state.available_mw == most and state.mean_duration_h is not None:
                cause = "leave it blank at full capacity, where it follows from the other states"
                yield Problem(cause, "generator_states", row, "mean_duration_h")
    for name, own in states.items():
        yield from _sum_problems("generator_states", own, f"for {name!r}, the")
    for row, peaker in enumerate(rows["peaking_units"], 1):
        if peaker.generator in states:
            cause = (
                f"{peaker.generator!r} is a multi-state unit, and cannot be a four-state one too"
            )
            yield Problem(cause, "peaking_units", row, "generator")


def _schedule_problems(rows: Rows, hours: int) -> Iterator[Problem]:
    for table in ("maintenance", "load_shaping"):
        if rows[table] and rows["load_levels"]:
            yield Problem("needs hours, and load levels have none: use profiles", table)
    for row, planned in enumerate(rows["maintenance"], 1):
        for column in ("first_hour", "duration_h"):
            if _is_number(value := getattr(planned, column)) and value > hours:
                cause = f"{value:g} is past the study period of {hours} h"
                yield Problem(cause, "maintenance", row, column)


def _member_problems(rows: Rows) -> Iterator[Problem]:
    directory, grouped = Directory(rows, MEMBER_KINDS), set()
    for row, group in enumerate(rows["common_modes"], 1):
        for name in split_names(group.members) if isinstance(group.members, str) else ():
            if cause := directory.fault(name):
                yield Problem(cause, "common_modes", row, "members")
                continue
            kind, member = directory.find(name)
            if kind == "generator" and member.name in grouped:
                cause = f"generator {member.name!r} is already a member of a common mode"
                yield Problem(cause, "common_modes", row, "members")
            grouped |= {member.name} if kind == "generator" else set()


def _shaping_problems(rows: Rows, buses: Collection[str]) -> Iterator[Problem]:
    for row, shaping in enumerate(rows["load_shaping"], 1):
        for name in split_names(shaping.buses) if isinstance(shaping.buses, str) else ():
            if name not in buses:
                yield Problem(unknown("bus", name, buses), "load_shaping", row, "buses")


def _wind_problems(rows: Rows) -> Iterator[Problem]:
    curves = [point.curve for point in rows["power_curves"]]
    persistence: dict[str, float] = {}
    for row, farm in enumerate(rows["wind_farms"], 1):
        if isinstance(curve := farm.power_curve, str) and curves.count(curve) < 2:
            cause = (
                "has only one point" if curve in curves else unknown("curve", curve, set(curves))
            )
            yield Problem(cause, "wind_farms", row, "power_curve")
        own = farm.autocorrelation
        if farm.region and _is_number(own) and persistence.setdefault(farm.region, own) != own:
            cause = f"differs from that of an earlier farm in region {farm.region!r}"
            yield Problem(cause, "wind_farms", row, "autocorrelation")
