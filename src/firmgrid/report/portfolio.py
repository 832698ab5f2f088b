"""The report of a choice of portfolio: its finding and its sections."""

from collections.abc import Iterator

from firmgrid.report.blocks import Section, Summary, chart, section, table
from firmgrid.report.expansion import rankings, risk_with
from firmgrid.report.planning_plots import by_growth
from firmgrid.report.prose import amount, listed, percent, thousands
from firmgrid.report.standard import Standard
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.results.wording import tabulate
from firmgrid.stats.estimate import Estimate


def summarise(result: StudyResult, standard: Standard) -> Summary:
    first, *later = sorted(result.breakdowns["portfolios"], key=lambda row: row["load_growth"])
    rows = by_growth(result).get(first["load_growth"], [])
    sentences = [*_doubts(first), *_limits(result)]
    sentences += [risk_with(base, result, standard) for base in rows[:1]]
    for row in (row for row in rows[1:] if row["alternative"] == first["alternative"]):
        gain = f"The net gain is {amount(thousands(row['net_gain']))} a year."
        sentences += [risk_with(row, result, standard), gain]
    for found in later:
        sentences += [_choice(result, found), *_doubts(found)]
    return Summary(_choice(result, first), sentences)


def _doubts(found: Row) -> Iterator[str]:
    if not found["proven"]:
        yield f"This is not proven: {found.get('why_not_proven') or 'the search was cut short'}."


def _choice(result: StudyResult, found: Row) -> str:
    at = f"At {percent(found['load_growth'])} load growth"
    if found["alternative"] is None:
        return f"{at}, no set of projects was found within the limits."
    chosen = [
        row["alternative"]
        for row in result.breakdowns["projects"]
        if row["chosen"] and row["load_growth"] == found["load_growth"]
    ]
    best = "the best choice" if found["proven"] else "the best choice found"
    return f"{at}, {best} is {listed(chosen) or 'to build nothing'}."


def _limits(result: StudyResult) -> Iterator[str]:
    if (budget := result.options["budget"]) is not None:
        yield f"The budget is {budget / 1e3:,.7g} k$ of capital."
    if (limit := result.options["eens_limit_mwh"]) is not None:
        yield f"EENS may be at most {limit:,.7g} MWh."


def sections(result: StudyResult, standard: Standard) -> list[Section]:
    searches = [
        {
            "growth": percent(row["load_growth"]),
            "choice": row["alternative"] or "none",
            "optimality_gap": "unknown"
            if row["gap"] is None
            else Estimate(row["gap"] / 1e3, 0, "k$"),
            "proven": row["proven"],
            "sets_tried": row["sets_tried"],
            **{name: row[name] for name in ("searched_on",) if name in row},
        }
        for row in result.breakdowns["portfolios"]
    ]
    chosen_at: dict[str, list[str]] = {}
    for row in result.breakdowns["projects"]:
        levels = chosen_at.setdefault(row["alternative"], [])
        levels += [percent(row["load_growth"])] * row["chosen"]
    projects = [
        {"project": name, "chosen_at_growth": ", ".join(x) or "never"}
        for name, x in chosen_at.items()
    ]
    return [
        *section(
            "The choice",
            "The gap is the most that another set could save in a year. Like the proof, it holds "
            "for the sample that was searched.",
            table("", tabulate(searches)),
            chart(result, "network"),
            table("The candidates", tabulate(projects, most=50), "projects"),
            chart(result, "costs"),
        ),
        *section(
            "The best sets, assessed afresh",
            "These samples, if any, are not the ones on which the sets were chosen.",
            *rankings(result, standard),
        ),
    ]
