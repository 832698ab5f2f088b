"""Leaving out the parts that are not in service, and whatever cannot exist without them."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from firmgrid.errors import Problem
from firmgrid.model.columns import fields_of
from firmgrid.model.naming import MEMBER_KINDS, Directory, listed, split_names
from firmgrid.model.tables import NAMED, TABLES

_Rows = Mapping[str, tuple[Any, ...]]
_SIZES = {
    "buses": ("load_mw", "MW of load"),
    "generators": ("capacity_mw", "MW"),
    "storage": ("power_mw", "MW"),
}


class InService:
    """The `rows` that count, by table, and `notes` that name the others. Nothing is yet valid."""

    def __init__(self, given: _Rows) -> None:
        self.rows, self.notes = dict(given), list[str]()
        self._given, self._numbers = given, dict[str, list[int]]()
        self._gone: dict[str, set[str]] = {}
        typed = all(isinstance(row, t.record) for t in TABLES for row in given[t.name])
        if typed and any(_is_out(row) for rows in given.values() for row in rows):
            # A table refers only to those before it.
            for table in TABLES:
                self._sift(table.name)
            if said := "; ".join(self._left_out()):
                self.notes.append(f"Not in service, and so left out: {said}.")

    def as_given(self, problem: Problem) -> Problem:
        """The problem, at the number that its row had before any was left out."""
        if problem.row is None or problem.file not in self._numbers:
            return problem
        return dataclasses.replace(problem, row=self._numbers[problem.file][problem.row - 1])

    def _sift(self, table: str) -> None:
        given = self._given[table]
        kept = {number: self._what_is_left(row) for number, row in enumerate(given, 1)}
        kept = {number: row for number, row in kept.items() if row is not None}
        self.rows[table], self._numbers[table] = tuple(kept.values()), list(kept)
        # A retired unit may have handed its name to its successor.
        self._gone[table] = _names(given) - _names(self.rows[table])

    def _what_is_left(self, row: Any) -> Any:
        if _is_out(row):
            return None
        for field in fields_of(type(row)):
            value = getattr(row, field.name)
            if not isinstance(value, str):
                continue
            if value in self._gone.get(field.column.refers_to or "", ()):
                return None
            if field.column.is_list and (names := split_names(value)):
                if not (left := [name for name in names if not self._is_gone(field.name, name)]):
                    return None
                if left != names:
                    row = dataclasses.replace(row, **{field.name: ",".join(left)})
        if loads := getattr(row, "bus_load_mw", None):
            served = {bus: mw for bus, mw in loads.items() if bus not in self._gone["buses"]}
            row = dataclasses.replace(row, bus_load_mw=served)
        return row

    def _is_gone(self, column: str, name: str) -> bool:
        if column == "buses":
            return name in self._gone["buses"]
        gone = any(
            name.removeprefix(f"{kind}:") in self._gone[NAMED[kind].name] for kind in MEMBER_KINDS
        )
        return gone and Directory(self.rows, MEMBER_KINDS).fault(name) is not None

    def _left_out(self) -> Iterator[str]:
        for table in NAMED.values():
            kept = set(self._numbers[table.name])
            rows = [row for n, row in enumerate(self._given[table.name], 1) if n not in kept]
            column, unit = _SIZES.get(table.name, ("", ""))
            sizes = (getattr(row, column, None) for row in rows)
            total = sum(size for size in sizes if isinstance(size, float))
            if rows:
                noun = table.noun if len(rows) == 1 else table.name.replace("_", " ")
                size = f" ({total:,g} {unit})" if total else ""
                yield f"{noun} {listed(str(row.name) for row in rows)}{size}"


def _is_out(row: object) -> bool:
    return getattr(row, "in_service", True) is False


def _names(rows: Collection[Any]) -> set[str]:
    return {row.name for row in rows if isinstance(getattr(row, "name", None), str)}
