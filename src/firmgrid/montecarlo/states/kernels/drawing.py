"""Drawing states sparsely: each process skips straight to the next sample in which it is out."""

import math

from firmgrid.arrays import Floats, Ints, Keys
from firmgrid.bundle import Bundle
from firmgrid.jit import entry, inline
from firmgrid.montecarlo.kernels.streams import draw, open_stream
from firmgrid.system.kernels.states import States

BLOCK = 4096
"""Samples per stream. Changing it changes every sampled result."""


class Lottery(Bundle):
    keys: Keys
    """One for each process, then one for the periods."""
    probability: Floats
    first_mode: Ints
    mode_cumulative: Floats
    """Given that the process is not sound."""
    first_outage: Ints
    outages: Ints
    period_cumulative: Floats
    """Empty if all periods are equally likely."""
    periods: int


@inline
def _pick(cumulative: Floats, low: int, high: int, chance: float) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if chance < cumulative[middle] else (middle + 1, high)
    return low


@entry
def draw_states(lottery: Lottery, first_block: int, states: States, hit: Ints) -> bool:
    """Fill in `states` from the given block on; False if their outages do not fit.

    `states.first` is zeros, with one to spare. `hit` is room for a block's (state, outage) pairs.
    """
    first, period, outages = states.first, states.period, states.outages
    for start in range(0, len(period), BLOCK):
        block, stop, hits = first_block + start // BLOCK, min(start + BLOCK, len(period)), 0
        earlier = first[start]
        stream = open_stream(lottery.keys[-1], block)
        for state in range(start, stop):
            stream, chance = draw(stream)
            period[state] = int(chance * lottery.periods)
            if len(lottery.period_cumulative):
                period[state] = _pick(lottery.period_cumulative, 0, lottery.periods - 1, chance)
        for process in range(len(lottery.probability)):
            stream, state = open_stream(lottery.keys[process], block), start - 1
            spacing = 1.0 / math.log1p(-lottery.probability[process])
            first_mode, last_mode = lottery.first_mode[process], lottery.first_mode[process + 1] - 1
            while True:
                stream, chance = draw(stream)
                state += 1 + int(min(math.log(chance) * spacing, BLOCK))
                if state >= stop:
                    break
                mode = first_mode
                if last_mode > first_mode:
                    stream, chance = draw(stream)
                    mode = _pick(lottery.mode_cumulative, first_mode, last_mode, chance)
                for position in range(lottery.first_outage[mode], lottery.first_outage[mode + 1]):
                    if hits == len(hit) or earlier + hits == len(outages):
                        return False
                    hit[hits, 0], hit[hits, 1] = state, lottery.outages[position]
                    first[state + 2] += 1
                    hits += 1
        first[start + 1] = earlier  # a counting sort by state
        for state in range(start, stop):
            first[state + 2] += first[state + 1]
        for index in range(hits):
            outages[first[hit[index, 0] + 1]] = hit[index, 1]
            first[hit[index, 0] + 1] += 1
    return True
