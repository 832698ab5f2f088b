"""The records of a PSS/E RAW file, with their fields named."""

import re
from collections.abc import Iterator
from pathlib import Path

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.encoding import read_lines
from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.psse_layouts import (
    Raw,
    announced,
    check_version,
    further_lines,
    layouts_of,
)
from firmgrid.io.numbers import is_number

# PSS/E does not escape an apostrophe in a name. One is part of the name if a letter follows it, or
# if the next one can only be a closing one.
_APOSTROPHE = r"'(?=[^\s,/\d]|\s[^,'/]{0,40}'(?:\s*(?:[,/]|$)|[^']*$))"
_FIELD = re.compile(rf"""'(?:[^']++|{_APOSTROPHE}){{0,40}}'|"[^"]*"|[,/]|[^\s,/]+""")
_VERSION_IN_COMMENT = re.compile(r"(?:PSS\S{0,6}E[- ]?|rawd?)(\d\d)", re.IGNORECASE)
_BUS_RECORD = re.compile(r"""\s*\d+[\s,]+['"].*['"][\s,]+[\d.]+[\s,]+[1-4]\b""")
_EARLY_BUS_RECORD = re.compile(r"""\s*\d+[\s,]+[1-4](?:[\s,]+[-+.\dEe]+){5,7}[\s,]+['"]""")
_TRANSFORMER_RECORD = re.compile(r"""\s*(?:-?\d+[\s,]+){3}['"][^'"]*['"](?:[\s,]+[123]\b){3}""")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+\Z)")
_POSITIONAL = ("load", "generator", "branch", "switching device", "transformer")
"""The sections in which a field that slips can change the network unseen."""
_NAMED_FIRST = {"voltage droop": "generator", "switching device rating set": "branch"}
"""Their records start with a name, so a bus number shows that the next section has begun."""
_OLD_BRANCH_FIELDS = 24

Lines = Iterator[tuple[int, str]]


def _tokens(line: str) -> Iterator[str]:
    """The fields before any comment, with their quotes."""
    open_field = True
    for token in _FIELD.findall(line):
        if token == "/":
            break
        if token != "," or open_field:
            yield token.removeprefix(",")
        open_field = token == ","


def _is_quoted(token: str) -> bool:
    return len(token) > 1 and token[0] == token[-1] and token[0] in "'\""


def split_fields(line: str) -> list[str]:
    """The fields before any comment. Commas or spaces part them; two commas leave one blank.

    >>> split_fields("1 'A/B, C',, 2.5D0,'KING'S' / note")
    ['1', 'A/B, C', '', '2.5E0', "KING'S"]
    """
    return [token[1:-1].strip() if _is_quoted(token) else _plain(token) for token in _tokens(line)]


def _plain(token: str) -> str:
    return _FORTRAN_EXPONENT.sub("E", token) if "." in token else token.strip("'\"")


def read_records(path: Path) -> Raw:
    file = str(path)
    lines = [
        (number, line)
        for number, line in enumerate(read_lines(path), 1)
        if not line.lstrip().startswith("@!")
    ]
    while lines and not lines[-1][1].strip():
        lines.pop()
    start = next((at for at, (_, line) in enumerate(lines) if line.strip()), None)
    if start is None:
        raise InputError(Problem("is empty", file))
    number, first = lines[start]
    header = _entry("IC SBASE REV", split_fields(first), file, number)
    if not is_number(header.text("IC", "0")):
        raise header.error("is no PSS/E RAW header, which starts with 0 and the MVA base")
    titles = [line for _, line in lines[start + 1 : start + 3] if not _BUS_RECORD.match(line)]
    body = lines[start + 1 + len(titles) :]
    comment = _VERSION_IN_COMMENT.search(first)
    stated = header.number("REV", 0) or (int(comment[1]) if comment else 0)
    opening_line = next((line for _, line in body if split_fields(line)), "")
    if _EARLY_BUS_RECORD.match(opening_line):
        cause = (
            "has the layout of version 28 or earlier, such as 23, with a bus's name near the end "
            "of its record: save it again in PSS/E, or convert it with MATPOWER's psse2mpc"
        )
        raise InputError(Problem(cause, file))
    opening = split_fields(opening_line)
    check_version(header, version := int(stated or _version_of(opening, header)))
    layouts = layouts_of(version)
    if version >= 34 and _is_system_wide(opening):
        layouts = {"system-wide": "NAME NUMBER _ _ UNIT"} | layouts
    return Raw(
        header.positive("SBASE", 100),
        version,
        " ".join(" ".join(titles).split()),
        _sections(iter(body), layouts, version, file),
        version_stated=bool(stated),
        changes=header.number("IC", 0) != 0,
    )


