"""Every outage that a network can have, and the independent sources of chance that cause them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from firmgrid.arrays import Ints
from firmgrid.flow.kernels.states import States
from firmgrid.flow.numbering import number
from firmgrid.model.components import Branch, Generator
from firmgrid.model.naming import MEMBER_KINDS, Directory, split_names
from firmgrid.model.network import Network
from firmgrid.model.outage import Repairable
from firmgrid.model.resources import WindFarm
from firmgrid.model.unit_models import GeneratorState
from firmgrid.model.wind import PowerCurve, farm_states

Unit = Generator | WindFarm
_KINDS = {Generator: "generator", Branch: "branch", WindFarm: "wind_farm"}


@dataclass(frozen=True)
class Mode:
    """One way for a source to be other than sound. It is entered from sound, and returns there."""

    probability: float
    outages: tuple[int, ...]
    """No other mode has these, so the first one shows that the source is in this mode."""
    hours: float | None = None
    """The mean stay, if it is known."""


@dataclass(frozen=True)
class Source:
    kind: str
    name: str
    modes: tuple[Mode, ...]
    record: Repairable

    @property
    def key(self) -> str:
        """Unique across kinds; it keys the source's random stream."""
        return f"{self.kind}:{self.name}"

    @property
    def probability(self) -> float:
        """Of being in any of its modes."""
        total = math.fsum(mode.probability for mode in self.modes)
        return total if total < 1 - 1e-13 else 1.0


class Outages:
    """Outage i leaves the share `leaves[i]` of part `part[i]`; whole outages come first."""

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
        self.part, self.leaves = list(range(len(parts))), [0.0] * len(parts)
        self.names = [self._directory.label(_KINDS[type(part)], part.name) for part in parts]
        self._grouped: set[int] = set()
        states = defaultdict(list)
        for state in network.generator_states:
            states[state.generator].append(state)

        self.sources: list[Source] = []
        farm_curves = iter(curves)
        for index, part in enumerate(parts):
            if isinstance(part, WindFarm):
                found = farm_states(part, next(farm_curves))
                modes = [Mode(p, (self._partial(index, share),)) for share, p in found]
            elif isinstance(part, Generator) and part.name in states:
                modes = self._state_modes(index, part, states[part.name])
            else:
                modes = [Mode(part.unavailability, (index,), part.repair_hours)]
            self._add_source(_KINDS[type(part)], part.name, modes, part)
        members = Directory(vars(network), MEMBER_KINDS)
        for group in sorted(network.common_modes, key=lambda row: row.name):
            hit = self._indices(members, split_names(group.members))
            self._grouped.update(hit)
            outages = tuple(self._append(index, 0.0, self.names[index]) for index in hit)
            mode = Mode(group.unavailability * bool(hit), outages, group.repair_hours)
            self._add_source("common_mode", group.name, [mode], group)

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
        for index, leaves in zip(self.part, self.leaves, strict=True):
            part = self._parts[index]
            if isinstance(part, Generator) and index not in self._grouped:
                effects.append((part.bus, part.capacity_mw, self._unit_shape[index], leaves))
            else:
                effects.append((index, leaves))
        return number(effects)[0]

    def _indices(self, directory: Directory, names: Iterable[str]) -> list[int]:
        """The copper plate has no branches, so their names come to nothing there."""
        found = {(kind, part.name) for kind, part in map(directory.find, names)}
        return sorted(self._index[part] for part in found if part in self._index)

    def _add_source(self, kind: str, name: str, modes: Iterable[Mode], record: Repairable) -> None:
        if possible := tuple(mode for mode in modes if mode.probability > 0):
            self.sources.append(Source(kind, name, possible, record))

    def _state_modes(self, index: int, unit: Generator, states: list[GeneratorState]) -> list[Mode]:
        total = math.fsum(state.probability for state in states)
        return [
            Mode(
                state.probability / total,
                (self._partial(index, state.available_mw / unit.capacity_mw),),
                state.mean_duration_h or unit.repair_hours,
            )
            for state in sorted(states, key=lambda state: state.available_mw)
            if state.available_mw < unit.capacity_mw
        ]

    def _partial(self, index: int, leaves: float) -> int:
        unit = self._parts[index]
        assert not isinstance(unit, Branch)
        name = f"{self.names[index]}@{leaves * unit.capacity_mw:.6g}"
        return self._append(index, leaves, name) if leaves else index

    def _append(self, index: int, leaves: float, name: str) -> int:
        self.part.append(index)
        self.leaves.append(leaves)
        self.names.append(name)
        return len(self.part) - 1
