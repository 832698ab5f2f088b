"""Running every case of a study on the same states or years."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.production import energy_costs
from firmgrid.arrays import Floats
from firmgrid.execution.backends import Execution, Job
from firmgrid.execution.options import Options
from firmgrid.montecarlo.chronology.history import settling_hours
from firmgrid.montecarlo.chronology.simulation import Simulation
from firmgrid.montecarlo.chronology.simulator import Simulator
from firmgrid.montecarlo.sampling import (
    DEFAULT_MAX_SAMPLES,
    DEFAULT_TOLERANCE,
)
from firmgrid.recorders.batch import Scorer
from firmgrid.recorders.shortfall import loss_ceilings, share_of_precision
from firmgrid.results.findings import KW_PER_MW
from firmgrid.stats.accumulator import Accumulator
from firmgrid.studies.expansion.comparison import (
    EIC,
    OPERATING,
    QUANTITIES,
    Sampled,
    tally_cases,
    with_sums,
)
from firmgrid.studies.pairing import Deck, harm, mean_harm, planned_mixture, shared_by
from firmgrid.system.grid import Grid

_SMALLEST_SHARE = 0.1
"""An EIC below this share of the base's needs no smaller error than one of that size."""
_FEWEST_MAX_SAMPLES = 2**18
_NOISE = 1e-9

Measure = Callable[[int, int], Floats]
"""From the first sample's number and a count to LOLE, EENS, EIC and operating cost in each."""


class Trial(NamedTuple):
    """How one case is sampled: by state if it has a deck, else by year."""

    grid: Grid
    control: CopperPlate | None
    reach: float
    options: Options
    deck: Deck | None = None
    settling_h: float = 0.0

    def by_damage(self) -> bool:
        return self.deck is None and bool(self.grid.network.damage_functions)

    def controls(self) -> Floats:
        if self.control is None:
            return np.zeros(4)
        lns, cost = mean_harm(self.control)
        return np.array([self.control.means.losses[0], lns, 0.0 if self.by_damage() else cost, 0.0])

    def ceilings(self) -> Floats:
        grid, most = self.grid, loss_ceilings(self.grid)
        points = grid.network.damage_functions if self.by_damage() else ()
        rate = max((point.cost_per_kw / max(point.duration_h, 1) for point in points), default=0)
        cost = (np.maximum(grid.cost, rate) * most[3::2]).sum()
        fuel = (energy_costs(grid) * grid.fleet.unit_mw).sum() / KW_PER_MW
        return np.array([most[0], most[1], cost, max(fuel, _NOISE) * self.options.production])

    def measure(self) -> Measure:
        return self._by_year() if self.deck is None else self._by_state(self.deck)

    def _by_state(self, deck: Deck) -> Measure:
        scorer, draw = Scorer(self.grid, self.options, self.control), deck.dealer(self.grid)

        def measure(start: int, count: int) -> Floats:
            states, weights = draw(start, count)
            found, plate = (harm(one, self.grid) for one in scorer.outcomes(states)[:2])
            values = np.zeros((count, 4))
            values[:, 0] = 1.0 * (found[:, 0] > 0) - (plate[:, 0] > 0)
            values[:, 1:3] = np.where(abs(found - plate) > _NOISE, found - plate, 0.0)
            return values * weights[:, np.newaxis]

        return measure

    def _by_year(self) -> Measure:
        grid = self.grid
        simulator = Simulator(self.grid, self.options, self.control, self.settling_h)
        per_hour = 1 / (grid.network.hours * KW_PER_MW)

        def measure(start: int, count: int) -> Floats:
            parts = []
            for years in simulator.years(start, count):
                rest = years.losses - years.control
                rest[abs(rest) < _NOISE] = 0.0
                values = np.zeros((len(rest), 4))
                values[:, :2] = rest[:, :2]
                if self.by_damage():
                    values[:, EIC] = simulator.yearly_cost(years)[:, 0] * per_hour
                else:
                    values[:, EIC] = np.einsum("yb,b->y", rest[:, 3::2], grid.cost)
                if self.options.production:
                    values[:, OPERATING] = simulator.yearly_production(years)[:, -1] * per_hour
                parts.append(values)
            return np.vstack(parts)

        return measure


