"""The density of the mixture's component that forces sets of outages."""

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.jit import entry


class ForcedSets(Bundle):
    """Sets of processes, in order of their rarest member. Only a state with that can hold one."""

    first: Ints
    """By process: where the sets begin of which it is the rarest member."""
    members: Ints
    ratios: Floats
    """By set and band: its share of the samples, times its density over the plain one."""


@entry
def add_forced_ratios(
    sets: ForcedSets, first: Ints, processes: Ints, is_out: Flags, ratios: Floats
) -> None:
    """State i has `processes[first[i]:first[i + 1]]` out. `is_out` is scratch, and all False."""
    for state in range(len(ratios)):
        for place in range(first[state], first[state + 1]):
            is_out[processes[place]] = True
        for place in range(first[state], first[state + 1]):
            for which in range(sets.first[processes[place]], sets.first[processes[place] + 1]):
                holds = True
                for member in range(sets.members.shape[1]):
                    holds &= is_out[sets.members[which, member]]
                for band in range(ratios.shape[1] if holds else 0):
                    ratios[state, band] += sets.ratios[which, band]
        for place in range(first[state], first[state + 1]):
            is_out[processes[place]] = False
