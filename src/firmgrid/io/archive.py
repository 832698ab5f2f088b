"""A network folder as one zip file."""

import io
import tempfile
import warnings
import zipfile
import zlib
from pathlib import Path

from firmgrid.errors import InputError, InputWarning, Problem
from firmgrid.io import limits
from firmgrid.io.contents import TABLE_NAMES
from firmgrid.io.folder import SETTINGS_FILE, read_folder, write_folder
from firmgrid.model.network import Network

_MEMBERS = {SETTINGS_FILE, *(f"{name}.csv" for name in TABLE_NAMES)}


def pack(network: Network) -> bytes:
    """The zip of what `save` writes. It holds no dates, so equal networks give equal bytes."""
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(packed, "w") as archive:
        write_folder(network, Path(folder), overwrite=False)
        for path in sorted(Path(folder).iterdir()):
            archive.writestr(zipfile.ZipInfo(path.name), path.read_bytes(), zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def unpack(path: Path) -> Network:
    """The network in a file that `pack` made."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                members = [one for one in archive.infolist() if one.filename in _MEMBERS]
                if sum(member.file_size for member in members) > limits.FILE_BYTES:
                    raise InputError(limits.exceeded(limits.FILE_BYTES, "bytes when unpacked"))
                archive.extractall(folder, members)
            # Whatever is doubtful in it was pointed out when the original was read.
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                return read_folder(Path(folder))
        except (InputError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            cause = str(error).partition("\n")[0].replace(folder, path.stem)
            raise InputError(Problem(f"cannot be read: {cause}", str(path))) from error
