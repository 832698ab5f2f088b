"""Which table each sheet of a workbook, or each file of a folder, holds."""

import difflib
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from firmgrid.errors import InputError, InputWarning, Problem
from firmgrid.io.headings import expected_headings
from firmgrid.io.layout import Context, lay_out, missing_columns
from firmgrid.io.mapping import IGNORE, NameMapping
from firmgrid.io.names import key
from firmgrid.io.numbers import is_number
from firmgrid.io.sheet import HEADER_WITHIN_ROWS, Grid, Row, Sheet, filled_rows
from firmgrid.io.time_columns import TIME_HEADINGS, holds_times
from firmgrid.io.units import squeezed
from firmgrid.model.naming import split_names
from firmgrid.model.tables import PROFILES, TABLES, Table

TABLE_NAMES = (*(table.name for table in TABLES), PROFILES)
_FILLER = re.compile(r"\A\d+|existing|(data|table|list|sheet|info|csv)\Z")
_LONGER_THAN_A_DAY = {"year", "month", "week", "index", "unnamed:0"}
_DIGIT = re.compile(r"\d")
_CLOCK = re.compile(r"(?<![\d:])(?!0?0:00)\d\d?:\d\d")
_FIRST_ROWS = 24
_OWN_NAMES = {key(name): name for name in TABLE_NAMES}
_OTHER_NAMES = {
    squeezed(name): table.name
    for table in TABLES
    for name in (table.name, table.noun, *split_names(table.names))
}
_PART_NAMES = [(squeezed(x), table) for table in TABLES for x in split_names(table.part_names)]
# A network cannot do without these, so they are also known by their columns alone.
_BY_COLUMNS = [t for name in ("generators", "branches", "buses") for t in TABLES if t.name == name]


@dataclass(frozen=True)
class Source:
    """A worksheet or a file."""

    title: str
    """The sheet's, or the file's name without its suffix."""
    file: str
    """What messages call it."""
    open: Callable[[Collection[str]], Grid]
    """Gives its cells, given the headings to expect in it, or raises `InputError`."""
    is_sheet: bool = False


@dataclass(frozen=True)
class Layer:
    """The tables of a network, or of one of its extensions."""

    sources: Sequence[Source]
    format_1: bool
    """Then only what has a table's own name is read, as it was when the network was stored."""


@dataclass
class Contents:
    """A layer's sources, sorted."""

    format_1: bool
    tables: dict[str, list[Source]] = field(default_factory=dict)
    others: list[Source] = field(default_factory=list)
    """Hourly series, more about the parts of the tables, or something else altogether."""
    twins: list[Source] = field(default_factory=list)
    """Those that have another name of a table that is there under its own."""

    def empty_table(self, source: Source) -> str | None:
        """The table that the source is named after, if it holds only a header."""
        name = "generators" if names_generators(source.title) else other_name(source.title)
        return name if name and not self.format_1 and _has_no_rows(source) else None

    def emptiness_of(self, table: str) -> Problem | None:
        """If a table is lacking because what is named after it has only a header, that fault."""
        for source in self.others:
            if self.empty_table(source) == table:
                cause = f"has no rows below its header, but every network needs {table}"
                return Problem(cause, source.file)
        return None


def given(grid: Grid, expected: object) -> Grid:
    """For a `Source` whose cells are at hand."""
    return grid


def own_name(title: str) -> str | None:
    """The table that has this very name."""
    return _OWN_NAMES.get(key(title).removesuffix(".csv"))


def other_name(title: str) -> str | None:
    """The table of which this is another name."""
    return _OTHER_NAMES.get(plain_title(title))


def names_generators(title: str) -> bool:
    """Whether a table of this name holds some of the generators, such as the thermal ones."""
    return any(name == _kind_in(title) and x.name == "generators" for name, x in _PART_NAMES)


def plain_title(title: str) -> str:
    """A title, `squeezed`, without a number in front or a word such as "data" behind."""
    return _FILLER.sub("", squeezed(title))


def lookalike(title: str) -> str | None:
    """The table of whose name this may be a misspelling."""
    known = _OTHER_NAMES | _OWN_NAMES
    close = difflib.get_close_matches(key(title), known, n=1, cutoff=0.85)
    return known[close[0]] if close else None


