"""PSS/E RAW cases."""

import math
from pathlib import Path

from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.power_flow import Case, Winding, star_of
from firmgrid.io.formats.psse_records import Raw, read_records
from firmgrid.io.remarks import Imported

_ISOLATED = 4
_NO_LIMIT = 9999
_WINDING_OUT = {4: 0, 2: 1, 3: 2}
"""The winding of a three-winding transformer that each status switches off."""
# The sections that are not read, and whether that can change the indices.
_UNREAD = {
    "fixed shunt": False,
    "switched shunt": False,
    "area": False,
    "zone": False,
    "owner": False,
    "inter-area transfer": False,
    "substation": False,
    "multi-section line": False,
    "impedance correction": True,
    "multi-terminal DC": True,
    "GNE": True,
    "induction machine": True,
}


def read_raw(path: Path) -> Imported:
    raw = read_records(path)
    case = Case(
        str(path),
        name=path.stem,
        description=raw.title,
        source=f"PSS/E RAW case {path.stem}, version {raw.version}",
        base_mva=raw.base_mva,
    )
    case.remarks.assumed("a rating is the first of its set, and its MVA are MW")
    if not raw.version_stated:
        case.remarks.assumed(f"version {raw.version}, from the bus records: the header gives none")
    if "VSC DC" not in raw.sections:
        case.remarks.assumed("there are no more HVDC links: the file ends early", caveat=True)
    _add_buses(case, raw)
    _add_generators(case, raw)
    _add_branches(case, raw)
    for record in raw.sections["transformer"]:
        _add_transformer(case, raw.base_mva, *record)
    _add_links(case, raw)
    for section, caveat in _UNREAD.items():
        if records := raw.sections.get(section):
            names = (first.text("NAME") or first.text("I") for first, *_ in records)
            case.remarks.dropped(f"{section} data", *names, caveat=caveat)
    return case.finish()


def _bus(entry: Entry, column: str) -> str:
    """A minus sign only marks the metered end."""
    name = entry.name(column).removeprefix("-")
    return name.lstrip("0") or name


def _name(prefix: str, entry: Entry, *buses: str) -> str:
    identifier = entry.text("ID") or entry.text("CKT", "1")
    return f"{prefix}{'_'.join(buses)}_{identifier}"


def _add_buses(case: Case, raw: Raw) -> None:
    for (entry,) in raw.sections["bus"]:
        entry.positive("I")
        case.node(
            bus := _bus(entry, "I"),
            entry.number("BASKV", 0),
            area=entry.text("AREA", "1"),
            label=entry.text("NAME"),
            isolated=entry.number("IDE", 1) == _ISOLATED,
        )
        if entry.number("GL", 0):
            case.remarks.dropped("the real power of shunts", bus)
    for (entry,) in raw.sections["load"]:
        name = _name("D", entry, bus := _bus(entry, "I"))
        if not case.serves("loads", name, entry.flag("STATUS", True)):
            continue
        if varying := entry.number("IP", 0) + entry.number("YP", 0):
            case.remarks.assumed("load that varies with voltage is taken at 1 pu", name)
        case.load(bus, entry.number("PL", 0) + varying)
        if entry.flag("DGENF", False):
            case.load(bus, -entry.number("DGENP", 0))


def _add_generators(case: Case, raw: Raw) -> None:
    for (entry,) in raw.sections["generator"]:
        most, least = entry.number("PT", _NO_LIMIT), entry.number("PB", -_NO_LIMIT)
        case.machine(
            _name("G", entry, bus := _bus(entry, "I")),
            bus,
            most=None if most == _NO_LIMIT else most,
            least=None if least == -_NO_LIMIT else least,
            output=entry.number("PG", 0),
            in_service=entry.flag("STAT", True),
            type="wind or solar" if entry.number("WMOD", 0) in (1, 2, 3) else None,
        )


def _add_branches(case: Case, raw: Raw) -> None:
    for section, prefix, kind in (("branch", "L", "line"), ("switching device", "S", "switch")):
        for (entry,) in raw.sections.get(section, ()):
            ends = _bus(entry, "I"), _bus(entry, "J")
            case.branch(
                _name(prefix, entry, *ends),
                ends,
                entry.number("X", 0 if kind == "switch" else None),
                entry.number("RATEA", 0),
                kind=kind,
                in_service=entry.flag("ST", True),
            )
    for (entry,) in raw.sections.get("FACTS", ()):
        name = f"F_{entry.text('NAME')}"
        if entry.text("J", "0") == "0":
            case.remarks.dropped("shunt FACTS devices", name)
            continue
        case.remarks.assumed("a series FACTS device is a fixed reactance", name, caveat=True)
        ends, reactance = (_bus(entry, "I"), _bus(entry, "J")), entry.number("LINX", 0.05)
        case.branch(
            name, ends, reactance, entry.number("IMX", 0), in_service=entry.flag("MODE", True)
        )


def _add_transformer(
    case: Case, base_mva: float, first: Entry, impedances: Entry, *lines: Entry
) -> None:
    buses = [_bus(first, column) for column in "IJK"[: len(lines)]]
    name, status = _name("T", first, *buses), first.number("STAT", 1)
    for column in ("CW", "CZ"):
        if first.number(column, 1) not in (1, 2, 3):
            raise first.error("must be 1, 2 or 3", column)
    if not case.serves("transformers", name, status != 0):
        return
    windings = [
        Winding(
            bus,
            _ratio(case, name, bus, line, first.number("CW", 1)),
            line.number("RATA", 0),
            shifted=line.number("ANG", 0) != 0,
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


def _add_links(case: Case, raw: Raw) -> None:
    for first, rectifier, inverter in raw.sections.get("two-terminal DC", ()):
        name, mode = f"DC_{first.text('NAME')}", first.number("MDC", 0)
        amperes = mode == 2
        mw = abs(first.number("SETVL", 0)) * (first.number("VSCHD") / 1000 if amperes else 1)
        if mode:
            what = "a two-terminal DC line can carry its scheduled power, one way"
            case.remarks.assumed(what, name, caveat=True)
        case.link(name, (_bus(rectifier, "IP"), _bus(inverter, "IP")), mw, 0, mode != 0)
    for first, *converters in raw.sections.get("VSC DC", ()):
        name = f"VSC_{first.text('NAME')}"
        in_service = first.flag("MDC", True) and all(one.flag("TYPE", True) for one in converters)
        mw = min(filter(None, (one.number("SMAX", 0) for one in converters)), default=0)
        if in_service and not mw:
            what = "a VSC line with no rating can carry its scheduled power"
            case.remarks.assumed(what, name, caveat=True)
            mw = max(
                abs(one.number("DCSET", 0)) * (one.number("TYPE", 1) == 2) for one in converters
            )
        ends = _bus(converters[0], "IBUS"), _bus(converters[1], "IBUS")
        case.link(name, ends, mw, mw, in_service)