def _is_system_wide(fields: list[str]) -> bool:
    return bool(fields) and (fields[0] == "0" or not is_number(fields[0]))


def _version_of(first_record: list[str], header: Entry) -> int:
    """For a header that does not say. Up to version 30 a bus has a shunt before its area."""
    if _is_system_wide(first_record):
        raise header.error("is needed, as the layout may be that of 34 or 35, or 36", "REV")
    return 30 if len(first_record) in (10, 11) and "." not in first_record[7] else 33


def _entry(layout: str, fields: list[str], file: str, line: int) -> Entry:
    return Entry(dict(zip(layout.split(), fields, strict=False)), file, line)


def _sections(
    lines: Lines, layouts: dict[str, str], version: int, file: str
) -> dict[str, list[list[Entry]]]:
    """Other programs leave sections out or add them, so a comment that names the next is heeded."""
    sections: dict[str, list[list[Entry]]] = {}
    known = layouts_of(34) | layouts_of(36) | layouts
    waiting, section = list(layouts), next(iter(layouts))
    records: list[list[Entry]] = []
    for number, line in lines:
        if not (fields := split_fields(line)):
            continue
        if line.lstrip()[0] in "Qq" and len(fields[0]) == 1:
            return {name: [] for name in layouts} | sections | {section: records}
        if fields[0] == "0" and not any(map(is_number, fields[1:2])):
            sections[section], records = records, []
            waiting = waiting[waiting.index(section) + 1 :] if section in waiting else waiting
            if (named := announced(line)) in known and named not in sections:
                section = named
            elif not (section := next((name for name in waiting if name not in sections), "")):
                return sections
            continue
        if section in _NAMED_FIRST and not records and line.lstrip()[0].isdigit():
            section = _NAMED_FIRST[section]
        if section in ("switching device", "area") and _TRANSFORMER_RECORD.match(line):
            if sections.get("transformer") or records:
                raise InputError(Problem(f"is a transformer in the {section} data", file, number))
            section, waiting = "transformer", list(layouts)
        if len(records) == (most := limits.BUSES if section == "bus" else limits.ROWS):
            raise InputError(Problem(limits.exceeded(most, f"{section} records"), file))
        layout = _layout(section, known[section], line, fields)
        first = _entry(layout, fields, file, number)
        if section in _POSITIONAL and line.count("'") % 2:
            _refuse_stray_quote(line, first)
        records.append([first, *_rest_of(section, first, version, lines)])
    if records or "transformer" not in sections:
        raise InputError(Problem(f"is cut off in the {section} data", file))
    return sections


def _layout(section: str, layout: str, line: str, fields: list[str]) -> str:
    """Some programs state version 34 or later, but write their branches as in version 33."""
    short = section == "branch" and "NAME" in layout and 7 <= len(fields) <= _OLD_BRANCH_FIELDS
    return layouts_of(33)[section] if short and is_number(list(_tokens(line))[6]) else layout


def _refuse_stray_quote(line: str, entry: Entry) -> None:
    if any(not _is_quoted(token) and "'" in token[:1] + token[-1:] for token in _tokens(line)):
        raise entry.error("has an apostrophe that leaves the end of a name in doubt: remove it")


def _rest_of(section: str, first: Entry, version: int, lines: Lines) -> Iterator[Entry]:
    for layout in further_lines(section, first, version):
        if (following := next(lines, None)) is None:
            raise first.error(f"the file is cut off in this {section} record")
        yield _entry(layout, split_fields(following[1]), first.file, following[0])
