"""SplitMix64 streams (Steele, Lea and Flood, 2014).

Every part has its own stream for every block of samples, so starting one must cost nanoseconds;
starting one of NumPy's generators costs microseconds.
"""

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.jit import entry, inline

_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@inline
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def open_stream(key: np.uint64, block: int) -> np.uint64:
    return _mix(key + _GAMMA * np.uint64(block + 1))


@inline
def draw(stream: np.uint64) -> tuple[np.uint64, float]:
    """The stream's next position, and a uniform number strictly between 0 and 1."""
    stream += _GAMMA
    return stream, (float(np.int64(_mix(stream) >> np.uint64(12))) + 0.5) * 2.0**-52


@entry
def fill_uniforms(key: np.uint64, blocks: Ints, found: Floats) -> None:
    """Fill each row from the stream of its block."""
    for row in range(len(found)):
        stream = open_stream(key, blocks[row])
        for position in range(found.shape[1]):
            stream, found[row, position] = draw(stream)
