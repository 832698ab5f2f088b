"""The states on which sets of projects are chosen: the same, with the same weights, for each."""

from collections.abc import Sequence

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.execution.backends import Worker
from firmgrid.montecarlo.driver import Job, drive
from firmgrid.montecarlo.source import SampleSource
from firmgrid.montecarlo.stopping import StoppingRule, Target
from firmgrid.results.findings import KW_PER_MW
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import Tally
from firmgrid.studies.expansion.money import periods_per_year
from firmgrid.studies.portfolio.candidates import Chosen
from firmgrid.studies.portfolio.master import BendersCut, Term
from firmgrid.studies.portfolio.network_cuts import DualPool, Relaxation
from firmgrid.studies.portfolio.search import Level, Tried
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

_BATCH = 2**14


class _LosingStates(Job):
    """Logs each state that loses load: its number, weight and MW not served, the `worth` of what
    it sheds, and the MW that the network rather than generation is to answer for."""

    def __init__(
        self, source: SampleSource, samples: int, grid: Grid, worth: Floats, status: str
    ) -> None:
        super().__init__(source, StoppingRule(None, samples))
        self.batch, self._grid, self._worth = min(source.batch, _BATCH), grid, worth
        self._status = status

    def new_worker(self) -> Worker:
        grid = self._grid
        draw, evaluator, plate = self.source.drawer(grid), new_evaluator(grid), CopperPlate(grid)

        def work(start: int, count: int) -> Accumulator:
            samples = draw(start, count)
            outcome = evaluator.evaluate(samples.states)
            rows = np.flatnonzero(outcome.lns)
            losing, lns = samples.take(rows), outcome.lns[rows]
            worth = np.einsum("rb,b->r", outcome.row_shed, self._worth)[outcome.row[rows]]
            load = grid.periods.total_load[losing.states.period]
            by_network = lns - np.clip(load - plate.generation(losing.states), 0.0, lns)
            log = np.column_stack([losing.number, losing.weights, lns, worth, by_network])
            tally = Tally.of(lns[:, np.newaxis], count, weights=losing.weights)
            return Accumulator(count, {"lns": tally}, logs={"losing": [log]})

        return work

    def targets(self, total: Accumulator) -> Sequence[Target]:
        grid, tally = self._grid, total.tallies["lns"]
        peak, unseen = float(grid.periods.total_load.max()), self.source.unseen_share(grid)
        eens = tally.estimate(0, 0.0, peak, "MW", unseen).scaled(grid.network.hours, "MWh")
        return [Target(f"{self._status}; next, EENS", eens, tally.events(0))]


class SampledStates:
    def __init__(self, level: Level) -> None:
        self._level, candidates = level, level.candidates
        base, *singles = grids = candidates.grids(level.growth)
        self._hourly = base.calendar.steps == base.network.hours
        self._source, self._relaxation = level.source(grids), Relaxation(base, singles)
        before = self._relaxation.bounds(base, self._draw(base))
        self._moves = [self._moves_of(grid, before) for grid in singles]
        self._worth = np.maximum(base.cost * KW_PER_MW - candidates.dearest, 0.0)
        """Of a MWh at each bus, less the fuel that shedding it saves."""
        self._pools: dict[Term, DualPool] = {
            "network": DualPool(self._relaxation, self._worth),
            "eens": DualPool(self._relaxation, np.ones(len(base.buses))),
        }

    def evaluate(self, chosen: Chosen, status: str) -> tuple[Tried, dict[str, Floats]]:
        """The cost is the network's term alone. The arrays are the duals to offer the next set."""
        level, execution, study = self._level, self._level.execution, self._level.candidates.study
        network = level.candidates.network(chosen, level.growth)
        grid = Grid(network, study.flow, peak=study.peak, hourly=self._hourly)
        job = _LosingStates(self._source, level.samples, grid, self._worth, status)
        job.stage = level.key(chosen)
        total = drive(job, execution, level.samples).total
        execution.check()
        numbers, weights, lns, worth, by_network = np.vstack(total.logs["losing"]).T
        rows, hours = numbers.astype(np.int64), weights * (network.hours / level.samples)
        per_year, limit = periods_per_year(network.hours), study.eens_limit_mwh
        cost = float((hours * (worth + level.candidates.dearest * by_network)).sum()) * per_year
        eens = float((hours * lns).sum())

        losing = self._draw(grid).take(rows)
        bounds = self._relaxation.bounds(grid, losing)
        in_service = self._relaxation.in_service(grid, losing)
        terms: dict[Term, tuple[Floats, Floats]] = {"network": (worth, hours * per_year)}
        if limit is not None and eens > limit:
            terms["eens"] = lns, hours
        cuts, duals = [], dict[str, Floats]()
        for term, (shed, scale) in terms.items():
            key = f"{level.prefix}duals of {term}"
            prices, duals[key] = self._pools[term].prices(
                bounds, in_service, shed, scale, execution.checkpoint.plan.get(key), execution.check
            )
            prices *= scale[:, np.newaxis]
            slopes = [(prices[:, columns] * by[rows]).sum() for columns, by in self._moves]
            here = float(np.einsum("sb,sb->", prices, bounds))
            cuts.append(BendersCut.through(term, chosen, here, np.array(slopes)))
        return Tried(cost, eens, cuts), duals

    def _moves_of(self, single: Grid, before: Floats) -> tuple[Ints, Floats]:
        """Which bounds a project moves, and by how much in each state, whatever else is built."""
        self._level.execution.check()
        moves = self._relaxation.bounds(single, self._draw(single)) - before
        columns = np.flatnonzero(moves.any(axis=0))
        return columns, moves[:, columns]

    def _draw(self, grid: Grid) -> States:
        """In the driver's chunks, on which an importance-sampled draw depends."""
        draw, count = self._source.drawer(grid), self._level.samples
        size = min(self._source.batch, _BATCH)
        return States.joined([draw(x, min(size, count - x)).states for x in range(0, count, size)])
