"""The figures of the cases at one level of load, and of the differences between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.results.findings import KW_PER_MW
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import Tally, ratio_stderr
from firmgrid.studies.expansion.money import periods_per_year

LOLE, EENS, EIC, OPERATING, RUNNING, MIXED = range(6)
"""A case's quantities, sampled as means over an hour: of MW, and of thousands of dollars.

`RUNNING` is both costs, and `MIXED` is EIC plus EENS, whose variance gives their covariance.
"""
QUANTITIES = 6
PAIRED = (EENS, EIC, RUNNING)
_UNITS = ("h", "MWh", "$", "$", "$")


def with_sums(values: Floats) -> Floats:
    """All quantities, from the first four on the last axis."""
    running, mixed = values[..., EIC] + values[..., OPERATING], values[..., EIC] + values[..., EENS]
    return np.concatenate([values, np.stack([running, mixed], axis=-1)], axis=-1)


def tally_cases(values: Floats, strata: Sequence[int]) -> tuple[Tally, Tally]:
    """Tallies of each case and of each pair. `values` is by sample, case and quantity."""
    each, pairs = zip(*map(_tally_stratum, np.split(values, strata[1:-1])), strict=True)
    return Tally.stratified(each), Tally.stratified(pairs)


def _tally_stratum(values: Floats) -> tuple[Tally, Tally]:
    samples, values = len(values), with_sums(values[values.any(axis=(1, 2))])
    rows, cases, _ = values.shape
    paired, sums = values[:, :, PAIRED], [Tally.empty(0).sums]
    for case in range(1, cases):
        earlier = paired[:, :case].reshape(rows, case * len(PAIRED))
        sums.append(Tally.of(earlier, samples, np.tile(paired[:, case], case)).sums)
    each = Tally.of(values.reshape(rows, cases * QUANTITIES), samples)
    return each, Tally(samples, np.vstack(sums))


@dataclass(frozen=True)
class Sampled:
    each: Tally
    pairs: Tally
    controls: Floats
    """The exact mean of what was taken off each case's quantities."""
    ceilings: Floats
    """The most that they can be."""
    unseen_share: Floats
    """For each case, the share of its ceilings that an event not seen could add to a sample."""
    bound_factor: Floats
    missed: Floats
    """Of each case's quantities, about what rare outages add that the samples may not have met."""

    def hourly(self, case: int, quantity: int) -> Estimate:
        control, ceiling = self.controls[case, quantity], self.ceilings[case, quantity]
        row = case * QUANTITIES + quantity
        share, longer = self.unseen_share[case], self.bound_factor[case]
        found = self.each.estimate(row, control, ceiling, "", share, bound_factor=longer)
        return found.widened(self.missed[case, quantity])

    def paired_stderr(self, one: int, other: int, quantity: int, losses: float = 1.0) -> float:
        """`losses` is 0 for samples in which no loss of load was looked for."""
        (earlier, later), loss = sorted((one, other)), min(quantity, EIC)
        unseen = max(
            self.each.largest_event(
                case * QUANTITIES + loss, self.ceilings[case, loss] * self.unseen_share[case]
            )
            for case in (one, other)
        )
        row = (math.comb(later, 2) + earlier) * len(PAIRED) + PAIRED.index(quantity)
        missed = self.missed[one, loss] - self.missed[other, loss]
        share = max(float(self.unseen_share[one]), 1.0)  # weighted differences have a long tail too
        found = self.pairs.estimate(row, 0.0, unseen * losses / share, "", share)
        return found.widened(missed).stderr


