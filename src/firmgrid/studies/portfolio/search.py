"""What every search at one level of load does: try sets in turn, and keep what each costs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.montecarlo.source import Request, SampleSource, choose_source
from firmgrid.stats.estimate import Estimate
from firmgrid.studies.portfolio.candidates import Candidates, Chosen
from firmgrid.studies.portfolio.master import TERMS, BendersCut
from firmgrid.system.grid import Grid

FINALISTS = 3


class Tried(NamedTuple):
    """What a set costs a year, its EENS, and what it teaches about the others."""

    cost: float
    eens: float
    cuts: list[BendersCut]
    eic: float = 0.0
    """The part of the cost that is interruptions, where the search needs it."""

    def packed(self) -> Floats:
        cuts = ([TERMS.index(term), constant, *slopes] for term, constant, slopes in self.cuts)
        return np.concatenate([[self.cost, self.eens, self.eic], *cuts])

    @classmethod
    def unpacked(cls, packed: Floats, projects: int) -> "Tried":
        rows = packed[3:].reshape(-1, 2 + projects)
        cuts = [BendersCut(TERMS[int(row[0])], float(row[1]), row[2:]) for row in rows]
        return cls(float(packed[0]), float(packed[1]), cuts, float(packed[2]))


class Level(NamedTuple):
    """One level of load, and how its sets are to be sampled."""

    candidates: Candidates
    growth: float
    options: Options
    samples: int
    execution: Execution
    prefix: str
    """Of what its search keeps in the checkpoint."""

    def source(self, grids: list[Grid]) -> SampleSource:
        """From the grids of the base and of each project alone, common random numbers for all."""
        request = Request(
            grids, self.options, self.prefix, controlled=False, stream="/search", stage=self.prefix
        )
        source = choose_source(request, self.execution)
        self.execution.check()  # a pilot that was cut short leaves a plain source in its place
        return source

    def key(self, chosen: Chosen, kind: str = "set") -> str:
        return f"{self.prefix}{kind} {sum(1 << number for number in chosen):x}."


class Search(ABC):
    """A resumed search makes the same proposals again, and finds their costs in the checkpoint."""

    basis: str
    """What the sets are compared on, in words."""

    def __init__(self, level: Level, max_sets: int) -> None:
        self.level, self.max_sets = level, max_sets
        self.limit = level.candidates.study.eens_limit_mwh
        self.tried: dict[Chosen, Tried] = {}
        self.refuted: set[Chosen] = set()
        """Those that met the EENS limit only by the luck of the search's sample."""
        self.lowest_untried = -math.inf
        """No set that is left costs less."""
        self._stopped_by_max_sets = False

    @abstractmethod
    def proposals(self) -> Iterator[Chosen]:
        """Each is in `tried` by the time that the next is asked for."""

    @abstractmethod
    def evaluate(self, chosen: Chosen) -> tuple[Tried, dict[str, Floats]]:
        """With any arrays that the evaluation of the next set depends on, for the checkpoint."""

    def run(self) -> None:
        """Go on from the sets tried so far. Call it in a `stoppable` block."""
        execution, projects = self.level.execution, len(self.level.candidates.projects)
        plan = execution.checkpoint.plan
        for chosen in (one for one in self.proposals() if one not in self.tried):
            if (count := len(self.tried)) >= self.max_sets:
                self._stopped_by_max_sets = True
                return
            with execution.step(self.share_done(count), self.share_done(count + 1)):
                if (key := self.level.key(chosen)) not in plan:
                    execution.check()
                    tried, state = self.evaluate(chosen)
                    plan |= {key: tried.packed(), **state}
                    stages = execution.checkpoint.stages
                    for name in [name for name in stages if name.startswith(key)]:
                        del stages[name]
                    execution.checkpoint.save()
                self.tried[chosen] = Tried.unpacked(plan[key], projects)
                execution.report(1.0, self.status())

    def share_done(self, sets: int) -> float:
        """A guess, since the end is unknown."""
        return max(sets / (sets + 10), sets / self.max_sets)

    def status(self) -> str:
        if not (ranking := self.ranking()):
            return f"{len(self.tried)} sets tried"
        cost = Estimate(self.tried[ranking[0]].cost / 1e3, 0.0, "k$")
        name = self.level.candidates.name(ranking[0])
        return f"{len(self.tried)} sets tried, best {name} ({cost} on the search's sample)"

    def excess(self, chosen: Chosen) -> float:
        """By how much a set that was tried is over the EENS limit."""
        over = 0.0 if self.limit is None else self.tried[chosen].eens - self.limit
        return max(over, math.ulp(0.0) * (chosen in self.refuted))

    def ranking(self) -> list[Chosen]:
        """The sets within the EENS limit, cheapest first. Of equals, the smaller leads."""
        within = (chosen for chosen in self.tried if not self.excess(chosen))
        return sorted(within, key=lambda chosen: (self.tried[chosen].cost, len(chosen)))

    def cost_at(self, place: int) -> float:
        """Of the set at this place in the ranking, from 1."""
        ranking = self.ranking()
        return self.tried[ranking[place - 1]].cost if len(ranking) >= place else math.inf

    def why_not_proven(self) -> str | None:
        if self.lowest_untried >= self.cost_at(1):
            return None
        after, execution = f"after {len(self.tried)} sets", self.level.execution
        if self._stopped_by_max_sets:
            return (
                f"the search stopped {after}, and a better one may be left. "
                "Raise max_sets (--max-sets) to go on"
            )
        how = "was interrupted" if execution.interrupted else "ran out of time"
        return f"the search {how} {after}"
