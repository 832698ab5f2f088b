"""Choosing which samples to simulate again, when all would take too long: Poisson sampling.

Each is kept with a known probability and counts for its inverse (the Horvitz-Thompson estimator).
So the estimate is unbiased, and the sample variance includes the noise that the choice adds.
"""

from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints


class Subsample(NamedTuple):
    rows: Ints
    factor: Floats
    """What each of those counts for."""
    largest: float
    """The most that a sample of its expected size would have added, had it been chosen."""


def subsample(sizes: Floats, count: float, uniforms: Floats) -> Subsample:
    """About `count` rows, with probabilities in proportion to their expected sizes, up to 1."""
    ordered = np.sort(sizes[sizes > 0])[::-1]
    if count >= len(ordered):
        return Subsample(np.flatnonzero(sizes), np.ones(len(ordered)), 0.0)
    # With the k largest taken for certain, the others share what is left of the count.
    certain = np.arange(int(np.ceil(count)))
    threshold = (ordered[::-1].cumsum()[::-1][certain] / (count - certain)).min()
    chance = np.minimum(sizes / threshold, 1.0)
    rows = np.flatnonzero(uniforms < chance)
    return Subsample(rows, 1 / chance[rows], float(threshold))
