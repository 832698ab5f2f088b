"""All that a chunk of work yields. Harvests merge, so a chunk can run anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from firmgrid.arrays import Floats
from firmgrid.stats.kernels import SQUARES, SUM
from firmgrid.stats.tally import Tally


@dataclass
class Accumulator:
    samples: int
    tallies: dict[str, Tally] = field(default_factory=dict)
    sums: dict[str, Floats] = field(default_factory=dict)
    logs: dict[str, list[Floats]] = field(default_factory=dict)
    """Tables that grow, each in pieces."""

    @classmethod
    def stratified(cls, strata: Sequence["Accumulator"]) -> "Accumulator":
        """The sum of strata of fixed sizes. How their means differ is then no part of the error."""
        total = cls(0)
        for stratum in strata:
            total += stratum
        for name, tally in total.tallies.items():
            within = sum(one.tallies[name].scatter() for one in strata)
            tally.sums[:, SQUARES] = within + tally.sums[:, SUM] ** 2 / tally.samples
        return total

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
