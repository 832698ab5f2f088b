"""MATPOWER cases: .m files, .mat files and PYPOWER's dictionaries."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.formats import matpower_extensions
from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.matfile import read_matfile
from firmgrid.io.formats.matlab import read_variables
from firmgrid.io.formats.matpower_tables import matrix_of, numbered, rows_of, texts_of
from firmgrid.io.formats.power_flow import RAMP_LIMITS, Case
from firmgrid.io.remarks import Imported

_COLUMNS = {
    "bus": {"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "GS": 5, "BUS_AREA": 7, "BASE_KV": 10},
    "gen": {"GEN_BUS": 1, "PG": 2, "GEN_STATUS": 8, "PMAX": 9, "PMIN": 10},
    "branch": {"F_BUS": 1, "T_BUS": 2, "BR_X": 4, "RATE_A": 6, "RATE_B": 7, "RATE_C": 8}
    | {"TAP": 9, "SHIFT": 10, "BR_STATUS": 11},
    "dcline": {"F_BUS": 1, "T_BUS": 2, "BR_STATUS": 3, "PMIN": 10, "PMAX": 11},
}
_RAMPS = {"RAMP_AGC": 17, "RAMP_10": 18, "RAMP_30": 19}
_OPTIONAL = {
    "gen": _RAMPS,
    "branch": {"ANGMIN": 12, "ANGMAX": 13},
    "dcline": {"LOSS0": 16, "LOSS1": 17},
}
_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_FIELDS = (
    *(*_REQUIRED, "dcline", "gencost", "bus_name", "genfuel", "gentype", "version"),
    *matpower_extensions.FIELDS,
)
_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_SOLVED_VERSION_1_COLUMNS = (15, 17)


def read_m(path: Path) -> Imported:
    fields, unread = read_variables(path, _FIELDS)
    return _convert(dict.fromkeys(unread) | fields, str(path), path.stem)


def read_mat(path: Path) -> Imported:
    content = read_matfile(path)
    cases = {name: one for name, one in content.items() if isinstance(one, dict) and "bus" in one}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(Problem(f"holds several cases: {', '.join(cases)}", str(path)))
    return _convert(cases.get("mpc") or next(iter(cases.values()), content), str(path), path.stem)


def read_mapping(fields: Mapping[str, Any]) -> Imported:
    return _convert(fields, "the case", "case")


def _convert(fields: Mapping[str, Any], file: str, name: str) -> Imported:
    if missing := [field for field in _REQUIRED if field not in fields]:
        raise InputError(Problem(f"is no MATPOWER case: it sets no {', '.join(missing)}", file))
    base = matrix_of(fields, "baseMVA", file)
    base_mva = Entry({"baseMVA": base.item() if base.size == 1 else None}, file).positive("baseMVA")
    case = Case(file, name=name, source=f"MATPOWER case {name}", base_mva=base_mva)
    case.remarks.assumed("a rating is RATE_A, and its MVA are MW")
    _add_buses(case, fields)
    _add_generators(case, fields)
    _add_branches(case, fields)
    unread = [str(field) for field in fields if field not in _FIELDS]
    matpower_extensions.add_extensions(case, fields, unread)
    return case.finish()


def _entries(fields: Mapping[str, Any], field: str, file: str) -> Iterator[Entry]:
    return rows_of(fields, field, file, _COLUMNS[field], _OPTIONAL.get(field))


def _add_buses(case: Case, fields: Mapping[str, Any]) -> None:
    labels = texts_of(fields, "bus_name")
    for entry in _entries(fields, "bus", case.file):
        bus = entry.name("BUS_I")
        case.node(
            bus,
            entry.number("BASE_KV", 0),
            area=entry.text("BUS_AREA"),
            label=labels.get(entry.row, ""),
            isolated=entry.number("BUS_TYPE") == _ISOLATED,
        )
        case.load(bus, entry.number("PD"))
        case.shunt(bus, entry.number("GS", 0))


def _add_generators(case: Case, fields: Mapping[str, Any]) -> None:
    types = texts_of(fields, "gentype") | texts_of(fields, "genfuel")
    costs = dict(enumerate(matrix_of(fields, "gencost", case.file).tolist(), 1))
    seen: Counter[tuple[str, ...]] = Counter()
    if any(costs.values()):
        case.remarks.assumed("a cost curve is its mean slope, without the no-load cost")
    for entry in _entries(fields, "gen", case.file):
        bus, most = entry.name("GEN_BUS"), entry.limit("PMAX")
        name, in_service = numbered(seen, "G", bus), entry.number("GEN_STATUS") > 0
        least, output = entry.limit("PMIN"), entry.number("PG")
        # MATPOWER's dispatchable load asks for PMIN. An idle pump looks the same, but has no PG.
        wanted = output or types.get(entry.row, "").strip().lower() == "dl"
        if most is not None and most <= 0 and wanted and -math.inf < (least or 0) < 0:
            output = entry.number("PMIN")
        if in_service and any(0 < (entry.limit(ramp) or 0) < math.inf for ramp in _RAMPS):
            case.remarks.dropped(RAMP_LIMITS, name, caveat=True)
        case.machine(
            name,
            bus,
            most=most,
            least=least,
            output=output,
            in_service=in_service,
            type=types.get(entry.row),
            **_costs(
                costs.get(entry.row or 0, []), most if most != math.inf else entry.number("PG")
            ),
        )


def _costs(row: list[float], capacity: float | None) -> dict[str, float]:
    if len(row) < 5 or not all(map(math.isfinite, row)):
        return {}
    model, start, stop, count, *terms = row
    slope = 0.0
    if model == _POLYNOMIAL and 0 < count <= len(terms):
        for coefficient in terms[: int(count) - 1]:
            slope = slope * (capacity or 0) + coefficient
    elif model == _PIECEWISE and 2 <= count <= len(terms) / 2:
        last = 2 * int(count) - 2
        slope = (terms[last + 1] - terms[1]) / (terms[last] - terms[0] or math.inf)
    else:
        return {}
    return {"cost_per_mwh": slope, "start_cost": max(start, 0), "stop_cost": max(stop, 0)}


def _add_branches(case: Case, fields: Mapping[str, Any]) -> None:
    seen: Counter[tuple[str, ...]] = Counter()
    # Version 1 has its results where version 2 has its limits on angles.
    width = matrix_of(fields, "branch", case.file).shape[1]
    has_angles = width not in _SOLVED_VERSION_1_COLUMNS or "2" in str(fields.get("version"))
    for entry in _entries(fields, "branch", case.file):
        angles = (abs(entry.limit(column) or 360) for column in _OPTIONAL["branch"] if has_angles)
        ends, tap = (entry.name("F_BUS"), entry.name("T_BUS")), entry.number("TAP")
        shifted = entry.number("SHIFT") != 0
        voltages = {case.kv.get(bus) for bus in ends} - {0}
        transforms = tap != 0 or shifted or len(voltages) > 1
        case.branch(
            numbered(seen, "T" if transforms else "L", *ends),
            ends,
            entry.number("BR_X"),
            entry.limit("RATE_A"),
            kind="transformer" if transforms else "line",
            tap=tap or 1.0,
            shifted=shifted,
            in_service=entry.number("BR_STATUS") > 0,
            other_ratings=[entry.limit(column) or 0 for column in ("RATE_B", "RATE_C")],
            angle_limit=min((angle for angle in angles if angle < 360), default=math.inf),
        )
    for entry in _entries(fields, "dcline", case.file):
        ends = entry.name("F_BUS"), entry.name("T_BUS")
        forward, backward = entry.limit("PMAX") or 0.0, -(entry.limit("PMIN") or 0.0)
        name, in_service = numbered(seen, "DC", *ends), entry.flag("BR_STATUS", True)
        lossy = any(map(entry.limit, _OPTIONAL["dcline"]))
        case.link(name, ends, forward, backward, in_service, lossy=lossy)
