"""The independent sources of chance in a network, each with the outages that it can cause."""

import hashlib
from dataclasses import dataclass

from firmgrid.flow.grid import Grid


@dataclass(frozen=True)
class Mode:
    """One way for a source to be other than sound."""

    probability: float
    outages: tuple[int, ...]


@dataclass(frozen=True)
class Source:
    name: str
    """Unique across kinds, like "branch:L1"; it keys the source's random stream."""
    modes: tuple[Mode, ...]

    @property
    def probability(self) -> float:
        """Of being in any of its modes."""
        return min(sum(mode.probability for mode in self.modes), 1.0)


def sources_of(grid: Grid) -> list[Source]:
    """One for each part that can fail."""
    return [
        Source(
            f"{'generator' if index < len(grid.units) else 'branch'}:{part.name}",
            (Mode(part.unavailability, (index,)),),
        )
        for index, part in enumerate(grid.parts)
        if part.unavailability > 0
    ]


def stream_key(seed: int, name: str) -> int:
    """64 bits that depend on the seed and the name alone."""
    text = f"{seed}/{name}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")
