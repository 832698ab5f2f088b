"""Reading a text file, in whichever encoding it was saved."""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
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
# Codecs that are no code page take some of this for an escape.
_PLAIN_TEXT = "name,+AGE-;\\u0041\t1.5\r\n\x1b$B"
_NAMED: ContextVar[str | None] = ContextVar("code page", default=None)
_EXAMPLES = "such as cp1256 (Arabic), cp1251 (Cyrillic), gbk or shift_jis"


@contextmanager
def code_page(name: str | None) -> Iterator[None]:
    """Within the block, text that is not Unicode is read in this encoding."""
    token = _NAMED.set(_NAMED.get() if name is None else _codec(str(name).strip()))
    try:
        yield
    finally:
        _NAMED.reset(token)


def _codec(name: str) -> str:
    for spelling in (name, "cp" + re.sub(r"(?i)\A(windows|cp)?[-_ ]?", "", name)):
        with suppress(LookupError, ValueError):
            codec = codecs.lookup(spelling).name
            if codec.startswith(("utf-8", "utf-16", "utf-32")):
                return "utf-8"  # the others show in a file's first bytes
            if _PLAIN_TEXT.encode().decode(codec) == _PLAIN_TEXT and codec != "idna":
                return codec
    raise InputError(f"encoding: {shown(name)} is not a known code page, {_EXAMPLES}")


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
    named, advice = _NAMED.get(), f"save it as UTF-8, or name its --encoding, {_EXAMPLES}"
    try:
        text = data.decode(named or "cp1252")
    except UnicodeDecodeError as error:
        cause = f"is not valid {named}" if named else "is neither UTF-8 nor Windows-1252"
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(Problem(f"{cause}: {advice}", file, row)) from error
    if named:
        return text
    nearby = text[max(first_odd_byte - 20, 0) : first_odd_byte + 20]
    example = next(part for part in re.split(r"[,;\t\r\n]", nearby) if not part.isascii())
    cause = f"is not UTF-8, so it was read as Windows-1252, which gives {shown(example)}"
    warn(Problem(f"{cause}; if that is wrong, {advice}", file))
    return text


def _not_text(file: str) -> InputError:
    return InputError(Problem("holds NUL bytes, so it is damaged or not a text file", file))
