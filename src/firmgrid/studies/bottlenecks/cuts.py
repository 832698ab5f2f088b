"""Naming the sets of branches behind which generation is bottled, and summing what each costs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.sensitivity import STEP_MW, Sensitivities
from firmgrid.montecarlo.source import Samples, SampleSource
from firmgrid.montecarlo.sources.independent_states import IndependentStates
from firmgrid.stats.kernels import LEAST, MOST
from firmgrid.stats.tally import Tally
from firmgrid.studies.bottlenecks.finite_differences import FiniteDifferences, Harms
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.snapshot import part_shares

_SMALL_GRID = 100
_MEASURES = 3
"""Of a cut in a state: the MW that it keeps from load, their cost, and 1 for the time."""
_SUMS = _MEASURES * Tally.empty(1).sums.size


class Cut(NamedTuple):
    kind: str
    at_limit: Flags
    out: Flags
    tally: Tally


class LosingStates(NamedTuple):
    states: States
    sample: Ints
    time: Floats
    """The weight of each in its sample."""

    def of(self, chosen: Ints) -> "LosingStates":
        """Those of some samples, which are numbered anew."""
        own = np.flatnonzero(np.isin(self.sample, chosen))
        sample = np.searchsorted(chosen, self.sample[own])
        return LosingStates(self.states.take(own), sample, self.time[own])


class Attribution(NamedTuple):
    logs: list[Floats]
    binding: Floats
    """By sample and branch, the time at its limit."""
    unattributed: Floats
    """By sample, the MW that the network causes and no cut accounts for."""
    split: Flags
    """Whether each sample loses load while the network is in pieces."""
    values: "BasisValues | None"


class BasisValues(NamedTuple):
    """By sample, row and kind of harm: what a MW saves by the bases of its losing states."""

    sites: Floats
    """Beyond what it saves on the copper plate."""
    ratings: Floats


def values_by_basis(grid: Grid) -> bool:
    """In a smaller grid, every row can have its finite differences."""
    return grid.flow == "dc" and len(grid.buses) > _SMALL_GRID


def islands(grid: Grid, removed: Flags) -> Ints:
    """For each row of branches that are taken away, a label for each bus's island."""
    buses, lines = len(grid.buses), grid.lines
    first, kind = _distinct(np.packbits(removed, axis=1))
    # One graph holds a copy of the network for each distinct row.
    copy, branch = np.nonzero(~removed[first])
    ends = copy * buses + lines.from_bus[branch], copy * buses + lines.to_bus[branch]
    graph = sparse.coo_array((np.ones(len(copy)), ends), shape=(len(first) * buses,) * 2)
    labels = sparse.csgraph.connected_components(graph, directed=False)[1]
    return labels.astype(np.int64).reshape(len(first), buses)[kind]


def crossing(grid: Grid, labels: Ints) -> Flags:
    """Whether each branch joins two islands."""
    across: Flags = labels[:, grid.lines.from_bus] != labels[:, grid.lines.to_bus]
    return across


