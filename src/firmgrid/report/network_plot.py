"""The network, with risk by bus and bottlenecks by branch."""

import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from firmgrid.arrays import Floats
from firmgrid.model.network import Network
from firmgrid.report.canvas import (
    BLUE,
    GREY,
    INK,
    RISK_COLOURS,
    WIDTH_INCHES,
    Plot,
    plain_ticks,
    short,
)
from firmgrid.report.layout import map_positions, schematic_positions

# All lengths are in points, which are also the data coordinates.
_WIDTH = 72 * WIDTH_INCHES
_MARGIN = 22
_FONT = 7.5
_KEY_LINE = 14
_COLOUR_BAR = 42
_MOST_NAMED = 60
_WORST_NAMED = 6
_BRANCHES_MARKED = 10
_CROWD = 300
_SIDES = [(0, 1), (1, 0), (0, -1), (-1, 0), (0.8, 0.8), (0.8, -0.8), (-0.8, 0.8), (-0.8, -0.8)]


class Marks(NamedTuple):
    """Amounts by name, and what they are."""

    amounts: Mapping[str, float]
    meaning: str


def draw_network(network: Network, buses: Marks, branches: Marks) -> Figure:
    """Buses are coloured by their amounts, and the branches with the largest are picked out."""
    points, height = _fitted(network)
    routes = _routes(network, points)
    risk = np.array([buses.amounts.get(bus.name, 0.0) for bus in network.buses])
    drawn = Counter({name: x for name, x in branches.amounts.items() if name in routes})
    least = max(drawn.values(), default=0) / 100
    marked = {name: x for name, x in drawn.most_common(_BRANCHES_MARKED) if x >= least}
    below = _KEY_LINE * (1 + bool(marked)) + 8 + _COLOUR_BAR * bool(risk.any())
    total = height + below
    figure = Plot(figsize=(WIDTH_INCHES, total / 72))
    axes = figure.add_axes(
        (0, below / total, 1, height / total), xlim=(0, _WIDTH), ylim=(0, height)
    )
    axes.set_axis_off()
    if len(points) > _CROWD:  # as a picture, the file does not grow with the grid
        axes.set_rasterization_zorder(3.5)

    key = _draw_branches(axes, routes, marked, branches.meaning)
    colours = ScalarMappable(
        Normalize(risk.min() if np.ptp(risk) else 0, risk.max() or 1), RISK_COLOURS
    )
    radii = _draw_buses(axes, network, points, risk, colours)
    _name_parts(axes, network, points, radii, risk, routes, marked)

    kinds = [
        Line2D([], [], marker=marker, color=INK, markerfacecolor="white", linestyle="", label=text)
        for marker, text in (("s", "Bus with generation"), ("o", "Other bus; size shows load"))
    ]
    for line, handles in enumerate(filter(None, (kinds, key))):
        anchor = (0.5, (below - _KEY_LINE * (line + 0.6)) / total)
        figure.legend(handles=handles, loc="center", bbox_to_anchor=anchor, ncols=2)
    if risk.any():
        place = figure.add_axes((0.2, 31 / total, 0.6, 7 / total))
        figure.colorbar(colours, place, orientation="horizontal", label=buses.meaning)
        plain_ticks(place.xaxis, 4)
    return figure


def _fitted(network: Network) -> tuple[Floats, float]:
    """The buses' places on the page, and the height that they take."""
    mapped = map_positions(network)
    points = schematic_positions(network) if mapped is None else mapped
    spans = np.maximum(np.ptp(points, axis=0), 1e-9)
    width = _WIDTH - 2 * _MARGIN
    most = width * min(0.3 + len(points) / 25, 1.0)
    scale = np.full(2, min(width / spans[0], most / spans[1]))
    if mapped is None and len(points) > 12:  # a schematic may stretch, to make room for names
        scale = np.minimum(np.array([width, most]) / spans, 1.8 * scale)
    height = float(spans[1] * scale[1] + 2 * _MARGIN)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return (points - middle) * scale + (_WIDTH / 2, height / 2), height


def _routes(network: Network, points: Floats) -> dict[str, Floats]:
    """The two ends of each branch; parallel ones lie side by side."""
    number = {bus.name: index for index, bus in enumerate(network.buses)}
    pairs = [tuple(sorted((number[b.from_bus], number[b.to_bus]))) for b in network.branches]
    circuits, drawn, routes = Counter(pairs), Counter[tuple[int, ...]](), {}
    for branch, pair in zip(network.branches, pairs, strict=True):
        ends = points[list(pair)]
        east, north = ends[1] - ends[0]
        gap = min(3.0, 6 / circuits[pair]) * (len(points) <= _MOST_NAMED)
        shift = gap * (drawn[pair] - (circuits[pair] - 1) / 2) / (np.hypot(east, north) or 1)
        routes[branch.name] = ends + shift * np.array([-north, east])
        drawn[pair] += 1
    return routes


