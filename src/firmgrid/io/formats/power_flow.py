"""The rules for power-flow cases: statuses, missing limits, couplers and transformers."""

import dataclasses
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmgrid.io.formats.draft import WINDING_OF, Draft, Megawatts
from firmgrid.io.numbers import write_number
from firmgrid.io.remarks import Imported
from firmgrid.model.columns import LARGEST_MW
from firmgrid.model.components import Branch, Generator

COUPLER_REACTANCE = 1e-5
EXTERNAL_GRID = "external grid"
KM_PER_MILE = 1.609344
LEAST_OUTPUTS = "least outputs, so that a unit can always be turned down to 0"
RAMP_LIMITS = "ramp limits, and least times up and down"
INTERFACES = "limits on interfaces, which are sums of flows"
RESERVES = "reserve requirements, so that all capacity is used before load is shed"
STEADY_LOAD = "the load of the case lasts all year"
FIRM_WEATHER = "wind and solar plants with no profile can always give their capacity"
UNLIMITED = "a branch with a rating of 0 or none is unlimited"
PLACEHOLDER_IS_REAL = "a capacity that looks like a placeholder is real"
EMPTY_STORE = "a store with no `max_e_mwh` is empty"
_ZERO_REACTANCE = 1e-9
_PLACEHOLDER = re.compile(r"9{4,}(\.9*)?|10{4,}")
_WEATHER_DRIVEN = re.compile(r"wind|solar|\b(pv|wp|wt)\b", re.IGNORECASE)


def star_of(between: Sequence[float]) -> list[float]:
    """The reactance of each winding, from those between windings 1-2, 2-3 and 3-1."""
    return [(between[at] + between[at - 1] - between[at - 2]) / 2 for at in range(3)]


def is_placeholder(mw: float) -> bool:
    """Whether a limit is one of the numbers that people write for "none".

    >>> [is_placeholder(mw) for mw in (9999.99, 10_000, 999, 12_000)]
    [True, True, False, False]
    """
    return bool(_PLACEHOLDER.fullmatch(f"{abs(mw):.10g}"))


def lacks_weather(unit: Generator) -> bool:
    """Whether it is of wind or sun by its type, but follows no profile."""
    return not unit.profile and bool(_WEATHER_DRIVEN.search(unit.type or ""))


@dataclass(frozen=True)
class Winding:
    """One side of a transformer. Its `ratio` is its voltage over its bus's base voltage."""

    bus: str
    ratio: float = 1.0
    rating: float | None = None
    shifted: bool = False
    in_service: bool = True
    other_ratings: Sequence[float] = ()


