"""Adding a batch of outcomes to a tally, less what the copper plate gives in the same states.

Quantities 0 and 1 are the system's loss of load and load not served, and the next two for each
bus are its own. Then come four for each pair of quality indices: the two indices, and the two
less the plate's total for the pair.
"""

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.flow.kernels import LOSS_MW
from firmgrid.flow.kernels.states import Periods
from firmgrid.jit import entry, inline
from firmgrid.methods.kernels.plate import Plate, fill_tiers
from firmgrid.results.tally import EVENTS, LEAST, MOST, PLAIN_SUM, SQUARES, SUM

LOLP, LNS = 0, 1


@inline
def _add(sums: Floats, quantity: int, weight: float, value: float, control: float) -> None:
    sums[quantity, PLAIN_SUM] += weight * value
    if abs(value - control) > LOSS_MW:
        sample = weight * (value - control)
        sums[quantity, EVENTS] += 1.0
        sums[quantity, SUM] += sample
        sums[quantity, SQUARES] += sample * sample
        sums[quantity, LEAST] = min(sums[quantity, LEAST], sample)
        sums[quantity, MOST] = max(sums[quantity, MOST], sample)


@entry
def tally_losses(
    sums: Floats,
    weights: Floats,
    row: Ints,
    row_lns: Floats,
    row_shed: Floats,
    deficit: Floats,
    period: Ints,
    periods: Periods,
    plate: Plate,
) -> None:
    """`deficit` is load less the plate's generation. Empty `weights` are 1; empty `deficit`, 0."""
    buses = row_shed.shape[1]
    loads, below = np.empty(buses), np.empty(buses + 1)
    for state in range(len(row)):
        lns = row_lns[row[state]]
        short = min(deficit[state], periods.total_load[period[state]]) if len(deficit) else 0.0
        short = short if short > LOSS_MW else 0.0
        if lns == 0.0 and short == 0.0:
            continue
        weight = weights[state] if len(weights) else 1.0
        _add(sums, LOLP, weight, 1.0 * (lns > 0.0), 1.0 * (short > 0.0))
        _add(sums, LNS, weight, lns, short)
        if short > 0.0:
            fill_tiers(plate, periods, period[state], loads, below)
        for bus in range(buses):
            shed, control = row_shed[row[state], bus], 0.0
            if short > 0.0 and short > below[plate.tier[bus]] and loads[bus] > 0.0:
                start, stop = below[plate.tier[bus]], below[plate.tier[bus] + 1]
                control = loads[bus] * (1.0 if short >= stop else (short - start) / (stop - start))
            if shed > 0.0 or control > 0.0:
                _add(sums, 2 * bus + 2, weight, 1.0 * (shed > LOSS_MW), 1.0 * (control > LOSS_MW))
                _add(sums, 2 * bus + 3, weight, shed, control)


@entry
def tally_quality(sums: Floats, weights: Floats, quality: Floats, totals: Floats) -> None:
    """`totals` has the plate's total for each pair in each state, or no states at all."""
    for index in range(len(quality)):
        pair = index // 2
        plain = 4 * pair + index % 2
        for state in range(quality.shape[1]):
            weight, value = weights[state] if len(weights) else 1.0, quality[index, state]
            _add(sums, plain, weight, value, 0.0)
            _add(sums, plain + 2, weight, value, totals[pair, state] if totals.shape[1] else 0.0)
