"""Contingency screening: finding the rare ways to lose load before any sampling.

One that is never drawn leaves no trace in the sample variance. So the candidate sets of outages
are solved, at the tightest hour and at the peaks of the loads beside them. Those that do more harm
than any part of them are then solved across the load curve. Importance sampling forces them, and
plain sampling adds to its errors what it is likely to have missed of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.protocol import Solver, batch_size, new_evaluator
from firmgrid.execution.backends import Lender
from firmgrid.execution.control import Execution
from firmgrid.montecarlo.importance.candidates import (
    WIDTH,
    as_sets,
    candidates,
    distinct,
    joint_probability,
    members,
    set_keys,
)
from firmgrid.recorders.batch import Control, evaluate_states
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats, ints, ranges

_BAND_EDGES = (0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.6, 0.8)
_LARGE_GRID, _MAJOR_SHARE = 100, 0.05
_MOST_TRIED, _MOST_KEPT = 2**15, 3000
LIKELY = 0.01
"""The probability from which tilts, and plain samples, meet an outage unaided."""
_LOW_WIND = 0.1
_NEGLIGIBLE = 1e-6
"""A set's share of the harm of all sets, unless it leads at some bus."""


class Contingencies(NamedTuple):
    """Harm is what a set adds to that of the usual state, beyond what the copper plate shows."""

    sets: Ints
    probability: Floats
    by_band: Floats
    """By set and band of periods: the band's probability times the harm in MW."""
    time: Floats
    """By set: the share of time in which it does harm."""
    by_bus: sparse.csr_array
    """By set and bus: the mean MW that it adds while it lasts."""
    bus_time: sparse.csr_array
    """Likewise, the share of time."""
    unscreened_mw: float
    """A guess at the mean harm of the candidates that were too many to try."""


def is_regional(grid: Grid) -> bool:
    """Whether it is so large that it loses load in one region at a time, and seldom as a whole."""
    return len(grid.buses) >= _LARGE_GRID and grid.flow != "copperplate"


def margin_bands(grids: Sequence[Grid], *, by_region: bool = True) -> Ints:
    """Each period's band: from 0, those with the least margin in any of the intact grids.

    A large grid loses load at the peak of a region, whatever the margin of the whole. So there the
    peaks of each major load profile come only one band behind.
    """
    bands = []
    for grid in grids:
        periods = grid.periods
        bands.append(_bands(grid.ceiling - periods.total_load, periods.weight))
        if by_region and is_regional(grid):
            mw = np.bincount(periods.bus_shape, grid.highest_load)
            for shape in np.flatnonzero(mw > _MAJOR_SHARE * mw.sum()):
                if np.ptp(load := periods.load_shapes[:, shape]):
                    bands.append(_bands(-load, periods.weight) + 1)
    return np.unique(np.min(bands, axis=0), return_inverse=True)[1]


def _bands(margin: Floats, weight: Floats) -> Ints:
    levels, level = np.unique(margin, return_inverse=True)
    mass = np.bincount(level, weight, len(levels))
    band: Ints = np.searchsorted(_BAND_EDGES, mass.cumsum() - mass, side="right")[level]
    return band


def with_outages(states: States, owner: Ints, more: Ints) -> States:
    """The states, with each further outage in the state that owns it. None is listed twice."""
    rows = np.arange(len(states.period))
    span = int(max(states.outages.max(initial=0), more.max(initial=0))) + 1
    own = np.repeat(rows, np.diff(states.first)) * span + states.outages
    keys = np.sort(np.append(own, owner * span + more))
    state, outages = np.divmod(keys[np.diff(keys, prepend=-1) > 0], span)
    return States(np.searchsorted(state, np.arange(len(rows) + 1)), outages, states.period)


