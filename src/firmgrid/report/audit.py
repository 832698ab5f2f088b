"""The report of a bottleneck audit: its finding and its sections."""

from collections.abc import Iterator

from firmgrid.model.naming import listed
from firmgrid.report.blocks import (
    ROWS_SHOWN,
    Section,
    Summary,
    Table,
    breakdown,
    chart,
    of_indices,
    section,
    table,
)
from firmgrid.report.prose import amount, per_period
from firmgrid.report.standard import Standard
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.results.wording import tabulate
from firmgrid.stats.estimate import Estimate

_CAUSES = {
    "generation": "lack of generation",
    "congestion": "congestion",
    "islanding": "buses being cut off",
}
_REMEDIES = (
    ("circuits", "eens_saved", "A second circuit beside {branch} would save {}."),
    ("branches", "eens_per_mw", "More rating is worth most on {branch}, where it saves {}."),
    (
        "sites",
        "eens_per_mw",
        "Firm generation is worth most at bus {bus}, where it saves {}.",
    ),
)
_NAMES_SHOWN = 6


def summarise(result: StudyResult, standard: Standard) -> Summary:
    eens, (first, second, *_) = result.indices["eens"], result.breakdowns["causes"]
    if not eens.value:
        return Summary("No loss of load was seen in this run.", [f"EENS is {amount(eens)}."])
    cause, doubt = _CAUSES[first["cause"]], first["eens"].stderr + second["eens"].stderr
    if _is_clear(Estimate(first["eens"].value - second["eens"].value, doubt, "MWh")):
        headline = f"The main cause of lost energy is {cause}."
    else:
        headline = f"The main causes of lost energy are {cause} and {_CAUSES[second['cause']]}."
    share = (
        f"Of {amount(eens)} not served {per_period(result)} (EENS), "
        f"{amount(first['eens'])} is due to {cause}."
    )
    return Summary(headline, [share, *_worst_cut(result), *_remedies(result)])


def _worst_cut(result: StudyResult) -> Iterator[str]:
    for cut in map(_shortened, result.breakdowns["cuts"][:1]):
        parts = [
            f"{cut[x]} {state}"
            for x, state in (("out", "out"), ("at_limit", "at the limit"))
            if cut[x]
        ]
        where = f"{'buses' if ', ' in cut['buses'] else 'bus'} {cut['buses']}"
        yield (
            f"The worst cut, with {' and '.join(parts) or 'no branch across it'}, "
            + (f"parts {where} from the rest and " if cut["buses"] else "")
            + f"loses {amount(cut['eens'])}."
        )


def _remedies(result: StudyResult) -> Iterator[str]:
    for name, column, sentence in _REMEDIES:
        for row in result.breakdowns[name][:1]:
            if _is_clear(row[column]):
                yield sentence.format(amount(row[column]), **row)


def _is_clear(found: Estimate) -> bool:
    return found.value > 2 * found.stderr


def sections(result: StudyResult, standard: Standard) -> list[Section]:
    cuts = list(map(_shortened, result.breakdowns["cuts"]))
    return [
        *of_indices(result),
        *section(
            "Why load is lost",
            "A cut is a set of branches, each out or at its limit, that keeps available generation "
            "from the load. The buses are those that it separates from the rest, if any.",
            chart(result, "network"),
            chart(result, "causes"),
            breakdown(result, "causes", "By cause", ("cause", "eens", "eic")),
            table(
                "The cuts that lose the most",
                tabulate(
                    cuts, ("cause", "out", "at_limit", "buses", "hours", "eens", "eic"), ROWS_SHOWN
                ),
                "cuts",
            ),
        ),
        *section(
            "What would help",
            "More rating relieves congestion only. A second circuit also stands in for the first "
            "when it is out, and under DC flow it can make matters worse.",
            chart(result, "circuits"),
            _savings(
                result,
                "circuits",
                "What a second circuit saves",
                "branch",
                "eens_saved",
                "eic_saved",
            ),
            chart(result, "branches"),
            _savings(
                result,
                "branches",
                "What rating saves, and how long it binds",
                "branch",
                "eens_per_mw",
                "binding",
            ),
            chart(result, "sites"),
            _savings(
                result, "sites", "What firm generation saves", "bus", "eens_per_mw", "eic_per_mw"
            ),
        ),
    ]


def _savings(result: StudyResult, name: str, caption: str, *columns: str) -> Table | None:
    """The rows that save anything. The unit already says "per MW"."""
    rows = [
        {column.removesuffix("_per_mw"): row[column] for column in columns if column in row}
        for row in result.breakdowns[name]
        if row[columns[1]].value
    ]
    return table(caption, tabulate(rows, most=ROWS_SHOWN), name)


def _shortened(cut: Row) -> Row:
    return {
        **cut,
        **{
            column: listed(cut[column].split(", "), _NAMES_SHOWN)
            for column in ("out", "at_limit", "buses")
        },
    }
