"""Writing a network in the format that its destination's name asks for."""

import os
from pathlib import Path

from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import warn
from firmgrid.io.folder import write_folder
from firmgrid.io.formats.detection import SUFFIXES
from firmgrid.io.formats.pras_writer import write_pras
from firmgrid.io.output import write_files
from firmgrid.io.remarks import Remark, Remarks
from firmgrid.io.workbook import write_workbook
from firmgrid.model.network import Network


def save(network: Network, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a network as a folder or, if `path` ends in .xlsx or .pras, as such a file.

    From a folder or a workbook, `load` gives an equal network. What a PRAS file cannot hold is
    listed in warnings. Nothing is replaced unless `overwrite` is set: then a folder's network
    files are all replaced or removed, and its other files are left alone.
    """
    for remark in export(network, Path(path), overwrite=overwrite):
        warn(Problem(str(remark), os.fspath(path)))


def export(network: Network, path: Path, *, overwrite: bool) -> tuple[Remark, ...]:
    """As `save`, but returning what was dropped or assumed."""
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not {network!r}; a result has its own save")
    suffix, remarks = path.suffix.lower(), Remarks()
    if suffix not in SUFFIXES:
        write_folder(network, path, overwrite=overwrite)
    elif suffix not in (".xlsx", ".pras"):
        cause = f"{suffix} files are not written: name a folder, or an .xlsx or .pras file"
        raise InputError(Problem(cause, str(path)))
    elif os.path.lexists(path) and not overwrite:
        raise InputError(Problem("already exists: choose another name, or overwrite it", str(path)))
    elif suffix == ".xlsx":
        write_files(path.parent, {path.name: write_workbook(network, str(path))})
    else:
        write_files(path.parent, {path.name: write_pras(network, str(path), remarks)})
    return remarks.gathered()
