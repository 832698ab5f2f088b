"""Reading a text file, in whichever encoding it was saved."""

import codecs
import re
import stat
from pathlib import Path

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import shown, warn

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DOS_END_OF_FILE = b"\x1a"


def read_utf8(path: Path, largest: int = limits.FILE_BYTES) -> bytes:
    """A text file's content as valid UTF-8, with no byte-order mark."""
    return _to_utf8(read_bytes(path, largest), str(path)).removesuffix(_DOS_END_OF_FILE)


def read_lines(path: Path) -> list[str]:
    """The lines of a power-flow case, whichever way they end."""
    text = read_utf8(path, limits.CASE_BYTES).decode()
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def read_bytes(path: Path, largest: int) -> bytes:
    """The content of an ordinary file of no more than the `largest` size."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(Problem(f"is {kind}, not a file", str(path)))
        if status.st_size > largest:
            raise InputError(Problem(limits.exceeded(largest, "bytes"), str(path)))
        return path.read_bytes()
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from error


def _to_utf8(data: bytes, file: str) -> bytes:
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(Problem("is a workbook or an archive: save it as CSV UTF-8", file))
    if data.isascii() and b"\0" not in data:
        return data
    encoding = _evident_encoding(data)
    if b"\0" in data and encoding is None:
        raise _not_text(file)
    try:
        text = data.decode(encoding or "UTF-8")
    except UnicodeDecodeError as error:
        if encoding:
            cause = f"starts as {encoding}, but is not valid at byte {error.start}"
            raise InputError(Problem(f"{cause}: save it as UTF-8", file)) from error
        text = _from_code_page(data, error.start, file)
    if "\0" in text:
        raise _not_text(file)
    return text.lstrip("\ufeff").encode()


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){4}", data):
        return "UTF-16-LE"
    return "UTF-16-BE" if re.match(rb"(\0[^\0]){4}", data) else None


def _from_code_page(data: bytes, first_odd_byte: int, file: str) -> str:
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError as error:
        cause = "is neither UTF-8 nor Windows-1252 (Western European): save it as UTF-8"
        raise InputError(Problem(cause, file)) from error
    nearby = text[max(first_odd_byte - 20, 0) : first_odd_byte + 20]
    example = next(part for part in re.split(r"[,;\t\r\n]", nearby) if not part.isascii())
    cause = f"is not UTF-8, so it was read as Windows-1252, which gives {shown(example)}"
    warn(Problem(f"{cause}; if that is wrong, save it as UTF-8", file))
    return text


def _not_text(file: str) -> InputError:
    return InputError(Problem("holds NUL bytes, so it is damaged or not a text file", file))
