"""Finding the network that a path or a name stands for."""

import os
from collections.abc import Iterable
from pathlib import Path

from firmgrid.errors import InputError, Problem
from firmgrid.io.folder import (
    SETTINGS_FILE,
    describe_extensions,
    is_folder,
    network_files,
    read_folder,
)
from firmgrid.model.naming import split_names
from firmgrid.model.network import Network


def load(source: str | os.PathLike[str], *, extensions: str | Iterable[str] = ()) -> Network:
    """The network in a folder or, failing that, the built-in network of this name.

    `extensions` names folders in its `extensions/`, whose tables are added to its own.

    >>> load("rts79", extensions=["peakers"])
    <Network 'rts79+peakers': 24 buses, 34 generators, 38 branches>
    """
    names = split_names(extensions) if isinstance(extensions, str) else extensions
    return read_folder(_folder_of(source), names)


def extensions_of(source: str | os.PathLike[str]) -> dict[str, str]:
    """The description of each extension that `load` can switch on, by name."""
    return describe_extensions(_folder_of(source))


def _folder_of(source: str | os.PathLike[str]) -> Path:
    name, path = os.fspath(source), Path(source)
    if name and _holds_network(path):
        return path
    built_in = built_in_networks()
    if name.lower() in built_in:
        return built_in_folder(name.lower())
    if not os.path.lexists(name):
        cause = "no such folder or built-in network"
    elif is_folder(path):
        cause = "is not a network folder, which holds buses.csv and generators.csv"
    else:
        cause = "is a file, but a network is the folder that holds buses.csv and generators.csv"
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
    if files and os.path.lexists(path / "result.json"):
        # Results have a table of buses too.
        return SETTINGS_FILE in files or "generators.csv" in files
    return bool(files)


def _built_in_root() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "networks"
    return in_wheel if in_wheel.is_dir() else package.parents[1] / "networks"
