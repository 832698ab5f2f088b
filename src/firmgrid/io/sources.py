"""Finding the network that a path, a name or another tool's object stands for."""

import os
from collections.abc import Iterable
from pathlib import Path

from firmgrid.errors import InputError, Problem
from firmgrid.io.encoding import code_page
from firmgrid.io.folder import (
    SETTINGS_FILE,
    describe_extensions,
    has_other_names,
    is_folder,
    network_files,
    read_folder,
)
from firmgrid.io.formats.detection import read_foreign
from firmgrid.io.outage_table import notes_on_gaps, with_outage_table
from firmgrid.io.remarks import Imported, Remarks, caveats
from firmgrid.io.typical import with_typical_outages
from firmgrid.io.workbook import read_sheets, read_workbook
from firmgrid.model.naming import split_names
from firmgrid.model.network import Network


def load(
    source: object,
    *,
    extensions: str | Iterable[str] = (),
    outage_data: str | os.PathLike[str] | None = None,
    typical_outages: bool | str = False,
    mapping: str | os.PathLike[str] | None = None,
    encoding: str | None = None,
) -> Network:
    """The network in a folder, a file or an object, or else the built-in one of this name.

    Args:
        source: a network folder, a built-in name, an Excel workbook, a MATPOWER, PSS/E, CGMES,
            UCTE, DGS or PRAS file, the RTS-GMLC tables, or a pandapower, PyPSA or pypowsybl
            network, saved or not.
        extensions: folders in the network's `extensions/`, whose tables are added to its own.
        outage_data: a table of outage data by name, type, size or voltage.
        typical_outages: give typical values to the parts that still have no outage data:
            `True` or `"1979"` for the IEEE test system's, `"gads"` for NERC's of 2020 to 2024.
        mapping: a file that says what the sheets and headings of a workbook or a folder mean.
        encoding: the code page of any text file that is not Unicode, such as `"cp1256"`.

    >>> load("rts79", extensions=["peakers"])
    <Network 'rts79+peakers': 24 buses, 34 generators, 38 branches>
    """
    return import_network(
        source,
        extensions=extensions,
        outage_data=outage_data,
        typical_outages=typical_outages,
        mapping=mapping,
        encoding=encoding,
    ).network


def import_network(
    source: object,
    *,
    extensions: str | Iterable[str] = (),
    outage_data: str | os.PathLike[str] | None = None,
    typical_outages: bool | str = False,
    mapping: str | os.PathLike[str] | None = None,
    encoding: str | None = None,
) -> Imported:
    """As `load`, but gives the `network` with the `remarks` on what was dropped or assumed."""
    names = split_names(extensions) if isinstance(extensions, str) else list(extensions)
    besides = None if outage_data is None else Path(outage_data)
    with code_page(encoding):
        imported = read_foreign(source) if mapping is None else _read_mapped(source, Path(mapping))
        if imported is None:
            folder = _folder_of(source, mapped=mapping is not None)
            imported = Imported(
                read_folder(folder, names, Path(mapping) if mapping else None, besides)
            )
        elif names:
            raise InputError("only a network folder or a built-in network has extensions")
        network, remarks = imported.network, Remarks()
        if outage_data is not None:
            network = with_outage_table(network, Path(outage_data))
    if typical_outages:
        network = with_typical_outages(network, typical_outages, remarks)
    notes = notes_on_gaps(network) if network.needs_outage_data else network.notes
    if (notes := (*caveats(remarks.gathered()), *notes)) != network.notes:
        network = network.replace(notes=notes)
    return Imported(network, imported.remarks + remarks.gathered())


def extensions_of(source: str | os.PathLike[str]) -> dict[str, str]:
    """The description of each extension that `load` can switch on, by name."""
    return {} if os.path.isfile(source) else describe_extensions(_folder_of(source))  # noqa: PTH113


def _read_mapped(source: object, mapping: Path) -> Imported | None:
    """The network in a workbook; None for a folder or a built-in name."""
    if isinstance(source, str | os.PathLike):
        if not os.path.isfile(path := Path(source)):  # noqa: PTH113
            return None
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            return Imported(read_workbook(path, read_sheets(path), mapping))
    raise InputError("a mapping file is only for a workbook or a folder of tables")


def _folder_of(source: object, *, mapped: bool = False) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a {type(source).__name__} is no path, pandapower or PyPSA network")
    name, path = os.fspath(source), Path(source)
    if name and (_holds_network(path) or (mapped and is_folder(path))):
        return path
    built_in = built_in_networks()
    if name.lower() in built_in:
        return built_in_folder(name.lower())
    if not os.path.lexists(name):
        cause = "no such file, folder or built-in network"
    elif is_folder(path):
        cause = (
            "is not a network folder, which holds buses.csv and generators.csv, or a mapping.toml "
            'with "YOUR FILE" = "generators" below [tables]'
        )
    else:
        cause = (
            "is no .m, .mat, .raw, .rawx, .json, .nc, .pras, .xlsx, .xiidm, .uct, .dgs or CGMES "
            "file, nor the folder that holds buses.csv and generators.csv"
        )
    raise InputError(Problem(f"{cause}; the built-in networks are {', '.join(built_in)}", name))


def built_in_folder(name: str) -> Path:
    """Where a built-in network is, even if a folder here has its name."""
    return _built_in_root() / name


def built_in_networks() -> list[str]:
    """The names of the networks that come with firmgrid."""
    return sorted(path.parent.name for path in _built_in_root().glob(f"*/{SETTINGS_FILE}"))


def _holds_network(path: Path) -> bool:
    """Whether this is a network folder, even an incomplete one."""
    files = network_files(path).keys() if is_folder(path) else set()
    if os.path.lexists(path / "result.json"):
        # Results have tables of buses and units too.
        return SETTINGS_FILE in files or "generators.csv" in files
    return bool(files) or (is_folder(path) and has_other_names(path))


def _built_in_root() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "networks"
    return in_wheel if in_wheel.is_dir() else package.parents[1] / "networks"
