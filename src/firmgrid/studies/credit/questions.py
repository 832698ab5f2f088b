"""ELCC, EFC and the peak load, each as the place where a risk curve crosses a level."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from firmgrid.model.components import DEFAULT_PROFILE, Generator
from firmgrid.model.network import Network
from firmgrid.studies.credit.risk import Metric
from firmgrid.system.grid import Flow, Grid

_CREDIT_TOLERANCE, _PEAK_TOLERANCE = 0.02, 0.001
_SMALLEST_SHARE = 0.05
"""A credit below this share of the resources' size needs no smaller error than one of that."""


class Case(NamedTuple):
    """A network under stress, in MW. This is flat load, unless the fields below say otherwise."""

    name: str
    network: Network
    firm_at: Sequence[tuple[str, float]] = ()
    """Negative stress is firm capacity at these buses, in these shares."""
    peak_mw: float = 0.0
    """Stress is added to this peak by scaling every load."""

    def grid(self, stress_mw: float, flow: Flow, *, peak: bool, hourly: bool) -> Grid:
        network, total = self.network, sum(share for _, share in self.firm_at)
        if self.peak_mw:
            network, stress_mw = network.scale_load(max(1 + stress_mw / self.peak_mw, 0.0)), 0.0
        elif stress_mw < 0 and self.firm_at:
            firm = [
                Generator(f"firm capacity {n}", bus=bus, capacity_mw=-stress_mw * share / total)
                for n, (bus, share) in enumerate(self.firm_at)
            ]
            network, stress_mw = network.add(*firm), 0.0
        return Grid(network, flow, peak=peak, hourly=hourly, added_load_mw=stress_mw)


@dataclass(frozen=True, eq=False)
class Question:
    """At what stress has `case` the risk of `reference`, or else the `target` risk?"""

    index: str
    label: str
    metric: Metric
    case: Case
    reference: Case | None
    scale_mw: float
    """The size of stress to expect."""
    tolerance: float
    """The default."""
    target: float = 0.0
    sign: int = 1
    least_mw: float = 0.0

    @property
    def limit_mw(self) -> float:
        """The most stress to try, either way."""
        return 4 * max(self.case.network.peak_mw, self.scale_mw)

    def answer_mw(self, stress_mw: float) -> float:
        return self.case.peak_mw + self.sign * stress_mw


def sizes_by_bus(network: Network, names: Sequence[str]) -> list[tuple[str, float]]:
    """The bus and the nameplate MW of each of the named parts that has a bus."""
    return [
        (part.bus, getattr(part, "capacity_mw", 0) or getattr(part, "power_mw", 0))
        for part in map(network.find, names)
        if hasattr(part, "bus")
    ]


def credit_questions(network: Network, names: Sequence[str], metric: Metric) -> list[Question]:
    full, sizes = _without_sites(network), sizes_by_bus(network, names)
    if full.series and DEFAULT_PROFILE not in full.series:
        # Constant load must be spelled out, or a profile that only the resources use is refused.
        constant = [1.0] * len(next(iter(full.series.values())))
        full = full.replace(profiles={**full.profiles, DEFAULT_PROFILE: constant})
    size = sum(mw for _, mw in sizes)
    places = sizes if size else [(bus.name, bus.load_mw) for bus in full.buses]
    base, scale = full.remove(*names), size or full.peak_mw / 50
    with_them, without = Case("with", full), Case("without", base)
    elcc = Question("elcc", "ELCC", metric, with_them, without, scale, _CREDIT_TOLERANCE)
    elcc = dataclasses.replace(elcc, least_mw=_SMALLEST_SHARE * scale)
    firm = Case("firm", base, places)
    efc = dataclasses.replace(
        elcc, index="efc", label="EFC", case=firm, reference=with_them, sign=-1
    )
    return [elcc, efc]


def peak_question(network: Network, target_lole: float, *, peak: bool) -> Question:
    """The peak is the highest load of the whole system, as forecast and before any shaping."""
    forecast = network.replace(load_uncertainty=(), load_shaping=())
    peak_mw = float(Grid(forecast, "copperplate", peak=peak).periods.total_load.max())
    case = Case("scaled", _without_sites(network), peak_mw=peak_mw)
    scale = (peak_mw or network.peak_mw) / 20
    return Question(
        "peak_load", "peak load", "lole", case, None, scale, _PEAK_TOLERANCE, target_lole
    )


def _without_sites(network: Network) -> Network:
    """Site capacities change no risk, and firm units might not fit them."""
    return network.replace(
        buses=[dataclasses.replace(bus, site_capacity_mw=None) for bus in network.buses]
    )
