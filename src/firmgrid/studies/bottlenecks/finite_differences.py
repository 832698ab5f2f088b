"""What a little more or less capacity does to states, found by solving them again.

Duals would be cheaper, but they are not unique: of two equal lines in series, either can carry the
whole price, while more of one alone is worth nothing. Differences of optima are unique.
"""

import copy
from typing import Any

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.model.components import Generator
from firmgrid.model.network import Network
from firmgrid.studies.pairing import harm
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States

STEP_MW = 1.0
_PINCH_MW = 0.01
_PROBE = "one more MW, anywhere"


def with_probe(network: Network, capacity_mw: float = 0.0) -> Network:
    """The network with a unit that never fails, which `FiniteDifferences` moves from bus to bus."""
    return network.add(Generator(_PROBE, bus=network.buses[0].name, capacity_mw=capacity_mw))


def differ(one: Floats, other: Floats) -> Flags:
    """Whether each state's harm is not the same in both."""
    return np.asarray((abs(one - other) > LOSS_MW).any(axis=1))


class FiniteDifferences:
    """`grid` is of a network `with_probe`. Harm is a row for each state, as `harm` gives it."""

    def __init__(self, grid: Grid) -> None:
        self._grid, lines = grid, grid.lines
        self._rated = np.flatnonzero(np.isfinite(lines.rating).any(axis=1))
        self._probe = [unit.name for unit in grid.generators].index(_PROBE)
        unlimited = lines.replace(
            rating=np.full_like(lines.rating, np.inf),
            shape=np.zeros_like(lines.shape),
            susceptance=np.ones_like(lines.susceptance),
            links=lines.links[:0].copy(),
        )
        self._islands = new_evaluator(self._variant(flow="transport", lines=unlimited))

    def by_islands(self, states: States) -> Floats:
        """The harm that is left when no branch in service limits anything."""
        return harm(self._islands.evaluate(states), self._grid)

    def rating_values(self, states: States, now: Floats) -> Floats:
        """The harm that one more MW of rating saves, by state, branch and kind of harm."""
        return self._each_rating(states, now, STEP_MW)

    def binding(self, states: States, now: Floats) -> Flags:
        """By state and branch: whether it is at its limit in every dispatch that serves the most.

        That is so exactly if a slightly lower rating would serve less.
        """
        return self._each_rating(states, now, -_PINCH_MW)[:, :, 0] < -LOSS_MW

    def has_room(self, states: States, plate: Floats) -> Flags:
        """Whether, if it is in one piece, the network could take one more MW from any bus to any.

        Such a transfer moves no flow by more than itself. So it fits if the network does as well as
        the copper plate with every rating that much lower.
        """
        lines = self._grid.lines
        if lines.shape.any() or (lines.rating < STEP_MW).any() or (lines.susceptance < 0).any():
            return np.zeros(len(plate), np.bool_)
        return ~differ(self._rerated(states, self._rated, -STEP_MW), plate)

    def site_values(self, states: States, now: Floats) -> Floats:
        """The harm that one more firm MW saves, by state, bus and kind of harm."""
        fleet, saved = self._grid.fleet, np.zeros((len(now), len(self._grid.buses), 2))
        for bus in range(len(self._grid.buses) if len(now) else 0):
            unit_bus, unit_mw = fleet.unit_bus.copy(), fleet.unit_mw.copy()
            unit_bus[self._probe], unit_mw[self._probe] = bus, STEP_MW
            moved = fleet.replace(unit_bus=unit_bus, unit_mw=unit_mw)
            saved[:, bus] = now - self._solve(states, fleet=moved)
        return saved

    def _each_rating(self, states: States, now: Floats, step_mw: float) -> Floats:
        """If changing many ratings together does nothing, no one of them does: so bisect."""
        saved = np.zeros((len(now), len(self._grid.branches), 2))
        searches: list[tuple[Ints, Ints]] = [(self._rated, np.arange(len(now)))]
        while searches:
            branches, rows = searches.pop()
            if not len(branches) or not len(rows):
                continue
            after = self._rerated(states.take(rows), branches, step_mw)
            moved = differ(after, now[rows])
            if len(branches) == 1:
                saved[rows[moved], branches[0]] = (now[rows] - after)[moved]
            else:
                searches += [(half, rows[moved]) for half in np.array_split(branches, 2)]
        return saved

    def _rerated(self, states: States, branches: Ints, step_mw: float) -> Floats:
        rating = self._grid.lines.rating.copy()
        rating[branches] = np.maximum(rating[branches] + step_mw, 0.0)
        return self._solve(states, lines=self._grid.lines.replace(rating=rating))

    def _solve(self, states: States, **changes: Any) -> Floats:
        return harm(new_evaluator(self._variant(**changes)).evaluate(states), self._grid)

    def _variant(self, **changes: Any) -> Grid:
        """Other arrays under the same numbering, so that the same states apply."""
        grid = copy.copy(self._grid)
        vars(grid).update(changes)
        return grid
