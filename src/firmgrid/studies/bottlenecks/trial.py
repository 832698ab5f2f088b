"""A short trial, which chooses the second circuits, the leading rows and the size of a chunk.

It has samples of its own, so that being chosen does not flatter a branch.
"""

import dataclasses
from typing import NamedTuple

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
from firmgrid.studies.bottlenecks.cuts import read_log, values_by_basis
from firmgrid.studies.bottlenecks.job import CHUNK_WORK, Audit, Leading
from firmgrid.system.grid import Grid

_CIRCUITS_TRIED, _LEADING_ROWS = 8, 16
_WEIGHTED_STATES, _CHUNKS_IN_TIME = 8192, 4
_FEWEST = {"day": 128, "year": 1}
"""In a chunk. Each component of a mixture needs a few days."""


class Plan(NamedTuple):
    doubled: list[Branch]
    leading: Leading
    chunk: int


def plan_audit(request: Request, execution: Execution, named: list[Branch] | None) -> Plan:
    """Guesses, if the run must stop."""
    grid, plan, stages = request.grids[0], execution.checkpoint.plan, execution.checkpoint.stages
    chunk = samples = choose_source(request, execution).batch  # this fits the mixture
    own = dataclasses.replace(request, stream="/scout")
    source = choose_source(own, execution)

    def trial(samples: int, chunk: int) -> Accumulator:
        job = Audit(source, StoppingRule(None, samples))
        job.stage, job.batch = "trial", chunk
        return drive(job, execution).started().total

    every = Leading(np.arange(len(grid.buses)), np.arange(len(grid.branches)))
    by_basis = values_by_basis(grid)
    if execution.stopped:
        leading = Leading(*(rows[:0] for rows in every)) if by_basis else every
        return Plan(named or [], leading, _FEWEST.get(source.span, chunk))
    if fewest := _FEWEST.get(source.span):
        if "audit.chunk" not in plan:
            (work,) = trial(fewest, fewest).sums["work"]
            plan["audit.chunk"] = np.clip([fewest * CHUNK_WORK // work], fewest, chunk)
        chunk = int(plan["audit.chunk"][0])
        samples = min(
            _CHUNKS_IN_TIME * (1 + by_basis) * chunk, max(source.rule().most // 2, fewest)
        )
    elif isinstance(source, WeightedSource):
        samples = min(max(chunk, source.pilot_size), _WEIGHTED_STATES)
    wanted = ["audit.circuits"] * (named is None) + ["audit.sites", "audit.ratings"] * by_basis
    found = {key: plan[key] for key in wanted if key in plan}
    if len(found) < len(wanted):
        total = trial(samples, chunk)
        fresh = {"audit.circuits": _worst_branches(grid, total)}
        fresh |= _leading_rows(total) if by_basis else {}
        if not execution.stopped and "" in stages and "audit.circuits" in set(wanted) - set(found):
            stages[""].tallies.pop("circuits", None)  # format 1 did not say whose sums they were
        found = {key: fresh[key] for key in wanted} | found
        if not execution.stopped:
            plan |= found
    doubled = [grid.branches[x] for x in found["audit.circuits"]] if named is None else named
    leading = Leading(found["audit.sites"], found["audit.ratings"]) if by_basis else every
    return Plan(doubled, leading, chunk)


def _leading_rows(total: Accumulator) -> dict[str, Ints]:
    """By what a MW saves, and branches that save alike by their time at the limit."""
    sites, ratings = (total.tallies[name].sums[:, SUM] for name in ("sites", "ratings"))
    buses = np.argsort(-sites[::2], kind="stable")[:_LEADING_ROWS]
    branches = np.lexsort((-ratings[2::3], -ratings[::3]))[:_LEADING_ROWS]
    binding = (ratings[::3] != 0) | (ratings[2::3] != 0)
    return {"audit.sites": np.sort(buses), "audit.ratings": np.sort(branches[binding[branches]])}


def _worst_branches(grid: Grid, total: Accumulator) -> Ints:
    lost = np.zeros(len(grid.branches))
    for cut in read_log(grid, total.logs["cuts"][0], total.samples):
        lost[cut.at_limit | cut.out] += cut.tally.sums[0, SUM]
    worst = np.argsort(-lost, kind="stable")[:_CIRCUITS_TRIED]
    return worst[lost[worst] > 0]
