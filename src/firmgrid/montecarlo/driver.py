"""The one driver, under every study that samples.

Chunks are merged in order, and the run stops after the first one that completes it. So the
digits never depend on how many workers there are, or on what became of them.
"""

import time
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

from firmgrid.execution.backends import Task
from firmgrid.execution.control import Execution
from firmgrid.montecarlo.source import SampleSource
from firmgrid.montecarlo.stopping import StoppingRule, Target
from firmgrid.stats.accumulator import Accumulator


class Job(Task):
    """What a study does with the samples of a source."""

    def __init__(self, source: SampleSource, rule: StoppingRule) -> None:
        self.source, self.rule, self.batch = source, rule, source.batch
        self.stage = source.request.stage + source.stage

    def targets(self, total: Accumulator) -> Sequence[Target]:
        """The estimates that the tolerance applies to. The first is shown as the run goes on."""
        return ()

    def compact(self, total: Accumulator) -> None:
        """Called after each merge, to keep the logs bounded."""


class Run(NamedTuple):
    job: Job
    total: Accumulator
    done: float
    """1 or more if the tolerance was met."""

    def started(self) -> "Run":
        """The run itself, unless Ctrl-C came before its first samples."""
        if not self.total.samples:
            raise KeyboardInterrupt
        return self

    def ending(self, execution: Execution) -> tuple[bool | None, list[str]]:
        """Whether the run converged, and what to say if it did not."""
        tolerance, noun = self.job.rule.tolerance, self.job.source.noun
        after = f"{self.total.samples:,} {noun}"
        if execution.stopped:
            undecided = tolerance is None and execution.interrupted
            return None if undecided else False, execution.stop_note(after)
        doubtful, notes = self.job.source.caveats(self.total.samples, tolerance)
        if tolerance is None or self.done >= 1:
            return None if tolerance is None else not doubtful, notes
        advice = f"Raise max_{noun} (--max-{noun}) to go on."
        shortfalls = (self.job.rule.shortfall(x) for x in self.job.targets(self.total))
        why = next(filter(None, shortfalls), "too few samples were drawn to trust the error")
        return False, [
            f"The tolerance of {100 * tolerance:g} % was not reached in {after}: {why}. {advice}",
            *notes,
        ]


def drive(job: Job, execution: Execution, pause_at: int | None = None) -> Run:
    """Run the job, from wherever its stage stands, until its rule or `pause_at` samples stop it.

    Out of time, it still runs one chunk of a new job. After Ctrl-C it may have no samples at all.
    """
    stages, rule, batch = execution.checkpoint.stages, job.rule, job.batch
    first = stages.get(job.stage, Accumulator(0)).samples
    last = min(rule.most, pause_at or rule.most)
    chunks = ((start, min(batch, last - start)) for start in range(first, last, batch))

    def standing() -> tuple[Run, Sequence[Target]]:
        total = stages.get(job.stage, Accumulator(0))
        targets = job.targets(total) if total.samples else ()
        return Run(job, total, rule.share_done(total.samples, targets)), targets

    run, started = standing()[0], time.monotonic()
    with execution.stoppable(), closing(execution.backend.results(job, chunks)) as results:
        while run.done < 1 and run.total.samples < last:
            if run.total.samples or execution.interrupted:
                execution.check()
            total = run.total.copy()  # so that an interrupt cannot leave half a merge
            total += next(results)
            job.compact(total)
            stages[job.stage] = total
            run, targets = standing()
            execution.checkpoint.save()
            share = min(max(run.done, total.samples / last), 1.0)
            left = (time.monotonic() - started) / (total.samples - first) * total.samples
            shown = "".join(f"{target.label} {target.estimate}" for target in targets[:1])
            execution.report(share, shown, left * (1 - share) / share)
    if stages:
        execution.checkpoint.save(now=bool(execution.stopped) or pause_at is None)
    return standing()[0] if execution.stopped else run
