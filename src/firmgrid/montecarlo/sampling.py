"""State sampling, a chunk at a time, to a count or a tolerance."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.arrays import Floats
from firmgrid.evaluate.protocol import batch_size
from firmgrid.execution.backends import Execution, Job, run
from firmgrid.execution.options import Options
from firmgrid.montecarlo.importance.cross_entropy import Pilot, run_pilot
from firmgrid.montecarlo.importance.mixture import (
    PLAIN_SHARE,
    ExponentialTilts,
    Mixture,
    MixtureSampler,
)
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.recorders.batch import Scorer
from firmgrid.recorders.criticality import trim_patterns
from firmgrid.recorders.kernels.tallying import LNS, LOLP
from firmgrid.recorders.shortfall import Reader
from firmgrid.results.findings import Findings
from firmgrid.stats.accumulator import Accumulator
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States

DEFAULT_TOLERANCE = 0.01
DEFAULT_MAX_SAMPLES = 20_000_000
_WEIGHTED_BATCH, _CAUTIOUS_BATCH = 2**14, 2**17
_LARGE_GRID = 500
_LEAST_WEIGHTED = 4
_WORTH_A_PILOT = 12
"""Batches still to go, below which plain sampling ends before a pilot would."""
_WORTH_WEIGHTS = 10
"""Tilted states share fewer answers and lose more load, so each costs several plain ones."""


class Sampling(Job):
    def __init__(
        self,
        grid: Grid,
        options: Options,
        control: CopperPlate | None,
        mixture: Mixture | None = None,
    ) -> None:
        self.grid, self.options, self.control, self.mixture = grid, options, control, mixture
        self.tolerance = None if options.samples else options.tolerance or DEFAULT_TOLERANCE
        self.most = options.samples or options.max_samples or DEFAULT_MAX_SAMPLES
        largest = _WEIGHTED_BATCH if mixture else _CAUTIOUS_BATCH if self.tolerance else math.inf
        self.batch = int(min(batch_size(grid), largest))
        # Unlimited demand can bind hundreds of limits in a large grid, so few states get that LP.
        share = (_LARGE_GRID / len(grid.buses)) ** 2 if options.quality else 1.0
        self._probes = max(int(self.batch * share), 2)
        self.chunks = -(-self.most // self.batch)
        self.reader = Reader(grid, control, 1 / PLAIN_SHARE if mixture else 1.0)

    def new_worker(self) -> Callable[[int], Accumulator]:
        scorer, seed = Scorer(self.grid, self.options, self.control), self.options.seed
        plain = Sampler(self.grid, seed)
        tilted = (
            MixtureSampler(ExponentialTilts(self.grid), self.mixture, seed)
            if self.mixture
            else None
        )

        glancing = Sampler(self.grid, f"{seed}/spare") if self._probes < self.batch else None

        def work(chunk: int) -> Accumulator:
            start, spare = chunk * self.batch, glancing is None
            size = min(self.batch, self.most - start)
            if tilted is None:
                harvest = scorer.score(plain.states(start, size), spare=spare)[0]
            else:
                states, weights = tilted.draw(start, size)
                edges = np.unique(np.append(0, tilted.sizes(size).cumsum())).tolist()
                strata = [(states.between(a, b), weights[a:b]) for a, b in pairwise(edges)]
                harvest = Accumulator.stratified(
                    [scorer.score(*one, spare=spare)[0] for one in strata]
                )
                harvest.sums["weights"] = np.array([weights.sum(), (weights**2).sum()])
            if glancing:
                few = glancing.states(chunk * self._probes, min(self._probes, size))
                harvest.tallies["spare"] = scorer.score(few)[0].tallies["quality"]
            return harvest

        return work

    def share_done(self, total: Accumulator) -> float:
        if self.tolerance is None:
            return 0.0
        # Large weights are rare, and the error is only honest once some have been drawn.
        enough = (
            total.samples / min(_LEAST_WEIGHTED * self.batch, self.most) if self.mixture else 1.0
        )
        return min(self.reader.share_done(total, self.tolerance), enough)

    def tidy(self, total: Accumulator) -> None:
        trim_patterns(total)
        trail = total.logs.setdefault("convergence", [])
        if not trail or total.samples >= 1.1 * trail[-1][-1, 0]:
            trail.append(_progress_row(self.reader, total))


def sample(grid: Grid, options: Options, execution: Execution) -> Findings:
    import pandas as pd

    control = None if options.plain else CopperPlate(grid)
    job, head = Sampling(grid, options, control), None
    plan: dict[str, Any] = execution.checkpoint.plan if execution.checkpoint else {}
    if not plan:
        mixture, head = choose_mixture(job)
        plan |= mixture._asdict() if mixture else {"shares": np.ones(1)}
    if len(plan["shares"]) > 1:
        job, head = Sampling(grid, options, control, Mixture(**plan)), None
    harvest, interrupted = run(job, execution, head)

    findings = job.reader.findings(harvest)
    findings.partial = interrupted
    job.reader.remark(findings, harvest, job.tolerance, "samples")
    if "weights" in harvest.sums:
        total, squares = harvest.sums["weights"].tolist()
        findings.effective_samples = total**2 / squares
    trail = np.unique(
        np.vstack([*harvest.logs["convergence"], _progress_row(job.reader, harvest)]), axis=0
    )
    columns = ["samples", "lole", "lole_stderr", "eens", "eens_stderr"]
    findings.details["convergence"] = pd.DataFrame(trail, columns=columns).astype({"samples": int})
    return findings


def choose_mixture(job: Sampling) -> tuple[Mixture | None, Accumulator | None]:
    """A mixture if importance sampling is asked for or pays, and the first chunk if it was run.

    The choice counts samples and never seconds, so it is the same on every machine.
    """
    options, head = job.options, None
    if options.plain or options.importance is False or not job.grid.outages.processes:
        return None, None
    if options.importance is None:
        if job.tolerance is None or job.chunks <= _WORTH_A_PILOT:
            return None, None
        head = job.run_chunk(0)
        if job.share_done(head) * _WORTH_A_PILOT >= 1:
            return None, head
    pilot = find_mixture(job.grid, options.seed, job.control)
    return pilot.mixture if options.importance or pilot.gain > _WORTH_WEIGHTS else None, head


def find_mixture(grid: Grid, seed: int, control: CopperPlate | None) -> Pilot:
    """Aim at what the control leaves to be sampled, of both system and bus indices."""
    scorer = Scorer(grid, Options(quality=False), control)

    def harm(states: States) -> Floats:
        outcome, plate, _ = scorer.outcomes(states)
        hit, found = np.flatnonzero(outcome.row | plate.row), np.zeros(len(states.period))
        moved = abs(outcome.row_shed[outcome.row[hit]] - plate.row_shed[plate.row[hit]]).sum(axis=1)
        added = abs(outcome.lns - plate.lns)[hit]
        new = (outcome.lns > 0)[hit] != (plate.lns > 0)[hit]
        # A small loss counts for LOLP as much as a large one.
        typical = np.median(added[added > LOSS_MW]) if (added > LOSS_MW).any() else 0.0
        found[hit] = np.sqrt(added**2 + (0.25 * moved) ** 2 + (0.5 * typical * new) ** 2)
        return found * (found > LOSS_MW)

    return run_pilot(ExponentialTilts(grid), seed, min(batch_size(grid), _WEIGHTED_BATCH), harm)


def _progress_row(reader: Reader, total: Accumulator) -> Floats:
    found = (reader.loss(total.tallies["losses"], index) for index in (LOLP, LNS))
    hours = reader.grid.network.hours
    return np.array(
        [[total.samples, *(x * hours for one in found for x in (one.value, one.stderr))]]
    )
