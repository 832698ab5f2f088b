"""The default evaluator: compiled proofs first, and HiGHS for the rest."""

import math
from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.errors import InputError
from firmgrid.evaluate.kernels.batch import (
    SITE_REACH,
    SITE_SERVED,
    Answers,
    new_scratch,
    solve_groups,
)
from firmgrid.evaluate.kernels.dispatch import linked
from firmgrid.evaluate.kernels.dispatcher import (
    DC,
    Dispatcher,
    References,
    new_dispatcher,
)
from firmgrid.evaluate.kernels.grouping import Groups, group_states
from firmgrid.evaluate.kernels.screen import (
    FOR_THE_LP,
    OVERLOADED,
    SETTLED,
    Screen,
    new_screen,
    screen_groups,
)
from firmgrid.evaluate.kernels.storage import StorageProblem
from firmgrid.evaluate.kernels.tableau import WORK
from firmgrid.evaluate.protocol import Constraints, Outcome
from firmgrid.evaluate.quality import quality_indices, site_total
from firmgrid.evaluate.references import find_references
from firmgrid.system.grid import FLOWS, Grid
from firmgrid.system.kernels.states import Lines, States
from firmgrid.system.snapshot import snapshot_of

if TYPE_CHECKING:
    from firmgrid.evaluate.state_lp import StateLp


SHORTCUTS = True
_LEAST_SCREENED = 32
"""Fewer groups, or fewer kinds of hour, do not repay the screen, let alone compiling it."""
_LARGE_GRID = 100
"""From so many buses on, states hardly repeat, and a start from a reference dispatch pays."""
_RELIEF_STEPS = 0, 7
"""Of each pass of the screen. The states that one leaves fill the lanes of the next."""
_INTERIOR_GRID, _INTERIOR_WORK = 1000, 40_000
"""From so many buses on, an interior-point method takes over unlimited demand where the simplex is
slow. It costs about this much of the tableau's `WORK` for each bus."""
_references: "WeakKeyDictionary[Grid, References]" = WeakKeyDictionary()


def build(grid: Grid, constraints: Constraints | None) -> "CompiledEvaluator":
    if constraints is not None:
        raise InputError("the compiled solver takes no constraints: use the solver highs")
    return CompiledEvaluator(grid)


def _new_dispatcher(grid: Grid, model: int, lines: Lines) -> Dispatcher:
    return new_dispatcher(
        model,
        lines,
        store_bus=grid.fleet.store_bus,
        cost=grid.cost,
        sink_weight=grid.highest_load,
        scale_mw=float(max(grid.fleet.unit_mw.sum(), grid.periods.total_load.max())),
    )


def _with_references(dispatcher: Dispatcher, grid: Grid) -> Dispatcher:
    """They are those of the grid's origin, so that no digit depends on which copy asks first."""
    origin, rated = grid.origin, np.isfinite(grid.lines.rating).any()
    if not (len(grid.buses) >= _LARGE_GRID and grid.flow == origin.flow == "dc" and rated):
        return dispatcher
    if origin not in _references:
        _references[origin] = find_references(origin, _new_dispatcher(origin, DC, origin.lines))
    found = _references[origin]
    return dispatcher.replace(references=found.replace(chosen=found.chosen.copy()))


