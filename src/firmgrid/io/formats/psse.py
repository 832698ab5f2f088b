"""PSS/E cases, RAW and RAWX."""

import math
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.power_flow import INTERFACES, Case, Winding, is_placeholder, star_of
from firmgrid.io.formats.psse_dc import add_dc_lines
from firmgrid.io.formats.psse_layouts import RATINGS, Raw, bus_of
from firmgrid.io.formats.psse_rawx import rawx_records
from firmgrid.io.formats.psse_records import read_records
from firmgrid.io.numbers import is_number
from firmgrid.io.remarks import Imported

_ISOLATED = 4
_NO_LIMIT = 9999
_WINDING_OUT = {4: 0, 2: 1, 3: 2}
"""The winding of a three-winding transformer that each status switches off."""
_PHASE_CONTROL = (3, 5)
_READ = (
    *("system-wide", "bus", "load", "fixed shunt", "generator", "branch", "switching device"),
    *("switching device rating set", "transformer", "two-terminal DC", "VSC DC", "FACTS"),
    *("multi-terminal DC", "impedance correction"),
)
_NO_BEARING = (
    *("switched shunt", "area", "zone", "owner", "inter-area transfer", "voltage droop"),
    *("load type", "interface element"),
)
_LEFT_OUT = {
    "interface": INTERFACES,
    "substation": "the switches inside substations, so that buses are as the bus data has them",
    "multi-section line": "the grouping of multi-section lines, whose sections fail one by one",
}
_CHANGES = "is marked as changes to another case (IC is 1)"


def read_raw(path: Path) -> Imported:
    return _convert(read_records(path), path, "RAW")


def read_rawx(path: Path, content: Any) -> Imported:
    return _convert(rawx_records(content, str(path)), path, "RAWX")


def _convert(raw: Raw, path: Path, form: str) -> Imported:
    case = Case(
        str(path),
        name=path.stem,
        description=raw.title,
        source=f"PSS/E {form} case {path.stem}, version {raw.version}",
        base_mva=raw.base_mva,
    )
    case.remarks.assumed("a rating is the first of its set, and its MVA are MW")
    if not raw.version_stated:
        case.remarks.assumed(f"version {raw.version}, from the bus records: the header gives none")
    if "VSC DC" not in raw.sections and "zone" not in raw.sections:
        case.remarks.assumed("there are no more HVDC links: the file ends early", caveat=True)
    if raw.changes:
        case.remarks.assumed(f"the file is a whole case, though it {_CHANGES}", caveat=True)
    for section, records in raw.sections.items():
        if records and section not in _READ:
            names = (first.text("NAME") or first.text("I") for first, *_ in records)
            what = _LEFT_OUT.get(section, f"{section} data")
            case.remarks.dropped(what, *filter(None, names), caveat=section not in _NO_BEARING)
    try:
        _add_buses(case, raw)
        _add_generators(case, raw)
        _add_branches(case, raw)
        for record in raw.sections.get("transformer", ()):
            _add_transformer(case, raw.base_mva, *record)
        add_dc_lines(case, raw)
        return case.finish()
    except InputError as error:
        if not raw.changes:
            raise
        cause = f"{_CHANGES}, and is no whole case: apply it in PSS/E, and save the outcome"
        raise InputError([Problem(cause, case.file), *error.problems]) from error


def _records(raw: Raw, section: str) -> list[Entry]:
    """Those of a section whose records have one line."""
    return [first for first, *_ in raw.sections.get(section, ())]


def _name(prefix: str, entry: Entry, *buses: str) -> str:
    identifier = entry.text("ID") or entry.text("CKT", "1")
    return f"{prefix}{'_'.join(buses)}_{identifier}"


def _add_buses(case: Case, raw: Raw) -> None:
    for entry in _records(raw, "bus"):
        entry.positive("I")
        case.node(
            bus := bus_of(entry, "I"),
            entry.number("BASKV", 0),
            area=entry.text("AREA", "1"),
            label=entry.text("NAME"),
            isolated=entry.number("IDE", 1) == _ISOLATED,
        )
        case.shunt(bus, entry.number("GL", 0))
    for entry in _records(raw, "fixed shunt"):
        if entry.flag("STATUS", True):
            case.shunt(bus_of(entry, "I"), entry.number("GL", 0))
    for entry in _records(raw, "load"):
        name = _name("D", entry, bus := bus_of(entry, "I"))
        if not case.serves("loads", name, entry.flag("STATUS", True)):
            continue
        if varying := entry.number("IP", 0) + entry.number("YP", 0):
            case.remarks.assumed("load that varies with voltage is taken at 1 pu", name)
        if entry.flag("INTRPT", False):
            case.remarks.assumed("interruptible load is firm", name, caveat=True)
        case.load(bus, entry.number("PL", 0) + varying)
        if entry.flag("DGENF", False):
            case.load(bus, -entry.number("DGENP", 0))


def _add_generators(case: Case, raw: Raw) -> None:
    for entry in _records(raw, "generator"):
        most, least = entry.number("PT", _NO_LIMIT), entry.number("PB", -_NO_LIMIT)
        name, output = _name("G", entry, bus := bus_of(entry, "I")), entry.number("PG", 0)
        in_service = entry.flag("STAT", True)
        # An equivalent of a whole region may really have 10,000 MW, but then it gives most of them.
        unknown = int(most) == _NO_LIMIT or (is_placeholder(most) and output < most / 2)
        if in_service and entry.flag("BASLOD", False):
            case.remarks.assumed("a base-load unit can be dispatched freely", name, caveat=True)
        case.machine(
            name,
            bus,
            most=None if unknown else most,
            least=None if is_placeholder(least) else least,
            output=output,
            in_service=in_service,
            type="wind or solar" if entry.number("WMOD", 0) in (1, 2, 3, 4) else None,
        )


