"""The source tables of RTS-GMLC, with their day-ahead series."""

import dataclasses
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io.delimited import read_csv
from firmgrid.io.diagnostics import warn
from firmgrid.io.folder import entries_in, is_folder, network_files
from firmgrid.io.formats.entries import Entry, column_of, entries_of
from firmgrid.io.formats.power_flow import KM_PER_MILE, LEAST_OUTPUTS, RAMP_LIMITS, RESERVES, Case
from firmgrid.io.formats.timeline import Timeline, period_starts
from firmgrid.io.remarks import Imported
from firmgrid.model.outage import Repairable
from firmgrid.model.resources import Storage

_SEGMENTS = range(1, 5)
_OTHER_RATINGS = ("LTE Rating", "STE Rating")
_PACE = (
    *("Ramp Rate MW/Min", "Min Down Time Hr", "Min Up Time Hr"),
    *("Start Time Cold Hr", "Start Time Warm Hr", "Start Time Hot Hr"),
)
_COLUMNS = {
    "bus": ["Bus ID", "Bus Name", "BaseKV", "Bus Type", "MW Load", "MW Shunt G", "Area"],
    "gen": [
        *("GEN UID", "Bus ID", "Unit Type", "Category", "PMax MW", "FOR", "MTTF Hr", "MTTR Hr"),
        *("Fuel Price $/MMBTU", "VOM", "HR_avg_0", "Output_pct_0", "Start Heat Cold MBTU"),
        *("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $"),
        *("Pump Load MW", "Storage Roundtrip Efficiency", "PMin MW", *_PACE),
        *(f"{curve}_{n}" for curve in ("Output_pct", "HR_incr") for n in _SEGMENTS),
    ],
    "branch": [
        *("UID", "From Bus", "To Bus", "X", "Cont Rating", "Tr Ratio"),
        *("Perm OutRate", "Duration", "Length", *_OTHER_RATINGS),
    ],
    "dc_branch": ["UID", "From Bus", "To Bus", "MW Load", "Line FOR Perm", "MTTR Line Hours"],
    "storage": [
        *("GEN UID", "Storage", "Max Volume GWh", "Initial Volume GWh", "position"),
        *("Start Energy", "Inflow Limit GWh", "Rating MVA"),
    ],
    "reserves": ["Reserve Product"],
    "timeseries_pointers": [
        "Simulation",
        "Category",
        "Object",
        "Parameter",
        "Scaling Factor",
        "Data File",
    ],
}
_LEAST_SCALING = 5
_REQUIRED = ("bus", "gen", "branch")
_SERIES = ("MW Load", "PMax MW", "Natural_Inflow")


def source_folder(path: Path) -> Path | None:
    """The folder of source tables, if this is it or one of the two above it."""
    if "buses.csv" not in network_files(path):
        for steps in ((), ("SourceData",), ("RTS_Data", "SourceData")):
            if _find(path, *steps, "bus.csv") and (units := _find(path, *steps, "gen.csv")):
                return units.parent
    return None


def read_tables(folder: Path) -> Imported:
    source = "RTS-GMLC source tables, a format of DOE/NREL/Alliance"
    case = Case(str(folder), name="rts-gmlc", source=source)
    case.remarks.dropped(
        "weeks of maintenance, which have no dates, and transient outages", caveat=True
    )
    case.remarks.assumed("a rating is the continuous one, and its MVA are MW")
    tables = {name: _table(folder, name) for name in _COLUMNS}
    series = _series(case, folder, tables["timeseries_pointers"])
    _add_buses(case, tables["bus"], series)
    if products := [row.text("Reserve Product") for row in tables["reserves"]]:
        case.remarks.dropped(RESERVES, *products, caveat=True)
    for row in tables["storage"]:
        bounds = ("Start Energy", "Inflow Limit GWh", "Rating MVA")
        if row.text("position") == "tail" or any(map(row.limit, bounds)):
            what = "lower reservoirs, and the start energy, inflow limit and rating of reservoirs"
            case.remarks.dropped(what, row.text("Storage"), caveat=True)
    heads = {
        row.text("GEN UID"): row for row in tables["storage"] if row.text("position") != "tail"
    }
    for unit in tables["gen"]:
        _add_unit(case, unit, heads.get(unit.name("GEN UID")), series)
    _add_branches(case, tables["branch"], tables["dc_branch"])
    if series:
        case.remarks.dropped(
            "series of unknown objects", *(name for name, _ in series), caveat=True
        )
    return case.finish()


