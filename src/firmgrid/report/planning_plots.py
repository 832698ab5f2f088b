"""Plots of what to build: expansion studies and the bottleneck audit."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from firmgrid.report.canvas import (
    BARS_SHOWN,
    BLUE,
    GREEN,
    INK,
    MARKERS,
    ORANGE,
    RED,
    SERIES,
    add_legend,
    name_rows,
    new_axes,
    ranked_bars,
    short,
    whiskers,
)
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.stats.estimate import Estimate

_LINES_SHOWN = 6


def by_growth(result: StudyResult) -> dict[float, list[Row]]:
    """An expansion study's cases at each level of load, lowest first. Each starts with the base."""
    rows = result.breakdowns.get("rows", ())
    levels = sorted({row["load_growth"] for row in rows})
    return {level: [row for row in rows if row["load_growth"] == level] for level in levels}


def ranked(rows: Sequence[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: row["rank"])


def net_gain(result: StudyResult) -> Figure | None:
    levels = list(by_growth(result).values())
    if len(levels) > 1:
        return _against_growth(levels, "net_gain", "Net gain, $ a year")
    if not levels or not (rows := ranked(levels[0][1:])[:BARS_SHOWN]):
        return None
    gains = [row["net_gain"] for row in rows]
    colours = [BLUE if gain.value >= 0 else RED for gain in gains]
    return ranked_bars([row["alternative"] for row in rows], gains, "Net gain, $ a year", colours)


def interruption_cost(result: StudyResult) -> Figure | None:
    levels = list(by_growth(result).values())
    return _against_growth(levels, "eic", "EIC, $ a year") if len(levels) > 1 else None


def _against_growth(levels: Sequence[Sequence[Row]], column: str, ylabel: str) -> Figure:
    """The base, and the alternatives that rank best at some level."""
    figure, axes = new_axes("Load growth, %", ylabel)
    rows = [row for level in levels for row in level[1:]]
    best = list(dict.fromkeys(row["alternative"] for row in ranked(rows)))[:_LINES_SHOWN]
    names = [name for name in dict.fromkeys(row["alternative"] for row in rows) if name in best]
    lines = [[level[0] for level in levels]]
    lines += [[row for row in rows if row["alternative"] == name] for name in names]
    key = []
    for line, colour, marker in zip(lines, (INK, *SERIES), f".{MARKERS}", strict=False):
        values, reach = whiskers([row[column] for row in line])
        growth = [100 * row["load_growth"] for row in line]
        (drawn,) = axes.plot(
            growth, values, color=colour, marker=marker, markersize=4, linewidth=1.2
        )
        axes.errorbar(growth, values, reach, fmt="none", ecolor=colour, linewidth=1)
        key.append((drawn, short(line[0]["alternative"], 44)))
    add_legend(figure, key)
    return figure


def costs(result: StudyResult) -> Figure | None:
    """At the lowest growth: curves if each case has more capacity than the last, else bars."""
    if not (rows := next(iter(by_growth(result).values()), None)):
        return None
    steps = list(pairwise(rows))
    rising = all(a[x] < b[x] for a, b in steps for x in ("installed_mw", "annual_investment"))
    if rising and len(steps) > 1 and rows[0]["reserve_margin"] is not None:
        return _cost_curves(rows)
    return _cost_bars(rows[0], ranked(rows)[:BARS_SHOWN])


def _cost_parts(base: Row, rows: Sequence[Row]) -> dict[str, list[Estimate]]:
    """The base's operating cost is taken off, since it would dwarf the rest."""
    running = base["operating_cost"].value
    return {
        "Interruptions": [row["eic"] for row in rows],
        "Investment": [Estimate(row["annual_investment"], 0, "$") for row in rows],
        "Added operating": [
            Estimate(row["operating_cost"].value - running, 0, "$") for row in rows
        ],
        "Total": [
            Estimate(row["total_cost"].value - running, row["total_cost"].stderr, "$")
            for row in rows
        ],
    }


def _cost_curves(rows: Sequence[Row]) -> Figure:
    figure, axes = new_axes("Reserve margin, %", "Cost, $ a year")
    margins, key = [100 * row["reserve_margin"] for row in rows], []
    parts = _cost_parts(rows[0], rows).items()
    for (name, found), colour, marker in zip(
        parts, (ORANGE, BLUE, GREEN, INK), MARKERS, strict=False
    ):
        values, reach = whiskers(found)
        (drawn,) = axes.plot(margins, values, color=colour, marker=marker, markersize=4)
        axes.errorbar(margins, values, reach, fmt="none", ecolor=colour, linewidth=1)
        key.append((drawn, name))
    least = int(values.argmin())
    (ring,) = axes.plot(
        margins[least], values[least], "o", color=RED, fillstyle="none", markersize=11
    )
    add_legend(figure, [*key, (ring, "Least total")])
    return figure


def _cost_bars(base: Row, rows: Sequence[Row]) -> Figure:
    figure, axes = new_axes("Cost, $ a year", "", 0.8 + 0.3 * max(len(rows), 3))
    *parts, (_, totals) = _cost_parts(base, rows).items()
    places, key = range(len(rows)), list[tuple[object, str]]()
    right = np.zeros(len(rows))
    for (name, found), colour in zip(parts, (ORANGE, BLUE, GREEN), strict=True):
        values = whiskers(found)[0]
        key.append((axes.barh(places, values, 0.7, left=right * (values > 0), color=colour), name))
        right += np.maximum(values, 0)
    values, reach = whiskers(totals)
    key.append(
        (axes.errorbar(values, places, xerr=reach, fmt="D", color=INK, markersize=3.5), "Total")
    )
    name_rows(axes, [row["alternative"] for row in rows])
    axes.use_sticky_edges = False
    add_legend(figure, key)
    return figure


def causes(result: StudyResult) -> Figure | None:
    return _largest(result, "causes", "cause", "eens", "EENS, MWh", ORANGE)


def branches(result: StudyResult) -> Figure | None:
    return _largest(result, "branches", "branch", "eens_per_mw", "EENS saved, MWh per MW")


def sites(result: StudyResult) -> Figure | None:
    return _largest(result, "sites", "bus", "eens_per_mw", "EENS saved, MWh per MW")


def circuits(result: StudyResult) -> Figure | None:
    return _largest(result, "circuits", "branch", "eens_saved", "EENS saved, MWh")


def _largest(
    result: StudyResult, table: str, name: str, column: str, xlabel: str, colour: str = BLUE
) -> Figure | None:
    rows = [row for row in result.breakdowns.get(table, ()) if row[column].value][:BARS_SHOWN]
    names, found = [row[name] for row in rows], [row[column] for row in rows]
    return ranked_bars(names, found, xlabel, colour) if rows else None
