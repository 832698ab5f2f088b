"""What every evaluator offers, and the one place where they are made."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple, Protocol

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate import solvers
from firmgrid.evaluate.kernels.dispatcher import Dispatcher
from firmgrid.evaluate.kernels.storage import StorageProblem
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import ranges

Constraints = Callable[[Any], object]
"""Adds a user's linear constraints to the Pyomo model of the master LP."""


@dataclass(frozen=True)
class Outcome:
    """What a batch of states comes to, in MW. State i has the answer in row `row[i]`."""

    row: Ints
    row_lns: Floats
    row_shed: Floats
    optima: Floats | None
    quality: Floats | None

    @classmethod
    def no_loss(cls, states: int, buses: int) -> "Outcome":
        return cls(np.zeros(states, np.int64), np.zeros(1), np.zeros((1, buses)), None, None)

    @classmethod
    def of(cls, states: int, losing: Ints, shed: Floats) -> "Outcome":
        """From the shedding by bus of those states that lose load."""
        row, rows = np.zeros(states, np.int64), np.vstack([np.zeros(shed.shape[1]), shed])
        row[losing] = np.arange(1, len(rows))
        return cls(row, rows.sum(axis=1), rows, None, None)

    @cached_property
    def lns(self) -> Floats:
        return self.row_lns[self.row]

    def entries(self, states: Ints) -> tuple[Ints, Ints, Floats]:
        """Each loss in some states: its place among them, its column and its MW.

        Column 0 is the system's, and each bus's follows. They are in order of place and column.
        """
        first, column, mw = self._sparse
        counts = np.diff(first)[self.row[states]]
        chosen = ranges(first[self.row[states]], counts)
        return np.arange(len(states)).repeat(counts), column[chosen], mw[chosen]

    @cached_property
    def _sparse(self) -> tuple[Ints, Ints, Floats]:
        losing = np.column_stack([self.row_lns > 0, self.row_shed > 0])
        row, column = np.divmod(np.flatnonzero(losing), losing.shape[1])
        mw = np.where(column > 0, self.row_shed[row, column - 1], self.row_lns[row])
        return np.searchsorted(row, np.arange(len(losing) + 1)), column, mw


class Evaluator(Protocol):
    """Solves states of one grid. An answer depends on its batch alone, never on earlier ones."""

    grid: Grid

    @property
    def dispatcher(self) -> Dispatcher | None:
        """The compiled solver, if compiled loops may put their `StorageProblem`s to it first."""

    def evaluate(self, states: States, *, quality: bool = False, spare: bool = True) -> Outcome:
        """Without `spare`, only the four quality indices of needed capacity are meaningful."""

    def dispatch(self, state: States) -> tuple[Floats, Floats]:
        """Generation by bus and flow by branch in an optimum of a single state."""

    def dispatch_storage(self, problem: StorageProblem) -> None:
        """Fill in the answer to a problem that the `dispatcher` did not solve."""


class Solver(NamedTuple):
    """Which evaluator to use: the module of this name in `solvers`.

    Such a module has `build(grid, constraints)`, which returns the evaluator, and `SHORTCUTS`.
    """

    name: str = "compiled"
    constraints: Constraints | None = None

    @property
    def shortcuts(self) -> bool:
        """Whether callers may skip states on the strength of what the master LP guarantees.

        That is: more supply never hurts; a smaller load in the same proportions is served too;
        and the copper plate sheds just what generation lacks. A constraint can break each.
        """
        return self.constraints is None and bool(_module(self.name).SHORTCUTS)


COMPILED = Solver()


def batch_size(grid: Grid, solver: Solver = COMPILED) -> int:
    """Large batches share more answers; a batch's shedding must still fit in memory."""
    size = 1 << min(max((2**23 // len(grid.buses)).bit_length() - 1, 7), 18)
    return size if solver.shortcuts else max(size >> 6, 16)


def solver_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(solvers.__path__)]


def new_evaluator(grid: Grid, solver: Solver = COMPILED) -> Evaluator:
    evaluator: Evaluator = _module(solver.name).build(grid, solver.constraints)
    return evaluator


def _module(name: str) -> Any:
    return import_module(f"{solvers.__name__}.{name}")
