"""Adding a batch of outcomes to a tally, less what the copper plate gives in the same states.

Of the losses, quantities 0 and 1 are the system's loss of load and load not served, and the next
two for each bus are its own. Of quality there are four for each pair: the two indices, and the
two less the plate's total for the pair.
"""

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.jit import entry, inline
from firmgrid.stats.kernels.adding import add, beyond
from firmgrid.system.kernels import LOSS_MW

LOLP, LNS = 0, 1


class Losses(Bundle):
    """State i has its load not served, and its shedding by bus, in row `row[i]`."""

    row: Ints
    lns: Floats
    shed: Floats


@entry
def tally_losses(
    sums: Floats, hit: Ints, sample: Ints, weight: Floats, found: Losses, control: Losses
) -> None:
    """Add the `hit` states, which are in order of sample, each sample as the sum of its own."""
    own = np.zeros((len(sums), 2))
    for position in range(len(hit)):
        state = hit[position]
        row, other, share = found.row[state], control.row[state], weight[state]
        _note(own, LOLP, share, found.lns[row], control.lns[other])
        for bus in range(found.shed.shape[1]):
            if found.shed[row, bus] > 0.0 or control.shed[other, bus] > 0.0:
                _note(own, 2 * bus + 2, share, found.shed[row, bus], control.shed[other, bus])
        if position + 1 == len(hit) or sample[hit[position + 1]] != sample[state]:
            for quantity in range(len(own)):
                if own[quantity, 0] != 0.0 or own[quantity, 1] != 0.0:
                    add(sums, quantity, own[quantity, 0], own[quantity, 1])
                    own[quantity, 0] = own[quantity, 1] = 0.0


@inline
def _note(own: Floats, quantity: int, weight: float, mw: float, control_mw: float) -> None:
    """Time with a loss, then MW: each as it is, and less the control."""
    own[quantity, 0] += weight * (mw > LOSS_MW)
    own[quantity, 1] += weight * (1.0 * (mw > LOSS_MW) - (control_mw > LOSS_MW))
    own[quantity + 1, 0] += weight * mw
    own[quantity + 1, 1] += weight * beyond(mw, control_mw, LOSS_MW)


@entry
def tally_quality(
    sums: Floats, start: int, stop: int, weight: Floats, quality: Floats, totals: Floats
) -> None:
    """Add states that are a sample each. `totals` has the control's for each pair, or no states."""
    for index in range(len(quality)):
        pair = index // 2
        plain = 4 * pair + index % 2
        for state in range(start, stop):
            share, value = weight[state], quality[index, state]
            total = totals[pair, state] if totals.shape[1] else 0.0
            add(sums, plain, share * value, share * beyond(value, 0.0, LOSS_MW))
            add(sums, plain + 2, share * value, share * beyond(value, total, LOSS_MW))


@entry
def sum_by_area(shed: Floats, area: Ints, shares: Floats, sums: Floats) -> None:
    """For each row of shedding: whether each area loses load and its MW, if `sums` has room for
    areas, and last the sum of the `shares` of the buses that lose load."""
    last = sums.shape[1] - 1
    for row in range(len(shed)):
        for bus in range(len(area)):
            if shed[row, bus] > 0.0:
                losing = 1.0 * (shed[row, bus] > LOSS_MW)
                sums[row, last] += losing * shares[bus]
                if last:
                    sums[row, 2 * area[bus]] = max(sums[row, 2 * area[bus]], losing)
                    sums[row, 2 * area[bus] + 1] += shed[row, bus]
