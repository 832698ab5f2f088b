"""The sections of each kind of report, and the flags that would give those it lacks."""

from collections.abc import Iterator

from firmgrid.model.calendar import written
from firmgrid.report.assessment_plots import notable_buses
from firmgrid.report.blocks import (
    ROWS_SHOWN,
    Section,
    Table,
    breakdown,
    chart,
    of_indices,
    section,
    table,
)
from firmgrid.report.standard import Standard
from firmgrid.results.result import Result
from firmgrid.results.study_result import StudyResult
from firmgrid.results.wording import label, quality_table, tabulate

_YEARS = {
    "p50": "The median",
    "p90": "1 in 10",
    "p95": "1 in 20",
    "p99": "1 in 100",
    "cvar95": "Mean of the worst 5 %",
}


def of_assessment(result: StudyResult, standard: Standard) -> list[Section]:
    assert isinstance(result, Result)
    quality = result.quality and table("", quality_table(result.quality))
    columns = ("bus", "lole", "eens", "lolf", "eic")
    buses = tabulate(result._worst_buses(), columns, len(notable_buses(result)))
    return [
        *of_indices(result),
        *section(
            "Where load is lost",
            "The total is the least that the system allows. Of that, the buses with the lowest "
            "interruption cost are shed first, and buses of equal cost share in proportion.",
            chart(result, "network"),
            chart(result, "buses"),
            table("The worst buses", buses, "buses"),
            breakdown(result, "areas", "By area", ("area", "load_mw", "lole", "lolf", "eens"), 30),
        ),
        *section(
            "Quality of capacity",
            "Each MW of capacity is needed or not, exists or not, and can reach the load or not. "
            "Bottled, shortfall and deficit add up to the load not served.",
            chart(result, "quality"),
            chart(result, "losses"),
            quality or None,
            chart(result, "needed_distributions"),
            chart(result, "unneeded_distributions"),
        ),
        *section(
            "When load is lost",
            _study_period(result),
            chart(result, "hours"),
            chart(result, "calendar"),
            chart(result, "month_and_hour"),
        ),
        *section(
            "How years differ",
            "The indices are means over many years, of which one can be far worse.",
            chart(result, "years"),
            chart(result, "weather_years"),
            _spread(result),
            breakdown(
                result, "weather_years", "By weather year", ("weather_year", "lole", "eens"), 50
            ),
        ),
        *section(
            "Critical components",
            "A loss often takes several outages at once, so the shares can add up to more than 1.",
            chart(result, "components"),
            breakdown(
                result,
                "components",
                "What would be saved if each part never failed",
                ("component", "eens", "eens_share"),
            ),
            _failures(result),
        ),
        *section(
            "Resources",
            "",
            chart(result, "outage_table"),
            breakdown(result, "stores", "Stores", ("name", "discharged", "charged", "unpaid")),
            breakdown(
                result,
                "load_shaping",
                "Load shaping",
                (
                    "name",
                    "weather_year",
                    "clipped_mwh",
                    "recovered_mwh",
                    "filled_mwh",
                    "peak_after_mw",
                ),
            ),
            breakdown(
                result,
                "production",
                "Production, in merit order",
                ("unit", "capacity_mw", "energy", "starts", "cost"),
                40,
            ),
        ),
        *section("Convergence", "", chart(result, "convergence")),
    ]


def _failures(result: StudyResult) -> Table | None:
    rows = result.breakdowns.get("failure_states", ())
    return table(
        "The likeliest failures: what is out", tabulate(rows, most=ROWS_SHOWN), "failure_states"
    )


def _study_period(result: StudyResult) -> str:
    if not (result.inputs and result.inputs.calendar):
        return "The study period is taken to start at midnight on 1 January."
    first, last = written(result.inputs.calendar.times[[0, -1]])
    return f"The hours of the profiles run from {first} to {last}."


def _spread(result: StudyResult) -> Table | None:
    spread = {row["index"]: row for row in result.breakdowns.get("spread", ())}
    if not spread:
        return None
    rows = [
        {"year": year, "time_lost": spread["lole"][name], "energy_lost": spread["eens"][name]}
        for name, year in _YEARS.items()
        if name in spread["lole"]
    ]
    return table("Ordinary years and bad ones", tabulate(rows))


def of_availability(result: StudyResult, standard: Standard) -> list[Section]:
    return [
        *of_indices(result),
        *section(
            "Units",
            "Availability is the mean available capacity over the nameplate capacity.",
            chart(result, "availability"),
            chart(result, "replications"),
            breakdown(result, "units", "Each unit", most=100),
        ),
    ]


def of_credit(result: StudyResult, standard: Standard) -> list[Section]:
    risk = breakdown(result, "cases", "Risk without and with the resources")
    return [*of_indices(result), *section("Credit", "", chart(result, "credit"), risk)]


def of_contingencies(result: StudyResult, standard: Standard) -> list[Section]:
    columns = ("outages", "probability", "max_lns", "added_elns", "risk")
    return section(
        "Contingencies",
        "Risk is the probability of the outages, times the load not served that they add on "
        "average, times the study period. A pair adds only what it loses beyond its two members.",
        breakdown(result, "orders", "Single and double outages"),
        breakdown(result, "contingencies", "Those with the most risk", columns, 50),
    )


def of_any_study(result: StudyResult, standard: Standard) -> list[Section]:
    tables = (breakdown(result, name, label(name), most=50) for name in result.breakdowns)
    return [*of_indices(result), *section("Tables", "", *tables)]


def gaps(result: StudyResult) -> Iterator[str]:
    """What another run would add to an assessment's report."""
    if not isinstance(result, Result):
        return
    if result.options.get("quality") is False:
        yield "The quality indices and the main cause: leave out --no-quality."
    elif result.quality and "distributions" not in result.details:
        yield "Distributions of the quality indices: --method enumeration, at few load levels."
    if "months" not in result.breakdowns:
        yield "Risk by month and hour, and the spread of years: --method sequential (hourly load)."
    if len(result.details.get("convergence", ())) == 1:
        yield "Convergence: more --samples or --years, as this run took a single step."
    if "components" not in result.breakdowns:
        yield "Critical components: --critical."
    if result.flow != "copperplate":
        yield "Bottlenecks by branch, and what one more MW is worth: firmgrid bottlenecks."
