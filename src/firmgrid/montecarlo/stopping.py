"""The one stopping rule: go on until every target has its error, and that error can be trusted."""

from collections.abc import Iterable
from typing import NamedTuple

from firmgrid.stats.estimate import Estimate

_EVENTS_TO_STOP = 100


class Target(NamedTuple):
    """An estimate that the tolerance applies to."""

    label: str
    estimate: Estimate
    events: int
    """The samples in which it was not zero."""
    least: float = 0.0
    """A smaller value needs no smaller error than one of this size."""


class StoppingRule(NamedTuple):
    tolerance: float | None
    """The relative standard error to reach; None to take exactly `most` samples."""
    most: int
    least: int = 0
    """Large weights are rare, and an error is only honest once so many samples were drawn."""

    def share_done(self, samples: int, targets: Iterable[Target]) -> float:
        """Roughly how much of the work is done; 1 or more once the tolerance is truly met."""
        if self.tolerance is None or not samples:
            return 0.0
        shares = [_share_of_precision(target, self.tolerance) for target in targets]
        return min([samples / max(min(self.least, self.most), 1), *shares])

    def shortfall(self, target: Target) -> str | None:
        """Why the target does not meet the tolerance, if it does not."""
        if self.tolerance is None or _share_of_precision(target, self.tolerance) >= 1:
            return None
        size, events = max(abs(target.estimate.value), target.least), f"{target.events:,} events"
        if not size:
            return f"the relative error of {target.label} is unknown, from {events}"
        reached = (
            f"the relative error of {target.label} is {100 * target.estimate.stderr / size:.3g} %"
        )
        if target.estimate.stderr > self.tolerance * size:
            return f"{reached}, from {events}"
        return f"{reached}, but an error from only {events} cannot be trusted"


def _share_of_precision(target: Target, tolerance: float) -> float:
    found = target.estimate
    wanted = tolerance * max(abs(found.value), target.least)
    if found.stderr == 0:
        return 1.0
    # An error taken from a handful of events is itself too uncertain to stop on.
    trust = target.events / _EVENTS_TO_STOP
    if found.upper is not None:
        trust = max(trust, 2 * wanted / max(found.upper - found.value, 1e-300))
    elif 3 * found.stderr <= wanted:  # wrong even by a factor of three, it would do
        trust = 1.0
    return min((wanted / found.stderr) ** 2, trust)
