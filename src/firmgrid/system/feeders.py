"""Feeders: chains of branches whose buses have no supply of their own.

A radial feeder is one bridge. A looped feeder is fed from both ends, so a section of it is dead
when a branch is out on each side. Any two of its branches cut the network, which is so exactly if
every cycle holds both or neither. To find such branches, each one outside a depth-first tree gets a
random 64-bit label, and each tree branch the exclusive or of the labels of the cycles through it.
Branches with equal labels then form a ring: they lie along one path of the tree, and at most one
branch from outside the tree closes it. The sections with a supply divide a ring into feeders.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Flags, Ints
from firmgrid.system.bridges import depth_first_tree
from firmgrid.system.kernels.states import Lines

OPEN_END = -1
"""Stands for the second supply that a radial feeder lacks."""


class Feeder(NamedTuple):
    """Section k has the buses between branches k and k + 1. No two feeders share a branch."""

    branches: list[int]
    sections: list[Ints]


def find_feeders(lines: Lines, supplied: Flags) -> Iterator[Feeder]:
    """`supplied` marks the buses with generation or storage."""
    order, lower, upper, beyond = depth_first_tree(len(supplied), lines.from_bus, lines.to_bus)
    in_tree = np.zeros(len(lower), np.bool_)
    nearest_first = np.argsort(-upper, kind="stable")
    in_tree[nearest_first[np.unique(lower[nearest_first], return_index=True)[1]]] = True
    label = np.random.default_rng(0).integers(1, 2**63, len(lower)) * ~in_tree
    running = np.zeros(len(supplied) + 1, np.int64)
    np.bitwise_xor.at(running, np.append(lower, upper) + 1, np.tile(label, 2))
    running = np.bitwise_xor.accumulate(running)
    label = np.where(in_tree, running[beyond] ^ running[lower], label)

    for bridge in np.flatnonzero(label == 0).tolist():
        if not supplied[behind := order[lower[bridge] : beyond[bridge]]].any():
            yield Feeder([bridge, OPEN_END], [behind])
    ranked = np.lexsort((lower, ~in_tree, label))
    ranked = ranked[label[ranked] != 0]
    feeder = Feeder([], [])
    for here, after in zip(ranked.tolist(), [*ranked[1:].tolist(), None], strict=False):
        feeder.branches.append(here)
        if after is not None and label[after] == label[here]:
            section = order[lower[here] : beyond[here]]
            if in_tree[after]:
                around = order[lower[here] : lower[after]], order[beyond[after] : beyond[here]]
                section = np.concatenate(around)
            if not supplied[section].any():
                feeder.sections.append(section)
                continue
        if feeder.sections:
            yield feeder
        feeder = Feeder([], [])
