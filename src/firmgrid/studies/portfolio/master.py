"""The master problem: which projects, given what is known so far of their consequences."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.core.expr import LinearExpression

from firmgrid.arrays import Floats
from firmgrid.errors import SolverError
from firmgrid.studies.portfolio.candidates import Chosen, Limit

Term = Literal["fleet", "network", "eens"]
"""The two parts of the running cost, and what `eens_limit_mwh` limits."""
TERMS: tuple[Term, ...] = get_args(Term)

_NO_SET = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)
_SIZE = 1e4
"""What the base case costs in the solver's units."""
_NOISE = 1e-8
"""HiGHS drops smaller coefficients too, but says so on standard output."""


class BendersCut(NamedTuple):
    """For every set, the term is at least `constant` plus the chosen projects' `slopes`."""

    term: Term
    constant: float
    slopes: Floats

    @classmethod
    def through(cls, term: Term, chosen: Chosen, value: float, slopes: Floats) -> "BendersCut":
        """The one that has this value at this set."""
        return cls(term, value - float(slopes[sorted(chosen)].sum()), slopes)


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Pyomo redirects standard output while it solves, and an interrupt can leave it so."""
    handler, caught = signal.getsignal(signal.SIGINT), list[Any]()
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        handler(*caught[0])


class Master:
    def __init__(
        self,
        investment: Floats,
        limits: Sequence[Limit],
        eens_limit: float | None,
        base_cost: float,
    ) -> None:
        self._unit, self._eens_limit = max(base_cost, 1.0) / _SIZE, eens_limit
        self._solver = SolverFactory("highs")
        self._model = model = pyo.ConcreteModel()
        model.build = pyo.Var(range(len(investment)), domain=pyo.Binary)
        model.running = pyo.Var(("fleet", "network"), domain=pyo.NonNegativeReals)
        model.total = pyo.Objective(
            expr=self._sum(investment / self._unit) + pyo.quicksum(model.running.values())
        )
        model.rules = pyo.ConstraintList()
        for limit in limits:
            self._require(limit)

    def learn(self, cut: BendersCut) -> None:
        if cut.term != "eens":
            least = cut.constant / self._unit + self._sum(cut.slopes / self._unit)
            self._model.rules.add(self._model.running[cut.term] >= least)
        elif self._eens_limit is not None:
            self._require(Limit(cut.slopes, self._eens_limit - cut.constant))

    def rule_out(self, chosen: Chosen) -> None:
        signs = np.where(np.isin(np.arange(len(self._model.build)), list(chosen)), 1.0, -1.0)
        self._require(Limit(signs, len(chosen) - 1))

    def propose(self) -> tuple[Chosen, float] | None:
        """Of the sets not ruled out, the one with the least lower bound, and that bound."""
        with _ctrl_c_deferred():
            results = self._solver.solve(
                self._model,
                rel_gap=0.0,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
            )
        if results.termination_condition in _NO_SET:
            return None
        if results.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
            ended = results.termination_condition.name
            raise SolverError(f"HiGHS ended with status {ended!r} while choosing a portfolio")
        results.solution_loader.load_vars()
        chosen = frozenset(n for n, built in self._model.build.items() if built.value > 0.5)
        return chosen, float(results.objective_bound) * self._unit

    def _require(self, limit: Limit) -> None:
        size = float(abs(limit.amounts).max()) or 1.0
        self._model.rules.add(self._sum(limit.amounts / size) <= limit.most / size)

    def _sum(self, amounts: Floats) -> Any:
        amounts = np.where(abs(amounts) > _NOISE, amounts, 0.0)
        terms = zip(amounts.tolist(), self._model.build.values(), strict=True)
        return LinearExpression([amount * built for amount, built in terms])