@dataclass(frozen=True)
class Comparison:
    """Each figure is a part that is exact or bounded, plus a part that is sampled.

    Money is per year; time and energy are per study period.
    """

    hours: int
    known: Sequence[Sequence[Estimate]]
    """For each case: LOLE, EENS, EIC and operating cost per period, or 0 where it is sampled."""
    identities: Sequence[str]
    """Equal for cases that are the same network."""
    sampled: Sampled | None = None
    production: Sampled | None = None
    """The operating cost, where that has samples of its own."""

    def figure(self, case: int, quantity: int) -> Estimate:
        known, unit = self._known(case, quantity), _UNITS[quantity]
        if self.production and quantity == RUNNING:
            eic, fuel = self.figure(case, EIC), self.figure(case, OPERATING)
            return Estimate(eic.value + fuel.value, math.hypot(eic.stderr, fuel.stderr), unit)
        sampled = self.production if self.production and quantity == OPERATING else self.sampled
        if sampled is None or not sampled.ceilings[case, quantity]:
            return known
        found = sampled.hourly(case, quantity).scaled(self._scale(quantity), unit)
        if not known.value:
            return found
        return Estimate(known.value + found.value, known.stderr + found.stderr, unit)

    def fall(self, before: int, after: int, quantity: int) -> Estimate:
        """By how much a quantity is lower in one case than in another."""
        unit = _UNITS[quantity]
        if self.identities[before] == self.identities[after]:
            return Estimate(0.0, 0.0, unit)
        parts = (EIC, OPERATING) if quantity == RUNNING else (quantity,)
        value = sum(self.figure(before, x).value - self.figure(after, x).value for x in parts)
        pairs = [(self._known(before, part), self._known(after, part)) for part in parts]
        slack = sum(one.stderr + other.stderr for one, other in pairs if one != other)
        if self.sampled is None:
            return within(value, slack, unit)
        stderr = self.sampled.paired_stderr(before, after, quantity)
        if self.production and quantity == RUNNING:
            stderr = math.hypot(stderr, self.production.paired_stderr(before, after, RUNNING, 0.0))
        return Estimate(value, stderr * self._scale(quantity) + slack, unit)

    def iear(self, case: int, widest: float) -> Estimate | None:
        """EIC over EENS. `widest` is the range that the rate can lie in."""
        eic, eens = self.figure(case, EIC), self.figure(case, EENS)
        if not eens.value:
            return None
        per_kwh = 1 / (eens.value * KW_PER_MW * periods_per_year(self.hours))
        stderr = (eic.stderr + eic.value * eens.stderr / eens.value) * per_kwh
        if self.sampled is not None:
            each, start = self.sampled.each, case * QUANTITIES
            cost, energy, both = (each.variance(start + x) for x in (EIC, EENS, MIXED))
            hourly = self.sampled.hourly(case, EIC), self.sampled.hourly(case, EENS)
            stderr = ratio_stderr(*hourly, (cost, energy, both), each.samples)
        return Estimate(eic.value * per_kwh, min(stderr, widest), "$/kWh")

    def _scale(self, quantity: int) -> float:
        return self.hours * (KW_PER_MW * periods_per_year(self.hours) if quantity >= EIC else 1)

    def _known(self, case: int, quantity: int) -> Estimate:
        if quantity == RUNNING:
            parts = self._known(case, EIC), self._known(case, OPERATING)
            return within(sum(x.value for x in parts), sum(x.stderr for x in parts), "$")
        found = self.known[case][quantity]
        return found.scaled(periods_per_year(self.hours), "$") if quantity >= EIC else found


def within(value: float, slack: float, unit: str) -> Estimate:
    """A value that is exact, or proven to be no further than `slack` from the truth."""
    if not slack:
        return Estimate(value, 0.0, unit)
    return Estimate.bounded(value, value - slack, value + slack, unit)


def moved(estimate: Estimate, value: float) -> Estimate:
    """The same error and bounds about another value."""
    shift = value - estimate.value
    lower, upper = (None if x is None else x + shift for x in (estimate.lower, estimate.upper))
    return Estimate(
        value,
        estimate.stderr,
        estimate.unit,
        lower=lower,
        upper=upper,
        confidence=estimate.confidence,
    )
