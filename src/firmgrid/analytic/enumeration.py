"""State enumeration: exact when complete, and with proven bounds when not."""

import math

import numpy as np

from firmgrid.analytic.combinations import count_combinations, most_probable, state_batches
from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.arrays import Floats
from firmgrid.errors import InputError
from firmgrid.evaluate.protocol import Outcome, batch_size, new_evaluator
from firmgrid.evaluate.quality import PAIRS
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.recorders.batch import evaluate_states
from firmgrid.recorders.criticality import ComponentImportance
from firmgrid.recorders.estimator import ControlVariateEstimator
from firmgrid.recorders.hours import Hours
from firmgrid.recorders.kernels.tallying import LNS
from firmgrid.recorders.quality import pair_ceilings
from firmgrid.recorders.recorder import Setting, record_all, recorders_for
from firmgrid.recorders.well_being import health_indices
from firmgrid.results.delivery_points import add_exact, areas_of
from firmgrid.results.findings import Findings, add_fixed_costs, name_estimates, weather_rows
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import PLAIN_SUM, SUM, Tally
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import ints

_MOST_COMBINATIONS = 2**22
_QUICK_WORK = 2**25
_DEFAULT_WORK = 2**30
_ROUNDING = 1e-12
_UNITS = ["", "MW"]


def _work(grid: Grid) -> int:
    """What one combination of outages costs, roughly."""
    return len(grid.distinct_periods[0]) * max(len(grid.buses), 16)


def is_quick(grid: Grid) -> bool:
    """Whether complete enumeration takes no more than a few seconds."""
    count = count_combinations(grid.outages.processes)
    return count == 1 or count * _work(grid) <= _QUICK_WORK


