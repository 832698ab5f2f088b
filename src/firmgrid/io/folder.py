"""A network as a folder of CSV tables."""

import csv
import os
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from firmgrid.model.columns import fields_of
from firmgrid.model.network import Network
from firmgrid.model.tables import TABLES


def read_folder(folder: Path) -> Network:
    """The network in a folder."""
    parts: dict[str, Any] = tomllib.loads((folder / "network.toml").read_text("utf-8"))
    del parts["format"]
    for table in TABLES:
        kinds = {field.name: field.column.kind for field in fields_of(table.record)}
        parts[table.name] = []
        for row in _rows(folder / f"{table.name}.csv"):
            values: dict[str, Any] = {
                name: cell if kinds[name] == "text" else float(cell)
                for name, cell in row.items()
                if cell and name in kinds
            }
            extra = {name: cell for name, cell in row.items() if name not in kinds}
            parts[table.name].append(table.record(**values, extra=extra))
    if hours := _rows(folder / "profiles.csv"):
        parts["profiles"] = {name: [float(hour[name]) for hour in hours] for name in hours[0]}
    return Network(**parts)


def save(network: Network, folder: str | os.PathLike[str]) -> None:
    """Write a network as a folder."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    settings = {key: getattr(network, key) for key in ("name", "description", "source", "base_mva")}
    (folder / "network.toml").write_text(tomli_w.dumps({"format": 1} | settings), "utf-8")
    grids: dict[str, list[Any]] = {}
    for table in TABLES:
        names = [field.name for field in fields_of(table.record)]
        rows = [[getattr(row, name) for name in names] for row in getattr(network, table.name)]
        grids[table.name] = [names, *rows]
    if network.series:
        grids["profiles"] = [list(network.series), *zip(*network.series.values(), strict=True)]
    for name, grid in grids.items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(grid)


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8").splitlines())) if path.exists() else []
