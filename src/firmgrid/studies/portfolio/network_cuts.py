"""Lower bounds on what is shed in the sampled states, from the duals of a relaxed network.

Under DC flow a new line can do harm, so shedding is not convex in the choice of projects. But let
the lines that projects add or alter carry any flow within their rating. That network does at least
as well as the real one, whichever are built; projects only move its bounds; and so any dual gives
a Benders cut for every set. Cuts need not be tight: each set that is tried is evaluated as it is.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.persistent_lp import PersistentLp
from firmgrid.model.components import Branch
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import ints, number_rows
from firmgrid.system.snapshot import Snapshot, part_shares

_MOST_SOLVES = 400
_CLOSE_ENOUGH = 1e-7
_NEGLIGIBLE = 1e-4
"""The share of a cut that is not worth further LPs."""
_UNLIMITED = 10
"""In peak loads: a rating that no flow comes near."""


class Relaxation:
    """One grid with every branch of every variant, in whose terms any variant's states are put."""

    def __init__(self, base: Grid, variants: Sequence[Grid]) -> None:
        def unrated(branch: Branch) -> Branch:
            return dataclasses.replace(branch, rating_mw=0.0, reverse_rating_mw=None)

        steady = set.intersection(*({*map(unrated, x.branches)} for x in (base, *variants)))
        every = {_route(x): x for grid in (base, *variants) for x in grid.branches}
        self._column = {route: number for number, route in enumerate(sorted(every))}
        branches = [
            Branch(
                f"{self._column[route]:09}",  # a grid sorts its branches by name
                from_bus=branch.from_bus,
                to_bus=branch.to_bus,
                rating_mw=0.0,
                **(_ties(branch) if unrated(branch) in steady else {"current": "hvdc"}),
            )
            for route, branch in every.items()
        ]
        self.grid = Grid(base.network.replace(branches=branches, common_modes=()), base.flow)
        self._unlimited = _UNLIMITED * float(base.periods.total_load.max())
        self._ties = (self.grid.lines.susceptance != 0) & (base.flow == "dc")

    def bounds(self, grid: Grid, states: States) -> Floats:
        """For each state: supply and demand by bus, then ratings forward and backward."""
        fleet, periods, units = grid.fleet, grid.periods, len(grid.units)
        share, shapes = part_shares(grid, states), periods.output_shapes[states.period]
        available = fleet.unit_mw * share[:, :units] * shapes[:, fleet.unit_shape]
        at_bus = np.ones(units), (np.arange(units), fleet.unit_bus)
        supply = np.asarray(available @ sparse.csr_array(at_bus, shape=(units, len(grid.buses))))
        demand = periods.bus_mw * periods.load_shapes[states.period][:, periods.bus_shape]
        rating = np.zeros((len(share), 2, len(self._column)))
        own = np.minimum(grid.lines.rating.T, self._unlimited) * shapes[:, grid.lines.shape.T]
        rating[:, :, self._columns(grid)] = own * share[:, np.newaxis, units:]
        return np.hstack([supply, demand, rating.reshape(len(share), 2 * len(self._column))])

    def in_service(self, grid: Grid, states: States) -> Flags:
        """Only of the branches that tie angles; for the rest, the rating says it all."""
        working = np.ones((len(states.period), len(self._column)), np.bool_)
        working[:, self._columns(grid)] = part_shares(grid, states)[:, len(grid.units) :] > 0
        working[:, ~self._ties] = True
        return working

    def snapshot(self, bounds: Floats, in_service: Flags) -> Snapshot:
        buses = len(self.grid.buses)
        supply, demand, rating = np.split(bounds, [buses, 2 * buses])
        return Snapshot(supply, demand, in_service, rating.reshape(2, -1).T, np.zeros((0, 2)))

    def _columns(self, grid: Grid) -> Ints:
        return ints(self._column[_route(branch)] for branch in grid.branches)


def _route(branch: Branch) -> tuple[str, str, str]:
    return branch.name, branch.from_bus, branch.to_bus


def _ties(branch: Branch) -> dict[str, Any]:
    return {"reactance_pu": branch.reactance_pu, "tap": branch.tap, "current": branch.current}


class _Dual(NamedTuple):
    prices: Floats
    """Times a state's bounds, a lower bound on the worth that it sheds."""
    in_service: Flags | None
    """The topology in which that holds; None for any."""


