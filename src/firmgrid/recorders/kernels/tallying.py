"""Adding a batch of outcomes to a tally, less what the copper plate gives in the same states.

Of the losses, quantities 0 and 1 are the system's loss of load and load not served, and the next
two for each bus are its own. Of quality there are four for each pair: the two indices, and the
two less the plate's total for the pair.
"""

from firmgrid.arrays import Floats, Ints
from firmgrid.jit import entry, inline
from firmgrid.stats.kernels.adding import add
from firmgrid.system.kernels import LOSS_MW

LOLP, LNS = 0, 1


@inline
def _add(sums: Floats, quantity: int, weight: float, value: float, control: float) -> None:
    add(sums, quantity, weight, value, control, LOSS_MW)


@entry
def tally_losses(
    sums: Floats,
    weights: Floats,
    row: Ints,
    row_lns: Floats,
    row_shed: Floats,
    plate_row: Ints,
    plate_lns: Floats,
    plate_shed: Floats,
) -> None:
    """The rows are those of the LP's outcome and of the plate's. Empty `weights` are 1."""
    for state in range(len(row)):
        lns, short = row_lns[row[state]], plate_lns[plate_row[state]]
        if lns == 0.0 and short == 0.0:
            continue
        weight = weights[state] if len(weights) else 1.0
        _add(sums, LOLP, weight, 1.0 * (lns > 0.0), 1.0 * (short > 0.0))
        _add(sums, LNS, weight, lns, short)
        for bus in range(row_shed.shape[1]):
            shed, control = row_shed[row[state], bus], plate_shed[plate_row[state], bus]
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