def _draw_branches(
    axes: Axes, routes: Mapping[str, Floats], marked: Mapping[str, float], meaning: str
) -> list[Line2D]:
    if routes:
        # One broken line is a fraction of the size of an element for each branch.
        broken = np.vstack([[*ends, (np.nan, np.nan)] for ends in routes.values()])
        axes.plot(
            *broken.T.round(1), color=GREY, linewidth=1 if len(routes) < _CROWD else 0.35, zorder=1
        )
    if not marked:
        return []
    widths = [1.5 + 3 * weight / max(marked.values()) for weight in marked.values()]
    picked = [routes[name] for name in marked]
    axes.add_collection(
        LineCollection(
            picked,
            linewidths=widths,
            colors=BLUE,
            capstyle="round",
            zorder=2.5 if len(routes) < _CROWD else 3.6,
        )
    )
    return [Line2D([], [], color=BLUE, linewidth=3, label=meaning)]


def _draw_buses(
    axes: Axes, network: Network, points: Floats, risk: Floats, colours: ScalarMappable
) -> Floats:
    """Returns their radii."""
    load = np.array([bus.load_mw for bus in network.buses])
    largest = float(np.clip(42 / np.sqrt(len(points)), 0.8, 10))
    radii: Floats = largest * (0.4 + 0.6 * np.sqrt(load / (load.max() or 1)))
    at_risk = risk > risk.max() / 1000
    sites = {unit.bus for unit in network.generators} | {farm.bus for farm in network.wind_farms}
    generates = np.array([bus.name in sites for bus in network.buses])
    faces = np.where(at_risk[:, np.newaxis], colours.to_rgba(risk), 1.0)
    if crowded := len(points) > _CROWD:  # the worst would be specks
        radii += 3 * np.asarray(colours.norm(risk))
    for on_top in (False, True):
        for marker, kind in (("o", ~generates), ("s", generates)):
            chosen = np.flatnonzero(kind & (at_risk == on_top))
            chosen = chosen[np.argsort(risk[chosen], kind="stable")]
            axes.scatter(
                points[chosen, 0].round(1),
                points[chosen, 1].round(1),
                s=(2 * radii[chosen]) ** 2 * (0.8 if marker == "s" else 1),
                c=faces[chosen],
                marker=marker,
                edgecolors=GREY if crowded and not on_top else INK,
                linewidths=0.3 if crowded else 0.7,
                zorder=3 if on_top or not crowded else 2,
            )
    return radii


def _name_parts(
    axes: Axes,
    network: Network,
    points: Floats,
    radii: Floats,
    risk: Floats,
    routes: Mapping[str, Floats],
    marked: Mapping[str, float],
) -> None:
    """The worst first, as a name that finds no free place is left out."""
    order = np.argsort(-risk, kind="stable")
    worst = order[: min(_WORST_NAMED, np.count_nonzero(risk))]
    small = len(points) <= _MOST_NAMED
    solid = order if small else worst
    lines = [np.linspace(ends[0], ends[1], 15) for ends in routes.values()] if small else []
    labeller = _Labeller(axes, points[solid], radii[solid], lines)
    for bus in worst:
        labeller.place(network.buses[bus].name, points[bus], radii[bus], color=INK)
    for name in sorted(marked, key=lambda name: -marked[name])[:_WORST_NAMED]:
        labeller.place(name, routes[name].mean(axis=0), 2.5, color=BLUE, fontstyle="italic")
    for bus in solid[len(worst) :]:
        labeller.place(network.buses[bus].name, points[bus], radii[bus], color=INK)


class _Labeller:
    """Sets each name beside its point: clear of buses and names, and across the fewest lines."""

    def __init__(self, axes: Axes, buses: Floats, radii: Floats, lines: Sequence[Floats]) -> None:
        self._axes, self._page = axes, np.array([axes.get_xlim()[1], axes.get_ylim()[1]])
        self._centres, self._halves = buses, np.column_stack([radii, radii])
        self._line_points = np.vstack([np.zeros((0, 2)), *lines])

    def place(self, name: str, point: Floats, radius: float, **style: Any) -> None:
        text = short(name, 16)
        ems = sum(
            1.0 if unicodedata.east_asian_width(c) in "WF" or c in "MW…" else 0.66 for c in text
        )
        half = np.array([ems / 2, 0.6]) * _FONT
        spots = (
            point + np.array(side) * (half + radius + gap) for gap in (1, 5) for side in _SIDES
        )
        if free := [spot for spot in spots if self._is_free(spot, half)]:
            spot = min(
                free, key=lambda spot: self._crossings(spot, half) + np.hypot(*(spot - point)) / 8
            )
            self._centres = np.vstack([self._centres, spot])
            self._halves = np.vstack([self._halves, half])
            backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.3}
            self._axes.text(
                spot[0],
                spot[1],
                text,
                size=_FONT,
                ha="center",
                va="center",
                bbox=backing,
                zorder=4,
                **style,
            )

    def _is_free(self, spot: Floats, half: Floats) -> bool:
        on_page = (spot >= half).all() and (spot + half <= self._page).all()
        return bool(
            on_page and not (abs(self._centres - spot) < self._halves + half).all(axis=1).any()
        )

    def _crossings(self, spot: Floats, half: Floats) -> int:
        return int((abs(self._line_points - spot) < half + 1).all(axis=1).sum())