def enumerate_states(grid: Grid, options: Options, execution: Execution) -> Findings:
    from firmgrid.analytic.state_tables import StateTables

    processes, cap = grid.outages.processes, _MOST_COMBINATIONS
    if options.order is None and options.threshold is None:
        cap = max(1, min(cap // 2, _DEFAULT_WORK // _work(grid), 2**26 // len(grid.buses)))
    cap = options.max_states or cap
    found = most_probable(
        processes, order=options.order, threshold=options.threshold or 0.0, cap=cap
    )
    complete = len(found.node) == count_combinations(processes)
    if options.critical and not complete:
        raise InputError("critical needs a complete enumeration, or else another method")
    control = None if complete else CopperPlate(grid)
    solver = options.evaluator
    estimator = ControlVariateEstimator(grid, control, 1.0, shortcuts=solver.shortcuts)
    recorders = recorders_for(Setting(grid, options, "state", estimator))
    evaluator, tables = new_evaluator(grid, solver), StateTables(grid)
    states_in_all, covered = len(found.node) * len(grid.distinct_periods[0]), 0.0

    def record(states: States, weights: Floats) -> tuple[Accumulator, Outcome]:
        batch = evaluate_states(evaluator, control, states, weights, quality=options.quality)
        return record_all(recorders, batch), batch.outcome

    total = record(States.intact(ints([])), np.zeros(0))[0]  # a threshold may leave no state
    blame = [one for one in recorders if isinstance(one, ComponentImportance)]
    with execution.stoppable():
        for states, probability, weights in state_batches(grid, found, batch_size(grid, solver)):
            if total.samples:
                execution.check()
            (more, outcome), merged = record(states, weights), total.copy()
            merged += more
            for one in blame:
                one.compact(merged)
            tables.add(states, probability, weights, outcome)
            total, covered = merged, covered + math.fsum(weights)
            execution.report(total.samples / states_in_all)
    execution.finish()

    if total.samples < states_in_all:
        missing = max(1 - covered, 0.0) + _ROUNDING
        findings = _findings(estimator, total, None, missing)
        findings.converged = False
        findings.notes += execution.stop_note(f"{total.samples:,} states")
        findings.notes.append(f"The states left out have a probability of {min(missing, 1):.3g}.")
        return findings
    missing = 0.0 if complete else max(1 - math.fsum(found.probability), 0.0) + _ROUNDING
    findings = _findings(estimator, total, control, missing)
    for one in blame:
        one.finalise(total, findings, exact=True)
    if not complete:
        reason = ", the most that max_states (--max-states) allows" if found.capped else ""
        findings.notes.append(
            f"The enumeration is truncated at {len(found.node):,} combinations of outages{reason}. "
            f"Those left out have a probability of {min(missing, 1):.3g}, so each index is a range "
            "that is proven to hold the true value."
        )
    findings.details, table_notes = tables.finish(states_in_all)
    findings.notes += table_notes
    for hourly in (one for one in recorders if isinstance(one, Hours)):
        hourly.finalise_enumeration(total, findings, missing)
    return findings


def _findings(
    estimator: ControlVariateEstimator,
    total: Accumulator,
    control: CopperPlate | None,
    missing: float,
) -> Findings:
    """`missing` is the probability that was left out. With a control, that is of whole outages."""
    grid, tallies, ceilings = estimator.grid, total.tallies, estimator.ceilings.tolist()

    def plainly(name: str, units: list[str], ceilings: list[float]) -> list[Estimate]:
        sums = tallies[name].sums[:, PLAIN_SUM].tolist()
        return [
            _between(seen, seen, seen + missing * ceilings[row % len(ceilings)], unit)
            if missing
            else Estimate(seen if unit else min(seen, 1.0), 0.0, unit)
            for row, (seen, unit) in enumerate(zip(sums, units * len(sums), strict=False))
        ]

    quality = []
    losses = (
        _bounded_losses(control, tallies["losses"], missing, estimator.is_exact)
        if control
        else plainly("losses", _UNITS, ceilings)
    )
    if "quality" in tallies and control:
        quality = _bounded_quality(control, tallies["quality"], missing)
    elif "quality" in tallies:
        most = np.repeat(pair_ceilings(grid), 4).tolist()
        quality = [x for row, x in enumerate(plainly("quality", ["MW"], most)) if row % 4 < 2]
    findings = name_estimates(grid, total.samples, losses, quality)
    add_fixed_costs(findings, grid)
    if "areas" in tallies:
        by_area, areas = plainly("areas", _UNITS, [1.0])[:-1:2], areas_of(grid)[1]
        if control and len(areas):
            values = control.chance_of_loss(areas) + tallies["areas"].sums[:-1:2, SUM]
            by_area = list(map(_moved, by_area, values.tolist()))
        add_exact(findings, grid, by_area)
    if "weather" in tallies:
        years = grid.calendar.weather_years
        parts = plainly("weather", _UNITS, [x / (years if control else 1) for x in ceilings[:2]])
        by_weather = [part.scaled(years, part.unit) for part in parts]
        findings.breakdowns["weather_years"] = weather_rows(grid, by_weather)
    if "health" in tallies:
        unhealthy, margin = plainly("health", [""], [1.0])
        findings.indices |= health_indices(unhealthy, margin, grid.network.hours)
    return findings


def _bounded_losses(
    control: CopperPlate, tally: Tally, missing: float, is_exact: bool
) -> list[Estimate]:
    """The value takes the states left out to be copper plates; the bounds assume nothing.

    Outages are independent of the period, so those states shed at most the mean load, and the
    system sheds at least what its copper plate does.
    """
    grid, periods, seen = control.grid, control.grid.periods, tally.sums[:, PLAIN_SUM]
    shapes = (periods.weight @ periods.load_shapes)[periods.bus_shape]
    loads = np.append(grid.mean_load, periods.bus_mw * shapes)
    upper = seen + missing * np.column_stack([loads > 0, loads]).ravel()
    value = np.clip(control.means.losses + tally.sums[:, SUM], seen, upper)
    lower = seen.copy()
    if is_exact:
        lower = upper = value
    elif control.exact:
        lower[: LNS + 1] = value[: LNS + 1]
    return list(map(_between, value, lower, upper, _UNITS * len(loads)))


def _bounded_quality(control: CopperPlate, tally: Tally, missing: float) -> list[Estimate]:
    quality, sums = [], tally.sums.reshape(PAIRS, 4, -1)
    for pair, ceiling in enumerate(pair_ceilings(control.grid)):
        reaches, blocked = sums[pair, :2, PLAIN_SUM]
        unseen = control.means.pair_totals[pair] + sums[pair, 2, SUM] - reaches
        unseen = min(max(unseen, 0.0), missing * ceiling)
        room = unseen + missing * LOSS_MW if control.exact else missing * ceiling
        quality += [
            _between(reaches + unseen, reaches, reaches + room, "MW"),
            _between(blocked, blocked, blocked + room, "MW"),
        ]
    return quality


def _moved(found: Estimate, value: float) -> Estimate:
    """The same bounds, round the nearest that they allow to a better value."""
    lower, upper = found.lower or 0.0, found.upper or 0.0
    return Estimate.bounded(min(max(value, lower), upper), lower, upper, found.unit)


def _between(value: float, lower: float, upper: float, unit: str) -> Estimate:
    """The bounds are widened by what rounding in the sums could amount to."""
    lower, upper = float(lower) * (1 - 1e-9), float(upper) * (1 + 1e-9)
    upper = upper if unit else min(upper, 1.0)
    return Estimate.bounded(min(float(value), upper), lower, upper, unit)
