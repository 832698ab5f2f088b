"""Outage data for networks that have none: rules by name, type, size or voltage class."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.delimited import read_csv
from firmgrid.io.diagnostics import warn
from firmgrid.io.formats.draft import NEGATIVE_LOAD, STANDS_FOR, WINDING_OF
from firmgrid.io.headings import expected_headings
from firmgrid.io.layout import Context
from firmgrid.io.records import read_records
from firmgrid.io.sheet import Sheet
from firmgrid.io.unused import unused_columns
from firmgrid.model.columns import Column, Record, fields_of, megawatts, text
from firmgrid.model.components import Branch
from firmgrid.model.naming import listed
from firmgrid.model.network import Network
from firmgrid.model.outage import Repairable
from firmgrid.model.tables import Table
from firmgrid.model.unit_models import CommonMode

_KINDS = ("generator", "branch", "line", "transformer", "hvdc", "storage")
_TABLES = {"generators": "generator", "branches": "branch", "storage": "storage"}
OUTAGE_COLUMNS = [field.name for field in fields_of(Repairable)]
_NEVER_FAILS = {field.name: field.default for field in fields_of(Repairable)} | {
    "forced_outage_rate": 0.0
}
NO_DATA = "No outage data, so these never fail:"


@dataclass(frozen=True)
class _Traits:
    """What a rule can ask of a part."""

    name: str
    kinds: tuple[str, ...]
    type: str
    mw: float | None
    kv: float | None


@dataclass(frozen=True, kw_only=True)
class OutageRule(Repairable):
    """Outage data for the parts that meet all the conditions that are not blank."""

    name: Annotated[
        str | None, text("One part", blank="any", names="unit name, unit, generator, line, branch")
    ] = None
    kind: Annotated[
        str | None, text(", ".join(f"`{kind}`" for kind in _KINDS), choices=_KINDS, blank="any")
    ] = None
    type: Annotated[
        str | None,
        text(
            "The part's `type`, in any case",
            blank="any",
            names="fuel, fuel type, technology, unit type",
        ),
    ] = None
    min_mw: Annotated[float | None, megawatts("Least capacity or rating", blank="any")] = None
    max_mw: Annotated[float | None, megawatts("Greatest capacity or rating", blank="any")] = None
    min_kv: Annotated[float | None, Column("Least voltage", "kV", blank="any")] = None
    max_kv: Annotated[float | None, Column("Greatest voltage", "kV", blank="any")] = None

    def conflicts(self) -> Iterator[tuple[str, str]]:
        yield from super().conflicts()
        if not (self.name or self.kind or self.type):
            yield "kind", "give a name, a kind or a type, to say what the row is for"
        if not self.has_outage_data:
            yield "forced_outage_rate", "the row has no outage data; for never fails, write 0"
        for unit in ("mw", "kv"):
            least, most = getattr(self, f"min_{unit}"), getattr(self, f"max_{unit}")
            if least is not None and most is not None and least > most:
                yield f"min_{unit}", f"is above max_{unit}"

    def fits(self, part: _Traits) -> bool:
        if part.type == NEGATIVE_LOAD and not (self.name or self.type):
            return False
        return (
            self.kind in (None, *part.kinds)
            and (self.type is None or self.type.casefold() == part.type)
            and _within(part.mw, self.min_mw, self.max_mw)
            and _within(part.kv, self.min_kv, self.max_kv)
        )


def with_outage_table(network: Network, path: Path) -> Network:
    """The network with the table's outage data in place of its own, wherever a row fits."""
    rules = read_rules(path, notes := list(network.notes))
    if len(notes) > len(network.notes):
        network = network.replace(notes=dict.fromkeys(notes))
    network, matched = apply_rules(network, rules, keep_own=False)
    for row in sorted(rules.keys() - matched.keys()):
        named = f" (nothing in service is called {name!r})" if (name := rules[row].name) else ""
        warn(Problem(f"applies to no part{named}", str(path), row))
    return network


def notes_on_gaps(network: Network) -> list[str]:
    """The network's notes, with those on missing outage data brought up to date."""
    notes = [note for note in network.notes if not note.startswith(NO_DATA)]
    for table in _TABLES:
        parts = getattr(network, table)
        if names := [part.name for part in parts if not part.has_outage_data]:
            notes.append(f"{NO_DATA} {len(names):,} of {len(parts):,} {table} ({listed(names)}).")
    return notes


