"""The network limits that a dispatch has run into: `low <= weights . injection <= high`."""

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.lanes import padded_zeros
from firmgrid.jit import inline

NEW_PER_ROUND = 8
GAVE_UP = -1


class Limits(Bundle):
    weights: Floats
    """By limit and bus, with at least one zero after the last bus."""
    low: Floats
    high: Floats
    branch: Ints
    """That of each limit, or -1 for a balance or a cut."""
    used: Ints


def new_limits(buses: int, capacity: int) -> Limits:
    return Limits(
        weights=padded_zeros(capacity, buses + 1),
        low=np.zeros(capacity),
        high=np.zeros(capacity),
        branch=np.zeros(capacity, np.int64),
        used=np.zeros(1, np.int64),
    )


@inline
def append_limit(limits: Limits, low: float, high: float) -> int:
    """The row whose weights the caller now fills in, or `GAVE_UP` if there is no room."""
    row: int = limits.used[0]
    if row == len(limits.low):
        return GAVE_UP
    limits.low[row], limits.high[row], limits.branch[row] = low, high, -1
    limits.used[0] += 1
    return row
