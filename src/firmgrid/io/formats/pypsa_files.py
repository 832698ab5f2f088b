"""The tables and series of a PyPSA network, from the object or from what it exports."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, InputWarning, Problem
from firmgrid.io.delimited import read_csv
from firmgrid.io.diagnostics import damaged
from firmgrid.io.folder import SETTINGS_FILE, entries_in
from firmgrid.io.formats.entries import Entry, entries_of, entries_of_frame
from firmgrid.io.formats.hdf5 import plain, read_hdf5
from firmgrid.io.names import respell
from firmgrid.io.sheet import Grid, Sheet
from firmgrid.model.calendar import Times
from firmgrid.model.naming import unknown

COMPONENTS = (
    *("buses", "loads", "generators", "storage_units", "stores", "lines", "transformers", "links"),
    *("line_types", "transformer_types", "shunt_impedances", "global_constraints", "processes"),
)
_VARYING = (
    *("p_set", "p_max_pu", "p_min_pu", "s_max_pu", "inflow", "marginal_cost", "efficiency"),
    *("efficiency_store", "efficiency_dispatch", "standing_loss", "e_max_pu", "e_min_pu"),
    *("ramp_limit_up", "ramp_limit_down", "p_dispatch_set", "p_store_set", "e_set"),
    "state_of_charge_set",
)
_COLUMNS = (
    *("name", "bus", "bus0", "bus1", "carrier", "type", "active", "sign", "control", "v_nom"),
    *(f"{size}_nom{suffix}" for size in "pse" for suffix in ("", "_opt", "_extendable")),
    *("x", "r", "length", "num_parallel", "tap_ratio", "tap_position", "phase_shift", "max_hours"),
    *("state_of_charge_initial", "cyclic_state_of_charge", "e_initial", "e_cyclic", "e_sum_max"),
    *_VARYING,
)
_TELLING = {
    "buses": set(),
    "generators": {"p_nom", "p_nom_extendable"},
    "loads": {"p_set"},
    "lines": {"s_nom"},
    "network": {"pypsa_version"},
}
"""Columns that PyPSA's tables have, and that a network folder would not."""
_OURS = {"load_mw", "capacity_mw", "forced_outage_rate", "rating_mw"}
_SHEET_TITLE = 31  # Excel cuts off the rest
_UNIT_HOURS = {"days": 24, "hours": 1, "minutes": 1 / 60, "seconds": 1 / 3600}
_SEVERAL = "has several investment periods, or scenarios: export one of them"


@dataclass
class Model:
    """Each component's rows, with their `name`. A column at its default may be absent."""

    file: str
    name: str
    tables: dict[str, list[Entry]] = field(default_factory=dict)
    series: dict[tuple[str, str], dict[str, Floats]] = field(default_factory=dict)
    """By component and attribute, and then by name."""
    weights: Floats = field(default_factory=lambda: np.ones(1))
    """The hours that each snapshot stands for."""
    times: Times = field(default_factory=lambda: np.zeros(0, "datetime64[s]"))
    """Of the snapshots, if they are times."""
    store_weights: Floats | None = None
    """The hours that each snapshot stands for in storage, if the file says."""
    period: float | None = None
    """The year of its investment period, if it has one."""
    optimised: bool = False
    """Whether it has the value of an objective."""

    @property
    def step_h(self) -> float | None:
        """The usual time from one snapshot to the next, if they are times."""
        return _usual(self.times.astype(np.int64) / 3600)

    def __getitem__(self, component: str) -> list[Entry]:
        return self.tables.get(component, [])


def is_export(folder: Path) -> bool:
    """Whether a folder is PyPSA's. It has a buses.csv, like ours."""
    if os.path.lexists(folder / SETTINGS_FILE) or not os.path.lexists(folder / "buses.csv"):
        return False
    files = {path.stem: path for path in entries_in(folder) if path.suffix == ".csv"}
    grids = {stem: partial(read_csv, path, _COLUMNS) for stem, path in files.items()}
    return "network" in files or are_tables(grids)


