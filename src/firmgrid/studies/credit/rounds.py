"""Answering the questions of a credit study, in rounds of ever more samples.

A round finds each crossing on so many samples, starting from the last round's. Every trial is a
stage of the checkpoint. So a later round extends the trials that it has in common with an earlier
one, and a resumed run replays its search from stored sums.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

from firmgrid.execution.control import Execution
from firmgrid.execution.options import RANDOM, Options
from firmgrid.montecarlo.driver import drive
from firmgrid.montecarlo.importance.source import WeightedSource
from firmgrid.montecarlo.source import Request, SampleSource, choose_source
from firmgrid.montecarlo.stopping import Target
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.studies.credit.crossing import (
    Crossing,
    NoCrossingError,
    NotSmoothError,
    SmoothSearch,
    StepSearch,
    TooFewEventsError,
    t_factor,
)
from firmgrid.studies.credit.questions import Case, Question
from firmgrid.studies.credit.risk import Curve, Risks, Trial, exact_risks
from firmgrid.system.grid import Grid

_FIRST_SAMPLES = 16
_LEAST_GROWTH, _MOST_GROWTH, _MARGIN = 1.2, 8.0, 1.1
_FEW_PERIODS, _MANY_PERIODS = 50, 1000
"""The steps of LOLE are taken to be coarse with few distinct periods, and fine with many."""
_WIDE_BRACKET, _NARROW_BRACKET = 8, 2
"""In errors of risk. The narrow one is for where a coarse step could hide in the wide one."""
_TRIALS_IN_ROUND, _EXACT_TRIALS = 4, 30
"""For a question, as the progress bar expects."""

Measure = Callable[[Case, float], Risks]


@dataclass(frozen=True)
class Answer:
    """What one round found for one question."""

    question: Question
    crossing: Crossing | None = None
    reference: Risks | None = None
    too_few_events: bool = False
    source: SampleSource | None = None
    samples: int = 0
    effective_samples: float | None = None

    @property
    def targets(self) -> list[Target]:
        if self.crossing is None:
            return []
        found, question = self.crossing.estimate, self.question
        bare = Estimate(found.value, found.stderr, found.unit)
        return [Target(question.label, bare, self.crossing.events, question.least_mw)]

    def share_done(self, source: SampleSource) -> float:
        """1 or more once more samples from this source are not needed."""
        if source is not self.source or self.too_few_events:
            return 0.0
        return source.rule(self.question.tolerance).share_done(self.samples, self.targets)

    def caveats(self) -> tuple[bool, list[str]]:
        """Whether rare losses that matter may have been missed, and notes on them."""
        if self.source is None:
            return False, []
        return self.source.caveats(self.samples, self.source.options.tolerance)

    def next_samples(self, source: SampleSource) -> int:
        """For the next round; 0 if there is to be none."""
        rule, done = source.rule(self.question.tolerance), self.share_done(source)
        if source is self.source and (done >= 1 or self.samples >= rule.most):
            return 0
        growth = min(max(_MARGIN / done, _LEAST_GROWTH), _MOST_GROWTH) if done else _MOST_GROWTH
        wanted = self.samples * growth if source is self.source else rule.least * bool(self.samples)
        return min(math.ceil(max(wanted, _FIRST_SAMPLES) / source.batch) * source.batch, rule.most)


class Rounds:
    def __init__(self, grid: Grid, options: Options, execution: Execution, *, peak: bool) -> None:
        """`grid` is of the whole network, and `options` names the method."""
        self._options, self._execution = options, execution
        # Without the resources a network may be the same in every hour, yet must share its hours.
        hourly = options.method in RANDOM and grid.calendar.has_hours and grid.calendar.steps > 1
        self._grid = partial(Case.grid, flow=grid.flow, peak=peak, hourly=hourly)
        self._periods = len(grid.distinct_periods[0])
        self._latest: dict[str, Accumulator] = {}
        self._progress = self._work_left = 0.0
        self.answers: dict[Question, Answer] = {}
        """From the last round that each question finished."""

    def answer(self, questions: Sequence[Question]) -> bool:
        """Returns whether every tolerance was met."""
        self.answers = {question: Answer(question) for question in questions}
        with self._execution.stoppable():
            if self._options.method in RANDOM:
                return self._sample(questions)
            self._work_left = _EXACT_TRIALS * len(questions)
            for question in questions:
                self.answers[question] = self._search(question, self._exact)
        return False

    def _sample(self, questions: Sequence[Question]) -> bool:
        """Each crossing is at a risk of its own, so each has its own mixture, fitted there."""
        grids = self._compared(self.answers[questions[0]])
        rough = self._source(Request(grids, self._options, "rough.", stream="/rough"))
        if isinstance(rough, WeightedSource):
            self._rounds(dict.fromkeys(questions, rough), once=True)
        sources = {}
        for question, answer in self.answers.items():
            grids, plan = self._compared(answer), f"{question.index}."
            sources[question] = self._source(Request(grids, self._options, plan, aims=grids))
        self._rounds(sources)
        return all(self.answers[one].share_done(source) >= 1 for one, source in sources.items())

    def _compared(self, answer: Answer) -> list[Grid]:
        """The grids that have the same risk, as far as that is known yet."""
        case, reference = answer.question.case, answer.question.reference
        grids = [self._grid(case, answer.crossing.stress_mw if answer.crossing else 0.0)]
        return [*grids, self._grid(reference, 0.0)] if reference else grids

    def _source(self, request: Request) -> SampleSource:
        source = choose_source(request, self._execution)
        if self._execution.stopped:
            self._execution.check()
        return source

    def _rounds(self, sources: dict[Question, SampleSource], *, once: bool = False) -> None:
        while sizes := {
            question: size
            for question, source in sources.items()
            if (size := self.answers[question].next_samples(source))
        }:
            self._work_left = _TRIALS_IN_ROUND * sum(
                self._samples_expected(question, sources[question], size)
                for question, size in sizes.items()
            )
            for question, size in sizes.items():
                self.answers[question] = self._round(question, sources[question], size)
            if once:
                return

    def _samples_expected(self, question: Question, source: SampleSource, size: int) -> float:
        last, most = self.answers[question], source.rule().most
        done = last.share_done(source)
        return max(size, min(last.samples / done if done else _MOST_GROWTH**2 * size, most))

    def _round(self, question: Question, source: SampleSource, samples: int) -> Answer:
        totals = []

        def measure(case: Case, stress_mw: float) -> Risks:
            name = f"{source.request.plan}{case.name} {stress_mw + 0.0!r} MW"
            grid, shown = self._grid(case, stress_mw), self.answers[question].targets
            trial = Trial(source, grid, samples, f"{name}, {samples}", shown)
            totals.append(self._run(trial, name))
            return trial.risks(totals[-1])

        found = self._search(question, measure, samples)
        weights, squares = totals[0].sums.get("weights", (0.0, 0.0))
        effective = float(weights**2 / squares) if squares else None
        return replace(found, source=source, samples=samples, effective_samples=effective)

    def _run(self, trial: Trial, name: str) -> Accumulator:
        """The sums of each round are kept apart, as the replay of a search needs them."""
        execution, stages = self._execution, self._execution.checkpoint.stages
        before = self._latest.get(name, Accumulator(0))
        with execution.step(*self._advance(trial.rule.most - before.samples)):
            if stages.setdefault(trial.stage, before).samples < trial.rule.most:
                drive(trial, execution, pause_at=trial.rule.most)
                execution.check()
        self._latest[name] = stages[trial.stage]
        return stages[trial.stage]

    def _exact(self, case: Case, stress_mw: float) -> Risks:
        shown = [x for answer in self.answers.values() for x in answer.targets][-1:]
        estimate = "".join(f"{target.label} {target.estimate}" for target in shown)
        self._execution.report(self._advance(1)[0], estimate)
        return exact_risks(self._grid(case, stress_mw), self._options, self._execution)

    def _advance(self, work: float) -> tuple[float, float]:
        """The stretch of the progress bar for this work. How much is to come is only a guess."""
        start, self._work_left = self._progress, max(self._work_left - work, 4 * work)
        self._progress += (1 - start) * work / (work + self._work_left)
        return start, self._progress

    def _search(self, question: Question, measure: Measure, samples: int = 0) -> Answer:
        def curve_of(case: Case) -> tuple[Callable[[float], Risks], Curve]:
            risks = cache(partial(measure, case))
            return risks, lambda stress_mw: risks(stress_mw)[question.metric]

        curve, reference, risks = curve_of(question.case)[1], None, None
        if question.reference:
            both, reference = curve_of(question.reference)
            risks = both(0.0)
        try:
            crossing = self._cross(question, curve, reference, samples)
        except TooFewEventsError:
            return Answer(question, None, risks, too_few_events=bool(samples))
        except NoCrossingError:
            return Answer(question, None, risks)
        return Answer(
            question, crossing if crossing.estimate.value > 0 or reference else None, risks
        )

    def _cross(
        self, question: Question, curve: Curve, reference: Curve | None, samples: int
    ) -> Crossing:
        paired, last = reference(0.0) if reference else None, self.answers[question]
        if paired and paired.is_sampled and t_factor(paired) * paired.slack >= paired.value:
            raise TooFewEventsError
        # The first strides are a few per cent of the load: as a rule, a few times the risk.
        start_mw, bracket = 0.0, 1.0
        while bracket * question.scale_mw > question.case.network.peak_mw / 16:
            bracket /= 2
        if last.crossing and last.crossing.bracket:
            start_mw, bracket = last.crossing.stress_mw, last.crossing.bracket
            error_mw = last.crossing.estimate.stderr * math.sqrt(last.samples / samples)
            while bracket * question.scale_mw < error_mw:
                bracket *= 2
            while bracket * question.scale_mw > 0.75 * _WIDE_BRACKET * error_mw:
                bracket /= 2
        periods = self._periods if question.metric == "lole" else math.inf
        if samples and periods > _FEW_PERIODS:
            errors = _WIDE_BRACKET if periods > _MANY_PERIODS else _NARROW_BRACKET
            with suppress(NotSmoothError):
                return SmoothSearch(question, curve, paired).crossing(start_mw, bracket, errors)
        return StepSearch(question, curve, paired).crossing(reference)
