"""Screening small sets of outages, for importance sampling to aim at.

There are too many for random draws to find the few that matter, such as the two lines that feed
one bus, or one of them and the units behind it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain, combinations, islice

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats, ints

WIDTH = 3
_MOST_KEPT = 3000
_UNITS_PER_BUS = 4


def harmful_outages(
    grid: Grid, periods: Ints, budget: int, harm: Callable[[States], Floats]
) -> tuple[Ints, Floats]:
    """Sets of processes, and their probability times their harm in each of the periods.

    A row repeats its last process to fill `WIDTH`. Up to `budget` sets are tried, in the first
    period, and one is kept if it does more harm than any part of it.
    """
    processes = grid.outages.processes
    outage = ints(process.modes[0].outages[0] for process in processes)
    tried = list(dict.fromkeys(islice(_candidates(grid), budget)))
    sets = np.array([(*one, *one[-1:] * WIDTH)[:WIDTH] for one in tried], np.int64).reshape(
        -1, WIDTH
    )

    def harm_of(chosen: Ints, when: Ints) -> Floats:
        """By set and period, less the harm with nothing out."""
        period = np.tile(when, len(chosen))
        intact = States(np.zeros(len(period) + 1, np.int64), ints([]), period)
        found = harm(with_outages(intact, np.repeat(outage[chosen], len(when), axis=0)))
        base = harm(States(np.zeros(len(when) + 1, np.int64), ints([]), when))
        beyond: Floats = np.maximum(found.reshape(-1, len(when)) - base, 0.0)
        return beyond

    at_worst = dict(zip(tried, harm_of(sets, periods[:1])[:, 0].tolist(), strict=True))
    beyond = floats(
        mw and mw - max(at_worst.get(part, 0.0) for part in combinations(one, len(one) - 1))
        for one, mw in at_worst.items()
    )
    chance = joint_probability(sets, floats(process.probability for process in processes))
    kept = np.argsort(-chance * beyond, kind="stable")[
        : min(_MOST_KEPT, 3 * budget // len(periods))
    ]
    kept = kept[beyond[kept] > LOSS_MW]
    return sets[kept], chance[kept, np.newaxis] * harm_of(sets[kept], periods)


def with_outages(states: States, more: Ints) -> States:
    """The states, each with a row of further outages. No outage is listed twice."""
    rows = np.arange(len(more))
    span = int(max(states.outages.max(initial=0), more.max(initial=0))) + 1
    own = np.repeat(rows, np.diff(states.first)) * span + states.outages
    state, outages = np.divmod(np.union1d(own, rows[:, np.newaxis] * span + more), span)
    return States(np.searchsorted(state, np.arange(len(more) + 1)), outages, states.period)


def members(sets: Ints) -> Flags:
    """Which places of each row hold a process of their own, and are not filling."""
    return np.diff(sets, axis=1, prepend=-1).astype(np.bool_)


def joint_probability(sets: Ints, rate: Floats) -> Floats:
    joint: Floats = np.where(members(sets), rate[sets], 1.0).prod(axis=1)
    return joint


def _candidates(grid: Grid) -> Iterator[tuple[int, ...]]:
    """Each branch; pairs that cut or meet; a branch with units near it; all other pairs."""
    processes, units = grid.outages.processes, len(grid.units)
    simple = [n for n, one in enumerate(processes) if len(one.modes) == 1 and one.probability < 1]
    lines, ends, meeting, sited = [], {}, defaultdict(list), defaultdict(list)
    for process in sorted(simple, key=lambda n: -processes[n].probability):
        part = grid.outages.part[processes[process].modes[0].outages[0]]
        if processes[process].kind == "branch":
            lines.append(process)
            ends[process] = grid.branches[part - units].from_bus, grid.branches[part - units].to_bus
            for bus in ends[process]:
                meeting[bus].append(process)
        elif (
            processes[process].kind == "generator"
            and processes[process].modes[0].outages[0] < units
        ):
            sited[grid.units[part].bus].append((-grid.units[part].capacity_mw, process))
    buses = sorted(meeting, key=lambda bus: len(meeting[bus]))

    def with_units(hops: int) -> Iterator[tuple[int, ...]]:
        for bus in filter(sited.__contains__, buses):
            largest = [process for _, process in sorted(sited[bus])[:_UNITS_PER_BUS]]
            around = {bus} | {end for line in meeting[bus] for end in ends[line] if hops}
            for line in sorted({line for end in around for line in meeting[end]}):
                yield from ((line, *some) for n in (1, 2) for some in combinations(largest, n))

    near = chain.from_iterable(combinations(meeting[bus], 2) for bus in buses)
    every = ((earlier, later) for n, later in enumerate(lines) for earlier in lines[:n])
    loops, in_series = _loops(grid), defaultdict(list)
    for process in lines:
        in_series[loops[processes[process].modes[0].outages[0] - units]].append(process)
    cuts = chain.from_iterable(combinations(own, 2) for loop, own in in_series.items() if loop)
    return chain(zip(lines), cuts, near, with_units(0), with_units(1), every)


def _loops(grid: Grid) -> list[int]:
    """For each branch, a random label of the loops through it; 0 if it lies on none.

    Two branches split the network together just when they lie on the same loops.
    """
    import networkx as nx

    lines, buses = grid.lines, len(grid.buses)
    ends = list(zip(lines.from_bus.tolist(), lines.to_bus.tolist(), strict=True))
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    for branch, pair in enumerate(ends):
        graph.add_edge(*pair, branch)
    tree = [(one, other, int(min(graph[one][other]))) for one, other in nx.dfs_edges(graph)]
    labels: list[int] = np.random.default_rng(0).integers(1, 2**62, len(ends)).tolist()
    crossing, in_tree = [0] * buses, {branch for _, _, branch in tree}
    for branch, pair in enumerate(ends):
        for bus in pair if branch not in in_tree else ():
            crossing[bus] ^= labels[branch]
    for parent, child, branch in reversed(tree):
        labels[branch] = crossing[child]
        crossing[parent] ^= crossing[child]
    return labels
