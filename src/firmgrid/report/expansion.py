"""The report of an expansion study: its finding and its sections."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from firmgrid.report.blocks import Section, Summary, Table, chart, section, table
from firmgrid.report.planning_plots import by_growth, ranked
from firmgrid.report.prose import amount, per_period, percent, thousands
from firmgrid.report.standard import Standard
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.results.wording import tabulate
from firmgrid.stats.estimate import Estimate
from firmgrid.studies.expansion.study import BASE

_CASES_SHOWN = 20
_VERDICTS = {"met": "meets", "missed": "does not meet", "undecided": "may or may not meet"}


def summarise(result: StudyResult, standard: Standard) -> Summary:
    levels = by_growth(result)
    growth, rows = next(iter(levels.items()))
    base, best = rows[0], ranked(rows)[0]
    when = f"At {percent(growth)} load growth, t" if growth or len(levels) > 1 else "T"
    if best is base:
        headline = f"{when}he least cost is to build nothing."
    else:
        gain = amount(thousands(best["net_gain"]))
        headline = (
            f"{when}he best choice is {best['alternative']}, with a net gain of {gain} a year."
        )
    sentences = [f"It cannot be told apart from {best['tied_with']}."] if best["tied_with"] else []
    sentences += [
        f"The place of {row['alternative']} rests on a blank cost: {row['blank_costs']}."
        for row in ranked(rows)
        if row.get("blank_costs") and (row is best or row["blank_costs"].startswith("rank 1 "))
    ]
    sentences += [
        risk_with(row, result, standard) for row in ([base] if best is base else [base, best])
    ]
    return Summary(headline, [*sentences, *_as_load_grows(levels)])


def risk_with(row: Row, result: StudyResult, standard: Standard) -> str:
    return (
        f"With {'nothing built' if row['alternative'] == BASE else row['alternative']}, LOLE is "
        f"{amount(row['lole'])} {per_period(result)}, which "
        f"{_VERDICTS[standard.judge(row['lole'], result.hours)]} the standard of {standard}; "
        f"interruptions cost {amount(thousands(row['eic']))} a year."
    )


def _as_load_grows(levels: dict[float, list[Row]]) -> Iterator[str]:
    winners = [ranked(rows)[0] for rows in levels.values()]
    runs = [list(run) for _, run in groupby(winners, lambda row: row["alternative"])]
    if len(runs) == 1 and len(winners) > 1:
        yield f"The same choice is best at every level, up to {percent(max(levels))} growth."
    for first, *_ in runs[1:]:
        yield f"At {percent(first['load_growth'])} growth, {first['alternative']} takes the lead."


def sections(result: StudyResult, standard: Standard) -> list[Section]:
    lowest, terms = next(iter(by_growth(result).values())), result.options
    return [
        *section(
            "Gains and costs",
            "Net gain is the fall in interruption cost, less the investment and the rise in "
            f"operating cost. Capital is recovered at {percent(terms['discount_rate'])} over "
            f"{terms['life_years']:g} years.",
            chart(result, "net_gain"),
            chart(result, "costs"),
            chart(result, "interruption_cost"),
            table("The best choice, and its lead over the next", tabulate(_leads(result))),
        ),
        *section(
            "The alternatives",
            "",
            chart(result, "network"),
            table(
                "What each costs",
                tabulate(list(map(_price, lowest[1:])), most=_CASES_SHOWN),
                "rows",
            ),
        ),
        *section(
            "Every case, best first",
            "The cases share their random states, so a net gain is known better than the two "
            "costs that it comes from." * bool(result.samples),
            *rankings(result, standard),
        ),
    ]


def rankings(result: StudyResult, standard: Standard) -> Iterator[Table | None]:
    for growth, rows in by_growth(result).items():
        yield table(
            f"Load growth of {percent(growth)}: a peak of {rows[0]['system_peak_mw']:,.6g} MW",
            tabulate(_ranking(rows, standard, result), most=_CASES_SHOWN),
            "rows",
        )


def _leads(result: StudyResult) -> list[Row]:
    return [
        {
            "growth": percent(row["load_growth"]),
            "best": row["alternative"] + " (a tie)" * (not row["distinct"]),
            "lead": thousands(row["lead"]),
        }
        for row in result.breakdowns["best"]
    ]


def _price(row: Row) -> Row:
    capital, yearly = (Estimate(row[x], 0, "$") for x in ("capital_cost", "annual_investment"))
    return {
        "alternative": row["alternative"],
        "capital": thousands(capital),
        "each_year": thousands(yearly),
    }


def _ranking(rows: Sequence[Row], standard: Standard, result: StudyResult) -> list[Row]:
    limited = result.options.get("eens_limit_mwh") is not None
    blanks = any(row.get("blank_costs") for row in rows)
    return [
        {
            "alternative": row["alternative"],
            "lole": row["lole"],
            "standard": standard.judge(row["lole"], result.hours),
            "eens": row["eens"],
            **({"within_limit": row["within_limit"]} if limited else {}),
            "eic": thousands(row["eic"]),
            "total_cost": thousands(row["total_cost"]),
            "net_gain": thousands(row["net_gain"]),
            **({"blank_costs": row["blank_costs"]} if blanks else {}),
        }
        for row in ranked(rows)
    ]
