"""The tables of a pandapower network. Its own loaders import what a file names, so none is used."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.formats.entries import Entry, entries_of, entries_of_frame
from firmgrid.io.formats.json_files import parsed
from firmgrid.io.sheet import Grid, filled_rows

_SETTINGS = ("name", "sn_mva")


@dataclass(frozen=True)
class Net:
    """Each table's rows, whose index is the column "", and the network's own attributes."""

    tables: Mapping[str, list[Entry]]
    settings: Entry
    name: str
    has_profiles: bool = False
    """Whether it has time series, as SimBench keeps them."""

    def __getitem__(self, table: str) -> list[Entry]:
        return self.tables.get(table, [])


def _is_input(table: object) -> bool:
    return not str(table).startswith(("res_", "_"))


def from_object(net: Mapping[str, Any]) -> Net:
    file = "the pandapower network"
    tables = {
        name: entries_of_frame(table, f"{file}, {name}")
        for name, table in net.items()
        if _is_input(name) and hasattr(table, "itertuples")
    }
    settings = Entry({name: net.get(name) for name in _SETTINGS}, file)
    return Net(tables, settings, "pandapower", "profiles" in net)


def from_json(path: Path, content: Any) -> Net:
    file = str(path)
    net = _content(content, file)
    if not isinstance(net, dict) or not _is_frame(net.get("bus")):
        raise InputError(Problem("is no network written by pandapower.to_json, 2.0 or later", file))
    tables = {
        name: _entries(_content(table, file), f"{file}, {name}")
        for name, table in net.items()
        if _is_input(name) and _is_frame(table)
    }
    # NumPy's scalars are wrapped like tables.
    own = {name: net.get(name) for name in _SETTINGS}
    plain = {
        name: one.get("_object") if isinstance(one, dict) else one for name, one in own.items()
    }
    return Net(tables, Entry(plain, file), path.stem, "profiles" in net)


def from_sheets(path: Path, sheets: Mapping[str, Grid]) -> Net:
    tables = {
        name: entries_of(grid, ())
        for name, grid in sheets.items()
        if _is_input(name) and any(filled_rows(grid.rows()))
    }
    return Net(tables, (tables.get("parameters") or [Entry({}, str(path))])[0], path.stem)


def _content(wrapped: Any, file: str) -> Any:
    content = wrapped.get("_object", wrapped) if isinstance(wrapped, dict) else wrapped
    return parsed(content, file) if isinstance(content, str) else content


def _is_frame(value: object) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _entries(frame: Any, file: str) -> list[Entry]:
    try:
        if "features" in frame:  # coordinates
            return []
        columns = ["", *map(str, frame["columns"])]
        rows = zip(frame["index"], frame["data"], strict=True)
        return [
            Entry(dict(zip(columns, [index, *cells], strict=True)), file, number)
            for number, (index, cells) in enumerate(rows, 1)
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(Problem("is damaged: its rows do not fit its columns", file)) from error
