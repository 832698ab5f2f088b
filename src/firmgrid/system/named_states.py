"""States as users name them: parts that are out, and units that are left with so many MW."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import warn
from firmgrid.model.naming import MEMBER_KINDS, Directory, split_names
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats, ints

State = str | Iterable[str] | Mapping[str, float | str]
"""Names of the parts that are out, or a mapping of names to the MW that are left."""

_SUSPECT_SHARE = 0.05


class Item(NamedTuple):
    """One entry of a state."""

    label: str
    outages: tuple[int, ...]


class StateNamer:
    """Gives the grid an outage for each derating that it meets, so make the evaluator last."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._warned = grid, False
        self._directory = Directory(vars(grid.network), (*MEMBER_KINDS, "wind_farm"))
        self._members = Directory(vars(grid.network), MEMBER_KINDS)
        self._groups = {group.name: group for group in grid.network.common_modes}
        self._by_name: dict[object, list[Item]] = {}
        self._by_amount: dict[tuple[object, object, type], list[Item]] = {}

    def items(self, state: Any) -> list[Item]:
        """The entries of one state."""
        if isinstance(state, list | tuple):
            return [item for name in state for item in self._named(name)]
        if isinstance(state, Mapping) or _is_series_of_amounts(state):
            return [item for entry in state.items() for item in self.leaving(*entry)]
        if state is None or (isinstance(state, float) and math.isnan(state)):
            return []
        if hasattr(state, "columns"):
            raise InputError("a table holds several states: give it to solve_states")
        return self.items(list(state) if _is_collection(state) else [state])

    def leaving(self, name: Any, amount: Any) -> list[Item]:
        """The entry that leaves a part with so many MW, or such a percentage. Blank leaves all."""
        if _is_collection(amount):
            raise InputError(f"{name} must be given the MW that are left, not {amount!r}")
        key = name, amount, type(amount)  # True is equal to 1
        if (found := self._by_amount.get(key)) is None:
            found = self._by_amount[key] = self._derating(str(name).strip(), amount)
        return found

    def states(self, each: Sequence[Sequence[Item]], period: Ints) -> States:
        """The batch of these states. A part that is named twice keeps the lesser amount."""
        counts = ints(sum([len(item.outages) for item in items]) for items in each)
        outage = ints(chain.from_iterable(item.outages for items in each for item in items))
        return self.batch(np.repeat(np.arange(len(each)), counts), outage, period)

    def batch(self, state: Ints, outage: Ints, period: Ints) -> States:
        """The same, from the state to which each outage belongs."""
        grid, known = self._grid, self._grid.outages
        if len(known.part) > len(grid.fleet.outage_part):
            grid.fleet = grid.fleet.replace(
                outage_part=ints(known.part),
                remaining_fraction=floats(known.remaining_fraction),
                outage_twin=known.twins(),
            )
        key = state * len(grid.parts) + grid.fleet.outage_part[outage]
        order = np.lexsort((grid.fleet.remaining_fraction[outage], key))
        kept = order[np.diff(key[order], prepend=-1) != 0]
        counts = np.bincount(state[kept], minlength=len(period))
        return States(np.append(0, counts.cumsum()), outage[kept], period)

    def _named(self, name: Any) -> list[Item]:
        if not isinstance(name, str) and _is_collection(name):
            raise InputError(f"{name!r} is not a name: give several states to solve_states")
        if (found := self._by_name.get(name)) is None:
            found = self._by_name[name] = self._read(str(name))
        return found

    def _read(self, text: str) -> list[Item]:
        """A name, or the form that results use: `G1@200,L3`."""
        if not (fault := self._directory.fault(text)):
            return [Item(text, tuple(self._grid.outages.named([text])))]
        if group := self._groups.get(text.removeprefix("common_mode:")):
            members = map(self._members.find, split_names(group.members))
            names = (f"{kind}:{part.name}" for kind, part in members)
            return [Item(text, tuple(self._grid.outages.named(names)))]
        if (names_in := split_names(text)) != [text]:
            return self.items(names_in)
        name, at, amount = text.rpartition("@")
        if not at:
            raise InputError(fault)
        return self.leaving(name, amount)

    def _derating(self, name: str, amount: Any) -> list[Item]:
        kind, part = self._directory.find(name)
        whole = getattr(part, "rating_mw" if kind == "branch" else "capacity_mw")
        left = _megawatts(name, amount, math.inf if whole is None else whole)
        if left is None or (left and left == whole):
            return []
        if not left:
            return self._named(name)
        if kind == "branch":
            raise InputError(
                f"the branch {name} can only be in service or out (0): to derate it, use "
                f"network.update({name!r}, rating_mw={left:g})"
            )
        if left <= 1 and left < _SUSPECT_SHARE * whole and not self._warned:
            self._warned = True
            warn(Problem(f"{name} is left with {left:g} MW of {whole:g}; for a share, write '50%'"))
        (outage,) = self._grid.outages.named([name])
        return [Item(f"{name}@{left:.6g}", (self._grid.outages.partial(outage, left / whole),))]


def _megawatts(name: str, amount: Any, whole: float) -> float | None:
    left = float(amount) if isinstance(amount, Real) and not isinstance(amount, bool) else None
    if isinstance(amount, str):
        with suppress(ValueError):
            text = amount.strip()
            left = float(text[:-1]) / 100 * whole if text.endswith("%") else float(text)
    elif amount is None or (left is not None and math.isnan(left)):
        return None
    if left is None:
        raise InputError(f"{name} must be given the MW that are left (0 if out), not {amount!r}")
    if not 0 <= left <= whole * (1 + 1e-5):  # results round to six digits
        raise InputError(f"{name} cannot be left with {left:g} MW: it has {whole:g}")
    return min(left, whole)


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _is_series_of_amounts(value: Any) -> bool:
    """A pandas Series is a list of names only if its index merely counts them."""
    is_series = hasattr(value, "dtype") and hasattr(value, "items")
    return is_series and value.dtype.kind in "fiub" and value.index.dtype.kind not in "iu"
