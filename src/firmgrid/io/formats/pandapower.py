"""pandapower networks."""

import cmath
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.pandapower_files import Net
from firmgrid.io.formats.power_flow import EMPTY_STORE, Case, Winding, star_of
from firmgrid.io.remarks import Imported
from firmgrid.model.columns import LARGEST_MW
from firmgrid.model.resources import Storage

_PHASES = ("p_a_mw", "p_b_mw", "p_c_mw")
_LOADS = {
    "load": ("p_mw",),
    "asymmetric_load": _PHASES,
    "ward": ("ps_mw", "pz_mw"),
    "xward": ("ps_mw", "pz_mw"),
    "motor": ("pn_mech_mw",),
}
_SOURCES = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "dcline", "switch")
_READ = {
    "bus",
    "storage",
    "shunt",
    "poly_cost",
    "parameters",
    "dtypes",
    *_LOADS,
    *_SOURCES,
    *_BRANCHES,
}
_NO_BEARING = re.compile(
    r"svc|ssc|measurement|group|pwl_cost|substation|loadcases|.*(geodata|std_types|characteristic)"
    r"|q_capability.*|user_pf_options|trafo_characteristic_.*"
)
_SWITCH_R_OVER_X = 2  # the default of pandapower's power flows
_UNLIMITED_KA = 9999
_MOST_PARALLEL = 100


def convert(net: Net) -> Imported:
    return _Conversion(net).run()


