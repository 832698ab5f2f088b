"""The master LP held in HiGHS, and the sequences of LPs that the rules call for."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import SolverError
from firmgrid.evaluate.kernels.storage import StorageProblem, store_costs
from firmgrid.evaluate.nearest import nearest_to_origin
from firmgrid.evaluate.protocol import Constraints
from firmgrid.evaluate.standard_form import standard_form
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.snapshot import Snapshot, reference_buses

_TOLERANCE = 1e-9
_OPTIONS = {
    "output_flag": False,
    "dual_feasibility_tolerance": _TOLERANCE,
    "simplex_dual_edge_weight_strategy": 1,  # Devex starts faster
}
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "choose", "primal_feasibility_tolerance": _TOLERANCE},  # off, given a basis
    {"presolve": "off", "primal_feasibility_tolerance": _TOLERANCE},
    {"presolve": "off", "primal_feasibility_tolerance": 1e-7},
    {"presolve": "on", "primal_feasibility_tolerance": 1e-7},
)
_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)  # supply bounds every objective


class InfeasibleError(SolverError):
    """The user's constraints leave no dispatch. Without any, serving nothing is one."""


class Dispatch(NamedTuple):
    generation: Floats
    served: Floats
    flow: Floats
    discharge: Floats


class Prices(NamedTuple):
    """A dual: times any state's bounds, it is no less than the worth that can be served there."""

    supply: Floats
    demand: Floats
    rating: Floats
    by_angles: bool
    """If so, that holds only with the same branches in service."""


