"""A network as a PRAS system model, version 0.8."""

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.extras import need
from firmgrid.io.formats.pras import NO_CATEGORY, OWN_ATTRIBUTE, UNDATED_START, UNLIMITED
from firmgrid.io.remarks import Remarks
from firmgrid.model.columns import fields_of
from firmgrid.model.components import DEFAULT_PROFILE, Branch, Generator
from firmgrid.model.network import Network
from firmgrid.model.resources import Storage

_NAME_BYTES = 128
# Leaving these out would change the load or the capacity, not only refine them.
_REFUSED = ("load_levels", "wind_farms", "load_shaping")
_DROPPED = (
    "generator_states",
    "peaking_units",
    "common_modes",
    "load_uncertainty",
    "damage_functions",
)
_DROPPED_COLUMNS = {
    "buses": ("site_capacity_mw", "interruption_cost_per_kwh", "area"),
    "generators": ("cost_per_mwh", "start_cost", "stop_cost", "repair_std_h"),
    "branches": ("reactance_pu", "tap", "current", "repair_std_h"),
    "storage": ("repair_std_h",),
    "demand_response": ("repair_std_h",),
}

Row = tuple[dict[str, str], dict[str, Any]]
"""A part's `_core` record, and its value or series in each dataset."""


def write_pras(network: Network, file: str, remarks: Remarks) -> bytes:
    """The bytes of the file. What it cannot hold is added to `remarks`."""
    h5py = need("h5py", "hdf5", file)
    network.require_outage_data()
    for table in _REFUSED:
        if getattr(network, table):
            raise InputError(Problem(f"a PRAS file cannot hold {table}", file))
    model = _Model(network, remarks)
    if model.hours * sum(len(getattr(network, table)) for table in _DROPPED_COLUMNS) > limits.CELLS:
        raise InputError(Problem(limits.exceeded(limits.CELLS, "hourly values"), file))
    _list_losses(network, remarks)
    groups = {group: rows for group, rows in model.groups().items() if rows}
    arrays = {
        f"{group}/{dataset}": np.column_stack(
            [np.broadcast_to(values[dataset], model.hours) for _, values in rows]
        ).astype(float)
        for group, rows in groups.items()
        for dataset in rows[0][1]
    }
    unit = _make_whole(arrays, file, remarks)
    own = {name: getattr(network, name) for name in ("name", "description", "source", "notes")}
    start = f"{network.calendar.times[0]}:00:00+00:00" if network.calendar else UNDATED_START
    texts = {"pras_dataversion": "v0.8.0", "start_timestamp": start}
    texts |= {"timestep_unit": "h", "power_unit": unit, "energy_unit": f"{unit}h"}
    with h5py.File(stream := io.BytesIO(), "w", libver=("v108", "v108")) as root:
        for name, text in (texts | {OWN_ATTRIBUTE: json.dumps(own)}).items():
            root.attrs[name] = np.bytes_(text)
        root.attrs.update(timestep_count=model.hours, timestep_length=1)
        for group, rows in groups.items():
            root[f"{group}/_core"] = _core([core for core, _ in rows])
        for name, array in arrays.items():
            root.create_dataset(name, data=array, compression="gzip", compression_opts=1)
    return stream.getvalue()


def _list_losses(network: Network, remarks: Remarks) -> None:
    if not network.calendar:
        remarks.assumed("the series start on 1 January 2001")
    elif any(network.calendar.breaks()):
        remarks.assumed("the hours run on from the first without gaps or changes of the clocks")
    if tables := [table for table in _DROPPED if getattr(network, table)]:
        remarks.dropped("tables that PRAS has no place for", *tables)
    for table, columns in _DROPPED_COLUMNS.items():
        for part in getattr(network, table):
            fields = (field for field in fields_of(type(part)) if field.name in columns)
            lost = [field.name for field in fields if getattr(part, field.name) != field.default]
            if lost := lost + [column for column in part.extra if column != "type"]:
                remarks.dropped(f"columns of {table} that PRAS has no place for", *lost)
    if len(network.weather_years) > 1:
        remarks.assumed("the weather years follow one another in one study period")


def _core(records: Sequence[dict[str, str]]) -> np.ndarray[Any, Any]:
    rows = [tuple(text.encode(errors="replace") for text in record.values()) for record in records]
    width = max(_NAME_BYTES, *(len(text) for row in rows for text in row))
    return np.array(rows, dtype=[(field, f"S{width}") for field in records[0]])


def _make_whole(arrays: dict[str, Any], file: str, remarks: Remarks) -> str:
    """Turn powers and energies into the integers that PRAS wants, and return their unit."""
    sized = [name for name in arrays if name.endswith(("capacity", "load", "inflow"))]
    finite = [arrays[name][np.isfinite(arrays[name])] for name in sized]
    largest = max(values.max(initial=0) for values in finite)
    if largest >= UNLIMITED:
        raise InputError(Problem(f"{largest:g} is too large for a PRAS file", file))

    def whole(scale: int) -> bool:
        return all(np.allclose(one * scale, np.rint(one * scale), 0, 1e-6) for one in finite)

    unit, scale = ("MW", 1) if whole(1) or largest * 1000 >= UNLIMITED else ("kW", 1000)
    if not whole(scale):
        remarks.assumed(f"power and energy are rounded to whole {unit} and {unit}h")
    for name in arrays:
        if name in sized or name.endswith("period"):
            scaled = arrays[name] * (scale if name in sized else 1)
            arrays[name] = np.rint(np.minimum(scaled, UNLIMITED)).astype(np.uint32)
    return unit


