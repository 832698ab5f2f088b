"""PRAS system models. Regions become buses, and lines have no reactance, so flow is transport."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.io import limits
from firmgrid.io.diagnostics import shown
from firmgrid.io.formats.draft import Draft
from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.hdf5 import plain, read_hdf5
from firmgrid.io.formats.timeline import Timeline
from firmgrid.io.remarks import Imported
from firmgrid.model.columns import LARGEST_MW
from firmgrid.model.components import Branch, Generator
from firmgrid.model.resources import DemandResponse, Storage

UNLIMITED = 2**32 - 1
NO_CATEGORY = "-"
UNDATED_START = "2001-01-01T00:00:00+00:00"
"""What is written for a network with no calendar."""
OWN_ATTRIBUTE = "firmgrid"
"""JSON with the network's name, description, source and notes."""

_VERSIONS = [(0, minor) for minor in range(5, 9)]
_EFFICIENCIES = ("chargeefficiency", "dischargeefficiency")
_HOURS = {"sec": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "y": 8760.0}
_MEGAWATTS = {"kW": 1e-3, "MW": 1.0, "GW": 1e3, "TW": 1e6}
_MEGAWATT_HOURS = {f"{unit}h": size for unit, size in _MEGAWATTS.items()}

Ends = tuple[str, str]


def read_pras(path: Path) -> Imported:
    return _System(path).convert()


