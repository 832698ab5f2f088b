"""The set of projects of least total cost, found on one sample and assessed on another."""

import dataclasses
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

from firmgrid.execution.backends import plan_execution
from firmgrid.execution.options import Options, Progress, no_progress, require_count
from firmgrid.jit import stopwatch
from firmgrid.results.result import Interrupted
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.studies.expansion.alternative import Alternative
from firmgrid.studies.expansion.expand import Running, compare, require_study
from firmgrid.studies.expansion.money import annuity
from firmgrid.studies.expansion.study import BASE, Study, annual_investment
from firmgrid.studies.portfolio.candidates import Candidates, Chosen
from firmgrid.studies.portfolio.search import Search

_MOST_SEARCH_SAMPLES = 2**20
_MOST_ROUNDS = 5
_SEARCH_CELLS = 2**23
"""States times buses and branches: the search holds them all at once."""


def choose_portfolio(
    study: Study,
    *,
    search_samples: int | None = None,
    max_sets: int = 300,
    seed: int = 1,
    plain: bool = False,
    importance: bool | None = None,
    samples: int | None = None,
    tolerance: float | None = None,
    max_samples: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> StudyResult:
    """At each level of load, the cheapest set of alternatives within the budget and EENS limit.

    The tables are `portfolios`, with the choice and its optimality gap; `projects`, with what is
    chosen; and those of `expand`, for the best three sets on fresh samples.

    Args:
        search_samples: the states on which sets are chosen: 65,536, or fewer on a large network.
            The copper plate needs none.
        max_sets: stop after trying this many sets, and report the gap that is left.

    The other arguments are those of `expand`, and govern the fresh assessment.

    >>> import firmgrid as fg
    >>> study = fg.load_study("rts79-reserve").replace(eens_limit_mwh=2000)
    >>> fg.choose_portfolio(study).breakdowns["portfolios"][0]["alternative"]
    '20 MW unit x4'
    """
    require_study(study)
    if search_samples is None:
        size = len(study.network.buses) + len(study.network.branches)
        search_samples = min(max(_SEARCH_CELLS // size, 4096), 65_536)
    searching = Options(
        seed=seed,
        plain=plain,
        importance=importance,
        samples=require_count("search_samples", search_samples, _MOST_SEARCH_SAMPLES),
    )
    options = dataclasses.replace(
        searching, samples=samples, tolerance=tolerance, max_samples=max_samples
    )
    max_sets = require_count("max_sets", max_sets, 10**6)
    report = plan_execution(study.network, {}, workers, scheduler, None, progress).progress
    with stopwatch() as elapsed:
        candidates = Candidates(study)
        searches = [Search(candidates, growth, searching) for growth in study.load_growth]
        running = Running(workers, scheduler, checkpoint, lambda done: report(0.8 + 0.2 * done))
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            interrupted = _search(searches, max_sets, report)
            if interrupted:  # a probe, so that Ctrl-C ends the run soon
                options = dataclasses.replace(searching, samples=4096)
                running = Running(workers, scheduler, None, running.progress)
            choices = [
                [_bundle(candidates, chosen) for chosen in search.finalists() if chosen]
                for search in searches
            ]
            fresh = compare(candidates.study, choices, options, running, study.eens_limit_mwh)
            last = interrupted or fresh.partial or not rounds_left
            if last or not _strike_refuted(candidates, searches, fresh):
                break
            # The checkpoint belongs to the first finalists, and the bar is already full.
            report = no_progress
            running = Running(workers, scheduler, None, no_progress)
        portfolios, projects = [], []
        for growth, search in zip(study.load_growth, searches, strict=True):
            winner = _winner(candidates, search, _rows_at(fresh, growth))
            portfolios.append(_summary(candidates, search, growth, winner))
            projects += [
                {"load_growth": growth, "alternative": x.name, "chosen": n in (winner or ())}
                for n, x in enumerate(candidates.projects)
            ]
        seconds = elapsed()
    rows = [{**x, "within_limit": _is_within(study, x)} for x in fresh.breakdowns["rows"]]
    repeat = {name: x for name, x in fresh.options.items() if name != "method"}
    repeat |= {"portfolio": True, "search_samples": searching.samples, "max_sets": max_sets}
    result = dataclasses.replace(
        fresh,
        kind="portfolio",
        inputs=study.network,
        seed=options.seed if fresh.samples or fresh.flow != "copperplate" else None,
        seconds=seconds,
        partial=fresh.partial or interrupted,
        options=repeat | {"budget": study.budget, "eens_limit_mwh": study.eens_limit_mwh},
        notes=[*fresh.notes, *_notes(study, portfolios, fresh)],
        breakdowns={
            "portfolios": portfolios,
            "projects": projects,
            **fresh.breakdowns,
            "rows": rows,
        },
    )
    if result.partial:
        raise Interrupted(result)
    return result


def _search(searches: Sequence[Search], max_sets: int, report: Progress) -> bool:
    """Whether Ctrl-C cut it short."""
    try:
        for level, search in enumerate(searches):
            for _ in search.run(max_sets):
                share = search.sets_tried / (search.sets_tried + 10)  # a guess: the end is unknown
                report(0.8 * (level + share) / len(searches))
    except KeyboardInterrupt:
        if not searches[0].sets_tried:
            raise
        return True
    return False


def _strike_refuted(candidates: Candidates, searches: Sequence[Search], fresh: StudyResult) -> bool:
    """Where the cheapest finalist is clearly over the limit, drop all that are, and say so."""
    study, struck = candidates.study, False
    if study.eens_limit_mwh is None:
        return False
    for growth, search in zip(study.load_growth, searches, strict=True):
        rows = _rows_at(fresh, growth)
        eens = {chosen: rows[_name(candidates, chosen)]["eens"] for chosen in search.finalists()}
        over = [one for one, x in eens.items() if x.value - 2 * x.stderr > study.eens_limit_mwh]
        if next(iter(eens), None) in over:
            struck = True
            for chosen in over:
                search.strike(chosen)
    return struck


def _name(candidates: Candidates, chosen: Chosen) -> str:
    return " + ".join(candidates.projects[number].name for number in sorted(chosen)) or BASE


def _bundle(candidates: Candidates, chosen: Chosen) -> tuple[Alternative, list[Alternative]]:
    """One name and price for the set, and its projects."""
    study, parts = candidates.study, [candidates.projects[number] for number in sorted(chosen)]
    capital = math.fsum(part.capital_cost for part in parts)
    annual = math.fsum(annual_investment(study, part) for part in parts)
    # Projects can have lives of their own; what that changes goes into the annual cost.
    rest = annual - annuity(capital, study.discount_rate, study.life_years)
    return Alternative(_name(candidates, chosen), capital_cost=capital, annual_cost=rest), parts


def _rows_at(result: StudyResult, growth: float) -> dict[str, Row]:
    return {x["alternative"]: x for x in result.breakdowns["rows"] if x["load_growth"] == growth}


def _is_within(study: Study, row: Row) -> bool:
    return study.eens_limit_mwh is None or row["eens"].value <= study.eens_limit_mwh


def _winner(candidates: Candidates, search: Search, fresh: dict[str, Row]) -> Chosen | None:
    """The search's own, as a choice by fresh samples would flatter it; but exact figures rule."""
    rows = {chosen: fresh[_name(candidates, chosen)] for chosen in search.finalists()}
    if any(row["eens"].stderr for row in rows.values()):
        return next(iter(rows))
    allowed = [chosen for chosen, row in rows.items() if _is_within(candidates.study, row)]
    return min(allowed, key=lambda x: rows[x]["total_cost"].value, default=next(iter(rows), None))


def _summary(candidates: Candidates, search: Search, growth: float, winner: Chosen | None) -> Row:
    cost = min(search.costs.values(), default=math.inf)
    bound = min(cost, search.lowest_untried)
    figures = {
        "search_cost": cost,
        "lower_bound": bound,
        "gap": cost - bound,
        "relative_gap": (cost - bound) / (abs(cost) or 1.0),
    }
    return {
        "load_growth": growth,
        "alternative": None if winner is None else _name(candidates, winner),
        **{name: x if math.isfinite(x) else None for name, x in figures.items()},
        "proven": search.lowest_untried >= cost,
        "sets_tried": search.sets_tried,
    }


def _notes(study: Study, portfolios: Sequence[Row], fresh: StudyResult) -> Iterator[str]:
    if study.network.damage_functions and study.interruption_cost_per_kwh is None:
        yield "Damage functions need durations, so a portfolio uses the costs per kWh instead."
    for found in portfolios:
        at, name = f"At {100 * found['load_growth']:g} % growth", found["alternative"]
        if not found["proven"]:
            yield (
                f"{at}, the search stopped after {found['sets_tried']} sets, and a better one may "
                "be left. Raise max_sets (--max-sets) to go on."
            )
        elif name is None:
            yield f"{at}, no set that is allowed keeps EENS within {study.eens_limit_mwh:g} MWh."
        if name is None:
            continue
        rows = _rows_at(fresh, found["load_growth"])
        own = rows[name]
        if not _is_within(study, own):
            yield f"{at}, the choice is above the limit when assessed afresh: {own['eens']}."
        for other, row in rows.items():
            if row["total_cost"].value < own["total_cost"].value and _is_within(study, row):
                yield f"{at}, {other!r} costs less when assessed afresh. Raise search_samples."
