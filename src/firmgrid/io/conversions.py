"""Working out a row's own columns from what planners keep in their place."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from firmgrid.errors import InputError
from firmgrid.io import limits
from firmgrid.io.layout import Context, Layout
from firmgrid.io.sheet import Row, Sheet
from firmgrid.model.components import OF_ALL_UNITS, OF_ONE_CIRCUIT, OF_ONE_UNIT, Branch
from firmgrid.model.naming import listed, split_names
from firmgrid.model.resources import ROUND_TRIP, Storage
from firmgrid.model.tables import Table

_STORE_REPAIR_H = 24
_FREQUENCY = ("forced_outage_rate", "mttf_h", "failure_rate_per_year", "failure_rate_per_km_year")


@dataclass
class Entry:
    """A row on its way to becoming a record."""

    row: Row
    values: dict[str, Any]
    seasonal: dict[str, float] = field(default_factory=dict)
    indirect: dict[str, Any] = field(default_factory=dict)
    """Its valid cells in the columns of `Layout.indirect`."""


def convert(
    sheet: Sheet, table: Table, layout: Layout, context: Context, entries: list[Entry]
) -> Iterator[str]:
    """Change the entries, and say how."""
    yield from _availability(layout, entries)
    yield from _ohms(layout, context, entries)
    yield from _amperes(sheet, layout, context, entries)
    if table.record is Storage:
        _energy(entries)
        yield from _round_trip(layout, entries)
        yield from _time_outages(layout, entries)
    if any(entry.indirect.get("count", 1) != 1 for entry in entries):
        yield from _one_by_one(sheet, table, layout, entries)


def _availability(layout: Layout, entries: list[Entry]) -> Iterator[str]:
    given = [entry for entry in entries if "availability" in entry.indirect]
    lacking = [x for x in given if all(x.values.get(name) is None for name in _FREQUENCY)]
    for entry in lacking:
        share = Decimal(repr(entry.indirect["availability"]))
        entry.values["forced_outage_rate"] = float(1 - share)
    if lacking:
        yield (
            f"the forced outage rate is 1 less {layout.indirect['availability'].heading!r}, so "
            "any planned outages in that figure come at random"
        )
    if len(lacking) < len(given):
        yield f"{layout.indirect['availability'].heading!r} is not used where a row has outage data"


def _ohms(layout: Layout, context: Context, entries: list[Entry]) -> Iterator[str]:
    converted, unknown = False, []
    for entry in entries:
        values, given = entry.values, entry.indirect
        ohms, is_per_km = given.get("reactance_ohm"), "reactance_ohm_per_km" in given
        if (ohms is None and not is_per_km) or values["reactance_pu"] is not None:
            continue
        if ohms is None and isinstance(values["length_km"], float):
            ohms = given["reactance_ohm_per_km"] * values["length_km"]
        if (kv := _voltage(entry, context)) and ohms is not None:
            values["reactance_pu"], converted = ohms * context.base_mva / kv / kv, True
        else:
            unknown.append(str(values["name"]))
    if converted:
        yield f"ohms are turned into reactance_pu on {context.base_mva:g} MVA"
    if unknown:
        needed = "a length and " * ("reactance_ohm_per_km" in layout.indirect)
        yield (
            f"the ohms of {listed(unknown)} are not used: they need {needed}a column kV, or the "
            "same voltage at both buses"
        )


def _amperes(sheet: Sheet, layout: Layout, context: Context, entries: list[Entry]) -> Iterator[str]:
    rated = [entry for entry in entries if "rating_amps" in entry.indirect]
    for entry in rated:
        if not (kv := _voltage(entry, context)):
            cause = (
                "is in amperes, which need a column kV, or the same voltage at both buses; if it "
                "is in MW or MVA, say so in the heading"
            )
            heading = layout.indirect["rating_amps"].heading
            raise InputError(sheet.problem(cause, entry.row[0], heading))
        entry.values["rating_mw"] = math.sqrt(3) * kv * entry.indirect["rating_amps"] / 1000
    if rated:
        yield "amperes are turned into rating_mw at nominal voltage and unity power factor"


def _voltage(entry: Entry, context: Context) -> float | None:
    ends = {context.voltages.get(entry.values[end]) for end in ("from_bus", "to_bus")}
    return entry.indirect.get("voltage_kv") or (ends.pop() if len(ends) == 1 else None)


def _energy(entries: list[Entry]) -> None:
    for entry in (entry for entry in entries if "duration_h" in entry.indirect):
        power, hours = entry.values["power_mw"], entry.indirect["duration_h"]
        entry.values["energy_mwh"] = power * hours if isinstance(power, float) else hours


def _round_trip(layout: Layout, entries: list[Entry]) -> Iterator[str]:
    """The loss of a round trip falls on charging, but for what is said to fall on discharging."""
    if (place := layout.declared.get("charge_efficiency")) and place.meaning.is_among(ROUND_TRIP):
        for values in (entry.values for entry in entries):
            whole, out = values["charge_efficiency"], values["discharge_efficiency"]
            if isinstance(whole, float) and isinstance(out, float) and out > 0:
                values["charge_efficiency"] = whole / out
        yield f"{place.heading!r} is that of a round trip, whose loss is counted on charging"


def _time_outages(layout: Layout, entries: list[Entry]) -> Iterator[str]:
    """Stores are simulated hour by hour, which needs a length for their outages."""
    place = layout.declared.get("forced_outage_rate")
    timing = ("mttr_h", "repair_rate_per_year", "mttf_h", "failure_rate_per_year")
    failing = [entry.values for entry in entries if entry.values["forced_outage_rate"]]
    untimed = [values for values in failing if all(values[name] is None for name in timing)]
    if untimed and (not place.meaning.exact if place else "availability" in layout.indirect):
        for values in untimed:
            values["mttr_h"] = _STORE_REPAIR_H
        names = listed(str(values["name"]) for values in untimed)
        yield f"no repair time is given for {names}, so {_STORE_REPAIR_H} h is assumed"


def _one_by_one(sheet: Sheet, table: Table, layout: Layout, entries: list[Entry]) -> Iterator[str]:
    """Give each of a row's identical units or circuits an entry, so that each fails by itself."""
    is_branch = table.record is Branch
    column = "rating_mw" if is_branch else "capacity_mw"
    counts = [int(entry.indirect.get("count", 1)) for entry in entries]
    if sum(counts) > limits.ROWS:
        raise InputError(sheet.problem(limits.exceeded(limits.ROWS, table.name)))
    shared = max(counts) > 1 and _is_total(sheet, layout, column)
    rows, entries[:], made = list(zip(entries, counts, strict=True)), [], []
    for entry, count in rows:
        name, size = entry.values["name"], entry.values[column]
        if count <= 1 or name is None:
            entry.values |= {"in_service": False} if count == 0 else {}
            entries.append(entry)
            continue
        parts = count if shared else 1
        size = size / parts if isinstance(size, float) else size
        each: dict[str, Any] = entry.values | {column: size}
        if not is_branch:
            each["extra"] = {"plant": name} | each["extra"]  # which an hourly series may name
        seasonal = {season: mw / parts for season, mw in entry.seasonal.items()}
        names = [f"{name} {number}" for number in range(1, count + 1)]
        entries += [
            Entry(entry.row, each | {"name": x}, dict(seasonal), entry.indirect) for x in names
        ]
        made += names
    if made:
        size = "an equal share of the" if shared else "the whole"
        yield (
            f"{layout.indirect['count'].heading!r} makes {listed(made)}, each with {size} {column} "
            "of its row and outages of its own"
        )


def _is_total(sheet: Sheet, layout: Layout, column: str) -> bool:
    """Whether a row's size is that of all its units. Both ways are common, so none is assumed."""
    one, every = (OF_ONE_CIRCUIT, "") if column == "rating_mw" else (OF_ONE_UNIT, OF_ALL_UNITS)
    places = list(filter(None, (layout.declared.get(column), *layout.seasonal.values())))
    if all(place.meaning.is_among(one) for place in places):
        return False
    if all(place.meaning.is_among(every) for place in places):
        return True
    doubtful = next((x for x in places if not x.meaning.is_among(one, every)), places[0])
    count = layout.indirect["count"].heading
    names = " or ".join(f'"{split_names(names)[0]}"' for names in (one, every) if names)
    cause = (
        f"may be for one or for all of those that {count!r} counts: call it {names}, here or in a "
        f"mapping file, or else ignore {count!r} there"
    )
    raise InputError(sheet.problem(cause, sheet.header_row, doubtful.heading))
