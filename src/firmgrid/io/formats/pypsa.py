"""PyPSA networks. Only the electrical part is kept."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np

from firmgrid.io.formats.draft import STANDS_FOR, Megawatts
from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.power_flow import LEAST_OUTPUTS
from firmgrid.io.formats.pypsa_attributes import BASE_MVA, Attributes
from firmgrid.io.formats.pypsa_files import Model
from firmgrid.io.remarks import Imported
from firmgrid.model.resources import Storage

_ELECTRICAL = ("ac", "dc", "electricity", "low voltage")
_CYCLIC = ("cyclic_state_of_charge", "e_cyclic")
_SHEDDING = re.compile(r"\Aload\Z|load[ _-]?shed|\bshedding|unserved|lost[ _-]load|\bvoll\b", re.I)


def convert(model: Model) -> Imported:
    return _Conversion(model).run()


class _Conversion(Attributes):
    def run(self) -> Imported:
        self.remarks.dropped("the costs of investment, starts and stops")
        for component in ("global_constraints", "processes"):
            if rows := self.model[component]:
                self.remarks.dropped(component, *(row.text("name") for row in rows), caveat=True)
        self._add_buses()
        for _, row in self.electrical("shunt_impedances"):
            bus, siemens = row.name("bus"), -row.number("sign", -1) * row.number("g", 0)
            self.case.shunt(bus, siemens * self.case.kv[bus] ** 2)
        for name, row in self.electrical("loads"):
            self.case.load(
                row.name("bus"),
                -row.number("sign", -1) * self.value("loads", name, row, "p_set", 0),
            )
        self._add_generators()
        self._add_storage()
        self._add_branches("lines")
        self._add_branches("transformers")
        self._add_links()
        return self.case.finish()

    def _add_buses(self) -> None:
        branches = self.model["lines"] + self.model["transformers"]
        wired = {row.text(end) for row in branches for end in ("bus0", "bus1")}
        for row in self.model["buses"]:
            name = row.name("name")
            if name in wired or self.carriers[name].lower() in _ELECTRICAL:
                self.case.node(name, row.number("v_nom", 1), area=row.text("country"))
            else:
                what = "buses of other carriers than electricity, with what is at them"
                self.remarks.dropped(what, name, caveat=True)

    def _add_generators(self) -> None:
        for name, row in self.electrical("generators"):
            bus, carrier = row.name("bus"), row.text("carrier")
            if _SHEDDING.search(carrier) or _SHEDDING.search(name):
                self.remarks.dropped("generators that stand for load shedding", name, caveat=True)
                continue
            sign = row.number("sign", 1)
            size = self.size(row, "p_nom") * sign
            if not size and self.extendable(row, "p_nom"):
                self.remarks.dropped("extendable generators whose size is 0", name)
                continue
            least, most = (
                size * self.value("generators", name, row, attribute, default)
                for attribute, default in (("p_min_pu", 0), ("p_max_pu", 1))
            )
            least, most = np.minimum(least, most), np.maximum(least, most)
            if not size and np.max(output := self.value("generators", name, row, "p_set", 0)) > 0:
                what = "a generator with no stated maximum can give its set output"
                self.remarks.assumed(what, name, caveat=True)
                most = output
            elif not size and row.text("control") == "Slack":
                self.case.external_grid(name, bus)
                continue
            if np.max(most) <= 0 < -np.min(least):
                wanted = sign * self.value("generators", name, row, "p_set", 0)
                self.case.consumer(name, bus, -np.clip(wanted, least, most))
                continue
            if np.max(least) > 0:
                self.remarks.dropped(LEAST_OUTPUTS, name, caveat=True)
            self._add_generator(name, row, np.maximum(most, 0))

    def _add_generator(self, name: str, row: Entry, most: Megawatts) -> None:
        bus, carrier, budget = row.name("bus"), row.text("carrier"), row.limit("e_sum_max")
        hours = self.case.hours or float(self.weights.sum())
        if budget is not None and budget < 0:
            raise row.error("is negative", "e_sum_max")
        if budget is not None and budget < np.mean(most) * hours:
            if self.timeline and budget:
                self._add_reservoir(name, row, most, budget)
                return
            most = budget / hours
        cost = float(np.mean(self.value("generators", name, row, "marginal_cost", 0)))
        self.case.generator(name, bus, most, type=carrier, cost_per_mwh=cost)

    def _add_reservoir(self, name: str, row: Entry, most: Megawatts, budget: float) -> None:
        what = (
            "a generator whose `e_sum_max` can bind is a store that holds that energy, is never "
            "refilled and has no operating cost"
        )
        self.remarks.assumed(what, name, caveat=True)
        power, profile = self.case.shaped(name, most)
        self.case.add(
            Storage(
                self.case.unique("storage", name),
                bus=row.name("bus"),
                power_mw=power,
                profile=profile,
                energy_mwh=budget,
                charge_mw=0,
                extra={"type": row.text("carrier"), STANDS_FOR: "generator"},
            )
        )

    def _add_storage(self) -> None:
        component = "storage_units"
        for name, row in self.electrical(component):
            size = self.size(row, "p_nom")
            power, profile = self.case.shaped(
                name, size * self.value(component, name, row, "p_max_pu", 1)
            )
            inflow = np.maximum(self.value(component, name, row, "inflow", 0), 0)
            inflow_mw, inflow_profile = self.case.shaped(f"{name} inflow", inflow)
            efficiency = self.constant(component, row, "efficiency_store", 1)
            charge = -size * self.constant(component, row, "p_min_pu", -1)
            self._add_store(
                component,
                row,
                size * row.number("max_hours", 1),
                bus=row.name("bus"),
                power_mw=power,
                profile=profile,
                charge_mw=abs(charge) if efficiency else 0,
                charge_efficiency=efficiency or 1,
                discharge_efficiency=self.constant(component, row, "efficiency_dispatch", 1),
                inflow_mw=inflow_mw,
                inflow_profile=inflow_profile,
            )
        for _, row in self.electrical("stores"):
            energy = self._energy(row)  # its power has no limit
            self._add_store("stores", row, energy, bus=row.name("bus"), power_mw=energy)

    def _energy(self, store: Entry) -> float:
        usable = self.constant("stores", store, "e_max_pu", 1) - self.constant(
            "stores", store, "e_min_pu", 0
        )
        return self.size(store, "e_nom") * usable

    def _add_store(self, component: str, row: Entry, energy: float, **columns: Any) -> None:
        name = row.name("name")
        held = row.number("state_of_charge_initial", row.number("e_initial", 0))
        if component == "stores":
            floor = self.size(row, "e_nom") * self.constant(component, row, "e_min_pu", 0)
            held = max(held - floor, 0)
        ends = ("", "_per_period") if self.model.period is not None else ("",)
        if any(row.flag(cyclic + end, False) for cyclic in _CYCLIC for end in ends):
            self.remarks.assumed("a cyclic store starts full", name, caveat=True)
            held = energy
        self.case.add(
            Storage(
                self.case.unique("storage", name),
                energy_mwh=energy,
                initial_charge=min(held / energy, 1) if energy else 0,
                loss_per_h=self.constant(component, row, "standing_loss", 0),
                extra={"type": row.text("carrier")},
                **columns,
            )
        )

    def _add_branches(self, component: str) -> None:
        rated = any(self.size(row, "s_nom") for row in self.model[component])
        for name, row in self.active(component, "bus0", "bus1"):
            ends, size = (row.name("bus0"), row.name("bus1")), self.size(row, "s_nom")
            parallel = row.number("num_parallel", 1) if row.text("type") else 1
            absent = rated or (self.optimised and self.extendable(row, "s_nom"))
            if parallel <= 0 or (
                absent and not size and (component == "lines" or not row.text("type"))
            ):
                self.remarks.dropped(
                    "branches with an `s_nom` of 0 among rated ones", name, caveat=True
                )
                continue
            if component == "lines":
                columns = self._line(row, parallel)
            else:
                size, columns = self._transformer(row, size, parallel)
            rating = size * self.value(component, name, row, "s_max_pu", 1)
            in_service = not size or np.max(rating) > 0
            self.case.branch(name, ends, rating=rating, in_service=bool(in_service), **columns)

    def _line(self, row: Entry, parallel: float) -> dict[str, Any]:
        # In a meshed DC grid, resistances divide the flow.
        part = "r" if self.carriers[row.name("bus0")] == "DC" else "x"
        ohms, km = row.number(part, 0), row.number("length", 0)
        if row.text("type"):
            ohms = self.type_of(row, "line_types").number(f"{part}_per_length") * km / parallel
        if (kv := self.case.kv[row.name("bus0")]) < 1e-6:
            raise row.error("has a v_nom of 0, so the impedance cannot be put per unit", "bus0")
        return {"reactance": ohms * BASE_MVA / kv**2, "extra": {"length_km": km or None}}

    def _transformer(
        self, row: Entry, size: float, parallel: float
    ) -> tuple[float, dict[str, Any]]:
        reactance = row.number("x", 0)
        tap = row.number("tap_ratio", 1)
        shift = row.number("phase_shift", 0)
        if row.text("type"):
            kind = self.type_of(row, "transformer_types")
            size, shift = kind.positive("s_nom") * parallel, kind.number("phase_shift", 0)
            reactance = (
                math.sqrt(max(kind.number("vsc") ** 2 - kind.number("vscr", 0) ** 2, 0)) / 100
            )
            steps = row.number("tap_position", 0) - kind.number("tap_neutral", 0)
            tap = 1 + steps * kind.number("tap_step", 0) / 100
        if not size:
            raise row.error("must be above 0, as it is the base of the reactance", "s_nom")
        columns = {"reactance": reactance * BASE_MVA / size, "tap": tap, "shifted": shift != 0}
        return size, columns | {"kind": "transformer"}

    def _add_links(self) -> None:
        """A link is HVDC, or else a power station, or with a store and a charger, storage."""
        inwards: dict[str, list[Entry]] = defaultdict(list)
        outwards: dict[tuple[str, str], Entry] = {}
        for name, row in self.active("links", "bus0", "bus1"):
            ends = row.name("bus0"), row.name("bus1")
            if any(row.text(f"bus{port}") in self.case.buses for port in range(2, 10)):
                self.remarks.dropped("the further ports of links", name, caveat=True)
            if all(end in self.case.buses for end in ends):
                size = self.size(row, "p_nom")
                forward = size * self.value("links", name, row, "p_max_pu", 1)
                backward = -size * self.value("links", name, row, "p_min_pu", 0)
                lossy = bool(np.any(self.value("links", name, row, "efficiency", 1) != 1))
                self.case.link(name, ends, forward, backward, in_service=True, lossy=lossy)
            elif ends[1] in self.case.buses:
                inwards[ends[0]].append(row)
            elif ends in outwards or ends[0] not in self.case.buses:
                self.remarks.dropped("links into other carriers", name, caveat=True)
            else:
                outwards[ends] = row
        stores = {row.name("bus"): row for _, row in self.active("stores", "bus")}
        fuelled = {row.text("bus") for row in self.model["generators"]}
        for source, links in inwards.items():
            if source in stores and source not in fuelled and len(links) == 1:
                charger = outwards.pop((links[0].name("bus1"), source), None)
                self._add_linked_store(stores[source], links[0], charger)
                continue
            for row in links:
                name = row.name("name")
                what = "a link from another carrier is a generator that never lacks fuel"
                self.remarks.assumed(what, name, caveat=True)
                output = self.size(row, "p_nom") * self.value("links", name, row, "p_max_pu", 1)
                output = output * self.value("links", name, row, "efficiency", 1)
                self.case.generator(name, row.name("bus1"), output, type=row.text("carrier"))
        for row in outwards.values():
            self.remarks.dropped("links into other carriers", row.name("name"), caveat=True)

    def _add_linked_store(self, store: Entry, discharger: Entry, charger: Entry | None) -> None:
        self.remarks.assumed("a store and its links are one storage unit", store.name("name"))
        efficiency = self.constant("links", discharger, "efficiency", 1)
        size = self.size(discharger, "p_nom")
        if charger:
            charge = self.size(charger, "p_nom") * self.constant("links", charger, "p_max_pu", 1)
        else:
            charge = abs(size * self.constant("links", discharger, "p_min_pu", 0))
        self._add_store(
            "stores",
            store,
            self._energy(store),
            bus=discharger.name("bus1"),
            power_mw=size * efficiency * self.constant("links", discharger, "p_max_pu", 1),
            discharge_efficiency=efficiency,
            charge_mw=charge,
            charge_efficiency=self.constant("links", charger, "efficiency", 1) if charger else 1,
        )