class _Model:
    """The rows of each group, in MW."""

    def __init__(self, network: Network, remarks: Remarks) -> None:
        self.network, self.remarks = network, remarks
        self.hours = network.hours * (len(network.weather_years) or 1)

    def groups(self) -> dict[str, list[Row]]:
        network = self.network
        default = DEFAULT_PROFILE if DEFAULT_PROFILE in network.series else None
        order = {bus.name: at for at, bus in enumerate(network.buses)}
        pairs = dict.fromkeys(
            tuple(sorted((line.from_bus, line.to_bus), key=order.__getitem__))
            for line in network.branches
        )
        unbounded = {"forwardcapacity": np.inf, "backwardcapacity": np.inf}
        return {
            "regions": [
                ({"name": bus.name}, {"load": self._series(bus.load_mw, bus.profile or default)})
                for bus in network.buses
            ],
            "generators": [
                self._resource(unit, capacity=self._capacity(unit)) for unit in network.generators
            ],
            "storages": [self._store(one) for one in network.storage if not one.inflow_mw],
            "generatorstorages": [self._store(one) for one in network.storage if one.inflow_mw],
            "demandresponses": [self._response(one) for one in network.demand_response],
            "lines": [self._line(line) for line in network.branches],
            "interfaces": [({"region_from": a, "region_to": b}, unbounded) for a, b in pairs],
        }

    def _series(self, mw: float, profile: str | None) -> Floats:
        return mw * (self.network.series[profile] if profile else np.ones(self.hours))

    def _capacity(self, unit: Generator) -> Floats:
        years = self._series(unit.capacity_mw, unit.profile).reshape(-1, self.network.hours)
        for planned in self.network.maintenance:
            if planned.generator == unit.name:
                self.remarks.assumed("maintenance is a capacity of 0", unit.name)
                hours = planned.first_hour - 1 + np.arange(planned.duration_h)
                years[:, hours % self.network.hours] = 0
        return years.ravel()

    def _resource(self, part: Any, places: dict[str, str] | None = None, **values: Any) -> Row:
        category = getattr(part, "type", None) or part.extra.get("type", NO_CATEGORY)
        core = {"name": part.name, "category": category} | (places or {"region": part.bus})
        share, hours = part.unavailability, part.repair_hours
        if share in (0, 1):
            failure, repair = share, 1 - share
        elif hours and hours >= max(1, share / (1 - share)):
            failure, repair = share / (1 - share) / hours, 1 / hours
        else:
            what = "outages with no duration of an hour or more are drawn anew each hour"
            self.remarks.assumed(what, part.name)
            failure, repair = share, 1 - share
        return core, values | {"failureprobability": failure, "repairprobability": repair}

    def _store(self, store: Storage) -> Row:
        giving = self._series(store.power_mw, store.profile)
        taking = self._series(
            store.power_mw if store.charge_mw is None else store.charge_mw, store.profile
        )
        values: dict[str, Any] = {"chargecapacity": taking, "dischargecapacity": giving}
        if store.initial_charge:
            self.remarks.dropped("initial charges, as PRAS starts with stores empty", store.name)
        if store.inflow_mw:
            inflow = self._series(store.inflow_mw, store.inflow_profile)
            values |= {"inflow": inflow, "chargecapacity": taking + store.inflow_mw}
            values |= {"gridinjectioncapacity": giving, "gridwithdrawalcapacity": taking}
        return self._resource(
            store,
            energycapacity=store.energy_mwh,
            chargeefficiency=store.charge_efficiency,
            dischargeefficiency=store.discharge_efficiency,
            carryoverefficiency=1 - store.loss_per_h,
            **values,
        )

    def _response(self, response: Any) -> Row:
        payback = response.power_mw if response.payback_mw is None else response.payback_mw
        if response.payback_h % 1:
            self.remarks.assumed("payback windows are rounded up to whole hours", response.name)
        return self._resource(
            response,
            borrowcapacity=self._series(response.power_mw, response.profile),
            paybackcapacity=self._series(payback, response.profile),
            energycapacity=response.energy_mwh,
            allowablepaybackperiod=np.ceil(response.payback_h),
            borrowefficiency=1,
            paybackefficiency=1,
            borrowedenergyinterest=0,
        )

    def _line(self, line: Branch) -> Row:
        forward = np.inf if line.rating_mw is None else line.rating_mw
        backward = forward if line.reverse_rating_mw is None else line.reverse_rating_mw
        return self._resource(
            line,
            {"region_from": line.from_bus, "region_to": line.to_bus},
            forwardcapacity=self._series(forward, line.profile),
            backwardcapacity=self._series(backward, line.reverse_profile or line.profile),
        )
