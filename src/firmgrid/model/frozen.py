"""Read-only mappings that can be compared, hashed and sent to other processes."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem

V = TypeVar("V")


class FrozenMap(Mapping[str, V]):
    """A dictionary that cannot be changed."""

    def __init__(self, items: Mapping[str, V] | None = None) -> None:
        self._items = {} if items is None else {str(key): items[key] for key in items}

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items))

    def __repr__(self) -> str:
        return repr(self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._items,)


class Profiles(FrozenMap[Floats]):
    """Hourly series by name, each a read-only copy of what was given."""

    def __init__(self, series: Mapping[str, ArrayLike] | None = None) -> None:
        named = () if series is None else series.items()
        super().__init__({name: _read_only(name, values) for name, values in named})

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mapping)
            and self.keys() == other.keys()
            and all(np.array_equal(self[name], other[name]) for name in self)
        )

    __hash__ = FrozenMap.__hash__


def _read_only(name: str, values: ArrayLike) -> Floats:
    try:
        series = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        series = None
    if series is None or series.ndim != 1:
        raise InputError(Problem("must be a series of numbers", "profiles", column=name))
    series.flags.writeable = False
    return series


def time_indexes(profiles: object) -> dict[str, Any]:
    """Of the pandas Series in a mapping of profiles, each index that holds times."""
    if not isinstance(profiles, Mapping) or isinstance(profiles, Profiles):
        return {}
    indexes = {str(name): getattr(series, "index", None) for name, series in profiles.items()}
    return {name: index for name, index in indexes.items() if hasattr(index, "hour")}