def sort_sources(layer: Layer, mapping: NameMapping, problems: list[Problem]) -> Contents:
    """By the mapping, then by a table's own name, its other names, and last by the columns."""
    contents, rest = Contents(layer.format_1), []
    named: dict[str, Source] = {}
    for source in layer.sources:
        if name := mapping.table_of(source.title):
            contents.tables.setdefault(name, []).append(source)
        elif name := own_name(source.title):
            if named.setdefault(name, source) is not source:
                problems.append(Problem(f"is a second table of {name}: keep one", source.file))
        else:
            rest.append(source)
    contents.tables.pop(IGNORE, None)
    for source in rest:
        name = None if layer.format_1 else other_name(source.title)
        if name is None or is_hourly(source) or _has_no_rows(source):
            contents.others.append(source)
        elif named.setdefault(name, source) is source:
            continue
        elif own_name(named[name].title):
            contents.twins.append(source)
        else:
            cause = (
                f"is a table of {name}, and so is {named[name].title!r}: below [tables] in a "
                f'mapping file, set each to "{name}" or to "{IGNORE}"'
            )
            problems.append(Problem(cause, source.file))
    for name, source in named.items():
        contents.tables.setdefault(name, []).insert(0, source)
    if not layer.format_1:
        _sort_by_columns(contents, mapping)
    return contents


def peek(source: Source, expected: Collection[str] = ()) -> tuple[Sheet | None, list[Row]]:
    """The source as a table and its first rows; or nothing, if it cannot be read as one."""
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
        expected = expected or {x for table in TABLES for x in expected_headings(table.record)}
        sheet = Sheet(source.open(expected), expected)
        sheet.take_units()
        return sheet, list(islice(sheet.rows([]), _FIRST_ROWS))
    return None, []


def can_open(source: Source) -> bool:
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
        return bool(source.open(()))
    return False


def is_hourly(source: Source) -> bool:
    """Whether its rows are labelled with hours, times or dates."""
    sheet, rows = peek(source, TIME_HEADINGS)
    for at, heading in enumerate(sheet.headings if sheet and rows else ()):
        column = [cells[at] for _, cells in rows]
        is_timed = key(heading.name) in TIME_HEADINGS - _LONGER_THAN_A_DAY
        # Further right, a column of dates or hours may describe the parts of a table.
        leads = at == 0 or (at < 4 and len(rows) == _FIRST_ROWS) or any(map(_CLOCK.search, column))
        if is_timed and leads and _DIGIT.search(column[0]):
            return True
        # A table that is called after its parts may begin with a date of each.
        of_parts = other_name(source.title) and not any(map(_CLOCK.search, column))
        if at == 0 and not of_parts and holds_times("", column):
            return True
    return False


def unread_notes(sources: Sequence[Source], why: str) -> Iterator[str]:
    """A note for each that holds numbers, or cannot be looked into."""
    for source in sources:
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                grid = source.open(())
                top = [cells for _, cells in islice(filled_rows(grid.rows()), HEADER_WITHIN_ROWS)]
        except InputError:
            yield f"The file {source.title!r} is not used, {why}."
            continue
        if any(is_number(cell) for cells in top for cell in cells):
            yield f"The {'file ' * (not grid.typed)}{grid.label} is not used, {why}."


def _has_no_rows(source: Source) -> bool:
    sheet, rows = peek(source)
    return sheet is not None and not rows


def _kind_in(title: str) -> str:
    return plain_title(title).removesuffix("units").removesuffix("plants")


def _sort_by_columns(contents: Contents, mapping: NameMapping) -> None:
    def take(source: Source, table: Table) -> None:
        contents.tables.setdefault(table.name, []).append(source)
        contents.others.remove(source)

    def take_parts(optional: Collection[str] = ()) -> None:
        for source in list(contents.others):
            title = _kind_in(source.title)
            named = (table for name, table in _PART_NAMES if name == title)
            if table := next((x for x in named if _fits(source, x, mapping, optional)), None):
                take(source, table)

    def take_only(table: Table, optional: Collection[str] = ()) -> None:
        fitting = [source for source in contents.others if _fits(source, table, mapping, optional)]
        if len(fitting) == 1:
            take(fitting[0], table)

    lacking = [table for table in _BY_COLUMNS if table.name not in contents.tables]
    take_parts()
    for table in lacking:
        take_only(table)
    if not contents.tables.keys() & {"buses", "branches"}:
        # A single area needs no buses, and so its parts name none.
        take_parts(optional=("bus",))
        if "generators" not in contents.tables:
            take_only(_BY_COLUMNS[0], optional=("bus",))


def _fits(
    source: Source, table: Table, mapping: NameMapping, optional: Collection[str] = ()
) -> bool:
    """Whether it has every column that the table needs."""
    sheet, rows = peek(source, expected_headings(table.record))
    if sheet and rows and not is_hourly(source):
        with suppress(InputError):
            context = Context(renamed=mapping.rename(sheet, table.name, source.title))
            rows = list(islice(sheet.rows([]), _FIRST_ROWS))
            return not missing_columns(table, lay_out(sheet, table, rows, context), optional)
    return False
