"""Running every case of a study on the same samples: common random numbers."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.execution.backends import Worker
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.montecarlo.chronology.history import ChronologySampler
from firmgrid.montecarlo.driver import Job
from firmgrid.montecarlo.source import DEFAULT_MAX_SAMPLES, Request, SampleSource, choose_source
from firmgrid.montecarlo.sources.whole_years import WholeYears
from firmgrid.montecarlo.stopping import StoppingRule, Target
from firmgrid.recorders.cost import Damage, by_damage, damage_costs
from firmgrid.recorders.production import yearly_production
from firmgrid.results.findings import KW_PER_MW
from firmgrid.stats.accumulator import Accumulator
from firmgrid.studies.expansion.cases import fleet_identity
from firmgrid.studies.expansion.comparison import (
    EIC,
    OPERATING,
    QUANTITIES,
    Sampled,
    tally_cases,
    with_sums,
)
from firmgrid.studies.expansion.money import periods_per_year
from firmgrid.system.grid import Grid
from firmgrid.system.merit_order import energy_costs

_SMALLEST_SHARE = 0.1
"""An EIC below this share of the base's needs no smaller error than one of that size."""
_FEWEST_MAX_SAMPLES = 2**18
_PRODUCTION_YEARS = 200
_NOISE = 1e-9

Measure = Callable[[int, int], tuple[Floats, Sequence[int]]]
"""From the first sample's number and a count to the four quantities of each, and their strata."""


