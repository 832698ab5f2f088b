"""The tables of a PSS/E RAWX file, which is JSON, as the records of a RAW file."""

from collections.abc import Iterator, Mapping
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.psse_layouts import (
    DC_CONVERTER,
    RATINGS,
    Raw,
    check_version,
    further_lines,
    layouts_of,
)

_SECTIONS = {
    "fixshunt": "fixed shunt",
    "acline": "branch",
    "sysswd": "switching device",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "msline": "multi-section line",
    "iatrans": "inter-area transfer",
    "iatransfer": "inter-area transfer",
    "facts": "FACTS",
    "swshunt": "switched shunt",
    "gne": "GNE",
    "indmach": "induction machine",
    "sub": "substation",
    "voltagedroop": "voltage droop",
    "loadtype": "load type",
} | {
    name: name
    for name in ("bus", "load", "generator", "transformer", "area", "zone", "owner", "interface")
}
_DETAILS = ("ntermdcconv", "ntermdcbus", "ntermdclink", "subnode", "subswd", "subterm")
_SETTINGS = ("caseid", "general", "gauss", "newton", "adjust", "tysl", "solver", "rating")
_FIELDS = {
    "I": ("ibus", "iarea", "izone", "iowner", "itable", "isub", "arfrom"),
    "J": ("jbus",),
    "K": ("kbus",),
    "ID": ("loadid", "machid", "shntid", "imid"),
    "R": ("rpu",),
    "X": ("xpu",),
    "ST": ("stat",),
    "STATUS": ("stat",),
    "DGENF": ("dgenm",),
}
"""Other names than that of the RAW field in lower case."""


def rawx_records(content: Any, file: str) -> Raw:
    tables = content.get("network") if isinstance(content, dict) else None
    if not isinstance(tables, dict) or "bus" not in tables:
        raise InputError(Problem("is no RAWX case: it has no network with a bus table", file))
    header = next(_rows(tables, "caseid", file), Entry({}, file))
    check_version(header, version := int(header.number("rev", 35)))
    layouts = layouts_of(36)
    layouts["switching device"] += " " + " ".join(RATINGS)
    sections: dict[str, list[list[Entry]]] = {name: [] for name in layouts}
    for table in (name for name in tables if name not in (*_DETAILS, *_SETTINGS)):
        section = _SECTIONS.get(table, table)
        for row in _rows(tables, table, file):
            if "rate1" in row.cells and "name" in row.cells and section not in layouts:
                section = "switching device rating set"
            first = _line(row, layouts.get(section, "NAME"))
            sections.setdefault(section, []).append([first, *_rest_of(section, row, first)])
    grids = {record[0].text("NAME"): record for record in sections["multi-terminal DC"]}
    for row in _rows(tables, "ntermdcconv", file):
        if row.text("name") not in grids:
            raise row.error("is no line of the table ntermdc", "name")
        grids[row.text("name")].append(_line(row, DC_CONVERTER))
    title = " ".join(filter(None, map(header.text, ("title1", "title2"))))
    changes = header.number("ic", 0) != 0
    return Raw(header.positive("sbase", 100), version, title, sections, changes=changes)


def _rows(tables: Mapping[str, Any], name: str, file: str) -> Iterator[Entry]:
    table, place = tables.get(name, {}), f"{file}, {name}"
    fields, data = (
        table.get(key, []) if isinstance(table, dict) else 0 for key in ("fields", "data")
    )
    if not isinstance(fields, list) or not isinstance(data, list):
        raise InputError(Problem('is no table, with lists of "fields" and "data"', place))
    if len(data) > (most := limits.BUSES if name == "bus" else limits.ROWS):
        raise InputError(Problem(limits.exceeded(most, "rows"), place))
    columns = [str(field).strip().lower() for field in fields]
    # A table of one row has no brackets round that row.
    for number, row in enumerate([data] if data and not isinstance(data[0], list) else data, 1):
        if not isinstance(row, list) or len(row) > len(columns):
            raise InputError(
                Problem(f"is not a list of up to {len(columns)} values", place, number)
            )
        yield Entry(dict(zip(columns, row, strict=False)), place, number)


def _line(row: Entry, layout: str, suffix: str = "") -> Entry:
    """The fields of one RAW line. The suffix tells the windings or converters of a row apart."""
    cells = {}
    for field in layout.split():
        own = field.lower().replace("-", "_")
        if suffix:
            names = [f"wdg{suffix}{own}" if field in RATINGS else own + suffix]
        else:
            names = [own, *_FIELDS.get(field, ())]
        cells[field] = next((row.cells[name] for name in names if name in row.cells), None)
    return Entry(cells, row.file, row.row)


def _rest_of(section: str, row: Entry, first: Entry) -> list[Entry]:
    suffixes = {"transformer": ("", *"123"), "two-terminal DC": "ri", "VSC DC": "12"}
    pairs = zip(suffixes.get(section, ()), further_lines(section, first, 35), strict=False)
    return [_line(row, layout, suffix) for suffix, layout in pairs]