class DualPool:
    """Most states share their duals with others, so few need an LP of their own."""

    def __init__(self, relaxation: Relaxation, worth: Floats) -> None:
        """`worth` is that of a MW at each bus."""
        self._relaxation, self._worth = relaxation, worth

    def prices(
        self,
        bounds: Floats,
        in_service: Flags,
        shed: Floats,
        weights: Floats,
        pool: Floats | None,
        check: Callable[[], None],
    ) -> tuple[Floats, Floats]:
        """A dual for each state, and those that were of use, as the `pool` for the next call.

        `shed` is the worth that each state sheds in the real network. `check` may stop the run.
        The answer depends on the arguments alone, so that a resumed search makes the same cuts.
        """
        pool = np.zeros((0, 3)) if pool is None else pool
        if not len(bounds):
            return np.zeros_like(bounds), pool
        # States that are alike get one dual. It holds for any of them that has the same topology.
        packed = np.packbits(in_service, axis=1)
        mark = np.einsum("sb,b->s", bounds, np.sqrt(np.arange(bounds.shape[1]) + np.pi))
        kind = number_rows(np.column_stack([packed, mark]))
        first = np.unique(kind, return_index=True)[1]
        distinct = bounds[first], in_service[first], shed[first]
        known = _unpack(pool, bounds.shape[1], in_service.shape[1])
        total = np.bincount(kind, weights).astype(np.float64)
        duals, best = self._price(*distinct, total, known, check)
        uses = np.bincount(best, minlength=len(duals))
        used = [duals[n] for n in np.argsort(-uses, kind="stable") if n and uses[n]]
        return np.array([dual.prices for dual in duals])[best[kind]], _pack(used)

    def _price(
        self,
        bounds: Floats,
        in_service: Flags,
        shed: Floats,
        weights: Floats,
        known: Sequence[_Dual],
        check: Callable[[], None],
    ) -> tuple[list[_Dual], Ints]:
        """Some duals, and which of them is best for each state."""
        numbers: dict[bytes, int] = {}
        topology = ints(numbers.setdefault(row.tobytes(), len(numbers)) for row in in_service)
        duals = [_Dual(np.zeros(bounds.shape[1]), None)]
        least, best = np.zeros(len(shed)), np.zeros(len(shed), np.int64)

        def offer(dual: _Dual, rows: Ints) -> Ints:
            """Give it to those of the rows that it suits better; return those still short."""
            fit, used = rows, np.flatnonzero(dual.prices)
            if dual.in_service is not None:
                fit = rows[topology[rows] == numbers.get(dual.in_service.tobytes(), -1)]
            found = np.einsum("sb,b->s", bounds[np.ix_(fit, used)], dual.prices[used])
            better = found > least[fit]
            least[fit[better]], best[fit[better]] = found[better], len(duals)
            duals.append(dual)
            return rows[least[rows] < shed[rows] * (1 - _CLOSE_ENOUGH)]

        short = np.flatnonzero(shed > 0)
        for dual in known:
            short = offer(dual, short)
        # A new LP, since what HiGHS keeps from earlier solves decides among equal duals.
        lp, negligible = PersistentLp(self._relaxation.grid), _NEGLIGIBLE * (weights * shed).sum()
        for _ in range(_MOST_SOLVES):
            missing = weights[short] * (shed[short] - least[short])
            if missing.sum() <= negligible:
                break
            check()
            row = short[missing.argmax()]
            short = offer(self._solve(lp, bounds[row], in_service[row]), short)
            short = short[short != row]
        return duals, best

    def _solve(self, lp: PersistentLp, bounds: Floats, in_service: Flags) -> _Dual:
        scale = float(self._worth.max()) or 1.0
        found = lp.prices(self._relaxation.snapshot(bounds, in_service), self._worth / scale)
        per_demand = self._worth / scale - found.demand
        prices = np.concatenate([-found.supply, per_demand, -found.rating.T.ravel()]) * scale
        return _Dual(prices, in_service if found.by_angles else None)


def _pack(duals: Sequence[_Dual]) -> Floats:
    """Row, column and value of a sparse matrix: prices, whether topology matters, and outages."""
    entries = [np.zeros((0, 3))]
    for number, (prices, in_service) in enumerate(duals):
        row = prices if in_service is None else np.concatenate([prices, [1.0], ~in_service])
        columns = np.flatnonzero(row)
        entries.append(np.column_stack([np.full(len(columns), number), columns, row[columns]]))
    return np.vstack(entries)


def _unpack(packed: Floats, prices: int, branches: int) -> list[_Dual]:
    rows, columns = packed[:, :2].astype(np.int64).T
    matrix = np.zeros((rows.max(initial=-1) + 1, prices + 1 + branches))
    matrix[rows, columns] = packed[:, 2]
    return [_Dual(x[:prices], x[prices + 1 :] == 0 if x[prices] else None) for x in matrix]