class _System:
    def __init__(self, path: Path) -> None:
        content = read_hdf5(path, "a PRAS file, which is HDF5")
        self.arrays, self.unread = content.arrays, set(content.arrays)
        root = Entry(content.attributes, str(path))
        settings = {"name": path.stem, "source": f"PRAS model {path.stem}"} | _own_settings(root)
        self.draft = Draft(str(path), **settings)
        if not root.text("pras_dataversion"):
            raise root.error("is no PRAS file: it has no attribute pras_dataversion")
        version = re.match(r"v?(\d{1,9})\.(\d{1,9})", text := root.text("pras_dataversion"))
        if not version or tuple(map(int, version.groups())) not in _VERSIONS:
            cause = f"is PRAS version {shown(text)}, but versions 0.5 to 0.8 are read"
            raise root.error(f"{cause}: save it with PRAS 0.8", "pras_dataversion")
        self.steps = int(root.positive("timestep_count"))
        if self.steps > limits.ROWS:
            raise root.error(limits.exceeded(limits.ROWS, "time steps"))
        self.step_h = root.positive("timestep_length") * _unit(root, "timestep_unit", _HOURS)
        self.power = _unit(root, "power_unit", _MEGAWATTS)
        self.energy = _unit(root, "energy_unit", _MEGAWATT_HOURS)
        start = root.text("start_timestamp")
        dated = start and not (start == UNDATED_START and root.text(OWN_ATTRIBUTE))
        self.timeline = Timeline(
            np.full(self.steps, self.step_h), self.draft, [start] * bool(dated)
        )

    def convert(self) -> Imported:
        draft = self.draft
        for region in self.rows("regions"):
            draft.bus(region.name)
            draft.load(region.name, region.megawatts("load"))
        if not draft.buses:
            raise draft.error("has no regions")
        for unit in self.rows("generators"):
            peak, profile = draft.shaped(unit.name, unit.megawatts("capacity"))
            bus, columns = unit.entry.name("region"), unit.outage() | unit.category()
            draft.add(Generator(unit.name, bus=bus, capacity_mw=peak, profile=profile, **columns))
        for group in ("storages", "generatorstorages"):
            for store in self.rows(group):
                self._add_store(store)
        for response in self.rows("demandresponses"):
            self._add_response(response)
        self._add_lines()
        if self.unread:
            draft.remarks.dropped("unknown datasets", *sorted(self.unread), caveat=True)
        return draft.finish()

    def rows(self, group: str) -> Iterator["_Part"]:
        if not any(name.startswith(f"{group}/") for name in self.arrays):
            return
        core = self.array(f"{group}/_core")
        if core.ndim != 1 or not core.dtype.names:
            raise self.draft.error(f"{group}/_core is not a list of records")
        for at, record in enumerate(core):
            cells = {field: plain(record[field]) for field in core.dtype.names}
            entry = Entry(cells, f"{self.draft.file}, {group}/_core", at + 1)
            yield _Part(self, group, entry, len(core))

    def array(self, name: str) -> np.ndarray[Any, Any]:
        if name not in self.arrays:
            raise self.draft.error(f"has no dataset {name}")
        self.unread.discard(name)
        return self.arrays[name]

    def _two_way(
        self, part: "_Part", out: Floats, back: Floats
    ) -> tuple[float, float | None, str | None]:
        """Two power limits that must share a profile: both peaks, and the profile."""
        peak, profile = self.draft.shaped(part.name, out)
        other = float(back.max())
        if other and not np.allclose(back / other, out / peak if peak else 1):
            what = "charging and payback limits vary as the limits on giving power do"
            self.draft.remarks.assumed(what, part.name, caveat=True)
        return peak, None if other == peak else other, profile

    def _add_store(self, store: "_Part") -> None:
        draft, name = self.draft, store.name
        giving, taking = store.megawatts("dischargecapacity"), store.megawatts("chargecapacity")
        energy, inflow = store.constant("energycapacity") * self.energy, np.zeros(1)
        if store.group == "generatorstorages":
            inflow, injection = store.megawatts("inflow"), store.megawatts("gridinjectioncapacity")
            if energy and not (taking.any() and giving.any()):
                draft.remarks.dropped("reservoirs that can never be filled or drawn on", name)
                energy = 0.0
            if energy and inflow.any() and (np.any(giving < injection) or np.any(taking < inflow)):
                what = "only the grid limits bound a reservoir, not its own lower ones"
                draft.remarks.assumed(what, name, caveat=True)
            if inflow.any() and min(map(store.constant, _EFFICIENCIES)) < 1:
                what = "inflow bears the discharging loss alone, whether or not it is stored first"
                draft.remarks.assumed(what, name, caveat=True)
            giving = injection if inflow.any() else np.minimum(giving, injection)
            taking = np.minimum(taking, store.megawatts("gridwithdrawalcapacity"))
        power, charge, profile = self._two_way(store, giving, taking)
        inflow_mw, inflow_profile = draft.shaped(f"{name} inflow", inflow)
        draft.add(
            Storage(
                draft.unique("storage", name),
                power_mw=power,
                charge_mw=charge,
                profile=profile,
                energy_mwh=energy,
                charge_efficiency=store.constant("chargeefficiency"),
                discharge_efficiency=store.constant("dischargeefficiency"),
                loss_per_h=1 - store.probability("carryoverefficiency") ** (1 / self.step_h),
                initial_charge=0,  # as in PRAS
                inflow_mw=inflow_mw,
                inflow_profile=inflow_profile,
                **store.columns(),
            )
        )

    def _add_response(self, response: "_Part") -> None:
        window = response.constant("allowablepaybackperiod") * self.step_h
        borrowing = response.megawatts("borrowcapacity") * (window > 0)
        power, payback, profile = self._two_way(
            response, borrowing, response.megawatts("paybackcapacity")
        )
        neutral = {"borrowefficiency": 1, "paybackefficiency": 1, "borrowedenergyinterest": 0}
        for dataset, value in neutral.items():
            if f"{response.group}/{dataset}" in self.arrays and np.any(
                response.raw(dataset) != value
            ):
                self.draft.remarks.dropped(
                    f"demand response's {dataset}", response.name, caveat=True
                )
        self.draft.add(
            DemandResponse(
                response.name,
                power_mw=power,
                payback_mw=payback,
                profile=profile,
                energy_mwh=response.constant("energycapacity") * self.energy,
                payback_h=window or 1,
                **response.columns(),
            )
        )

    def _add_lines(self) -> None:
        lines = list(self.rows("lines"))
        corridors: dict[frozenset[str], list[_Part]] = defaultdict(list)
        for line in lines:
            corridors[frozenset(line.ends)].append(line)
        interfaces = {frozenset(one.ends): one for one in self.rows("interfaces")}
        gates = {pair: self._gate(one, corridors[pair]) for pair, one in interfaces.items()}
        for line in lines:
            if (pair := frozenset(line.ends)) not in interfaces:
                raise line.entry.error("is in no interface")
            own = np.minimum(line.limits(line.ends), interfaces[pair].limits(line.ends))
            start, end = (gates[pair].get(region, region) for region in line.ends)
            self._add_branch(line.name, (start, end), own, **line.outage(), extra=line.category())

    def _gate(self, interface: "_Part", lines: list["_Part"]) -> dict[str, str]:
        """If the interface can bind, the new bus at which its lines start, by their region.

        In series with the lines, one branch bounds their sum exactly.
        """
        draft, ends = self.draft, interface.ends
        bound = interface.limits(ends)
        if len(lines) < 2 or np.all(bound >= sum(line.limits(ends) for line in lines)):
            return {}
        gate = draft.unique("bus", f"{'-'.join(ends)} interface")
        draft.remarks.assumed("an interface limit is a bus and a branch that never fails", gate)
        draft.bus(gate)
        self._add_branch(gate, (ends[0], gate), bound, forced_outage_rate=0)
        return {ends[0]: gate}

    def _add_branch(self, name: str, ends: Ends, bounds: Floats, **columns: Any) -> None:
        if np.any(bounds < LARGEST_MW):
            hourly = (self.timeline.hourly(np.minimum(way, LARGEST_MW)) for way in bounds)
            columns |= self.draft.ratings(name, *hourly)
        name = self.draft.unique("branch", name)
        self.draft.add(Branch(name, from_bus=ends[0], to_bus=ends[1], **columns))


