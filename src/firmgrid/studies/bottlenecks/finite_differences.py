"""What a little more or less capacity does to samples, found by simulating them again.

Duals are not unique: of two equal lines in series, either can carry the whole price, while more of
one alone is worth nothing. Nor do they see what capacity is worth by recharging a store. Finite
differences on common random numbers have neither fault, but each row costs a simulation.
"""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.sensitivity import PINCH_MW, STEP_MW
from firmgrid.model.components import Generator
from firmgrid.model.network import Network
from firmgrid.montecarlo.source import Samples, SampleSource, Simulator
from firmgrid.recorders.batch import MW, Batch
from firmgrid.system.kernels import LOSS_MW

_FIRM_UNIT = "one more MW, anywhere"
_BUSES_KEPT, _SIMULATORS_KEPT = 140_000, 250
"""Simulators are kept for the next chunk until they have so many buses in all, or are so many."""


def with_firm_unit(network: Network, capacity_mw: float = 0.0) -> Network:
    """The network with a unit that never fails, which `FiniteDifferences` moves from bus to bus."""
    return network.add(Generator(_FIRM_UNIT, bus=network.buses[0].name, capacity_mw=capacity_mw))


def harm_in(batches: Iterable[Batch]) -> Floats:
    """For each sample, the mean MW not served and their cost in thousands an hour."""
    return np.vstack([batch.harm()[:, MW:] for batch in batches])


def unweighted(samples: Samples) -> Samples:
    """So that a small weight cannot make a difference look like rounding."""
    return Samples(samples.number, samples.states, np.ones(len(samples.number)))


class Harms(NamedTuple):
    """Of each sample: as it is, with no ratings, and on the copper plate; then the differences."""

    now: Floats
    apart: Floats
    plate: Floats
    congestion: Floats
    islanding: Floats


