"""The indices of one network by sampling or simulation: a source, the recorders and the driver."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from firmgrid.execution.backends import Worker
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.montecarlo.driver import Job, Run, drive
from firmgrid.montecarlo.source import Request, SampleSource, Trial, choose_source
from firmgrid.montecarlo.sources.weighted_days import table_years
from firmgrid.montecarlo.sources.whole_years import WholeYears
from firmgrid.montecarlo.stopping import StoppingRule, Target
from firmgrid.recorders.kernels.tallying import LNS
from firmgrid.recorders.recorder import Setting, record_all, recorders_for
from firmgrid.results.findings import Findings
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import SUM
from firmgrid.system.grid import Grid

_HARMLESS = 0.3
"""Of the tolerance."""
_TRIAL_SHARE = 0.1
"""Of the progress bar."""


class Assessment(Job):
    def __init__(self, source: SampleSource, rule: StoppingRule | None = None) -> None:
        super().__init__(source, rule or source.rule())
        self.grid = grid = source.request.grids[0]
        self.estimator = source.estimator(grid)
        self.recorders = recorders_for(Setting(grid, source.options, source.span, self.estimator))

    def new_worker(self) -> Worker:
        source, grid = self.source, self.grid
        draw = source.drawer(grid)
        simulate = source.simulator(grid, source.control(grid), source.options)

        def work(start: int, count: int) -> Accumulator:
            samples, total = draw(start, count), Accumulator(0)
            for batch in simulate(samples):
                total += record_all(self.recorders, batch)
            if samples.strata:
                total.sums["weights"] = np.array(
                    [samples.weights.sum(), (samples.weights**2).sum()]
                )
            return total

        return work

    def targets(self, total: Accumulator) -> Sequence[Target]:
        tally = total.tallies["losses"]
        eens = self.estimator.loss(tally, LNS).scaled(self.grid.network.hours, "MWh")
        return [Target("EENS", eens, tally.events(LNS))]

    def overlooks(self, total: Accumulator, samples: int) -> bool:
        """Whether so many samples would miss enough to show in LOLE, EENS or EIC."""
        tally, cost = total.tallies["losses"], self.grid.cost
        means = self.estimator.known + tally.sums[:, SUM] / tally.samples
        missed = self.estimator.missed(samples)
        found, rest = (np.append(x[:2], (cost * x[3::2]).sum()) for x in (means, missed))
        return bool((rest > _HARMLESS * (self.rule.tolerance or 0) * np.maximum(found, 0)).any())

    def compact(self, total: Accumulator) -> None:
        for recorder in self.recorders:
            recorder.compact(total)


def estimate_indices(grid: Grid, options: Options, execution: Execution) -> Findings:
    """`options` names the method."""

    def trial(plain: SampleSource, samples: int) -> Trial:
        job = Assessment(plain)
        with execution.step(0, _TRIAL_SHARE):
            run = drive(job, execution, samples)
        execution.check()
        eens = job.targets(run.total)[0].estimate
        variance = run.total.samples * (eens.stderr / eens.value) ** 2 if eens.value else math.inf
        needed = round(run.total.samples / min(max(run.done, 1e-9), 1))
        return Trial(run.total.samples, run.done, variance, job.overlooks(run.total, needed))

    request, years = Request([grid], options, islanding=_sums_islanding(options, execution)), None
    source = choose_source(request, execution, trial)
    if source.span == "day":
        rule = StoppingRule(None, table_years(grid, options))
        with execution.step(0, _TRIAL_SHARE):
            years = drive(Assessment(WholeYears(request), rule), execution)
    with execution.step(_TRIAL_SHARE if years else 0, 1):
        run = drive(Assessment(source), execution)
    if years and not run.total.samples:
        run, years = years, None
    execution.finish()
    return _findings(run.started(), years, execution)


def _sums_islanding(options: Options, execution: Execution) -> bool:
    """Not where the outages themselves must be drawn, to rank the components.

    Nor in a run that goes on from a checkpoint whose sums had the copper plate alone taken off.
    """
    checkpoint = execution.checkpoint
    wanted = not (options.plain or options.critical)
    fresh = not (checkpoint.plan or checkpoint.stages)
    return bool(checkpoint.plan.setdefault("islanding", np.array([wanted and fresh]))[0])


def _findings(run: Run, years: Run | None, execution: Execution) -> Findings:
    job, total = run.job, run.total
    assert isinstance(job, Assessment)
    findings, turns = Findings(total.samples), [(one, total) for one in job.recorders]
    if years:
        assert isinstance(years.job, Assessment)
        spare = {name: x for name, x in years.total.tallies.items() if name == "spare"}
        total = dataclasses.replace(total, tallies=total.tallies | spare)
        turns = [(one, years.total) for one in years.job.recorders if "day" not in one.spans]
        turns += [(one, total) for one in job.recorders]
        findings.notes.append(
            f"The indices are from {total.samples:,} importance-sampled days. What needs whole "
            f"years, such as their spread and the list of events, is from {years.total.samples:,} "
            "of those."
        )
    for recorder, sums in sorted(turns, key=lambda turn: turn[0].order):
        recorder.finalise(sums, findings)
    if "weights" in total.sums:
        weights, squares = total.sums["weights"].tolist()
        findings.effective_samples = weights**2 / squares
    if findings.indices["elns"].upper is not None:
        what = "more loss than is summed exactly" if job.estimator.control else "loss of load"
        events = total.tallies["losses"].events(LNS)
        findings.notes.append(
            f"Only {events} {job.source.noun} showed {what}, so rely on the upper bounds."
        )
    findings.converged, notes = run.ending(execution)
    findings.notes += notes
    return findings
