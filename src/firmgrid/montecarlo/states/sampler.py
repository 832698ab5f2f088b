"""Random states that depend on the seed, each part's name and the sample's number alone."""

import hashlib
from collections.abc import Sequence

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


class Sampler:
    """Draws from the network's own probabilities, or from others for each mode and period."""

    def __init__(
        self,
        grid: Grid,
        seed: int | str,
        modes: Floats | None = None,
        periods: Floats | None = None,
        processes: Sequence[FailureProcess] | None = None,
    ) -> None:
        processes = grid.outages.processes if processes is None else processes
        every = [mode for process in processes for mode in process.modes]
        chances = floats(mode.probability for mode in every) if modes is None else modes
        weight = grid.periods.weight if periods is None else periods
        first_mode = np.cumsum([0, *(len(process.modes) for process in processes)])
        running = [own.cumsum() for own in np.split(chances, first_mode[1:])[:-1]]
        sizes = ints(len(mode.outages) for mode in every)
        names = [*(process.key for process in processes), "period"]
        self._outages_per_state = float((chances * sizes).sum())
        self._lottery = Lottery(
            keys=np.array([stream_key(seed, name) for name in names], np.uint64),
            probability=floats(min(own[-1], 1.0) for own in running),
            first_mode=first_mode,
            mode_cumulative=floats(share for own in running for share in own / own[-1]),
            first_outage=np.append(0, sizes.cumsum()),
            outages=ints(outage for mode in every for outage in mode.outages),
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
