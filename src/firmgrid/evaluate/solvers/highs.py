"""Every state solved by HiGHS on the Pyomo model: slow, plain, and open to a user's constraints."""

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.evaluate.kernels.batch import AVAILABLE, REACH, SITE_REACH, SITE_SERVED
from firmgrid.evaluate.kernels.dispatcher import Dispatcher
from firmgrid.evaluate.kernels.storage import StorageProblem
from firmgrid.evaluate.protocol import Constraints, Outcome
from firmgrid.evaluate.quality import quality_indices, site_total
from firmgrid.evaluate.state_lp import StateLp
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.snapshot import snapshot_of

SHORTCUTS = False


def build(grid: Grid, constraints: Constraints | None) -> "HighsEvaluator":
    return HighsEvaluator(grid, constraints)


class HighsEvaluator:
    def __init__(self, grid: Grid, constraints: Constraints | None) -> None:
        self.grid = grid
        self.dispatcher: Dispatcher | None = None
        self._lp = StateLp(grid, constraints)

    def evaluate(self, states: States, *, quality: bool = False, spare: bool = True) -> Outcome:
        """Without `spare`, only the four quality indices of needed capacity are meaningful."""
        row, rows = np.zeros(len(states.period), np.int64), [np.zeros(len(self.grid.buses))]
        self._lp.forget()
        for state in range(len(row)):
            if (shed := self._lp.shedding(states, state)).any():
                row[state] = len(rows)
                rows.append(shed)
        row_shed = np.array(rows)
        row_lns = row_shed.sum(axis=1)
        if not quality:
            return Outcome(row, row_lns, row_shed, None, None)
        load = self.grid.periods.total_load[states.period]
        optima = self._optima(states, load, spare)
        indices = quality_indices(load, row_lns[row], optima, site_total(self.grid, states))
        return Outcome(row, row_lns, row_shed, optima, indices)

    def dispatch(self, state: States) -> tuple[Floats, Floats]:
        """Generation by bus and flow by branch in an optimum of a single state."""
        return self._lp.dispatch(state)

    def dispatch_storage(self, problem: StorageProblem) -> None:
        self._lp.dispatch_storage(problem)

    def _optima(self, states: States, load: Floats, spare: bool) -> Floats:
        """One kind at a time, as its LPs are alike and so start from a good basis."""
        optima, every = np.zeros((4, len(load))), range(len(load))
        optima[AVAILABLE] = [snapshot_of(self.grid, states, state).supply.sum() for state in every]
        optima[SITE_SERVED] = load  # it only counts where generation is short
        for state in np.flatnonzero(load > optima[AVAILABLE]).tolist():
            optima[SITE_SERVED, state] = self._lp.optimum(states, state, SITE_SERVED)
        for kind in (REACH, SITE_REACH) if spare else ():
            optima[kind] = [self._lp.optimum(states, state, kind) for state in every]
        return optima