def _find(folder: Path, *steps: str) -> Path | None:
    """A path in whatever case it is spelt: the pointers' spelling differs from the folders'."""
    for step in steps:
        names = entries_in(folder) if is_folder(folder) else []
        matches = [path for path in names if path.name.lower() == step.lower()]
        if not matches:
            return None
        folder = matches[0]
    return folder


def _table(folder: Path, name: str) -> list[Entry]:
    if path := _find(folder, f"{name}.csv"):
        return entries_of(read_csv(path, _COLUMNS[name]), _COLUMNS[name])
    if name in _REQUIRED:
        raise InputError(Problem("is missing", str(folder / f"{name}.csv")))
    return []


def _series(case: Case, folder: Path, pointers: list[Entry]) -> dict[tuple[str, str], Floats]:
    """Each day-ahead series in MW, by object and parameter."""
    wanted: dict[Path, list[Entry]] = defaultdict(list)
    home = folder.resolve()
    for pointer in pointers:
        if pointer.text("Simulation") != "DAY_AHEAD" or pointer.text("Parameter") not in _SERIES:
            kind = f"{pointer.text('Simulation')} {pointer.text('Parameter')}"
            what = "series other than the day-ahead load, PMax and inflow"
            case.remarks.dropped(what, kind, caveat=True)
            continue
        target = Path(os.path.normpath(home / pointer.name("Data File").replace("\\", "/")))
        if not target.is_relative_to(home.parent):
            raise pointer.error("is outside the folder that holds the source tables", "Data File")
        if not (path := _find(home.parent, *target.relative_to(home.parent).parts)):
            raise pointer.error(f"{target} does not exist", "Data File")
        wanted[path].append(pointer)
    series = {}
    for path, own in wanted.items():
        names = [pointer.name("Object") for pointer in own]
        expected = ["Year", "Month", "Day", "Period", *names]
        rows = entries_of(read_csv(path, expected), expected)
        if not rows:
            raise InputError(Problem("has no hours below its header", str(path)))
        earlier, periods = case.hours, column_of(rows, "Period").max()
        steps = np.full(len(rows), 24 / max(periods, 24))
        timeline = Timeline(steps, case, period_starts(*(column_of(rows, x) for x in expected[:4])))
        if earlier not in (None, case.hours):
            raise InputError(Problem(f"has {case.hours} hours, not {earlier}", str(path)))
        columns = [column for column in rows[0].cells if column not in expected[:4]]
        for pointer, name in zip(own, names, strict=True):
            # The inflow of a reservoir is filed under the name of its unit.
            column = columns[0] if len(columns) == len(own) == 1 else name
            values, factor = column_of(rows, column), pointer.number("Scaling Factor", 1)
            # The published series are in MW, and their factors are about their peaks.
            if 0 < values.max() <= 1 and factor >= _LEAST_SCALING:
                what = "a series that stays within 1 is a share of its Scaling Factor"
                case.remarks.assumed(what, name, caveat=True)
                values = values * factor
            series[name, pointer.text("Parameter")] = timeline.hourly(values)
    return series


def _add_buses(case: Case, buses: list[Entry], series: dict[tuple[str, str], Floats]) -> None:
    totals: dict[str, float] = defaultdict(float)
    for entry in buses:
        totals[entry.text("Area")] += entry.number("MW Load")
    shapes = {
        area: case.profile(f"load {area}", series.pop((area, "MW Load")) / total)
        for area, total in totals.items()
        if total > 1e-9 and (area, "MW Load") in series
    }
    for entry in buses:
        name, area = entry.name("Bus ID"), entry.text("Area")
        isolated = entry.text("Bus Type").lower() in ("isolated", "4")
        kv, label = entry.number("BaseKV", 0), entry.text("Bus Name")
        case.node(name, kv, area=area, label=label, isolated=isolated)
        case.shunt(name, entry.number("MW Shunt G", 0))
        case.load(name, entry.number("MW Load"), shapes.get(area))


