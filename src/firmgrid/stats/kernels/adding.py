"""Adding samples to a tally's sums."""

from firmgrid.arrays import Floats
from firmgrid.jit import entry, inline
from firmgrid.stats.kernels import EVENTS, LEAST, MOST, PLAIN_SUM, SQUARES, SUM


@inline
def beyond(value: float, control: float, noise: float) -> float:
    """A value within `noise` of its control is no event."""
    return value - control if abs(value - control) > noise else 0.0


@inline
def add(sums: Floats, quantity: int, plain: float, sample: float) -> None:
    """`sample` is the `plain` value less its control."""
    sums[quantity, PLAIN_SUM] += plain
    if sample != 0.0:
        sums[quantity, EVENTS] += 1.0
        sums[quantity, SUM] += sample
        sums[quantity, SQUARES] += sample * sample
        sums[quantity, LEAST] = min(sums[quantity, LEAST], sample)
        sums[quantity, MOST] = max(sums[quantity, MOST], sample)


@entry
def add_rows(sums: Floats, values: Floats, control: Floats, weights: Floats, noise: float) -> None:
    """An empty `control` is 0, and empty `weights` are 1."""
    for row in range(len(values)):
        weight = weights[row] if len(weights) else 1.0
        for quantity in range(values.shape[1]):
            value, less = values[row, quantity], control[row, quantity] if len(control) else 0.0
            if value != 0.0 or less != 0.0:
                add(sums, quantity, weight * value, weight * beyond(value, less, noise))
