"""A network as one Excel workbook, with a sheet for each table."""

import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.assembly import assemble, disassemble
from firmgrid.io.contents import Layer, Source, given, own_name
from firmgrid.io.diagnostics import damaged, shown
from firmgrid.io.encoding import read_bytes
from firmgrid.io.extras import need
from firmgrid.io.mapping import MAPPING_FILE, NameMapping
from firmgrid.io.names import key
from firmgrid.io.numbers import Numeral, ShownAsPercentage, ShownWithUnit, unambiguous, write_number
from firmgrid.io.settings import KEYS, checked_settings, settings_of
from firmgrid.io.sheet import Grid, Merged, Sheet, filled_rows
from firmgrid.model.network import Network

SETTINGS_SHEET = "network"
_SETTINGS_HEADER = ("key", "value")
_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = 1_048_576, 16_384, 32_767
# XML cannot hold these, but for the carriage return, which it turns into a line feed.
_UNWRITABLE = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED = re.compile(rb"""mergeCell [^<>]*?ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row(?=[^<>]* hidden=["'][1t])[^<>]* r=["'](\d{1,7})""")
_UNIT_SHOWN = re.compile(r"(?<=[0#?])\s*(%|[kMG](?:Wh?|VA))(?![\w/])", re.IGNORECASE)


def read_sheets(path: Path) -> dict[str, Grid]:
    """The cells of each worksheet, by title. A formula gives the value that was last saved."""
    openpyxl, data = need("openpyxl", "excel", str(path)), read_bytes(path, limits.FILE_BYTES)
    with damaged(str(path), "an Excel workbook without a password"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and drawings that openpyxl does not keep
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
                cause = limits.exceeded(limits.UNPACKED_BYTES, "bytes when unpacked")
                raise InputError(Problem(cause, str(path)))
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts)
        opened = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        with closing(opened(io.BytesIO(data), data_only=True)) as book:
            grids = {sheet.title: _grid(sheet, path) for sheet in book.worksheets}
            if has_formulas:
                with closing(opened(io.BytesIO(data))) as formulas:
                    for sheet in book.worksheets:
                        _refuse_uncalculated(sheet, formulas[sheet.title], grids[sheet.title].file)
    return grids


def read_workbook(path: Path, sheets: Mapping[str, Grid], mapping: Path | None = None) -> Network:
    """The network in a workbook's sheets."""
    problems: list[Problem] = []
    sources, settings_file = [], str(path)
    settings: dict[str, Any] = {"name": path.stem}
    for title, grid in sheets.items():
        if key(title).removesuffix(".csv") != SETTINGS_SHEET:
            if own_name(title) or any(filled_rows(grid.rows())):
                sources.append(Source(title, grid.file, partial(given, grid), is_sheet=True))
        elif settings_file != str(path):
            problems.append(Problem(f"is a second sheet of {SETTINGS_SHEET}: keep one", grid.file))
        else:
            settings_file = grid.file
            settings |= checked_settings(_settings_in(grid), grid.file, problems)
    format_1 = settings.pop("format", None) == 1 and mapping is None
    beside = path.with_name(f"{path.stem}.{MAPPING_FILE}")
    if mapping is None and not format_1 and os.path.lexists(beside):
        mapping = beside

    def absent(table: str) -> Problem:
        cause = f"has no sheet called {table}; it has {', '.join(sheets)}. Rename one, or write "
        return Problem(f'{cause}"ITS NAME" = "{table}" below [tables] in a mapping file', str(path))

    layers = [Layer(sources, format_1)]
    return assemble(layers, settings, settings_file, problems, NameMapping(mapping), absent)


def write_workbook(network: Network, file: str) -> bytes:
    """The bytes of a workbook that `read_workbook` turns into an equal network."""
    openpyxl = need("openpyxl", "excel", file)
    tables = {SETTINGS_SHEET: _settings_rows(network)} | disassemble(network)
    checked = {name: _checked(rows, f"{file}, sheet {name}") for name, rows in tables.items()}
    book = openpyxl.Workbook(write_only=True)
    for name, rows in checked.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in rows:
            cells = [openpyxl.cell.WriteOnlyCell(sheet, text or None) for text in row]
            for cell, text in zip(cells, row, strict=True):
                # Typed here, so that no text becomes a formula and no number loses its last digit.
                cell.data_type = "n" if isinstance(text, Numeral) or not text else "s"
            sheet.append(cells)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _grid(sheet: Any, path: Path) -> Grid:
    file, cells = f"{path}, sheet {sheet.title}", 0
    rows: list[list[str]] = []
    with sheet._get_source() as source:  # a read-only sheet tells neither what is merged nor hidden
        xml = source.read()
    aside = set(map(int, _HIDDEN_ROW.findall(xml))) if b"hidden=" in xml else set()
    sheet.reset_dimensions()  # other programs often state them wrongly
    for row in sheet.iter_rows():
        cells += len(row)
        if cells > limits.SHEET_CELLS or len(rows) == limits.ROWS:
            past = (
                (limits.ROWS, "rows")
                if len(rows) == limits.ROWS
                else (limits.SHEET_CELLS, "cells in a sheet")
            )
            raise InputError(Problem(limits.exceeded(*past), file))
        rows.append([_text(cell) for cell in row])
        with suppress(StopIteration, IndexError):  # a blank row, or a font that the file lacks
            if next(cell for cell in row if cell.value is not None).font.strike:
                aside.add(len(rows))
    _mark_merged(rows, xml)
    return Grid(file, lambda: rows, len(rows), typed=True, set_aside=aside)


