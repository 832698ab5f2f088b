"""Sums, products and minima of contiguous arrays, a block of lanes at a time."""

import math

from firmgrid.arrays import Floats
from firmgrid.evaluate.kernels.lanes import (
    WIDTH,
    bits,
    filled,
    first_set,
    least,
    load,
    smaller,
    store,
    total,
)
from firmgrid.jit import inline


@inline
def sum_of(values: Floats) -> float:
    blocks, sums, rest = len(values) // WIDTH, filled(0.0), 0.0
    for block in range(blocks):
        sums += load(values, block)
    for position in range(len(values) % WIDTH):
        rest += values[WIDTH * blocks + position]
    return total(sums) + rest


@inline
def scale(values: Floats, factor: float, result: Floats) -> None:
    blocks = len(values) // WIDTH
    for block in range(blocks):
        store(result, block, load(values, block) * factor)
    for position in range(len(values) % WIDTH):
        result[WIDTH * blocks + position] = values[WIDTH * blocks + position] * factor


@inline
def dot(one: Floats, other: Floats, blocks: int) -> float:
    sums = filled(0.0)
    for block in range(blocks):
        sums += load(one, block) * load(other, block)
    return total(sums)


@inline
def add_multiple(result: Floats, factor: float, values: Floats, blocks: int) -> None:
    for block in range(blocks):
        store(result, block, load(result, block) + load(values, block) * factor)


@inline
def argmin(values: Floats, blocks: int) -> int:
    """The first of the least; -1 if none is below infinity."""
    lows = filled(math.inf)
    for block in range(blocks):
        lows = smaller(load(values, block), lows)
    lowest = least(lows)
    for block in range(blocks if lowest < math.inf else 0):
        found = load(values, block) <= lowest
        if bits(found):
            return WIDTH * block + first_set(found)
    return -1