def screen(
    plate: Control, solver: Solver, band: Ints, execution: Execution, *, controlled: bool
) -> Contingencies:
    """`band` numbers the periods' bands from 0."""
    grid = plate.grid
    processes, periods, size = grid.outages.processes, grid.periods, batch_size(grid, solver)
    rate = floats(one.modes[0].probability for one in processes)
    harm = _Harm(plate, solver, execution, controlled=controlled)
    budget = max(min(2 * size, _MOST_TRIED), min(4 * len(processes), 16 * size))
    tried, stakes, left_out = candidates(grid, budget, execution.mention)
    mw, period = harm.at_worst(tried)

    # A harmful set may owe it all to a part that was no candidate.
    sets, mw, period, known = tried[mw > 0], mw[mw > 0], period[mw > 0], set_keys(tried)
    fresh = sets
    while len(fresh := distinct(_parts(fresh)[1])):
        fresh = fresh[~np.isin(set_keys(fresh), known)]
        (more, when), known = harm.at_worst(fresh), np.append(known, set_keys(fresh))
        fresh, when, more = fresh[more > 0], when[more > 0], more[more > 0]
        sets, mw, period = np.vstack([sets, fresh]), np.append(mw, more), np.append(period, when)
    (whole, parts), of_parts = _parts(sets), np.zeros(len(sets))
    by_key = dict(zip(set_keys(sets).tolist(), mw.tolist(), strict=True))
    np.maximum.at(of_parts, whole, floats(by_key.get(x, 0.0) for x in set_keys(parts).tolist()))
    gain = joint_probability(sets, rate) * (mw - of_parts) * (mw - of_parts > LOSS_MW)
    kept = np.argsort(-gain, kind="stable")[: min(np.count_nonzero(gain), _MOST_KEPT)]
    at_buses = abs(harm.by_bus(sets[kept], period[kept])) * (gain[kept] / mw[kept])[:, np.newaxis]
    at_buses = sparse.csr_array(at_buses / np.maximum(at_buses.sum(axis=0), 1e-300))
    leading = np.ravel(at_buses.max(axis=1).toarray()) > 0.01
    kept = kept[leading | (gain[kept] > _NEGLIGIBLE * gain.sum())][: max(budget // 4, 16)]
    sets, period = sets[kept], period[kept]

    # Each band is stood for by its period of median load, and the worst period by a band's worth.
    weight, by_band = np.bincount(band, periods.weight), np.lexsort((periods.total_load, band))
    typical = by_band[np.bincount(band).cumsum() - np.bincount(band) // 2 - 1]
    when = np.column_stack([np.tile(typical, (len(sets), 1)), period])
    added = harm.by_bus(np.repeat(sets, when.shape[1], axis=0), when.ravel())
    sizes, rows = _size(added).reshape(when.shape), np.arange(len(sets))
    weights = np.tile(np.append(weight, 0.0), (len(sets), 1))
    weights[:, -1] = np.minimum(weight[band[period]] / 2, _BAND_EDGES[0])
    weights[rows, band[period]] -= weights[:, -1]
    harms = sizes * weights
    mean = sparse.csr_array(
        (weights.ravel(), np.arange(when.size), np.arange(len(sets) + 1) * when.shape[1]),
        (len(sets), when.size),
    )
    harms[rows, band[period]] += harms[:, -1]
    probability, by_bus = joint_probability(sets, rate), mean @ added
    beyond_parts = abs(by_bus.sum(axis=1)) * gain[kept] / mw[kept]
    found, at_stake = (
        np.bincount(members(x).sum(axis=1), y, WIDTH + 1)
        for x, y in ((sets, beyond_parts), (tried, stakes))
    )
    return Contingencies(
        sets=sets,
        probability=probability,
        by_band=harms[:, :-1],
        time=((sizes > 0) * weights).sum(axis=1),
        by_bus=by_bus,
        bus_time=mean @ (added > 0).astype(np.float64),
        unscreened_mw=float((left_out * found / np.maximum(at_stake, 1e-300)).sum()),
    )


def _parts(sets: Ints) -> tuple[Ints, Ints]:
    """Each set without each of its members in turn, and the row that it came from."""
    own = members(sets)
    row, place = np.nonzero(own & (own.sum(axis=1, keepdims=True) > 1))
    return row, as_sets(np.where(sets[row] == sets[row, place][:, np.newaxis], -1, sets[row]))


def _size(added: sparse.csr_array) -> Floats:
    """In MW. Shedding that only moves between buses counts for less."""
    mw: Floats = np.maximum(abs(added.sum(axis=1)), 0.25 * abs(added).sum(axis=1))
    return mw * (mw > LOSS_MW)


def _usual_outages(grid: Grid) -> Ints:
    """What every set is tried on top of: each part in its median state, and the wind low."""
    usual: list[int] = []
    for process in grid.outages.processes:
        modes = sorted(process.modes, key=lambda x: grid.outages.remaining_fraction[x.outages[0]])
        level = _LOW_WIND if process.kind == "wind_farm" else 0.5
        place = int(np.searchsorted(np.cumsum([mode.probability for mode in modes]), level))
        usual += modes[place].outages if place < len(modes) else ()
    return ints(usual)


class _Harm:
    def __init__(
        self, plate: Control, solver: Solver, execution: Execution, *, controlled: bool
    ) -> None:
        self._plate, self._grid, self._execution, grid = plate, plate.grid, execution, plate.grid
        self._beside_plate = np.array(
            [
                not controlled
                and one.modes[0].probability < LIKELY
                and grid.lost_mw[[*one.modes[0].outages]].any()
                for one in grid.outages.processes
            ],
            np.bool_,
        )
        """Rare losses of generation, which count in full unless the plate is a control variate."""
        self._evaluators = Lender(lambda: new_evaluator(grid, solver))
        self._batch = batch_size(grid, solver)
        outages = [process.modes[0].outages for process in grid.outages.processes]
        self._counts = ints(map(len, outages))
        self._outages = ints(x for own in outages for x in own)
        self._first, periods = self._counts.cumsum() - self._counts, grid.periods
        self._usual = _usual_outages(grid)
        self._tightest = int((grid.ceiling - periods.total_load).argmin())
        lines, peaks = grid.lines, periods.load_shapes.argmax(axis=0)[periods.bus_shape]
        peaks = np.where(grid.highest_load > 0, peaks, periods.total_load.argmax())
        ends = (np.append(grid.fleet.unit_bus, end) for end in (lines.from_bus, lines.to_bus))
        part = grid.fleet.outage_part[self._outages[self._first]]
        self._peaks = np.column_stack([peaks[bus[part]] for bus in ends])
        """For each process, the peak periods of the loads at the ends of its part."""

    def at_worst(self, sets: Ints) -> tuple[Floats, Ints]:
        """Each set's largest harm in the periods that may be worst for it, and that period."""
        when = np.sort(
            np.column_stack([np.full(len(sets), self._tightest), self._peaks[sets[:, -1]]])
        )
        row, place = np.nonzero(np.diff(when, prepend=-1))
        mw = np.zeros(when.shape)
        mw[row, place] = _size(self.by_bus(sets[row], when[row, place]))
        return mw.max(axis=1), when[np.arange(len(sets)), mw.argmax(axis=1)]

    def by_bus(self, sets: Ints, period: Ints) -> sparse.csr_array:
        """The MW that each set adds at each bus, in its period."""
        owner, place = np.nonzero(members(sets))
        process, (periods, kind) = sets[owner, place], np.unique(period, return_inverse=True)
        outages = self._outages[ranges(self._first[process], self._counts[process])]
        states = with_outages(
            States.intact(period), np.repeat(owner, self._counts[process]), outages
        )
        (shed, plate), intact = self._shed(states), self._shed(States.intact(periods))
        explained = (plate - intact[1][kind]) * ~self._beside_plate[sets].any(axis=1, keepdims=True)
        added = sparse.csr_array(shed - intact[0][kind] - explained)
        added.data[abs(added.data) <= LOSS_MW] = 0.0
        added.eliminate_zeros()
        return added

    def _shed(self, states: States) -> tuple[sparse.csr_array, sparse.csr_array]:
        """By state and bus: in the network, and on the copper plate."""

        def solve(start: int) -> list[sparse.csr_array]:
            some = states.between(start, start + self._batch)
            if usual := len(self._usual):
                owner = np.arange(len(some.period)).repeat(usual)
                some = with_outages(some, owner, np.resize(self._usual, len(owner)))
            with self._evaluators.borrow() as evaluator:
                batch = evaluate_states(evaluator, self._plate, some)
            return [sparse.csr_array(x.row_shed)[x.row] for x in (batch.outcome, batch.control)]

        starts, none = range(0, len(states.period), self._batch), (0, len(self._grid.buses))
        parts = [
            [sparse.csr_array(none)] * 2,
            *self._execution.each("screening outages", solve, starts),
        ]
        found, plate = (sparse.csr_array(sparse.vstack(x)) for x in zip(*parts, strict=True))
        return found, plate
