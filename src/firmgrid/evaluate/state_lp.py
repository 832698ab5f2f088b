"""Putting the questions about one state to HiGHS."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import SolverError
from firmgrid.evaluate.kernels.batch import REACH, SITE_REACH, SITE_SERVED
from firmgrid.evaluate.kernels.storage import StorageProblem
from firmgrid.evaluate.persistent_lp import InfeasibleError, PersistentLp, Prices
from firmgrid.evaluate.protocol import Constraints
from firmgrid.model.naming import listed
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.snapshot import Snapshot, snapshot_of


class StateLp:
    """Questions about a batch start from the last one's basis, until `forget` is called."""

    def __init__(self, grid: Grid, constraints: Constraints | None = None) -> None:
        self._grid, self._lp = grid, PersistentLp(grid, constraints)
        self.forget = self._lp.forget

    def shedding(self, states: States, state: int) -> Floats:
        """By bus, under the shedding rule."""
        with self._posed(states, state) as snapshot:
            served = self._lp.dispatch(snapshot).served
        shed: Floats = np.clip(snapshot.demand - served, 0, snapshot.demand)
        return shed if shed.sum() > LOSS_MW else np.zeros(len(shed))

    def optimum(self, states: States, state: int, kind: int) -> float:
        """`REACH`, `SITE_SERVED` or `SITE_REACH`.

        Each only raises upper bounds of the state's own LP. So under any constraints it is
        feasible if the state is, serves no less, and is bounded by the supply.
        """
        with self._posed(states, state) as snapshot:
            if kind in (SITE_SERVED, SITE_REACH):
                snapshot = snapshot._replace(supply=self._grid.fleet.site_mw)
            if kind in (REACH, SITE_REACH):
                unlimited = np.where(self._grid.highest_load > 0, np.inf, 0.0)
                snapshot = snapshot._replace(demand=unlimited)
            return self._lp.most_served(snapshot)

    def prices(self, states: States, state: int) -> Prices:
        """One of the optimal duals of serving the most load."""
        with self._posed(states, state) as snapshot:
            return self._lp.prices(snapshot, np.ones(len(self._grid.buses)))

    def dispatch(self, state: States) -> tuple[Floats, Floats]:
        """Generation by bus, with what stores discharge, and flow by branch."""
        self.forget()
        with self._posed(state, 0) as snapshot:
            found = self._lp.dispatch(snapshot)
        np.add.at(found.generation, self._grid.fleet.store_bus, found.discharge)
        return found.generation, found.flow

    def dispatch_storage(self, problem: StorageProblem) -> None:
        try:
            self._lp.dispatch_storage(problem)
        except InfeasibleError as error:
            out = [self._grid.branches[line].name for line in np.flatnonzero(~problem.in_service)]
            raise self._infeasible("for the stores", problem.period[0], out) from error

    @contextmanager
    def _posed(self, states: States, state: int) -> Iterator[Snapshot]:
        """Discharge is by the stores' own variables, as constraints can tell it from generation."""
        grid, one = self._grid, states.between(state, state + 1)
        snapshot = snapshot_of(grid, one.replace(discharge=np.zeros((0, 0))))
        if one.discharge.shape[1]:
            snapshot.stores[::2, 1] = one.discharge[0]
        try:
            yield snapshot
        except InfeasibleError as error:
            out = [grid.parts[part].name for part in grid.fleet.outage_part[one.outages]]
            raise self._infeasible("at all", one.period[0], out) from error

    def _infeasible(self, what: str, period: int, out: list[str]) -> SolverError:
        calendar = self._grid.calendar
        when = f"{'hour' if calendar.has_hours else 'load level'} {period % calendar.steps + 1}"
        if out:
            when += f" with {listed(out)} out"
        return SolverError(
            f"the constraints make a state of {self._grid.network.name!r} infeasible: they allow "
            f"no dispatch {what} in {when}, whatever is shed"
        )