class Case(Draft):
    """A draft of a power-flow case, which has no outage data unless the reader says so."""

    def __init__(self, file: str, **settings: Any) -> None:
        super().__init__(file, **{"needs_outage_data": True} | settings)
        self.kv: dict[str, float] = {}
        self._isolated: set[str] = set()
        self._unlimited: list[tuple[str, str]] = []
        self._couplers: list[int] = []
        self._demand = 0.0
        what = "losses, reactive power and limits on voltage, which DC flow leaves out"
        self.remarks.dropped(what, caveat=True)

    def node(
        self, name: str, kv: float, *, area: str = "", label: str = "", isolated: bool = False
    ) -> None:
        """Add a bus."""
        known = write_number(kv) if kv > 0 else None
        self.bus(name, area=area, extra={"base_kv": known, "label": label})
        self.kv[name] = kv
        if isolated:
            self._isolated.add(name)
        if not known:
            self.remarks.assumed("the voltage is unknown where the base kV is 0", name)

    def load(self, bus: str, mw: Megawatts, profile: str | None = None) -> None:
        least, most = (mw.min(), mw.max()) if isinstance(mw, np.ndarray) else (mw, mw)
        if bus in self._isolated:
            self.remarks.dropped_power("the load of isolated buses", bus, max(most, 0))
            self.remarks.dropped_power("negative load at buses out of service", bus, max(-least, 0))
            return
        self._demand += max(most, 0)
        super().load(bus, mw, profile)

    def shunt(self, bus: str, mw: float) -> None:
        """Take note of the real power that a shunt draws at nominal voltage."""
        if bus not in self._isolated:
            self.remarks.dropped_power("the real power of shunts", bus, mw)

    def serves(self, what: str, name: str, in_service: bool, *buses: str) -> bool:
        """Whether a part is in service, at buses that are. If not, it is listed as dropped."""
        for bus in buses:
            if bus not in self.buses:
                raise self.error(f"{name} is at the unknown bus {bus!r}")
        if not in_service:
            # A case is a snapshot, in which sound units may merely be switched off.
            self.remarks.dropped(
                f"{what} that are out of service", name, caveat=what == "generators"
            )
        elif not self._isolated.isdisjoint(buses):
            self.remarks.dropped(f"{what} at isolated buses", name, caveat=what == "generators")
        elif len(set(buses)) < len(buses):
            self.remarks.dropped(f"{what} with both ends at one bus", name)
        else:
            return True
        return False

    def machine(
        self,
        name: str,
        bus: str,
        *,
        most: float | None,
        least: float | None,
        output: float,
        in_service: bool,
        **columns: Any,
    ) -> None:
        """Add a generator from its limits and its set output, or the load that it stands for."""
        if not self.serves("generators", name, in_service, bus):
            return
        if most is None or abs(most) >= LARGEST_MW:
            what = "a generator with no stated maximum can give its set output"
            self.remarks.assumed(what, name, caveat=True)
            most, least = output, None
        if most <= 0 and min(most, output if least is None else least) < 0:
            self.consumer(name, bus, -min(most, max(output, -math.inf if least is None else least)))
            return
        if most > 0 and (least or 0) > 0:
            self.remarks.dropped(LEAST_OUTPUTS, name, caveat=True)
        elif most > 0 and least and least < 0 and not is_placeholder(least) and least > -LARGEST_MW:
            what = "a unit that can also consume, as storage can, never runs out of energy"
            self.remarks.assumed(what, name, caveat=True)
        self.generator(name, bus, most, **columns)

    def consumer(self, name: str, bus: str, mw: Megawatts) -> None:
        """Add a generator that can only consume, at what it is set to take."""
        if np.max(mw) > 0:
            what = "a generator that can only consume is a firm load"
            self.remarks.assumed(what, name, caveat=True)
            self.load(bus, mw)
        else:
            self.remarks.dropped("idle generators that can only consume", name, caveat=True)

    def generator(self, name: str, bus: str, capacity: Megawatts, **columns: Any) -> None:
        peak, profile = self.shaped(name, capacity)
        if peak <= 0:
            self.remarks.dropped("generators with no real power, such as condensers", name)
            return
        if (columns.get("cost_per_mwh") or 0) < 0:
            self.remarks.assumed("a negative operating cost is 0", name)
            columns["cost_per_mwh"] = 0
        columns = {"profile": profile} | columns
        unit = Generator(self.unique("generator", name), bus=bus, capacity_mw=peak, **columns)
        if lacks_weather(unit):
            self.remarks.assumed(FIRM_WEATHER, unit.name, caveat=True)
        self.add(unit)

    def external_grid(self, name: str, bus: str) -> None:
        """Add a source that has no limit."""
        what = "an external grid with no stated maximum can supply twice the peak load"
        self.remarks.assumed(what, name, caveat=True)
        self._unlimited.append((name, bus))

    def branch(
        self,
        name: str,
        ends: tuple[str, str],
        reactance: float,
        rating: Megawatts | None,
        *,
        kind: str = "line",
        tap: float = 1.0,
        shifted: bool = False,
        in_service: bool = True,
        other_ratings: Iterable[float] = (),
        angle_limit: float = math.inf,
        extra: dict[str, Any] | None = None,
        **columns: Any,
    ) -> None:
        """Add an AC branch. A rating of 0 is no limit. The `angle_limit` is in degrees."""
        if not self.serves("switches" if kind == "switch" else f"{kind}s", name, in_service, *ends):
            return
        if abs(reactance * tap) < _ZERO_REACTANCE:
            self._couplers.append(len(self.parts[Branch]))
        if shifted:
            self.remarks.dropped("phase shifts", name, caveat=True)
        peak, profile = (0.0, None) if rating is None else self.shaped(name, rating)
        own_name = self.unique("branch", name)
        if unlimited := peak == 0 or peak >= LARGEST_MW:
            self.remarks.assumed(UNLIMITED, own_name, caveat=True)
        if any(other and other != peak for other in other_ratings):
            what = "emergency and other ratings, so that the normal one always holds"
            self.remarks.dropped(what, name, caveat=True)
        mw_radians = math.radians(angle_limit) * self.settings.get("base_mva", 100)
        if mw_radians < (math.inf if unlimited else peak) * abs(reactance * tap):
            what = "limits on angle differences that are tighter than the rating"
            self.remarks.dropped(what, name, caveat=True)
        self.add(
            Branch(
                own_name,
                from_bus=ends[0],
                to_bus=ends[1],
                rating_mw=None if unlimited else peak,
                profile=None if unlimited else profile,
                reactance_pu=reactance,
                tap=tap,
                extra={"type": kind} | (extra or {}),
                **columns,
            )
        )

    def transformer(
        self, name: str, first: Winding, second: Winding, reactance: float, **extra: str
    ) -> None:
        """Add a reactance between two ideal windings, as a branch with one tap."""
        self.branch(
            name,
            (first.bus, second.bus),
            reactance * second.ratio**2,
            first.rating,
            kind="transformer",
            tap=first.ratio / second.ratio,
            shifted=first.shifted or second.shifted,
            in_service=first.in_service and second.in_service,
            other_ratings=first.other_ratings,
            extra=extra,
        )

    def three_windings(
        self,
        name: str,
        windings: Sequence[Winding],
        reactances: Sequence[float],
        star_ratios: Sequence[float] = (1, 1, 1),
    ) -> None:
        """Add a star of three branches, each with its reactance and its ratio at the star."""
        if not self.serves("transformers", name, any(one.in_service for one in windings)):
            return
        self.remarks.assumed("a three-winding transformer is three branches and a star bus", name)
        name = self.unique("branch", name.replace(",", ";"))  # a common mode may list its windings
        self.bus(star := self.unique("bus", f"{name} star"))
        for at, winding in enumerate(windings):
            inner, label = Winding(star, star_ratios[at]), {WINDING_OF: name}
            self.transformer(f"{name}_w{at + 1}", winding, inner, reactances[at], **label)

    def link(
        self,
        name: str,
        ends: tuple[str, str],
        forward: Megawatts,
        backward: Megawatts,
        in_service: bool,
        *,
        lossy: bool = False,
        **columns: Any,
    ) -> None:
        """Add an HVDC link."""
        if not self.serves("HVDC links", name, in_service, *ends):
            return
        if lossy:
            self.remarks.dropped("the losses of HVDC links", name, caveat=True)
        if min(np.min(forward), np.min(backward)) < 0:
            self.remarks.dropped("the least flows of HVDC links", name, caveat=True)
        limits = [np.clip(limit, 0, LARGEST_MW) for limit in (forward, backward)]
        self.add(
            Branch(
                self.unique("branch", name),
                from_bus=ends[0],
                to_bus=ends[1],
                current="hvdc",
                **self.ratings(name, *limits),
                **columns,
            )
        )

    def finish(self) -> Imported:
        self._settle_couplers()
        for unit in self.parts[Generator]:
            if is_placeholder(unit.capacity_mw):
                self.remarks.assumed(PLACEHOLDER_IS_REAL, unit.name, caveat=True)
        for name, bus in self._unlimited:
            self.generator(
                name, bus, math.ceil(min(2 * self._demand, LARGEST_MW)), type=EXTERNAL_GRID
            )
        if not self.hours:
            self.remarks.assumed(STEADY_LOAD, caveat=True)
        return super().finish()

    def _settle_couplers(self) -> None:
        """Give the branches with no reactance one that is too small to divert their neighbours'."""
        branches, couplers = self.parts[Branch], set(self._couplers)
        buses = {bus for at in couplers for bus in (branches[at].from_bus, branches[at].to_bus)}
        beside = [
            abs(one.reactance_pu * one.tap)
            for at, one in enumerate(branches if couplers else ())
            if one.reactance_pu and at not in couplers and buses & {one.from_bus, one.to_bus}
        ]
        reactance = COUPLER_REACTANCE
        if (least := min(beside, default=math.inf)) < 1000 * reactance:
            reactance = max(10.0 ** math.floor(math.log10(least) - 4), _ZERO_REACTANCE)
        for at in self._couplers:
            self.remarks.assumed(f"a reactance of 0 is {reactance:g} pu", branches[at].name)
            tap = branches[at].tap if reactance == COUPLER_REACTANCE else 1.0
            branches[at] = dataclasses.replace(branches[at], reactance_pu=reactance, tap=tap)
