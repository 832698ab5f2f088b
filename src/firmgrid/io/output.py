"""Writing a folder of files safely."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from firmgrid.errors import InputError, Problem

# A signed number starts like a formula, but is none.
_FORMULA = re.compile(r"(?![+-][0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?\Z)([\t\r]|\s*[=+\-@])")


def write_files(
    folder: str | os.PathLike[str], files: Mapping[str, str | bytes], *, remove: Iterable[str] = ()
) -> None:
    """Write `files` into a folder, text as UTF-8, and then delete the others named in `remove`.

    A new folder appears whole or not at all. In an existing one nothing changes until every file
    has been written aside; they then replace the old ones in the order given.
    """
    folder = Path(folder)
    stale = [name for name in remove if name not in files]
    try:
        home = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not home.is_dir():
            raise InputError(Problem("is a file, where a folder is needed", str(home)))
        for name in (*files, *stale):
            if (folder / name).is_dir():
                raise InputError(Problem("is a folder, where a file belongs", str(folder / name)))
        # Not tempfile.mkdtemp: its private permissions would survive the renaming.
        stage = home / f".firmgrid-{uuid.uuid4().hex}"
        stage.mkdir()
        try:
            for name, content in files.items():
                with (stage / name).open("wb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())  # or a power cut could leave an empty file in place
            if home == folder:
                for name in files:
                    (stage / name).replace(folder / name)
                for name in stale:
                    (folder / name).unlink(missing_ok=True)
                _flush(folder)
            else:
                _flush(stage)
                _move_with_parents(stage, folder)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(Problem(f"cannot be written: {cause}", str(folder))) from error


def _move_with_parents(stage: Path, folder: Path) -> None:
    missing = [parent for parent in folder.parents if not parent.exists()]
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        stage.rename(folder)
    except OSError:
        for parent in filter(Path.exists, missing):
            parent.rmdir()
        raise
    for made in (folder, *missing):
        _flush(made.parent)


def _flush(folder: Path) -> None:
    """Put a folder's list of files on disk. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def as_text(cell: str) -> str:
    """The cell, behind an apostrophe if a spreadsheet would run it as a formula.

    >>> as_text("=1+1"), as_text("-3.5"), from_text(as_text("'=1+1"))
    ("'=1+1", '-3.5', "'=1+1")
    """
    return "'" + cell if _FORMULA.match(cell.lstrip("'")) else cell


def from_text(cell: str) -> str:
    """The exact inverse of `as_text`. Any other leading apostrophe is part of the text."""
    return cell.removeprefix("'") if _FORMULA.match(cell.lstrip("'")) else cell
