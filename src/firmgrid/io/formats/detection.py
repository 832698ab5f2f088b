"""Which reader a file, a folder or an object is for."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from firmgrid.io import workbook
from firmgrid.io.folder import is_folder, network_files
from firmgrid.io.formats import (
    matpower,
    pandapower,
    pandapower_files,
    powsybl,
    powsybl_files,
    pras,
    psse,
    pypsa,
    pypsa_files,
    rts_gmlc,
    unread,
)
from firmgrid.io.formats.json_files import read_json
from firmgrid.io.remarks import Imported


def _read_workbook(path: Path) -> Imported:
    sheets = workbook.read_sheets(path)
    if {"bus", "parameters"} <= sheets.keys():
        return pandapower.convert(pandapower_files.from_sheets(path, sheets))
    if pypsa_files.are_tables({title: partial(sheets.__getitem__, title) for title in sheets}):
        return pypsa.convert(pypsa_files.from_sheets(path, sheets))
    return Imported(workbook.read_workbook(path, sheets))


def _read_json(path: Path) -> Imported:
    content = read_json(path)
    keys = content.keys() if isinstance(content, dict) else set()
    if path.suffix.lower() == ".rawx" or "network" in keys:
        return psse.read_rawx(path, content)
    if {"caseDate", "sourceFormat"} <= keys:
        return powsybl.convert(powsybl_files.from_path(path, ".jiidm"))
    if "_object" not in keys and "sn_mva" not in keys:
        unread.refuse_known(path)
    return pandapower.convert(pandapower_files.from_json(path, content))


def _read_powsybl(path: Path) -> Imported:
    return powsybl.convert(powsybl_files.from_path(path))


_READERS: dict[str, Callable[[Path], Imported]] = {
    ".m": matpower.read_m,
    ".mat": matpower.read_mat,
    ".raw": psse.read_raw,
    ".rawx": _read_json,
    ".json": _read_json,
    ".nc": lambda path: pypsa.convert(pypsa_files.from_netcdf(path)),
    ".pras": pras.read_pras,
    ".xlsx": _read_workbook,
    ".xlsm": _read_workbook,
}
SUFFIXES = {*_READERS, *unread.SUFFIXES}
"""Those that a network folder is never saved under."""


def read_foreign(source: object) -> Imported | None:
    """The network in anything but a network folder or a built-in name, for which it is None."""
    if isinstance(source, Mapping) and "bus" in source:
        if hasattr(source["bus"], "columns"):
            return pandapower.convert(pandapower_files.from_object(source))
        return matpower.read_mapping(source)
    if hasattr(source, "snapshot_weightings"):
        return pypsa.convert(pypsa_files.from_object(source))
    if hasattr(source, "get_2_windings_transformers"):
        return powsybl.convert(powsybl_files.from_object(source))
    if not isinstance(source, str | os.PathLike) or not os.path.lexists(source):
        return None
    path = Path(source)
    return _read_folder(path) if is_folder(path) else _read_file(path)


def _read_folder(path: Path) -> Imported | None:
    if tables := rts_gmlc.source_folder(path):
        return rts_gmlc.read_tables(tables)
    if pypsa_files.is_export(path):
        return pypsa.convert(pypsa_files.from_csv(path))
    if network_files(path):
        return None
    if os.path.lexists(study := path / "study.antares"):
        unread.refuse_known(study)
    return _read_powsybl(path) if powsybl_files.is_cgmes(path) else None


def _read_file(path: Path) -> Imported | None:
    if reader := _READERS.get(path.suffix.lower()):
        return reader(path)
    if powsybl_files.is_network_file(path):
        return _read_powsybl(path)
    unread.refuse_known(path)
    return None
