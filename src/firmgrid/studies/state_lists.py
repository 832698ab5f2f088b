"""A user's own list of states, solved together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.errors import InputError, Problem
from firmgrid.evaluate.protocol import Constraints, batch_size, new_evaluator
from firmgrid.execution.options import Options
from firmgrid.model.network import Network
from firmgrid.results.indices import QUALITY
from firmgrid.studies.single_state import Hour, notes_on_states, period_of, state_grid
from firmgrid.system.grid import Flow, Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.named_states import Item, State, StateNamer, labels_of
from firmgrid.system.numbering import ints

if TYPE_CHECKING:
    import pandas as pd

_MOST_CELLS = 2**28


def solve_states(
    network: Network,
    states: "Iterable[State] | Mapping[Any, State] | pd.DataFrame",
    *,
    flow: Flow | None = None,
    load_scale: float = 1.0,
    hour: Hour | Iterable[Hour] | None = None,
    shedding: bool = False,
    quality: bool = False,
    solver: str | None = None,
    constraints: Constraints | None = None,
) -> "pd.DataFrame":
    """Solve many states at once. Each row has its `outages`, `load`, `available` and `lns` in MW.

    Args:
        states: each is what `solve_state` takes as its `outages`. The keys of a mapping label the
            rows. A DataFrame has a row for each state and a column for each part, with the MW
            that are left; NaN leaves them all.
        hour: as for `solve_state`; or one for each state.
        shedding: add a column `shed:BUS` for each bus that has load.
        quality: add the eight quality indices.

    The caveats are in the table's `attrs["notes"]`.

    >>> import firmgrid as fg
    >>> fg.solve_states(fg.load("rbts"), [[], ["L9"], ["L5", "L8"]]).lns.tolist()
    [0.0, 20.0, 40.0]
    """
    import pandas as pd

    grid = state_grid(network, flow, load_scale, at_peak=hour is None)
    namer, index, each = StateNamer(grid), None, states
    if isinstance(states, pd.DataFrame | pd.Series):
        index = states.index
    elif isinstance(states, Mapping):
        index, each = pd.Index(list(states)), list(states.values())
    if isinstance(states, pd.DataFrame):
        items = _items_of_table(namer, states)
    else:
        items = _items_of_list(namer, each, index)
    period, hours = _periods(grid, hour, len(items))
    batch = namer.states(items, period)
    columns: dict[str, Any] = {"outages": [",".join(labels_of(own)) for own in items]}
    columns |= {} if hours is None else {"hour": hours}
    columns |= {"load": grid.periods.total_load[period], "available": _available(grid, batch)}
    options = Options(solver=solver, constraints=constraints)
    table = pd.DataFrame(columns | _solve(grid, batch, options, shedding, quality), index)
    table.attrs["notes"] = list(notes_on_states(grid, flow))
    return table


def _items_of_list(namer: StateNamer, states: Any, labels: Any) -> list[list[Item]]:
    if not isinstance(states, Iterable):
        raise InputError(f"states must be a list, a mapping or a DataFrame, not {states!r}")
    items: list[list[Item]] = []
    try:
        for state in [states] if isinstance(states, str) else states:
            if labels is not None and isinstance(state, int | float) and state == state:
                raise InputError(
                    f"{state!r} is no state; if this mapping is one state, put it in a list"
                )
            items.append(namer.items(state))
    except InputError as error:
        raise InputError(Problem(str(error), "states", len(items) + 1)) from None
    return items


def _items_of_table(namer: StateNamer, table: "pd.DataFrame") -> list[list[Item]]:
    items: list[list[Item]] = [[] for _ in range(len(table))]
    for name, column in table.items():
        codes, amounts = column.factorize()
        entries: list[Item] = []
        try:
            for amount in (None, *amounts.tolist()):  # a blank has the code -1
                entries += namer.items({name: amount})
        except InputError as error:
            row = int(np.argmax(codes == len(entries) - 1)) + 1 if entries else None
            raise InputError(Problem(str(error), "states", row, str(name))) from None
        rows = np.flatnonzero(np.array([bool(item.label) for item in entries])[codes + 1])
        for state, code in zip(rows.tolist(), codes[rows].tolist(), strict=True):
            items[state].append(entries[code + 1])
    return items


def _periods(grid: Grid, hour: Any, count: int) -> tuple[Ints, Sequence[Hour] | None]:
    """The period of each state, and its hour as it was given."""
    if hour is None:
        return np.zeros(count, np.int64), None
    if isinstance(hour, str) or not isinstance(hour, Iterable):
        return np.full(count, period_of(grid, hour)), [hour] * count
    if len(hours := list(hour)) != count:
        raise InputError(f"hour has {len(hours)} entries, but there are {count} states")
    known = {one: period_of(grid, one) for one in set(hours)}
    return ints(map(known.__getitem__, hours)), hours


def _available(grid: Grid, states: States) -> Floats:
    fleet, state = grid.fleet, np.repeat(np.arange(len(states.period)), np.diff(states.first))
    of_unit = fleet.outage_part[states.outages] < len(grid.units)
    outage, state = states.outages[of_unit], state[of_unit]
    unit = fleet.outage_part[outage]
    share = grid.periods.output_shapes[states.period[state], fleet.unit_shape[unit]]
    lost = fleet.unit_mw[unit] * (1 - fleet.remaining_fraction[outage]) * share
    left = grid.ceiling[states.period] - np.bincount(state, lost, len(states.period))
    return np.asarray(left.round(9) + 0.0)


def _solve(
    grid: Grid, states: States, options: Options, shedding: bool, quality: bool
) -> dict[str, Floats]:
    loaded = [bus.name for bus in grid.network.buses if grid.highest_load[grid.bus_index[bus.name]]]
    buses, count = loaded * shedding, len(states.period)
    if count * len(buses) > _MOST_CELLS:
        raise InputError(f"shedding by bus would fill more than {_MOST_CELLS:,} cells")
    names = ["lns", *(QUALITY if quality else ()), *(f"shed:{bus}" for bus in buses)]
    evaluator, size = new_evaluator(grid, options.evaluator), batch_size(grid, options.evaluator)
    found, columns = np.empty((len(names), count)), grid.bus_indices(buses)
    for start in range(0, count, size):
        outcome = evaluator.evaluate(states.between(start, start + size), quality=quality)
        indices = [] if outcome.quality is None else [outcome.quality]
        shed = outcome.row_shed[:, columns][outcome.row].T
        found[:, start : start + size] = np.vstack([outcome.lns, *indices, shed])
    return dict(zip(names, found.round(10) + 0.0, strict=True))