class _Conversion:
    def __init__(self, net: Net) -> None:
        self.net, self.base_mva = net, net.settings.positive("sn_mva", 1)
        self.case = Case(
            net.settings.file,
            name=net.settings.text("name", net.name),
            source="pandapower network",
            base_mva=self.base_mva,
        )
        self.buses: dict[str, str] = {}
        self.open = {
            (switch.text("et"), switch.text("element"), switch.text("bus"))
            for switch in net["switch"]
            if not switch.flag("closed", True)
        }

    def run(self) -> Imported:
        remarks = self.case.remarks
        remarks.assumed("a rating is the MVA at nominal voltage and `max_loading_percent`, as MW")
        if any("p_kw" in entry.cells for entry in self.net["load"][:1]):
            raise self.case.error("is in the kW of pandapower 1: save it with a later version")
        for table, entries in self.net.tables.items():
            if entries and table not in _READ:
                bears = not _NO_BEARING.fullmatch(table)
                what = "other tables" if bears else "reactive power, costs and descriptions"
                remarks.dropped(what, table, caveat=bears)
        if self.net.has_profiles:
            remarks.dropped("the time series in `profiles`", caveat=True)
        self._add_buses()
        self._add_loads()
        self._add_sources()
        self._add_storage()
        self._add_lines()
        self._add_transformers()
        self._add_other_branches()
        return self.case.finish()

    def _named(self, table: str) -> Iterator[tuple[str, Entry]]:
        """Each row with its own name, if no other has it; else with its table and index."""
        names = Counter(entry.text("name") for entry in self.net[table])
        for entry in self.net[table]:
            name = entry.text("name")
            yield name if name and names[name] == 1 else f"{table}{entry.name('')}", entry

    def _bus(self, entry: Entry, column: str = "bus") -> str:
        if (index := entry.name(column)) not in self.buses:
            raise entry.error(f"no bus has the index {index}", column)
        return self.buses[index]

    def _closed(self, kind: str, entry: Entry, *columns: str) -> bool:
        """Whether a branch is in service, with no open switch at these ends."""
        ends = {(kind, entry.text(""), entry.text(column)) for column in columns}
        return entry.flag("in_service", True) and self.open.isdisjoint(ends)

    def _kv(self, entry: Entry, bus: str) -> float:
        if self.case.kv[bus] < 1e-6:
            raise entry.error(f"bus {bus} has a vn_kv of 0, so impedances cannot be put per unit")
        return self.case.kv[bus]

    def _add_buses(self) -> None:
        for name, entry in self._named("bus"):
            bus = self.buses[entry.name("")] = self.case.unique("bus", name)
            isolated = not entry.flag("in_service", True)
            self.case.node(
                bus, entry.number("vn_kv", 0), area=entry.text("zone"), isolated=isolated
            )

    def _add_loads(self) -> None:
        for table, columns in _LOADS.items():
            for name, entry in self._named(table):
                mw = sum(map(entry.number, columns)) * entry.number("scaling", 1)
                if table == "motor":
                    mw *= entry.number("loading_percent", 100)
                    mw /= entry.positive("efficiency_percent", 100)
                if self.case.serves("loads", name, entry.flag("in_service", True)):
                    self.case.load(self._bus(entry), mw)
                    if entry.flag("controllable", False):
                        what = "a controllable load is firm at its set power"
                        self.case.remarks.assumed(what, name, caveat=True)
        for entry in self.net["shunt"]:
            if entry.flag("in_service", True) and (mw := entry.number("p_mw", 0)):
                kv = self.case.kv[bus := self._bus(entry)]
                squared = (kv / entry.positive("vn_kv", kv)) ** 2
                self.case.shunt(bus, mw * entry.number("step", 1) * squared)

    def _add_sources(self) -> None:
        costs = {(one.text("et"), one.text("element")): one for one in self.net["poly_cost"]}
        for table in _SOURCES:
            for name, entry in self._named(table):
                bus, most = self._bus(entry), entry.limit("max_p_mw")
                in_service = entry.flag("in_service", True)
                slack = table == "ext_grid" or entry.flag("slack", False)
                if slack and (most is None or most >= LARGEST_MW):
                    if self.case.serves("generators", name, in_service, bus):
                        self.case.external_grid(name, bus)
                    continue
                output = sum(entry.number(column, 0) for column in ("p_mw", *_PHASES))
                output *= entry.number("scaling", 1)
                least = entry.limit("min_p_mw")
                if not slack and not entry.flag("controllable", table == "gen"):
                    if in_service and most not in (None, output):
                        what = "a generator that is not `controllable` can give only its set output"
                        self.case.remarks.assumed(what, name, caveat=True)
                    most, least = None if most is None else output, None
                slope = None
                if cost := costs.get((table, entry.text(""))):
                    size = output if most is None or abs(most) >= LARGEST_MW else most
                    slope = (
                        cost.number("cp1_eur_per_mw", 0) + cost.number("cp2_eur_per_mw2", 0) * size
                    )
                self.case.machine(
                    name,
                    bus,
                    most=most,
                    least=least,
                    output=output,
                    in_service=in_service,
                    type=entry.text("type"),
                    cost_per_mwh=slope,
                )

    def _add_storage(self) -> None:
        for name, entry in self._named("storage"):
            bus, energy = self._bus(entry), entry.number("max_e_mwh", 0)
            if not self.case.serves("stores", name, entry.flag("in_service", True), bus):
                continue
            # Positive power charges.
            power = abs(entry.number("min_p_mw", entry.number("sn_mva", entry.number("p_mw", 0))))
            if entry.limit("min_p_mw") is None:
                what = "a store with no `min_p_mw` can give its `sn_mva`, or else its set power"
                self.case.remarks.assumed(what, name, caveat=True)
            if not energy:
                self.case.remarks.assumed(EMPTY_STORE, name, caveat=True)
            floor, share = entry.number("min_e_mwh", 0), entry.number("soc_percent", 100) / 100
            if floor and energy > floor:
                share = max(share * energy - floor, 0) / (energy - floor)
            self.case.add(
                Storage(
                    self.case.unique("storage", name),
                    bus=bus,
                    power_mw=power,
                    charge_mw=max(entry.number("max_p_mw", power), 0),
                    energy_mwh=energy - floor,
                    initial_charge=share,
                )
            )

    def _add_lines(self) -> None:
        for name, entry in self._named("line"):
            ends = self._bus(entry, "from_bus"), self._bus(entry, "to_bus")
            kv, km = self._kv(entry, ends[0]), entry.number("length_km")
            ka = entry.limit("max_i_ka") or 0
            for circuit in _circuits(name, entry):
                self.case.branch(
                    circuit,
                    ends,
                    entry.number("x_ohm_per_km") * km * self.base_mva / kv**2,
                    _derated(math.sqrt(3) * kv * ka, entry) if ka < _UNLIMITED_KA else None,
                    in_service=self._closed("l", entry, "from_bus", "to_bus"),
                    extra={"length_km": km},
                )

    def _add_transformers(self) -> None:
        for name, entry in self._named("trafo"):
            mva = entry.positive("sn_mva")
            high, low = (self._winding("t", name, entry, side, mva) for side in ("hv", "lv"))
            for circuit in _circuits(name, entry):
                self.case.transformer(circuit, high, low, self._reactance(entry, "", mva))
        for name, entry in self._named("trafo3w"):
            mvas = {side: entry.positive(f"sn_{side}_mva") for side in ("hv", "mv", "lv")}
            windings = [self._winding("t3", name, entry, *sized) for sized in mvas.items()]
            between = [
                self._reactance(entry, f"{one}_", min(mvas[one], mvas[other]))
                for one, other in (("hv", "mv"), ("mv", "lv"), ("lv", "hv"))
            ]
            star_ratio = entry.positive("vn_hv_kv") / self._kv(entry, windings[0].bus)
            ratios = [star_ratio] * 3
            if entry.flag("tap_at_star_point", False):
                for at, side in enumerate(mvas):
                    turns = abs(_tap(entry, "tap", side))
                    windings[at] = replace(windings[at], ratio=windings[at].ratio / turns)
                    ratios[at] /= turns
            self.case.three_windings(name, windings, star_of(between), ratios)

    def _winding(self, kind: str, name: str, entry: Entry, side: str, mva: float) -> Winding:
        bus = self._bus(entry, f"{side}_bus")
        turns = _tap(entry, "tap", side) * _tap(entry, "tap2", side)
        if abs(turns) < 1e-6:
            raise entry.error("leaves the winding no turns", "tap_pos")
        if entry.flag("tap_dependency_table", False) or entry.flag(
            "tap_dependent_impedance", False
        ):
            self.case.remarks.dropped("tables of values by tap position", name, caveat=True)
        shift = entry.number("shift_degree", 0) or entry.number(f"shift_{side}_degree", 0)
        return Winding(
            bus,
            entry.positive(f"vn_{side}_kv") * abs(turns) / self._kv(entry, bus),
            _derated(mva, entry),
            shifted=bool(shift or turns.imag) or _can_shift(entry),
            in_service=self._closed(kind, entry, f"{side}_bus"),
        )

    def _reactance(self, entry: Entry, side: str, mva: float) -> float:
        whole, real = entry.number(f"vk_{side}percent"), entry.number(f"vkr_{side}percent", 0)
        if abs(real) > abs(whole):
            raise entry.error(f"is above vk_{side}percent", f"vkr_{side}percent")
        return math.copysign(math.sqrt(whole**2 - real**2), whole) / 100 * self.base_mva / mva

    def _add_other_branches(self) -> None:
        for name, entry in self._named("impedance"):
            ends = (self._bus(entry, "from_bus"), self._bus(entry, "to_bus"))
            mva = entry.positive("sn_mva")
            reactance = entry.number("xft_pu")
            if entry.number("xtf_pu", reactance) != reactance:
                self.case.remarks.dropped("the reverse reactance of impedances", name, caveat=True)
            in_service = entry.flag("in_service", True)
            self.case.branch(
                name, ends, reactance * self.base_mva / mva, None, in_service=in_service
            )
        for name, entry in self._named("dcline"):
            ends = self._bus(entry, "from_bus"), self._bus(entry, "to_bus")
            scheduled, most = entry.number("p_mw", 0), entry.limit("max_p_mw")
            if most is None:
                what = "a DC line with no stated maximum can carry its scheduled power"
                self.case.remarks.assumed(what, name, caveat=True)
            self.case.remarks.assumed(
                "a DC line carries power only the way it is set to", name, caveat=True
            )
            lossy = bool(entry.number("loss_percent", 0) or entry.number("loss_mw", 0))
            limit = abs(scheduled if most is None else most)
            forward, backward = (limit, 0.0) if scheduled >= 0 else (0.0, limit)
            self.case.link(
                name, ends, forward, backward, entry.flag("in_service", True), lossy=lossy
            )
        for name, entry in self._named("switch"):
            if entry.text("et") == "b":
                ends = self._bus(entry), self._bus(entry, "element")
                rating = math.sqrt(3) * self.case.kv[ends[0]] * entry.number("in_ka", 0)
                reactance = entry.number("z_ohm", 0) / math.hypot(1, _SWITCH_R_OVER_X)
                if reactance:
                    reactance *= self.base_mva / self._kv(entry, ends[0]) ** 2
                self.case.branch(
                    name,
                    ends,
                    reactance,
                    rating,
                    kind="switch",
                    in_service=entry.flag("closed", True),
                )


