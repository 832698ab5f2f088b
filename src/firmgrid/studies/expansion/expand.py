"""Comparing expansion alternatives by what they cost and what they save."""

import dataclasses
import hashlib
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from firmgrid.errors import InputError
from firmgrid.execution.checkpoint import fingerprint
from firmgrid.execution.control import Execution
from firmgrid.execution.options import RANDOM, Method, Options
from firmgrid.execution.progress import Progress
from firmgrid.jit import stopwatch
from firmgrid.model.components import Branch, Generator
from firmgrid.model.naming import listed
from firmgrid.montecarlo.driver import drive
from firmgrid.recorders.production import production_notes
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.stats.estimate import Estimate
from firmgrid.studies.assess import assess
from firmgrid.studies.expansion.alternative import Alternative
from firmgrid.studies.expansion.blank_costs import BlankCosts
from firmgrid.studies.expansion.cases import (
    Case,
    Levels,
    Plates,
    build,
    dearest_energy,
    is_unpriced,
    lay_out,
    production_needs_time,
)
from firmgrid.studies.expansion.comparison import Comparison, Sampled
from firmgrid.studies.expansion.money import periods_per_year
from firmgrid.studies.expansion.ranking import Ranking
from firmgrid.studies.expansion.study import BASE, Study, notes_of, projects_of
from firmgrid.studies.expansion.trials import ProductionTrials, Trials, level_sources
from firmgrid.studies.interruption import interruptible

_TERMS = ("load_scale", "peak", "interruption_cost_per_kwh", "discount_rate", "life_years")


class _Run(NamedTuple):
    sampled: Sequence[Sampled | None]
    production: Sequence[Sampled | None]
    samples: int = 0
    years: int | None = None
    converged: bool | None = None
    notes: Sequence[str] = ()


