"""A small synthetic network and a study of it, commented, for a user to type over."""

import io
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import tomli_w

from firmgrid.errors import InputError, Problem
from firmgrid.io.delimited import write_csv
from firmgrid.io.extras import need
from firmgrid.io.folder import SETTINGS_FILE, entries_in, is_folder
from firmgrid.io.formats.detection import SUFFIXES
from firmgrid.io.numbers import is_number
from firmgrid.io.output import write_files
from firmgrid.io.settings import FORMAT
from firmgrid.io.workbook import SETTINGS_SHEET
from firmgrid.model.columns import fields_of
from firmgrid.model.tables import PROFILES, TABLES

Rows = Sequence[Sequence[str]]

_TABLES = {
    "buses": """name,load_mw,interruption_cost_per_kwh
        Dam,0,
        Town,70,8
        Mill,30,3""",
    "generators": """name,bus,capacity_mw,type,cost_per_mwh,forced_outage_rate,mttr_h,in_service
        Hydro 1,Dam,50,hydro,2,0.02,40,yes
        Hydro 2,Dam,50,hydro,2,0.02,40,yes
        Diesel,Town,40,oil,180,0.08,25,yes
        Solar,Mill,20,solar,0,0,,yes""",
    "branches": """\
        name,from_bus,to_bus,rating_mw,reactance_pu,length_km,failure_rate_per_km_year,mttr_h
        North,Dam,Town,70,0.1,80,0.02,12
        South,Dam,Mill,50,0.15,100,0.02,12
        Tie,Town,Mill,25,0.08,40,0.02,12""",
    "storage": """name,bus,power_mw,energy_mwh,charge_efficiency,forced_outage_rate,mttr_h
        Battery,Town,10,40,0.88,0.02,24""",
}
_INTRODUCTIONS = {
    "buses": "One row for each bus or substation. A study of generation alone needs only one.",
    "generators": "One row for each unit. For seasons, add Summer MW and Winter MW.",
    "branches": "One row for each circuit or transformer. Summer MW and Winter MW work here too.",
    "storage": "One row for each battery or reservoir. Delete this table if there is none.",
}
_ABOUT_PROFILES = (
    "One row for each hour. Replace this one day with a whole year: the indices count these hours.",
    "Call a column after a bus for its load, or after a generator for the most that it can give.",
    "With no unit in its heading, a column may hold fractions of the peak or the capacity instead.",
)
_SETTINGS = {
    "format": FORMAT,
    "description": "A synthetic example to type over.",
    "base_mva": 100,
}
_STUDY = """\
# What is worth building? Run `firmgrid expand` on this file.
format = 1
{network}
load_growth = [0.0, 0.10]  # each is a level of load to study, as a fraction above today's
discount_rate = 0.07       # a fraction, not a percentage
life_years = 30            # over which capital is recovered, unless an alternative has its own

# Each alternative is compared with building nothing. New parts have the columns of their tables.
[[alternative]]
name = "gas turbine at Town"
capital_cost = 18e6

[[alternative.generators]]
name = "GT"
bus = "Town"
capacity_mw = 25
cost_per_mwh = 95
forced_outage_rate = 0.06
mttr_h = 25

[[alternative]]
name = "uprate the tie"
capital_cost = 1e6
uprate = [{{ name = "Tie", rating_mw = 45 }}]
"""


def write_template(path: Path) -> Path:
    """Write a workbook, if `path` ends in .xlsx, or else a folder. Gives the path of the study."""
    tables: dict[str, tuple[list[str], Rows]] = {}
    for name, text in _TABLES.items():
        rows = [line.strip().split(",") for line in text.splitlines()]
        tables[name] = list(_comments(name, rows[0])), rows
    tables[PROFILES] = list(_ABOUT_PROFILES), _one_day()
    files: dict[str, str | bytes]
    if path.suffix.lower() == ".xlsx":
        folder, study, network = path.parent, f"{path.stem}-study.toml", path.name
        tables[SETTINGS_SHEET] = (
            [],
            [("key", "value"), *((x, str(_SETTINGS[x])) for x in _SETTINGS)],
        )
        files = {path.name: _workbook(tables, str(path))}
    elif path.suffix.lower() in SUFFIXES:
        raise InputError(Problem("must be a folder, or a workbook that ends in .xlsx", str(path)))
    elif is_folder(path) and entries_in(path):
        raise InputError(Problem("is not empty: choose another folder", str(path)))
    else:
        folder, study, network = path, "study.toml", "."
        files = {f"{name}.csv": _csv(*table, str(path)) for name, table in tables.items()}
        about = "# base_mva is the base of the reactances. The folder's name is the network's.\n"
        files[SETTINGS_FILE] = about + tomli_w.dumps(_SETTINGS)
    files[study] = _STUDY.format(network=tomli_w.dumps({"network": network}).strip())
    if taken := [folder / name for name in files if os.path.lexists(folder / name)]:
        raise InputError(Problem("already exists: choose another name", str(taken[0])))
    write_files(folder, files)
    return folder / study


def _comments(name: str, headings: Sequence[str]) -> Iterator[str]:
    yield _INTRODUCTIONS[name]
    record = next(table.record for table in TABLES if table.name == name)
    columns = {field.name: field.column for field in fields_of(record)}
    for heading in headings:
        column = columns[heading]
        unit = f", in {column.unit}" if column.unit else ", from 0 to 1" * (column.maximum == 1)
        yield f"{heading}: {column.meaning.replace('`', '')}{unit}."


def _one_day() -> Rows:
    rows: list[Sequence[str]] = [("timestamp", "Town (MW)", "Mill (MW)", "Solar (MW)")]
    for hour in range(24):
        town = round(55 + 15 * math.cos((hour - 18) * math.pi / 12), 1)
        sun = round(max(18 * math.cos((hour - 12) * math.pi / 13), 0), 1)
        mill = 30 if 6 <= hour < 22 else 20
        rows.append((f"2030-07-01 {hour:02}:00", *map(str, (town, mill, sun))))
    return rows


def _csv(comments: Sequence[str], rows: Rows, file: str) -> str:
    return write_csv([*([f"# {comment}"] for comment in comments), *rows], file)


def _workbook(tables: dict[str, tuple[list[str], Rows]], file: str) -> bytes:
    openpyxl = need("openpyxl", "excel", file)
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, (comments, rows) in tables.items():
        sheet = book.create_sheet(name)
        for number, comment in enumerate(comments, 1):
            sheet.cell(number, 1, comment).font = openpyxl.styles.Font(italic=True, color="666666")
        for row in rows:
            sheet.append([float(cell) if is_number(cell) else cell or None for cell in row])
        for cell in sheet[len(comments) + 1]:
            cell.font = openpyxl.styles.Font(bold=True)
            sheet.column_dimensions[cell.column_letter].width = max(len(cell.value or "") + 3, 17)
    book.save(stream := io.BytesIO())
    return stream.getvalue()
