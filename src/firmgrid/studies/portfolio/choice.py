"""The set of projects of least total cost, found on one sample and assessed on another."""

import dataclasses
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options, require_count
from firmgrid.execution.progress import Progress
from firmgrid.jit import stopwatch
from firmgrid.results.study_result import StudyResult
from firmgrid.studies.expansion.alternative import Alternative
from firmgrid.studies.expansion.expand import compare, digest_of, require_study, terms_of
from firmgrid.studies.expansion.money import annuity
from firmgrid.studies.expansion.study import Study, notes_of
from firmgrid.studies.interruption import interruptible
from firmgrid.studies.portfolio import findings
from firmgrid.studies.portfolio.benders import BendersSearch
from firmgrid.studies.portfolio.candidates import Candidates, Chosen
from firmgrid.studies.portfolio.local_search import LocalSearch
from firmgrid.studies.portfolio.resuming import finalists_of_release, open_checkpoint
from firmgrid.studies.portfolio.sampling import search_sampling
from firmgrid.studies.portfolio.search import FINALISTS, Level, Search

_MOST_ROUNDS = 5
_SEARCH_SHARE = 0.8
"""Of the progress bar."""
_STATES_AFTER_CTRL_C = 4096


@interruptible("portfolio")
def choose_portfolio(
    study: Study,
    *,
    search_samples: int | None = None,
    max_sets: int = 300,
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
    """At each level of load, the cheapest set of alternatives within the budget and EENS limit.

    The tables are `portfolios`, with the choice and whether it is proven; `projects`, with what is
    chosen; and those of `expand`, for the best three sets on fresh samples.

    Args:
        search_samples: the sample on which sets are chosen: 65,536 states, or fewer on a large
            network, and none on the copper plate. With storage or other chronology, 4,096 days,
            or up to 2,000 years where whole years are needed or asked for.
        max_sets: stop after trying this many sets. With chronology, a choice is proven only if no
            more than this many are allowed.

    The other arguments are those of `expand`, and govern the fresh assessment.

    >>> import firmgrid as fg
    >>> study = fg.load_study("rts79-reserve").replace(eens_limit_mwh=2000)
    >>> fg.choose_portfolio(study).breakdowns["portfolios"][0]["alternative"]
    '20 MW unit x4'
    """
    require_study(study)
    asked = Options(
        seed=seed,
        plain=plain,
        importance=importance,
        samples=samples,
        years=years,
        tolerance=tolerance,
        max_samples=max_samples,
        max_years=max_years,
    )
    max_sets = require_count("max_sets", max_sets, 10**6)
    execution = Execution(workers, scheduler, checkpoint, progress, max_seconds)
    with execution, stopwatch() as elapsed:
        candidates = Candidates(study, in_time=bool(years or max_years))
        options = dataclasses.replace(asked, method="sequential" if candidates.in_time else None)
        searching, count = search_sampling(candidates, options, search_samples)
        prefix, stored = open_checkpoint(execution, checkpoint, candidates, options, count)
        searches = [
            (LocalSearch if candidates.in_time else BendersSearch)(
                Level(candidates, growth, searching, count, execution, f"{prefix}level {number}."),
                max_sets,
            )
            for number, growth in enumerate(study.load_growth)
        ]
        fresh = _search_and_assess(searches, options, stored) or _after_ctrl_c(searches, seed)
        execution.finish()
        notes = [*fresh.notes, *candidates.notes]
        notes += [note for search in searches for note in findings.notes(search, fresh)]
        terms = {"flow": fresh.flow, "operating_cost": study.operating_cost, **terms_of(study)}
        terms |= {"portfolio": True, "search_samples": count, "max_sets": max_sets}
        terms |= {"budget": study.budget, "eens_limit_mwh": study.eens_limit_mwh}
        sampled = fresh.samples or candidates.in_time or fresh.flow != "copperplate"
        return dataclasses.replace(
            fresh,
            kind="portfolio",
            inputs=study.network,
            seed=asked.seed if sampled else None,
            seconds=elapsed(),
            converged=False if execution.stopped else fresh.converged,
            partial=execution.interrupted,
            options=asked.given() | terms,
            notes=notes,
            breakdowns=findings.tables(searches, fresh),
        )


def _search_and_assess(
    searches: Sequence[Search], options: Options, stored: str | None
) -> StudyResult | None:
    """The finalists on fresh samples, unless Ctrl-C came before those. `stored` is the digest of
    finalists that release 0.1.0 began to assess."""
    execution, fresh = searches[0].level.execution, None
    with execution.stoppable():
        for number in range(_MOST_ROUNDS):
            start = 1.0 if number else 0.0  # the bar is full after the first round
            with execution.step(start, 1):
                with execution.step(0, _SEARCH_SHARE):
                    _search(searches, execution)
                if execution.interrupted:
                    break
                with execution.step(_SEARCH_SHARE, 1):
                    fresh = _resume_or_assess(searches, options, None if number else stored)
            refuted = [_refuted(search, fresh) for search in searches]
            if execution.stopped or not any(refuted) or number == _MOST_ROUNDS - 1:
                break
            fresh = None
            for search, sets in zip(searches, refuted, strict=True):
                search.refuted.update(sets)
    return fresh


def _search(searches: Sequence[Search], execution: Execution) -> None:
    with execution.stoppable():
        for number, search in enumerate(searches):
            with execution.step(number / len(searches), (number + 1) / len(searches)):
                search.run()
    execution.checkpoint.save(now=True)


def _resume_or_assess(
    searches: Sequence[Search], options: Options, stored: str | None
) -> StudyResult:
    execution = searches[0].level.execution
    if stored and (finalists := finalists_of_release(searches, stored)):
        options = dataclasses.replace(options, method="sampling")
        return _assess(searches, finalists, options, execution, "")
    finalists = [search.ranking()[:FINALISTS] for search in searches]
    keys = [list(map(x.level.key, own)) for x, own in zip(searches, finalists, strict=True)]
    prefix = f"finalists {digest_of((searches[0].level.prefix, keys))} "
    fresh = _assess(searches, finalists, options, execution, prefix)
    note = "The checkpoint compares other cases than these finalists, which were assessed anew."
    return dataclasses.replace(fresh, notes=[*fresh.notes, *[note] * bool(stored)])


def _after_ctrl_c(searches: Sequence[Search], seed: int) -> StudyResult:
    """A brief assessment where states will do. Days or years would keep the user waiting."""
    if not searches[0].tried:
        raise KeyboardInterrupt
    candidates = searches[0].level.candidates
    note = "This result is partial: the run was interrupted"
    study, finalists = candidates.study, [search.ranking()[:FINALISTS] for search in searches]
    if not candidates.in_time:
        brief = Options(seed=seed, importance=False, samples=_STATES_AFTER_CTRL_C)
        options = Options() if study.flow == "copperplate" else brief
        with suppress(KeyboardInterrupt), Execution(workers=1) as execution:
            fresh = _assess(searches, finalists, options, execution, "")
            notes = [*fresh.notes, f"{note}, and the best sets so far were assessed briefly."]
            return dataclasses.replace(fresh, notes=notes)
    return StudyResult(
        kind="portfolio",
        network=study.network.name,
        method="sequential" if candidates.in_time else "undecided",
        flow=str(study.flow),
        seed=seed,
        hours=study.network.hours,
        samples=0,
        seconds=0.0,
        notes=[
            *notes_of(study),
            f"{note} before any set was assessed afresh.",
        ],
        breakdowns={"rows": [], "best": [], "pairs": []},
    )


def _assess(
    searches: Sequence[Search],
    finalists: Sequence[Sequence[Chosen]],
    options: Options,
    execution: Execution,
    prefix: str,
) -> StudyResult:
    candidates = searches[0].level.candidates
    choices = [[_bundle(candidates, chosen) for chosen in level if chosen] for level in finalists]
    study = candidates.study
    return compare(study, choices, options, execution, study.eens_limit_mwh, prefix)


def _refuted(search: Search, fresh: StudyResult) -> list[Chosen]:
    """If the cheapest finalist is clearly over the EENS limit, all of them that are."""
    eens = {chosen: row["eens"] for chosen, row in findings.fresh_rows(search, fresh).items()}
    limit = math.inf if search.limit is None else search.limit
    over = [chosen for chosen, x in eens.items() if x.value - 2 * x.stderr > limit]
    return over if next(iter(eens), None) in over else []


def _bundle(candidates: Candidates, chosen: Chosen) -> tuple[Alternative, list[Alternative]]:
    """One name and price for the set, and its projects."""
    study, parts = candidates.study, [candidates.projects[number] for number in sorted(chosen)]
    capital = math.fsum(part.capital_cost for part in parts)
    annual = math.fsum(candidates.investment[sorted(chosen)])
    # Projects can have lives of their own; what that changes goes into the annual cost.
    rest = annual - annuity(capital, study.discount_rate, study.life_years)
    return Alternative(candidates.name(chosen), capital_cost=capital, annual_cost=rest), parts