def _mark_merged(rows: list[list[str]], xml: bytes) -> None:
    for letters, first, last in _MERGED.findall(xml):
        at = sum((x - ord("A") + 1) * 26**power for power, x in enumerate(letters[::-1])) - 1
        top, *below = rows[int(first) - 1 : int(last)] or [[]]
        if any(top[at : at + 1]):
            covered = Merged()
            covered.above = top[at]
            for row in filter(any, below):
                row += [""] * (at + 1 - len(row))
                row[at] = row[at] or covered


def _text(cell: Any) -> str:
    if isinstance(value := cell.value, int | float) and not isinstance(value, bool):
        text = unambiguous(value) if isinstance(value, float) else str(value)
        if _is_percent_format(number_format := cell.number_format):
            return ShownAsPercentage(text)
        if unit := _unit_shown(number_format):
            text = ShownWithUnit(text)
            text.unit = unit
        return text
    return "" if value is None else str(value)


@cache
def _is_percent_format(number_format: str) -> bool:
    """A sign in quotes or behind a backslash is only shown, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


@cache
def _unit_shown(number_format: str) -> str:
    found = _UNIT_SHOWN.search(re.sub(r'["\\]', "", number_format))
    return found[1] if found else ""


def _refuse_uncalculated(values: Any, formulas: Any, file: str) -> None:
    """A formula with no saved value must not pass for a blank."""
    formulas.reset_dimensions()
    for saved, written in zip(values.rows, formulas.rows, strict=True):
        for value, formula in zip(saved, written, strict=True):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                cause = "holds a formula but not its value: open the workbook and save it again"
                raise InputError(Problem(cause, file, formula.row, formula.column_letter))


def _settings_in(grid: Grid) -> dict[str, Any]:
    proper = {key(name): name for name in ("format", *KEYS)}
    settings: dict[str, Any] = {}
    sheet = Sheet(grid, _SETTINGS_HEADER)
    headings = [key(heading.name) for heading in sheet.headings]
    if not set(_SETTINGS_HEADER) <= set(headings):
        raise InputError(sheet.problem("has no header: a row must name the columns key, value"))
    for _, cells in sheet.rows([]):
        label, value = (cells[headings.index(heading)] for heading in _SETTINGS_HEADER)
        name = proper.get(key(label), label)
        if name == "notes":
            settings.setdefault(name, []).append(value)
        else:
            settings[name] = value
    for name, kind in (("format", int), ("base_mva", float)):
        with suppress(KeyError, ValueError):  # text that is no number is reported with the rest
            settings[name] = kind(settings[name])
    if isinstance(flag := settings.get("needs_outage_data"), str):
        settings["needs_outage_data"] = {"true": True, "false": False}.get(flag.lower(), flag)
    return settings


def _settings_rows(network: Network) -> Iterator[list[str]]:
    yield list(_SETTINGS_HEADER)
    for name, value in settings_of(network).items():
        for one in value if name == "notes" else [value]:
            yield [name, str(one) if isinstance(one, str | bool) else write_number(one)]


def _checked(rows: Iterable[Sequence[str]], file: str) -> list[Sequence[str]]:
    kept = list(rows)
    if len(kept) > _EXCEL_ROWS or len(kept[0]) > _EXCEL_COLUMNS:
        raise InputError(Problem("is larger than a worksheet: save it as a folder", file))
    if len(kept) * len(kept[0]) > limits.SHEET_CELLS:
        raise InputError(Problem(limits.exceeded(limits.SHEET_CELLS, "cells in a sheet"), file))
    for number, row in enumerate(kept, 1):
        for cell in row:
            if len(cell) > _EXCEL_CHARACTERS or _UNWRITABLE.search(cell):
                raise InputError(Problem(f"{shown(cell)} cannot be held in a cell", file, number))
    return kept
