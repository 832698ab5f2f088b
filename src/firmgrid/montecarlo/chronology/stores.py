"""Storage and demand response: what is left of the losses once they have done what they can."""

import math
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.evaluate.kernels.storage import new_storage_problem
from firmgrid.evaluate.protocol import Evaluator, Outcome
from firmgrid.model.resources import DemandResponse, Storage
from firmgrid.montecarlo.chronology.history import History
from firmgrid.montecarlo.chronology.kernels import stores as kernels
from firmgrid.montecarlo.chronology.kernels.stores import Risks, Run, Stores, run_stores
from firmgrid.montecarlo.chronology.slicing import Slices, Spells
from firmgrid.recorders.stores import ACCOUNTS
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.numbering import floats, number


class Operation(NamedTuple):
    spells: Spells
    """Those in which load would be shed with every store idle."""
    accounts: Floats
    """By window and store, the MWh of each of `ACCOUNTS`."""
    doubt: Floats
    """By window: about the most MWh by which the stores' start can have misled."""


class StorageOperator:
    def __init__(self, evaluator: Evaluator, start_level: Floats | None = None) -> None:
        """`start_level` is as in `Run`; by default the stores start empty."""
        self._evaluator, grid = evaluator, evaluator.grid
        self._stores = stores = _build_stores(grid)
        weeks = grid.network.hours // kernels.WEEK_H + 1
        self._start_level = (
            np.zeros((weeks, len(grid.stores))) if start_level is None else start_level
        )
        self.seen = np.tile([0.0, 0.0, np.inf], (*self._start_level.shape, 1))
        """As in `Run`, over all windows so far."""
        defers = np.isfinite(stores.payback_h)
        self._problem = new_storage_problem(len(grid.buses), len(grid.branches), stores.bus, defers)

    def operate(
        self,
        history: History,
        slices: Slices,
        idle_lns: Floats,
        watch_until: Floats | None = None,
    ) -> Operation:
        """Run the stores through the windows of the slices. `watch_until` is as in `Run`."""
        evaluator, grid, count = self._evaluator, self._evaluator.grid, len(self._stores.bus)
        short = np.flatnonzero(idle_lns)
        within = slices.windows
        windows = len(history.windows.number)
        first_segment = np.searchsorted(history.segments.window, within.start)
        room = 2 * len(short) + 1
        run = Run(
            cursor=np.array([within.start, first_segment, 0, 0, 0, 0, 0]),
            time=np.full(2, np.nan),
            level=np.zeros(count),
            deadline=np.zeros(count),
            rate=np.zeros(count),
            order=np.tile(np.arange(count), (2, 1)),
            lateness=np.zeros((2, count)),
            unit_share=np.ones(len(grid.units)),
            start_level=self._start_level,
            seen=self.seen,
            watch_until=np.full(windows, np.inf) if watch_until is None else watch_until,
            unknown=np.zeros(count),
            doubt=np.zeros(windows),
            accounts=np.zeros((windows, count, len(ACCOUNTS))),
            spell_risk=np.empty(room, np.int64),
            spell_times=np.empty((room, 2)),
            spell_shed=np.empty((room, len(grid.buses))),
            spell_given=np.empty((room, count)),
        )
        risks = Risks(
            slices.window[short], slices.segment[short], slices.start[short], idle_lns[short]
        )
        setting = evaluator.dispatcher, grid.fleet, grid.periods, self._problem, self._stores
        timeline = history.weather, history.segments, history.windows, history.hours
        while (status := run_stores(*setting, *timeline, risks, run, within.stop)) != kernels.DONE:
            if status == kernels.UNSOLVED:
                evaluator.dispatch_storage(self._problem)
                run.cursor[kernels.ANSWERED] = 1
            else:
                logs = {name: x for name, x in vars(run).items() if name.startswith("spell_")}
                run = run.replace(**{name: np.concatenate([x, x]) for name, x in logs.items()})
        used, own = slice(run.cursor[kernels.SPELLS]), slice(within.start, within.stop)
        risk, lns = run.spell_risk[used], run.spell_shed[used].sum(axis=1)
        losing = np.flatnonzero(lns > LOSS_MW)
        states = history.states(risks.segment[risk], np.floor(risks.start[risk]).astype(np.int64))
        spells = Spells(
            risks.window[risk],
            run.spell_times[used, 0],
            run.spell_times[used, 1],
            states.replace(discharge=run.spell_given[used]),
            Outcome.of(len(risk), losing, run.spell_shed[losing]),
        )
        return Operation(spells, run.accounts[own], run.doubt[own])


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
    shapes = np.column_stack([series[name] if name else np.ones(rows) for name in names])
    power_shape = shape[: len(stores)]
    inflow_shape = shape[len(stores) :]
    mean = shapes.mean(axis=0)
    charge = floats(s.power_mw if s.charge_mw is None else s.charge_mw for s in stores)
    charge_efficiency = floats(store.charge_efficiency for store in stores)
    inflow = floats(store.inflow_mw for store in stores)
    return Stores(
        bus=grid.fleet.store_bus,
        power=floats(store.power_mw for store in stores),
        charge=charge,
        energy=floats(store.energy_mwh for store in stores),
        charge_efficiency=charge_efficiency,
        discharge_efficiency=floats(store.discharge_efficiency for store in stores),
        initial=floats(store.initial_charge * store.energy_mwh for store in stores),
        leak=floats(-math.log1p(-min(store.loss_per_h, 1 - 1e-16)) for store in stores),
        payback_h=floats(getattr(store, "payback_h", math.inf) for store in grid.stores),
        inflow=inflow,
        refill=charge * charge_efficiency * mean[power_shape] + inflow * mean[inflow_shape],
        shapes=shapes,
        running=shapes.cumsum(axis=0) - shapes,
        power_shape=power_shape,
        inflow_shape=inflow_shape,
    )
