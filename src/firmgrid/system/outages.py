"""Every outage that a network can have, and the independent failure processes that cause them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from firmgrid.arrays import Ints
from firmgrid.model.components import Branch, Generator
from firmgrid.model.naming import MEMBER_KINDS, Directory, split_names
from firmgrid.model.network import Network
from firmgrid.model.outage import Repairable
from firmgrid.model.resources import WindFarm
from firmgrid.model.unit_models import GeneratorState
from firmgrid.model.wind import PowerCurve, farm_states
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import number

Unit = Generator | WindFarm
_KINDS = {Generator: "generator", Branch: "branch", WindFarm: "wind_farm"}


@dataclass(frozen=True)
class FailureMode:
    """One way for a process to be other than sound. It is entered from sound, and returns there."""

    probability: float
    outages: tuple[int, ...]
    """No other mode has these, so the first one shows that the process is in this mode."""
    hours: float | None = None
    """The mean stay, if it is known."""


@dataclass(frozen=True)
class FailureProcess:
    kind: str
    name: str
    modes: tuple[FailureMode, ...]
    record: Repairable

    @property
    def key(self) -> str:
        """Unique across kinds; it keys the process's random stream."""
        return f"{self.kind}:{self.name}"

    @property
    def probability(self) -> float:
        """Of being in any of its modes."""
        total = math.fsum(mode.probability for mode in self.modes)
        return total if total < 1 - 1e-13 else 1.0


class Outages:
    """Outage i leaves `remaining_fraction[i]` of part `part[i]`; whole outages come first."""

    def __init__(
        self,
        network: Network,
        parts: Sequence[Unit | Branch],
        curves: Sequence[PowerCurve],
        unit_shape: Ints,
    ) -> None:
        self._parts, self._unit_shape = parts, unit_shape.tolist()
        self._index = {(_KINDS[type(part)], part.name): n for n, part in enumerate(parts)}
        self._directory = Directory(vars(network), (*MEMBER_KINDS, "wind_farm"))
        self.part, self.remaining_fraction = list(range(len(parts))), [0.0] * len(parts)
        self.names = [self._directory.label(_KINDS[type(part)], part.name) for part in parts]
        self._grouped: set[int] = set()
        states = defaultdict(list)
        for state in network.generator_states:
            states[state.generator].append(state)

        self.processes: list[FailureProcess] = []
        farm_curves = iter(curves)
        for index, part in enumerate(parts):
            if isinstance(part, WindFarm):
                found = farm_states(part, next(farm_curves))
                modes = [FailureMode(p, (self.partial(index, share),)) for share, p in found]
            elif isinstance(part, Generator) and part.name in states:
                modes = self._state_modes(index, part, states[part.name])
            else:
                modes = [FailureMode(part.unavailability, (index,), part.repair_hours)]
            self._add_process(_KINDS[type(part)], part.name, modes, part)
        members = Directory(vars(network), MEMBER_KINDS)
        for group in sorted(network.common_modes, key=lambda row: row.name):
            hit = self._indices(members, split_names(group.members))
            self._grouped.update(hit)
            outages = tuple(self._append(index, 0.0, self.names[index]) for index in hit)
            mode = FailureMode(group.unavailability * bool(hit), outages, group.repair_hours)
            self._add_process("common_mode", group.name, [mode], group)

    def named(self, names: Iterable[str]) -> list[int]:
        """The outages that take out the named parts."""
        return self._indices(self._directory, names)

    def describe(self, states: States, chosen: Iterable[int]) -> list[str]:
        """The outages of each chosen state. A unit that keeps some capacity reads "G1@200"."""
        first, outages = states.first.tolist(), states.outages.tolist()
        sets = ({self.names[x] for x in outages[first[i] : first[i + 1]]} for i in chosen)
        return [",".join(sorted(names)) for names in sets]

    def twins(self) -> Ints:
        """Equal numbers for outages with the same effect.

        A member of a common mode has no twin, as it can be hit twice in one state.
        """
        effects: list[object] = []
        for index, remaining in zip(self.part, self.remaining_fraction, strict=True):
            part = self._parts[index]
            if isinstance(part, Generator) and index not in self._grouped:
                effects.append((part.bus, part.capacity_mw, self._unit_shape[index], remaining))
            else:
                effects.append((index, remaining))
        return number(effects)[0]

    def _indices(self, directory: Directory, names: Iterable[str]) -> list[int]:
        """The copper plate has no branches, so their names come to nothing there."""
        found = {(kind, part.name) for kind, part in map(directory.find, names)}
        return sorted(self._index[part] for part in found if part in self._index)

    def _add_process(
        self, kind: str, name: str, modes: Iterable[FailureMode], record: Repairable
    ) -> None:
        if possible := tuple(mode for mode in modes if mode.probability > 0):
            self.processes.append(FailureProcess(kind, name, possible, record))

    def _state_modes(
        self, index: int, unit: Generator, states: list[GeneratorState]
    ) -> list[FailureMode]:
        total = math.fsum(state.probability for state in states)
        return [
            FailureMode(
                state.probability / total,
                (self.partial(index, state.available_mw / unit.capacity_mw),),
                state.mean_duration_h or unit.repair_hours,
            )
            for state in sorted(states, key=lambda state: state.available_mw)
            if state.available_mw < unit.capacity_mw
        ]

    def partial(self, index: int, remaining: float) -> int:
        """A new outage that leaves a unit this share of its capacity."""
        unit = self._parts[index]
        assert not isinstance(unit, Branch)
        name = f"{self.names[index]}@{remaining * unit.capacity_mw:.6g}"
        return self._append(index, remaining, name) if remaining else index

    def _append(self, index: int, remaining: float, name: str) -> int:
        self.part.append(index)
        self.remaining_fraction.append(remaining)
        self.names.append(name)
        return len(self.part) - 1
