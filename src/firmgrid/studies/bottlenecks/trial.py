"""A short trial, which chooses the second circuits to try and the size of a chunk.

It has samples of its own, so that being chosen does not flatter a branch.
"""

import dataclasses

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.execution.control import Execution
from firmgrid.model.components import Branch
from firmgrid.montecarlo.driver import drive
from firmgrid.montecarlo.importance.source import WeightedSource
from firmgrid.montecarlo.source import Request, choose_source
from firmgrid.montecarlo.stopping import StoppingRule
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import SUM
from firmgrid.studies.bottlenecks.cuts import read_log
from firmgrid.studies.bottlenecks.job import CHUNK_WORK, Audit
from firmgrid.system.grid import Grid

_CIRCUITS_TRIED = 8
_WEIGHTED_STATES, _CHUNKS_IN_TIME = 8192, 4
_FEWEST = {"day": 128, "year": 1}
"""In a chunk. Each component of a mixture needs a few days."""


def plan_audit(
    request: Request, execution: Execution, named: list[Branch] | None
) -> tuple[list[Branch], int]:
    """The branches to double and the samples in a chunk; guesses, if the run must stop."""
    grid, plan, stages = request.grids[0], execution.checkpoint.plan, execution.checkpoint.stages
    chunk = samples = choose_source(request, execution).batch  # this fits the mixture
    own = dataclasses.replace(request, stream="/scout")
    source = choose_source(own, execution)

    def trial(samples: int, chunk: int) -> Accumulator:
        job = Audit(source, StoppingRule(None, samples), values=False)
        job.stage, job.batch = "trial", chunk
        return drive(job, execution).started().total

    if execution.stopped:
        return named or [], _FEWEST.get(source.span, chunk)
    if fewest := _FEWEST.get(source.span):
        if "audit.chunk" not in plan:
            (work,) = trial(fewest, fewest).sums["work"]
            plan["audit.chunk"] = np.clip([fewest * CHUNK_WORK // work], fewest, chunk)
        chunk = int(plan["audit.chunk"][0])
        samples = min(_CHUNKS_IN_TIME * chunk, max(source.rule().most // 2, fewest))
    elif isinstance(source, WeightedSource):
        samples = min(chunk, _WEIGHTED_STATES)
    if named is not None:
        return named, chunk
    if (worst := plan.get("audit.circuits")) is None:
        worst = _worst_branches(grid, trial(samples, chunk))
        if not execution.stopped:
            plan["audit.circuits"] = worst
            if "" in stages:  # format 1 did not say which branches its sums were of
                stages[""].tallies.pop("circuits", None)
    return [grid.branches[number] for number in worst], chunk


def _worst_branches(grid: Grid, total: Accumulator) -> Ints:
    lost = np.zeros(len(grid.branches))
    for cut in read_log(grid, total.logs["cuts"][0], total.samples):
        lost[cut.at_limit | cut.out] += cut.tally.sums[0, SUM]
    worst = np.argsort(-lost, kind="stable")[:_CIRCUITS_TRIED]
    return worst[lost[worst] > 0]
