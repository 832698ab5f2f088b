"""Which reader a file, a folder or an object is for."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from firmgrid.errors import InputError, Problem
from firmgrid.io import workbook
from firmgrid.io.folder import is_folder
from firmgrid.io.formats import (
    matpower,
    pandapower,
    pandapower_files,
    pras,
    psse,
    pypsa,
    pypsa_files,
    rts_gmlc,
)
from firmgrid.io.remarks import Imported


def _read_workbook(path: Path) -> Imported:
    sheets = workbook.read_sheets(path)
    if {"bus", "parameters"} <= sheets.keys():
        return pandapower.convert(pandapower_files.from_sheets(path, sheets))
    if pypsa_files.are_tables({title: partial(sheets.__getitem__, title) for title in sheets}):
        return pypsa.convert(pypsa_files.from_sheets(path, sheets))
    return Imported(workbook.read_workbook(path, sheets))


_READERS: dict[str, Callable[[Path], Imported]] = {
    ".m": matpower.read_m,
    ".mat": matpower.read_mat,
    ".raw": psse.read_raw,
    ".json": lambda path: pandapower.convert(pandapower_files.from_json(path)),
    ".nc": lambda path: pypsa.convert(pypsa_files.from_netcdf(path)),
    ".pras": pras.read_pras,
    ".xlsx": _read_workbook,
    ".xlsm": _read_workbook,
}
_REFUSED = {
    (".p", ".pkl", ".pickle"): "is a pickle, which can run code: save it with pandapower.to_json",
    (".h5", ".hdf5"): (
        "is not read, as PyPSA's HDF5 files hold pickles: use export_to_netcdf, or, if it is "
        "a PRAS file, name it .pras"
    ),
    (".sav", ".rawx"): "is a PSS/E file that is not read: save it as RAW, version 29 to 35",
    (".xls", ".xlsb", ".ods"): "is a kind of workbook that is not read: save it as .xlsx",
}
SUFFIXES = {*_READERS, *(suffix for suffixes in _REFUSED for suffix in suffixes)}


def read_foreign(source: object) -> Imported | None:
    """The network in anything but a network folder or a built-in name, for which it is None."""
    if isinstance(source, Mapping) and "bus" in source:
        if hasattr(source["bus"], "columns"):
            return pandapower.convert(pandapower_files.from_object(source))
        return matpower.read_mapping(source)
    if hasattr(source, "snapshot_weightings"):
        return pypsa.convert(pypsa_files.from_object(source))
    if not isinstance(source, str | os.PathLike) or not os.path.lexists(source):
        return None
    path = Path(source)
    if is_folder(path):
        if tables := rts_gmlc.source_folder(path):
            return rts_gmlc.read_tables(tables)
        return pypsa.convert(pypsa_files.from_csv(path)) if pypsa_files.is_export(path) else None
    suffix = path.suffix.lower()
    for suffixes, cause in _REFUSED.items():
        if suffix in suffixes:
            raise InputError(Problem(cause, str(path)))
    return _READERS[suffix](path) if suffix in _READERS else None
