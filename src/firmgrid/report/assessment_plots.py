"""Plots of where risk lies and why. Each gives None if the result has no data for it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from firmgrid.report.canvas import (
    BARS_SHOWN,
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    SERIES,
    add_legend,
    dress,
    new_axes,
    new_figure,
    plain_ticks,
    ranked_bars,
    tick_text,
)
from firmgrid.results.indices import QUALITY
from firmgrid.results.result import Result
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.results.wording import sample_noun

_LOSSES = ("bottled", "shortfall", "deficit")
_MOST_LEVELS_APART = 5
_BINS = 30
_RAREST_SHOWN = 1e-9


def notable_buses(result: Result) -> list[Row]:
    """The worst buses, down to a thousandth of the loss of the very worst."""
    rows = result._worst_buses()[:BARS_SHOWN]
    return [row for row in rows if row["eens"].value >= rows[0]["eens"].value / 1000]


def buses(result: StudyResult) -> Figure | None:
    if not isinstance(result, Result) or not (rows := notable_buses(result)):
        return None
    names, eens = [row["bus"] for row in rows], [row["eens"] for row in rows]
    return ranked_bars(names, eens, "EENS, MWh", ORANGE)


def quality(result: StudyResult) -> Figure | None:
    if not isinstance(result, Result) or not result.quality:
        return None
    names = [f"{code} {name}" for name, code in QUALITY.items()]
    colours = [RED if name in _LOSSES else BLUE if name == "utilized" else GREY for name in QUALITY]
    found = [result.quality[name] for name in QUALITY]
    figure = ranked_bars(names, found, "Expected capacity, MW", colours)
    meanings = ((BLUE, "Served"), (RED, "Not served"), (GREY, "Not needed"))
    add_legend(figure, [(Patch(color=colour), text) for colour, text in meanings])
    return figure


def losses(result: StudyResult) -> Figure | None:
    """In a reliable system these are too small to see beside the other five."""
    if not isinstance(result, Result) or not result.quality or not result.eens.value:
        return None
    found = [result.quality[name].scaled(result.hours, "MWh") for name in _LOSSES]
    figure = ranked_bars([f"{QUALITY[name]} {name}" for name in _LOSSES], found, "EENS, MWh", RED)
    # The error of a part that was never seen can be many times the whole.
    figure.axes[0].set_xlim(0, 1.05 * (result.eens.value + result.eens.stderr))
    return figure


def needed_distributions(result: StudyResult) -> Figure | None:
    return _distributions(result, list(QUALITY)[:4])


def unneeded_distributions(result: StudyResult) -> Figure | None:
    return _distributions(result, list(QUALITY)[4:])


def _distributions(result: StudyResult, names: Sequence[str]) -> Figure | None:
    """Histograms, stacked by load level where the levels are few."""
    table = result.details.get("distributions")
    if table is None or not table["index"].isin(names).any():
        return None
    loads = table.groupby("level").load_mw.first()
    apart = len(loads) <= _MOST_LEVELS_APART
    groups = [[level] for level in loads.sort_values().index] if apart else [list(loads.index)]
    figure = new_figure(3.8)
    for place, name in enumerate(names, 1):
        axes = dress(figure.add_subplot(2, 2, place), "MW", "Probability" * (place % 2))
        axes.set_title(f"{QUALITY[name]} {name}")
        plain_ticks(axes.xaxis, 3)
        plain_ticks(axes.yaxis, 4)
        own = table[table["index"] == name]
        step = max(own.value_mw.max(), 1.0) / _BINS
        stack = np.zeros(_BINS + 1)
        for levels, colour in zip(groups, SERIES, strict=False):
            rows = own[own.level.isin(levels)]
            bins = np.rint(rows.value_mw.clip(lower=0) / step).astype(int)
            mass = np.bincount(bins, rows.probability * rows.level_probability, _BINS + 1)
            filled = np.flatnonzero(mass)
            axes.bar(filled * step, mass[filled], step, bottom=stack[filled], color=colour)
            stack += mass
        axes.set(xlim=(-step, step * (_BINS + 1)), ylim=(0, 1.08 * stack.max()))
    if apart:
        texts = [f"{load:,.5g} MW load" for load in loads.sort_values()]
        add_legend(figure, [(Patch(color=c), text) for c, text in zip(SERIES, texts, strict=False)])
    return figure


def components(result: StudyResult) -> Figure | None:
    listed = result.breakdowns.get("components", ())
    if not (rows := [row for row in listed if row["eens"].value > 0][:BARS_SHOWN]):
        return None
    names, eens = [row["component"] for row in rows], [row["eens"] for row in rows]
    return ranked_bars(names, eens, "EENS saved if it never failed, MWh")


def outage_table(result: StudyResult) -> Figure | None:
    table = result.details.get("outage_table")
    if table is None or len(table := table[table.cumulative_probability > _RAREST_SHOWN]) < 2:
        return None
    figure, axes = new_axes("Capacity on outage, MW", "Probability of at least this much")
    axes.step(table.out_mw, table.cumulative_probability, where="pre", color=BLUE)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(table.cumulative_probability.min() / 10, 1.5)
    return figure


def convergence(result: StudyResult) -> Figure | None:
    table = result.details.get("convergence")
    if table is None or len(table) < 2:
        return None
    figure = new_figure(3.6)
    top, bottom = figure.subplots(2, sharex=True)
    dress(top, "", "LOLE, h")
    dress(bottom, f"{sample_noun(result).capitalize()} sampled", "EENS, MWh")
    for axes, name in ((top, "lole"), (bottom, "eens")):
        mean, error = table[name], table[f"{name}_stderr"]
        band = axes.fill_between(
            table.samples, (mean - error).clip(lower=0), mean + error, color=BLUE, alpha=0.2, lw=0
        )
        (line,) = axes.plot(table.samples, mean, color=BLUE)
        axes.errorbar(table.samples[-1:], mean[-1:], error[-1:], fmt="o", color=INK, markersize=3)
        plain_ticks(axes.yaxis, 4)
    if table.samples.max() >= 30 * table.samples.min():
        bottom.set_xscale("log")
        bottom.xaxis.set_major_locator(LogLocator(numticks=6))
        bottom.xaxis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))
        bottom.xaxis.set_minor_locator(NullLocator())
    else:
        bottom.set_xlim(0, 1.05 * table.samples.max())
        plain_ticks(bottom.xaxis, 4)
    add_legend(figure, [(line, "Estimate"), (band, "± one standard error")])
    return figure
