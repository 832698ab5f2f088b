"""What the quality indices of spare capacity cost, so that they take a bounded share of a run.

They need two LPs with unlimited demand. In a large grid those cost anything from ten to tens of
thousands of plain states, so one state is tried. Its cost is counted in operations, not seconds.
"""

from weakref import WeakKeyDictionary

import numpy as np

from firmgrid.evaluate.protocol import Solver
from firmgrid.evaluate.solvers.compiled import CompiledEvaluator
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

_SHARE_OF_RUN = 0.25
_LARGE_GRID = 500
_STATE_WORK, _LEAST_STATES = 3, 20
"""A plain state costs about this much work for each bus, and the two LPs as much as so many."""
_found: "WeakKeyDictionary[Grid, float]" = WeakKeyDictionary()


def affordable_share(grid: Grid, solver: Solver) -> float:
    """For how many states, for each plain one, those indices can be afforded."""
    if len(grid.buses) <= _LARGE_GRID or grid.flow == "copperplate":
        return 1.0
    if not solver.shortcuts:
        return _SHARE_OF_RUN / 2
    if grid not in _found:
        evaluator = CompiledEvaluator(grid)
        work = evaluator.work_for_spare(States.intact(np.array([grid.ceiling.argmax()])))
        _found[grid] = _SHARE_OF_RUN / (_LEAST_STATES + work / (_STATE_WORK * len(grid.buses)))
    return _found[grid]
