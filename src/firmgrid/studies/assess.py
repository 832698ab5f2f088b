"""The one verb."""

import os
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from firmgrid.analytic.convolution import convolve_grid
from firmgrid.analytic.enumeration import enumerate_states
from firmgrid.analytic.islanding import FeederLoads
from firmgrid.analytic.wind_error import add_wind_error
from firmgrid.evaluate.protocol import Constraints
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Method, Options
from firmgrid.execution.progress import Progress
from firmgrid.jit import stopwatch
from firmgrid.model.network import Network
from firmgrid.montecarlo.assessment import estimate_indices
from firmgrid.montecarlo.chronology.clocks import timed_processes
from firmgrid.recorders.failure_states import MOST_OUTAGES_LISTED
from firmgrid.results.findings import Findings
from firmgrid.results.result import Result
from firmgrid.studies.data_gaps import input_notes
from firmgrid.studies.interruption import interruptible
from firmgrid.studies.method_choice import choose_method
from firmgrid.system.grid import Flow, Grid

_RUN: dict[Method, Callable[[Grid, Options, Execution], Findings]] = {
    "convolution": convolve_grid,
    "enumeration": enumerate_states,
    "sampling": estimate_indices,
    "sequential": estimate_indices,
}
_SMALL_LOAD = 0.01
"""Of the sum of the peak loads."""
_SLOW = "Every state was solved by {} with no shortcut, which is slow."
_CONSTRAINED = "Your constraints hold in every state. HiGHS solved each, which is slow."


@interruptible("assessment")
def assess(
    network: Network,
    *,
    method: Method | None = None,
    flow: Flow | None = None,
    peak: bool = False,
    load_scale: float = 1.0,
    quality: bool = True,
    well_being: bool = False,
    critical: bool = False,
    production: bool = False,
    seed: int = 1,
    plain: bool = False,
    importance: bool | None = None,
    samples: int | None = None,
    years: int | None = None,
    tolerance: float | None = None,
    max_samples: int | None = None,
    max_years: int | None = None,
    order: int | None = None,
    threshold: float | None = None,
    max_states: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    max_seconds: float | None = None,
    solver: str | None = None,
    constraints: Constraints | None = None,
) -> Result:
    """How often the network fails to serve its load, by how much and where.

    Args:
        method: by default the first that fits of convolution (on the copper plate), a quick
            complete enumeration, sampling and sequential simulation.
        flow: by default `dc` if every AC branch has a reactance, else `transport`;
            `copperplate` for a single bus and for convolution.
        peak: hold every bus at its `load_mw` for the whole period.
        load_scale: a factor on every load.
        quality: compute the eight quality indices.
        well_being: also the probabilities of health and margin.
        critical: also the components and the failure states that matter most.
        production: also each unit's energy and cost in merit order.
        seed: keys the random streams.
        plain: turn variance reduction off.
        importance: force importance sampling on or off; by default it is used where it pays.
        samples: draw exactly this many states, or importance-sampled days of chronology,
        years: or simulate exactly this many study periods,
        tolerance: or go on until EENS has this relative standard error (0.01),
        max_samples: but for no more states than this (20 million),
        max_years: or simulate whole years only, and no more than this (200,000).
        order: enumerate combinations of up to this many outages,
        threshold: that are at least this probable,
        max_states: and no more than this many, the most probable first.
        workers: threads on this machine; by default all cores, once a run proves long.
        scheduler: run on a Dask cluster: its address, or a `distributed.Client`.
        checkpoint: a file in which to keep the run's progress, and from which to resume it.
        progress: called now and then with the share of the work that is done.
        max_seconds: stop then, with the result so far and `converged` false.
        solver: "highs" sends every state to HiGHS with no shortcut, as a slow cross-check.
        constraints: a function that adds linear constraints to the Pyomo model of `master_lp`.
            They then hold in every state, and every state goes to HiGHS.

    Raises:
        Interrupted: on Ctrl-C, with the result so far.

    >>> import firmgrid as fg
    >>> print(fg.assess(fg.load("four-bus")).elns)
    20.51333 MW
    """
    options = Options(
        method=method,
        quality=quality,
        well_being=well_being,
        critical=critical,
        production=production,
        seed=seed,
        plain=plain,
        importance=importance,
        samples=samples,
        years=years,
        tolerance=tolerance,
        max_samples=max_samples,
        max_years=max_years,
        order=order,
        threshold=threshold,
        max_states=max_states,
        solver=solver,
        constraints=constraints,
    )
    execution = Execution(workers, scheduler, checkpoint, progress, max_seconds)
    with stopwatch() as elapsed, execution:
        method, grid = choose_method(
            network, options, flow, peak=peak, load_scale=load_scale, resumable=bool(checkpoint)
        )
        settings = {"method": method, "flow": grid.flow, "peak": bool(peak)}
        repeat = options.given() | settings | {"load_scale": float(load_scale)}
        if constraints:
            from firmgrid.evaluate.standard_form import constraints_digest

            repeat["constraints"] = constraints_digest(grid, constraints)
        execution.identify(network, repeat)
        findings = _RUN[method](grid, replace(options, method=method), execution)
        seconds = elapsed()
    findings.notes[:0] = input_notes(network, flow)
    _add_model_notes(findings, grid, method, peak=peak)
    if not options.evaluator.shortcuts:
        findings.notes.append(_CONSTRAINED if constraints else _SLOW.format(solver))
    return Result(
        network=network.name,
        method=method,
        flow=grid.flow,
        seed=options.seed if method in ("sampling", "sequential") else None,
        hours=network.hours,
        seconds=seconds,
        options=repeat,
        inputs=network,
        partial=execution.interrupted,
        **vars(findings),
    )


