"""State enumeration: exact when complete, and with proven bounds when not."""

import math
from collections.abc import Iterator

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.flow.grid import Grid
from firmgrid.flow.kernels import LOSS_MW
from firmgrid.flow.kernels.states import States
from firmgrid.flow.quality import PAIRS
from firmgrid.methods.combinations import Combinations, count_combinations, most_probable, ranges
from firmgrid.methods.kernels.tallying import LNS
from firmgrid.methods.options import Options, Progress
from firmgrid.methods.scoring import Findings, Scorer, name_estimates
from firmgrid.methods.sources import sources_of
from firmgrid.results.estimate import Estimate
from firmgrid.results.tally import PLAIN_SUM, SUM, Tally

_MOST_COMBINATIONS = 2**22
_QUICK_WORK = 2**25
_DEFAULT_WORK = 2**30
_ROUNDING = 1e-12


def _work(grid: Grid) -> int:
    """What one combination of outages costs, roughly."""
    return len(grid.distinct_periods[0]) * max(len(grid.buses), 16)


def is_quick(grid: Grid) -> bool:
    """Whether complete enumeration takes no more than a few seconds."""
    count = count_combinations(sources_of(grid))
    return count == 1 or count * _work(grid) <= _QUICK_WORK


def enumerate_states(grid: Grid, options: Options, progress: Progress) -> Findings:
    from firmgrid.methods.state_tables import StateTables

    sources, cap = sources_of(grid), _MOST_COMBINATIONS
    if options.order is None and options.threshold is None:
        cap = max(1, min(cap // 2, _DEFAULT_WORK // _work(grid), 2**26 // len(grid.buses)))
    cap = options.max_states or cap
    found = most_probable(sources, order=options.order, threshold=options.threshold or 0.0, cap=cap)
    complete = len(found.node) == count_combinations(sources)
    scorer = Scorer(grid, quality=options.quality, control=not complete)
    tally, tables = scorer.empty_tally(), StateTables(grid)
    total = len(found.node) * len(grid.distinct_periods[0])
    for states, probability, weights in _batches(grid, found, scorer.batch):
        scored, outcome = scorer.score(states, weights)
        tally += scored
        tables.add(states, probability, weights, outcome)
        progress(tally.samples / total)

    missing = max(1 - math.fsum(found.probability), 0.0) + _ROUNDING
    losses, quality = _exact(scorer, tally) if complete else _bounded(scorer, tally, missing)
    findings = name_estimates(grid, tally.samples, losses, quality)
    if not complete:
        reason = ", the most that max_states (--max-states) allows" if found.capped else ""
        findings.notes.append(
            f"The enumeration is truncated at {len(found.node):,} combinations of outages{reason}. "
            f"Those left out have a probability of {min(missing, 1):.3g}, so each index is a range "
            "that is proven to hold the true value."
        )
    findings.tables, table_notes = tables.finish(total)
    findings.notes += table_notes
    return findings


def _batches(
    grid: Grid, found: Combinations, batch: int
) -> Iterator[tuple[States, Floats, Floats]]:
    """Each combination in each distinct period, with its own probability and the state's."""
    periods, period_weights = grid.distinct_periods
    stride = max(1, batch // len(periods))
    for start in range(0, len(found.node), stride):
        chosen = slice(start, start + stride)
        counts, outages = found.outages_of(chosen)
        for first in range(0, len(periods), batch):
            some, weights = periods[first : first + batch], period_weights[first : first + batch]
            each = np.repeat(counts, len(some))
            picked = ranges(np.repeat(np.cumsum(counts) - counts, len(some)), each)
            states = States(
                np.append(0, np.cumsum(each)), outages[picked], np.tile(some, len(counts))
            )
            probability = np.repeat(found.probability[chosen], len(some))
            yield states, probability, probability * np.tile(weights, len(counts))


def _units(count: int) -> list[str]:
    return ["", "MW"] * (count // 2)


def _exact(scorer: Scorer, tally: Tally) -> tuple[list[Estimate], list[Estimate]]:
    sums, first = tally.sums[:, PLAIN_SUM], scorer.first_quality
    losses = [
        Estimate(value if unit else min(value, 1.0), 0.0, unit)
        for value, unit in zip(sums[:first].tolist(), _units(first), strict=True)
    ]
    quality = sums[first:].reshape(-1, 4)[:, :2].ravel().tolist()
    return losses, [Estimate(value, 0.0, "MW") for value in quality]


def _bounded(scorer: Scorer, tally: Tally, missing: float) -> tuple[list[Estimate], list[Estimate]]:
    """The value takes the states left out to be copper plates; the bounds assume nothing.

    Outages are independent of the period, so those states shed at most the mean load, and the
    system sheds at least what its copper plate does.
    """
    control, periods, first = scorer.control, scorer.grid.periods, scorer.first_quality
    assert control is not None
    seen = tally.sums[:first, PLAIN_SUM]
    shapes = (periods.weight @ periods.load_shapes)[periods.bus_shape]
    loads = np.append(periods.weight @ periods.total_load, periods.bus_mw * shapes)
    upper = seen + missing * np.column_stack([loads > 0, loads]).ravel()
    value = np.clip(control.losses + tally.sums[:first, SUM], seen, upper)
    lower = seen.copy()
    if control.exact:
        certain = slice(None) if scorer.grid.flow == "copperplate" else slice(LNS + 1)
        lower[certain] = value[certain]
        if scorer.grid.flow == "copperplate":
            upper = value.copy()
    upper[::2] = np.minimum(upper[::2], 1.0)
    losses = list(map(_between, value, lower, upper, _units(first)))
    if not scorer.quality:
        return losses, []

    quality, sums = [], tally.sums[first:].reshape(PAIRS, 4, -1)
    for pair, (known, ceiling) in enumerate(
        zip(control.pair_totals, scorer.pair_ceilings(), strict=True)
    ):
        reaches, blocked = sums[pair, :2, PLAIN_SUM]
        unseen = min(max(known + sums[pair, 2, SUM] - reaches, 0.0), missing * ceiling)
        room = unseen + missing * LOSS_MW if control.exact else missing * ceiling
        quality += [
            _between(reaches + unseen, reaches, reaches + room, "MW"),
            _between(blocked, blocked, blocked + room, "MW"),
        ]
    return losses, quality


def _between(value: float, lower: float, upper: float, unit: str) -> Estimate:
    """The bounds are widened by what rounding in the sums could amount to."""
    lower, upper = float(lower) * (1 - 1e-9), float(upper) * (1 + 1e-9)
    upper = upper if unit else min(upper, 1.0)
    return Estimate.bounded(min(float(value), upper), lower, upper, unit)
