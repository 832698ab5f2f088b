"""All that a chunk of samples yields. Accumulators merge, so a chunk can run anywhere."""

from dataclasses import dataclass, field

from firmgrid.arrays import Floats
from firmgrid.stats.tally import Tally


@dataclass
class Accumulator:
    samples: int
    tallies: dict[str, Tally] = field(default_factory=dict)
    sums: dict[str, Floats] = field(default_factory=dict)
    logs: dict[str, list[Floats]] = field(default_factory=dict)
    """Tables that grow, each in pieces."""

    def __iadd__(self, other: "Accumulator") -> "Accumulator":
        self.samples += other.samples
        for name, tally in other.tallies.items():
            self.tallies[name] = self.tallies[name] + tally if name in self.tallies else tally
        for name, sums in other.sums.items():
            self.sums[name] = self.sums.get(name, 0.0) + sums
        for name, pieces in other.logs.items():
            self.logs.setdefault(name, []).extend(pieces)
        return self

    def copy(self) -> "Accumulator":
        """One that merging into leaves this one as it is."""
        logs = {name: list(pieces) for name, pieces in self.logs.items()}
        return Accumulator(self.samples, dict(self.tallies), dict(self.sums), logs)