@interruptible("expansion")
def expand(
    study: Study,
    *,
    method: Method | None = None,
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
    """Assess each alternative at each level of load, on the same states, and rank them.

    The arguments are those of `assess`, but `tolerance` is the relative standard error of each EIC,
    importance sampling is on by default, and the cases share the default `max_samples`.
    The tables are `rows`, one for each case; `best`, one for each level; and `pairs`.

    >>> import firmgrid as fg
    >>> best = fg.expand(fg.load_study("rts79-reserve")).breakdowns["best"][0]
    >>> best["alternative"], best["distinct"]
    ('20 MW unit x1', True)
    """
    require_study(study)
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
    choices = [[(project, [project]) for project in projects_of(study)]] * len(study.load_growth)
    with Execution(workers, scheduler, checkpoint, progress, max_seconds) as execution:
        result = compare(study, choices, options, execution)
    if study.budget is not None or study.eens_limit_mwh is not None:
        note = (
            "The budget and the EENS limit bind a portfolio only (--portfolio), not this ranking."
        )
        result = dataclasses.replace(result, notes=[*result.notes, note])
    return result


def require_study(study: object) -> None:
    if not isinstance(study, Study):
        raise InputError(f"expected a Study, not {study!r}: open one with firmgrid.load_study")
    study.network.require_outage_data()


def compare(
    study: Study,
    choices: Sequence[Sequence[tuple[Alternative, Sequence[Alternative]]]],
    options: Options,
    execution: Execution,
    eens_limit_mwh: float | None = None,
    prefix: str | None = None,
) -> StudyResult:
    """For each level, `choices` are a name and price, and the projects that these stand for.

    A caller that has opened the checkpoint itself gives a `prefix` for what is kept there.
    """
    with stopwatch() as elapsed:
        networks = [
            [(x, build(study, parts, growth)) for x, parts in [(Alternative(BASE), ()), *level]]
            for growth, level in zip(study.load_growth, choices, strict=True)
        ]
        resumable = execution.resumable and prefix is None
        method, levels = lay_out(study, networks, options, resumable=resumable)
        grid = levels[0][0].grid
        identities = [[fingerprint(case.grid.network) for case in level] for level in levels]
        repeat = options.given() | {"method": method, "flow": grid.flow}
        terms: dict[str, Any] = {"peak": study.peak, "operating_cost": study.operating_cost}
        if prefix is None:
            execution.identify(study.network, repeat | terms | {"cases": digest_of(identities)})
        in_time = method == "sequential" and any(
            production_needs_time(case.grid.network) for level in levels for case in level
        )
        options = dataclasses.replace(
            options, method=method, quality=False, production=in_time and study.operating_cost
        )
        plates = Plates(study)
        known = [[_known(study, case, options, plates) for case in level] for level in levels]
        done = _run(levels, options, execution, prefix or "")
        execution.finish()
        parts = zip(known, identities, done.sampled, done.production, strict=True)
        comparisons = (Comparison(study.network.hours, *own) for own in parts)
        rankings = [
            Ranking(study, level, comparison, eens_limit_mwh)
            for level, comparison in zip(levels, comparisons, strict=True)
        ]
        pairs = [ranking.pairs() for ranking in rankings]
        rows: list[Row] = []
        for level, chosen, ranking in zip(levels, choices, rankings, strict=True):
            projects = [(), *(parts for _, parts in chosen)]
            blanks = BlankCosts(study, plates, with_inflow=not options.production)
            rows += ranking.rows(blanks.caveats(level, projects, ranking))
        tables = {
            "rows": rows,
            "best": [level[0] for level in pairs if level],
            "pairs": [row for level in pairs for row in level],
        }
        seconds = elapsed()
    return StudyResult(
        kind="expansion",
        network=study.network.name,
        inputs=study.network,
        method=method,
        flow=grid.flow,
        seed=options.seed if done.samples else None,
        hours=study.network.hours,
        samples=done.samples,
        years=done.years,
        seconds=seconds,
        converged=done.converged,
        partial=execution.interrupted,
        options=repeat | terms | terms_of(study),
        notes=[*_model_notes(study, levels, options), *done.notes, *_ties(tables["best"])],
        breakdowns=tables,
    )


def digest_of(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def terms_of(study: Study) -> dict[str, Any]:
    """What a result repeats of the study's own settings."""
    return {"study": study.name} | {name: getattr(study, name) for name in _TERMS}


def _known(study: Study, case: Case, options: Options, plates: Plates) -> list[Estimate]:
    """LOLE, EENS, EIC and operating cost, as far as they need no sampling."""
    network = case.grid.network
    units = {"lole": "h", "eens": "MWh", "eic": "$", "operating_cost": "$"}
    found: dict[str, Estimate] = {}
    if options.method == "convolution":
        found |= plates(network).indices
    elif options.method == "enumeration":
        found |= assess(
            network, method="enumeration", flow=case.grid.flow, peak=study.peak, quality=False
        ).indices
    if study.operating_cost and not options.production:
        found["operating_cost"] = plates(network).indices["operating_cost"]
    return [found.get(name, Estimate(0.0, 0.0, unit)) for name, unit in units.items()]


def _run(levels: Levels, options: Options, execution: Execution, prefix: str) -> _Run:
    nothing = [None] * len(levels)
    if options.method not in RANDOM:
        return _Run(nothing, nothing)
    grids = [[case.grid for case in level] for level in levels]
    sources = level_sources(grids, options, execution, prefix)
    job, years = Trials(sources), None
    production: Sequence[Sampled | None] = nothing
    if options.production and job.source.span == "day":
        with execution.step(0, 0.1):
            total = drive(fuel := ProductionTrials(sources), execution).started().total
        production, years = fuel.sampled(total), total.samples
    run = drive(job, execution).started()
    years = run.total.samples if job.source.span == "year" else years
    return _Run(
        job.sampled(run.total), production, run.total.samples, years, *run.ending(execution)
    )


def _model_notes(study: Study, levels: Levels, options: Options) -> Iterator[str]:
    network, grids = study.network, [case.grid for case in levels[0]]
    yield from notes_of(study)
    if (factor := periods_per_year(network.hours)) != 1:
        yield f"The study period is {network.hours} h, so costs count {factor:.4g} times a year."
    if grids[0].network.damage_functions and options.method != "sequential":
        yield "Damage functions need durations: only the sequential method uses them."
    added = (x for one in study.alternatives for x in one.add if isinstance(x, Generator | Branch))
    if perfect := dict.fromkeys(x.name for x in added if not x.has_outage_data):
        yield f"These new parts have no outage data, and never fail: {listed(perfect)}."
    if not study.operating_cost:
        yield "Operating costs are left out."
        return
    notes = (production_notes(grid, with_inflow=not options.production) for grid in grids)
    yield from dict.fromkeys(note for own in notes for note in own)
    unpriced = [x.name for one in study.alternatives for x in one.add if is_unpriced(x, network)]
    if unpriced and (dearest := dearest_energy(network)):
        yield (
            f"New units with no cost_per_mwh and no profile take that of the dearest unit, "
            f"{dearest:g} $/MWh: {', '.join(dict.fromkeys(unpriced))}."
        )
    starts = any(unit.start_cost or unit.stop_cost for g in grids for unit in g.generators)
    if starts and options.method != "sequential":
        yield "Starts and stops are costed by the sequential method only."


def _ties(best: Sequence[Row]) -> Iterator[str]:
    for row in best:
        if not row["distinct"]:
            yield (
                f"At {100 * row['load_growth']:g} % growth, {row['alternative']!r} and "
                f"{row['over']!r} cannot be told apart: the lead is {row['lead']} a year."
            )
