"""The control variate estimator: the copper plate's exact means, plus the sampled rest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from firmgrid.arrays import Floats
from firmgrid.recorders.batch import Control
from firmgrid.recorders.kernels.tallying import LNS, LOLP
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import Tally
from firmgrid.system.grid import Grid


def loss_ceilings(grid: Grid) -> Floats:
    """The most that LOLP and load not served can be in a state: the system's, then by bus."""
    periods = grid.periods
    highest = periods.bus_mw * periods.load_shapes.max(axis=0)[periods.bus_shape]
    loads = np.append(periods.total_load.max(), highest)
    return np.column_stack([loads > 0, loads]).ravel()


class RareLosses(NamedTuple):
    """Known ways to lose load that unweighted samples may not have met."""

    means: sparse.coo_array
    """What each adds to each quantity of the tally `losses`."""
    hits: Floats
    """For each entry, how often a sample meets it, or another that stands for it."""

    def missed(self, samples: int) -> sparse.coo_array:
        """What of each the sample variance may not show: all, unless it is met a few times."""
        means = self.means
        unmet = means.data * np.exp(-self.hits * samples / 4)
        return sparse.coo_array((unmet, (means.row, means.col)), means.shape)


class ControlVariateEstimator:
    def __init__(
        self,
        grid: Grid,
        control: Control | None,
        unseen_share: float,
        rare: RareLosses | None = None,
        bound_factor: float = 1.0,
        *,
        shortcuts: bool = True,
    ) -> None:
        """`unseen_share` is how much of its ceiling an event not seen could add to a sample."""
        self.grid, self.control, self.unseen_share = grid, control, unseen_share
        self.known = control.means.losses if control else np.zeros(2 + 2 * len(grid.buses))
        self.bound_factor = bound_factor
        self._rare, self._missed = rare, (-1, np.zeros(0))
        self.ceilings = loss_ceilings(grid)
        self.is_exact = bool(control and control.exact and shortcuts and grid.flow == "copperplate")
        """Whether the control leaves nothing to sample."""
        self.loss_share = 0.0 if self.is_exact else unseen_share

    def missed(self, samples: int) -> Floats:
        """For each quantity of the tally `losses`, about what so many samples may have missed."""
        if (last := self._missed)[0] != samples:
            rare, nothing = self._rare, np.zeros(len(self.known))
            last = self._missed = samples, rare.missed(samples).sum(axis=0) if rare else nothing
        return last[1]

    def unseen_event(self, in_years: bool) -> float:
        """`unseen_share` for counts: an event adds 1 to a year, and more to a weighted day."""
        return 1 / self.grid.network.hours if in_years else self.unseen_share / 24

    def cap(self, losses: Tally, quantity: int) -> float:
        """On an unseen event in any part of the system's `LOLP` or `LNS`."""
        return losses.cap_on_parts(quantity, float(self.ceilings[quantity]), self.loss_share)

    def loss(self, tally: Tally, quantity: int, known: Sequence[float] | None = None) -> Estimate:
        """A quantity of the tally `losses`; or of one like it, whose control has `known` means."""
        mean = float((self.known if known is None else known)[quantity])
        ceiling, unit = float(self.ceilings[quantity]), "MW" if quantity % 2 == LNS else ""
        cap = self.cap(tally, quantity % 2) if quantity > LNS else math.inf
        found = tally.estimate(
            quantity, mean, ceiling, unit, self.loss_share, cap, self.bound_factor
        )
        found = found.widened(float(self.missed(tally.samples)[quantity]))
        if quantity % 2 == LOLP:
            return found.at_most(1.0)
        controlled = self.control and quantity == LNS and known is None
        return found.at(min(found.value, self.grid.mean_load)) if controlled else found
