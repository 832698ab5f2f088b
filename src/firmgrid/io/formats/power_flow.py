"""The rules for power-flow cases: statuses, missing limits, couplers and transformers."""

import math
import re
from collections.abc import Sequence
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
_ZERO_REACTANCE = 1e-9
_WEATHER_DRIVEN = re.compile(r"wind|solar|\b(pv|wp|wt)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Winding:
    """One side of a transformer. Its `ratio` is its voltage over its bus's base voltage."""

    bus: str
    ratio: float = 1.0
    rating: float | None = None
    shifted: bool = False
    in_service: bool = True


class Case(Draft):
    """A draft of a power-flow case, which has no outage data unless the reader says so."""

    def __init__(self, file: str, **settings: Any) -> None:
        super().__init__(file, **{"needs_outage_data": True} | settings)
        self.kv: dict[str, float] = {}
        self._isolated: set[str] = set()
        self._unlimited: list[tuple[str, str]] = []
        self._demand = 0.0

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
        if bus in self._isolated and most > 0:
            what = "the load of an isolated bus is kept, and is never served"
            self.remarks.assumed(what, bus, caveat=True)
        elif bus in self._isolated and least < 0:
            self.remarks.dropped("negative load at isolated buses", bus)
            return
        self._demand += max(most, 0)
        super().load(bus, mw, profile)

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
            self.remarks.dropped(f"{what} at isolated buses", name)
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
        demand = -(min(most, output) if least is None or least <= -LARGEST_MW else min(most, least))
        if most <= 0 < demand:
            self.remarks.assumed("a generator that can only consume is a firm load", name)
            self.load(bus, demand)
        else:
            self.generator(name, bus, most, **columns)

    def generator(self, name: str, bus: str, capacity: Megawatts, **columns: Any) -> None:
        peak, profile = self.shaped(name, capacity)
        if peak <= 0:
            self.remarks.dropped("generators with no real power, such as condensers", name)
            return
        if (columns.get("cost_per_mwh") or 0) < 0:
            self.remarks.assumed("a negative operating cost is 0", name)
            columns["cost_per_mwh"] = 0
        columns = {"profile": profile} | columns
        if not columns["profile"] and _WEATHER_DRIVEN.search(columns.get("type") or ""):
            what = "wind and solar plants with no profile can always give their capacity"
            self.remarks.assumed(what, name, caveat=True)
        self.add(Generator(self.unique("generator", name), bus=bus, capacity_mw=peak, **columns))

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
        extra: dict[str, Any] | None = None,
        **columns: Any,
    ) -> None:
        """Add an AC branch. A rating of 0 is no limit."""
        if not self.serves("switches" if kind == "switch" else f"{kind}s", name, in_service, *ends):
            return
        if abs(reactance * tap) < _ZERO_REACTANCE:
            self.remarks.assumed(f"a reactance of 0 is {COUPLER_REACTANCE:g} pu", name)
            reactance = COUPLER_REACTANCE
        if shifted:
            self.remarks.dropped("phase shifts", name, caveat=True)
        peak, profile = (0.0, None) if rating is None else self.shaped(name, rating)
        if unlimited := peak == 0 or peak >= LARGEST_MW:
            self.remarks.assumed("a branch with a rating of 0 or none is unlimited", name)
        self.add(
            Branch(
                self.unique("branch", name),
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
            extra=extra,
        )

    def three_windings(
        self,
        name: str,
        windings: Sequence[Winding],
        between: Sequence[float],
        star_ratio: float = 1,
    ) -> None:
        """Add a star of three branches, from the reactances between windings 1-2, 2-3 and 3-1."""
        if not self.serves("transformers", name, any(one.in_service for one in windings)):
            return
        self.remarks.assumed("a three-winding transformer is three branches and a star bus", name)
        name = self.unique("branch", name.replace(",", ";"))  # a common mode may list its windings
        star = Winding(self.unique("bus", f"{name} star"), star_ratio)
        self.bus(star.bus)
        for at, winding in enumerate(windings):
            reactance = (between[at] + between[at - 1] - between[at - 2]) / 2
            self.transformer(f"{name}_w{at + 1}", winding, star, reactance, **{WINDING_OF: name})

    def link(
        self,
        name: str,
        ends: tuple[str, str],
        forward: Megawatts,
        backward: Megawatts,
        in_service: bool,
        **columns: Any,
    ) -> None:
        """Add an HVDC link."""
        if not self.serves("HVDC links", name, in_service, *ends):
            return
        self.remarks.assumed("an HVDC link has no losses and no least flow", name)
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
        for name, bus in self._unlimited:
            self.generator(
                name, bus, math.ceil(min(2 * self._demand, LARGEST_MW)), type=EXTERNAL_GRID
            )
        if not self.hours:
            self.remarks.assumed("the load of the case lasts all year", caveat=True)
        return super().finish()
