"""From spells of loss to each year's figures: times, energies, events and their costs."""

from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.montecarlo.chronology.slicing import Slices, Spells
from firmgrid.results.findings import KW_PER_MW
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW

_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


class Interruptions(NamedTuple):
    """Unbroken losses of load. Column 0 is the system's, and each bus's follows."""

    column: Ints
    year: Ints
    first_spell: Ints
    hours: Floats
    energy: Floats
    peak: Floats
    is_new: Floats
    """0 for one that was under way as the year began; it was counted in the year before."""


def by_year(year: Ints, column: Ints | int, amounts: Floats, shape: tuple[int, int]) -> Floats:
    """Sum the amounts into a row for each year."""
    sums = np.bincount(year * shape[1] + column, amounts, shape[0] * shape[1])
    return sums.reshape(shape).astype(np.float64, copy=False)


def interruptions(slices: Slices, spells: Spells) -> Interruptions:
    with_system = np.column_stack([spells.shed.sum(axis=1), spells.shed])
    column, spell = np.nonzero(with_system.T)
    shed = with_system[spell, column]
    hours = spells.hours[spell]
    year = slices.year[spells.slice[spell]]
    begins = np.ones(len(spell), bool)
    begins[1:] = (np.diff(column) != 0) | (np.diff(year) != 0)
    begins[1:] |= spells.start[spell[1:]] != spells.stop[spell[:-1]]
    first = np.flatnonzero(begins)
    peak = np.maximum.reduceat(shed * (hours > 0), first)
    real = np.flatnonzero(peak > LOSS_MW)
    return Interruptions(
        column=column[first[real]],
        year=year[first[real]],
        first_spell=spell[first[real]],
        hours=np.add.reduceat(hours, first)[real],
        energy=np.add.reduceat(hours * shed, first)[real],
        peak=peak[real],
        is_new=np.where(spells.start[spell[first[real]]] >= 0, 1.0, 0.0),
    )


def yearly_losses(found: Interruptions, years: int, buses: int) -> Floats:
    """Hours and MWh: the system's, then each bus's."""
    shape = years, 2 + 2 * buses
    hours = by_year(found.year, 2 * found.column, found.hours, shape)
    return hours + by_year(found.year, 2 * found.column + 1, found.energy, shape)


def month_of(hours: int) -> Ints:
    """The month of each hour of a study period that starts on 1 January."""
    days = _MONTH_DAYS + (np.arange(12) == 1) * (hours == 8784)
    return np.resize(np.repeat(np.arange(12), 24 * days), hours)


class Damage:
    """Customer damage functions: straight lines between the points, on logarithmic axes."""

    def __init__(self, grid: Grid) -> None:
        points = grid.network.damage_functions
        owners = sorted({point.bus or "" for point in points})
        self._curves = [
            np.log(
                sorted((p.duration_h, p.cost_per_kw) for p in points if (p.bus or "") == owner)
            ).T
            for owner in owners
        ]
        rest = owners.index("") if "" in owners else -1
        self._curve = np.array(
            [owners.index(b.name) if b.name in owners else rest for b in grid.buses]
        )
        self._flat = grid.cost
        self.unpriced = [
            bus.name
            for bus, curve, load in zip(grid.buses, self._curve, grid.highest_load, strict=True)
            if load and curve < 0 and bus.interruption_cost_per_kwh is None
        ]

    def cost(self, bus: Ints, hours: Floats, energy: Floats) -> Floats:
        """Of interruptions, each at its mean depth. A bus with no function has its cost per kWh."""
        cost = energy * KW_PER_MW * self._flat[bus]
        for number, (lengths, costs) in enumerate(self._curves):
            own = np.flatnonzero(self._curve[bus] == number)
            length = np.log(hours[own])
            # Beyond its ends a function keeps its slope; a single point is a cost per kWh.
            slopes = np.diff(costs) / np.diff(lengths) if len(costs) > 1 else np.ones(1)
            per_kw = np.interp(length, lengths, costs)
            per_kw += slopes[0] * np.minimum(length - lengths[0], 0)
            per_kw += slopes[-1] * np.maximum(length - lengths[-1], 0)
            cost[own] = np.exp(per_kw) * energy[own] / hours[own] * KW_PER_MW
        return cost
