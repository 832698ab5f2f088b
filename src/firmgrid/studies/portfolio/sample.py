"""The states on which sets of projects are chosen: the same, with the same weights, for each."""

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.execution.backends import Execution
from firmgrid.execution.options import Options
from firmgrid.results.findings import KW_PER_MW
from firmgrid.studies.expansion.money import periods_per_year
from firmgrid.studies.pairing import Deck, planned_mixture, shared_by
from firmgrid.studies.portfolio.candidates import NOTHING, Candidates, Chosen
from firmgrid.studies.portfolio.master import BendersCut, Term, Tried
from firmgrid.studies.portfolio.network_cuts import Pricer, Relaxation
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States


class Sample:
    def __init__(self, candidates: Candidates, growth: float, options: Options) -> None:
        assert options.samples is not None
        self._candidates, self._growth, self._count = candidates, growth, options.samples
        sets = [NOTHING, *(frozenset([n]) for n in range(len(candidates.projects)))]
        self._hourly = False
        grids = list(map(self._grid, sets))
        if len({grid.calendar.steps for grid in grids}) > 1:
            self._hourly = True
            grids = list(map(self._grid, sets))
        base, self._per_year = grids[0], periods_per_year(grids[0].network.hours)
        mixture = planned_mixture(Execution(), "search", base, options, None)
        shared = mixture and shared_by(mixture, base, grids)
        self._deck = Deck(base, f"{options.seed}/search", shared)
        self._relaxation = Relaxation(base, grids)
        before = self._relaxation.bounds(base, self._draw(base)[0])
        self._moves = [self._moves_of(grid, before) for grid in grids[1:]]
        self._worth: dict[Term, Floats] = {
            "network": np.maximum(base.cost * KW_PER_MW - candidates.dearest, 0.0) * self._per_year,
            "eens": np.ones(len(base.buses)),
        }
        self._pricers = {term: Pricer(self._relaxation, x) for term, x in self._worth.items()}

    def evaluate(self, chosen: Chosen) -> Tried:
        """The cost is the network's term alone."""
        grid, limit = self._grid(chosen), self._candidates.study.eens_limit_mwh
        states, weights = self._draw(grid)
        outcome = new_evaluator(grid).evaluate(states)
        rows = np.flatnonzero(outcome.lns)
        lossy, hours = states.take(rows), weights[rows] * (grid.network.hours / self._count)
        shed, lns = outcome.row_shed[outcome.row[rows]], outcome.lns[rows]
        lacking = grid.periods.total_load[lossy.period] - CopperPlate(grid).generation(lossy)
        hourly = np.einsum("sb,b->s", shed, grid.cost * KW_PER_MW)
        hourly -= self._candidates.dearest * np.clip(lacking, 0.0, lns)
        cost, eens = float((hours * hourly).sum()) * self._per_year, float((hours * lns).sum())

        bounds = self._relaxation.bounds(grid, lossy)
        in_service = self._relaxation.in_service(grid, lossy)
        terms: list[Term] = ["network"] if limit is None or eens <= limit else ["network", "eens"]
        floors = []
        for term in terms:
            worth = np.einsum("sb,b->s", shed, self._worth[term])
            prices = self._pricers[term].prices(bounds, in_service, worth, hours)
            prices *= hours[:, np.newaxis]
            slopes = [(prices[:, columns] * by[rows]).sum() for columns, by in self._moves]
            here = float(np.einsum("sb,sb->", prices, bounds))
            floors.append(BendersCut.through(term, chosen, here, np.array(slopes)))
        return Tried(cost, eens, floors)

    def _moves_of(self, single: Grid, before: Floats) -> tuple[Ints, Floats]:
        """Which bounds a project moves, and by how much in each state, whatever else is built."""
        moves = self._relaxation.bounds(single, self._draw(single)[0]) - before
        columns = np.flatnonzero(moves.any(axis=0))
        return columns, moves[:, columns]

    def _grid(self, chosen: Chosen) -> Grid:
        network, study = self._candidates.network(chosen, self._growth), self._candidates.study
        return Grid(network, study.flow, peak=study.peak, hourly=self._hourly)

    def _draw(self, grid: Grid) -> tuple[States, Floats]:
        return self._deck.dealer(grid)(0, self._count)
