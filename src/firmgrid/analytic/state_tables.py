"""What enumeration gives besides means: the table of states, and each index's distribution."""

import numpy as np
import pandas as pd

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.kernels.batch import AVAILABLE, REACH
from firmgrid.evaluate.protocol import Outcome
from firmgrid.results.indices import QUALITY
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

MOST_ROWS = 50_000
MOST_LEVELS = 100
MOST_VALUES = 20_000


class StateTables:
    """Collects both tables batch by batch, within fixed sizes."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._periods, self._period_weights = grid.distinct_periods
        self._rows: list[pd.DataFrame] = []
        self._distributions: dict[str, _Distribution] = {}
        self._room = max(MOST_ROWS // len(self._periods), 1) * len(self._periods)

    def add(self, states: States, probability: Floats, weights: Floats, outcome: Outcome) -> None:
        """`probability` is that of each state's outages; `weights` include its period's."""
        level = np.searchsorted(self._periods, states.period)
        values = {"lns": outcome.lns}
        if outcome.optima is not None and outcome.quality is not None:
            values |= dict(zip(QUALITY, outcome.quality, strict=True))
            values |= {"available": outcome.optima[AVAILABLE], "reach": outcome.optima[REACH]}
        if len(self._periods) <= MOST_LEVELS:
            for name in (name for name in values if name != "reach"):
                distribution = self._distributions.setdefault(name, _Distribution())
                distribution.add(level, values[name], probability)
        if rows := min(self._room, len(level)):
            self._room -= rows
            columns = {
                "outages": self._grid.outages.describe(states, range(rows)),
                "load_mw": self._grid.periods.total_load[states.period[:rows]],
                "outage_probability": probability[:rows],
                "probability": weights[:rows],
            }
            shown = {f"{name}_mw": column[:rows] for name, column in values.items()}
            self._rows.append(pd.DataFrame(columns | shown))

    def finish(self, states: int) -> tuple[dict[str, pd.DataFrame], list[str]]:
        """The tables, and notes on what their sizes left out."""
        tables, notes = {}, []
        if self._rows:
            tables["states"] = pd.concat(self._rows, ignore_index=True)
            if (rows := len(tables["states"])) < states:
                notes.append(
                    f"The table of states holds only the likeliest {rows:,} of {states:,}."
                )
        if len(self._periods) > MOST_LEVELS:
            notes.append(f"Distributions are given for up to {MOST_LEVELS} load levels only.")
        elif self._distributions:
            parts = [self._table(name, found) for name, found in self._distributions.items()]
            tables["distributions"] = pd.concat(parts, ignore_index=True)
        return tables, notes

    def _table(self, name: str, distribution: "_Distribution") -> pd.DataFrame:
        ticks, level = np.divmod(distribution.keys, MOST_LEVELS)
        table = pd.DataFrame(
            {
                "index": name,
                "level": level + 1,
                "load_mw": self._grid.periods.total_load[self._periods[level]],
                "level_probability": self._period_weights[level],
                "value_mw": ticks / 10.0**distribution.decimals,
                "resolution_mw": 10.0**-distribution.decimals,
                "probability": distribution.mass,
            }
        )
        return table.sort_values(["level", "value_mw"])


class _Distribution:
    """Probability by level and value. Values lose a decimal whenever there are too many."""

    def __init__(self) -> None:
        self.decimals = 6
        self.keys, self.mass = np.zeros(0, np.int64), np.zeros(0)

    def add(self, level: Ints, values: Floats, mass: Floats) -> None:
        keys = np.rint(values * 10.0**self.decimals).astype(np.int64) * MOST_LEVELS + level
        self._merge(np.append(self.keys, keys), np.append(self.mass, mass))
        while len(self.keys) > MOST_VALUES:
            self.decimals -= 1
            ticks, level = np.divmod(self.keys, MOST_LEVELS)
            self._merge((ticks + 5) // 10 * MOST_LEVELS + level, self.mass)

    def _merge(self, keys: Ints, mass: Floats) -> None:
        codes, self.keys = pd.factorize(keys)
        self.mass = np.bincount(codes, mass).astype(np.float64)
