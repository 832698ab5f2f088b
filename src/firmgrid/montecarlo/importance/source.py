"""What the sources that sample by importance share: when to, and fitting their mixture."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.execution.backends import Lender
from firmgrid.execution.control import Execution
from firmgrid.montecarlo.common_random_numbers import CommonRandomNumbers
from firmgrid.montecarlo.importance.contingencies import margin_bands
from firmgrid.montecarlo.importance.cross_entropy import Pilot, run_pilot
from firmgrid.montecarlo.importance.forcing import forced_mixture
from firmgrid.montecarlo.importance.mixture import (
    PLAIN_SHARE,
    Draw,
    ExponentialTilts,
    Mixture,
    MixtureSampler,
)
from firmgrid.montecarlo.source import (
    DEFAULT_MAX_SAMPLES,
    DEFAULT_TOLERANCE,
    Drawer,
    Request,
    Samples,
    SampleSource,
    Simulator,
    Trial,
)
from firmgrid.montecarlo.stopping import StoppingRule
from firmgrid.recorders.batch import Batch
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW

_WORTH_A_PILOT = 12
"""Plain chunks still to go, below which those end before a pilot would."""


class WeightedSource(SampleSource):
    priority = 10
    plain: ClassVar[type[SampleSource]]
    """The source that it stands in for."""
    least: int
    """The samples that it takes before it trusts an error."""
    pilot_size: int
    mixture: Mixture

    @classmethod
    def offer(
        cls,
        request: Request,
        execution: Execution,
        trial: Callable[[SampleSource, int], Trial] | None,
    ) -> SampleSource | None:
        """The choice counts samples and never seconds, so it is the same on every machine."""
        options, plan = request.options, execution.checkpoint.plan
        if options.plain or options.importance is False or not (self := cls(request)).fits():
            return None
        keys = [request.plan + field for field in Mixture._fields]
        if keys[0] not in plan:
            mixture = None
            with execution.stoppable():
                mixture = self._plan(execution, None if options.importance else trial)
            if execution.stopped:  # go no further than a trial, so that resuming changes nothing
                plain = cls.plain(request)
                plain.batch = min(plain.batch, self.trial_size(plain))
                return plain
            plan |= dict(zip(keys, mixture, strict=True)) if mixture else {keys[0]: np.ones(1)}
            if mixture:
                plan[request.plan + "band"] = request.band
                execution.checkpoint.stages.pop(request.stage + cls.stage, None)
        if len(plan[keys[0]]) == 1:
            return None
        self.mixture = Mixture(*(plan[key] for key in keys))
        band = plan.get(request.plan + "band")  # format 1 went by the first grid
        self.family = ExponentialTilts(
            self.family.common,
            margin_bands(request.grids[:1], by_region=False) if band is None else band,
        )
        return self

    @cached_property
    def family(self) -> ExponentialTilts:
        common = CommonRandomNumbers(self.request.grids, in_time=self.span != "state")
        return ExponentialTilts(common, self.request.band)

    @cached_property
    def _sampler(self) -> MixtureSampler:
        return MixtureSampler(self.family, self.mixture, self.request.seed)

    def fits(self) -> bool:
        """Whether it can sample these grids at all."""
        return bool(self.family.common.processes)

    @abstractmethod
    def translator(self, grid: Grid) -> Callable[[Draw], Samples]:
        """From a draw to the samples of one grid."""

    @abstractmethod
    def pays(self, pilot: Pilot, trial: Trial) -> bool: ...

    def trial_size(self, plain: SampleSource) -> int:
        return plain.batch

    def drawer(self, grid: Grid) -> Drawer:
        translate = self.translator(grid)
        return lambda start, count: translate(self._sampler.draw(start, count))

    def rare_losses(self, grid: Grid) -> None:
        return None

    def unseen_share(self, grid: Grid) -> float:
        return 1 / PLAIN_SHARE

    def rule(
        self, tolerance: float = DEFAULT_TOLERANCE, most: int = DEFAULT_MAX_SAMPLES
    ) -> StoppingRule:
        return super().rule(tolerance, most)._replace(least=self.least)

    def observe(self, batch: Batch) -> Floats:
        """What the control leaves in each sample: MW, MW moved among buses, time with more MW
        lost, and time with a loss where the control has none."""
        found, plate, hit = batch.outcome, batch.control, batch.hit
        moved = abs(found.row_shed[found.row[hit]] - plate.row_shed[plate.row[hit]]).sum(axis=1)
        added, new = abs(found.lns - plate.lns)[hit], (found.lns > 0)[hit] != (plate.lns > 0)[hit]
        mw = np.column_stack([added, moved])
        return abs(
            batch.by_sample(hit, np.column_stack([mw * (mw > LOSS_MW), added > LOSS_MW, new]))
        )

    def _plan(
        self, execution: Execution, trial: Callable[[SampleSource, int], Trial] | None
    ) -> Mixture | None:
        execution.check()
        if trial is None:
            return self._pilot(execution).mixture
        plain = self.plain(self.request)
        if plain.rule().tolerance is None:
            return None
        plain.look_for_rare_losses(execution)
        seen = trial(plain, self.trial_size(plain))
        within_reach = seen.samples + (_WORTH_A_PILOT - 1) * plain.batch
        soon = plain.rule().most <= within_reach or seen.share_done * within_reach >= seen.samples
        if soon and not seen.overlooks:
            return None
        pilot = self._pilot(execution)
        return pilot.mixture if seen.overlooks or self.pays(pilot, seen) else None

    def _pilot(self, execution: Execution) -> Pilot:
        family, solving, aims = self.family, self.options.for_losses_only(), self.request.aimed_at
        screened = forced_mixture(family, [(x, self.screen(x, execution)) for x in aims])
        simulators = [
            (self.translator(x), Lender(partial(self.simulator, x, self.control(x), solving)))
            for x in aims
        ]

        def observed(simulator: Lender[Simulator], samples: Samples, start: int) -> Floats:
            some = samples.take(np.arange(start, min(start + self.batch, len(samples.number))))
            with simulator.borrow() as simulate:
                return np.vstack(list(map(self.observe, simulate(some))))

        def harm(draw: Draw) -> Floats:
            """Each grid counts by its relative error, unless it has next to nothing to lose."""
            found, starts = [], range(0, len(draw.weights), self.batch)
            for translate, simulator in simulators:
                work = partial(observed, simulator, translate(draw))
                found.append(_aim(np.vstack(execution.each("aiming the samples", work, starts))))
            totals = np.sum(found, axis=1, keepdims=True)
            scales = np.maximum(totals, max(0.01 * totals.max(), 1e-300))
            harms: Floats = (found / scales).sum(axis=0) / np.maximum(draw.weights, 1e-300)
            return harms

        return run_pilot(family, screened, self.request.seed, self.pilot_size, harm)


def _aim(observed: Floats) -> Floats:
    """One harm for each sample. A small loss counts for LOLP as much as one of the mean size."""
    added, moved, time, new = observed.T
    typical = added.sum() / (time.sum() or 1)
    harm: Floats = np.sqrt(added**2 + (0.25 * moved) ** 2 + (0.5 * typical * new) ** 2)
    return harm
