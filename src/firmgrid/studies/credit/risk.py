"""The risk of one network after another: exactly, or on common random numbers."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from firmgrid.analytic.convolution import convolve_grid
from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.enumeration import enumerate_states
from firmgrid.arrays import Floats
from firmgrid.execution.backends import Worker
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.montecarlo.driver import Job
from firmgrid.montecarlo.source import SampleSource
from firmgrid.montecarlo.stopping import StoppingRule, Target
from firmgrid.recorders.estimator import ControlVariateEstimator
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import Tally
from firmgrid.system.grid import Grid

Metric = Literal["lole", "eens"]
UNITS: dict[Metric, str] = {"lole": "h", "eens": "MWh"}
_GROUPS = 512


class Risk(NamedTuple):
    """LOLE or EENS, with what it takes to find the error of a difference between two."""

    estimate: Estimate
    slack: float
    """What events not seen may add; or, with no samples, how far proven bounds leave it open."""
    deviations: Floats = np.zeros(0)
    """What each group of samples adds to the estimate, less its expected share."""
    events: int = 0

    @property
    def value(self) -> float:
        return max(self.estimate.value, 0.0)

    @property
    def is_sampled(self) -> bool:
        return bool(len(self.deviations) and self.slack)

    def spread(self, paired: "Risk | None") -> float:
        """The standard error of the risk, or of its difference from one on the same samples.

        As in a tally, the largest deviation counts twice, to stand for those not seen.
        """
        squares = (self.deviations - (paired.deviations if paired else 0.0)) ** 2
        variance = squares.sum() * len(squares) / max(len(squares) - 1, 1)
        return math.sqrt(variance + squares.max(initial=0))

    def error(self, paired: "Risk | None" = None) -> float:
        slacks = self.slack, paired.slack if paired else 0.0
        return math.hypot(self.spread(paired), max(slacks)) if self.is_sampled else sum(slacks)


Risks = dict[Metric, Risk]
Curve = Callable[[float], Risk]
"""Risk as a function of stress in MW: more load, or less firm capacity."""


def exact_risks(grid: Grid, options: Options, execution: Execution) -> Risks:
    """By convolution or enumeration. A risk that was cut short is of no use, and stops the run."""
    method = convolve_grid if options.method == "convolution" else enumerate_states
    inner = Execution(progress=lambda _: execution.check())
    indices = method(grid, options, inner).indices
    if inner.interrupted:
        raise KeyboardInterrupt
    execution.check()
    return {name: Risk(indices[name], indices[name].stderr) for name in UNITS}


class Trial(Job):
    """LOLE and EENS of one grid, also summed by group so that any two trials can be paired.

    Samples are dealt to the groups in turn. Those of a stratum count from the stratum's mean,
    because how the strata differ is no part of the error.
    """

    def __init__(
        self, source: SampleSource, grid: Grid, samples: int, stage: str, shown: Sequence[Target]
    ) -> None:
        super().__init__(source, StoppingRule(None, samples))
        self.stage, self._shown = stage, shown
        like = source.request.grids[-1]  # it was screened for rare losses, and this grid was not
        self._control = CopperPlate(grid) if source.control(like) else None
        unseen = source.unseen_share(grid), source.rare_losses(like), source.bound_factor(grid)
        self._estimator = ControlVariateEstimator(grid, self._control, *unseen)

    def new_worker(self) -> Worker:
        source, grid, control = self.source, self._estimator.grid, self._control
        draw, simulate = source.drawer(grid), source.simulator(grid, control, source.options)

        def work(start: int, count: int) -> Accumulator:
            samples = draw(start, count)
            values = np.vstack([batch.harm()[:, : len(UNITS)] for batch in simulate(samples)])
            strata = [values[slice(*ends)] for ends in pairwise(samples.strata or (0, count))]
            tally = Tally.stratified([Tally.of(own, len(own)) for own in strata])
            sums = {"moments": np.array([abs(values).sum(axis=0), (values**2).sum(axis=0)])}
            if samples.strata:
                values = np.vstack([own - own.mean(axis=0) for own in strata])
                sums["weights"] = np.array([samples.weights.sum(), (samples.weights**2).sum()])
            group = np.arange(start, start + count) % _GROUPS
            sums["groups"] = np.array([np.bincount(group, own, _GROUPS) for own in values.T])
            return Accumulator(count, {"losses": tally}, sums)

        return work

    def targets(self, total: Accumulator) -> Sequence[Target]:
        return self._shown

    def risks(self, total: Accumulator) -> Risks:
        estimator, tally, count = self._estimator, total.tallies["losses"], total.samples
        sizes = (count - np.arange(min(count, _GROUPS)) - 1) // _GROUPS + 1
        hours, found = estimator.grid.network.hours, Risks()
        for quantity, (name, unit) in enumerate(UNITS.items()):
            sums, events = total.sums["groups"][quantity, : len(sizes)], tally.events(quantity)
            amount, squares = total.sums["moments"][:, quantity].tolist()
            unseen = estimator.loss_share * estimator.ceilings[quantity] / (events + 1) ** 2
            typical = squares / amount if events else 0.0
            found[name] = Risk(
                estimator.loss(tally, quantity).scaled(hours, unit),
                hours * math.hypot(max(typical, unseen) / count, estimator.missed(count)[quantity]),
                (sums - sizes * (sums.sum() / count)) * (hours / count),
                events,
            )
        return found
