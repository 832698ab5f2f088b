"""The DC lines of a PSS/E case: two-terminal, VSC and multi-terminal."""

import math

from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.power_flow import Case
from firmgrid.io.formats.psse_layouts import Raw, bus_of


def add_dc_lines(case: Case, raw: Raw) -> None:
    for first, rectifier, inverter in raw.sections.get("two-terminal DC", ()):
        name, mode = f"DC_{first.text('NAME')}", first.number("MDC", 0)
        amperes = mode == 2
        mw = abs(first.number("SETVL", 0)) * (first.number("VSCHD") / 1000 if amperes else 1)
        if mode:
            what = "a two-terminal DC line can carry its scheduled power, one way"
            case.remarks.assumed(what, name, caveat=True)
        ends = bus_of(rectifier, "IP"), bus_of(inverter, "IP")
        case.link(name, ends, mw, 0, mode != 0, lossy=first.number("RDC", 0) > 0)
    for first, *converters in raw.sections.get("VSC DC", ()):
        name = f"VSC_{first.text('NAME')}"
        in_service = first.flag("MDC", True) and all(one.flag("TYPE", True) for one in converters)
        ends = bus_of(converters[0], "IBUS"), bus_of(converters[1], "IBUS")
        bounds = [one.number("SMAX", 0) for one in converters] + [
            math.sqrt(3) * case.kv.get(bus, 0) * one.number("IMAX", 0) / 1000
            for bus, one in zip(ends, converters, strict=True)
        ]
        mw = min(filter(None, bounds), default=0)
        if in_service and not mw:
            what = "a VSC line with no rating can carry its scheduled power"
            case.remarks.assumed(what, name, caveat=True)
            mw = max(
                abs(one.number("DCSET", 0)) * (one.number("TYPE", 1) == 2) for one in converters
            )
        losses = ("RDC", "ALOSS", "BLOSS", "MINLOSS")
        lossy = any(one.number(loss, 0) for one in (first, *converters) for loss in losses)
        case.link(name, ends, mw, mw, in_service, lossy=lossy)
    for first, *lines in raw.sections.get("multi-terminal DC", ()):
        _add_multi_terminal(case, first, [line for line in lines if "IB" in line.cells])


def _add_multi_terminal(case: Case, first: Entry, converters: list[Entry]) -> None:
    """Links round one DC bus. The converters that hold the voltage carry the balance."""
    name, mode = f"MT_{first.text('NAME')}", first.number("MDC", 0)
    if not case.serves("HVDC links", name, mode != 0):
        return
    what = "each converter of a multi-terminal DC line can carry its scheduled power, one way"
    case.remarks.assumed(what, name, caveat=True)
    holders = {first.text("VCONV"), first.text("VCONVN")}
    settings = [(bus_of(one, "IB"), one.number("SETVL", 0)) for one in converters]
    held = [abs(setting) for bus, setting in settings if bus in holders]
    per_setting = max(held, default=0) / 1000 if mode == 2 else 1  # from amperes, at those kV
    balance = -sum(setting for bus, setting in settings if bus not in holders) / (len(held) or 1)
    case.bus(hub := case.unique("bus", name))
    for bus, setting in settings:
        mw = per_setting * (balance if bus in holders else setting)
        case.link(f"{name}_{bus}", (bus, hub), max(mw, 0), max(-mw, 0), True, lossy=True)
