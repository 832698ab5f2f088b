"""The control variate estimator: the copper plate's exact means, plus the sampled rest."""

from collections.abc import Sequence

import numpy as np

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


class ControlVariateEstimator:
    def __init__(
        self, grid: Grid, control: Control | None, unseen_share: float, *, shortcuts: bool = True
    ) -> None:
        """`unseen_share` is how much of its ceiling an event not seen could add to a sample."""
        self.grid, self.control, self.unseen_share = grid, control, unseen_share
        self.known = control.means.losses if control else np.zeros(2 + 2 * len(grid.buses))
        self.ceilings = loss_ceilings(grid)
        self.is_exact = bool(control and control.exact and shortcuts and grid.flow == "copperplate")
        """Whether the control leaves nothing to sample."""
        self.loss_share = 0.0 if self.is_exact else unseen_share

    def loss(self, tally: Tally, quantity: int, known: Sequence[float] | None = None) -> Estimate:
        """A quantity of the tally `losses`."""
        mean = float((self.known if known is None else known)[quantity])
        ceiling, unit = float(self.ceilings[quantity]), "MW" if quantity % 2 == LNS else ""
        found = tally.estimate(quantity, mean, ceiling, unit, self.loss_share)
        if quantity % 2 == LOLP:
            return found.at(min(found.value, 1.0))
        controlled = self.control and quantity == LNS and known is None
        return found.at(min(found.value, self.grid.mean_load)) if controlled else found
