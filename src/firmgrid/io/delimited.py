"""CSV files, with any common separator, as grids of cells."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import shown
from firmgrid.io.encoding import read_utf8
from firmgrid.io.names import key
from firmgrid.io.sheet import HEADER_WITHIN_ROWS, Grid, filled_rows, likeness_to_header

_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(rb"sep=([,;\t|])[,;\t| ]*(\r\n|\r|\n)", re.IGNORECASE)
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")


def read_csv(path: Path, expected: Collection[str]) -> Grid:
    """A file's cells. The separator is the one that best reveals the `expected` headings."""
    file, data = str(path), read_utf8(path)
    if b"\r\r\n" in data and data.count(b"\r\r\n") == data.count(b"\n"):
        data = data.replace(b"\r\r\n", b"\n")  # CRLF written through a text stream on Windows
    height = data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")
    height += not data.endswith((b"\n", b"\r"))
    if height > limits.ROWS:
        raise InputError(Problem(limits.exceeded(limits.ROWS, "rows"), file))
    separator: str | None
    if declared := _SEPARATOR_LINE.match(data):
        # Spreadsheets hide this line, so it does not count as a row.
        separator, data = declared[1].decode(), data[declared.end() :]
    else:
        separator = _separator_in_header(data, file, {key(name) for name in expected})
    rows = partial(_rows, data, separator or _separator_of_one_column(data), file)
    return Grid(file, rows, height, point_presumed=separator in (",", None))


def write_csv(rows: Iterable[Sequence[str]], file: str) -> str:
    """The text of a file that `read_csv` reads back cell for cell."""
    lines = []
    for number, row in enumerate(rows, 1):
        joined = "".join(row)
        if not joined.isprintable() and (odd := next(filter(_UNWRITABLE.search, row), None)):
            raise InputError(Problem(f"{shown(odd)} cannot be written as text", file, number))
        if len(joined) > (longest := csv.field_size_limit()) and max(map(len, row)) > longest:
            cause = limits.exceeded(longest, "characters in a cell")
            raise InputError(Problem(cause, file, number))
        misleading = any(separator in joined for separator in _SEPARATORS[1:])
        line = io.StringIO()
        # The writer quotes only the line breaks that are in its terminator, so it keeps CRLF.
        csv.writer(line, quoting=csv.QUOTE_ALL if misleading else csv.QUOTE_MINIMAL).writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n"))
    text = "\n".join([*lines, ""])
    # Without the mark, Excel opens UTF-8 in the local code page.
    return text if text.isascii() else "\ufeff" + text


def _separator_in_header(data: bytes, file: str, keys: Collection[str]) -> str | None:
    """None if the header has a single cell."""

    def merit(separator: str) -> tuple[int, int]:
        top: list[list[str]] = []
        with suppress(InputError):  # the wrong separator makes quotes look misplaced
            for _, cells in islice(filled_rows(_rows(data, separator, file)), HEADER_WITHIN_ROWS):
                top.append(cells)
        header = max(top, key=lambda cells: likeness_to_header(cells, keys), default=[])
        return likeness_to_header(header, keys)[0], len(header)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][1] > 1 else None


def _separator_of_one_column(data: bytes) -> str:
    # Only trailing separators are left to split off, and decimal commas must stay whole.
    if b"\t" in data:
        return "\t"
    return ";" if b";" in data or re.search(rb",\d", data) else ","


def _rows(data: bytes, separator: str, file: str) -> Iterator[list[str]]:
    reader = csv.reader(_lines(data, file), delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield cells
            number += 1
    except csv.Error as error:
        if "field limit" in str(error):
            cause = limits.exceeded(csv.field_size_limit(), "characters in a cell")
            cause += "; is a quotation mark left open?"
        else:
            cause = "a quotation mark is left open, or text follows the closing one"
        raise InputError(Problem(cause, file, number)) from error


def _lines(data: bytes, file: str) -> Iterator[str]:
    with io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="") as stream:
        while line := stream.readline(limits.LINE_CHARACTERS + 1):
            if len(line) > limits.LINE_CHARACTERS:
                cause = limits.exceeded(limits.LINE_CHARACTERS, "characters in a line")
                raise InputError(Problem(cause, file))
            yield line
