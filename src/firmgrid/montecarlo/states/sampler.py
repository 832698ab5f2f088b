"""Random states that depend on the seed, each part's name and the sample's number alone."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.montecarlo.kernels.streams import fill_uniforms
from firmgrid.montecarlo.states.kernels.drawing import BLOCK, Lottery, draw_states
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats, ints
from firmgrid.system.outages import FailureProcess


def stream_key(seed: int | str, name: str) -> int:
    """64 bits that depend on the seed and the name alone."""
    text = f"{seed}/{name}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


def first_number(seed: int | str) -> int:
    """Where to start numbering samples, so that their histories are like no others."""
    return stream_key(seed, "numbers") >> 2


def uniforms(seed: int | str, name: str, numbers: Ints, each: int = 1) -> Floats:
    """A row of uniform random numbers for each sample's number."""
    found = np.empty((len(numbers), each))
    fill_uniforms(np.uint64(stream_key(seed, name)), numbers, found)
    return found


class ModeLayout(NamedTuple):
    """Failure processes as arrays: each one's modes, and each mode's outages."""

    keys: list[str]
    first_mode: Ints
    chance: Floats
    first_outage: Ints
    outages: Ints

    @classmethod
    def of(cls, processes: Sequence[FailureProcess]) -> "ModeLayout":
        every = [mode for process in processes for mode in process.modes]
        return cls(
            keys=[process.key for process in processes],
            first_mode=np.cumsum([0, *(len(process.modes) for process in processes)]),
            chance=floats(mode.probability for mode in every),
            first_outage=np.cumsum([0, *(len(mode.outages) for mode in every)]),
            outages=ints(outage for mode in every for outage in mode.outages),
        )


class Sampler:
    """Draws from the network's own probabilities, or from others for each mode and period."""

    def __init__(
        self,
        grid: Grid,
        seed: int | str,
        modes: Floats | None = None,
        periods: Floats | None = None,
        layout: ModeLayout | None = None,
    ) -> None:
        layout = layout or ModeLayout.of(grid.outages.processes)
        chances = layout.chance if modes is None else modes
        weight = grid.periods.weight if periods is None else periods
        first_mode, counts, running = layout.first_mode, np.diff(layout.first_mode), chances.copy()
        for place in range(1, counts.max(initial=0)):
            mode = first_mode[:-1][counts > place] + place
            running[mode] += running[mode - 1]
        total, sizes = running[first_mode[1:] - 1], np.diff(layout.first_outage)
        names = [*layout.keys, "period"]
        self._outages_per_state = float((chances * sizes).sum())
        self._lottery = Lottery(
            keys=np.array([stream_key(seed, name) for name in names], np.uint64),
            probability=np.minimum(total, 1.0),
            first_mode=first_mode,
            mode_cumulative=running / total.repeat(counts),
            first_outage=layout.first_outage,
            outages=layout.outages,
            period_cumulative=np.zeros(0) if (weight == weight[0]).all() else np.cumsum(weight),
            periods=len(weight),
        )

    def states(self, start: int, count: int) -> States:
        """Samples `start` up to `start + count`."""
        skipped = start % BLOCK
        count, room = count + skipped, 1.1 * self._outages_per_state + 0.01
        while True:
            outages = np.empty(int(room * max(count, BLOCK)), np.int64)
            states = States(np.zeros(count + 2, np.int64), outages, np.empty(count, np.int64))
            hit = np.empty((int(room * BLOCK), 2), np.int64)
            if draw_states(self._lottery, start // BLOCK, states, hit):
                return states.between(skipped, count)
            room *= 2
