"""Small helpers for turning records into arrays."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from firmgrid.arrays import Floats, Ints

H = TypeVar("H", bound=Hashable)


def number(items: Sequence[H]) -> tuple[Ints, list[H]]:
    """Number the distinct items from 0, in order of first appearance."""
    numbers: dict[H, int] = {}
    return ints(numbers.setdefault(item, len(numbers)) for item in items), list(numbers)


def number_rows(table: Floats) -> Ints:
    """Likewise for the rows of a table."""
    varying = table[:, (table != table[:1]).any(axis=0)]
    if not varying.size:
        return np.zeros(len(table), np.int64)
    rows = (
        np.ascontiguousarray(varying).view(f"V{varying[0].nbytes}")
        if varying[0, 1:].size
        else varying
    )
    _, first, kind = np.unique(rows.ravel(), return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[kind]


def floats(values: Iterable[float | None], blank: float = np.nan) -> Floats:
    return np.fromiter((blank if value is None else value for value in values), np.float64)


def ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The ranges `start, start + 1, ...` of the given lengths, one after another."""
    offsets = np.cumsum(counts) - counts
    joined: Ints = np.repeat(starts - offsets, counts) + np.arange(counts.sum())
    return joined