def _circuits(name: str, entry: Entry) -> list[str]:
    """Parallel circuits become branches of their own, since they fail on their own."""
    count = entry.number("parallel", 1)
    if count not in range(1, _MOST_PARALLEL + 1):
        raise entry.error(f"must be a whole number from 1 to {_MOST_PARALLEL}", "parallel")
    return [name] if count == 1 else [f"{name}_{number + 1}" for number in range(int(count))]


def _derated(mva: float, entry: Entry) -> float:
    return mva * entry.number("df", 1) * (entry.limit("max_loading_percent") or 100) / 100


def _can_shift(entry: Entry) -> bool:
    """Whether its tap changer is a phase shifter, even if it stands at neutral."""
    ideal = entry.text("tap_changer_type") == "Ideal" or entry.flag("tap_phase_shifter", False)
    return ideal or entry.number("tap_step_degree", 0) % 180 != 0


def _tap(entry: Entry, prefix: str, side: str) -> complex:
    """The factor by which a tap changer alters the voltage of this side."""
    position, kind = entry.limit(f"{prefix}_pos"), entry.text(f"{prefix}_changer_type")
    # From pandapower 3, a transformer has no tap changer unless its type is given.
    absent = f"{prefix}_changer_type" in entry.cells and not kind
    if position is None or absent or entry.text(f"{prefix}_side") != side:
        return 1
    position = entry.number(f"{prefix}_pos")
    steps = position - entry.number(f"{prefix}_neutral", position)
    size = entry.number(f"{prefix}_step_percent", 0) / 100
    angle = math.radians(entry.number(f"{prefix}_step_degree", 0))
    if kind == "Ideal" or entry.flag(f"{prefix}_phase_shifter", False):
        return cmath.rect(1, steps * (angle or size))
    return 1 + cmath.rect(steps * size, angle)
