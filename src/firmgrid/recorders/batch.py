"""What a sample source hands to the recorders: weighted states, and what each of them loses.

A sample is one state, or the states of a stretch of time. Either way, the sum of a sample's
states with their weights is an unbiased estimate of the mean over time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.protocol import Evaluator, Outcome
from firmgrid.recorders.timeline import Interruptions, Timeline, find_interruptions
from firmgrid.stats.tally import Tally
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States

TIME, MW, COST = range(3)
"""The columns of `Batch.harm`. Cost is in thousands an hour."""


class Control(Protocol):
    """A simpler model of the same states, whose means are known: the copper plate, and in
    an assessment the loss of loads on feeders too."""

    grid: Grid
    exact: bool

    @property
    def means(self) -> Any: ...

    def quality(self) -> Floats:
        """The eight indices, if it is an exact model of a grid with no network."""

    def generation(self, states: States) -> Floats: ...

    def outcome_of(self, states: States, generation: Floats) -> Outcome: ...

    def chance_of_loss(self, groups: Flags) -> Floats: ...


@dataclass(frozen=True)
class Batch:
    evaluator: Evaluator
    size: int
    """The number of samples. One in which nothing happens need not have any state."""
    states: States
    sample: Ints
    """That of each state, in rising order from 0."""
    weight: Floats
    outcome: Outcome
    control: Outcome
    """No loss in any state, if there is no control."""
    control_generation: Floats
    """Empty, likewise."""
    strata: Sequence[int] = ()
    """If parts of the batch come from different distributions, their edges, from 0 to `size`."""
    timeline: Timeline | None = None
    """When each state holds, if samples are stretches of time."""
    probes: "Batch | None" = None
    """Other states, from which to read the quality indices of capacity that is not needed."""

    @cached_property
    def hit(self) -> Ints:
        """The states that lose load, or whose control does."""
        return np.flatnonzero(self.outcome.row | self.control.row)

    @cached_property
    def interruptions(self) -> Interruptions:
        assert self.timeline is not None
        return find_interruptions(self.timeline, self.outcome)

    def stratified(self, tally: Callable[[int, int], Tally]) -> Tally:
        """Merge the tallies of the samples from each start up to each stop."""
        return Tally.stratified([tally(*ends) for ends in pairwise(self.strata or (0, self.size))])

    def tally(self, chosen: Ints, values: Floats, control: Floats | None = None) -> Tally:
        """From a row for each of some states, in rising order; the other states count as zero."""
        if self.timeline:
            rest = values if control is None else values - control
            return self.tally_samples(self.by_sample(chosen, rest * (abs(rest) > 1e-9)))

        def stratum(start: int, stop: int) -> Tally:
            own = slice(*np.searchsorted(self.sample[chosen], (start, stop)))
            less = None if control is None else control[own]
            return Tally.of(values[own], stop - start, less, self.weight[chosen[own]])

        return self.stratified(stratum)

    def tally_samples(self, values: Floats) -> Tally:
        """From a row for each sample."""
        return self.stratified(lambda start, stop: Tally.of(values[start:stop], stop - start))

    def by_sample(self, chosen: Ints, values: Floats) -> Floats:
        """The weighted sums of rows that belong to some states, in rising order."""
        sums, sample = np.zeros((self.size, values.shape[1])), self.sample[chosen]
        first = np.flatnonzero(np.diff(sample, prepend=-1))
        sums[sample[first]] = np.add.reduceat(values * self.weight[chosen, np.newaxis], first)
        return sums

    def by_column(self, sample: Ints, column: Ints | int, amounts: Floats, columns: int) -> Floats:
        """Sum amounts into a row for each sample."""
        sums = np.bincount(sample * columns + column, amounts, self.size * columns)
        return sums.reshape(self.size, columns).astype(np.float64, copy=False)

    def harm_of(self, outcome: Outcome, chosen: Ints) -> Floats:
        """For some states: 1 if load is lost, the MW not served, and their cost."""
        cost = np.einsum("rb,b->r", outcome.row_shed, self.evaluator.grid.cost)
        return np.column_stack([outcome.row_lns > 0, outcome.row_lns, cost])[outcome.row[chosen]]

    def harm(self) -> Floats:
        """The same for each sample, less the control."""
        rest = self.harm_of(self.outcome, self.hit) - self.harm_of(self.control, self.hit)
        return self.by_sample(self.hit, rest * (abs(rest) > 1e-9))

    def bus_losses(self, kind: int) -> Floats:
        """By sample, less the control: the `TIME` with a loss or the `MW`; the system's, then by
        bus."""
        sums = np.zeros((self.size, 1 + self.outcome.row_shed.shape[1]))
        for outcome, sign in ((self.outcome, 1.0), (self.control, -1.0)):
            state = np.flatnonzero(outcome.row)
            place, column, mw = outcome.entries(state)
            amounts = sign * self.weight[state[place]] * (mw if kind == MW else mw > LOSS_MW)
            sums += self.by_column(self.sample[state[place]], column, amounts, sums.shape[1])
        return sums


def evaluate_states(
    evaluator: Evaluator,
    control: Control | None,
    states: States,
    weights: Floats | None = None,
    *,
    quality: bool = False,
    spare: bool = True,
    **others: Any,
) -> Batch:
    """A batch in which each state is a sample."""
    size, outcome = len(states.period), evaluator.evaluate(states, quality=quality, spare=spare)
    sample, ones = one_each(size)
    weight = ones if weights is None else weights
    return Batch(
        evaluator,
        size,
        states,
        sample,
        weight,
        outcome,
        *controlled(evaluator, control, states),
        **others,
    )


def controlled(
    evaluator: Evaluator, control: Control | None, states: States
) -> tuple[Outcome, Floats]:
    """The control's outcome in these states, and its generation."""
    if control is None:
        return Outcome.no_loss(len(states.period), len(evaluator.grid.buses)), np.zeros(0)
    generation = control.generation(states)
    return control.outcome_of(states, generation), generation


def one_each(size: int) -> tuple[Ints, Floats]:
    """The numbers from 0, and as many ones. They are shared, and must not be changed."""
    numbers, ones = _numbers_and_ones(max(size, 2**18))
    return numbers[:size], ones[:size]


@lru_cache(maxsize=1)
def _numbers_and_ones(size: int) -> tuple[Ints, Floats]:
    return np.arange(size), np.ones(size)
