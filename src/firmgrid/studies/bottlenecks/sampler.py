"""The audit's samples: each state that loses load is taken apart."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.kernels.batch import AVAILABLE
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.execution.backends import Job
from firmgrid.execution.options import Options
from firmgrid.recorders.shortfall import loss_ceilings, share_of_precision
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import Tally
from firmgrid.studies.bottlenecks.cuts import crossing, cut_log, islands, merged
from firmgrid.studies.bottlenecks.finite_differences import STEP_MW, FiniteDifferences, differ
from firmgrid.studies.pairing import Deck, harm, mean_harm
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.snapshot import part_shares

TOTAL, GENERATION, ISLANDING, CONGESTION, NETWORK = range(5)
"""The tally `causes` has MW and cost for each of these, then the time with a loss of any kind."""
ANY_LOSS = 10
_TOLERANCE, _MOST_SAMPLES = 0.02, 2_000_000
_SMALLEST_SHARE = 0.01
"""If the network causes less of EENS than this, its error need be no smaller than at this."""
_CELLS_AT_ONCE = 2**21


class Losses(NamedTuple):
    """Some states and their harm: as they are, and on the copper plate with and without 1 MW."""

    states: States
    weights: Floats
    now: Floats
    plate: Floats
    plate_saving: Floats
    control: Floats
    control_saving: Floats


class BottleneckSampler(Job):
    """`doubled` are variants of the grid, each with a second circuit beside one branch.

    Besides `causes`, the tallies are `ratings` (MW, cost and time binding for each branch), `sites`
    (MW and cost for each bus) and `circuits` (the same for each variant).
    """

    def __init__(
        self, grid: Grid, options: Options, deck: Deck, doubled: Sequence[Grid] = ()
    ) -> None:
        self.grid, self.deck, self.doubled = grid, deck, doubled
        self.plate, self.controlled = CopperPlate(grid), not options.plain
        self.known = mean_harm(self.plate) * self.controlled
        self.tolerance = None if options.samples else options.tolerance or _TOLERANCE
        self.most = options.samples or options.max_samples or _MOST_SAMPLES
        self.chunks = -(-self.most // deck.batch)
        most = loss_ceilings(grid)
        self.ceilings = np.array([most[1], (grid.cost * most[3::2]).sum()])

    def new_worker(self) -> Callable[[int], Accumulator]:
        return _Surveyor(self).harvest

    def cause(self, total: Accumulator, cause: int, kind: int = 0) -> Estimate:
        """In MW or, for `kind` 1, in thousands an hour."""
        known = self.known[kind] if cause in (TOTAL, GENERATION) else 0.0
        if cause == GENERATION and self.controlled and self.plate.exact:
            return Estimate(known, 0.0, "")
        return total.tallies["causes"].estimate(
            2 * cause + kind, known, self.ceilings[kind], "", self.deck.heaviest
        )

    def share_done(self, total: Accumulator) -> float:
        if self.tolerance is None:
            return 0.0
        found, events = self.cause(total, NETWORK), total.tallies["causes"].events(2 * NETWORK)
        size = max(found.value, _SMALLEST_SHARE * self.cause(total, TOTAL).value)
        precision = share_of_precision(found, events, self.tolerance * size)
        return min(precision, self.deck.share_drawn(total.samples, self.most))

    def tidy(self, total: Accumulator) -> None:
        total.logs["cuts"] = [merged(np.vstack(total.logs["cuts"]))]


class _Surveyor:
    def __init__(self, survey: BottleneckSampler) -> None:
        self._survey, self._grid = survey, survey.grid
        self._evaluator, self._prober = new_evaluator(survey.grid), FiniteDifferences(survey.grid)
        self._draw = survey.deck.dealer(survey.grid)
        self._doubled = [(new_evaluator(grid), survey.deck.dealer(grid)) for grid in survey.doubled]

    def harvest(self, chunk: int) -> Accumulator:
        survey, grid = self._survey, self._grid
        start = chunk * survey.deck.batch
        size = min(survey.deck.batch, survey.most - start)
        states, weights = self._draw(start, size)
        now = harm(self._evaluator.evaluate(states), grid)
        generation = survey.plate.generation(states)
        short = generation < grid.periods.total_load[states.period]
        lossy = np.flatnonzero((now[:, 0] > 0) | short)
        edges, logs = survey.deck.strata(size), []
        strata = [Accumulator(stop - begin) for begin, stop in pairwise(edges)]

        def tally(name: str, rows: Ints, values: Floats) -> None:
            flat = values.reshape(len(rows), math.prod(values.shape[1:]))
            weighted = np.where(abs(flat) > LOSS_MW, flat, 0.0) * weights[rows, np.newaxis]
            parts = np.split(weighted, np.searchsorted(rows, edges[1:-1]))
            for stratum, part in zip(strata, parts, strict=True):
                more = Tally.of(part, 0 if name in stratum.tallies else stratum.samples)
                stratum += Accumulator(0, {name: more})

        cells = len(lossy) * (len(grid.branches) + len(grid.buses))
        for rows in np.array_split(lossy, 1 + cells // _CELLS_AT_ONCE):
            losses = self._losses(states.take(rows), weights[rows], now[rows], generation[rows])
            values, cuts = self._take_apart(losses)
            logs += cuts
            for name, own in values.items():
                tally(name, rows, own)
        saved = np.zeros((size, len(self._doubled), 2))
        for number, (evaluator, draw) in enumerate(self._doubled):
            saved[:, number] = now - harm(evaluator.evaluate(draw(start, size)[0]), grid)
        rows = np.flatnonzero(saved.any(axis=(1, 2)))
        tally("circuits", rows, saved[rows])
        harvest = Accumulator.stratified(strata)
        harvest.logs["cuts"] = logs
        return harvest

    def _losses(self, states: States, weights: Floats, now: Floats, rounded: Floats) -> Losses:
        """The control may count outages in coarse steps, so it is not always the true plate."""
        optima = self._evaluator.evaluate(states, quality=True, spare=False).optima
        assert optima is not None

        def on_plate(generation: Floats) -> tuple[Floats, Floats]:
            before, after = (
                harm(self._survey.plate.outcome(states.period, generation + more), self._grid)
                for more in (0.0, STEP_MW)
            )
            return before, before - after

        control, saving = (x * self._survey.controlled for x in on_plate(rounded))
        return Losses(states, weights, now, *on_plate(optima[AVAILABLE]), control, saving)

    def _take_apart(self, losses: Losses) -> tuple[dict[str, Floats], list[Floats]]:
        """What each state adds to each tally, and the logs of the cuts."""
        grid, prober, (states, weights, now, plate, *_) = self._grid, self._prober, losses
        apart, out = prober.by_islands(states), part_shares(grid, states)[:, len(grid.units) :] == 0
        causes = [now - losses.control, plate - losses.control, apart - plate, now - apart]

        congested, ratings = np.flatnonzero(differ(now, apart)), np.zeros((*out.shape, 3))
        some, at_limit = states.take(congested), np.zeros_like(out)
        ratings[congested, :, :2] = prober.rating_values(some, now[congested])
        ratings[congested, :, 2] = at_limit[congested] = prober.binding(some, now[congested])

        labels = islands(grid, out)
        whole = (labels == labels[:, :1]).all(axis=1)
        tight = np.flatnonzero(~(whole & prober.has_room(states, plate)))
        sites = np.repeat(losses.plate_saving[:, np.newaxis], len(grid.buses), axis=1)
        sites[tight] = prober.site_values(states.take(tight), now[tight])

        parting = crossing(grid, labels)
        weakening = out & ~parting & crossing(grid, islands(grid, out | at_limit))
        values = {
            "causes": np.hstack([*causes, now - plate, now[:, :1] > 0]),
            "ratings": ratings,
            "sites": sites - losses.control_saving[:, np.newaxis],
        }
        return values, [
            cut_log(False, np.zeros_like(out), parting, apart - plate, weights),
            cut_log(True, at_limit, weakening, now - apart, weights),
        ]
