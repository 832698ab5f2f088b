"""From the searches and the fresh assessment of their finalists to tables and notes."""

import math
from collections.abc import Iterator, Sequence

from firmgrid.results.study_result import Row, StudyResult
from firmgrid.studies.expansion.study import Study
from firmgrid.studies.portfolio.candidates import Chosen
from firmgrid.studies.portfolio.search import FINALISTS, Search


def fresh_rows(search: Search, fresh: StudyResult) -> dict[Chosen, Row]:
    """Of those best sets that were assessed afresh, in the search's order."""
    rows, name = _rows_at(fresh, search.level.growth), search.level.candidates.name
    return {x: rows[name(x)] for x in search.ranking()[:FINALISTS] if name(x) in rows}


def tables(searches: Sequence[Search], fresh: StudyResult) -> dict[str, Sequence[Row]]:
    study, portfolios, projects = searches[0].level.candidates.study, [], []
    for search in searches:
        winner, growth = _winner(search, fresh), search.level.growth
        portfolios.append(_summary(search, winner))
        projects += [
            {"load_growth": growth, "alternative": x.name, "chosen": n in (winner or ())}
            for n, x in enumerate(search.level.candidates.projects)
        ]
    rows = [{**x, "within_limit": _is_within(study, x)} for x in fresh.breakdowns["rows"]]
    return {"portfolios": portfolios, "projects": projects, **fresh.breakdowns, "rows": rows}


def notes(search: Search, fresh: StudyResult) -> Iterator[str]:
    candidates, winner = search.level.candidates, _winner(search, fresh)
    study, at = candidates.study, f"At {100 * search.level.growth:g} % growth"
    if why := search.why_not_proven():
        found = (
            "no set was found, but one may exist" if winner is None else "the choice is not proven"
        )
        yield f"{at}, {found}: {why}."
    elif winner is None:
        yield f"{at}, no set that is allowed keeps EENS within {study.eens_limit_mwh:g} MWh."
    if winner is None or not (rows := _rows_at(fresh, search.level.growth)):
        return
    if winner != (first := search.ranking()[0]):
        yield (
            f"{at}, exact figures put the choice ahead of {candidates.name(first)!r}, which the "
            "search's cost, gap and proof refer to."
        )
    own = rows[candidates.name(winner)]
    if not _is_within(study, own):
        yield f"{at}, the choice is above the limit when assessed afresh: {own['eens']}."
    advice = "" if search.level.execution.stopped else " Raise search_samples."
    for other, row in rows.items():
        if row["total_cost"].value < own["total_cost"].value and _is_within(study, row):
            yield f"{at}, {other!r} costs less when assessed afresh.{advice}"


def _rows_at(result: StudyResult, growth: float) -> dict[str, Row]:
    return {x["alternative"]: x for x in result.breakdowns["rows"] if x["load_growth"] == growth}


def _is_within(study: Study, row: Row) -> bool:
    return study.eens_limit_mwh is None or row["eens"].value <= study.eens_limit_mwh


def _winner(search: Search, fresh: StudyResult) -> Chosen | None:
    """The search's own, as a choice by fresh samples would flatter it; but exact figures rule."""
    rows, first = fresh_rows(search, fresh), next(iter(search.ranking()), None)
    if any(row["eens"].stderr for row in rows.values()):
        return first
    allowed = [x for x, row in rows.items() if _is_within(search.level.candidates.study, row)]
    return min(allowed, key=lambda chosen: rows[chosen]["total_cost"].value, default=first)


def _summary(search: Search, winner: Chosen | None) -> Row:
    cost, why = search.cost_at(1), search.why_not_proven()
    bound = min(cost, search.lowest_untried)
    figures = {
        "search_cost": cost,
        "lower_bound": bound,
        "gap": cost - bound,
        "relative_gap": (cost - bound) / (abs(cost) or 1.0),
    }
    return {
        "load_growth": search.level.growth,
        "alternative": None if winner is None else search.level.candidates.name(winner),
        **{name: x if math.isfinite(x) else None for name, x in figures.items()},
        "proven": why is None,
        "sets_tried": len(search.tried),
        "searched_on": search.basis,
        "why_not_proven": why,
    }
