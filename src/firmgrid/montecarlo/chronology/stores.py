"""Storage and demand response: what is left of the losses once they have done what they can."""

import math
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.kernels.storage import new_storage_problem
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.model.resources import DemandResponse, Storage
from firmgrid.montecarlo.chronology.history import History
from firmgrid.montecarlo.chronology.kernels import stores as kernels
from firmgrid.montecarlo.chronology.kernels.stores import Risks, Run, Stores, run_stores
from firmgrid.montecarlo.chronology.slicing import Slices, Spells
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import floats, number

ACCOUNTS = ("discharged", "charged", "inflow", "spilled", "leaked", "unpaid", "final_charge")


class Debts(NamedTuple):
    """What demand responses did not pay back, and when it fell due."""

    year: Ints
    time: Floats
    bus: Ints
    energy: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Debts":
        year, time, bus, energy = rows.T
        return cls(year.astype(np.int64), time, bus.astype(np.int64), energy)


class Operation(NamedTuple):
    spells: Spells
    debts: Debts
    accounts: Floats
    """By year and store, the MWh of each of `ACCOUNTS`."""


class Operator:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._stores = grid, _build_stores(grid)
        self._evaluator = new_evaluator(grid)

    def operate(self, history: History, slices: Slices) -> Operation:
        grid, evaluator, count = self._grid, self._evaluator, len(self._grid.stores)
        losing = np.flatnonzero(slices.outcome.lns)
        first, last = np.searchsorted(
            history.segments.year, [slices.years.start, slices.years.stop]
        )
        run = Run(
            cursor=np.array([first, 0, 0, 0, 0, 0]),
            time=np.zeros(2),
            level=np.zeros(count),
            deadline=np.zeros(count),
            rate=np.zeros(count),
            unit_share=np.ones(len(grid.units)),
            accounts=np.zeros((len(history.first_period), count, len(ACCOUNTS))),
            spells=np.empty((len(losing) + 1, 3 + len(grid.buses))),
            debts=np.empty((64 + count, 4)),
        )
        defers = np.isfinite(self._stores.window)
        problem = new_storage_problem(len(grid.buses), len(grid.branches), self._stores.bus, defers)
        assert evaluator.dispatcher is not None
        setting = evaluator.dispatcher, grid.fleet, grid.periods, problem, self._stores
        timeline = history.weather, history.segments, int(last), history.first_period, history.hours
        risks = Risks(slices.segment[losing], slices.start[losing], slices.outcome.lns[losing])
        while (status := run_stores(*setting, *timeline, risks, run)) != kernels.DONE:
            if status != kernels.NO_ROOM:
                evaluator.dispatch_storage(problem)
                run.cursor[kernels.ANSWERED] = 1
            elif run.cursor[kernels.SPELLS] == len(run.spells):
                run = run.replace(spells=np.vstack([run.spells, run.spells]))
            else:
                run = run.replace(debts=np.vstack([run.debts, run.debts]))
        found = run.spells[: run.cursor[kernels.SPELLS]]
        debts = run.debts[: run.cursor[kernels.DEBTS]]
        debts[:, 0] -= slices.years.start
        spells = Spells(
            losing[found[:, 0].astype(np.int64)], found[:, 1], found[:, 2], found[:, 3:]
        )
        return Operation(
            spells, Debts.of(debts), run.accounts[slices.years.start : slices.years.stop]
        )


def _as_storage(store: Storage | DemandResponse) -> Storage:
    if isinstance(store, Storage):
        return store
    return Storage(
        store.name,
        bus=store.bus,
        power_mw=store.power_mw,
        energy_mwh=store.energy_mwh,
        charge_mw=store.payback_mw,
        profile=store.profile,
    )


def _build_stores(grid: Grid) -> Stores:
    stores, series = list(map(_as_storage, grid.stores)), grid.network.series
    shape, names = number([*(s.profile for s in stores), *(s.inflow_profile for s in stores)])
    rows = grid.calendar.steps * grid.calendar.weather_years
    return Stores(
        bus=grid.bus_indices(store.bus for store in stores),
        power=floats(store.power_mw for store in stores),
        charge=floats(s.power_mw if s.charge_mw is None else s.charge_mw for s in stores),
        energy=floats(store.energy_mwh for store in stores),
        charge_efficiency=floats(store.charge_efficiency for store in stores),
        discharge_efficiency=floats(store.discharge_efficiency for store in stores),
        initial=floats(store.initial_charge * store.energy_mwh for store in stores),
        leak=floats(-math.log1p(-min(store.loss_per_h, 1 - 1e-16)) for store in stores),
        window=floats(getattr(store, "payback_h", math.inf) for store in grid.stores),
        inflow=floats(store.inflow_mw for store in stores),
        shapes=np.column_stack([series[name] if name else np.ones(rows) for name in names]),
        power_shape=shape[: len(stores)],
        inflow_shape=shape[len(stores) :],
    )
