"""State sampling, a chunk at a time, to a count or a tolerance."""

import dataclasses

import numpy as np

from firmgrid.flow.grid import Grid
from firmgrid.flow.quality import PAIRS
from firmgrid.methods.kernels.tallying import LNS, LOLP
from firmgrid.methods.options import Options, Progress
from firmgrid.methods.sampler import Sampler
from firmgrid.methods.scoring import Findings, Scorer, name_estimates
from firmgrid.results.estimate import Estimate
from firmgrid.results.tally import SUM, Tally

DEFAULT_TOLERANCE = 0.01
DEFAULT_MAX_SAMPLES = 20_000_000
_EVENTS_TO_STOP = 100


def sample(grid: Grid, options: Options, progress: Progress) -> Findings:
    scorer = Scorer(grid, quality=options.quality, control=not options.plain)
    sampler, reader = Sampler(grid, options.seed), _Reader(scorer)
    tolerance = None if options.samples else options.tolerance or DEFAULT_TOLERANCE
    most = options.samples or options.max_samples or DEFAULT_MAX_SAMPLES
    tally, done = scorer.empty_tally(), 0.0
    while tally.samples < most and done < 1:
        states = sampler.states(tally.samples, min(scorer.batch, most - tally.samples))
        tally += scorer.score(states)[0]
        done = 0.0 if tolerance is None else reader.share_done(tally, tolerance)
        progress(min(max(done, tally.samples / most), 1.0))

    losses = reader.losses(tally)
    quality = reader.quality(tally, losses[LNS].value) if options.quality else []
    findings = name_estimates(grid, tally.samples, losses, quality)
    findings.converged = None if tolerance is None else done >= 1
    if losses[LNS].upper is not None:
        what = "loss of load" if options.plain else "more loss than the copper plate explains"
        findings.notes.append(
            f"Only {tally.events(LNS)} samples showed {what}, so rely on the upper bounds."
        )
    if tolerance is not None and done < 1:
        elns = losses[LNS]
        reached = f"is {100 * elns.stderr / elns.value:.3g} %" if elns.value else "is unknown"
        findings.notes.append(
            f"The tolerance of {100 * tolerance:g} % was not reached in {most:,} samples: the "
            f"relative error of EENS {reached}, from {tally.events(LNS):,} events. "
            "Raise max_samples (--max-samples) to go on."
        )
    return findings


class _Reader:
    """Reads estimates off a tally: the control's exact means plus the sampled rest."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, control, grid = scorer, scorer.control, scorer.grid
        self._known = control.losses if control else np.zeros(scorer.first_quality)
        self._exact_control = bool(control and control.exact)
        self._nothing_to_sample = self._exact_control and grid.flow == "copperplate"
        self._ceilings = scorer.loss_ceilings() * (not self._nothing_to_sample)
        self._mean_load = float(grid.periods.weight @ grid.periods.total_load)

    def share_done(self, tally: Tally, tolerance: float) -> float:
        """Roughly how much of the work is done; 1 or more once the tolerance is truly met."""
        elns = self._loss(tally, LNS)
        if elns.stderr == 0:
            return 1.0
        share = (tolerance * elns.value / elns.stderr) ** 2
        # An error taken from a handful of events is itself too uncertain to stop on.
        trust = tally.events(LNS) / _EVENTS_TO_STOP
        if elns.upper is not None:
            trust = max(trust, 2 * tolerance * elns.value / max(elns.upper - elns.value, 1e-300))
        return min(share, trust)

    def _loss(self, tally: Tally, quantity: int) -> Estimate:
        known, ceiling = float(self._known[quantity]), float(self._ceilings[quantity])
        found = tally.estimate(quantity, known, ceiling, "MW" if quantity % 2 == LNS else "")
        if quantity % 2 == LOLP:
            return _at(found, min(found.value, 1.0))
        controlled = self._scorer.control and quantity == LNS
        return _at(found, min(found.value, self._mean_load)) if controlled else found

    def losses(self, tally: Tally) -> list[Estimate]:
        """Chance can take a bus's estimate below zero. It is then zero, and the rest shrink."""
        found = [self._loss(tally, quantity) for quantity in range(len(self._known))]
        total = sum(bus.value for bus in found[3::2])
        if total > 0:
            found[3::2] = [_at(bus, bus.value * (found[LNS].value / total)) for bus in found[3::2]]
        return found

    def quality(self, tally: Tally, elns: float) -> list[Estimate]:
        """One index of each pair is sampled plainly, and the other is the rest of their total."""
        control, first = self._scorer.control, self._scorer.first_quality
        known = control.pair_totals.tolist() if control else [0.0] * PAIRS
        means = (tally.sums[first:, SUM] / tally.samples).reshape(PAIRS, 4)
        totals = np.maximum(known + means[:, 2] + means[:, 1], 0.0).tolist()
        totals[1] = min(totals[1], elns)
        found = []
        for pair, ceiling in enumerate(self._scorer.pair_ceilings()):
            start, total = first + 4 * pair, totals[pair]
            spread = [tally.variance(start + offset) for offset in range(4)]
            side = int(pair == 0 or spread[1] + spread[2] <= spread[0] + spread[3])
            if self._nothing_to_sample and self._scorer.grid.highest_load.any():
                ceiling = 0.0
            plain = tally.estimate(start + side, 0.0, ceiling, "MW")
            rest = tally.estimate(start + 3 - side, known[pair], ceiling, "MW")
            value = min(plain.value if pair else elns - totals[1], total)
            pair_found = [Estimate(total - value, rest.stderr, "MW"), _at(plain, value)]
            if total == value:
                pair_found[0] = _at(rest, 0.0)
            if self._exact_control:
                pair_found = [_within(index, total) for index in pair_found]
            found += pair_found if side else pair_found[::-1]
        return found


def _at(estimate: Estimate, value: float) -> Estimate:
    upper = None if estimate.upper is None else max(estimate.upper, value)
    return dataclasses.replace(estimate, value=value, upper=upper)


def _within(estimate: Estimate, total: float) -> Estimate:
    """Part of a total that is known exactly cannot be off by more than the total."""
    if total == 0:
        return Estimate(0.0, 0.0, estimate.unit)
    upper = None if estimate.upper is None else min(estimate.upper, total)
    return dataclasses.replace(estimate, stderr=min(estimate.stderr, total), upper=upper)
