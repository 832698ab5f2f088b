"""Screening one and two branch outages, for importance sampling to aim at.

There are too many pairs for random draws to find the few that matter, such as the two lines that
feed one bus.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.flow.grid import Grid
from firmgrid.flow.kernels import LOSS_MW
from firmgrid.flow.kernels.states import States
from firmgrid.flow.numbering import floats, ints

_MOST_KEPT = 1000


def harmful_outages(
    grid: Grid, periods: Ints, budget: int, harm: Callable[[States], Floats]
) -> tuple[Ints, Floats]:
    """Pairs of sources (a single one twice), and probability times harm in each of the periods.

    About `budget` are tried, in the first period. A pair counts for the harm that it does beyond
    that of either source.
    """
    sources = grid.outages.sources
    outage = ints(source.modes[0].outages[0] for source in sources)
    rate = floats(source.probability for source in sources)
    lines = ints(n for n, source in enumerate(sources) if source.kind == "branch" and rate[n] < 1)
    lines = lines[np.argsort(-rate[lines], kind="stable")][:budget]
    pairs = _pairs(grid, lines, outage, budget - len(lines))
    sets = np.vstack([np.column_stack([lines, lines]), pairs])

    def harm_of(chosen: Ints, when: Ints) -> Floats:
        """By set and period, less the harm with nothing out."""
        outages = np.repeat(outage[chosen], len(when), axis=0).ravel()
        first = np.append(np.zeros(len(when), np.int64), np.arange(0, len(outages) + 1, 2))
        found = harm(States(first, outages, np.tile(when, len(chosen) + 1))).reshape(-1, len(when))
        beyond: Floats = np.maximum(found[1:] - found[0], 0.0)
        return beyond

    at_worst, alone = harm_of(sets, periods[:1])[:, 0], np.zeros(len(sources))
    alone[lines] = at_worst[: len(lines)]
    is_pair = sets[:, 0] != sets[:, 1]
    chance = rate[sets[:, 0]] * np.where(is_pair, rate[sets[:, 1]], 1.0)
    beyond = at_worst - is_pair * alone[sets].max(axis=1)
    kept = np.argsort(-chance * beyond, kind="stable")[: min(_MOST_KEPT, budget // len(periods))]
    kept = kept[beyond[kept] > LOSS_MW]
    return sets[kept], chance[kept, np.newaxis] * harm_of(sets[kept], periods)


def _pairs(grid: Grid, lines: Ints, outage: Ints, most: int) -> Ints:
    """Pairs that meet at a bus with few branches come first, then those of the likeliest lines."""
    meeting = defaultdict(list)
    for source in lines.tolist():
        branch = grid.branches[outage[source] - len(grid.units)]
        meeting[branch.from_bus].append(source)
        meeting[branch.to_bus].append(source)
    near = (itertools.combinations(own, 2) for own in sorted(meeting.values(), key=len))
    order = lines.tolist()
    every = ((earlier, later) for n, later in enumerate(order) for earlier in order[:n])
    found = dict.fromkeys(itertools.islice(itertools.chain(*near, every), 2 * most))
    return np.array(list(found)[:most], np.int64).reshape(-1, 2)