def _add_unit(
    case: Case, unit: Entry, head: Entry | None, series: dict[tuple[str, str], Floats]
) -> None:
    name, bus, capacity = unit.name("GEN UID"), unit.name("Bus ID"), unit.number("PMax MW")
    output = series.pop((name, "PMax MW"), None)
    inflow = series.pop((head.text("Storage"), "Natural_Inflow"), None) if head else None
    if not case.serves("generators", name, True, bus):
        return
    if capacity > 0 and unit.number("PMin MW", 0) > 0:
        case.remarks.dropped(LEAST_OUTPUTS, name, caveat=True)
    if capacity > 0 and any(map(unit.limit, _PACE)):
        case.remarks.dropped(RAMP_LIMITS, name, caveat=True)
    if head and (inflow is not None or unit.text("Unit Type") == "STORAGE"):
        volume = head.positive("Max Volume GWh")
        efficiency = (max(unit.number("Storage Roundtrip Efficiency", 0), 0) / 100 or 1) ** 0.5
        inflow_mw, profile = case.shaped(f"{name} inflow", 0.0 if inflow is None else inflow)
        if efficiency < 1:
            case.remarks.assumed(
                "charging and discharging are equally efficient", name, caveat=True
            )
        store = Storage(
            name,
            bus=bus,
            power_mw=capacity,
            charge_mw=unit.number("Pump Load MW", 0),
            energy_mwh=1000 * volume,
            initial_charge=head.number("Initial Volume GWh", 0) / volume,
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            inflow_mw=inflow_mw,
            inflow_profile=profile,
            **_outage(unit),
        )
        case.add(store)
        return
    if head:
        case.remarks.dropped(
            "the reservoirs of units that have no inflow series", name, caveat=True
        )
    columns = _outage(unit) | _costs(unit)
    if output is not None and capacity > 0:
        if output.max() > capacity:
            case.remarks.assumed("a series is cut off at the unit's PMax", name, caveat=True)
        columns["profile"] = case.profile(name, np.minimum(output, capacity) / capacity)
    case.generator(name, bus, capacity, type=unit.text("Category"), **columns)


def _outage(unit: Entry) -> dict[str, Any]:
    rate, up, down = (unit.limit(column) for column in ("FOR", "MTTF Hr", "MTTR Hr"))
    if not (rate or up):
        return {"forced_outage_rate": rate}
    given = Repairable(forced_outage_rate=rate, mttf_h=up or None, mttr_h=down or None)
    if rate is not None and min(up or 0, down or 0) > 0 and any(given.conflicts()):
        cause = "disagrees with MTTF Hr and MTTR Hr, so MTTF Hr is not used"
        warn(Problem(cause, unit.file, unit.row, "FOR"))
        given = dataclasses.replace(given, mttf_h=None)
    return {name: getattr(given, name) for name in ("forced_outage_rate", "mttf_h", "mttr_h")}


def _costs(unit: Entry) -> dict[str, Any]:
    """At full output. Heat rates are in BTU/kWh."""
    price, share = unit.number("Fuel Price $/MMBTU", 0), unit.number("Output_pct_0", 0)
    heat = share * unit.number("HR_avg_0", 0)
    for segment in _SEGMENTS:
        end = max(unit.number(f"Output_pct_{segment}", share), share)
        heat, share = heat + (end - share) * unit.number(f"HR_incr_{segment}", 0), end
    start = unit.number("Start Heat Cold MBTU", 0) * price + unit.number("Non Fuel Start Cost $", 0)
    return {
        "cost_per_mwh": round(price * heat / 1000 / (share or 1) + unit.number("VOM", 0), 4),
        "start_cost": round(start, 2),
        "stop_cost": unit.number("Non Fuel Shutdown Cost $", 0),
    }


def _add_branches(case: Case, branches: list[Entry], links: list[Entry]) -> None:
    for entry in branches:
        tap, miles = entry.number("Tr Ratio", 0), entry.number("Length", 0)
        case.branch(
            entry.name("UID"),
            (entry.name("From Bus"), entry.name("To Bus")),
            entry.number("X"),
            entry.number("Cont Rating"),
            kind="transformer" if tap else "line",
            tap=tap or 1.0,
            other_ratings=[entry.number(column, 0) for column in _OTHER_RATINGS],
            extra={"length_km": round(miles * KM_PER_MILE, 3) or None},
            failure_rate_per_year=entry.limit("Perm OutRate"),
            mttr_h=entry.limit("Duration"),
        )
    for entry in links:
        name, mw = entry.name("UID"), entry.number("MW Load")
        what = "outages of HVDC converter stations, and states of part capacity"
        case.remarks.dropped(what, name, caveat=True)
        case.remarks.assumed("an HVDC link can carry its MW Load either way", name, caveat=True)
        case.link(
            name,
            (entry.name("From Bus"), entry.name("To Bus")),
            mw,
            mw,
            in_service=True,
            lossy=entry.number("R Line", 0) > 0,
            failure_rate_per_year=entry.limit("Line FOR Perm"),
            mttr_h=entry.limit("MTTR Line Hours"),
        )
