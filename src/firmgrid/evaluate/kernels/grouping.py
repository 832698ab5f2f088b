"""Sorting a batch into groups of states that differ only in the size of their load."""

from typing import Any

import numpy as np

from firmgrid.arrays import Ints, Keys
from firmgrid.bundle import Bundle
from firmgrid.jit import entry, inline
from firmgrid.system.kernels.states import Fleet, Periods, States

_STIR = np.uint64(0x9E3779B97F4A7C15)


class Groups(Bundle):
    first: Ints
    """Group g holds the states `members[first[g]]` up to `members[first[g + 1]]`."""
    members: Ints
    topology: Ints
    """The first group with the same branches out, going by a hash. Sorting by it brings those
    together, and keeps successive topologies of a history next to each other."""


@inline
def _stirred(key: np.uint64, word: np.uint64) -> np.uint64:
    return (key ^ (key >> np.uint64(29)) ^ word) * _STIR


@inline
def _alike(states: States, fleet: Fleet, periods: Periods, one: int, other: int) -> bool:
    start, count = states.first[one], states.first[one + 1] - states.first[one]
    other_start = states.first[other]
    if count != states.first[other + 1] - other_start:
        return False
    for offset in range(count):
        twin = fleet.outage_twin[states.outages[start + offset]]
        if twin != fleet.outage_twin[states.outages[other_start + offset]]:
            return False
    for farm in range(states.wind.shape[1]):
        if states.wind[one, farm] != states.wind[other, farm]:
            return False
    for store in range(states.discharge.shape[1]):
        if states.discharge[one, store] != states.discharge[other, store]:
            return False
    return bool(periods.ray[states.period[one]] == periods.ray[states.period[other]])


@inline
def largest_load(groups: Groups, group: int, states: States, periods: Periods) -> int:
    """The state of a group that is hardest to serve."""
    top: int = groups.members[groups.first[group]]
    for position in range(groups.first[group] + 1, groups.first[group + 1]):
        state = groups.members[position]
        if periods.total_load[states.period[state]] > periods.total_load[states.period[top]]:
            top = state
    return top


def group_states(states: States, fleet: Fleet, periods: Periods) -> Groups:
    """Group states on one ray of load with the same outages (up to twins), wind and discharge."""
    size = len(states.period)
    bits = (2 * size).bit_length()
    room = Groups(np.zeros(size + 2, np.int64), np.empty(size, np.int64), np.empty(size, np.int64))
    table, notes = np.full(2**bits, -1, np.int32), np.empty((2, size), np.int32)
    found = _group(states, fleet, periods, room, table, bits, notes, np.empty(size, np.uint64))
    return room.replace(first=room.first[: found + 1], topology=room.topology[:found])


@entry
def _group(
    states: States,
    fleet: Fleet,
    periods: Periods,
    room: Groups,
    table: Any,
    bits: int,
    notes: Any,
    keys: Keys,
) -> int:
    first = room.first
    members = room.members
    group_of = notes[0]
    leader = notes[1]
    size, groups = len(members), 0
    for state in range(size):
        key = np.uint64(periods.ray[states.period[state]] + 1) * _STIR
        for position in range(states.first[state], states.first[state + 1]):
            twin = np.uint64(fleet.outage_twin[states.outages[position]] + 1)
            key = _stirred(key, twin)
        for farm in range(states.wind.shape[1]):
            key = _stirred(key, np.uint64(states.wind[state, farm] * 2**52))
        for store in range(states.discharge.shape[1]):
            key = _stirred(key, np.uint64(states.discharge[state, store] * 2**30))
        slot = np.int64(key >> np.uint64(64 - bits))
        while table[slot] >= 0 and not _alike(states, fleet, periods, state, leader[table[slot]]):
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot], leader[groups] = groups, state
            groups += 1
        group_of[state] = table[slot]
        first[table[slot] + 2] += 1
    while 1 << bits > 4 * groups + 2:
        bits -= 1
    table[: 1 << bits] = -1
    for group in range(groups):
        first[group + 2] += first[group + 1]
        key = np.uint64(0)
        for position in range(states.first[leader[group]], states.first[leader[group] + 1]):
            part = fleet.outage_part[states.outages[position]]
            own = _stirred(np.uint64(part + 1) * _STIR, _STIR)  # summed, so that order is no matter
            key += own * np.uint64(part >= len(fleet.unit_bus))
        slot, keys[group] = np.int64(key >> np.uint64(64 - bits)), key
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & ((1 << bits) - 1)
        if table[slot] < 0:
            table[slot] = group
        room.topology[group] = table[slot]
    for state in range(size):
        members[first[group_of[state] + 1]] = state
        first[group_of[state] + 1] += 1
    return groups
