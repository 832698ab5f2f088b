"""Typical outage values, for the parts that have none. Each set is an outage table beside this."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import cache
from operator import attrgetter
from pathlib import Path

from firmgrid.errors import InputError
from firmgrid.io.formats.draft import NEGATIVE_LOAD, STANDS_FOR, WINDING_OF
from firmgrid.io.outage_table import OUTAGE_COLUMNS, apply_rules, read_rules
from firmgrid.io.remarks import Remarks
from firmgrid.model.components import Branch, Generator
from firmgrid.model.network import Network
from firmgrid.model.outage import Repairable
from firmgrid.model.resources import Storage
from firmgrid.model.unit_models import CommonMode

TYPICAL = ("1979", "gads")
_UNKNOWN = "fossil steam"
_LARGEST_SIMPLE_CYCLE_MW = 200
_LARGEST_ENGINE_MW = 20
_GAS = r"gas|\b(l?ng|cng|methane)\b"
_OIL = r"oil|petroleum|distillate|\b(dfo|[rhl]fo)\b"
_STEAM = r"steam|boiler|\bst\b"
# The first that fits decides, so technologies come before fuels.
_CLASSES = {
    "external grid": r"external grid",
    "pumped storage": r"pump|hydrops|\b(phs|psh|ps)\b",
    "battery": r"batter|storage|\b(b?ess|ba)\b",
    "wind or solar": r"wind|solar|photovolt|\b(pv|rtpv|csp|wp|wt|ws)\b",
    "nuclear": r"nuclear|uranium|\b(nuc|[pb]wr|nb|np)\b",
    "geothermal": r"geotherm",
    "hydro": r"hydro(?!gen)|water|river|reservoir|\b(ror|hy|wat)\b",
    "combined cycle": r"combined.?cycle|\b(ccgt|ngcc|igcc|cc|ca|cs)\b",
    "jet engine": r"jet|aero|\bje\b",
    "gas turbine": r"(gas|combustion).?turbine|(open|simple).?cycle|peak|\b([os]cgt|ngct|gt|ct)\b",
    "diesel": r"diesel|engine|recip|internal.?combustion|\b(ice?|rice)\b",
    "lignite steam": r"lignite|brown.?coal",
    "coal steam": r"coal|anthracite|bituminous",
    "oil steam": rf"(?=.*({_OIL}))(?=.*({_STEAM}))",
    "gas steam": rf"(?=.*({_GAS}))(?=.*({_STEAM}))",
    "fossil steam": _STEAM,
}
_NOT_COVERED = ("wind or solar", "battery")
TYPICAL_VALUES = "typical outage values"
_ASSUMED = {
    "1979": f"{TYPICAL_VALUES}, taken from the IEEE test systems and not from this one",
    "gads": f"{TYPICAL_VALUES} by fuel and size, from NERC's GADS statistics of 2020 to 2024 "
    "(EFORd, retyped from public copies and unchecked) and not from this system",
}
_outage_data = attrgetter(*OUTAGE_COLUMNS)


def with_typical_outages(network: Network, choice: object, remarks: Remarks) -> Network:
    """The network with the chosen set's values for the parts that have no outage data."""
    name = "1979" if choice == 1 else str(choice).lower()  # NumPy has a true of its own
    if name not in TYPICAL:
        raise InputError(f"typical outages: {choice!r} is not one of {', '.join(TYPICAL)}")
    if name == "gads":
        network = _with_gads(network, remarks)
    network, names = _filled(network, "1979")
    if names:
        remarks.assumed(_ASSUMED["1979"], *names, caveat=True)
    return network


