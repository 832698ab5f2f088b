"""Capacity credit: what resources are worth in load carried, or in firm capacity replaced."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import Any

from firmgrid.errors import InputError
from firmgrid.execution.control import Execution
from firmgrid.execution.options import RANDOM, Method, Options
from firmgrid.execution.progress import Progress
from firmgrid.jit import stopwatch
from firmgrid.model.components import Branch, Bus
from firmgrid.model.network import Network
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.stats.estimate import Estimate
from firmgrid.studies.credit.questions import credit_questions, peak_question, sizes_by_bus
from firmgrid.studies.credit.risk import UNITS, Metric
from firmgrid.studies.credit.rounds import Answer, Rounds
from firmgrid.studies.data_gaps import input_notes
from firmgrid.studies.interruption import interruptible
from firmgrid.studies.method_choice import choose_method
from firmgrid.system.grid import Flow, Grid

_STEPS = (
    "LOLE rises in coarse steps here, and no amount gives exactly the risk sought, so the figures "
    "are interpolated between steps. EENS has no steps."
)


@interruptible("credit")
def credit(
    network: Network,
    resources: Iterable[str] = (),
    *,
    target_lole: float | None = None,
    metric: Metric = "lole",
    method: Method | None = None,
    flow: Flow | None = None,
    peak: bool = False,
    load_scale: float = 1.0,
    seed: int = 1,
    plain: bool = False,
    importance: bool | None = None,
    samples: int | None = None,
    years: int | None = None,
    tolerance: float | None = None,
    max_samples: int | None = None,
    max_years: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    max_seconds: float | None = None,
) -> StudyResult:
    """The capacity credit of the named parts together, and the peak load that meets a target.

    The `indices` are `elcc`, the flat load that the resources let the network add at unchanged
    risk; `efc`, the never-failing capacity that would lower the risk as they do; and, with a
    `target_lole` in hours, `peak_load`. Risk is the `metric`. The other arguments are those of
    `assess`, but `tolerance` is the relative standard error of each index (0.02 for a credit and
    0.001 for the peak load), importance sampling is on by default, and counts are for each trial.

    >>> import firmgrid as fg
    >>> network = fg.load("rbts").add(fg.Generator("firm", bus="3", capacity_mw=12))
    >>> print(fg.credit(network, ["firm"], flow="copperplate").indices["elcc"])
    12.00000 MW
    """
    names = [resources] if isinstance(resources, str) else list(dict.fromkeys(map(str, resources)))
    options = Options(
        method=method,
        seed=seed,
        plain=plain,
        importance=importance,
        samples=samples,
        years=years,
        tolerance=tolerance,
        max_samples=max_samples,
        max_years=max_years,
    )
    execution = Execution(workers, scheduler, checkpoint, progress, max_seconds)
    with stopwatch() as elapsed, execution:
        method, grid = choose_method(
            network, options, flow, peak=peak, load_scale=load_scale, resumable=bool(checkpoint)
        )
        _check_question(grid, names, target_lole, metric)
        questions = credit_questions(grid.network, names, metric) if names else []
        if target_lole is not None:
            target_lole = float(target_lole)
            questions.append(peak_question(grid.network, target_lole, peak=peak))
        repeat = options.given() | {"resources": names, "target_lole": target_lole}
        repeat |= {"metric": metric, "method": method, "flow": grid.flow}
        repeat |= {"peak": bool(peak), "load_scale": float(load_scale)}
        execution.identify(network, repeat)
        options = dataclasses.replace(options, method=method, quality=False)
        rounds = Rounds(grid, options, execution, peak=peak)
        met = rounds.answer(questions)
        execution.finish()
        execution.checkpoint.save(now=True)
        seconds = elapsed()
    answers = list(rounds.answers.values())
    if (without := answers[0].reference) and not without[metric].value and not execution.stopped:
        raise InputError(
            "no load was lost without these resources, so there is no risk to compare: "
            "raise the load, or draw more"
        )
    met = met and not any(answer.caveats()[0] for answer in answers)
    largest = max(answers, key=lambda answer: answer.samples)
    source, rows = largest.source, list(_cases(answers))
    has_tolerance = method in RANDOM and not (options.samples or options.years)
    done = f"a round of {largest.samples:,} {source.noun}" if source else "only part of its search"
    return StudyResult(
        kind="credit",
        network=network.name,
        method=method,
        flow=grid.flow,
        seed=options.seed if method in RANDOM else None,
        hours=network.hours,
        samples=largest.samples,
        years=largest.samples if source and source.span == "year" else None,
        effective_samples=largest.effective_samples,
        seconds=seconds,
        converged=met if has_tolerance or execution.stopped == "out of time" else None,
        partial=execution.interrupted,
        options=repeat,
        inputs=network,
        notes=[
            *input_notes(network, flow),
            *_notes(answers, execution),
            *execution.stop_note(done),
        ],
        indices=_indices(answers, sum(mw for _, mw in sizes_by_bus(network, names))),
        breakdowns={"cases": rows} if rows else {},
    )


def _check_question(grid: Grid, names: Sequence[str], target: object, metric: str) -> None:
    network = grid.network
    if not names and target is None:
        raise InputError("name the resources to credit (--resource), or a target (--target-lole)")
    if metric not in UNITS:
        raise InputError(f"metric must be lole or eens, not {metric!r}")
    if target is not None and not (isinstance(target, Real) and 0 < float(target) < network.hours):
        raise InputError(f"target_lole must be above 0 and below {network.hours} h, not {target!r}")
    if not network.peak_mw:
        raise InputError("the network has no load")
    for name in names:
        if isinstance(network.find(name), Bus):
            raise InputError(f"{name!r} is a bus: name the resources at it")
        if isinstance(network.find(name), Branch) and grid.flow == "copperplate":
            raise InputError(f"the copper plate cannot model branch {name!r}: choose another flow")


def _indices(answers: Sequence[Answer], size_mw: float) -> dict[str, Estimate]:
    indices = {}
    for answer in answers:
        if answer.crossing:
            indices[answer.question.index] = found = answer.crossing.estimate
            if answer.reference and size_mw:
                indices[f"{answer.question.index}_share"] = found.scaled(1 / size_mw, "")
    return indices


def _cases(answers: Sequence[Answer]) -> Iterator[Row]:
    for answer in answers:
        if answer.reference and (case := answer.question.reference):
            yield {"case": case.name} | {name: x.estimate for name, x in answer.reference.items()}


def _notes(answers: Sequence[Answer], execution: Execution) -> Iterator[str]:
    for answer in answers:
        source, label = answer.source, answer.question.label
        if answer.too_few_events:
            yield f"There is no {label}: too little loss was seen."
        elif not answer.crossing and not execution.stopped:
            yield f"There is no {label}: no amount gives that risk."
        if source is None or execution.stopped or answer.share_done(source) >= 1:
            continue
        if (rule := source.rule(answer.question.tolerance)).tolerance:
            why = "".join(rule.shortfall(target) or "" for target in answer.targets)
            yield (
                f"The tolerance of {100 * rule.tolerance:g} % was not reached in "
                f"{answer.samples:,} {source.noun}: {why or f'the {label} needs more'}. "
                f"Raise max_{source.noun} (--max-{source.noun}) to go on."
            )
    yield from max(answer.caveats() for answer in answers)[1]
    if any(answer.crossing and answer.crossing.in_step for answer in answers):
        yield _STEPS
