"""Where a network loses load, and what one more MW or one more circuit would save."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.errors import InputError, Problem
from firmgrid.evaluate.sensitivity import STEP_MW
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Method, Options
from firmgrid.execution.progress import Progress
from firmgrid.jit import stopwatch
from firmgrid.model.components import Branch
from firmgrid.model.naming import split_names, unknown
from firmgrid.model.network import Network
from firmgrid.montecarlo.driver import drive
from firmgrid.montecarlo.source import Request, choose_source
from firmgrid.results.findings import has_fixed_costs
from firmgrid.results.study_result import StudyResult
from firmgrid.studies.bottlenecks.finite_differences import with_firm_unit
from firmgrid.studies.bottlenecks.job import Audit, as_harm
from firmgrid.studies.bottlenecks.tables import Tables
from firmgrid.studies.bottlenecks.trial import plan_audit
from firmgrid.studies.data_gaps import input_notes
from firmgrid.studies.interruption import interruptible
from firmgrid.studies.method_choice import choose_method, obstacles
from firmgrid.system.grid import Flow, Grid

_TRIAL_SHARE = 0.05
"""Of the progress bar."""


@interruptible("bottlenecks")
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
    years: int | None = None,
    tolerance: float | None = None,
    max_samples: int | None = None,
    max_years: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    max_seconds: float | None = None,
) -> StudyResult:
    """Split EENS by cause, name the cuts, and rank branches and sites by what they would save.

    The tables are `causes`, `cuts`, `branches`, `sites` and `circuits`. Arguments are as for
    `assess`, but for these:

    Args:
        circuits: the branches beside which to try a second circuit, or "all". By default, the
            eight whose cuts lose the most.
        importance: on by default.
        tolerance: the relative standard error of the EENS that the network causes (0.02),
        max_samples: unless that takes more states or days than this (2 million).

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
        years=years,
        tolerance=tolerance,
        max_samples=max_samples,
        max_years=max_years,
    )
    execution = Execution(workers, scheduler, checkpoint, progress, max_seconds)
    with stopwatch() as elapsed, execution:
        method, given = _method_and_grid(network, options, flow, peak, load_scale)
        named = None if circuits is None else _named_branches(given, circuits)
        repeat = options.given() | {"flow": given.flow, "peak": bool(peak)}
        repeat |= {"load_scale": float(load_scale)}
        repeat |= {} if named is None else {"circuits": [branch.name for branch in named]}
        execution.identify(network, repeat)

        def grid_of(variant: Network) -> Grid:
            return Grid(variant, given.flow, peak=peak, hourly=method == "sequential")

        options = dataclasses.replace(options, method=method, quality=False)
        grid = grid_of(with_firm_unit(given.network))
        request = Request(
            [grid], options, "audit.", [grid], controlled=method == "sampling", beyond_plate=True
        )
        with execution.step(0, _TRIAL_SHARE):
            doubled, leading, batch = plan_audit(request, execution, named)
        # They join once the mixture is fitted, so they leave the samples and weights as they are.
        twins = (dataclasses.replace(x, name=f"{x.name}, second circuit") for x in doubled)
        grids = [grid, *(grid_of(given.network.add(twin)) for twin in twins)]
        audit = Audit(
            choose_source(dataclasses.replace(request, grids=grids), execution), leading=leading
        )
        audit.batch = min(audit.batch, batch)
        if execution.stopped:  # a resumed run finishes the plan, and cannot use these samples
            audit.stage = "unplanned"
            execution.checkpoint.stages.pop(audit.stage, None)
        with execution.step(_TRIAL_SHARE, 1):
            run = drive(audit, execution).started()
        execution.finish()
        tables, saved = Tables(audit, run.total), np.zeros(2)
        if audit.control:
            relieved = CopperPlate(grid_of(with_firm_unit(given.network, STEP_MW)))
            saved = audit.known - as_harm(grid, relieved.means.losses)
        breakdowns = {
            "causes": tables.causes(),
            "cuts": tables.cuts(),
            "branches": tables.branches(),
            "sites": tables.sites(saved),
            "circuits": tables.circuits(doubled),
        }
        seconds = elapsed()
    converged, ending = run.ending(execution)
    return StudyResult(
        kind="bottlenecks",
        network=network.name,
        inputs=network,
        method=method,
        flow=given.flow,
        seed=options.seed,
        hours=network.hours,
        samples=run.total.samples,
        years=run.total.samples if audit.source.span == "year" else None,
        seconds=seconds,
        converged=converged,
        partial=execution.interrupted,
        options=repeat,
        notes=[*input_notes(network, flow), *_model_notes(given), *tables.notes(), *ending],
        indices=tables.indices(),
        breakdowns=breakdowns,
    )


def _method_and_grid(
    network: Network, options: Options, flow: Flow | None, peak: bool, load_scale: float
) -> tuple[Method, Grid]:
    if options.methods() == ["sampling"]:
        in_time = obstacles(Grid(network, flow, peak=peak), "sampling")
        advice = "without importance sampling needs whole years: give years, not samples"
        if causes := [f"{what.split(': use')[0]} {advice}" for what in in_time]:
            raise InputError(map(Problem, causes))
    method, grid = choose_method(
        network, options, flow, peak=peak, load_scale=load_scale, resumable=True
    )
    if not grid.branches:
        raise InputError("the audit needs branches, and transport or dc flow")
    return method, grid


def _named_branches(grid: Grid, circuits: str | Sequence[str]) -> list[Branch]:
    by_name = {branch.name: branch for branch in grid.branches}
    if circuits == "all":
        return grid.branches
    names = split_names(circuits) if isinstance(circuits, str) else list(map(str, circuits))
    if strangers := [name for name in names if name not in by_name]:
        raise InputError(Problem(f"circuits: {unknown('branch', x, by_name)}") for x in strangers)
    return [by_name[name] for name in dict.fromkeys(names)]


def _model_notes(grid: Grid) -> Iterator[str]:
    if grid.highest_load.any() and not has_fixed_costs(grid):
        yield "No costs are given, since not every load has an interruption_cost_per_kwh."
    if grid.network.damage_functions:
        yield "The audit prices lost energy by the kWh, and does not use damage functions."