class _Part:
    """One entry of a group, with its column of each of the group's datasets."""

    def __init__(self, system: _System, group: str, entry: Entry, count: int) -> None:
        self.system, self.group, self.entry, self._count = system, group, entry, count

    @property
    def name(self) -> str:
        return self.entry.name("name")

    @property
    def ends(self) -> Ends:
        return self.entry.name("region_from"), self.entry.name("region_to")

    def raw(self, dataset: str) -> Floats:
        path, shape = f"{self.group}/{dataset}", (self.system.steps, self._count)
        array = self.system.array(path)
        if array.shape != shape or array.dtype.kind not in "iuf":
            raise self.system.draft.error(f"{path} is not {shape[0]} steps of {shape[1]} numbers")
        values: Floats = array[:, (self.entry.row or 1) - 1].astype(float)
        signed = dataset in ("load", "borrowedenergyinterest")
        if not np.all((np.abs(values) < 1e20) & (signed | (values >= 0))):
            raise self.entry.error(f"its {dataset} is negative, or is not a finite number")
        return values

    def megawatts(self, dataset: str) -> Floats:
        return self.system.timeline.hourly(self.raw(dataset) * self.system.power)

    def constant(self, dataset: str) -> float:
        return self.system.draft.constant(dataset, self.name, self.raw(dataset))

    def probability(self, dataset: str) -> float:
        if (value := self.constant(dataset)) > 1:
            raise self.entry.error(f"its {dataset} is above 1")
        return value

    def limits(self, ends: Ends) -> Floats:
        """At each step, the MW that can flow from the first of these ends, and towards it."""
        both = np.array([self.raw("forwardcapacity"), self.raw("backwardcapacity")])
        both = np.where(both >= UNLIMITED, np.inf, both * self.system.power)
        return both if ends == self.ends else both[::-1]

    def outage(self) -> dict[str, Any]:
        failure = self.probability("failureprobability")
        repair = self.probability("repairprobability")
        if not failure:
            return {"forced_outage_rate": 0}
        hours = self.system.step_h / repair if repair else None
        return {"forced_outage_rate": failure / (failure + repair), "mttr_h": hours}

    def category(self) -> dict[str, Any]:
        text = self.entry.text("category")
        return {"type": "" if text == NO_CATEGORY else text}

    def columns(self) -> dict[str, Any]:
        """What every resource has."""
        return {"bus": self.entry.name("region"), "extra": self.category(), **self.outage()}


def _unit(root: Entry, attribute: str, sizes: dict[str, float]) -> float:
    if (unit := root.text(attribute)) not in sizes:
        raise root.error(f"its {attribute} is {unit!r}, not one of {', '.join(sizes)}")
    return sizes[unit]


def _own_settings(root: Entry) -> dict[str, Any]:
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        own = json.loads(root.text(OWN_ATTRIBUTE))
        texts = {name: str(own[name]) for name in ("name", "description", "source")}
        return texts | {"notes": list(map(str, own["notes"]))}
    return {}