def still_typical(network: Network) -> dict[str, list[str]]:
    """For each remark on typical values, the parts whose outage data bears it out."""
    # Windings have their transformer's data in a common mode.
    branches = (one for one in network.branches if WINDING_OF not in one.extra)
    units = (one for one in network.generators if one.type != NEGATIVE_LOAD)
    parts: list[Generator | Storage | Branch | CommonMode]
    parts = [*units, *network.storage, *branches, *network.common_modes]
    found = {
        what: [one.name for one in parts if _outage_data(one) in _values_of(name)]
        for name, what in _ASSUMED.items()
    }
    classed: list[tuple[Generator | Storage, str | None, float]] = [
        *((one, one.type, one.capacity_mw) for one in network.generators),
        *((one, one.extra.get("type"), one.power_mw) for one in network.storage),
    ]
    for part, label, mw in classed:
        if doubt := _gads_class(label or "", mw)[1]:
            concerned = found.setdefault(doubt, [])
            if _outage_data(part) in _values_of("gads"):
                concerned.append(part.name)
    return found


@cache
def _values_of(name: str) -> set[object]:
    return set(map(_outage_data, read_rules(Path(__file__).with_name(f"{name}.csv")).values()))


def _filled(network: Network, name: str) -> tuple[Network, list[str]]:
    rules = read_rules(Path(__file__).with_name(f"{name}.csv"))
    network, matched = apply_rules(network, rules, keep_own=True)
    return network, [part for row in sorted(matched) for part in matched[row]]


def _with_gads(network: Network, remarks: Remarks) -> Network:
    """The table's rows are for classes, which stand in for the units' own types meanwhile."""
    said = defaultdict(list)

    def classed(unit: Repairable, name: str, label: str | None, mw: float) -> str:
        found, doubt = _gads_class(label or "", mw)
        if doubt and not unit.has_outage_data:
            said[doubt].append(name)
        return found

    units = [
        replace(one, type=classed(one, one.name, one.type, one.capacity_mw))
        for one in network.generators
    ]
    stores = [
        replace(
            one,
            extra={
                **one.extra,
                "type": classed(one, one.name, one.extra.get("type"), one.power_mw),
            },
        )
        if STANDS_FOR in one.extra
        else one
        for one in network.storage
    ]
    filled, names = _filled(network.replace(generators=units, storage=stores), "gads")
    if names:
        remarks.assumed(_ASSUMED["gads"], *names, caveat=True)
    for doubt, concerned in said.items():
        remarks.assumed(doubt, *concerned, caveat=True)
    units = [
        replace(a, type=b.type) for a, b in zip(filled.generators, network.generators, strict=True)
    ]
    stores = [
        replace(a, extra=b.extra) for a, b in zip(filled.storage, network.storage, strict=True)
    ]
    return network.replace(generators=units, storage=stores)


def _gads_class(label: str, mw: float) -> tuple[str, str | None]:
    """The class that a unit's `type` and size suggest, and what had to be assumed."""
    words = re.sub(r"[_\d]+\b|_", " ", label).lower()
    for name, pattern in _CLASSES.items():
        if re.search(pattern, words):
            doubt = "wind, solar and battery plants, which the statistics leave out, never fail"
            return name, doubt if name in _NOT_COVERED else None
    if re.search(_GAS, words):
        doubt = (
            f"a gas-fired unit is a gas turbine up to {_LARGEST_SIMPLE_CYCLE_MW} MW, and a "
            "combined cycle above that"
        )
        return "gas turbine" if mw <= _LARGEST_SIMPLE_CYCLE_MW else "combined cycle", doubt
    if re.search(_OIL, words):
        doubt = (
            f"an oil-fired unit is a diesel up to {_LARGEST_ENGINE_MW} MW, a gas turbine up to "
            f"{_LARGEST_SIMPLE_CYCLE_MW} MW, and a steam unit above that"
        )
        larger = "gas turbine" if mw <= _LARGEST_SIMPLE_CYCLE_MW else "oil steam"
        return "diesel" if mw <= _LARGEST_ENGINE_MW else larger, doubt
    return _UNKNOWN, "a unit whose `type` names no class of the statistics is a fossil steam unit"
