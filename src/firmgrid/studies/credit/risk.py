"""The risk of one network after another on the same draws, in batches that can be paired."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmgrid.analytic.convolution import convolve_grid
from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.enumeration import enumerate_states
from firmgrid.arrays import Floats
from firmgrid.execution.backends import Execution, Job, run
from firmgrid.execution.options import Method, Options
from firmgrid.model.network import Network
from firmgrid.montecarlo.chronology.history import settling_hours
from firmgrid.montecarlo.chronology.simulation import Simulation
from firmgrid.montecarlo.sampling import Sampling
from firmgrid.montecarlo.states.kernels.drawing import BLOCK
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import SUM
from firmgrid.system.grid import Grid

DEFAULT_SAMPLES, DEFAULT_YEARS = 2**20, 4096
_BATCHES = 32


@dataclass(frozen=True)
class Risk:
    """LOLE and EENS."""

    batches: Floats
    """A row for each batch of draws; one row if nothing was drawn."""
    doubt: Floats
    """How far proven bounds leave an unsampled value open."""

    @property
    def mean(self) -> Floats:
        mean: Floats = self.batches.mean(axis=0)
        return mean

    def error(self, column: int, paired: "Risk | None" = None) -> float:
        """The standard error of the risk, or of its difference from one on the same draws."""
        doubt = float(self.doubt[column] + (paired.doubt[column] if paired else 0.0))
        if len(self.batches) == 1:
            return doubt
        own = self.batches[:, column]
        gaps = own - (paired.batches[:, column] if paired else 0.0)
        # As in a tally, one more event stands for those not seen; its size follows from the spread.
        event = own.var(ddof=1) / len(own) / own.mean() if own.mean() > 0 else 0.0
        return float(np.sqrt(gaps.var(ddof=1) / len(gaps) + event**2))


class _Batches(Job):
    """A job cut into equal chunks, with each one's LOLP and eLNS kept apart."""

    def __init__(self, job: Sampling | Simulation) -> None:
        self._job, unit = job, BLOCK if isinstance(job, Sampling) else 1
        job.batch = min(job.batch, unit * -(-job.most // (_BATCHES * unit)))
        self.chunks = max(-(-job.most // job.batch), _BATCHES // 4)
        job.most = self.samples = self.chunks * job.batch

    def new_worker(self) -> Callable[[int], Accumulator]:
        work, known = self._job.new_worker(), self._job.reader.known[:2]

        def kept_apart(chunk: int) -> Accumulator:
            tally = work(chunk).tallies["losses"]
            means = known + tally.sums[:2, SUM] / tally.samples
            return Accumulator(tally.samples, logs={"batches": [means[np.newaxis]]})

        return kept_apart


class RiskMeter:
    def __init__(
        self, method: Method, grid: Grid, options: Options, execution: Execution, *, peak: bool
    ) -> None:
        self.method, self.flow, self.peak = method, grid.flow, peak
        self._settling_h = settling_hours(grid, duty=False)  # the same for all, or the draws differ
        self.samples = 0
        self._execution = execution
        self._options = Options(
            quality=False,
            seed=options.seed,
            # Only some networks have a control in time, and one without it would not pair.
            plain=options.plain or method == "sequential",
            samples=options.samples or DEFAULT_SAMPLES if method == "sampling" else None,
            years=options.years or DEFAULT_YEARS if method == "sequential" else None,
        )

    def measure(self, network: Network, added_load_mw: float = 0.0) -> Risk:
        hourly, options = self.method == "sequential", self._options
        grid = Grid(network, self.flow, peak=self.peak, hourly=hourly, added_load_mw=added_load_mw)
        if self.method in ("convolution", "enumeration"):
            method = convolve_grid if self.method == "convolution" else enumerate_states
            indices = method(grid, options, Execution()).indices
            found = indices["lole"], indices["eens"]
            return Risk(np.array([[x.value for x in found]]), np.array([x.stderr for x in found]))
        if hourly:
            job = _Batches(Simulation(grid, options, self._settling_h))
        else:
            job = _Batches(Sampling(grid, options, None if options.plain else CopperPlate(grid)))
        harvest, interrupted = run(job, self._execution)
        if interrupted:
            raise KeyboardInterrupt
        self.samples = job.samples
        return Risk(np.vstack(harvest.logs["batches"]) * network.hours, np.zeros(2))