class PersistentLp:
    """Compiled once from the Pyomo model; a state only changes bounds."""

    def __init__(self, grid: Grid, constraints: Constraints | None = None) -> None:
        self._grid, self._constrained = grid, constraints is not None
        form = self._form = standard_form(grid, constraints)
        self._generation, self._served = form.columns["generation"], form.columns["served"]
        self._flow, self._release = form.columns["flow"], form.columns["release"]
        self._store, self._angle = form.columns["store"], form.columns["angle"]
        self._priced = np.append(self._served, self._store).astype(np.int32)
        self._all = np.arange(len(form.low), dtype=np.int32)
        self._low, self._high = form.low.copy(), form.high.copy()
        self._status = _STATUS.kNotset
        self._topology, self._tied = b"", np.zeros(0, np.int64)

        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = form.matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = np.zeros(len(form.low)), form.low, form.high
        lp.row_lower_ = lp.row_upper_ = form.rhs
        lp.a_matrix_.start_, lp.a_matrix_.index_ = form.matrix.indptr, form.matrix.indices
        lp.a_matrix_.value_ = form.matrix.data
        self._highs = highspy.Highs()
        self._set_options(_OPTIONS)
        _check(self._highs.passModel(lp), f"take the model of {grid.network.name!r} as it is")

    def forget(self) -> None:
        """Drop the warm start, so that what follows does not depend on what came before."""
        _check(self._highs.clearSolver(), "drop its basis")

    def most_served(self, snapshot: Snapshot) -> float:
        """The LP's optimum. Demand may be infinite."""
        return float(self._serve_most(snapshot)[self._served].sum())

    def dispatch(self, snapshot: Snapshot, put_off: Floats | float = 0.0) -> Dispatch:
        """The optimum that the shedding rule picks. Load that can be `put_off` is never shed."""
        demand, cost = snapshot.demand, self._grid.cost
        solution = self._serve_most(snapshot, put_off)
        if (demand - solution[self._served]).sum() > LOSS_MW:
            self._keep_to_optimal_face()
            if cost.any():
                solution = self._maximise(cost / cost.max())
                self._keep_to_optimal_face()
            solution = self._fairest(solution, demand, demand - put_off)
        parts = self._generation, self._served, self._flow, self._store[::2]
        return Dispatch(*(solution[columns] for columns in parts))

    def prices(self, snapshot: Snapshot, worth: Floats) -> Prices:
        """One of the optimal duals of serving the most `worth`, which is per MW at each bus."""
        self._set_state(snapshot)
        self._maximise(worth)
        gain = -self._reduced_costs()
        gain[abs(gain) < _TOLERANCE] = 0.0
        return Prices(
            supply=np.maximum(gain[self._generation], 0.0),
            demand=np.maximum(gain[self._served], 0.0),
            rating=np.maximum(np.outer(gain[self._flow], (1, -1)), 0.0),
            by_angles=bool(gain[self._release].any()),
        )

    def dispatch_storage(self, problem: StorageProblem) -> None:
        """Fill in the answer, by the two LPs that `kernels.storage` describes.

        Load that is put off counts as served by its demand response. As at least that much is
        served at the bus, the response cannot export.
        """
        grid, demand, bounds = self._grid, problem.demand, np.zeros((2 * len(problem.bus), 2))
        put_off = np.bincount(problem.bus, problem.most_given * problem.defers, len(demand))
        firm = np.maximum(demand - put_off, 0.0)
        floor, bounds[::2, 1] = demand - firm, problem.most_given
        rating = grid.lines.rating * grid.periods.output_shapes[problem.period[0]][grid.lines.shape]
        snapshot = Snapshot(problem.supply, demand, problem.in_service, rating, bounds)
        self.forget()
        shed = demand - self.dispatch(snapshot, floor).served if problem.idle_lns[0] else 0 * demand
        problem.shed[:] = np.where(shed > _TOLERANCE, np.minimum(shed, firm), 0.0)
        bounds[1::2, 0] = -problem.most_taken
        self._serve_most(snapshot._replace(demand=np.maximum(demand - problem.shed, floor)), floor)
        self._keep_to_optimal_face()
        injection = self._maximise(np.zeros(len(demand)), store_costs(problem))[self._store]
        for answer, mw in ((problem.given, injection[::2]), (problem.taken, -injection[1::2])):
            answer[:] = np.where(mw > _TOLERANCE, mw, 0.0)

    def _serve_most(self, snapshot: Snapshot, least_served: Floats | float = 0.0) -> Floats:
        self._set_state(snapshot, least_served)
        try:
            return self._maximise(np.ones(len(self._served)))
        except SolverError as error:
            if self._constrained and self._status in _INFEASIBLE:
                raise InfeasibleError("the constraints make a state infeasible") from error
            raise

    def _set_state(self, snapshot: Snapshot, least_served: Floats | float = 0.0) -> None:
        low, high = self._low, self._high
        low[:], high[:] = self._form.low, self._form.high
        low[self._generation], low[self._served] = 0.0, least_served
        high[self._generation], high[self._served] = snapshot.supply, snapshot.demand
        rating = np.where(snapshot.in_service[:, np.newaxis], snapshot.rating, 0.0)
        high[self._flow], low[self._flow] = rating[:, 0], -rating[:, 1]
        low[self._store], high[self._store] = snapshot.stores.T
        if len(self._release) and self._topology != snapshot.in_service.tobytes():
            references = self._angle[reference_buses(self._grid, snapshot.in_service)]
            self._topology = snapshot.in_service.tobytes()
            self._tied = np.append(
                self._release[snapshot.in_service & (self._grid.lines.susceptance != 0)],
                references[references >= 0],
            )
        low[self._tied] = high[self._tied] = 0.0
        self._pass_bounds()

    def _maximise(self, worth: Floats, store_cost: Floats | None = None) -> Floats:
        highs, costs = self._highs, np.zeros(len(self._store)) if store_cost is None else store_cost
        status = highs.changeColsCost(len(self._priced), self._priced, np.append(-worth, costs))
        _check(status, "take an objective")
        for options in _RETRIES:
            self._set_options(options)
            ran, self._status = highs.run(), highs.getModelStatus()
            if ran != highspy.HighsStatus.kError and self._status == _STATUS.kOptimal:
                return np.array(highs.getSolution().col_value)
            self.forget()
        raise SolverError(
            f"HiGHS ended with status {highs.modelStatusToString(self._status)!r} on a state of "
            f"{self._grid.network.name!r}; look for extreme reactances or ratings"
            + ", or badly scaled constraints"
            * self._constrained
        )

    def _keep_to_optimal_face(self) -> None:
        """All rows are equalities, so the optima are what is left once priced columns are fixed."""
        reduced = self._reduced_costs()
        # An optimum can have slight reduced costs of the wrong sign, which must move no column.
        value = np.array(self._highs.getSolution().col_value)
        at_low = (reduced > _TOLERANCE) & (value <= self._low + LOSS_MW)
        at_high = (reduced < -_TOLERANCE) & (value >= self._high - LOSS_MW)
        self._high[at_low], self._low[at_high] = self._low[at_low], self._high[at_high]
        self._pass_bounds()

    def _pass_bounds(self) -> None:
        status = self._highs.changeColsBounds(len(self._all), self._all, self._low, self._high)
        _check(status, "take the bounds of a state")

    def _set_options(self, options: dict[str, Any]) -> None:
        for option, value in options.items():
            _check(self._highs.setOptionValue(option, value), f"set {option} to {value}")

    def _reduced_costs(self) -> Floats:
        solution = self._highs.getSolution()
        if not solution.dual_valid:
            raise SolverError("HiGHS gave an optimum without its duals")
        return np.array(solution.col_dual)

    def _fairest(self, solution: Floats, demand: Floats, load: Floats) -> Floats:
        """Least shed^2 / load, through LPs: HiGHS's QP solver is unreliable on degenerate faces."""
        scale = np.divide(1.0, np.sqrt(load), out=np.zeros(len(load)), where=load > 0)
        return nearest_to_origin(
            solution,
            position=lambda point: (demand - point[self._served]) * scale,
            lowest_along=lambda direction: self._maximise(direction * scale),
        )


def _check(status: Any, action: str) -> None:
    """A warning counts too: it means that HiGHS changed or dropped some of what it was given."""
    if status != highspy.HighsStatus.kOk:
        raise SolverError(f"HiGHS could not {action} ({status.name})")
