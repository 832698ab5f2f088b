"""Finding the network that a path or a name stands for."""

import os
from pathlib import Path

from firmgrid.errors import InputError
from firmgrid.io.folder import read_folder
from firmgrid.model.network import Network


def load(source: str | os.PathLike[str]) -> Network:
    """The network in a folder, or the built-in network of this name."""
    path = Path(source)
    if (path / "buses.csv").is_file():
        return read_folder(path)
    if str(source) in built_in_networks():
        return read_folder(_built_in_root() / path)
    names = ", ".join(built_in_networks())
    raise InputError(f"{path} is neither a network folder nor a built-in network ({names})")


def built_in_networks() -> list[str]:
    """The names of the networks that come with firmgrid."""
    return sorted(path.parent.name for path in _built_in_root().glob("*/network.toml"))


def _built_in_root() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "networks"
    return in_wheel if in_wheel.is_dir() else package.parents[1] / "networks"
