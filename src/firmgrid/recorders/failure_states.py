"""The likeliest sets of outages that lose load, with units known by their size.

A pattern is a row of numbers, so that it merges and is stored like any other log: a key, its sums
for LOLP and eLNS, the sums of their squares, and then the class of each outage.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.recorders.batch import Batch
from firmgrid.results.study_result import Row
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import number, ranges

MOST_OUTAGES_LISTED = 24
_LISTED, _KEPT = 25, 4000
_LEAST_MEETINGS = 3
_KEY, _LOLP, _ELNS, _LOLP_SQUARES, _ELNS_SQUARES, _FIRST_CLASS = range(6)


class Losses(NamedTuple):
    """The states of a batch that lose load."""

    state: Ints
    sample: Ints
    """The sample, such as a year, to which each belongs."""
    amounts: Floats
    """What each adds to its sample's LOLP and eLNS."""


def losses_of(batch: Batch) -> Losses:
    state = batch.hit[(batch.outcome.lns[batch.hit] > 0) & (batch.weight[batch.hit] != 0)]
    weight = batch.weight[state]
    amounts = np.column_stack([weight, weight * batch.outcome.lns[state]])
    return Losses(state, batch.sample[state], amounts)


class Patterns:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        labels = [outage_label(grid, outage) for outage in range(len(grid.outages.part))]
        self._class, self._labels = number(labels)
        farms = range(len(grid.generators), len(grid.units))
        self._is_wind = np.isin(grid.fleet.outage_part, farms)
        # A pattern's key is the sum of its classes' keys, which a double holds exactly.
        self._keys = np.random.default_rng(0).integers(2**46, size=len(self._labels))

    def of(self, states: States, losses: Losses) -> Floats:
        """The patterns of a batch's losses."""
        owner, classes = self._classes_out(states, losses.state)
        sizes = np.bincount(owner, minlength=len(losses.state))
        place = ranges(np.zeros(len(sizes), np.int64), sizes)
        listed, fits = np.full((len(sizes), MOST_OUTAGES_LISTED), -1), place < MOST_OUTAGES_LISTED
        listed[owner[fits], place[fits]] = classes[fits]
        key = np.bincount(owner, self._keys[classes], len(sizes))
        rows = np.column_stack([key, losses.amounts, losses.amounts, listed])
        # Squares are those of each sample's total, so a sample's equal patterns are added first.
        pattern = np.unique(key, return_inverse=True)[1]
        in_sample = pattern * (losses.sample.max(initial=0) + 1) + losses.sample
        short = sizes <= MOST_OUTAGES_LISTED
        rows = _add_up(rows[short], in_sample[short])
        rows[:, _LOLP_SQUARES:_FIRST_CLASS] **= 2
        return keep_likeliest([rows])[0]

    def rows(self, pieces: Sequence[Floats], samples: int | None) -> list[Row]:
        """The likeliest patterns. With no number of `samples`, their sums are exact."""
        patterns, count = keep_likeliest(pieces)[0], samples or 1
        if samples:  # one that was met once or twice owes its rank to chance
            often = patterns[:, _LOLP] ** 2 >= _LEAST_MEETINGS * patterns[:, _LOLP_SQUARES]
            patterns = patterns[often]
        rows: list[Row] = []
        for pattern in patterns[:_LISTED]:
            sums, squares = pattern[_LOLP:_FIRST_CLASS].reshape(2, 2)
            errors = np.sqrt(np.maximum(squares - sums**2 / count, 0)) * bool(samples)
            lolp, elns = map(Estimate, sums / count, errors / count, ("", "MW"))
            eens = elns.scaled(self._grid.network.hours, "MWh")
            rows.append({"outages": self._describe(pattern), "probability": lolp, "eens": eens})
        return rows

    def _classes_out(self, states: States, chosen: Ints) -> tuple[Ints, Ints]:
        """For each part out in a chosen state: that state's place among them, and the class."""
        counts = np.diff(states.first)[chosen]
        outages = states.outages[ranges(states.first[chosen], counts)]
        owner = np.repeat(np.arange(len(counts)), counts)
        # A part that is hit twice is out once; and wind differs in every state.
        owner_and_part = owner * len(self._grid.parts) + self._grid.fleet.outage_part[outages]
        hits = np.unique(owner_and_part, return_index=True)[1]
        hits = hits[~self._is_wind[outages[hits]]]
        return owner[hits], self._class[outages[hits]]

    def _describe(self, pattern: Floats) -> str:
        out = Counter(self._labels[int(one)] for one in pattern[_FIRST_CLASS:] if one >= 0)
        names = (f"{n} x {name}" if n > 1 else name for (_, name), n in sorted(out.items()))
        return ", ".join(names) or "none"


def keep_likeliest(pieces: Sequence[Floats]) -> list[Floats]:
    """Merge rows of patterns, and keep a bounded number."""
    rows = np.vstack(pieces)
    rows = _add_up(rows, rows[:, _KEY])
    return [rows[np.argsort(-rows[:, _LOLP], kind="stable")[:_KEPT]]]


def _add_up(rows: Floats, keys: Floats | Ints) -> Floats:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    merged = rows[first]
    for column in range(_LOLP, _FIRST_CLASS):
        merged[:, column] = np.bincount(group, rows[:, column], len(first))
    return merged


def outage_label(grid: Grid, outage: int) -> tuple[float, str]:
    """Units go by the capacity lost, largest first, and under network flow by their bus too."""
    part = grid.outages.part[outage]
    if part >= len(grid.units):
        return 0.0, grid.outages.names[outage]
    unit = grid.units[part]
    lost = unit.capacity_mw * (1 - grid.outages.remaining_fraction[outage])
    return -lost, f"{lost:.6g} MW" + (f" at {unit.bus}" if grid.flow != "copperplate" else "")
