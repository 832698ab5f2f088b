"""From a fault in a network to the file, row and heading at which it was typed."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from firmgrid.errors import Problem
from firmgrid.model.columns import fields_of
from firmgrid.model.tables import PROFILES, TABLES


@dataclass(frozen=True)
class Origin:
    """Where some of a table's entries came from."""

    file: str
    row_numbers: Sequence[int] = ()
    missing_columns: Collection[str] = ()
    headings: Mapping[str, str] = field(default_factory=dict)
    """What the file calls each of its columns, or each of its profiles."""


def _origin_of(problem: Problem, origins: Sequence[Origin]) -> tuple[Origin, int | None]:
    """The file in which a problem of the model lies, and its row there."""
    if problem.file == PROFILES:
        origins = [one for one in origins if problem.column in one.headings] or origins
    if (entry := problem.row) is not None:
        for origin in origins:
            if entry <= len(origin.row_numbers):
                return origin, origin.row_numbers[entry - 1]
            entry -= len(origin.row_numbers)
    return origins[-1], None


def placed(
    found: Iterable[Problem],
    origins: Mapping[str, Sequence[Origin]],
    unread: Collection[str],
    reported: Iterable[Problem],
) -> list[Problem]:
    """The model's problems at their files and rows, less those that follow from `reported` ones."""
    nameless = {name for name in origins for one in origins[name] if "name" in one.missing_columns}
    if not any(origin.row_numbers for origin in origins["buses"]):
        nameless.add("buses")
    unchecked = {
        (table.name, field.name)
        for table in TABLES
        for field in fields_of(table.record)
        if field.column.refers_to in {*unread, *nameless}
    }
    if unread:
        unchecked.add(("buses", "profile"))  # judged by which profiles the other tables use
    taken = {(problem.file, problem.row, problem.column) for problem in reported}
    kept = []
    for problem in found:
        if problem.file in unread or (problem.file, problem.column) in unchecked:
            continue
        if not (candidates := origins.get(problem.file or "")):
            kept.append(problem)
            continue
        origin, row = _origin_of(problem, candidates)
        if problem.column in origin.missing_columns:
            continue
        # A row that was split wrongly has a problem with no column, and none of its cells counts.
        column = origin.headings.get(problem.column or "", problem.column)
        places = {(origin.file, row, column), (origin.file, row, None)}
        if row is None or taken.isdisjoint(places):
            kept.append(dataclasses.replace(problem, file=origin.file, row=row, column=column))
    return kept
