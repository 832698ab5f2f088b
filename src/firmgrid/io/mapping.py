"""The mapping file, which says what tables, headings, seasons and words stand for."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.names import Heading, key
from firmgrid.io.settings import read_toml
from firmgrid.io.sheet import Sheet
from firmgrid.io.times.stamps import month_number
from firmgrid.model.columns import fields_of, flag_word
from firmgrid.model.naming import unknown
from firmgrid.model.tables import PROFILES, TABLES, Table

MAPPING_FILE = "mapping.toml"
IGNORE = "ignore"
_FORMAT = 1
_TARGETS = (*(table.name for table in TABLES), PROFILES, IGNORE)


class NameMapping:
    """What a mapping file says; with no file, nothing. It remembers which lines were used."""

    def __init__(self, path: Path | None = None) -> None:
        self.file = str(path or "")
        self.seasons: dict[str, list[int]] = {}
        self.flags: dict[str, bool] = {}
        self._renamed: dict[str, dict[str, str]] = {}
        self._blanks: dict[str, dict[str, object]] = {}
        self._filled: set[str] = set()
        self._seen: dict[str, set[str]] = {}
        content = read_toml(path) if path else {}
        if content.pop("format", _FORMAT) != _FORMAT:
            cause = f"format must be {_FORMAT}, which is all that this version reads"
            raise InputError(Problem(cause, self.file))
        causes = [cause for item in content.items() for cause in self._take_section(*item)]
        if causes:
            raise InputError(Problem(cause, self.file) for cause in causes)

    def table_of(self, title: str) -> str | None:
        """The table that a sheet or a file is said to be, or `IGNORE`."""
        return self._look_up(["tables"], title)

    def headings(self, table: str, title: str) -> list[str]:
        """The headings that the file expects in a sheet."""
        return [name for section in self._sections(table, title) for name in self._renamed[section]]

    def rename(self, sheet: Sheet, table: str, title: str) -> dict[int, str]:
        """Change or drop a sheet's headings. Gives the changed ones as they were, by place."""
        sections = self._sections(table, title)
        new = [self._look_up(sections, heading.name) for heading in sheet.headings]
        sheet.drop({at for at, name in enumerate(new) if name == IGNORE})
        typed = {}
        for at, name in enumerate(name for name in new if name != IGNORE):
            if name is not None:
                typed[at], sheet.headings[at] = sheet.headings[at].name, Heading.read(name)
        return typed

    def fill(self, table: Table, title: str) -> dict[str, object]:
        """The values for a sheet's blank cells, by column."""
        sections = [name for name in self._blanks if _key(name) in (key(table.name), _key(title))]
        self._filled.update(sections)
        values = {name: x for section in sections for name, x in self._blanks[section].items()}
        columns = {field.name: field.column for field in fields_of(table.record)}
        for name, value in values.items():
            cause = None if name in columns else unknown("column", name, columns)
            if cause := cause or columns[name].fault(columns[name].normalise(value)):
                raise InputError(Problem(f"[blank.{sections[0]}] {name}: {cause}", self.file))
        return values

    def notes(self) -> list[str]:
        """What was left out on the file's word."""
        lines = (line for section in self._renamed.values() for line in section.items())
        ignored = ", ".join(repr(name) for name, target in lines if target == IGNORE)
        return [f"Not used, as {Path(self.file).name} says: {ignored}."] * bool(ignored)

    def unused_lines(self) -> Iterator[Problem]:
        """A line that fits nothing is a slip, and what it was meant for went unread."""
        for section in sorted(self._blanks.keys() - self._filled):
            yield Problem(f"[blank.{section}]: no such table was read", self.file)
        for section, lines in self._renamed.items():
            if (seen := self._seen.get(section)) is None:
                cause = f"{unknown('table', section, _TARGETS)}: no such table was read"
                yield Problem(f"[{section}]: {cause}", self.file)
                continue
            noun = "sheet or file" if section == "tables" else "heading"
            for name in lines:
                if _key(name) not in map(_key, seen):
                    hint = "; the name in your table goes to the left of the = sign"
                    hint *= _key(lines[name]) in map(_key, seen)
                    yield Problem(f"[{section}]: {unknown(noun, name, seen)}{hint}", self.file)

    def _sections(self, table: str, title: str) -> list[str]:
        """A sheet's own section comes before that of its table."""
        sections = [name for name in self._renamed if _key(name) in (key(table), _key(title))]
        return sorted(sections, key=lambda name: _key(name) != _key(title))

    def _look_up(self, sections: list[str], name: str) -> str | None:
        for section in sections:
            self._seen.setdefault(section, set()).add(name)
        lines = (line for section in sections for line in self._renamed.get(section, {}).items())
        return next((target for typed, target in lines if _key(typed) == _key(name)), None)

    def _take_section(self, section: str, lines: Any) -> Iterator[str]:
        if not isinstance(lines, dict):
            yield f"{section}: must stand below the name of a section, such as [generators]"
            return
        for name, value in lines.items():
            if cause := self._take_line(section, name, value):
                yield f"[{section}] {name}: {cause}"

    def _take_line(self, section: str, name: str, value: Any) -> str | None:
        if section == "seasons":
            months = [month_number(str(one)) for one in value] if isinstance(value, list) else []
            if not months or None in months:
                return "must be a list of months, such as [12, 1, 2]"
            self.seasons[name.casefold()] = [int(month or 0) for month in months]
        elif section == "blank":
            if not isinstance(value, dict):
                return "must stand below the name of its table, such as [blank.storage]"
            self._blanks[name] = value
        elif section == "in_service":
            if not isinstance(value, bool):
                return "must be true or false"
            self.flags[flag_word(name)] = value
        elif not isinstance(value, str) or not value.strip():
            return "must be a name in quotes, and a heading with a dot in it needs quotes too"
        elif section == "tables" and value not in _TARGETS:
            return unknown("table", value, _TARGETS)
        else:
            self._renamed.setdefault(section, {})[name] = value
        return None


def _key(name: str) -> str:
    return key(name).removesuffix(".csv")
