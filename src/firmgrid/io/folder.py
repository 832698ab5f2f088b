"""A network as a folder of CSV tables."""

import difflib
import os
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.assembly import TABLE_NAMES, GridSource, assemble, disassemble
from firmgrid.io.delimited import read_csv, write_csv
from firmgrid.io.diagnostics import warn
from firmgrid.io.names import key
from firmgrid.io.output import write_files
from firmgrid.io.settings import EXTENSION_KEYS, KEYS, read_settings, read_toml, write_settings
from firmgrid.io.sheet import Grid
from firmgrid.model.naming import unknown
from firmgrid.model.network import Network
from firmgrid.model.tables import TABLES

SETTINGS_FILE = "network.toml"
EXTENSIONS_FOLDER = "extensions"
_FILES = (SETTINGS_FILE, *(f"{name}.csv" for name in TABLE_NAMES))
_OTHER_NAMES = {
    "buses.csv": ("bus", "nodes", "loads"),
    "generators.csv": ("gen", "units", "plants"),
    "branches.csv": ("lines", "transformers", "links"),
    "load_levels.csv": ("levels",),
    "profiles.csv": ("loadprofiles", "timeseries"),
    "storage.csv": ("batteries", "storageunits"),
    "wind_farms.csv": ("wind",),
}


def read_folder(folder: Path, extensions: Iterable[str] = ()) -> Network:
    """The network in a folder. Raises one `InputError` with the problems of all its files."""
    chosen = _chosen_extensions(folder, extensions)
    problems: list[Problem] = []
    tables, settings, settings_path = _open_layer(folder, KEYS, problems)
    required: dict[str, GridSource] = {
        table.name: partial(_missing, folder / f"{table.name}.csv")
        for table in TABLES
        if table.required
    }
    layers = [required | tables]
    settings = {"name": folder.resolve().name, "notes": []} | settings
    for path in chosen:
        tables, own, _ = _open_layer(path, EXTENSION_KEYS, problems)
        if not tables:
            problems.append(Problem("holds no table, so it extends nothing", str(path)))
        layers.append(tables)
        settings["notes"] += own.get("notes", [])
        if isinstance(settings["name"], str):
            settings["name"] += f"+{path.name}"
    return assemble(layers, settings, str(settings_path), problems)


def describe_extensions(folder: Path) -> dict[str, str]:
    """The description of each of a folder's extensions, by name."""
    described = {}
    for name, path in _extension_folders(folder).items():
        files = network_files(path).get(SETTINGS_FILE)
        described[name] = str(read_toml(files[0]).get("description", "")) if files else ""
    return described


def write_folder(network: Network, folder: Path, *, overwrite: bool) -> None:
    """Write a network as a folder, from which `load` gives an equal network.

    A folder that holds network files is refused unless `overwrite` is set. Then they are all
    replaced or removed, and other files are left alone.
    """
    found = network_files(folder) if is_folder(folder) else {}
    existing = [path.name for paths in found.values() for path in paths]
    if existing and not overwrite:
        cause = f"already holds {', '.join(existing)}: choose another folder, or overwrite them"
        raise InputError(Problem(cause, str(folder)))
    files = {
        f"{name}.csv": write_csv(rows, str(folder / f"{name}.csv"))
        for name, rows in disassemble(network).items()
    } | {SETTINGS_FILE: write_settings(network)}
    # A file keeps its spelling: where case is ignored, removing Buses.csv would remove buses.csv.
    spelt = {found[name][0].name if name in found else name: text for name, text in files.items()}
    write_files(folder, spelt, remove=existing)


def is_folder(path: Path) -> bool:
    """Whether a folder is there. A path that cannot be looked at is none."""
    return os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises for some of those)


def network_files(folder: Path) -> dict[str, list[Path]]:
    """The folder's network files by their proper names, in whatever case they are spelt."""
    proper = {key(name): name for name in _FILES}
    found: dict[str, list[Path]] = {}
    for path in entries_in(folder):
        if name := proper.get(key(path.name)):
            found.setdefault(name, []).append(path)
    return found


def _open_layer(
    folder: Path, keys: Sequence[str], problems: list[Problem]
) -> tuple[dict[str, GridSource], dict[str, Any], Path]:
    """The tables of a network's or an extension's folder, its settings, and their file."""
    found = network_files(folder)
    problems += [
        Problem(f"is the same file as {paths[0].name} but for its spelling: keep one", str(twin))
        for paths in found.values()
        for twin in paths[1:]
    ]
    path = found.get(SETTINGS_FILE, [folder / SETTINGS_FILE])[0]
    settings = read_settings(path, problems, keys) if SETTINGS_FILE in found else {}
    _warn_of_lookalikes(folder, found)
    tables: dict[str, GridSource] = {
        name: partial(read_csv, paths[0])
        for name in TABLE_NAMES
        if (paths := found.get(f"{name}.csv"))
    }
    return tables, settings, path


def _extension_folders(folder: Path) -> dict[str, Path]:
    home = folder / EXTENSIONS_FOLDER
    return (
        {path.name: path for path in entries_in(home) if is_folder(path)} if is_folder(home) else {}
    )


def _chosen_extensions(folder: Path, names: Iterable[str]) -> list[Path]:
    chosen = dict.fromkeys(names)
    available = _extension_folders(folder) if chosen else {}
    offer = f"has {', '.join(available)}" if available else "has none"
    if strangers := [name for name in chosen if name not in available]:
        raise InputError(
            Problem(f"{unknown('extension', name, available)}; {folder.resolve().name} {offer}")
            for name in strangers
        )
    return [available[name] for name in chosen]


def entries_in(folder: Path) -> list[Path]:
    """What a folder holds, but for hidden files."""
    try:
        # Editors and file systems leave lock and index files such as ._buses.csv.
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~")))
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(folder))) from error


def _missing(path: Path, expected: Collection[str]) -> Grid:
    raise InputError(Problem("is missing, but every network needs it", str(path)))


def _warn_of_lookalikes(folder: Path, found: dict[str, list[Path]]) -> None:
    meanings = {key(name.partition(".")[0]): name for name in _FILES} | {
        other: name for name, others in _OTHER_NAMES.items() for other in others
    }
    used = {path for paths in found.values() for path in paths}
    for path in entries_in(folder):
        stem, suffix = key(path.name.partition(".")[0]), path.suffix.lower()
        close = difflib.get_close_matches(stem, meanings, n=1, cutoff=0.85)
        if path in used or not close:
            continue
        meant = meanings[close[0]]
        # branches.xlsx beside branches.csv is its original; alone, it is a table gone unread.
        stands_in = meant not in found and suffix in (".txt", ".tsv", ".xls", ".xlsx", ".ods")
        if suffix == Path(meant).suffix or stands_in:
            warn(Problem(f"is not read (did you mean {meant!r}?)", str(path)))
