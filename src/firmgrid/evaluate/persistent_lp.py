"""The master LP held in HiGHS, for the states that the kernels could not prove."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

from firmgrid.arrays import Floats, Ints
from firmgrid.errors import SolverError
from firmgrid.evaluate.kernels.storage import StorageProblem, store_costs
from firmgrid.evaluate.nearest import nearest_to_origin
from firmgrid.evaluate.pyomo_model import build_model
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.snapshot import Snapshot, reference_buses, snapshot_of

_TOLERANCE = 1e-9
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "choose", "primal_feasibility_tolerance": _TOLERANCE},  # off, given a basis
    {"presolve": "off", "primal_feasibility_tolerance": _TOLERANCE},
    {"presolve": "off", "primal_feasibility_tolerance": 1e-7},
    {"presolve": "on", "primal_feasibility_tolerance": 1e-7},
)


class Dispatch(NamedTuple):
    generation: Floats
    served: Floats
    flow: Floats


class Prices(NamedTuple):
    """A dual: times any state's bounds, it is no less than the worth that can be served there."""

    supply: Floats
    demand: Floats
    rating: Floats
    by_angles: bool
    """If so, that holds only with the same branches in service."""


class PersistentLp:
    """Compiled once from the Pyomo model; a state only changes bounds."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        model = build_model(grid, snapshot_of(grid, grid.state(())))
        form = LinearStandardFormCompiler().write(model)
        column = {id(variable): index for index, variable in enumerate(form.columns)}

        def columns(name: str) -> Ints:
            variables = getattr(model, name, {}).values()
            return np.array([column.get(id(variable), -1) for variable in variables], np.int64)

        self._generation, self._served = columns("generation"), columns("served")
        self._flow, self._release = columns("flow"), columns("release")
        self._store = columns("store")
        self._priced = np.append(self._served, self._store).astype(np.int32)
        self._angle = columns("angle")  # -1 at a bus with no branch
        self._all = np.arange(len(column), dtype=np.int32)
        self._low, self._high = np.full(len(column), -np.inf), np.full(len(column), np.inf)

        # The standard form writes each equality as two inequalities; one of them is enough.
        rows = [index for index, (_, sign) in enumerate(form.rows) if sign == 1]
        matrix, lp = form.A.tocsr()[rows].tocsc(), highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = np.zeros(len(column)), self._low, self._high
        lp.row_lower_ = lp.row_upper_ = np.array(form.rhs, np.float64)[rows]
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex starts faster
        self._highs.passModel(lp)

    def forget(self) -> None:
        """Drop the warm start, so that what follows does not depend on what came before."""
        self._highs.clearSolver()

    def most_served(self, snapshot: Snapshot) -> float:
        """The LP's optimum. Demand may be infinite."""
        self._set_state(snapshot)
        return float(self._maximise(np.ones(len(self._served)))[self._served].sum())

    def dispatch(self, snapshot: Snapshot) -> Dispatch:
        """The optimum that the shedding rule picks."""
        demand, cost = snapshot.demand, self._grid.cost
        self._set_state(snapshot)
        solution = self._maximise(np.ones(len(demand)))
        if (demand - solution[self._served]).sum() > LOSS_MW:
            self._keep_to_optimal_face()
            if cost.any():
                solution = self._maximise(cost / cost.max())
                self._keep_to_optimal_face()
            solution = self._fairest(solution, demand)
        return Dispatch(solution[self._generation], solution[self._served], solution[self._flow])

    def prices(self, snapshot: Snapshot, worth: Floats) -> Prices:
        """One of the optimal duals of serving the most `worth`, which is per MW at each bus."""
        self._set_state(snapshot)
        self._maximise(worth)
        gain = -np.array(self._highs.getSolution().col_dual)
        gain[abs(gain) < _TOLERANCE] = 0.0
        return Prices(
            supply=np.maximum(gain[self._generation], 0.0),
            demand=np.maximum(gain[self._served], 0.0),
            rating=np.maximum(np.outer(gain[self._flow], (1, -1)), 0.0),
            by_angles=bool(gain[self._release].any()),
        )

    def dispatch_storage(self, problem: StorageProblem) -> None:
        """Fill in the answer, by the two LPs that `kernels.storage` describes."""
        grid, put_off = self._grid, problem.most_given * problem.defers
        demand = problem.demand - np.bincount(problem.bus, put_off, len(problem.demand))
        demand, bounds = np.maximum(demand, 0.0), np.zeros((2 * len(put_off), 2))
        bounds[::2, 0], bounds[::2, 1] = -put_off, problem.most_given - put_off
        rating = grid.lines.rating * grid.periods.output_shapes[problem.period[0]][grid.lines.shape]
        snapshot = Snapshot(problem.supply, demand, problem.in_service, rating, bounds)
        self.forget()
        shed = demand - self.dispatch(snapshot).served if problem.idle_lns[0] else 0 * demand
        problem.shed[:] = np.where(shed > _TOLERANCE, np.minimum(shed, demand), 0.0)
        bounds[1::2, 0] = -problem.most_taken
        self._set_state(snapshot._replace(demand=demand - problem.shed))
        self._maximise(np.ones(len(demand)))
        self._keep_to_optimal_face()
        injection = self._maximise(np.zeros(len(demand)), store_costs(problem))[self._store]
        for answer, mw in (
            (problem.given, injection[::2] + put_off),
            (problem.taken, -injection[1::2]),
        ):
            answer[:] = np.where(mw > _TOLERANCE, mw, 0.0)

    def _set_state(self, snapshot: Snapshot) -> None:
        low, high = self._low, self._high
        low[:], high[:] = -np.inf, np.inf
        low[self._generation] = low[self._served] = 0.0
        high[self._generation], high[self._served] = snapshot.supply, snapshot.demand
        rating = np.where(snapshot.in_service[:, np.newaxis], snapshot.rating, 0.0)
        high[self._flow], low[self._flow] = rating[:, 0], -rating[:, 1]
        low[self._store], high[self._store] = snapshot.stores.T
        if len(self._release):
            references = self._angle[reference_buses(self._grid, snapshot.in_service)]
            tied = np.append(
                self._release[snapshot.in_service & (self._grid.lines.susceptance != 0)],
                references[references >= 0],
            )
            low[tied] = high[tied] = 0.0
        self._highs.changeColsBounds(len(self._all), self._all, low, high)

    def _maximise(self, worth: Floats, store_cost: Floats | None = None) -> Floats:
        highs, costs = self._highs, np.zeros(len(self._store)) if store_cost is None else store_cost
        highs.changeColsCost(len(self._priced), self._priced, np.append(-worth, costs))
        for options in _RETRIES:
            for option, value in options.items():
                highs.setOptionValue(option, value)
            highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array(highs.getSolution().col_value)
            self.forget()
        raise SolverError(
            f"HiGHS ended with status {highs.modelStatusToString(status)!r} on a state of "
            f"{self._grid.network.name!r}; look for extreme reactances or ratings"
        )

    def _keep_to_optimal_face(self) -> None:
        """All rows are equalities, so the optima are what is left once priced columns are fixed."""
        reduced = np.array(self._highs.getSolution().col_dual)
        at_low = (reduced > _TOLERANCE) & np.isfinite(self._low)
        at_high = (reduced < -_TOLERANCE) & np.isfinite(self._high)
        self._high[at_low], self._low[at_high] = self._low[at_low], self._high[at_high]
        self._highs.changeColsBounds(len(self._all), self._all, self._low, self._high)

    def _fairest(self, solution: Floats, demand: Floats) -> Floats:
        """Least shed^2 / load, through LPs: HiGHS's QP solver is unreliable on degenerate faces."""
        scale = np.divide(1.0, np.sqrt(demand), out=np.zeros(len(demand)), where=demand > 0)
        return nearest_to_origin(
            solution,
            position=lambda point: (demand - point[self._served]) * scale,
            lowest_along=lambda direction: self._maximise(direction * scale),
        )