class CutFinder:
    """Shares each sample's islanding and congestion among the cuts of its losing states.

    A state is looked at alone, with what the stores give in it as generation.
    """

    def __init__(self, source: SampleSource) -> None:
        self._grid, self._are_samples = source.request.grids[0], source.span == "state"
        self._of_states = FiniteDifferences(IndependentStates(source.request))
        self._sensitivities = Sensitivities(self._grid) if values_by_basis(self._grid) else None

    def attribute(self, losing: LosingStates, weights: Floats, harms: Harms) -> Attribution:
        """`weights` and `harms` are those of the samples."""
        grid, (states, sample, time), size = self._grid, losing, len(weights)
        islanding, congestion = harms.islanding, harms.congestion
        if self._are_samples:
            now, apart, plate = (x[sample] for x in (harms.now, harms.apart, harms.plate))
        else:
            each = _as_samples(states)
            now, apart, plate, *_ = self._of_states.by_cause(each, self._of_states.as_given(each))
        out = part_shares(grid, states)[:, len(grid.units) :] == 0
        suspect = self._of_states.differ(now, apart)
        if grid.stores:  # one behind a full line gives only what gets out, and seems fully used
            suspect |= (congestion[sample, 0] != 0) & states.discharge.any(axis=1)
        rows, at_limit = np.flatnonzero(suspect), np.zeros_like(out)
        values = None
        if self._sensitivities:
            differs = np.flatnonzero(suspect | self._of_states.differ(now, plate))
            values = self._values(losing, size, differs, plate, at_limit)
            at_limit[~suspect] = False
        else:
            at_limit[rows] = self._of_states.binding(_as_samples(states.take(rows)), now[rows])

        labels = islands(grid, out)
        parting = crossing(grid, labels)
        weakening = out & ~parting & crossing(grid, islands(grid, out | at_limit))
        kinds = (
            (False, np.zeros_like(out), parting, islanding, apart - plate, parting),
            (True, at_limit, weakening, congestion, now - apart, at_limit),
        )
        logs, left = [], np.zeros((size, 1))
        for is_congestion, full, lacking, caused, own, across in kinds:
            shown = own[:, 0] * (own[:, 0] > LOSS_MW)
            hidden = (np.bincount(sample, shown, size) == 0) & (caused[:, 0] != 0)
            shown += now[:, 0] * (hidden[sample] & across.any(axis=1))
            rows = np.flatnonzero(shown * time)
            # A longer look-back counts against a shorter one, whose time is then negative.
            energy, owner = shown[rows] * abs(time[rows]), sample[rows]
            whole = np.bincount(owner, energy, size)
            lost = np.column_stack([caused[owner] * (energy / whole[owner])[:, None], time[rows]])
            keys = np.column_stack([np.full(len(rows), is_congestion), full[rows], lacking[rows]])
            logs.append(_cut_log(keys, owner, lost * weights[owner, None]))
            left[:, 0] += caused[:, 0] * (whole == 0)
        (state, branch), binding = np.nonzero(at_limit), np.zeros((size, len(grid.branches)))
        np.add.at(binding, (sample[state], branch), time[state])
        split = np.bincount(sample, (labels != labels[:, :1]).any(axis=1), size) > 0
        return Attribution(logs, binding, left, split, values)

    def _values(
        self, losing: LosingStates, size: int, chosen: Ints, plate: Floats, at_limit: Flags
    ) -> BasisValues:
        """Of the chosen states, whose rows of `at_limit` it fills in. The others add nothing."""
        assert self._sensitivities is not None
        grid, states = self._grid, losing.states.take(chosen)
        sites, ratings = (np.zeros((size, len(x), 2)) for x in (grid.buses, grid.branches))
        on_plate = plate[chosen] - self._of_states.on_plate(_as_samples(states), STEP_MW)
        for place, state in enumerate(chosen.tolist()):
            found, sample = self._sensitivities.of(states, place), losing.sample[state]
            sites[sample] += losing.time[state] * (found.sites - on_plate[place])
            for branch, saved in found.ratings.items():
                ratings[sample, branch] += losing.time[state] * saved
            at_limit[state, found.binding] = True
        return BasisValues(sites, ratings)


def _as_samples(states: States) -> Samples:
    return Samples(np.arange(len(states.period)), states, np.ones(len(states.period)))


def _cut_log(bits: Flags, sample: Ints, lost: Floats) -> Floats:
    """A row for each distinct cut among some states: its key, then the sums of its tally."""
    keys = np.packbits(bits, axis=1)
    # Samples are independent but their states are not, so those are summed first.
    _, first, event = np.unique(
        sample * len(sample) + _distinct(keys)[1], return_index=True, return_inverse=True
    )
    x = np.zeros((len(first), _MEASURES))
    np.add.at(x, event, lost)
    sums = np.stack([x != 0, x, x**2, x, x, x], axis=2)
    return merged(np.hstack([keys[first], sums.reshape(len(x), _SUMS)]))


def _distinct(keys: NDArray[np.uint8]) -> tuple[Ints, Ints]:
    """The first row of each kind, and the kind of each row. As bytes, rows sort much faster."""
    rows = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def merged(log: Floats) -> Floats:
    """The log with one row for each key."""
    first, cut = _distinct(log[:, :-_SUMS].astype(np.uint8))
    keys, parts = log[first, :-_SUMS], log[:, -_SUMS:].reshape(-1, _MEASURES, _SUMS // _MEASURES)
    empty = np.tile(Tally.empty(_MEASURES).sums, (len(keys), 1, 1))
    sums = empty.copy()
    np.add.at(sums, cut, parts)
    for column, extreme in ((LEAST, np.minimum), (MOST, np.maximum)):
        sums[:, :, column] = empty[:, :, column]
        extreme.at(sums[:, :, column], cut, parts[:, :, column])
    return np.hstack([keys, sums.reshape(len(keys), _SUMS)])


def read_log(grid: Grid, log: Floats, samples: int) -> Iterator[Cut]:
    branches = len(grid.branches)
    for row in log:
        bits = np.unpackbits(row[:-_SUMS].astype(np.uint8)).astype(np.bool_)
        yield Cut(
            kind="congestion" if bits[0] else "islanding",
            at_limit=bits[1 : 1 + branches],
            out=bits[1 + branches : 1 + 2 * branches],
            tally=Tally(samples, row[-_SUMS:].reshape(_MEASURES, -1)),
        )


def buses_behind(grid: Grid, cut: Cut) -> list[str]:
    """Those that the cut parts from the largest piece. Under DC flow there may be none."""
    labels = islands(grid, (cut.at_limit | cut.out)[np.newaxis])[0]
    main = np.bincount(labels).argmax()
    return [bus.name for bus in grid.network.buses if labels[grid.bus_index[bus.name]] != main]