class CompiledEvaluator:
    """Solves batches for one grid. An answer depends on its batch alone, never on earlier ones."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.highs_solves = 0
        dispatcher = _new_dispatcher(grid, FLOWS.index(grid.flow), grid.lines)
        self._interior = grid.flow == "dc" and len(grid.buses) >= _INTERIOR_GRID
        self._interior &= not len(grid.lines.links) and bool(grid.lines.rating.all())
        if self._interior:
            dispatcher = dispatcher.replace(most_work=_INTERIOR_WORK // 8 * len(grid.buses))
        self._dispatcher = linked(dispatcher)
        self.scratch = new_scratch(grid.fleet, grid.lines)

    @cached_property
    def dispatcher(self) -> Dispatcher:
        """It shares its arrays with the one for single states, which references would not repay."""
        return _with_references(self._dispatcher, self.grid)

    def evaluate(self, states: States, *, quality: bool = False, spare: bool = True) -> Outcome:
        """Without `spare`, only the four quality indices of needed capacity are meaningful."""
        grid = self.grid
        groups = group_states(states, grid.fleet, grid.periods)
        answers = self._prove(states, groups, quality, spare)
        self._settle_unproved(states, groups, answers)
        if not quality:
            return Outcome(answers.row, answers.lns, answers.shed, None, None)
        load, lns = grid.periods.total_load[states.period], answers.lns[answers.row]
        indices = quality_indices(load, lns, answers.optima, site_total(grid, states))
        return Outcome(answers.row, answers.lns, answers.shed, answers.optima, indices)

    def dispatch(self, state: States) -> tuple[Floats, Floats]:
        """Generation by bus and flow by branch in an optimum of a single state."""
        answers = self._prove(state, group_states(state, self.grid.fleet, self.grid.periods), False)
        if np.isnan(answers.lns).any():
            return self.lp.dispatch(state)
        value = self._dispatcher.tableau.value
        buses = len(self.grid.buses)
        links = self.grid.lines.links
        flow = self._dispatcher.topology.flow.copy()
        flow[links] = value[2 * buses : 2 * buses + len(links)]
        return value[:buses].copy(), flow

    def work_for_spare(self, state: States) -> int:
        """What a state's LPs cost with quality, in a unit that is the same on every machine."""
        groups, size = (
            group_states(state, self.grid.fleet, self.grid.periods),
            self._dispatcher.tableau.size,
        )
        before = int(size[WORK])
        left = np.isnan(self._prove(state, groups, quality=True, spare=True).optima).sum()
        return int(size[WORK] - before + left * _INTERIOR_WORK * len(self.grid.buses))

    def dispatch_storage(self, problem: StorageProblem) -> None:
        self.lp.dispatch_storage(problem)
        self.highs_solves += 1

    def _prove(self, states: States, groups: Groups, quality: bool, spare: bool = False) -> Answers:
        size, grid = len(states.period), self.grid
        answers = Answers(
            row=np.zeros(size, np.int64),
            rows=np.ones(1, np.int64),
            lns=np.empty(size + 1),
            shed=np.empty((size + 1, len(grid.buses))),  # only rows that are used take memory
            optima=np.empty((4, size if quality else 0)),
        )
        answers.lns[0] = answers.shed[0] = 0.0
        order = np.arange(len(groups.topology))
        # The indices of spare capacity need LPs anyway.
        if self._pays_to_screen(states, groups) and not (quality and spare):
            order = self._screened(states, groups, answers)
        order = order[np.argsort(groups.topology[order], kind="stable")]
        batch = grid.fleet, grid.periods, states, groups
        dispatcher = self.dispatcher if size > 1 else self._dispatcher
        solve_groups(dispatcher, *batch, order, self.scratch, answers, spare)
        rows = answers.rows[0]
        return answers.replace(lns=answers.lns[:rows], shed=answers.shed[:rows])

    def _screened(self, states: States, groups: Groups, answers: Answers) -> Ints:
        """Answer what the screen can, and return the groups that it leaves."""
        screen, order = self._screen, np.arange(len(groups.topology))
        verdict, references = np.full(len(order), FOR_THE_LP), screen.dispatcher.references
        if len(references.generation):
            period = states.period[groups.members[groups.first[:-1]]]
            order = np.argsort(references.nearest[period], kind="stable")
        batch = self.grid.fleet, self.grid.periods, states, groups
        for steps in _RELIEF_STEPS:
            screen_groups(screen, *batch, order, steps, answers, verdict)
            order = order[verdict[order] == OVERLOADED]
        return np.flatnonzero(verdict != SETTLED)

    def _pays_to_screen(self, states: States, groups: Groups) -> bool:
        unlike = states.wind.shape[1] > 0 or self._rays >= _LEAST_SCREENED
        large = len(self.grid.buses) >= _LARGE_GRID
        return len(groups.topology) >= _LEAST_SCREENED and (unlike or large)

    @cached_property
    def _rays(self) -> int:
        return int(self.grid.periods.ray.max()) + 1

    @cached_property
    def _screen(self) -> Screen:
        grid, lines = self.grid, self.grid.lines
        if grid.flow == "transport":
            # A DC flow is a transport flow, whatever the susceptances; these follow the ratings.
            size = lines.rating.min(axis=1)
            susceptance = np.minimum(size, size[np.isfinite(size)].max(initial=1.0))
            lines = lines.replace(susceptance=susceptance)
        model = FLOWS.index("dc" if grid.flow == "transport" else grid.flow)
        dispatcher = _with_references(_new_dispatcher(grid, model, lines), grid)
        usual = sum(one.probability for one in grid.outages.processes if one.kind == "branch")
        return new_screen(dispatcher, grid.fleet, grid.periods, min(16 + int(2 * usual), 256))

    @cached_property
    def lp(self) -> "StateLp":
        from firmgrid.evaluate.state_lp import StateLp

        return StateLp(self.grid)

    def _settle_unproved(self, states: States, groups: Groups, answers: Answers) -> None:
        open_rows, open_optima = np.flatnonzero(np.isnan(answers.lns)), np.isnan(answers.optima)
        if len(open_rows) or open_optima.any():
            if "lp" in vars(self):
                self.lp.forget()
            self._settle_shedding(states, answers, open_rows)
            self._settle_optima(states, groups, answers, np.argwhere(open_optima))

    def _settle_shedding(self, states: States, answers: Answers, open_rows: Ints) -> None:
        example = np.zeros(len(answers.lns), np.int64)
        example[answers.row] = np.arange(len(answers.row))
        for row in open_rows:
            answers.shed[row] = self.lp.shedding(states, example[row])
            answers.lns[row] = answers.shed[row].sum()
            self.highs_solves += 1

    def _settle_optima(self, states: States, groups: Groups, answers: Answers, cells: Ints) -> None:
        known, unlimited = {}, dict[bytes, float]()
        group_of = np.empty(len(answers.row), np.int64)
        group_of[groups.members] = np.repeat(np.arange(len(groups.topology)), np.diff(groups.first))
        for kind, state in cells.tolist():
            key = kind, (answers.row if kind == SITE_SERVED else group_of)[state]
            if key not in known:
                known[key] = self._optimum(states, state, kind, unlimited)
            answers.optima[kind, state] = known[key]

    def _optimum(self, states: States, state: int, kind: int, seen: dict[bytes, float]) -> float:
        """`seen` has earlier answers for unlimited demand: with no unit out, both are one LP."""
        if kind != SITE_SERVED and self._interior:
            from firmgrid.evaluate.interior_point import most_delivered

            grid, snapshot = self.grid, snapshot_of(self.grid, states, state)
            if kind == SITE_REACH:
                given = states.discharge[state] if states.discharge.shape[1] else None
                site = grid.fleet.site_mw.copy()
                np.add.at(site, grid.fleet.store_bus, 0.0 if given is None else given)
                snapshot = snapshot._replace(supply=site)
            key = b"".join(
                x.tobytes() for x in (snapshot.supply, snapshot.in_service, snapshot.rating)
            )
            if key not in seen:
                seen[key] = most_delivered(grid.lines, snapshot, grid.highest_load > 0)
            if not math.isnan(seen[key]):
                return seen[key]
        self.highs_solves += 1
        return self.lp.optimum(states, state, kind)
