"""The formats that are known but not read, each with the way to convert it."""

import re
from pathlib import Path

from firmgrid.errors import InputError, Problem

_TO_RAW = "export it as PSS/E RAW"
_TO_TABLES = "write its units, loads and lines as the CSV tables of a network folder"
_BY_SUFFIX = {
    (".p", ".pkl", ".pickle"): "is a pickle, which can run code: save it with pandapower.to_json",
    (".h5", ".hdf5"): (
        "is not read, as PyPSA's HDF5 files hold pickles: use export_to_netcdf, or, if it is "
        "a PRAS file, name it .pras"
    ),
    (".xls", ".xlsb", ".ods"): "is a kind of workbook that is not read: save it as .xlsx",
    (".sav",): f"is a binary case of PSS/E or PSLF, which is not read: {_TO_RAW}",
}
SUFFIXES = {suffix for suffixes in _BY_SUFFIX for suffix in suffixes}

_OTHERS = {
    (".dyr", ".seq", ".con", ".mon", ".sub", ".idv"): (
        "a PSS/E file that goes with a case",
        "name the case itself, as RAW or RAWX",
    ),
    (".epc",): ("a GE PSLF case", f"open it in PSLF or PowerWorld, and {_TO_RAW}"),
    (".pwb", ".aux"): ("a PowerWorld case", f"{_TO_RAW}, or as a MATPOWER case"),
    (".pfd", ".dz"): ("a PowerFactory project", "export it as DGS version 5 in ASCII, or as CGMES"),
    (".sin",): ("a PSS SINCAL model", f"{_TO_RAW}, or as CGMES"),
    (".nepprj",): ("a NEPLAN project", f"{_TO_RAW}, or as CGMES"),
    (".oti",): ("an ETAP project", _TO_RAW),
    (".pwf",): ("an ANAREDE case", f"convert it to PSS/E RAW, or {_TO_TABLES}"),
    (".cdf", ".cf"): ("an IEEE common format case", "convert it with MATPOWER's cdf2mpc"),
    (".dss",): ("an OpenDSS model", _TO_TABLES),
    (".glm",): ("a GridLAB-D model", _TO_TABLES),
    (".gridcal", ".veragrid"): ("a GridCal or VeraGrid model", f"{_TO_RAW}, or as CGMES"),
    (".antares",): ("an Antares study", _TO_TABLES),
    (".gz", ".bz2", ".xz", ".zst", ".7z", ".rar", ".tar"): ("an archive", "unpack it"),
    (".db", ".sqlite"): ("a database", "if pandapower wrote it, save it with pandapower.to_json"),
}
_BY_CONTENT = {
    rb"BUS DATA FOLLOWS": _OTHERS[".cdf", ".cf"],
    rb"<MasterDataSet": (
        "a PLEXOS database",
        f"make a .pras file with PLEXOS2PRAS, or {_TO_TABLES}",
    ),
    rb'"data_format_version"|"__metadata__"': ("a Sienna system", "make a .pras file from it"),
    rb'"baseMVA"|"source_type"|"br_x"|"gen_bus"|"bus_i"': (
        "a PowerModels case",
        "write it with PowerModels' export_matpower",
    ),
    rb'"thermal_generators"': ("a unit commitment case", _TO_TABLES),
}
_HEAD_BYTES = 2**16


def refuse_known(path: Path) -> None:
    """Raise if the name or the start of a file that no reader takes shows what it is."""
    suffix, file = path.suffix.lower(), str(path)
    for suffixes, cause in _BY_SUFFIX.items():
        if suffix in suffixes:
            raise InputError(Problem(cause, file))
    head = head_of(path)
    known = [found for suffixes, found in _OTHERS.items() if suffix in suffixes]
    known += [found for marks, found in _BY_CONTENT.items() if re.search(marks, head)]
    for what, way in known:
        raise InputError(Problem(f"is {what}, which is not read: {way}", file))


def head_of(path: Path) -> bytes:
    """The start of an ordinary file, without the zeros of UTF-16. Anything else has none."""
    try:
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(_HEAD_BYTES).replace(b"\0", b"")
    except OSError:
        pass
    return b""
