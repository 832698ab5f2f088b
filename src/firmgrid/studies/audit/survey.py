"""The audit's samples: each state that loses load is taken apart."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Flags, Floats
from firmgrid.flow.evaluator import Evaluator
from firmgrid.flow.grid import Grid
from firmgrid.flow.kernels import LOSS_MW
from firmgrid.flow.kernels.batch import AVAILABLE
from firmgrid.flow.kernels.states import States
from firmgrid.methods.copper_plate import CopperPlate
from firmgrid.methods.options import Options
from firmgrid.methods.reading import loss_ceilings, share_of_precision
from firmgrid.methods.running import Job
from firmgrid.results.estimate import Estimate
from firmgrid.results.harvest import Harvest
from firmgrid.results.tally import Tally
from firmgrid.studies.audit.cuts import crossing, cut_log, islands, merged
from firmgrid.studies.audit.probing import STEP_MW, Prober, differ
from firmgrid.studies.pairing import Deck, harm, mean_harm, part_shares, some_of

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


class Survey(Job):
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

    def new_worker(self) -> Callable[[int], Harvest]:
        return _Surveyor(self).harvest

    def cause(self, total: Harvest, cause: int, kind: int = 0) -> Estimate:
        """In MW or, for `kind` 1, in thousands an hour."""
        known = self.known[kind] if cause in (TOTAL, GENERATION) else 0.0
        if cause == GENERATION and self.controlled and self.plate.exact:
            return Estimate(known, 0.0, "")
        return total.tallies["causes"].estimate(
            2 * cause + kind, known, self.ceilings[kind], "", self.deck.heaviest
        )

    def share_done(self, total: Harvest) -> float:
        if self.tolerance is None:
            return 0.0
        found, events = self.cause(total, NETWORK), total.tallies["causes"].events(2 * NETWORK)
        size = max(found.value, _SMALLEST_SHARE * self.cause(total, TOTAL).value)
        precision = share_of_precision(found, events, self.tolerance * size)
        return min(precision, self.deck.share_drawn(total.samples, self.most))

    def tidy(self, total: Harvest) -> None:
        total.logs["cuts"] = [merged(np.vstack(total.logs["cuts"]))]


class _Surveyor:
    def __init__(self, survey: Survey) -> None:
        self._survey, self._grid = survey, survey.grid
        self._evaluator, self._prober = Evaluator(survey.grid), Prober(survey.grid)
        self._draw = survey.deck.dealer(survey.grid)
        self._doubled = [(Evaluator(grid), survey.deck.dealer(grid)) for grid in survey.doubled]

    def harvest(self, chunk: int) -> Harvest:
        survey, grid = self._survey, self._grid
        start = chunk * survey.deck.batch
        size = min(survey.deck.batch, survey.most - start)
        states, weights = self._draw(start, size)
        now, generation = (
            harm(self._evaluator.evaluate(states), grid),
            survey.plate.generation(states),
        )
        short = generation < grid.periods.total_load[states.period]
        lossy = np.flatnonzero((now[:, 0] > 0) | short)
        total = Harvest(0)
        cells = len(lossy) * (len(grid.branches) + len(grid.buses))
        for rows in np.array_split(lossy, 1 + cells // _CELLS_AT_ONCE):
            total += self._take_apart(
                self._losses(some_of(states, rows), weights[rows], now[rows], generation[rows])
            )
        total.samples = size
        total.tallies = {name: Tally(size, one.sums) for name, one in total.tallies.items()}
        sums = [Tally.empty(0).sums]
        for evaluator, draw in self._doubled:
            after = harm(evaluator.evaluate(draw(start, size)[0]), grid)
            rows = np.flatnonzero(differ(now, after))
            sums.append(Tally.of(now[rows], size, after[rows], weights[rows]).sums)
        total.tallies["circuits"] = Tally(size, np.vstack(sums))
        return total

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

    def _take_apart(self, losses: Losses) -> Harvest:
        grid, prober, (states, weights, now, plate, *_) = self._grid, self._prober, losses
        apart, out = prober.by_islands(states), part_shares(grid, states)[:, len(grid.units) :] == 0
        labels, harvest = islands(grid, out), Harvest(0)

        def tally(name: str, values: Floats, rows: Flags | slice = slice(None)) -> None:
            flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
            clean = np.where(abs(flat) > LOSS_MW, flat, 0.0)
            harvest.tallies[name] = Tally.of(clean, 0, weights=weights[rows])

        causes = [now - losses.control, plate - losses.control, apart - plate, now - apart]
        tally("causes", np.hstack([*causes, now - plate, now[:, :1] > 0]))

        congested = differ(now, apart)
        some = some_of(states, np.flatnonzero(congested))
        binding = prober.binding(some, now[congested])
        values = prober.rating_values(some, now[congested])
        tally("ratings", np.concatenate([values, binding[:, :, np.newaxis]], axis=2), congested)

        whole = (labels == labels[:, :1]).all(axis=1)
        tight = np.flatnonzero(~(whole & prober.has_room(states, plate)))
        saved = np.repeat(losses.plate_saving[:, np.newaxis], len(grid.buses), axis=1)
        saved[tight] = prober.site_values(some_of(states, tight), now[tight])
        tally("sites", saved - losses.control_saving[:, np.newaxis])

        at_limit = np.zeros_like(out)
        at_limit[congested] = binding
        parting = crossing(grid, labels)
        weakening = out & ~parting & crossing(grid, islands(grid, out | at_limit))
        harvest.logs["cuts"] = [
            cut_log(is_congestion, limits[rows], outs[rows], lost[rows], weights[rows])
            for is_congestion, limits, outs, lost in (
                (False, np.zeros_like(out), parting, apart - plate),
                (True, at_limit, weakening, now - apart),
            )
            for rows in [lost[:, 0] > LOSS_MW]
        ]
        return harvest