class Trials(Job):
    """A chunk is the same samples of every case at every level of load."""

    def __init__(self, levels: Sequence[Sequence[Trial]], batch: int, most: int) -> None:
        self.levels, self.batch, self.most, self.chunks = levels, batch, most, -(-most // batch)
        options = levels[0][0].options
        fixed = options.samples or options.years
        self.tolerance = None if fixed else options.tolerance or DEFAULT_TOLERANCE
        self._frames = [
            (
                with_sums(np.array([trial.controls() for trial in level])),
                with_sums(np.array([trial.ceilings() for trial in level])),
                np.array([trial.reach for trial in level]),
            )
            for level in levels
        ]

    def new_worker(self) -> Callable[[int], Accumulator]:
        measures = [[trial.measure() for trial in level] for level in self.levels]

        def work(chunk: int) -> Accumulator:
            start = chunk * self.batch
            harvest = Accumulator(size := min(self.batch, self.most - start))
            for number, level in enumerate(measures):
                values = np.stack([measure(start, size) for measure in level], axis=1)
                deck = self.levels[number][0].deck
                strata = np.split(values, deck.strata(size)[1:-1]) if deck else [values]
                both = Accumulator.stratified(list(map(tally_cases, strata))).tallies
                harvest.tallies |= {f"{name} {number}": tally for name, tally in both.items()}
            return harvest

        return work

    def sampled(self, total: Accumulator) -> list[Sampled]:
        return [
            Sampled(total.tallies[f"each {number}"], total.tallies[f"pairs {number}"], *frame)
            for number, frame in enumerate(self._frames)
        ]

    def share_done(self, total: Accumulator) -> float:
        if self.tolerance is None:
            return 0.0
        deck = self.levels[0][0].deck
        shares = [deck.share_drawn(total.samples, self.most) if deck else 1.0]
        for level in self.sampled(total):
            least = _SMALLEST_SHARE * level.hourly(0, EIC).value
            for case in range(len(level.reach)):
                eic, events = level.hourly(case, EIC), level.each.events(case * QUANTITIES + EIC)
                shares.append(
                    share_of_precision(eic, events, self.tolerance * max(eic.value, least))
                )
        return min(shares)


def state_trials(grids: Sequence[Sequence[Grid]], options: Options, execution: Execution) -> Trials:
    """Each level of load has a mixture of its own, which is aimed at the losses of its base."""
    levels = []
    for number, level in enumerate(grids):
        controls = [None if options.plain else CopperPlate(grid) for grid in level]
        mixture = planned_mixture(execution, f"level {number}", level[0], options, controls[0])
        deck = Deck(level[0], options.seed, mixture and shared_by(mixture, level[0], level))
        levels.append(
            [
                Trial(grid, control, 0.0 if _is_exact(control) else deck.heaviest, options, deck)
                for grid, control in zip(level, controls, strict=True)
            ]
        )
    shared = max(DEFAULT_MAX_SAMPLES // sum(map(len, grids)), _FEWEST_MAX_SAMPLES)
    return Trials(levels, deck.batch, options.samples or options.max_samples or shared)


def _is_exact(control: CopperPlate | None) -> bool:
    """Whether the control leaves nothing to sample."""
    return control is not None and control.exact and control.grid.flow == "copperplate"


def year_trials(grids: Sequence[Sequence[Grid]], options: Options) -> Trials:
    """Pairing needs the control in every case or in none: else its noise would not cancel."""
    alone = [[Simulation(grid, options) for grid in level] for level in grids]
    every = [job for level in alone for job in level]
    controlled = all(job.control for job in every)
    settling_h = max(settling_hours(job.grid, duty=options.production) for job in every)

    def trial(job: Simulation) -> Trial:
        control = job.control if controlled else None
        return Trial(job.grid, control, job.reader.reach, options, settling_h=settling_h)

    levels = [list(map(trial, level)) for level in alone]
    return Trials(levels, min(job.batch for job in every), every[0].most)
