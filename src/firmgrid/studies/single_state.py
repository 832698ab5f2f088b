"""One state, in full: its solution, and its Pyomo model."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError
from firmgrid.evaluate.kernels.batch import AVAILABLE, REACH
from firmgrid.evaluate.protocol import Constraints, new_evaluator
from firmgrid.execution.options import Options, require_count
from firmgrid.model.calendar import Calendar, written
from firmgrid.model.naming import listed
from firmgrid.model.network import Network
from firmgrid.results.indices import QUALITY
from firmgrid.results.storage import FORMAT
from firmgrid.studies.data_gaps import input_notes
from firmgrid.system.grid import Flow, Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.named_states import State, StateNamer, labels_of
from firmgrid.system.snapshot import snapshot_of

Hour = int | str | datetime | np.datetime64
"""A row of the profiles, counting from 1, or a time in the calendar."""

_IDLE_STORES = (
    "Storage and demand response are idle here: what they can do depends on the past. They might "
    "serve load that is shed here, and a sequential assessment dispatches them."
)


@dataclass(frozen=True, kw_only=True)
class StateResult:
    """One state's solution, in MW. Generation and flows are one optimum of what may be many."""

    network: str
    flow: str
    outages: tuple[str, ...]
    load: float
    available: float
    reach: float
    """The most that the available generation could deliver to unlimited demand."""
    lns: float
    quality: Mapping[str, float]
    shedding: Mapping[str, float]
    generation: Mapping[str, float]
    flows: Mapping[str, float]
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": FORMAT,
            **dataclasses.asdict(self),
            "outages": list(self.outages),
            "notes": list(self.notes),
        }


def solve_state(
    network: Network,
    outages: State = (),
    *,
    flow: Flow | None = None,
    load_scale: float = 1.0,
    hour: Hour | None = None,
    solver: str | None = None,
    constraints: Constraints | None = None,
) -> StateResult:
    """Solve the state with the named generators and branches out.

    A mapping gives the MW that each part is left with, as does a name such as `"G1@200"`. Loads
    are at their peak and the other generators at full capacity, unless `hour` picks a row of the
    profiles, counting from 1, or a time in their calendar. `solver` and `constraints` are as for
    `assess`.

    >>> import firmgrid as fg
    >>> fg.solve_state(fg.load("rbts"), ["L9"]).shedding["6"]
    20.0
    """
    grid, state, names = _locate(network, outages, flow, load_scale, hour)
    evaluator = new_evaluator(grid, Options(solver=solver, constraints=constraints).evaluator)
    outcome = evaluator.evaluate(state, quality=True)
    assert outcome.optima is not None
    assert outcome.quality is not None
    generation, flows = evaluator.dispatch(state)
    by_branch = dict(zip((branch.name for branch in grid.branches), _tidy(flows), strict=True))

    def by_bus(values: Floats) -> dict[str, float]:
        tidy = _tidy(values)
        return {bus.name: tidy[grid.bus_index[bus.name]] for bus in network.buses}

    load, lns = grid.periods.total_load[state.period[0]], outcome.lns[0]
    totals = _tidy(np.array([load, *outcome.optima[[AVAILABLE, REACH], 0], lns]))
    return StateResult(
        network=network.name,
        flow=grid.flow,
        outages=names,
        load=totals[0],
        available=totals[1],
        reach=totals[2],
        lns=totals[3],
        quality=dict(zip(QUALITY, _tidy(outcome.quality[:, 0]), strict=True)),
        shedding=by_bus(outcome.row_shed[outcome.row[0]]),
        generation=by_bus(generation),
        flows={line.name: by_branch[line.name] for line in network.branches if by_branch},
        notes=notes_on_states(grid, flow),
    )


def master_lp(
    network: Network,
    outages: State = (),
    *,
    flow: Flow | None = None,
    load_scale: float = 1.0,
    hour: Hour | None = None,
) -> Any:
    """The unsolved `pyomo.environ.ConcreteModel` of a state; the arguments are `solve_state`'s.

    Its objective is `load_served`; its variables are `generation`, `served` and `angle` by bus
    and `flow` by branch; its constraints are `balance` by bus and `kirchhoff` by branch.
    """
    from firmgrid.evaluate.pyomo_model import build_model

    grid, state, _ = _locate(network, outages, flow, load_scale, hour)
    return build_model(grid, snapshot_of(grid, state))


def notes_on_states(grid: Grid, flow: Flow | None, *, outages: bool = False) -> tuple[str, ...]:
    """The caveats of any result about states with no history."""
    notes = input_notes(network := grid.network, flow, outages=outages)
    if grid.stores:
        limited = [(x.name, x.power_mw) for x in network.storage]
        limited += [(x.name, x.power_mw) for x in network.demand_response]
        names, powers = zip(*limited, strict=True)
        notes.append(
            f"{_IDLE_STORES} One state cannot show an energy limit, so what is available leaves "
            f"out the {sum(powers):g} MW of {listed(names)}."
        )
    return tuple(notes)


def state_grid(network: Network, flow: Flow | None, load_scale: float, *, at_peak: bool) -> Grid:
    """The grid of the forecast itself: at the peak and at full capacity, or else by the hour."""
    if isinstance(network, Network) and network.load_uncertainty:
        network = network.replace(load_uncertainty=())
    grid = Grid(network, flow, peak=at_peak, load_scale=load_scale)
    if at_peak:
        grid.periods = grid.periods.replace(output_shapes=np.ones_like(grid.periods.output_shapes))
    return grid


def period_of(grid: Grid, hour: Hour) -> int:
    """The period of an hour. Of a time that comes twice, the first."""
    network, layout = grid.network, grid.calendar
    if not network.profiles:
        raise InputError(f"{network.name!r} has no profiles, so it has no hour {hour}")
    if isinstance(hour, str | datetime | np.datetime64):
        hour = _hour_at(network, hour)
    require_count("hour", hour, network.hours * layout.weather_years)
    return int(min(hour, layout.steps * layout.weather_years)) - 1


def _hour_at(network: Network, time: Hour) -> int:
    if not network.calendar:
        raise InputError(
            f"{network.name!r} has no calendar, so give hour as a number, not {time!r}"
        )
    try:
        rows = np.flatnonzero(network.calendar.times == Calendar([time]).times[0])
    except InputError:
        raise InputError("hour must be a number, or a time such as '2024-07-01 18:00'") from None
    if not len(rows):
        first, last = written(network.calendar.times[[0, -1]])
        raise InputError(f"the profiles have no hour at {time}: they run from {first} to {last}")
    return int(rows[0]) + 1


def _locate(
    network: Network, outages: State, flow: Flow | None, load_scale: float, hour: Hour | None
) -> tuple[Grid, States, tuple[str, ...]]:
    grid = state_grid(network, flow, load_scale, at_peak=hour is None)
    namer, period = StateNamer(grid), 0 if hour is None else period_of(grid, hour)
    items = namer.items(outages)
    return grid, namer.states([items], np.array([period])), tuple(labels_of(items))


def _tidy(values: Floats) -> list[float]:
    """Without the last digits of rounding error, or negative zeros."""
    tidy: list[float] = (np.round(values, 10) + 0.0).tolist()
    return tidy
