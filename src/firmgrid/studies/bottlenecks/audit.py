"""Where a network loses load, and what one more MW or one more circuit would save."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.errors import InputError, Problem
from firmgrid.execution.backends import plan_execution, run
from firmgrid.execution.options import Options, Progress
from firmgrid.jit import stopwatch
from firmgrid.model.components import Branch
from firmgrid.model.naming import split_names, unknown
from firmgrid.model.network import Network
from firmgrid.montecarlo.importance.mixture import Mixture
from firmgrid.results.findings import has_fixed_costs
from firmgrid.results.result import Interrupted
from firmgrid.results.study_result import StudyResult
from firmgrid.stats.tally import SUM
from firmgrid.studies.bottlenecks.cuts import read_log
from firmgrid.studies.bottlenecks.finite_differences import STEP_MW, with_probe
from firmgrid.studies.bottlenecks.sampler import BottleneckSampler
from firmgrid.studies.bottlenecks.tables import CUTS_LISTED, Tables
from firmgrid.studies.method_choice import obstacles
from firmgrid.studies.pairing import Deck, ending_notes, mean_harm, planned_mixture
from firmgrid.system.grid import Flow, Grid

_CIRCUITS_TRIED = 8
_SCOUTED_STATES = 8192


def bottlenecks(
    network: Network,
    *,
    flow: Flow | None = None,
    peak: bool = False,
    load_scale: float = 1.0,
    circuits: str | Sequence[str] | None = None,
    seed: int = 1,
    plain: bool = False,
    importance: bool | None = None,
    samples: int | None = None,
    tolerance: float | None = None,
    max_samples: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Split EENS by cause, name the cuts, and rank branches and sites by what they would save.

    The tables are `causes`, `cuts`, `branches`, `sites` and `circuits`. Arguments are as for
    `assess`, but for these:

    Args:
        circuits: the branches beside which to try a second circuit, or "all". By default, the
            eight whose cuts lose the most.
        importance: on by default.
        tolerance: the relative standard error of the EENS that the network causes (0.02),
        max_samples: unless that takes more states than this (2 million).

    >>> import firmgrid as fg
    >>> worst = fg.bottlenecks(fg.load("rbts")).breakdowns["cuts"][0]
    >>> worst["cause"], worst["out"], worst["buses"]
    ('islanding', 'L9', '6')
    """
    options = Options(
        seed=seed,
        plain=plain,
        importance=importance,
        samples=samples,
        tolerance=tolerance,
        max_samples=max_samples,
    )
    with stopwatch() as elapsed:
        given = Grid(network, flow, peak=peak, load_scale=load_scale)
        _refuse_what_cannot_be_audited(given)
        doubled = None if circuits is None else _named_branches(given, circuits)
        repeat = options.given() | {"flow": given.flow, "peak": bool(peak)}
        repeat |= {"load_scale": float(load_scale)}
        repeat |= {} if doubled is None else {"circuits": [branch.name for branch in doubled]}
        execution = plan_execution(network, repeat, workers, scheduler, checkpoint, progress)

        def grid_of(variant: Network) -> Grid:
            return Grid(variant, given.flow, peak=peak)

        grid = grid_of(with_probe(given.network))
        mixture = planned_mixture(execution, "audit", grid, options, CopperPlate(grid))
        deck = Deck(grid, options.seed, mixture)
        doubled = _suspects(grid, options, mixture) if doubled is None else doubled
        twins = [dataclasses.replace(x, name=f"{x.name}, second circuit") for x in doubled]
        survey = BottleneckSampler(
            grid, options, deck, [grid_of(given.network.add(x)) for x in twins]
        )
        harvest, interrupted = run(survey, execution)
        relieved = mean_harm(CopperPlate(grid_of(with_probe(given.network, STEP_MW))))
        tables = Tables(survey, harvest)
        breakdowns = {
            "causes": tables.causes(),
            "cuts": tables.cuts(),
            "branches": tables.branches(),
            "sites": tables.sites(survey.known - relieved * survey.controlled),
            "circuits": tables.circuits(doubled),
        }
        seconds = elapsed()
    converged = None if survey.tolerance is None else bool(survey.share_done(harvest) >= 1)
    notes = [*_model_notes(given, cuts=len(harvest.logs["cuts"][0]))]
    notes += ending_notes(harvest.samples, "samples", converged, partial=interrupted)
    result = StudyResult(
        kind="bottlenecks",
        network=network.name,
        inputs=network,
        method="sampling",
        flow=given.flow,
        seed=options.seed,
        hours=network.hours,
        samples=harvest.samples,
        seconds=seconds,
        converged=converged,
        partial=interrupted,
        options=repeat,
        notes=notes,
        indices=tables.indices(),
        breakdowns=breakdowns,
    )
    if interrupted:
        raise Interrupted(result)
    return result


def _refuse_what_cannot_be_audited(grid: Grid) -> None:
    grid.network.require_outage_data()
    causes = [
        f"the audit looks at one state at a time, and cannot model {what.split(': use')[0]}"
        for what in obstacles(grid, "sampling")
    ]
    if not grid.branches:
        causes.append("the audit needs branches, and transport or dc flow")
    if causes:
        raise InputError(map(Problem, causes))


def _named_branches(grid: Grid, circuits: str | Sequence[str]) -> list[Branch]:
    by_name = {branch.name: branch for branch in grid.branches}
    if circuits == "all":
        return grid.branches
    names = split_names(circuits) if isinstance(circuits, str) else list(map(str, circuits))
    if strangers := [name for name in names if name not in by_name]:
        raise InputError(Problem(f"circuits: {unknown('branch', x, by_name)}") for x in strangers)
    return [by_name[name] for name in dict.fromkeys(names)]


def _suspects(grid: Grid, options: Options, mixture: Mixture | None) -> list[Branch]:
    """From states of their own, so that being chosen does not flatter a branch."""
    scouting = Options(plain=options.plain, samples=_SCOUTED_STATES if mixture else 2**16)
    harvest = BottleneckSampler(
        grid, scouting, Deck(grid, f"{options.seed}/scout", mixture)
    ).run_chunk(0)
    lost = np.zeros(len(grid.branches))
    for cut in read_log(grid, np.vstack(harvest.logs["cuts"]), harvest.samples):
        lost[cut.at_limit | cut.out] += cut.tally.sums[0, SUM]
    worst = np.argsort(-lost, kind="stable")[:_CIRCUITS_TRIED]
    return [grid.branches[number] for number in worst if lost[number]]


def _model_notes(grid: Grid, cuts: int) -> Iterator[str]:
    yield from grid.network.notes
    if grid.highest_load.any() and not has_fixed_costs(grid):
        yield "No costs are given, since not every load has an interruption_cost_per_kwh."
    if grid.network.damage_functions:
        yield "Damage functions need durations, so the audit does not use them."
    if cuts > CUTS_LISTED:
        yield f"Of {cuts:,} cuts, the {CUTS_LISTED} that lose the most are listed."