def read_rules(path: Path, notes: list[str] | None = None) -> dict[int, OutageRule]:
    """The rules by their row numbers. How the headings were understood is added to `notes`."""
    expected = expected_headings(OutageRule)
    sheet = Sheet(read_csv(path, expected), expected)
    reading = read_records(sheet, Table("outages", OutageRule, "rule"), Context())
    if notes is not None:
        notes += reading.notes
        if unused := unused_columns(reading.records):
            notes.append(f"These columns of {path.name} are not used: {listed(map(repr, unused))}.")
    problems, unread = reading.problems, {problem.row for problem in reading.problems}
    rules: dict[int, Any] = dict(zip(reading.row_numbers, reading.records, strict=True))
    named = set()
    for row, rule in rules.items():
        faults = [] if row in unread else _faults(rule)
        if rule.name and (rule.kind, rule.name) in named:
            faults.append(("name", f"{rule.name!r} already has a row"))
        named.add((rule.kind, rule.name))
        problems += [
            sheet.problem(cause, row, reading.headings.get(at, at)) for at, cause in faults
        ]
    if not (rules or problems):
        problems.append(sheet.problem("has no rows below its header"))
    if problems:
        raise InputError(problems)
    return rules


def _faults(rule: Record) -> list[tuple[str, str]]:
    cells = [(field, getattr(rule, field.name)) for field in fields_of(OutageRule)]
    return [
        (field.name, cause)
        for field, value in cells
        if value is not None and (cause := field.column.fault(value))
    ] or list(rule.conflicts())


def apply_rules(
    network: Network, rules: Mapping[int, OutageRule], *, keep_own: bool
) -> tuple[Network, dict[int, list[str]]]:
    """The changed network, and the names to which each row was applied."""
    by_name: dict[str | None, list[int]] = {None: []}
    for row, rule in rules.items():
        by_name.setdefault(rule.name, []).append(row)
    voltages = {bus.name: _voltage(bus.extra.get("base_kv", "")) for bus in network.buses}
    matched: dict[int, list[str]] = {}
    changed: dict[str, list[Any]] = {}
    for table, kind in _TABLES.items():
        parts = changed[table] = list(getattr(network, table))
        for name, places in _failing_together(parts).items():
            if keep_own and parts[places[0]].has_outage_data:
                continue
            traits = _traits(name, kind, [parts[at] for at in places], voltages)
            candidates = (*by_name.get(name, ()), *by_name[None])
            if (found := next((n for n in candidates if rules[n].fits(traits)), None)) is None:
                continue
            matched.setdefault(found, []).append(name)
            data = {column: getattr(rules[found], column) for column in OUTAGE_COLUMNS}
            if len(places) > 1:
                members = ",".join(f"branch:{parts[at].name}" for at in places)
                changed.setdefault("common_modes", []).append(
                    CommonMode(name, members=members, **data)
                )
                data = _NEVER_FAILS
            for at in places:
                outdated = {"failure_rate_per_km_year": None} if kind == "branch" else {}
                parts[at] = dataclasses.replace(parts[at], **outdated | data)
    renewed = {mode.name for mode in changed.setdefault("common_modes", [])}
    changed["common_modes"][:0] = [old for old in network.common_modes if old.name not in renewed]
    return network.replace(**changed), matched


def _failing_together(parts: Sequence[Any]) -> dict[str, list[int]]:
    """Each part's place, except that the windings of a transformer count as one part."""
    groups: dict[str, list[int]] = {}
    for at, part in enumerate(parts):
        groups.setdefault(part.extra.get(WINDING_OF, part.name), []).append(at)
    return groups


def _traits(
    name: str, kind: str, parts: Sequence[Any], voltages: Mapping[str, float | None]
) -> _Traits:
    part = parts[0]
    label = (getattr(part, "type", None) or part.extra.get("type", "")).casefold()
    if not isinstance(part, Branch):
        size = part.capacity_mw if kind == "generator" else part.power_mw
        return _Traits(
            name, (kind, part.extra.get(STANDS_FOR, kind)), label, size, voltages[part.bus]
        )
    ends = {kv for one in parts for bus in (one.from_bus, one.to_bus) if (kv := voltages[bus])}
    if part.current == "hvdc":
        sort = "hvdc"
    elif label in ("line", "transformer", "switch"):
        sort = label
    else:
        sort = "transformer" if len(ends) > 1 or part.tap != 1 else "line"
    return _Traits(name, (kind, sort), label or sort, part.rating_mw, max(ends, default=None))


def _voltage(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".")) or None
    except ValueError:
        return None


def _within(value: float | None, least: float | None, most: float | None) -> bool:
    if value is None:
        return least is None and most is None
    return (least is None or value >= least) and (most is None or value <= most)
