"""When the states of a batch hold, and the unbroken interruptions that they make up."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.protocol import Outcome
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States


class WholeYears(NamedTuple):
    """What is known only where each sample is a whole study period."""

    number: Ints
    first_period: Ints
    """This picks a year's weather year and its load factor."""
    accounts: Floats
    """By year and store, the MWh of each of `stores.ACCOUNTS`."""
    duty: Floats | None
    """Energy, starts and stops by year and unit, if production was asked for."""
    tight: States
    """Every slice of time that may lack reserve, with its year and its length."""
    tight_year: Ints
    tight_hours: Floats


@dataclass(frozen=True)
class Timeline:
    """Each state is a spell within one hour of a window of time; they are in order.

    A sample is the weighted sum of its windows. Of a window, what begins from `opens` up to
    `closes` counts; the rest shows how an interruption began or ends. A spell before time 0 lasts
    no time, and shows whether a loss was under way as the period began.
    """

    window: Ints
    start: Floats
    stop: Floats
    window_sample: Ints
    window_weight: Floats
    """Turns a total over the window into an estimate of the total over the study period."""
    opens: Floats
    closes: Floats
    years: WholeYears | None = None
    simulated_hours: float = 0.0

    @cached_property
    def hours(self) -> Floats:
        return np.where(self.stop > 0, self.stop - self.start, 0.0)

    @cached_property
    def counts(self) -> Flags:
        """Whether each spell is in the part of its window that counts."""
        return (self.opens[self.window] <= self.start) & (self.start < self.closes[self.window])


class Interruptions(NamedTuple):
    """Unbroken losses of load. Column 0 is the system's, and each bus's follows."""

    column: Ints
    sample: Ints
    weight: Floats
    first_spell: Ints
    last_spell: Ints
    hours: Floats
    energy: Floats
    peak: Floats
    is_new: Flags
    """False for one that was under way as the year began; it was counted in the year before."""


def find_interruptions(timeline: Timeline, outcome: Outcome) -> Interruptions:
    """Those that begin in the part of a window that counts."""
    losing = np.flatnonzero(outcome.row)
    place, column, shed = outcome.entries(losing)
    order = np.argsort(column, kind="stable")
    spell, column, shed = losing[place[order]], column[order], shed[order]
    hours, window = timeline.hours[spell], timeline.window[spell]
    begins = np.ones(len(spell), bool)
    begins[1:] = (np.diff(column) != 0) | (np.diff(window) != 0)
    begins[1:] |= timeline.start[spell[1:]] != timeline.stop[spell[:-1]]
    first = np.flatnonzero(begins)
    peak = np.maximum.reduceat(shed * (hours > 0), first)
    real = np.flatnonzero((peak > LOSS_MW) & timeline.counts[spell[first]])
    own = first[real]
    return Interruptions(
        column=column[own],
        sample=timeline.window_sample[window[own]],
        weight=timeline.window_weight[window[own]],
        first_spell=spell[own],
        last_spell=spell[np.append(first[1:], len(spell))[real] - 1],
        hours=np.add.reduceat(hours, first)[real],
        energy=np.add.reduceat(hours * shed, first)[real],
        peak=peak[real],
        is_new=timeline.start[spell[own]] >= 0,
    )