def are_tables(grids: Mapping[str, Callable[[], Grid]]) -> bool:
    """Whether these files or sheets are PyPSA's: they have snapshots, or PyPSA's columns."""
    if "buses" not in grids or "snapshots" in grids:
        return "buses" in grids
    columns: dict[str, set[str]] = {}
    # Whichever reader takes the table will say what is wrong with it.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        for table in _TELLING.keys() & grids.keys():
            with suppress(InputError):
                expected = (*_COLUMNS, *_OURS, *_TELLING[table])
                headings = respell(Sheet(grids[table](), expected).headings, expected)
                columns[table] = {heading.name for heading in headings}
    told = any(found & _TELLING[table] for table, found in columns.items())
    has_loads = "loads" in grids or "network" in grids
    return told and has_loads and not any(found & _OURS for found in columns.values())


def from_object(network: Any) -> Model:
    model = Model("the PyPSA network", network.name or "pypsa")
    snapshots = network.snapshots
    if network.buses.index.nlevels > 1:
        raise InputError(Problem(_SEVERAL, model.file))
    if snapshots.nlevels > 1:
        _set_period(model, snapshots.get_level_values(0))
        snapshots = snapshots.get_level_values(-1)
    for component in filter(partial(hasattr, network), COMPONENTS):
        table = getattr(network, component)
        model.tables[component] = entries_of_frame(
            table.assign(name=table.index), f"{model.file}, {component}"
        )
        for attribute, frame in getattr(network, f"{component}_t", {}).items():
            if attribute in _VARYING:
                columns = {str(name): frame[name].to_numpy(float) for name in frame}
                model.series[component, attribute] = columns
    model.weights = network.snapshot_weightings["generators"].to_numpy(float)
    if "stores" in network.snapshot_weightings:
        model.store_weights = network.snapshot_weightings["stores"].to_numpy(float)
    _set_times(model, list(map(str, snapshots)))
    _set_optimised(model, vars(network))
    return model


def from_csv(folder: Path) -> Model:
    files = {path.stem: path for path in entries_in(folder) if path.suffix == ".csv"}
    grids = {stem: partial(read_csv, path, _COLUMNS) for stem, path in files.items()}
    return _from_grids(Model(str(folder), folder.resolve().name), grids)


def from_sheets(path: Path, sheets: Mapping[str, Grid]) -> Model:
    grids = {title: partial(sheets.__getitem__, title) for title in sheets}
    return _from_grids(Model(str(path), path.stem), grids)


def _from_grids(model: Model, grids: Mapping[str, Callable[[], Grid]]) -> Model:
    if "scenarios" in grids:
        raise InputError(Problem(_SEVERAL, model.file))
    if "network" in grids:
        for row in entries_of(grids["network"](), ("name", "pypsa_version")):
            _set_optimised(model, row.cells)
    if "snapshots" in grids:
        _set_snapshots(model, entries_of(grids["snapshots"](), ("snapshot", "generators")))
    for component in (name for name in COMPONENTS if name in grids):
        rows = model.tables[component] = entries_of(grids[component](), _COLUMNS)
        for row in rows:
            row.cells = {"name": row.cells.get(""), **row.cells}
        names = {row.name("name") for row in rows}
        for attribute in _VARYING:
            title = f"{component}-{attribute}"
            if grid := grids.get(title) or grids.get(title[:_SHEET_TITLE]):
                model.series[component, attribute] = _series(grid(), names)
    return model


def _series(grid: Grid, names: set[str]) -> dict[str, Floats]:
    """The columns after the first, which labels the snapshots."""
    rows = entries_of(grid, names)
    columns = [name for at, name in enumerate(rows[0].cells) if at or name in names] if rows else []
    if not columns:
        raise InputError(Problem("holds no series", grid.file))
    for stranger in (name for name in columns if name not in names):
        raise InputError(Problem(unknown("name", stranger, names), grid.file))
    return {name: np.array([row.number(name, np.nan) for row in rows]) for name in columns}


