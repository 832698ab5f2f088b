"""What one more MW of each rating, or at each bus, saves in a state under DC flow: from its basis.

The load served is concave in the ratings and the supplies, so any optimal dual bounds from above
what a MW adds. A branch with no multiplier therefore saves nothing. One that has a multiplier may
still save nothing, if the optimum is degenerate: of two equal circuits in series or in parallel,
either can carry the whole price. So each such rating is raised, and the simplex goes on from the
basis. That gives its exact value, and another dual. A bus is worth the least that any of these
duals allows, and no more than its island sheds. That is exact unless the MW runs into a new limit.
"""

import math
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.kernels.batch import solve_again, solve_one
from firmgrid.evaluate.kernels.dispatcher import BY_RULE, RESUME, TOTAL_ONLY
from firmgrid.evaluate.kernels.lanes import WIDTH
from firmgrid.evaluate.kernels.tableau import BLOCKS, COLUMNS, ROWS, TOTAL, WORTH, ZERO
from firmgrid.evaluate.solvers.compiled import CompiledEvaluator
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.snapshot import snapshot_of

STEP_MW, PINCH_MW = 1.0, 0.01
_WEAK = LOSS_MW / PINCH_MW
"""A smaller multiplier does not count as binding, and is taken for the branch's value."""


class Sensitivity(NamedTuple):
    """Savings are MW not served and their cost in thousands an hour, on the last axis."""

    sites: Floats
    """By bus."""
    ratings: dict[int, Floats]
    """By branch, of those that may save anything."""
    binding: list[int]
    """The branches that are at their limit in every dispatch that serves the most."""