class Trials(Job):
    """A chunk is the same samples of every case at every level of load, which has its source."""

    def __init__(self, levels: Sequence[SampleSource], rule: StoppingRule | None = None) -> None:
        cases = sum(len(source.request.grids) for source in levels)
        shared = max(DEFAULT_MAX_SAMPLES // cases, _FEWEST_MAX_SAMPLES)
        super().__init__(levels[0], rule or levels[0].rule(most=shared))
        self.levels, self.batch = levels, min(source.batch for source in levels)
        self._estimators = [list(map(x.estimator, x.request.grids)) for x in levels]
        self._frames = [
            [
                np.array(x)
                for x in zip(*(self._frame(source, g) for g in source.request.grids), strict=True)
            ]
            for source in levels
        ]

    def new_worker(self) -> Worker:
        measures = [self._measures(source) for source in self.levels]

        def work(start: int, count: int) -> Accumulator:
            sums = Accumulator(count)
            for number, level in enumerate(measures):
                found = {measure: measure(start, count) for measure in dict.fromkeys(level)}
                values = np.stack([found[measure][0] for measure in level], axis=1)
                each, pairs = tally_cases(values, found[level[0]][1])
                sums.tallies |= {f"each {number}": each, f"pairs {number}": pairs}
            return sums

        return work

    def sampled(self, total: Accumulator) -> list[Sampled]:
        levels = []
        for number, (frame, own) in enumerate(zip(self._frames, self._estimators, strict=True)):
            missed = [_quantities(one.grid, one.missed(total.samples)) for one in own]
            each, pairs = (total.tallies[f"{name} {number}"] for name in ("each", "pairs"))
            controls, ceilings, shares, factors = frame
            levels.append(
                Sampled(
                    each, pairs, controls, ceilings, shares, factors, with_sums(np.array(missed))
                )
            )
        return levels

    def targets(self, total: Accumulator) -> Sequence[Target]:
        hours, targets = self.source.request.grids[0].network.hours, []
        scale = hours * KW_PER_MW * periods_per_year(hours)
        for level in self.sampled(total):
            least = _SMALLEST_SHARE * level.hourly(0, EIC).value * scale
            for case in range(len(level.unseen_share)):
                eic = level.hourly(case, EIC).scaled(scale, "$")
                events = level.each.events(case * QUANTITIES + EIC)
                targets.append(Target("an EIC" if case else "the base's EIC", eic, events, least))
        return targets

    def _frame(self, source: SampleSource, grid: Grid) -> tuple[Floats, Floats, float, float]:
        """What `Sampled` knows of a case before any sample."""
        estimator, damaged = source.estimator(grid), by_damage(grid, source.span)
        known, most = estimator.known, estimator.ceilings
        points = grid.network.damage_functions if damaged else ()
        rate = max((point.cost_per_kw / max(point.duration_h, 1) for point in points), default=0)
        controls = _quantities(grid, known)
        controls[EIC] *= not damaged
        fuel = _most_fuel(grid) * (source.options.production and source.span == "year")
        ceilings = [*most[:2], (np.maximum(grid.cost, rate) * most[3::2]).sum(), fuel]
        return (
            with_sums(controls),
            with_sums(np.array(ceilings)),
            estimator.loss_share,
            estimator.bound_factor,
        )

    def _measures(self, source: SampleSource) -> list[Measure]:
        return [_losses(source, grid) for grid in source.request.grids]


class ProductionTrials(Trials):
    """The cost of production alone, in whole years, beside losses that come from sampled days."""

    def __init__(self, levels: Sequence[SampleSource]) -> None:
        years = [WholeYears(dataclasses.replace(x.request, controlled=False)) for x in levels]
        super().__init__(years, StoppingRule(None, _PRODUCTION_YEARS))
        self.stage = self.source.request.stage + "production"
        self.batch = min(self.batch, _PRODUCTION_YEARS // 8)

    def targets(self, total: Accumulator) -> Sequence[Target]:
        return ()

    def _measures(self, source: SampleSource) -> list[Measure]:
        assert isinstance(source, WholeYears)
        fleets = [fleet_identity(grid.network) for grid in source.request.grids]
        grids = dict(zip(fleets, source.request.grids, strict=True))
        measures = {fleet: _production(source, grid) for fleet, grid in grids.items()}
        return [measures[fleet] for fleet in fleets]


def _quantities(grid: Grid, losses: Floats) -> Floats:
    """From LOLP and eLNS of the system and of each bus."""
    return np.array([*losses[:2], (grid.cost * losses[3::2]).sum(), 0.0])


def _most_fuel(grid: Grid) -> float:
    return max(float((energy_costs(grid) * grid.fleet.unit_mw).sum()) / KW_PER_MW, _NOISE)


def _fuel(grid: Grid, duty: Floats | None) -> Floats:
    assert duty is not None
    return yearly_production(grid, duty)[:, -1] / (grid.network.hours * KW_PER_MW)


def _losses(source: SampleSource, grid: Grid) -> Measure:
    draw = source.drawer(grid)
    simulate = source.simulator(grid, source.control(grid), source.options)
    damage = Damage(grid) if by_damage(grid, source.span) else None

    def measure(start: int, count: int) -> tuple[Floats, Sequence[int]]:
        samples, parts = draw(start, count), []
        for batch in simulate(samples):
            parts.append(values := np.pad(batch.harm(), ((0, 0), (0, 1))))
            if damage:
                values[:, EIC] = damage_costs(batch, damage)[:, 0]
            if source.options.production and batch.timeline and batch.timeline.years:
                values[:, OPERATING] = _fuel(grid, batch.timeline.years.duty)
        return np.vstack(parts), samples.strata

    return measure


def _production(source: WholeYears, grid: Grid) -> Measure:
    seed, solver = source.options.seed, source.options.evaluator
    sampler = ChronologySampler(
        grid, seed, keep_all=False, duty=True, least_settling_h=source.settling_h, solver=solver
    )

    def measure(start: int, count: int) -> tuple[Floats, Sequence[int]]:
        values, numbers = np.zeros((count, 4)), source.drawer(grid)(start, count).number
        values[:, OPERATING] = _fuel(grid, sampler.years(numbers).duty)
        return values, ()

    return measure


def level_sources(
    grids: Sequence[Sequence[Grid]], options: Options, execution: Execution, prefix: str = ""
) -> list[SampleSource]:
    """Each level of load has a mixture, aimed at all its cases, unless the run stops first."""
    requests = [
        Request(level, options, f"{prefix}level {number}.", aims=level, stage=prefix)
        for number, level in enumerate(grids)
    ]
    sources = [choose_source(request, execution) for request in requests]
    if len({source.span for source in sources}) > 1:
        return list(map(WholeYears, requests))
    return sources
