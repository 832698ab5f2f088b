"""The likeliest sets of outages that lose load on the copper plate, by enumeration."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from firmgrid.analytic.combinations import most_probable, state_batches
from firmgrid.arrays import Floats
from firmgrid.evaluate.protocol import batch_size, new_evaluator
from firmgrid.recorders.batch import evaluate_states
from firmgrid.recorders.failure_states import Patterns, keep_likeliest, losses_of, outage_label
from firmgrid.results.study_result import Row
from firmgrid.system.grid import Grid
from firmgrid.system.outages import FailureMode, FailureProcess

_SEARCHED_STATES = 2**24


def likeliest_failures(grid: Grid) -> tuple[list[Row], str | None]:
    """Exact failure states of the copper plate, by enumerating how many of each kind are out."""
    alike: dict[object, list[FailureProcess]] = defaultdict(list)
    for process in grid.outages.processes:
        outage = process.modes[0].outages[0]
        if process.kind != "generator" or process.modes[1:] or grid.network.common_modes:
            alike[process.key].append(process)
        else:
            shape = grid.fleet.unit_shape[grid.outages.part[outage]]
            alike[process.probability, outage_label(grid, outage), shape].append(process)
    processes = [twins[0] if len(twins) == 1 else _binomial(twins) for twins in alike.values()]
    cap = max(_SEARCHED_STATES // len(grid.distinct_periods[0]), 1)
    found = most_probable(processes, order=None, threshold=0.0, cap=min(cap, 2**18))
    patterns, evaluator = Patterns(grid), new_evaluator(grid)
    kept: list[Floats] = []
    for states, _, weights in state_batches(grid, found, batch_size(grid)):
        losses = losses_of(evaluate_states(evaluator, None, states, weights))
        kept = keep_likeliest([*kept, patterns.of(states, losses)])
    note = (
        "Failure states were sought among outages with a probability of "
        f"{found.probability[-1]:.2g} or more; a row that rarer ones share is a lower bound."
    )
    return patterns.rows(kept, None), note if found.capped else None


def _binomial(twins: Sequence[FailureProcess]) -> FailureProcess:
    from scipy.stats import binom

    rate, count = twins[0].probability, len(twins)
    outages = [twin.modes[0].outages[0] for twin in twins]
    chances = binom.pmf(np.arange(1, count + 1), count, rate).tolist()
    modes = tuple(FailureMode(p, tuple(outages[:k])) for k, p in enumerate(chances, 1) if p > 1e-30)
    return FailureProcess("generator", twins[0].name, modes, twins[0].record)
