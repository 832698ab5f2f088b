"""The sections of a PSS/E case in each version, and the fields of their records that are read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from firmgrid.io.formats.entries import Entry

VERSIONS = range(29, 37)
RATINGS = [f"RATE{number}" for number in range(1, 13)]
DC_CONVERTER = "IB N ANGMX ANGMN RC XC EBAS TR TAP TPMX TPMN TSTP SETVL"

# What the comments between sections call them. The first that fits decides.
_TITLES = {
    "system-wide": r"SYSTEM.WIDE",
    "load type": r"LOAD TYPE",
    "switching device rating set": r".*RATING SET",
    "switching device": r"(SYSTEM )?SWITCHING",
    "voltage droop": r"VOLTAGE DROOP",
    "impedance correction": r".*CORRECTION",
    "interface element": r"INTERFACE ELEMENT",
    "interface": r"INTERFACE",
    "fixed shunt": r"FIXED",
    "switched shunt": r"SWITCHED SHUNT",
    "two-terminal DC": r"TWO.TERMINAL",
    "VSC DC": r"VSC|VOLTAGE SOURCE",
    "multi-terminal DC": r"MULTI.TERMINAL",
    "multi-section line": r"MULTI.SECTION",
    "inter-area transfer": r"INTER.?AREA",
    "induction machine": r"INDUCTION",
    "branch": r"(NON.?TRANSFORMER )?BRANCH",
    **{name: f"{name} DATA" for name in ("bus", "load", "generator", "transformer", "substation")},
    **{name: name for name in ("area", "zone", "owner", "FACTS", "GNE")},
}


@dataclass(frozen=True)
class Raw:
    """A file's content. A record is a list of lines, as some take several."""

    base_mva: float
    version: int
    title: str
    sections: dict[str, list[list[Entry]]]
    """Those that the file reaches; after its closing Q, the rest are empty."""
    version_stated: bool = True
    changes: bool = False
    """Whether it is marked as changes to another case."""


def bus_of(entry: Entry, column: str) -> str:
    """A minus sign only marks the metered end."""
    name = entry.name(column).removeprefix("-")
    return name.lstrip("0") or name


def check_version(header: Entry, version: float) -> None:
    if version not in VERSIONS:
        way = "save it again in PSS/E"
        if version < VERSIONS[0]:
            way += ", or convert it with MATPOWER's psse2mpc"
        cause = f"is version {version:g}, but versions {VERSIONS[0]} to {VERSIONS[-1]} are read"
        raise header.error(f"{cause}: {way}", "REV")


def _rates(version: int) -> str:
    return " ".join(RATINGS if version >= 34 else RATINGS[:3])


def layouts_of(version: int) -> dict[str, str]:
    """The sections in order, each with the leading fields of its first line."""
    old, new, latest = version < 31, version >= 34, version >= 36
    rates, node, base_load = _rates(version), "_ " * (version >= 35), "BASLOD " * (version >= 35)
    layouts = {
        "bus": "I NAME BASKV IDE " + "GL BL " * old + "AREA",
        "load": "I ID STATUS AREA ZONE PL QL IP IQ YP YQ _ _ INTRPT DGENP _ DGENF",
        "fixed shunt": None if old else "I ID STATUS GL",
        "voltage droop": "NAME" if latest else None,
        "generator": f"I ID PG QG QT QB VS IREG {node}MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB "
        + f"{base_load}{'_ ' * 8}WMOD",
        "switching device rating set": f"NAME _ {rates}" if latest else None,
        "branch": f"I J CKT R X B {'NAME ' * new}{rates} GI BI GJ BJ ST",
        "switching device": f"I J CKT X {'RSETNAM' if latest else rates} ST" if new else None,
        "transformer": "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT",
        "area": "I",
        "two-terminal DC": "NAME MDC RDC SETVL VSCHD",
        "VSC DC": "NAME MDC RDC",
        "switched shunt" if old else "": "I" if old else None,
        "impedance correction": "I",
        "multi-terminal DC": "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN",
        "multi-section line": "I",
        "zone": "I",
        "inter-area transfer": "I",
        "owner": "I",
        "FACTS": "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX",
        "" if old else "switched shunt": None if old else "I",
        "GNE": "NAME" if version >= 32 else None,
        "induction machine": "I ID STAT" if version >= 33 else None,
        "load type": "NAME" if latest else None,
        "interface": "NAME" if latest else None,
        "interface element": "NAME" if latest else None,
        "substation": "I" if new else None,
    }
    return {section: layout for section, layout in layouts.items() if layout}


def further_lines(section: str, first: Entry, version: int) -> Iterator[str]:
    """The fields of a record's other lines."""
    if section == "transformer":
        three = first.number("K", 0) != 0
        yield "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1"
        control = f"COD CONT {'_ ' * (version >= 35)}RMA RMI VMA VMI NTP TAB"
        yield from [f"WINDV NOMV ANG {_rates(version)} {control}"] * (3 if three else 2)
    elif section == "two-terminal DC":
        yield from ["IP"] * 2
    elif section == "VSC DC":
        yield from ["IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX"] * 2
    elif section == "multi-terminal DC":
        yield from (DC_CONVERTER for _ in range(int(first.number("NCONV", 0))))
        yield from ("_" for _ in range(int(first.number("NDCBS", 0) + first.number("NDCLN", 0))))


def announced(line: str) -> str | None:
    """The section that begins after this line, if its comment says.

    >>> announced("0 / END OF BRANCH DATA, BEGIN SYSTEM SWITCHING DEVICE DATA")
    'switching device'
    """
    _, begins, title = line[:200].upper().rpartition("BEGIN ")
    fitting = (name for name, words in _TITLES.items() if re.match(words, title.strip(), re.I))
    return next(fitting, None) if begins else None
