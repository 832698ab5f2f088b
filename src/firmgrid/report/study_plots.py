"""Plots of the studies of resources: availability and capacity credit."""

from matplotlib.figure import Figure

from firmgrid.report.canvas import (
    BLUE,
    RED,
    add_legend,
    name_rows,
    new_axes,
    plain_ticks,
    ranked_bars,
    whiskers,
)
from firmgrid.results.study_result import StudyResult
from firmgrid.results.wording import label

_UNITS_SHOWN = 15


def availability(result: StudyResult) -> Figure | None:
    if result.kind != "availability":
        return None
    rows = sorted(result.breakdowns["units"], key=lambda row: row["availability"].value)
    rows = rows[:_UNITS_SHOWN]
    found = [row["availability"].scaled(100, "%") for row in rows]
    figure, axes = new_axes("Availability, %", "", 0.8 + 0.22 * max(len(rows), 3))
    values, reach = whiskers(found)
    key = [
        (
            axes.errorbar(values, range(len(rows)), xerr=reach, fmt="o", color=BLUE, markersize=4),
            "Simulated",
        )
    ]
    if known := [(one.exact, row) for row, one in enumerate(found) if one.exact is not None]:
        (marks,) = axes.plot(*zip(*known, strict=True), "|", color=RED, markersize=10, zorder=3)
    name_rows(axes, [row["unit"] for row in rows])
    add_legend(figure, [*key, (marks, "Exact")] if known else key)
    return figure


def replications(result: StudyResult) -> Figure | None:
    table = result.details.get("replications")
    if table is None:
        return None
    figure, axes = new_axes("Mean available capacity of the fleet, MW", "Replications")
    axes.hist(table.groupby("replication").available_mw.sum(), 30, color=BLUE)
    plain_ticks(axes.xaxis, 4)
    mean = axes.axvline(result.indices["teac"].value, color=RED, linestyle="--")
    add_legend(figure, [(mean, "TEAC, their mean")])
    return figure


def credit(result: StudyResult) -> Figure | None:
    if not (names := [name for name in ("elcc", "efc") if name in result.indices]):
        return None
    found = [result.indices[name] for name in names]
    return ranked_bars(list(map(label, names)), found, "Capacity credit, MW")