class Sensitivities:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._evaluator = grid, CompiledEvaluator(grid)
        self._dispatcher = dispatcher = self._evaluator.dispatcher
        self._question = BY_RULE if dispatcher.tiered else TOTAL_ONLY
        self._buses, self._tableau, self._limits = (
            len(grid.buses),
            dispatcher.tableau,
            dispatcher.limits,
        )

    def of(self, states: States, state: int) -> Sensitivity:
        grid, scratch = self._grid, self._evaluator.scratch
        setting = grid.fleet, grid.periods, states, state, scratch, self._question
        if math.isnan(solve_one(self._dispatcher, *setting)):
            return self._by_highs(states, state)
        self._shapes = grid.periods.output_shapes[states.period[state]][grid.lines.shape]
        shed, island = self._shed(), self._dispatcher.topology.island
        now, most = self._harm(), np.bincount(island, shed)[island]
        if not self._tableau.size[ROWS]:  # each island is a copper plate
            dearest = np.zeros(self._buses)
            np.maximum.at(dearest, island[shed > 0], grid.cost[shed > 0])
            mw = np.minimum(most, STEP_MW)
            return Sensitivity(np.column_stack([mw, mw * dearest[island]]), {}, [])
        most = np.full(self._buses, now[0]) if len(grid.lines.links) else most
        sites, prices, tied = self._site_bounds(0.0), self._branch_prices(), self._degenerate()
        binding = [branch for branch, price in prices.items() if price[0] > _WEAK]
        basis, ratings = self._save(), dict(prices)
        for branch in (x for x, price in prices.items() if abs(price).max() > _WEAK):
            if self._solved_with(np.array([branch]), STEP_MW, warm=True):
                ratings[branch] = now - self._harm()
                # At the old rating, this dual exceeds the optimum by the gain beyond its price.
                unspent = ratings[branch][0] - self._branch_prices().get(branch, [0.0])[0]
                other = self._site_bounds(max(unspent, 0.0))
                lower = other[:, 0] < sites[:, 0] - ZERO
                sites[lower] = other[lower]
            for array, kept in basis:
                array[...] = kept
        binding += self._pinched(tied, now[0]) if binding else []
        sites *= np.minimum(most / np.maximum(sites[:, 0], ZERO), 1.0)[:, np.newaxis]
        return Sensitivity(sites, ratings, binding)

    def _shed(self) -> Floats:
        shed: Floats = (self._tableau.high - self._tableau.value)[self._buses : 2 * self._buses]
        return shed * (shed > self._dispatcher.tolerance)

    def _harm(self) -> Floats:
        shed = self._shed()
        return np.array([shed.sum(), (shed * self._grid.cost).sum()])

    def _multipliers(self) -> tuple[Ints, Floats]:
        """The non-basic variables but generators and loads, and how the harm moves with each."""
        tableau, cost = self._tableau, self._grid.cost.max()
        columns = np.flatnonzero(tableau.nonbasic[: tableau.size[COLUMNS]] >= 2 * self._buses)
        total = tableau.entries[TOTAL, columns]
        worth = tableau.entries[WORTH, columns] if self._dispatcher.tiered else total
        return tableau.nonbasic[columns].astype(np.int64), np.column_stack([total, worth * cost])

    def _site_bounds(self, slack_mw: float) -> Floats:
        """A generator that would do harm is left idle."""
        if not self._tableau.size[ROWS]:
            return np.full((self._buses, 2), np.inf)
        variable, slopes = self._multipliers()
        own = variable >= self._tableau.variables
        weights = self._limits.weights[variable[own] - self._tableau.variables, : self._buses]
        prices = np.einsum("lb,lk->bk", weights, slopes[own]) * STEP_MW
        used = np.where(abs(prices[:, 0]) > ZERO, prices[:, 0], prices[:, 1]) > ZERO
        bounds: Floats = prices * used[:, np.newaxis] + slack_mw * np.array(
            [1, self._grid.cost.max()]
        )
        return bounds

    def _branch_prices(self) -> dict[int, Floats]:
        """The multipliers, for a MW more of rating, of the branches and links that have any."""
        tableau, links, prices = self._tableau, self._grid.lines.links, dict[int, Floats]()
        for variable, slope in zip(*self._multipliers(), strict=True) if tableau.size[ROWS] else ():
            device, limit = variable - 2 * self._buses, variable - tableau.variables
            branch = (
                self._limits.branch[limit]
                if limit >= 0
                else np.append(links, -1)[min(device, len(links))]
            )
            if branch >= 0 and abs(slope).max() > ZERO:
                backward = int(slope[0] > 0 if abs(slope[0]) > ZERO else slope[1] > 0)
                price = slope * (2 * backward - 1) * STEP_MW * self._shapes[branch, backward]
                prices[int(branch)] = prices.get(int(branch), 0.0) + price
        return prices

    def _degenerate(self) -> Ints:
        """The branches that are at a limit although the basis does not hold them there."""
        topology, variable = self._dispatcher.topology, self._multipliers()[0]
        room = np.minimum(topology.forward - topology.flow, topology.backward + topology.flow)
        full = (room < LOSS_MW) & topology.in_service
        held = self._limits.branch[
            variable[variable >= self._tableau.variables] - self._tableau.variables
        ]
        full[held[held >= 0]] = False
        return np.flatnonzero(full)

    def _pinched(self, branches: Ints, lns: float) -> list[int]:
        """Those of which a slightly lower rating serves less, found by bisection."""
        if not len(branches) or not self._solved_with(branches, -PINCH_MW, warm=False):
            return []
        if self._harm()[0] <= lns + LOSS_MW:
            return []
        if len(branches) == 1:
            return [int(branches[0])]
        return [x for half in np.array_split(branches, 2) for x in self._pinched(half, lns)]

    def _solved_with(self, branches: Ints, step_mw: float, *, warm: bool) -> bool:
        """Solve with other ratings. A `warm` start needs the basis to be put back afterwards."""
        topology, tableau, limits = self._dispatcher.topology, self._tableau, self._limits
        kept = topology.forward[branches], topology.backward[branches]
        for ratings, step in zip(
            (topology.forward, topology.backward), step_mw * self._shapes.T, strict=True
        ):
            ratings[branches] = np.maximum(ratings[branches] + step[branches], 0.0)
        for branch in branches.tolist() if warm else ():
            rows = np.flatnonzero(limits.branch[: limits.used[0]] == branch)
            link = 2 * self._buses + np.flatnonzero(self._grid.lines.links == branch)
            for own, places in (
                (limits, rows),
                (tableau, np.append(tableau.variables + rows, link)),
            ):
                own.low[places], own.high[places] = (
                    -topology.backward[branch],
                    topology.forward[branch],
                )
        served = solve_again(self._dispatcher, self._question + RESUME * warm)
        topology.forward[branches], topology.backward[branches] = kept
        return not math.isnan(served)

    def _save(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The parts of the basis, each with a copy."""
        tableau, limits = self._tableau, self._limits
        parts = (
            tableau.entries[: tableau.size[ROWS], : WIDTH * tableau.size[BLOCKS]],
            *(tableau.basic, tableau.nonbasic, tableau.aside, tableau.size),
            *(tableau.value, tableau.low, tableau.high, tableau.rise, tableau.fall),
            *(
                limits.weights[: limits.used[0]],
                limits.low,
                limits.high,
                limits.branch,
                limits.used,
            ),
        )
        return [(part, part.copy()) for part in parts]

    def _by_highs(self, states: States, state: int) -> Sensitivity:
        """One dual stands for all, and the MW are priced at the mean cost of what is shed."""
        grid, lp = self._grid, self._evaluator.lp
        lp.forget()
        shed, prices = lp.shedding(states, state), lp.prices(states, state)
        each = np.array([1.0, (shed * grid.cost).sum() / (shed.sum() or 1)]) * STEP_MW
        rating = prices.rating.sum(axis=1) * snapshot_of(grid, states, state).in_service
        ratings = {branch: rating[branch] * each for branch in np.flatnonzero(rating).tolist()}
        sites = np.outer(np.minimum(prices.supply, shed.sum()), each)
        return Sensitivity(sites, ratings, np.flatnonzero(rating > _WEAK).tolist())
