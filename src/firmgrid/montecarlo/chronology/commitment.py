"""The duty of the units through whole years, on which the outages of four-state units depend."""

import math

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.errors import SolverError
from firmgrid.evaluate.kernels.storage import new_storage_problem
from firmgrid.evaluate.protocol import Solver, new_evaluator
from firmgrid.montecarlo.chronology.kernels.clocks import Clocks, Events, Present
from firmgrid.montecarlo.chronology.kernels.commitment import (
    DONE,
    UNSOLVED,
    Merit,
    Schedule,
    commit,
)
from firmgrid.montecarlo.chronology.kernels.reserve import ANSWERED, SECANT_STEPS, Reserve
from firmgrid.montecarlo.chronology.kernels.weather import Weather
from firmgrid.system.grid import Grid
from firmgrid.system.merit_order import merit_order
from firmgrid.system.numbering import floats, ints
from firmgrid.system.outages import FailureProcess

_REMEMBERED_STATES = 2**16


class Committer:
    def __init__(
        self,
        grid: Grid,
        solver: Solver,
        processes: list[FailureProcess],
        clocks: Clocks,
        *,
        settling_h: float,
        duty: bool,
    ) -> None:
        """Without `duty`, the energy of the units may be wrong; their outages are the same."""
        self._grid, self._clocks, clock = grid, clocks, np.flatnonzero(clocks.on_call)
        failure = {x.generator: x.start_failure_probability for x in grid.network.peaking_units}
        self._merit = Merit(
            order=merit_order(grid),
            fallible=ints(processes[number].modes[0].outages[0] for number in clock),
            clock=clock,
            start_failure=floats(failure[processes[number].name] for number in clock),
            start=-float(settling_h),
            hours=grid.network.hours,
        )
        constrained = bool(failure) and (grid.flow != "copperplate" or not solver.shortcuts)
        self._evaluator = new_evaluator(grid, solver) if constrained else None
        self._reserve = _new_reserve(grid, self._merit.order, duty) if constrained else None

    def commit(
        self, weather: Weather, first_period: Ints, events: Events, present: Present, merged: Events
    ) -> Floats | None:
        """Put all events in `merged`, and return the duty; None if they do not fit."""
        grid, units, fallible = self._grid, len(self._grid.units), len(self._merit.fallible)
        schedule = Schedule(
            cursor=np.zeros(3, np.int64),
            time=np.full(1, np.nan),
            present=present,
            share=np.ones(units),
            available_mw=np.zeros(units),
            output_mw=np.zeros(units),
            called=np.zeros(units, np.bool_),
            was_called=np.zeros(units, np.bool_),
            status=np.zeros(fallible, np.int64),
            repaired_at=np.zeros(fallible),
            fails_at=np.zeros(fallible),
            failure_stream=np.zeros(fallible, np.uint64),
            moment_key=np.zeros(fallible, np.uint64),
            merged=merged,
            duty=np.zeros((len(first_period), units, 3)),
        )
        if self._reserve:
            self._reserve.cursor[:] = 0
        dispatcher, reserve = self._evaluator.dispatcher if self._evaluator else None, self._reserve
        setting = self._merit, grid.fleet, grid.periods, self._clocks, weather, first_period
        while (status := commit(dispatcher, reserve, *setting, events, schedule)) == UNSOLVED:
            self._ask_evaluator()
        return schedule.duty if status == DONE else None

    def _ask_evaluator(self) -> None:
        from firmgrid.evaluate.persistent_lp import InfeasibleError

        assert self._evaluator
        assert self._reserve
        reserve = self._reserve
        try:
            self._evaluator.dispatch_storage(reserve.problem)
            shed = reserve.problem.shed.sum()
        except SolverError as error:
            if not isinstance(error.__cause__, InfeasibleError):
                raise
            shed = math.inf  # a user's constraint needs a unit that is not on offer
        reserve.answers[reserve.cursor[ANSWERED]] = shed
        reserve.cursor[ANSWERED] += 1


def _new_reserve(grid: Grid, order: Ints, find_output: bool) -> Reserve:
    names, store_bus = {row.generator for row in grid.network.peaking_units}, grid.fleet.store_bus
    is_four_state = np.array([x.name in names for x in grid.generators] + [False] * len(grid.farms))
    problem = new_storage_problem(
        len(grid.buses), len(grid.branches), store_bus, np.zeros(len(store_bus), np.bool_)
    )
    problem.idle_lns[0] = math.inf  # not known, but it may be above zero
    return Reserve(
        units=order[is_four_state[order]],
        is_four_state=is_four_state,
        find_output=find_output,
        problem=problem,
        offered_mw=np.zeros(len(order)),
        needed=np.zeros(len(order), np.bool_),
        cursor=np.zeros(2, np.int64),
        answers=np.zeros(2 + len(names) * (1 + SECANT_STEPS)),
        served_state=np.zeros(_REMEMBERED_STATES, np.uint64),
        served_mw=np.full(_REMEMBERED_STATES, -1.0),
    )
