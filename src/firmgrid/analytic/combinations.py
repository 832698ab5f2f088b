"""The most probable combinations of outages, without listing the others."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import ranges
from firmgrid.system.outages import FailureProcess


@dataclass(frozen=True)
class Combinations:
    """Most probable first. Each is a node of a tree: its parent's outages and one more mode."""

    probability: Floats
    order: Ints
    node: Ints
    parent: Ints
    mode: Ints
    first_outage: Ints
    outages: Ints
    capped: bool
    """Whether the cap on their number left out any that the order and threshold allow."""

    def outages_of(self, chosen: slice) -> tuple[Ints, Ints]:
        """How many outages each of the chosen combinations has, and those outages in a row."""
        node = self.node[chosen]
        modes = np.empty((len(node), int(self.order[chosen].max(initial=0))), np.int64)
        for depth in reversed(range(modes.shape[1])):
            modes[:, depth], node = self.mode[node], self.parent[node]
        counts = np.diff(self.first_outage)[modes]
        picked = ranges(self.first_outage[modes.ravel()], counts.ravel())
        return counts.sum(axis=1), self.outages[picked]


def count_combinations(processes: Sequence[FailureProcess]) -> int:
    return math.prod(len(process.modes) + (process.probability < 1) for process in processes)


def most_probable(
    processes: Sequence[FailureProcess], *, order: int | None, threshold: float, cap: int
) -> Combinations:
    """Up to `cap` combinations with at most `order` processes out and at least this probability.

    Sources are added one at a time, and a partial combination is weighed as if all the remaining
    processes were in their likeliest state. That is the best it can become, so dropping it is safe.
    """
    processes = sorted(processes, key=lambda process: -process.probability)
    likeliest = [max(1 - s.probability, *(mode.probability for mode in s.modes)) for s in processes]
    weight = np.array([math.prod(likeliest)])
    node, depth = np.zeros(1, np.int64), np.zeros(1, np.int64)
    parents, node_modes = [node], [node]
    outages: list[tuple[int, ...]] = [()]  # node 0 and mode 0 are "nothing out"
    nodes, capped, floor = 1, False, max(threshold * (1 - 1e-12), 5e-324)
    for process, best in zip(processes, likeliest, strict=True):
        weights, members, depths = [weight * ((1 - process.probability) / best)], [node], [depth]
        open_to_more = depth < (len(processes) if order is None else order)
        for mode in process.modes:
            grown = weight * (mode.probability / best)
            kept = np.flatnonzero(open_to_more & (grown >= floor))
            weights.append(grown[kept])
            depths.append(depth[kept] + 1)
            members.append(np.arange(nodes, nodes + len(kept)))
            parents.append(node[kept])
            node_modes.append(np.full(len(kept), len(outages)))
            outages.append(mode.outages)
            nodes += len(kept)
        weight, node, depth = (np.concatenate(parts) for parts in (weights, members, depths))
        kept = np.flatnonzero(weight >= floor)
        if len(kept) > cap:
            kept = np.sort(np.argpartition(-weight, cap - 1)[:cap])
            capped, floor = True, float(weight[kept].min())
        weight, node, depth = weight[kept], node[kept], depth[kept]
    ranking = np.argsort(-weight, kind="stable")
    return Combinations(
        probability=weight[ranking],
        order=depth[ranking],
        node=node[ranking],
        parent=np.concatenate(parents),
        mode=np.concatenate(node_modes),
        first_outage=np.cumsum([0, *map(len, outages)]),
        outages=np.array([outage for group in outages for outage in group], np.int64),
        capped=capped,
    )


def state_batches(
    grid: Grid, found: Combinations, batch: int
) -> Iterator[tuple[States, Floats, Floats]]:
    """Each combination in each distinct period, with its own probability and the state's."""
    periods, period_weights = grid.distinct_periods
    stride = max(1, batch // len(periods))
    for start in range(0, len(found.node), stride):
        chosen = slice(start, start + stride)
        counts, outages = found.outages_of(chosen)
        for first in range(0, len(periods), batch):
            some, weights = periods[first : first + batch], period_weights[first : first + batch]
            each = np.repeat(counts, len(some))
            picked = ranges(np.repeat(np.cumsum(counts) - counts, len(some)), each)
            states = States(
                np.append(0, np.cumsum(each)), outages[picked], np.tile(some, len(counts))
            )
            probability = np.repeat(found.probability[chosen], len(some))
            yield states, probability, probability * np.tile(weights, len(counts))
