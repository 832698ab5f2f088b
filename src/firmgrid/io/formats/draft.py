"""A network in the making, with the rules that are the same for every format."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.profiles import profiles_named
from firmgrid.io.remarks import Imported, Remarks, caveats
from firmgrid.model.calendar import Calendar
from firmgrid.model.columns import Record
from firmgrid.model.components import DEFAULT_PROFILE, Bus, Generator
from firmgrid.model.network import Network
from firmgrid.model.tables import TABLES

NEGATIVE_LOAD = "negative load"
WINDING_OF = "winding_of"
STANDS_FOR = "stands_for"
"""The extra column that marks a store as a generator, for the rules of an outage table."""

Megawatts = float | Floats
"""A constant, or a value for each hour."""


class Draft:
    """Parts are added one by one, and validated together by `finish`."""

    def __init__(self, file: str, **settings: Any) -> None:
        self.file = file
        self.settings = settings
        self.remarks = Remarks()
        self.hours: int | None = None
        """The study period, if the file has one."""
        self.calendar: Calendar | None = None
        self.buses: dict[str, dict[str, Any]] = {}
        self.parts: dict[type[Record], list[Any]] = defaultdict(list)
        self._loads: dict[str, list[tuple[float, str | None]]] = defaultdict(list)
        self._injections: dict[str, Megawatts] = defaultdict(float)
        self._profiles: dict[str, Floats] = {}
        self._profile_names: dict[bytes, str] = {}
        self._taken: Counter[tuple[str, str]] = Counter()

    def error(self, cause: str) -> InputError:
        return InputError(Problem(cause, self.file))

    def unique(self, kind: str, name: str) -> str:
        """The name, with a number after it if another part of this kind has it."""
        free = name
        while self._taken[kind, free]:
            self._taken[kind, name] += 1
            free = f"{name} ({self._taken[kind, name]})"
        self._taken[kind, free] += 1
        return free

    def bus(self, name: str, **columns: Any) -> None:
        if name in self.buses:
            raise self.error(f"has two buses called {name!r}")
        if len(self.buses) == limits.BUSES:
            raise self.error(limits.exceeded(limits.BUSES, "buses"))
        self._taken["bus", name] = 1
        self.buses[name] = columns

    def add(self, record: Record) -> None:
        self.parts[type(record)].append(record)

    def load(self, bus: str, mw: Megawatts, profile: str | None = None) -> None:
        """Add to a bus's load. What is negative becomes generation."""
        if bus not in self.buses:
            raise self.error(f"a load is at the unknown bus {bus!r}")
        if isinstance(mw, np.ndarray):
            if mw.min() < 0:
                self._injections[bus] = self._injections[bus] + np.maximum(-mw, 0)
            mw, profile = self.shaped(f"load {bus}", np.maximum(mw, 0))
        if mw < 0:
            shape = self._profiles[profile] if profile else 1.0
            self._injections[bus] = self._injections[bus] - mw * shape
        elif mw:
            self._loads[bus].append((mw, profile))

    def profile(self, name: str, shares: Floats) -> str:
        """The name of a profile with these values, which parts with the same values share."""
        if (content := shares.tobytes()) not in self._profile_names:
            if (len(self._profiles) + 1) * len(shares) > limits.CELLS:
                raise self.error(limits.exceeded(limits.CELLS, "hourly values"))
            # Buses that name no profile would follow the one with the default name.
            name = self.unique("profile", f"{name} shape" if name == DEFAULT_PROFILE else name)
            self._profile_names[content], self._profiles[name] = name, shares
        return self._profile_names[content]

    def shaped(self, name: str, mw: Megawatts) -> tuple[float, str | None]:
        """The peak and, unless the values are constant, the name of their profile."""
        if not isinstance(mw, np.ndarray):
            return mw, None
        peak = float(mw.max())
        if not math.isfinite(peak):
            raise self.error(f"the series of {name} holds a value that is not a finite number")
        return peak, None if mw.min() == peak or peak <= 0 else self.profile(name, mw / peak)

    def ratings(self, name: str, forward: Megawatts, backward: Megawatts) -> dict[str, Any]:
        """The columns of a branch with these limits."""
        rating, profile = self.shaped(name, forward)
        reverse, reverse_profile = self.shaped(f"{name} reverse", backward)
        if profile and reverse and not reverse_profile:  # a blank would follow `profile`
            reverse_profile = self.profile("constant", np.ones(self.hours or 1))
        return {
            "rating_mw": rating,
            "profile": profile,
            "reverse_rating_mw": None if reverse == rating else reverse,
            "reverse_profile": None if reverse_profile == profile else reverse_profile,
        }

    def constant(self, what: str, name: str, values: Megawatts) -> float:
        """The one value of something that cannot vary here."""
        if np.min(values) == np.max(values):
            return float(np.max(values))
        self.remarks.assumed(f"the mean of {what}, which varies in time", name, caveat=True)
        return float(np.mean(values))

    def finish(self) -> Imported:
        """The network, or an `InputError` that names the faulty parts."""
        for bus, mw in self._injections.items():
            self.remarks.assumed("negative load is a generator that never fails", bus)
            peak, profile = self.shaped(f"injection {bus}", mw)
            self.add(
                Generator(
                    self.unique("generator", f"N{bus}"),
                    bus=bus,
                    capacity_mw=peak,
                    profile=profile,
                    type=NEGATIVE_LOAD,
                    forced_outage_rate=0,
                )
            )
        self.parts[Bus] = [
            Bus(name, **self._load_of(name), **columns) for name, columns in self.buses.items()
        ]
        tables: dict[str, Any] = {table.name: self.parts[table.record] for table in TABLES}
        remarks = self.remarks.gathered()
        notes = dict.fromkeys([*self.settings.pop("notes", ()), *caveats(remarks)])
        self.settings["calendar"] = self.calendar
        try:
            network = Network(**tables, **self.settings, profiles=self._used(), notes=list(notes))
        except InputError as error:
            raise InputError(self._named(error.problems, tables)) from error
        return Imported(network, remarks)

    def _load_of(self, bus: str) -> dict[str, Any]:
        loads = self._loads.get(bus, [])
        if len({profile for _, profile in loads}) > 1:
            series = sum(mw * (self._profiles[shape] if shape else 1.0) for mw, shape in loads)
            loads = [self.shaped(f"total load {bus}", series)]
        profile = loads[0][1] if loads else None
        return {"load_mw": math.fsum(mw for mw, _ in loads), "profile": profile}

    def _used(self) -> dict[str, Floats]:
        """The profiles that are left in use; failing any, one that keeps the study period."""
        if not self.hours:
            return {}
        used = profiles_named(record for records in self.parts.values() for record in records)
        kept = {name: shares for name, shares in self._profiles.items() if name in used}
        return kept or {DEFAULT_PROFILE: np.ones(self.hours)}

    def _named(self, problems: Iterable[Problem], tables: dict[str, Any]) -> Iterable[Problem]:
        nouns = {table.name: table.noun for table in TABLES}
        for problem in problems:
            if problem.row and problem.file in nouns:
                part = tables[problem.file][problem.row - 1]
                cause = f"{nouns[problem.file]} {part.name!r}, {problem.column}: {problem.cause}"
            else:
                cause = str(problem)
            yield Problem(cause, self.file)
