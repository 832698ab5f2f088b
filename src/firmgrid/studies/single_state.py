"""One state, in full: its solution, and its Pyomo model."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError
from firmgrid.evaluate.kernels.batch import AVAILABLE, REACH
from firmgrid.evaluate.protocol import Constraints, new_evaluator
from firmgrid.execution.options import Options, require_count
from firmgrid.model.network import Network
from firmgrid.results.indices import QUALITY
from firmgrid.results.storage import FORMAT
from firmgrid.system.grid import Flow, Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.snapshot import snapshot_of

_IDLE_STORES = "Storage and demand response are idle here: what they can do depends on the past."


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
    outages: Iterable[str] = (),
    *,
    flow: Flow | None = None,
    load_scale: float = 1.0,
    hour: int | None = None,
    solver: str | None = None,
    constraints: Constraints | None = None,
) -> StateResult:
    """Solve the state with the named generators and branches out.

    Loads are at their peak and the other generators at full capacity, unless `hour` picks a row
    of the profiles, counting from 1. `solver` and `constraints` are as for `assess`.

    >>> import firmgrid as fg
    >>> fg.solve_state(fg.load("rbts"), ["L9"]).shedding["6"]
    20.0
    """
    names = (outages,) if isinstance(outages, str) else tuple(map(str, outages))
    grid, state = _locate(network, names, flow, load_scale, hour)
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
        notes=(*network.notes, *[_IDLE_STORES] * bool(grid.stores)),
    )


def master_lp(
    network: Network,
    outages: Iterable[str] = (),
    *,
    flow: Flow | None = None,
    load_scale: float = 1.0,
    hour: int | None = None,
) -> Any:
    """The unsolved `pyomo.environ.ConcreteModel` of a state; the arguments are `solve_state`'s.

    Its objective is `load_served`; its variables are `generation`, `served` and `angle` by bus
    and `flow` by branch; its constraints are `balance` by bus and `kirchhoff` by branch.
    """
    from firmgrid.evaluate.pyomo_model import build_model

    grid, state = _locate(network, outages, flow, load_scale, hour)
    return build_model(grid, snapshot_of(grid, state))


def _locate(
    network: Network, outages: Iterable[str], flow: Flow | None, load_scale: float, hour: int | None
) -> tuple[Grid, States]:
    if isinstance(network, Network) and network.load_uncertainty:
        network = network.replace(
            load_uncertainty=()
        )  # a single state is under the forecast itself
    grid = Grid(network, flow, peak=hour is None, load_scale=load_scale)
    if hour is None:
        grid.periods = grid.periods.replace(output_shapes=np.ones_like(grid.periods.output_shapes))
        return grid, grid.state(outages)
    if not network.profiles:
        raise InputError(f"{network.name!r} has no profiles, so it has no hour {hour}")
    require_count("hour", hour, network.hours * grid.calendar.weather_years)
    return grid, grid.state(
        outages, min(hour, grid.calendar.steps * grid.calendar.weather_years) - 1
    )


def _tidy(values: Floats) -> list[float]:
    """Without the last digits of rounding error, or negative zeros."""
    tidy: list[float] = (np.round(values, 10) + 0.0).tolist()
    return tidy