def _ratings(entry: Entry, factor: float = 1.0) -> list[float]:
    return [factor * entry.number(name, 0) if name in entry.cells else 0 for name in RATINGS]


def _add_branches(case: Case, raw: Raw) -> None:
    sets = {one.text("NAME"): one for one in _records(raw, "switching device rating set")}
    in_amperes = any(
        (one.text("NAME"), one.text("NUMBER"), one.text("UNIT")) == ("SWDRATNAM", "1", "AMP")
        for one in _records(raw, "system-wide")
    )
    for section, prefix, kind in (("branch", "L", "line"), ("switching device", "S", "switch")):
        for entry in _records(raw, section):
            ends = bus_of(entry, "I"), bus_of(entry, "J")
            name, in_service = _name(prefix, entry, *ends), entry.flag("ST", True)
            rating, *others = _ratings(entry)
            if (chosen := entry.text("RSETNAM")) in sets and chosen:
                factor = math.sqrt(3) * case.kv.get(ends[0], 0) / 1000 if in_amperes else 1
                rating, *others = _ratings(sets[chosen], factor)
            elif is_number(chosen):
                raise entry.error("is a number, where version 36 names a rating set", "RSETNAM")
            elif chosen:
                case.remarks.dropped("rating sets that the file lacks", chosen, caveat=True)
            reactance = entry.number("X", 0 if kind == "switch" else None)
            case.branch(
                name,
                ends,
                reactance,
                rating,
                kind=kind,
                in_service=in_service,
                other_ratings=others,
            )
            for bus, column in zip(ends, ("GI", "GJ"), strict=True):
                case.shunt(bus, in_service * entry.number(column, 0) * raw.base_mva)
    for entry in _records(raw, "FACTS"):
        name = f"F_{entry.text('NAME')}"
        if entry.text("J", "0") == "0":
            case.remarks.dropped("shunt FACTS devices", name)
            continue
        case.remarks.assumed("a series FACTS device is a fixed reactance", name, caveat=True)
        ends, reactance = (bus_of(entry, "I"), bus_of(entry, "J")), entry.number("LINX", 0.05)
        case.branch(
            name, ends, reactance, entry.number("IMX", 0), in_service=entry.flag("MODE", True)
        )


def _add_transformer(
    case: Case, base_mva: float, first: Entry, impedances: Entry, *lines: Entry
) -> None:
    buses = [bus_of(first, column) for column in "IJK"[: len(lines)]]
    name, status = _name("T", first, *buses), first.number("STAT", 1)
    for column in ("CW", "CZ"):
        if first.number(column, 1) not in (1, 2, 3):
            raise first.error("must be 1, 2 or 3", column)
    if not case.serves("transformers", name, status != 0):
        return
    if any(line.number("TAB", 0) for line in lines):
        case.remarks.dropped("the correction of impedances by tap or angle", name, caveat=True)
    windings = [
        Winding(
            bus,
            _ratio(case, name, bus, line, first.number("CW", 1)),
            line.number("RATE1", 0),
            shifted=line.number("ANG", 0) != 0 or abs(line.number("COD", 0)) in _PHASE_CONTROL,
            other_ratings=_ratings(line)[1:],
            in_service=len(lines) == 2 or _WINDING_OUT.get(int(status)) != at,
        )
        for at, (bus, line) in enumerate(zip(buses, lines, strict=True))
    ]
    pairs = ("1-2",) if len(lines) == 2 else ("1-2", "2-3", "3-1")
    between = [_reactance(impedances, pair, first.number("CZ", 1), base_mva) for pair in pairs]
    if len(lines) == 2:
        case.transformer(name, windings[0], windings[1], between[0])
    else:
        case.three_windings(name, windings, star_of(between))


def _ratio(case: Case, name: str, bus: str, line: Entry, code: float) -> float:
    """A winding's voltage over its bus's base: given so, in kV, or over its nominal voltage."""
    if not line.number("WINDV", 1):  # as MATPOWER writes a ratio of 1
        case.remarks.assumed("a winding ratio of 0 is 1", name)
        return 1.0
    if code == 1:
        return line.positive("WINDV", 1)
    nominal = line.number("NOMV", 0) and line.positive("NOMV")
    base = case.kv.get(bus, 0) if case.kv.get(bus, 0) > 1e-6 else nominal
    if code == 3:
        return line.positive("WINDV", 1) * (nominal / base if nominal else 1)
    if not base:
        case.remarks.assumed("a winding in kV has a ratio of 1 if no base kV is known", name)
        return 1.0
    return line.positive("WINDV", base) / base


def _reactance(line: Entry, pair: str, code: float, base_mva: float) -> float:
    """On the system's MVA base. The windings' ratios already account for their voltages."""
    reactance = line.number(f"X{pair}")
    if code == 1:
        return reactance
    own_mva = line.positive(f"SBASE{pair}", base_mva)
    if code == 3:  # the load loss in W, and the magnitude of the impedance
        resistance = line.number(f"R{pair}", 0) / 1e6 / own_mva
        if abs(resistance) > abs(reactance):
            raise line.error("the load loss is too high for the impedance", f"R{pair}")
        reactance = math.sqrt(reactance**2 - resistance**2)
    return reactance * base_mva / own_mva