class FiniteDifferences:
    """The source's first grid is of a network `with_firm_unit`. Harm is as from `harm_in`."""

    def __init__(self, source: SampleSource) -> None:
        self._source, self._grid = source, source.request.grids[0]
        grid, lines = self._grid, self._grid.lines
        self._rounding = LOSS_MW / (1 if source.span == "state" else grid.network.hours)
        self._rated = np.flatnonzero(np.isfinite(lines.rating).any(axis=1))
        self._firm_unit = [unit.name for unit in grid.generators].index(_FIRM_UNIT)
        self._unlimited = lines.replace(
            rating=np.full_like(lines.rating, np.inf),
            shape=np.zeros_like(lines.shape),
            susceptance=np.ones_like(lines.susceptance),
            links=lines.links[:0].copy(),
        )
        self._simulators: dict[Hashable, Simulator] = {}

    def rounded(self, difference: Floats) -> Floats:
        return np.where(abs(difference) > self._rounding, difference, 0.0)

    def differ(self, one: Floats, other: Floats) -> Flags:
        """Whether each sample's harm is not the same in both."""
        return np.asarray((abs(one - other) > self._rounding).any(axis=1))

    def as_given(self, samples: Samples) -> Floats:
        return self._harm(samples, "as given", dict)

    def by_cause(self, samples: Samples, now: Floats) -> Harms:
        apart = self._harm(samples, "islands", lambda: {"flow": "dc", "lines": self._unlimited})
        plate = self.on_plate(samples)
        return Harms(now, apart, plate, self.rounded(now - apart), self.rounded(apart - plate))

    def on_plate(self, samples: Samples, firm_mw: float = 0.0) -> Floats:
        """The harm on the copper plate, with this much more firm generation."""
        plate = {"flow": "copperplate", "lines": self._unlimited}
        return self._harm(samples, ("plate", firm_mw), lambda: plate | self._firm(0, firm_mw))

    def rating_values(self, samples: Samples, now: Floats, branches: Ints | None = None) -> Floats:
        """The harm that one more MW of rating saves, by sample, branch and kind of harm.

        If `branches` are given, only those are tried.
        """
        saved = np.zeros((len(now), len(self._grid.branches), 2))
        for branch, rows, after in self._each_rating(samples, now, STEP_MW, branches):
            saved[rows, branch] = now[rows] - after
        return saved

    def binding(self, states: Samples, now: Floats) -> Flags:
        """By state and branch: whether it is at its limit in every dispatch that serves the most.

        That is so exactly if a slightly lower rating would serve less.
        """
        binds = np.zeros((len(now), len(self._grid.branches)), np.bool_)
        for branch, rows, after in self._each_rating(states, now, -PINCH_MW):
            binds[rows, branch] = after[:, 0] > now[rows, 0] + self._rounding
        return binds

    def has_room(self, states: Samples, plate: Floats) -> Flags:
        """Whether, if it is in one piece, the network could take one more MW from any bus to any.

        Such a transfer moves no flow by more than itself. So it fits if the network does as well as
        the copper plate with every rating that much lower.
        """
        lines = self._grid.lines
        if lines.shape.any() or (lines.rating < STEP_MW).any() or (lines.susceptance < 0).any():
            return np.zeros(len(plate), np.bool_)
        return ~self.differ(self._rerated(states, self._rated, -STEP_MW), plate)

    def site_values(self, samples: Samples, now: Floats, buses: Ints) -> Floats:
        """The harm that one more firm MW saves, by sample, each of the buses and kind of harm."""
        saved = np.zeros((len(now), len(buses), 2))
        for place, bus in enumerate(buses.tolist()):
            saved[:, place] = now - self._with_firm_mw(samples, bus)
        return saved

    def _each_rating(
        self, samples: Samples, now: Floats, step_mw: float, among: Ints | None = None
    ) -> Iterator[tuple[int, Ints, Floats]]:
        """Each branch whose rating matters, the samples in which it does, and their new harm.

        If changing many ratings together does nothing, no one of them does: so bisect. That is
        proved for a state. With stores it fails only if the effects of ratings cancel exactly.
        """
        tried = self._rated if among is None else np.intersect1d(self._rated, among)
        searches: list[tuple[Ints, Ints]] = [(tried, np.arange(len(now)))]
        while searches:
            branches, rows = searches.pop()
            if not len(branches) or not len(rows):
                continue
            after = self._rerated(samples.take(rows), branches, step_mw)
            moved = self.differ(after, now[rows])
            if len(branches) == 1:
                yield branches[0], rows[moved], after[moved]
            else:
                searches += [(half, rows[moved]) for half in np.array_split(branches, 2)]

    def _rerated(self, samples: Samples, branches: Ints, step_mw: float) -> Floats:
        def changes() -> dict[str, Any]:
            rating = self._grid.lines.rating.copy()
            rating[branches] = np.maximum(rating[branches] + step_mw, 0.0)
            return {"lines": self._grid.lines.replace(rating=rating)}

        return self._harm(samples, (branches.tobytes(), step_mw), changes)

    def _with_firm_mw(self, samples: Samples, bus: int) -> Floats:
        return self._harm(samples, ("site", bus), lambda: self._firm(bus, STEP_MW))

    def _firm(self, bus: int, firm_mw: float) -> dict[str, Any]:
        fleet = self._grid.fleet
        unit_bus, unit_mw = fleet.unit_bus.copy(), fleet.unit_mw.copy()
        unit_bus[self._firm_unit], unit_mw[self._firm_unit] = bus, firm_mw
        moved = fleet.replace(unit_bus=unit_bus, unit_mw=unit_mw)
        return {"fleet": moved, "ceiling": self._grid.ceiling + firm_mw}

    def _harm(
        self, samples: Samples, name: Hashable, changes: Callable[[], dict[str, Any]]
    ) -> Floats:
        """In a variant with other arrays under the same numbering, so that the samples apply."""
        if not len(samples.number):
            return np.zeros((0, 2))
        if (simulate := self._simulators.get(name)) is None:
            grid = copy.copy(self._grid)
            vars(grid).update(changes())
            simulate = self._source.simulator(grid, None, self._source.options)
            if len(self._simulators) < min(_BUSES_KEPT / len(grid.buses), _SIMULATORS_KEPT):
                self._simulators[name] = simulate
        return harm_in(simulate(samples))
