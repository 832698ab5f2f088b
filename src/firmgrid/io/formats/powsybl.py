"""PowSyBl's network model, which stands for CGMES, UCTE, XIIDM and PowerFactory files."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from firmgrid.io.formats import dgs
from firmgrid.io.formats.entries import Entry
from firmgrid.io.formats.power_flow import Case, Winding, is_placeholder
from firmgrid.io.formats.powsybl_files import Tables
from firmgrid.io.remarks import Imported
from firmgrid.model.columns import LARGEST_MW

BASE_MVA = 100.0
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
_PERMANENT = -1
_GENERATED = re.compile(r"[0-9a-f]{8}-?[0-9a-f]{4}|\A_?\d+\Z", re.IGNORECASE)
"""An identifier that says nothing to a reader."""


def convert(tables: Tables) -> Imported:
    return _Conversion(tables).run()


class _Conversion:
    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        source = f"{tables.source_format} network, read by pypowsybl"
        self.case = Case(tables.file, name=tables.name, source=source, base_mva=BASE_MVA)
        self.remarks = self.case.remarks
        self.buses: dict[str, str] = {}
        self.levels = self._by_id("voltage_levels")
        self.limits: dict[tuple[str, str], list[Entry]] = defaultdict(list)
        for limit in (*tables["loading_limits"], *dgs.limits_of(tables.dgs)):
            self.limits[limit.name("element_id"), limit.text("side", "NONE")].append(limit)
        self.shifters = {(one.name("id"), one.text("side")) for one in tables["phase_tap_changers"]}

    def run(self) -> Imported:
        self.remarks.assumed("a rating is the least permanent limit, at nominal voltage, as MW")
        dgs.note_the_rest(self.tables.dgs, self.remarks)
        if said := self.tables.complaints:
            self.remarks.dropped("what pypowsybl could not convert", *said, caveat=True)
        self._add_buses()
        self._add_injections()
        self._add_lines()
        self._add_transformers()
        self._add_boundaries()
        self._add_links()
        for table, what in (
            ("dc_lines", "detailed DC grids"),
            ("voltage_source_converters", "detailed DC grids"),
            ("voltage_angle_limits", "limits on angle differences"),
            ("hvdcAngleDroopActivePowerControl", "the AC emulation of HVDC links"),
        ):
            for row in self.tables[table]:
                if row.flag("enabled", True):
                    self.remarks.dropped(what, row.name("id"), caveat=True)
        return self.case.finish()

    def _by_id(self, table: str) -> dict[str, Entry]:
        return {row.name("id"): row for row in self.tables[table]}

    def _named(self, table: str) -> Iterator[tuple[str, Entry]]:
        """Each row with its identifier, or with its name where only that can be read."""
        names = Counter(row.text("name") for row in self.tables[table])
        for row in self.tables[table]:
            name, identifier = row.text("name"), row.name("id")
            yield (
                name if names[name] == 1 and name and _GENERATED.search(identifier) else identifier,
                row,
            )

    def _kv(self, row: Entry, side: str = "") -> float:
        return self.levels[row.name(f"voltage_level{side}_id")].positive("nominal_v")

    def _bus(self, row: Entry, side: str = "") -> str | None:
        """None for an end that is disconnected."""
        return self.buses.get(row.text(f"bus{side}_id"))

    def _ratings(self, row: Entry, *sides: str) -> tuple[float | None, list[float]]:
        """The permanent rating in MW, and the temporary ones."""
        permanent: list[float] = []
        temporary: list[float] = []
        for side in sides:
            for limit in self.limits[row.name("id"), _SIDES[side]]:
                mw = limit.limit("value") or math.inf
                if limit.text("type") == "CURRENT":
                    mw *= math.sqrt(3) * self._kv(row, side) / 1000
                if mw < LARGEST_MW:
                    lasting = limit.number("acceptable_duration") == _PERMANENT
                    (permanent if lasting else temporary).append(mw)
        return min(permanent, default=None), temporary

    def _add_buses(self) -> None:
        """Buses that closed switches join are one, and take the name of the first."""
        names: dict[str, str] = {}
        for table in ("busbar_sections", "bus_breaker_view_buses"):
            for name, row in self._named(table):
                if self.tables.dgs["ElmTerm"]:  # the library puts a name of its own in front
                    name = name.removeprefix(f"{row.text('voltage_level_id')}_")
                names.setdefault(row.text("bus_id"), name)
        countries = {one.name("id"): one.text("country") for one in self.tables["substations"]}
        for row in self.tables["buses"]:
            level = self.levels[row.name("voltage_level_id")]
            name = names.get(row.name("id"), row.name("id"))
            if name.startswith(level.name("id")) and _GENERATED.search(name):
                name = level.text("name", name)
            bus = self.buses[row.name("id")] = self.case.unique("bus", name)
            self.case.node(bus, self._kv(row), area=countries.get(level.text("substation_id"), ""))
            self.case.load(bus, row.number("fictitious_p0", 0))
        if closed := [name for name, row in self._named("switches") if not row.flag("open", False)]:
            what = "closed switches join their buses into one, and have no limit"
            self.remarks.assumed(what, *closed, caveat=True)

    def _add_injections(self) -> None:
        for name, row in self._named("loads"):
            if bus := self._bus(row):
                self.case.load(bus, row.number("p0"))
            else:
                self.remarks.dropped_power("loads that are disconnected", name, row.number("p0"))
        grids = {
            one.text("loc_name") for one in self.tables.dgs["ElmXnet"] if one.text("bustp") == "SL"
        }
        for name, row in self._named("generators"):
            bus, source = self._bus(row), row.text("energy_source").lower()
            if bus and name in grids and (row.limit("max_p") or 0) >= LARGEST_MW:
                self.case.external_grid(name, bus)
            else:
                self._machine(name, bus, row, "" if source == "other" else source)
        for name, row in self._named("batteries"):
            if self._bus(row):
                what = "a battery, whose energy the format lacks, is a generator"
                self.remarks.assumed(what, name, caveat=True)
            self._machine(name, self._bus(row), row, "battery")
        for row in self.tables["shunt_compensators"]:
            if bus := self._bus(row):
                self.case.shunt(bus, row.number("g", 0) * self._kv(row) ** 2)

    def _machine(self, name: str, bus: str | None, row: Entry, label: str = "") -> None:
        if bus is None:
            self.case.serves("generators", name, in_service=False)
            return
        most, least = (
            None if mw is None or is_placeholder(mw) else mw
            for mw in map(row.limit, ("max_p", "min_p"))
        )
        output = row.number("target_p", 0)
        self.case.machine(
            name, bus, most=most, least=least, output=output, in_service=True, type=label
        )

    def _add_line(
        self, name: str, ends: tuple[str | None, str | None], pu: float, *parts: tuple[Entry, str]
    ) -> None:
        """A line whose limits are those of these rows and sides."""
        if ends[0] is None or ends[1] is None:
            self.case.serves("lines", name, in_service=False)
            return
        ratings = [self._ratings(row, side) for row, side in parts]
        rating = min((mw for mw, _ in ratings if mw), default=None)
        others = [mw for _, temporary in ratings for mw in temporary]
        self.case.branch(name, (ends[0], ends[1]), pu, rating, other_ratings=others)

    def _add_lines(self) -> None:
        for name, row in self._named("lines"):
            pu = row.number("x") * BASE_MVA / (self._kv(row, "1") * self._kv(row, "2"))
            self._add_line(
                name, (self._bus(row, "1"), self._bus(row, "2")), pu, (row, "1"), (row, "2")
            )

    def _winding(self, row: Entry, side: str, leg: str, inner_kv: float) -> Winding:
        """`rho` is the voltage behind the ideal transformer over that at the bus."""
        rating, others = self._ratings(row, *(leg or "12"))
        shifter = (row.name("id"), _SIDES[leg] if leg else "") in self.shifters
        return Winding(
            self._bus(row, side) or "",
            inner_kv / (row.positive(f"rho{leg}") * self._kv(row, side)),
            rating,
            shifted=shifter or row.number(f"alpha{leg}", 0) != 0,
            other_ratings=others,
        )

    def _add_transformers(self) -> None:
        for name, row in self._named("2_windings_transformers"):
            kv, far = self._kv(row, "2"), self._bus(row, "2")
            near = self._winding(row, "1", "", kv)
            if self.case.serves("transformers", name, bool(near.bus and far)) and far:
                pu = row.number("x_at_current_tap") * BASE_MVA / kv**2
                self.case.transformer(name, near, Winding(far), pu)
        for name, row in self._named("3_windings_transformers"):
            kv, legs = row.positive("rated_u0"), [leg for leg in "123" if self._bus(row, leg)]
            self.case.three_windings(
                name,
                [self._winding(row, leg, leg, kv) for leg in legs],
                [row.number(f"x{leg}_at_current_tap") * BASE_MVA / kv**2 for leg in legs],
            )

    def _add_boundaries(self) -> None:
        """Two lines to one border node are a tie line. One alone ends at what lies beyond."""
        halves, sources = self._by_id("boundary_lines"), self._by_id("boundary_lines_generation")
        for name, row in self._named("tie_lines"):
            first, second = (halves[row.name(f"boundary_line{side}_id")] for side in "12")
            pu = (first.number("x") + second.number("x")) * BASE_MVA
            pu /= self._kv(first) * self._kv(second)
            ends = self._bus(first), self._bus(second)
            self._add_line(name, ends, pu, (first, ""), (second, ""))
        for name, row in self._named("boundary_lines"):
            if row.flag("paired", False):
                continue
            if (near := self._bus(row)) is None:
                self.case.serves("lines", name, in_service=False)
                self.remarks.dropped_power("loads that are disconnected", name, row.number("p0", 0))
                continue
            self.case.node(far := self.case.unique("bus", f"{name} boundary"), self._kv(row))
            pu = row.number("x") * BASE_MVA / self._kv(row) ** 2
            self._add_line(name, (near, far), pu, (row, ""))
            what = "at an open boundary, an export is firm load and an import never fails"
            self.remarks.assumed(what, name, caveat=True)
            self.case.load(far, row.number("p0", 0))
            if source := sources.get(row.name("id")):
                self._machine(f"{name} generation", far, source)

    def _add_links(self) -> None:
        stations = self._by_id("lcc_converter_stations") | self._by_id("vsc_converter_stations")
        ranges = self._by_id("hvdcOperatorActivePowerRange")
        for name, row in self._named("hvdc_lines"):
            both = [stations[row.name(f"converter_station{side}_id")] for side in "12"]
            start, end = map(self._bus, both)
            if start is None or end is None:
                self.case.serves("HVDC links", name, in_service=False)
                continue
            most = min(row.limit("max_p") or 0, LARGEST_MW)
            allowed = ranges.get(row.name("id"), row)
            forward, backward = (
                min(most, allowed.number(f"opr_from_{way}", most))
                for way in ("cs1_to_cs2", "cs2_to_cs1")
            )
            lossy = any((row.number("r", 0), *(one.number("loss_factor", 0) for one in both)))
            self.case.link(name, (start, end), forward, backward, in_service=True, lossy=lossy)
