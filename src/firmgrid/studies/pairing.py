"""Drawing the same states for several variants of one network."""

from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.arrays import Floats
from firmgrid.evaluate.protocol import Outcome, batch_size
from firmgrid.execution.backends import Execution
from firmgrid.execution.options import Options
from firmgrid.montecarlo.importance.mixture import (
    PLAIN_SHARE,
    ExponentialTilts,
    Mixture,
    MixtureSampler,
)
from firmgrid.montecarlo.sampling import find_mixture
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.stats.kernels import LEAST, MOST
from firmgrid.stats.tally import Tally
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

Draw = Callable[[int, int], tuple[States, Floats]]
"""From the first sample's number and a count to states and their weights."""

_PLAIN_BATCH, _WEIGHTED_BATCH = 65_536, 16_384
_LEAST_WEIGHTED = 4


class Deck:
    """States of a reference grid and of its variants, which must have the same periods.

    Streams are keyed by name, so a part that two grids share is out in the same samples. A mixture
    keeps that, since each part takes its tilt along and a new part has none.
    """

    def __init__(self, reference: Grid, seed: int | str, mixture: Mixture | None) -> None:
        self._reference, self._seed, self._mixture = reference, seed, mixture
        self.batch = min(batch_size(reference), _WEIGHTED_BATCH if mixture else _PLAIN_BATCH)
        self._strata: dict[int, list[int]] = {}
        self.heaviest = 1 / PLAIN_SHARE if mixture else 1.0

    def dealer(self, grid: Grid) -> Draw:
        if self._mixture is None:
            sampler = Sampler(grid, self._seed)
            return lambda start, count: (sampler.states(start, count), np.ones(count))
        family, reference = ExponentialTilts(grid), ExponentialTilts(self._reference)
        family.band, family.band_weight = reference.band, reference.band_weight
        adopted = family.adopt(self._mixture, self._reference)
        return MixtureSampler(family, adopted, self._seed).draw

    def strata(self, count: int) -> list[int]:
        """Where in a batch each component's states begin, and where the last end."""
        if self._mixture is None:
            return [0, count]
        if count not in self._strata:
            sampler = MixtureSampler(ExponentialTilts(self._reference), self._mixture, self._seed)
            self._strata[count] = sorted({0, *accumulate(sampler.sizes(count).tolist())})
        return self._strata[count]

    def share_drawn(self, samples: int, most: int) -> float:
        """Large weights are rare, and an error is only honest once some have been drawn."""
        return samples / min(_LEAST_WEIGHTED * self.batch, most) if self._mixture else 1.0


def shared_by(mixture: Mixture, reference: Grid, variants: Iterable[Grid]) -> Mixture:
    """The mixture without its aim at sources that some variant lacks, or gives other odds.

    Each sample then has the same weight in every variant.
    """

    def odds(grid: Grid) -> dict[str, list[tuple[float, float]]]:
        leaves = grid.outages.remaining_fraction
        return {
            source.key: [(mode.probability, leaves[mode.outages[0]]) for mode in source.modes]
            for source in grid.outages.processes
        }

    others = [odds(grid) for grid in variants]
    same = np.array(
        [all(x.get(key) == own for x in others) for key, own in odds(reference).items()]
    )
    kept = same[mixture.forced].all(axis=1)
    return mixture._replace(
        tilts=mixture.tilts * same,
        forced=mixture.forced[kept],
        forced_shares=mixture.forced_shares[kept],
    )


def planned_mixture(
    execution: Execution, name: str, grid: Grid, options: Options, control: CopperPlate | None
) -> Mixture | None:
    """The mixture that a checkpoint holds under this name; else one that is found, and kept.

    Studies use one unless told not to. What sets variants apart is rarer than loss of load, so it
    pays even where it would not for one assessment.
    """
    if options.plain or options.importance is False or not grid.outages.processes:
        return None
    plan: dict[str, Any] = execution.checkpoint.plan if execution.checkpoint else {}
    keys = [f"{name}.{field}" for field in Mixture._fields]
    if keys[0] not in plan:
        plan |= dict(zip(keys, find_mixture(grid, options.seed, control).mixture, strict=True))
    return Mixture(*(plan[key] for key in keys))


def harm(outcome: Outcome, grid: Grid) -> Floats:
    """For each state, the MW not served and their cost in thousands an hour."""
    cost = np.einsum("rb,b->r", outcome.row_shed, grid.cost)
    return np.column_stack([outcome.row_lns, cost])[outcome.row]


def mean_harm(plate: CopperPlate) -> Floats:
    """The exact mean of `harm` on the copper plate."""
    losses = plate.means.losses
    return np.array([losses[1], (plate.grid.cost * losses[3::2]).sum()])


def largest_event(tally: Tally, quantity: int, ceiling: float) -> float:
    """What one more event could add to a sample, as `Tally.estimate` reckons it.

    A variant differs from another only where one of them loses load. So this, and not the whole
    load, is the scale of a difference that the samples have not shown.
    """
    least, most = tally.sums[quantity, [LEAST, MOST]].tolist()
    return float(max(most, -least, ceiling / (tally.events(quantity) + 1) ** 2))


def ending_notes(samples: int, noun: str, converged: bool | None, *, partial: bool) -> list[str]:
    """What to say of a run that stopped short of its tolerance."""
    if partial:
        return [f"This result is partial: the run was interrupted after {samples:,} {noun}."]
    if converged is False:
        advice = f"Raise max_{noun} (--max-{noun}) to go on."
        return [f"The tolerance was not reached in {samples:,} {noun}. {advice}"]
    return []
