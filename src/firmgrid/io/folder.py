"""A network as a folder of CSV tables."""

import difflib
import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.assembly import assemble, disassemble
from firmgrid.io.contents import (
    TABLE_NAMES,
    Layer,
    Source,
    lookalike,
    names_generators,
    other_name,
)
from firmgrid.io.delimited import read_csv, write_csv
from firmgrid.io.diagnostics import warn
from firmgrid.io.mapping import MAPPING_FILE, NameMapping
from firmgrid.io.names import key
from firmgrid.io.output import write_files
from firmgrid.io.settings import (
    EXTENSION_KEYS,
    IGNORE_KEY,
    KEYS,
    read_settings,
    read_toml,
    write_settings,
)
from firmgrid.model.naming import unknown
from firmgrid.model.network import Network

SETTINGS_FILE = "network.toml"
EXTENSIONS_FOLDER = "extensions"
_FILES = (SETTINGS_FILE, *(f"{name}.csv" for name in TABLE_NAMES))
_NOT_CSV = (".txt", ".tsv", ".xls", ".xlsx", ".ods")


def read_folder(
    folder: Path,
    extensions: Iterable[str] = (),
    mapping: Path | None = None,
    besides: Path | None = None,
) -> Network:
    """The network in a folder. Raises one `InputError` with the problems of all its files.

    `besides` is a table that is read for another purpose, and may lie in the folder.
    """
    chosen = _chosen_extensions(folder, extensions)
    problems: list[Problem] = []
    sources, settings, settings_path = _open_layer(folder, (*KEYS, IGNORE_KEY), problems, besides)
    format_1 = settings.pop("format", None) == 1 and mapping is None
    layers = [Layer(sources, format_1)]
    settings = {"name": folder.resolve().name, "notes": []} | settings
    for path in chosen:
        sources, own, _ = _open_layer(path, EXTENSION_KEYS, problems, besides)
        if not sources:
            problems.append(Problem("holds no table, so it extends nothing", str(path)))
        layers.append(Layer(sources, own["format"] == 1 if "format" in own else format_1))
        settings["notes"] += own.get("notes", [])
        if isinstance(settings["name"], str):
            settings["name"] += f"+{path.name}"
    unwanted = MAPPING_FILE in settings.pop(IGNORE_KEY, ()) or format_1
    if mapping is None and not unwanted and os.path.lexists(folder / MAPPING_FILE):
        mapping = folder / MAPPING_FILE

    def absent(table: str) -> Problem:
        return Problem("is missing, but every network needs it", str(folder / f"{table}.csv"))

    return assemble(layers, settings, str(settings_path), problems, NameMapping(mapping), absent)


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
    # Whatever else is there would be read as part of the network, or named in its notes.
    beside = [*_csv_files(folder), *folder.glob(MAPPING_FILE)] if is_folder(folder) else []
    ignored = [path.name for path in beside if path.name not in existing]
    files = {
        f"{name}.csv": write_csv(rows, str(folder / f"{name}.csv"))
        for name, rows in disassemble(network).items()
    } | {SETTINGS_FILE: write_settings(network, ignored)}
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


def has_other_names(folder: Path) -> bool:
    """Whether it holds a mapping file, or buses or generators under another name."""
    tables = {other_name(path.stem) for path in _csv_files(folder)}
    tables |= {"generators" for path in _csv_files(folder) if names_generators(path.stem)}
    return os.path.lexists(folder / MAPPING_FILE) or not tables.isdisjoint(("buses", "generators"))


def _csv_files(folder: Path) -> list[Path]:
    return [path for path in entries_in(folder) if path.suffix.lower() == ".csv"]


def _open_layer(
    folder: Path, keys: Sequence[str], problems: list[Problem], besides: Path | None
) -> tuple[list[Source], dict[str, Any], Path]:
    """The tables of a network's or an extension's folder, its settings, and their file."""
    found = network_files(folder)
    twins = {twin: paths[0] for paths in found.values() for twin in paths[1:]}
    problems += [
        Problem(f"is the same file as {first.name} but for its spelling: keep one", str(twin))
        for twin, first in twins.items()
    ]
    path = found.get(SETTINGS_FILE, [folder / SETTINGS_FILE])[0]
    settings = read_settings(path, problems, keys) if SETTINGS_FILE in found else {}
    _warn_of_lookalikes(folder, found)
    ignored = settings.get(IGNORE_KEY, [])
    if not isinstance(ignored, list) or not all(isinstance(name, str) for name in ignored):
        problems.append(Problem(f'{IGNORE_KEY} must be a list, such as ["old.csv"]', str(path)))
        settings[IGNORE_KEY] = ignored = []
    apart = {*twins, *(folder / name for name in ignored)}
    if besides and os.path.realpath(besides.parent) == os.path.realpath(folder):
        apart.add(folder / besides.name)
    tables = (table for table in _csv_files(folder) if table not in apart)
    return [Source(x.stem, str(x), partial(read_csv, x)) for x in tables], settings, path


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


def _warn_of_lookalikes(folder: Path, found: dict[str, list[Path]]) -> None:
    """Of files that are no CSV tables, but are called like a table or like the settings."""
    tables = {other_name(path.stem) for path in _csv_files(folder)}
    for path in entries_in(folder):
        stem, suffix = path.name.partition(".")[0], path.suffix.lower()
        meant = lookalike(stem)
        # branches.xlsx beside branches.csv is its original; alone, it is a table gone unread.
        if suffix in _NOT_CSV and meant and meant not in tables and f"{meant}.csv" not in found:
            warn(Problem(f"is not read (did you mean '{meant}.csv'?)", str(path)))
        is_settings = difflib.get_close_matches(key(stem), ["network"], cutoff=0.85)
        if suffix == ".toml" and is_settings and path not in found.get(SETTINGS_FILE, ()):
            warn(Problem(f"is not read (did you mean {SETTINGS_FILE!r}?)", str(path)))
