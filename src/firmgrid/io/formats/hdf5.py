"""The arrays in an HDF5 file, read within limits and without following links out of it."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import damaged
from firmgrid.io.encoding import read_bytes
from firmgrid.io.extras import need


@dataclass(frozen=True)
class Content:
    """Datasets by path, and the attributes of the root and the units of the datasets."""

    arrays: dict[str, np.ndarray[Any, Any]]
    attributes: dict[str, object]
    units: dict[str, str]


def plain(value: Any) -> object:
    """A Python value for a NumPy one, and text for bytes of any width."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.partition(b"\0")[0].decode(errors="replace").strip()
    return value


def read_hdf5(path: Path, expected: str) -> Content:
    file = str(path)
    h5py = need("h5py", "hdf5", file)
    data = read_bytes(path, limits.FILE_BYTES)
    with damaged(file, expected), h5py.File(io.BytesIO(data)) as root:
        found: dict[str, Any] = {}
        root.visititems(found.__setitem__)  # it passes over soft and external links
        datasets = {name: one for name, one in found.items() if isinstance(one, h5py.Dataset)}
        for name, dataset in datasets.items():
            if dataset.external or dataset.is_virtual:
                raise InputError(
                    Problem(f"{name} is kept in another file, which is not read", file)
                )
        if sum(dataset.nbytes for dataset in datasets.values()) > limits.ARRAY_BYTES:
            cause = limits.exceeded(limits.ARRAY_BYTES, "bytes of arrays")
            raise InputError(Problem(cause, file))
        return Content(
            {name: np.asarray(dataset[()]) for name, dataset in datasets.items()},
            {name: plain(value) for name, value in root.attrs.items()},
            {name: str(plain(one.attrs.get("units", ""))) for name, one in datasets.items()},
        )