def _set_period(model: Model, years: Iterable[Any]) -> None:
    if len(periods := set(map(plain, years))) > 1:
        raise InputError(Problem(_SEVERAL, model.file))
    model.period = Entry({"period": next(iter(periods), None)}, model.file).limit("period")


def _set_optimised(model: Model, attributes: Mapping[str, object]) -> None:
    entry = Entry(attributes, model.file)
    names = ("objective", "_objective", "network_objective", "network__objective")
    model.optimised = any(entry.text(name) for name in names)


def _set_snapshots(model: Model, rows: list[Entry]) -> None:
    if rows and "period" in rows[0].cells:
        _set_period(model, (row.number("period") for row in rows))
    if rows and "stores" in rows[0].cells:
        model.store_weights = np.array([row.number("stores", 1) for row in rows])
    model.weights = np.array(
        [row.number("generators", row.number("weightings", 1)) for row in rows]
    )
    _set_times(
        model, [row.text("snapshot") or row.text("timestep") or row.text("name") for row in rows]
    )


def _set_times(model: Model, labels: list[str]) -> None:
    with suppress(ValueError):
        times = [datetime.fromisoformat(label).replace(tzinfo=None) for label in labels]
        model.times = np.array(times, "datetime64[s]")


def _usual(hours: Floats) -> float | None:
    """The step of evenly spaced times. Clock changes are let pass, but not a choice of hours."""
    steps = np.diff(hours).round(9)
    if not len(steps) or np.mean(steps == (usual := float(np.median(steps)))) < 0.99:
        return None
    return usual


def from_netcdf(path: Path) -> Model:
    content = read_hdf5(path, "a netCDF-4 file")
    model, arrays = Model(str(path), path.stem), content.arrays
    if "buses_i" not in arrays:
        raise InputError(Problem("is no PyPSA network: it has no buses", model.file))
    if "scenario" in arrays:
        raise InputError(Problem(_SEVERAL, model.file))
    with damaged(model.file, "a PyPSA network"):
        _set_period(model, arrays.get("snapshots_period", ()))
        _set_optimised(model, content.attributes)
        model.store_weights = arrays.get("snapshots_stores")
        for component in (name for name in COMPONENTS if f"{name}_i" in arrays):
            columns = {
                "name" if name == f"{component}_i" else name.removeprefix(f"{component}_"): array
                for name, array in arrays.items()
                if name.startswith(f"{component}_") and not name.startswith(f"{component}_t_")
                if array.shape == arrays[f"{component}_i"].shape
            }
            model.tables[component] = [
                Entry(dict(zip(columns, map(plain, row), strict=True)), f"{path}, {component}", at)
                for at, row in enumerate(zip(*columns.values(), strict=True), 1)
            ]
            for attribute in _VARYING:
                if (name := f"{component}_t_{attribute}") in arrays:
                    names = [str(plain(one)) for one in arrays[f"{name}_i"]]
                    values = arrays[name].astype(float).T
                    model.series[component, attribute] = dict(zip(names, values, strict=True))
        weights = arrays.get("snapshots_generators", arrays.get("snapshots_weightings"))
        model.weights = (
            np.ones(len(arrays["snapshots"])) if weights is None else weights.astype(float).ravel()
        )
        for name in ("snapshots", "snapshots_snapshot", "snapshots_timestep"):
            unit, _, origin = content.units.get(name, "").partition(" since ")
            if size := _UNIT_HOURS.get(unit):
                first = np.datetime64(datetime.fromisoformat(origin).replace(tzinfo=None), "s")
                model.times = first + np.rint(arrays[name] * (3600.0 * size)).astype("m8[s]")
    return model
