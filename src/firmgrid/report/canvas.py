"""The look of every plot, and the marks that several of them share."""

import io
import re
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from firmgrid.arrays import Floats
from firmgrid.results.wording import harmless
from firmgrid.stats.estimate import Estimate

# The Okabe-Ito colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, INK, GREY = "#56B4E9", "#CC79A7", "#1F2933", "#9AA5B1"
SERIES = (BLUE, ORANGE, GREEN, SKY, RED, PINK, INK, GREY)
MARKERS = "osD^vPX*"
RISK_COLOURS = "YlOrBr"
WIDTH_INCHES = 4.6
"""Narrow enough to be read on a phone. A wide page sets two plots side by side."""
BARS_SHOWN = 10

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 9,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": False,
    "grid.color": "#E4E7EB",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}


def styled() -> AbstractContextManager[None]:
    return mpl.rc_context(_STYLE)


class Plot(Figure):
    """A figure that keeps its style, and shows in a notebook without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with styled():  # some tick labels are not made until now
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=130)
        return picture.getvalue()


def new_figure(height_inches: float) -> Figure:
    return Plot(figsize=(WIDTH_INCHES, height_inches), layout="constrained")


def new_axes(xlabel: str, ylabel: str, height_inches: float = 3.0) -> tuple[Figure, Axes]:
    figure = new_figure(height_inches)
    return figure, dress(figure.add_subplot(), xlabel, ylabel)


def dress(axes: Axes, xlabel: str, ylabel: str) -> Axes:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(axis="y")
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
    return axes


def plain_ticks(axis: Axis, most: int = 5) -> None:
    """Few ticks, each a whole figure: an offset in the corner is easily missed."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))


def tick_text(value: float) -> str:
    """
    >>> [tick_text(value) for value in (0.30000000000000004, 25000, 3e6)]
    ['0.3', '25,000', '3M']
    """
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= max(size, 1e5):
            return f"{value / size:.7g}{suffix}"
    return f"{round(value, 14) + 0:,.6g}"


def short(name: object, most: int = 20) -> str:
    """A name that fits beside an axis; tables have it in full."""
    text = harmless(str(name))
    return text if len(text) <= most else f"{text[: most - 7]}…{text[-6:]}"


def whiskers(estimates: Sequence[Estimate]) -> tuple[Floats, Floats]:
    """The values, and the reach below and above: to proven bounds, or one standard error."""
    reach = [
        (one.value - one.lower, one.upper - one.value)
        if one.lower is not None and one.upper is not None and one.confidence is None
        else (one.stderr, one.stderr)
        for one in estimates
    ]
    return np.array([one.value for one in estimates]), np.maximum(np.array(reach).T, 0.0)


def ranked_bars(
    names: Sequence[object],
    estimates: Sequence[Estimate],
    xlabel: str,
    colours: str | Sequence[str] = BLUE,
) -> Figure:
    """Horizontal bars, the first on top."""
    figure, axes = new_axes(xlabel, "", 0.8 + 0.25 * max(len(names), 3))
    values, reach = whiskers(estimates)
    errors = reach if reach.any() else None
    axes.barh(range(len(names)), values, 0.7, xerr=errors, color=colours, ecolor=INK)
    name_rows(axes, names)
    if (values >= 0).all():
        axes.set_xlim(left=0)
    else:
        axes.axvline(0, color=INK, linewidth=0.8)
    return figure


def name_rows(axes: Axes, names: Sequence[object]) -> None:
    axes.set_yticks(range(len(names)), [short(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False, axis="y")
    axes.grid(axis="x")
    plain_ticks(axes.xaxis, 4)


def add_legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Below the axes, where it can hide nothing."""
    handles, labels = zip(*entries, strict=True)
    columns = min(3, max(54 // (max(map(len, labels)) + 6), 1))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(labels) // columns))


def inline_svg(figure: Figure, key: str) -> str:
    """An svg element whose ids are the same on every run, and unlike those under other keys."""
    text = io.StringIO()
    with styled(), mpl.rc_context({"svg.hashsalt": key}), warnings.catch_warnings():
        # The text stays text, so the browser finds the glyphs that Matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(
            text,
            format="svg",
            dpi=220,
            metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")),
        )
    svg = text.getvalue()
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
