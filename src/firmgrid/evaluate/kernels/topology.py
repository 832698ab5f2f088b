"""Which branches are in service, and the islands that they leave."""

import numpy as np
from numpy.typing import NDArray

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.jit import kernel


class Topology(Bundle):
    from_bus: NDArray[np.uint32]
    to_bus: NDArray[np.uint32]
    forward: Floats
    backward: Floats
    """The present ratings, from `from_bus` and towards it."""
    first_end: Ints
    """Bus b has the branch ends `first_end[b]` up to `first_end[b + 1]`."""
    end_branch: Ints
    end_neighbour: Ints
    conducts: Flags
    """False for an HVDC link under DC flow, which is never `in_service` here."""
    in_service: Flags
    flow: Floats
    island: Ints
    queue: Ints


def new_topology(buses: int, from_bus: Ints, to_bus: Ints, conducts: Flags) -> Topology:
    """Topology with every branch out, so that the first state switches them all in."""
    ends = np.concatenate([from_bus, to_bus])
    order = np.argsort(ends, kind="stable")
    return Topology(
        from_bus=from_bus.astype(np.uint32),
        to_bus=to_bus.astype(np.uint32),
        forward=np.zeros(len(from_bus)),
        backward=np.zeros(len(from_bus)),
        first_end=np.searchsorted(ends[order], np.arange(buses + 1)),
        end_branch=np.tile(np.arange(len(from_bus)), 2)[order],
        end_neighbour=np.concatenate([to_bus, from_bus])[order],
        conducts=conducts,
        in_service=np.zeros(len(from_bus), np.bool_),
        flow=np.zeros(len(from_bus)),
        island=np.zeros(buses, np.int64),
        queue=np.zeros(buses, np.int64),
    )


@kernel
def label_islands(topology: Topology) -> int:
    """Number each bus's island from 0, and return how many there are."""
    island, queue = topology.island, topology.queue
    island[:] = -1
    islands = 0
    for root in range(len(island)):
        if island[root] >= 0:
            continue
        island[root], queue[0] = islands, root
        head, tail = 0, 1
        while head < tail:
            bus = queue[head]
            head += 1
            for end in range(topology.first_end[bus], topology.first_end[bus + 1]):
                other = topology.end_neighbour[end]
                if island[other] < 0 and topology.in_service[topology.end_branch[end]]:
                    island[other], queue[tail] = islands, other
                    tail += 1
        islands += 1
    return islands
