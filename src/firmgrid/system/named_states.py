"""States as users name them: parts that are out, and units that are left with so many MW."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from itertools import chain, starmap
from numbers import Real
from operator import itemgetter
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


_NOTHING = Item("", ())
_LABEL, _OUTAGES = itemgetter(0), itemgetter(1)


def labels_of(items: Iterable[Item]) -> Iterator[str]:
    return filter(None, map(_LABEL, items))


class StateNamer:
    """Gives the grid an outage for each derating that it meets, so make the evaluator last."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._warned = grid, False
        self._directory = Directory(vars(grid.network), (*MEMBER_KINDS, "wind_farm"))
        self._members = Directory(vars(grid.network), MEMBER_KINDS)
        self._groups = {group.name: group for group in grid.network.common_modes}
        # A list of states names the same few parts over and over. True must not pass for 1.
        self._named, self._sized = cache(self._read), cache(self._size_of)
        self._left_with = lru_cache(maxsize=None, typed=True)(self._derating)

    def items(self, state: Any) -> list[Item]:
        """The entries of one state."""
        try:
            if isinstance(state, list | tuple):
                return list(map(self._named, state))
            if isinstance(state, Mapping) or _is_series_of_amounts(state):
                return list(starmap(self._left_with, state.items()))
        except TypeError:  # it holds a list, which cannot be looked up
            raise InputError(f"{state!r} is not one state: give several to solve_states") from None
        if state is None or (isinstance(state, float) and math.isnan(state)):
            return []
        if hasattr(state, "columns"):
            raise InputError("a table holds several states: give it to solve_states")
        several = isinstance(state, Iterable) and not isinstance(state, str)
        return self.items(list(state) if several else [state])

    def states(self, each: Sequence[Sequence[Item]], period: Ints) -> States:
        """The batch of these states. A part that is named twice keeps the lesser amount."""
        outages = list(map(_OUTAGES, chain.from_iterable(each)))
        state = np.repeat(np.arange(len(each)), ints(map(len, each)))
        state = np.repeat(state, ints(map(len, outages)))
        return self.batch(state, ints(chain.from_iterable(outages)), period)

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

    def _read(self, name: object) -> Item:
        """A name, or the form that results use: `G1@200,L3`."""
        if not (fault := self._directory.fault(text := str(name))):
            return Item(text, tuple(self._grid.outages.named([text])))
        if group := self._groups.get(text.removeprefix("common_mode:")):
            members = map(self._members.find, split_names(group.members))
            names = (f"{kind}:{part.name}" for kind, part in members)
            return Item(text, tuple(self._grid.outages.named(names)))
        if (listed := split_names(text)) != [text]:
            items = self.items(listed)
            return Item(",".join(labels_of(items)), sum(map(_OUTAGES, items), ()))
        unit, at, amount = text.rpartition("@")
        if not at:
            raise InputError(fault)
        return self._left_with(unit, amount)

    def _size_of(self, name: str) -> tuple[str, float]:
        kind, part = self._directory.find(name)
        whole = part.rating_mw if kind == "branch" else part.capacity_mw
        return kind, math.inf if whole is None else whole

    def _derating(self, name: object, amount: object) -> Item:
        """The entry that leaves a part with so many MW, or such a percentage. Blank leaves all."""
        kind, whole = self._sized(name := str(name).strip())
        left = _megawatts(name, amount, whole)
        if left is None or (left and left == whole):
            return _NOTHING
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
        (unit,) = self._named(name).outages
        return Item(f"{name}@{left:.6g}", (self._grid.outages.partial(unit, left / whole),))


def _megawatts(name: str, amount: Any, whole: float) -> float | None:
    is_number = isinstance(amount, float | Real) and not isinstance(amount, bool)
    left = float(amount) if is_number else None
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


def _is_series_of_amounts(value: Any) -> bool:
    """A pandas Series is a list of names only if its index merely counts them."""
    is_series = hasattr(value, "dtype") and hasattr(value, "items")
    return is_series and value.dtype.kind in "fiub" and value.index.dtype.kind not in "iu"
