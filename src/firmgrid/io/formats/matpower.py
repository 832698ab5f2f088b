"""MATPOWER cases: .m files, .mat files and PYPOWER's dictionaries."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.matfile import read_matfile
from firmgrid.io.formats.matlab import read_variables
from firmgrid.io.formats.power_flow import Case
from firmgrid.io.remarks import Imported

_COLUMNS = {
    "bus": {"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "GS": 5, "BUS_AREA": 7, "BASE_KV": 10},
    "gen": {"GEN_BUS": 1, "PG": 2, "GEN_STATUS": 8, "PMAX": 9, "PMIN": 10},
    "branch": {"F_BUS": 1, "T_BUS": 2, "BR_X": 4, "RATE_A": 6, "TAP": 9, "SHIFT": 10}
    | {"BR_STATUS": 11},
    "dcline": {"F_BUS": 1, "T_BUS": 2, "BR_STATUS": 3, "PMIN": 10, "PMAX": 11},
}
_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_FIELDS = (*_REQUIRED, "dcline", "gencost", "bus_name", "genfuel", "gentype", "version")
_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2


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
    base = _matrix(fields, "baseMVA", file)
    base_mva = Entry({"baseMVA": base.item() if base.size == 1 else None}, file).positive("baseMVA")
    case = Case(file, name=name, source=f"MATPOWER case {name}", base_mva=base_mva)
    case.remarks.assumed("a rating is RATE_A, and its MVA are MW")
    if unread := [str(field) for field in fields if field not in _FIELDS]:
        case.remarks.dropped("other fields of the case", *unread)
    _add_buses(case, fields)
    _add_generators(case, fields)
    _add_branches(case, fields)
    return case.finish()


def _matrix(fields: Mapping[str, Any], field: str, file: str) -> np.ndarray[Any, Any]:
    try:
        matrix = np.array(fields.get(field, []), ndmin=2)
    except ValueError:
        matrix = np.array(None)
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise InputError(Problem(f"{field} is not a matrix of real numbers", file))
    return matrix.astype(float)


def _entries(fields: Mapping[str, Any], field: str, file: str) -> Iterator[Entry]:
    matrix, columns = _matrix(fields, field, file), _COLUMNS[field]
    if not matrix.size:
        return
    if matrix.shape[1] < (needed := max(columns.values())):
        raise InputError(Problem(f"{field} has {matrix.shape[1]} columns, not {needed}", file))
    if len(matrix) > (most := limits.BUSES if field == "bus" else limits.ROWS):
        raise InputError(Problem(limits.exceeded(most, f"rows in {field}"), file))
    place = f"{file}, {field}"
    for row, values in enumerate(matrix[:, [at - 1 for at in columns.values()]].tolist(), 1):
        yield Entry(dict(zip(columns, values, strict=True)), place, row)


def _texts(fields: Mapping[str, Any], field: str) -> dict[int | None, str]:
    """A column of texts, by row number."""
    cells: Any = fields.get(field)
    if isinstance(cells, np.ndarray):
        cells = list(cells[:, 0] if cells.ndim == 2 else cells.ravel())
    rows = enumerate(cells if isinstance(cells, list) else [cells], 1)
    return {row: cell for row, cell in rows if isinstance(cell, str)}


def _numbered(seen: Counter[tuple[str, ...]], prefix: str, *buses: str) -> str:
    """A name such as L1_2_1. Parts out of service are counted, so that names do not shift."""
    seen[place := (prefix, *sorted(buses))] += 1
    return f"{prefix}{'_'.join(buses)}_{seen[place]}"


def _add_buses(case: Case, fields: Mapping[str, Any]) -> None:
    labels = _texts(fields, "bus_name")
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
        if entry.number("GS", 0):
            case.remarks.dropped("the real power of shunts", bus)


def _add_generators(case: Case, fields: Mapping[str, Any]) -> None:
    types = _texts(fields, "gentype") | _texts(fields, "genfuel")
    costs = dict(enumerate(_matrix(fields, "gencost", case.file).tolist(), 1))
    seen: Counter[tuple[str, ...]] = Counter()
    if any(costs.values()):
        case.remarks.assumed("a cost curve is its mean slope, without the no-load cost")
    for entry in _entries(fields, "gen", case.file):
        bus, most = entry.name("GEN_BUS"), entry.limit("PMAX")
        case.machine(
            _numbered(seen, "G", bus),
            bus,
            most=most,
            least=entry.limit("PMIN"),
            output=entry.number("PG"),
            in_service=entry.number("GEN_STATUS") > 0,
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
    for entry in _entries(fields, "branch", case.file):
        ends, tap = (entry.name("F_BUS"), entry.name("T_BUS")), entry.number("TAP")
        shifted = entry.number("SHIFT") != 0
        voltages = {case.kv.get(bus) for bus in ends} - {0}
        transforms = tap != 0 or shifted or len(voltages) > 1
        case.branch(
            _numbered(seen, "T" if transforms else "L", *ends),
            ends,
            entry.number("BR_X"),
            entry.limit("RATE_A"),
            kind="transformer" if transforms else "line",
            tap=tap or 1.0,
            shifted=shifted,
            in_service=entry.number("BR_STATUS") > 0,
        )
    for entry in _entries(fields, "dcline", case.file):
        ends = entry.name("F_BUS"), entry.name("T_BUS")
        forward, backward = entry.limit("PMAX") or 0.0, -(entry.limit("PMIN") or 0.0)
        case.link(
            _numbered(seen, "DC", *ends), ends, forward, backward, entry.flag("BR_STATUS", True)
        )
