"""The records of a PSS/E RAW file, versions 29 to 35, with their fields named."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.encoding import read_lines
from firmgrid.io.formats.entries import Entry
from firmgrid.io.numbers import is_number

VERSIONS = range(29, 36)
_FIELD = re.compile(r"""'[^']*'|"[^"]*"|[,/]|[^\s,/]+""")
_VERSION_IN_COMMENT = re.compile(r"(?:PSS\S{0,6}E[- ]?|rawd?)(\d\d)", re.IGNORECASE)
_BUS_RECORD = re.compile(r"""\s*\d+[\s,]+['"].*['"][\s,]+[\d.]+[\s,]+[1-4]\b""")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+\Z)")


@dataclass(frozen=True)
class Raw:
    """A file's content. A record is a list of lines, as some take several."""

    base_mva: float
    version: int
    version_stated: bool
    title: str
    sections: dict[str, list[list[Entry]]]
    """Those that the file reaches; after its closing Q, the rest are empty."""


def _layouts(version: int) -> dict[str, str]:
    """The sections in order, each with the leading fields of its first line."""
    old, new = version < 31, version >= 34
    rates = "RATEA" + " _" * (11 if new else 2)
    node = "_ " * (version >= 35)
    layouts = {
        "bus": "I NAME BASKV IDE " + "GL BL " * old + "AREA",
        "load": "I ID STATUS AREA ZONE PL QL IP IQ YP YQ _ _ _ DGENP _ DGENF",
        "fixed shunt": None if old else "I ID STATUS GL",
        "generator": f"I ID PG QG QT QB VS IREG {node}MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB "
        + f"{node}{'_ ' * 8}WMOD",
        "branch": f"I J CKT R X B {'NAME ' * new}{rates} GI BI GJ BJ ST",
        "switching device": f"I J CKT X {rates} ST" if new else None,
        "transformer": "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT",
        "area": "I",
        "two-terminal DC": "NAME MDC RDC SETVL VSCHD",
        "VSC DC": "NAME MDC",
        "switched shunt" if old else "": "I" if old else None,
        "impedance correction": "I",
        "multi-terminal DC": "NAME NCONV NDCBS NDCLN MDC",
        "multi-section line": "I",
        "zone": "I",
        "inter-area transfer": "I",
        "owner": "I",
        "FACTS": "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX",
        "" if old else "switched shunt": None if old else "I",
        "GNE": "NAME" if version >= 32 else None,
        "induction machine": "I ID STAT" if version >= 33 else None,
        "substation": "I" if new else None,
    }
    return {section: layout for section, layout in layouts.items() if layout}


def _further_lines(section: str, first: Entry) -> Iterator[str]:
    if section == "transformer":
        three = first.number("K", 0) != 0
        yield "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1"
        yield from ["WINDV NOMV ANG RATA"] * (3 if three else 2)
    elif section == "two-terminal DC":
        yield from ["IP"] * 2
    elif section == "VSC DC":
        yield from ["IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX"] * 2
    elif section == "multi-terminal DC":
        count = sum(first.number(field, 0) for field in ("NCONV", "NDCBS", "NDCLN"))
        yield from ("IB" for _ in range(int(count)))


def split_fields(line: str) -> list[str]:
    """The fields before any comment. Commas or spaces part them; two commas leave one blank.

    >>> split_fields("1 'A/B, C',, 2.5D0 / note")
    ['1', 'A/B, C', '', '2.5E0']
    """
    fields, open_field = [], True
    for token in _FIELD.findall(line):
        if token == "/":
            break
        if token != ",":
            quoted = token[0] in "'\""
            fields.append(token.strip(token[0]).strip() if quoted else _plain(token))
        elif open_field:
            fields.append("")
        open_field = token == ","
    return fields


def _plain(token: str) -> str:
    return _FORTRAN_EXPONENT.sub("E", token) if "." in token else token


def read_records(path: Path) -> Raw:
    file = str(path)
    lines = [
        (number, line)
        for number, line in enumerate(read_lines(path), 1)
        if not line.lstrip().startswith("@!")
    ]
    while lines and not lines[-1][1].strip():
        lines.pop()
    start = next((at for at, (_, line) in enumerate(lines) if line.strip()), None)
    if start is None:
        raise InputError(Problem("is empty", file))
    number, first = lines[start]
    header = _entry("IC SBASE REV", split_fields(first), file, number)
    if not is_number(header.text("IC", "0")):
        raise header.error("is no PSS/E RAW header, which starts with 0 and the MVA base")
    if header.number("IC", 0):
        raise header.error("marks changes to another case, not a whole case", "IC")
    titles = [line for _, line in lines[start + 1 : start + 3] if not _BUS_RECORD.match(line)]
    body = lines[start + 1 + len(titles) :]
    comment = _VERSION_IN_COMMENT.search(first)
    stated = header.number("REV", 0) or (int(comment[1]) if comment else 0)
    opening = next(filter(None, (split_fields(line) for _, line in body)), [])
    version = stated or _version_of(opening, header)
    if version not in VERSIONS:
        raise header.error(f"is version {version:g}, but versions 29 to 35 are read", "REV")
    layouts = _layouts(int(version))
    if version >= 34 and _is_system_wide(opening):
        layouts = {"system-wide": "NAME"} | layouts
    title = " ".join(" ".join(titles).split())
    sections = _sections(iter(body), layouts, file)
    return Raw(header.positive("SBASE", 100), int(version), bool(stated), title, sections)


def _is_system_wide(fields: list[str]) -> bool:
    return bool(fields) and (fields[0] == "0" or not is_number(fields[0]))


def _version_of(first_record: list[str], header: Entry) -> int:
    """For a header that does not say. Up to version 30 a bus has a shunt before its area."""
    if _is_system_wide(first_record):
        raise header.error("is missing, and the layout may be that of 34 or 35: add it", "REV")
    return 30 if len(first_record) in (10, 11) and "." not in first_record[7] else 33


def _entry(layout: str, fields: list[str], file: str, line: int) -> Entry:
    return Entry(dict(zip(layout.split(), fields, strict=False)), file, line)


def _sections(
    lines: Iterator[tuple[int, str]], layouts: dict[str, str], file: str
) -> dict[str, list[list[Entry]]]:
    sections: dict[str, list[list[Entry]]] = {}
    for section, layout in layouts.items():
        records: list[list[Entry]] = []
        most = limits.BUSES if section == "bus" else limits.ROWS
        for number, line in lines:
            if not (fields := split_fields(line)):
                continue
            if line.lstrip()[0] in "Qq" and len(fields[0]) == 1:
                return {name: [] for name in layouts} | sections | {section: records}
            if fields[0] == "0" and not any(map(is_number, fields[1:2])):
                break
            if len(records) == most:
                raise InputError(Problem(limits.exceeded(most, f"{section} records"), file))
            records.append([_entry(layout, fields, file, number)])
            for further in _further_lines(section, records[-1][0]):
                if (following := next(lines, None)) is None:
                    raise records[-1][0].error(f"the file is cut off in this {section} record")
                records[-1].append(_entry(further, split_fields(following[1]), file, following[0]))
        else:
            if records or "transformer" not in sections:
                raise InputError(Problem(f"is cut off in the {section} data", file))
            break
        sections[section] = records
    return sections
