"""Reading a study from a TOML file."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.contents import other_name
from firmgrid.io.diagnostics import collecting, warn
from firmgrid.io.headings import meaning_of
from firmgrid.io.series import split_unit
from firmgrid.io.settings import checked_settings, read_toml
from firmgrid.io.sources import built_in_folder, built_in_networks, load
from firmgrid.io.typical import TYPICAL
from firmgrid.model.columns import Column, Record, fields_of
from firmgrid.model.naming import unknown
from firmgrid.model.network import Network
from firmgrid.model.tables import Table
from firmgrid.studies.expansion.alternative import ADDABLE, MONEY, Alternative, broken_rules
from firmgrid.studies.expansion.alternative import RULES as ALTERNATIVE_RULES
from firmgrid.studies.expansion.study import FLAGS, RULES, Study, label_of, study_faults

_FORMAT = 1
_SOURCE_KEYS = ("network", "extensions", "outage_data", "typical_outages", "mapping", "encoding")
_KEYS = (*_SOURCE_KEYS, "alternative", "load_growth", "notes", *RULES, *FLAGS)
_ROUTE = {"length_km": Column("Length of the route", "km"), "cost_per_km": MONEY}
_ALTERNATIVE_KEYS = (*ALTERNATIVE_RULES, *_ROUTE, *ADDABLE, "uprate", "retire")
_NO_YEARS = "a study is of one year at each level of load, and has no timeline"
_INSTEAD = {
    ("years", "year", "horizon", "start_year", "end_year", "base_year"): (
        f"{_NO_YEARS}: list each year's growth over the network's load in load_growth, such as "
        "[0.0, 0.02, 0.0404]"
    ),
    ("in_service", "in_service_year", "commissioning", "commissioning_year", "cod"): (
        f"{_NO_YEARS}: every alternative is tried at every level of load_growth"
    ),
    ("capex", "cost", "investment"): "write capital_cost, in $",
    ("opex", "fom", "fixed_om", "fixed_cost"): "write annual_cost, in $ a year",
    ("life", "lifetime", "economic_life"): "write life_years",
    ("wacc", "interest_rate"): "write discount_rate, as a fraction",
    ("voll",): "write interruption_cost_per_kwh, in $/kWh",
    ("growth", "demand_growth"): "write load_growth",
    ("project", "projects", "option", "options", "candidate", "candidates"): "write alternative",
}


def built_in_studies() -> dict[str, Path]:
    """The study files that come with firmgrid, by name."""
    folders = (built_in_folder(name) / "studies" for name in built_in_networks())
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def load_study(source: str | os.PathLike[str], *, network: Network | None = None) -> Study:
    """The study in a TOML file or, failing that, the built-in study of this name.

    `network` takes the place of the one that the file names.

    >>> load_study("rts79-reserve")
    <Study 'rts79-reserve' of 'rts79': 5 alternatives, 1 load levels>
    """
    path, problems = _path_of(source), list[Problem]()
    given = read_toml(path)
    for key in [key for key in given if key not in _KEYS and _instead(key)]:
        problems.append(Problem(_unknown_key(key, _KEYS), str(path)))
        del given[key]
    settings = checked_settings(given, str(path), problems, _KEYS, _FORMAT)
    settings.pop("format", None)
    named = {key: settings.pop(key) for key in _SOURCE_KEYS if key in settings}
    if network is None:
        with collecting(problems):
            network = _network(named, path)
    elif unused := [key for key, value in named.items() if key != "network" and value]:
        cause = f"{', '.join(unused)}: not applied to the network that takes the place of its own"
        warn(Problem(cause, str(path)))
    causes: list[str] = []
    alternatives = []
    for number, entry in enumerate(
        _entries(settings.pop("alternative", []), "alternative", causes)
    ):
        own: list[str] = []
        alternatives.append(_alternative(entry, own, network.series if network else ()))
        causes += [f"{label_of(entry.get('name'), number + 1)}, {cause}" for cause in own]
    if isinstance(flow := settings.get("flow"), str):
        settings["flow"] = flow.strip().lower()
    settings.setdefault("name", path.stem)
    causes += study_faults(settings, alternatives, network)
    if problems or causes or network is None:
        raise InputError([*problems, *(Problem(cause, str(path)) for cause in causes)])
    return Study(network, alternatives, **settings)


def _path_of(source: str | os.PathLike[str]) -> Path:
    name, built_in = os.fspath(source), built_in_studies()
    if os.path.isfile(name):  # noqa: PTH113
        return Path(name)
    if name.lower() in built_in:
        return built_in[name.lower()]
    cause = "is not a study file" if os.path.lexists(name) else "no such file or built-in study"
    raise InputError(Problem(f"{cause}; the built-in studies are {', '.join(built_in)}", name))


def _network(named: Mapping[str, Any], path: Path) -> Network:
    name, extensions = named.get("network"), named.get("extensions", [])
    outage_data, typical = named.get("outage_data"), named.get("typical_outages", False)
    mapping = named.get("mapping")
    demands = {
        'network: is needed, as a path or a built-in name such as "rts79"': name
        and isinstance(name, str),
        'extensions: must be a list, such as ["wind"]': isinstance(extensions, str | list),
        "mapping: must be the path of a mapping file": isinstance(mapping, str | None),
        "outage_data: must be the path of a table": isinstance(outage_data, str | None),
        'typical_outages: must be true, false, "1979" or "gads"': isinstance(typical, bool)
        or str(typical).lower() in TYPICAL,
    }
    if causes := [cause for cause, met in demands.items() if not met]:
        raise InputError(Problem(cause, str(path)) for cause in causes)
    name = str(name).strip()
    source, built_in = path.parent / name, built_in_networks()
    if name.lower() in built_in and not os.path.lexists(source / "generators.csv"):
        source = built_in_folder(name.lower())
    elif not os.path.lexists(source):
        cause = f"{name!r} is not beside this file, nor one of {', '.join(built_in)}"
        raise InputError(Problem(f"network: {cause}", str(path)))
    return load(
        source,
        extensions=extensions if isinstance(extensions, str) else list(map(str, extensions)),
        outage_data=path.parent / outage_data if outage_data else None,
        typical_outages=typical,
        encoding=named.get("encoding"),
        mapping=path.parent / mapping if mapping else None,
    )


def _entries(given: object, key: str, causes: list[str]) -> list[dict[str, Any]]:
    """A list of tables. A single table stands for a list of one."""
    entries: list[Any] = given if isinstance(given, list) else [given]
    if all(isinstance(entry, dict) for entry in entries):
        return entries
    causes.append(f'{key}: must be a list of tables, such as [{{ name = "A", ... }}]')
    return []


def _instead(key: str) -> str | None:
    """What to do about a key that planners often write, and a study does not have."""
    advice = next((text for keys, text in _INSTEAD.items() if key.lower() in keys), None)
    table = other_name(key)
    return advice or (f"write {table}" if table in ADDABLE else None)


def _unknown_key(key: str, known: Collection[str]) -> str:
    advice = _instead(key)
    return f"unknown key {key!r}: {advice}" if advice else unknown("key", key, known)


def _alternative(
    entry: Mapping[str, Any], causes: list[str], profiles: Collection[str]
) -> Alternative:
    causes += [_unknown_key(k, _ALTERNATIVE_KEYS) for k in entry if k not in _ALTERNATIVE_KEYS]
    values = {key: entry[key] for key in ALTERNATIVE_RULES if key in entry}
    values.setdefault("name", "")
    by_length, records = _route_cost(entry, "", causes), []
    for key, table in ADDABLE.items():
        for number, row in enumerate(_entries(entry.get(key, []), key, causes), 1):
            place = f"{key} entry {number}, "
            if key == "branches":
                # A length may be there for the failure rate alone.
                fails_by_length = "failure_rate_per_km_year" in row
                if "cost_per_km" in row or not fails_by_length:
                    by_length += _route_cost(row, place, causes)
                if "cost_per_km" in entry and "cost_per_km" in row:
                    causes.append(f"{place}cost_per_km: the alternative has one too: give one")
                costed = {"cost_per_km"} if fails_by_length else _ROUTE.keys()
                row = {column: cell for column, cell in row.items() if column not in costed}
            if isinstance(heading := row.get("profile"), str) and heading not in profiles:
                # A profile is called after its heading, without the unit.
                row = (
                    row | {"profile": name} if (name := split_unit(heading)[0]) in profiles else row
                )
            records.append(_record(table, row, place, causes))
    if not MONEY.fault(MONEY.normalise(capital := values.get("capital_cost", 0.0))):
        values["capital_cost"] = capital + by_length
    retire = entry.get("retire", [])
    return Alternative(
        **values,
        add=records,
        uprate=_uprates(entry.get("uprate", []), causes),
        retire=retire if isinstance(retire, list) else [retire],
    )


def _route_cost(entry: Mapping[str, Any], place: str, causes: list[str]) -> float:
    route = {key: rule.normalise(entry[key]) for key, rule in _ROUTE.items() if key in entry}
    faults = list(broken_rules(route, _ROUTE))
    if len(route) == 1:
        faults.append(f"{next(iter(route))}: needs {(_ROUTE.keys() - route).pop()} beside it")
    causes += [place + fault for fault in faults]
    return 0.0 if faults else float(entry.get("length_km", 0) * entry.get("cost_per_km", 0))


def _uprates(given: object, causes: list[str]) -> dict[str, dict[str, Any]]:
    uprates = {}
    for number, row in enumerate(_entries(given, "uprate", causes), 1):
        columns = _cells(row, f"uprate entry {number}, ", causes)
        name = str(columns.pop("name", ""))
        if not name or name in uprates:
            cause = f"{name!r} is listed twice" if name else "is needed"
            causes.append(f"uprate entry {number}, name: {cause}")
        else:
            uprates[name] = columns
    return uprates


def _record(table: Table, row: Mapping[str, Any], place: str, causes: list[str]) -> Record:
    fields = {field.name: field for field in fields_of(table.record)}
    for key in (key for key in row if key not in fields):
        if meaning := meaning_of(key, table.record):
            unit = f", in {unit}" if (unit := meaning.field.column.unit) else ""
            causes.append(f"{place}unknown key {key!r}: write {meaning.field.name}{unit}")
        else:
            causes.append(place + unknown("key", key, fields))
    known = {key: fields[key].column.normalise(row[key]) for key in row if key in fields}
    values: dict[str, Any] = dict.fromkeys(fields) | _cells(known, place, causes)
    return table.record(**values)


def _cells(row: Mapping[str, Any], place: str, causes: list[str]) -> dict[str, Any]:
    """Those that a table could hold."""
    nested = [key for key, cell in row.items() if isinstance(cell, list | dict)]
    causes += [f"{place}{key}: must be one number or name, not a list or table" for key in nested]
    return {key: cell for key, cell in row.items() if key not in nested}