def _add_model_notes(findings: Findings, grid: Grid, method: Method, *, peak: bool) -> None:
    network = grid.network
    if "failure_states" in findings.breakdowns and (lolp := findings.indices["lolp"].value):
        share = (
            sum(row["probability"].value for row in findings.breakdowns["failure_states"]) / lolp
        )
        findings.notes.append(
            f"The failure states listed, each of up to {MOST_OUTAGES_LISTED} outages, make up "
            f"{min(share, 1):.0%} of LOLP."
        )
    findings.notes += _radial_note(findings, grid)
    if network.load_shaping and not grid.calendar.accounts:
        findings.notes.append("Load shaping is not applied to load that is held at its peak.")
    if not grid.outages.processes and not timed_processes(grid):
        findings.notes.append("No part has outage data, so nothing ever fails in this result.")
    if method != "sequential":
        add_wind_error(findings, grid, peak=peak)
    if grid.calendar.accounts:
        findings.breakdowns["load_shaping"] = [
            {"name": name, **({"weather_year": year} if year else {}), **asdict(account)}
            for name, accounts in grid.calendar.accounts.items()
            for year, account in zip(network.weather_years or [""], accounts, strict=True)
        ]


def _radial_note(findings: Findings, grid: Grid) -> list[str]:
    """In a large grid some small load is nearly always cut off, and LOLP then says little."""
    lolp, small_mw = findings.indices["lolp"].value, _SMALL_LOAD * grid.highest_load.sum()
    if not (grid.branches and lolp and (grid.highest_load[grid.highest_load > 0] < small_mw).any()):
        return []
    small = FeederLoads(grid).radial_chances(grid.highest_load, small_mw)
    if (chance := -np.expm1(np.log1p(-small).sum())) < lolp / 2:
        return []
    return [
        f"LOLP and LOLE are dominated by small radial loads: {len(small):,} branches "
        f"are each the only supply of less than {100 * _SMALL_LOAD:g} % of the load, and at least "
        f"one is out {100 * chance:.3g} % of the time. Judge this grid by EENS, system minutes and "
        "the mean of the buses' LOLE."
    ]
