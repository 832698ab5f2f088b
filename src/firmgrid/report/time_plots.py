"""Plots of when load is lost, and of how years differ."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firmgrid.model.calendar import MONTHS
from firmgrid.report.canvas import (
    BARS_SHOWN,
    BLUE,
    INK,
    ORANGE,
    RED,
    RISK_COLOURS,
    add_legend,
    dress,
    new_axes,
    new_figure,
    plain_ticks,
    ranked_bars,
    whiskers,
)
from firmgrid.results.study_result import Row, StudyResult

_HOUR_TICKS = range(0, 24, 3)
_SPANS = (("week", 168), ("day", 24), ("hour", 1))


def _lost_load(result: StudyResult) -> bool:
    return "lole" in result.indices and result.indices["lole"].value > 0


def hours(result: StudyResult) -> Figure | None:
    """LOLE in each week, day or hour, whichever gives a number of columns that can be seen."""
    table = result.details.get("hours")
    if table is None or result.hours < 2 or not _lost_load(result):
        return None
    unit, length = next(x for x in _SPANS if result.hours >= 14 * x[1] or x[1] == 1)
    lole = np.bincount((table["hour"].to_numpy() - 1) // length, table["lole"])
    figure, axes = new_axes("", f"LOLE in each {unit}, h", 2.6)
    edges = np.minimum(np.arange(len(lole) + 1) * length, result.hours)
    axes.stairs(lole, edges, fill=True, color=ORANGE)
    month = table["month"].to_numpy()[: result.hours]
    starts = np.flatnonzero(np.diff(month, prepend=0))
    if len(starts) > 2:
        starts = starts[np.diff(starts, append=result.hours) >= 336][:: -(-len(starts) // 13)]
        axes.set_xticks(starts, [MONTHS[x - 1][:3] for x in month[starts]], fontsize=8, ha="left")
    else:
        axes.set_xlabel("Hour of the study period, h")
    axes.set(xlim=(0, result.hours), ylim=(0, None))
    plain_ticks(axes.yaxis, 4)
    return figure


def calendar(result: StudyResult) -> Figure | None:
    months, hours = (result.breakdowns.get(name) for name in ("months", "hours_of_day"))
    if not months or not hours or not _lost_load(result):
        return None
    figure = new_figure(3.6)
    top, bottom = figure.subplots(2)
    _lole_columns(dress(top, "", "LOLE, h"), months)
    top.set_xticks(range(12), [row["month"][:3] for row in months], fontsize=8)
    _lole_columns(dress(bottom, "Hour of the day, h", "LOLE, h"), hours)
    bottom.set_xticks(_HOUR_TICKS)
    return figure


def _lole_columns(axes: Axes, rows: Sequence[Row]) -> None:
    values, reach = whiskers([row["lole"] for row in rows])
    axes.bar(range(len(rows)), values, yerr=reach, color=ORANGE, error_kw={"linewidth": 1})
    axes.set(xlim=(-0.6, len(rows) - 0.4), ylim=(0, None))
    plain_ticks(axes.yaxis, 4)


def month_and_hour(result: StudyResult) -> Figure | None:
    table = result.details.get("month_and_hour")
    if table is None or not table.lole.any():
        return None
    figure, axes = new_axes("Hour of the day, h", "", 3.6)
    lole = table.pivot_table("lole", "month", "hour").to_numpy()
    mesh = axes.pcolormesh(range(24), range(12), lole, cmap=RISK_COLOURS, vmin=0)
    axes.set_xticks(_HOUR_TICKS)
    axes.set_yticks(range(12), [row["month"][:3] for row in result.breakdowns["months"]])
    axes.invert_yaxis()
    axes.grid(visible=False)
    plain_ticks(figure.colorbar(mesh, label="LOLE, h").ax.yaxis)
    return figure


def years(result: StudyResult) -> Figure | None:
    """The share of years that are worse than each amount."""
    table = result.details.get("years")
    if table is None or not table.lole.any():
        return None
    figure = new_figure(3.8)
    panels = (("lole", "Time with loss of load, h"), ("eens", "Energy not served, MWh"))
    for place, (name, xlabel) in enumerate(panels, 1):
        axes = dress(figure.add_subplot(2, 1, place), xlabel, "Years worse, %")
        amounts, counts = np.unique(np.append(table[name], 0.0), return_counts=True)
        worse = 100 * (counts.sum() - counts.cumsum()) / len(table)
        (curve,) = axes.step(amounts, worse, where="post", color=BLUE)
        mean = axes.axvline(float(table[name].mean()), color=RED, linestyle="--", linewidth=1)
        tail = axes.axvline(
            float(table[name].quantile(0.95)), color=INK, linestyle=":", linewidth=1
        )
        axes.set(xlim=(0, None), ylim=(0, None))
        plain_ticks(axes.yaxis, 4)
    add_legend(figure, [(curve, "Years"), (mean, "Their mean"), (tail, "1 in 20")])
    return figure


def weather_years(result: StudyResult) -> Figure | None:
    listed = result.breakdowns.get("weather_years")
    if not listed or not _lost_load(result):
        return None
    rows = sorted(listed, key=lambda row: -row["lole"].value)[:BARS_SHOWN]
    names, lole = [row["weather_year"] for row in rows], [row["lole"] for row in rows]
    return ranked_bars(names, lole, "LOLE, h", ORANGE)
