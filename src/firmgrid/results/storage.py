"""A result folder: result.json, which lists the CSV tables and the network that belong to it."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from firmgrid.errors import InputError, Problem
from firmgrid.io import archive
from firmgrid.io.diagnostics import warn
from firmgrid.io.output import as_text, from_text, write_files

if TYPE_CHECKING:
    import pandas as pd

    from firmgrid.model.network import Network

FORMAT = 1
NETWORK_FILE = "result-network.zip"
REPORT_FILE = "report.html"
_REPORT_MARK = b'<meta name="generator" content="firmgrid'
_INDEX = "result.json"
_LARGEST_FILE = 2**30
_COLUMN_TYPES = {"f": "number", "i": "integer", "b": "flag", "M": "time"}

Tables = Mapping[str, "pd.DataFrame"]
R = TypeVar("R")


def check_destination(folder: str | os.PathLike[str]) -> list[str]:
    """Refuse a folder where a result could replace someone's files; return an earlier result's."""
    folder = Path(folder)
    home = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    if not home.is_dir():
        raise InputError(Problem("is a file, where a folder is needed", str(home)))
    if not os.access(home, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(Problem("cannot be written: permission denied", str(home)))
    if home != folder:
        return []
    ours = _files_of(_open(folder)) if (folder / _INDEX).exists() else []
    for path in sorted(folder.iterdir()):
        if (path.suffix.lower() == ".csv" or path.name == NETWORK_FILE) and path.name not in ours:
            cause = f"holds {path.name}, which is no part of a result; choose another folder"
            raise InputError(Problem(cause, str(folder)))
    # The report of an earlier result would pass for that of the new one.
    return [*ours, REPORT_FILE] if ours and is_report(folder / REPORT_FILE) else ours


def is_report(path: Path) -> bool:
    """Whether firmgrid wrote this page."""
    try:
        with path.open("rb") as page:
            return _REPORT_MARK in page.read(400)
    except OSError:
        return False


def write_result(
    folder: str | os.PathLike[str],
    summary: Mapping[str, Any],
    tables: Tables,
    views: Tables,
    network: "Network | None",
) -> None:
    """Write the summary and the tables; `views` repeat the summary for spreadsheets."""
    stale = check_destination(folder)
    listing: dict[str, Any] = dict.fromkeys(views)
    for name, table in tables.items():
        types = {column: _column_type(table[column]) for column in table}
        listing[name] = {"rows": len(table), "columns": types}
    files: dict[str, str | bytes] = {
        f"{name}.csv": _as_csv(table) for name, table in {**views, **tables}.items()
    }
    index = {**summary, "tables": listing}
    if network is not None and (packed := _pack(network)):
        files[NETWORK_FILE] = packed
        index["network_sha256"] = hashlib.sha256(packed).hexdigest()
    files[_INDEX] = json.dumps(index, indent=1, allow_nan=False) + "\n"
    write_files(folder, files, remove=stale)


def read_result(
    folder: str | os.PathLike[str],
    restore: Callable[[Mapping[str, Any], Tables, "Network | None"], R],
) -> R:
    """Read a folder; `restore` makes the result of the JSON, the tables and the network."""
    folder = folder_of(folder)
    if not os.path.lexists(folder / _INDEX):
        cause = f"holds no {_INDEX}" if os.path.isdir(folder) else "is not a folder"  # noqa: PTH112
        raise InputError(Problem(f"{cause}; a result is saved with --out DIR", str(folder)))
    saved = _open(folder)
    with blaming_damage(folder):
        tables = {
            name: _read_table(folder / f"{name}.csv", layout)
            for name, layout in saved["tables"].items()
            if layout is not None
        }
        return restore(saved, tables, _read_network(folder / NETWORK_FILE, saved))


def folder_of(path: str | os.PathLike[str]) -> Path:
    """A result goes by its folder, or by its result.json."""
    return Path(path).parent if Path(path).name == _INDEX else Path(path)


@contextmanager
def blaming_damage(folder: Path) -> Iterator[None]:
    """Report what a missing or mistyped entry of a saved result raises as the fault of the file."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, ArithmeticError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise InputError(Problem(f"is damaged: {cause}", str(folder / _INDEX))) from error


def _files_of(saved: Mapping[str, Any]) -> list[str]:
    return [f"{name}.csv" for name in saved["tables"]] + [NETWORK_FILE] * (
        "network_sha256" in saved
    )


def _pack(network: "Network") -> bytes | None:
    """A network made in Python may not fit the file format, and that must not cost the result."""
    try:
        return archive.pack(network)
    except InputError as error:
        warn(Problem(f"the result is saved without its network: {error.problems[0].cause}"))
        return None


def _read_network(path: Path, saved: Mapping[str, Any]) -> "Network | None":
    if "network_sha256" not in saved:
        return None
    try:
        _check_size(path)
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from error
    if digest != saved["network_sha256"]:
        raise InputError(Problem(f"is not the network that {_INDEX} describes", str(path)))
    return archive.unpack(path)


def _open(folder: Path) -> dict[str, Any]:
    path = folder / _INDEX
    try:
        _check_size(path)
        saved = json.loads(path.read_bytes())
    except InputError:
        raise
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from error
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(f"is damaged: {error}", str(path))) from error
    number = saved.get("format") if isinstance(saved, dict) else None
    if isinstance(number, int) and number > FORMAT:
        cause = f"has format {number}, but this firmgrid reads up to {FORMAT}: upgrade it"
        raise InputError(Problem(cause, str(path)))
    # What `--json` prints lists no tables, and is a result all the same.
    tables = saved.setdefault("tables", {}) if number == FORMAT else None
    if not isinstance(tables, dict) or not all(re.fullmatch("[a-z_]+", name) for name in tables):
        raise InputError(Problem("is not a firmgrid result", str(path)))
    return dict(saved)


def _check_size(path: Path) -> None:
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(Problem("is above the limit of 1 GiB", str(path)))


def _column_type(column: "pd.Series[Any]") -> str:
    return _COLUMN_TYPES.get(column.dtype.kind, "text")


def _as_csv(table: "pd.DataFrame") -> str:
    texts = [str(name) for name in table if _column_type(table[name]) == "text"]
    safe = table.assign(**{name: table[name].fillna("").astype(str).map(as_text) for name in texts})
    return safe.to_csv(index=False, lineterminator="\r\n")


def _read_table(path: Path, layout: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    kinds = layout["columns"]
    try:
        _check_size(path)
        cells = pd.read_csv(path, dtype=str, keep_default_na=False)
        if list(cells) != list(kinds) or len(cells) != layout["rows"]:
            raise InputError(Problem(f"is not the table that {_INDEX} describes", str(path)))
        return pd.DataFrame({name: _parse(cells[name], kind) for name, kind in kinds.items()})
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(Problem(f"cannot be read: {error}", str(path))) from error


def _parse(cells: "pd.Series[str]", kind: str) -> "pd.Series[Any]":
    """Python's own parser gives back every digit; that of pandas does not in all versions."""
    if kind == "text":
        return cells.map(from_text).astype(str)
    if kind == "time":
        return cells.astype("datetime64[s]")
    if kind == "flag":
        return cells == "True"
    return cells.replace("", "nan").astype(object).astype(float if kind == "number" else "int64")
