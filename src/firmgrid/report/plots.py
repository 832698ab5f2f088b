"""Every plot by name."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from firmgrid.errors import InputError
from firmgrid.model.naming import unknown
from firmgrid.report import assessment_plots, planning_plots, study_plots, time_plots
from firmgrid.report.canvas import styled
from firmgrid.report.network_plot import Marks, draw_network
from firmgrid.results.result import Result
from firmgrid.results.study_result import StudyResult
from firmgrid.stats.estimate import Estimate


class PlotKind(NamedTuple):
    draw: Callable[[StudyResult], Figure | None]
    caption: str


def _network(result: StudyResult) -> Figure | None:
    if result.inputs is None or len(result.inputs.buses) < 2:
        return None
    if result.kind == "bottlenecks":
        return draw_network(result.inputs, *_audit_marks(result))
    by_bus = result.bus_indices if isinstance(result, Result) else {}
    risk = {bus: found["eens"].value for bus, found in by_bus.items()}
    rows = [row for row in result.breakdowns.get("components", ()) if row["kind"] == "branch"]
    outages = {row["component"]: row["eens"].value for row in rows if _is_sure(row["eens"])}
    return draw_network(
        result.inputs,
        Marks(risk, "EENS of the bus, MWh"),
        Marks(outages, "Branch whose outages add EENS (wider is more)"),
    )


def _audit_marks(result: StudyResult) -> tuple[Marks, Marks]:
    worth = {row["bus"]: max(row["eens_per_mw"].value, 0) for row in result.breakdowns["sites"]}
    lost: dict[str, float] = defaultdict(float)
    for cut in (cut for cut in result.breakdowns["cuts"] if _is_sure(cut["eens"])):
        for branch in f"{cut['out']}, {cut['at_limit']}".split(", "):
            lost[branch] += cut["eens"].value
    return (
        Marks(worth, "EENS saved by firm generation, MWh per MW"),
        Marks(lost, "Branch in cuts that lose EENS (wider is more)"),
    )


def _is_sure(found: Estimate) -> bool:
    """A mark on a map has no error bar, so it must not be chance."""
    return found.value > max(3 * found.stderr, 1e-9)


PLOTS = {
    "network": PlotKind(_network, "The network"),
    "buses": PlotKind(assessment_plots.buses, "The buses that lose the most energy"),
    "quality": PlotKind(assessment_plots.quality, "The eight quality indices"),
    "losses": PlotKind(assessment_plots.losses, "The three that are not served, close up"),
    "needed_distributions": PlotKind(
        assessment_plots.needed_distributions, "Distributions of the capacity that is needed"
    ),
    "unneeded_distributions": PlotKind(
        assessment_plots.unneeded_distributions, "Distributions of the capacity that is not needed"
    ),
    "outage_table": PlotKind(assessment_plots.outage_table, "How much capacity is out at once"),
    "hours": PlotKind(time_plots.hours, "Loss of load through the study period"),
    "calendar": PlotKind(time_plots.calendar, "Loss of load by month, and by hour of the day"),
    "month_and_hour": PlotKind(time_plots.month_and_hour, "Loss of load by both at once"),
    "years": PlotKind(time_plots.years, "The share of simulated years worse than each amount"),
    "weather_years": PlotKind(time_plots.weather_years, "The weather years with the most loss"),
    "components": PlotKind(assessment_plots.components, "The parts whose outages matter most"),
    "convergence": PlotKind(assessment_plots.convergence, "The estimates as the run went on"),
    "availability": PlotKind(study_plots.availability, "The least available units"),
    "replications": PlotKind(study_plots.replications, "The spread of the replications"),
    "credit": PlotKind(study_plots.credit, "The two measures of capacity credit"),
    "net_gain": PlotKind(planning_plots.net_gain, "Net gain of the best alternatives"),
    "costs": PlotKind(
        planning_plots.costs, "Costs at the lowest growth, less the operating cost of the base"
    ),
    "interruption_cost": PlotKind(
        planning_plots.interruption_cost, "Interruption cost as load grows"
    ),
    "causes": PlotKind(planning_plots.causes, "Energy not served, by cause"),
    "circuits": PlotKind(planning_plots.circuits, "A second circuit, by branch"),
    "branches": PlotKind(planning_plots.branches, "One more MW of rating, by branch"),
    "sites": PlotKind(planning_plots.sites, "One more firm MW of generation, by bus"),
}


def draw(result: StudyResult, name: str) -> Figure | None:
    with styled():
        return PLOTS[name].draw(result)


def plot(result: StudyResult, name: str) -> Figure:
    """One of the report's plots as a Matplotlib figure, which is not registered with pyplot.

    A name that the result has no data for raises an `InputError` that lists those it has.

    >>> import firmgrid as fg
    >>> fg.plot(fg.assess(fg.load("four-bus")), "buses").axes[0].get_xlabel()
    'EENS, MWh'
    """
    if not isinstance(result, StudyResult):
        raise InputError(f"a plot is of a result, such as assess gives, not of {result!r}")
    if name in PLOTS and (figure := draw(result, name)):
        return figure
    cause = f"there is no data for {name!r}" if name in PLOTS else unknown("plot", str(name), PLOTS)
    offered = ", ".join(other for other in PLOTS if draw(result, other))
    raise InputError(f"{cause}; this result has {offered or 'no plots'}")
