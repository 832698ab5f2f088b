"""The search when chronology matters, and Benders cuts do not hold.

A store is operated by a rule and not by one LP, so no dual bounds the sets that were not tried.
The search tries each project alone, then what the master proposes if savings simply add up. From
the best set it descends by adding, dropping or swapping one project, and then by pairs. Only if it
can go on to try every allowed set is its choice proven.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.studies.portfolio.candidates import NOTHING, Chosen
from firmgrid.studies.portfolio.master import BendersCut, Master
from firmgrid.studies.portfolio.sampled_time import SampledTime
from firmgrid.studies.portfolio.search import FINALISTS, Level, Search, Tried


class LocalSearch(Search):
    def __init__(self, level: Level, max_sets: int) -> None:
        super().__init__(level, max_sets)
        self._candidates, self._projects = level.candidates, range(len(level.candidates.projects))
        allowed = list(islice(self._candidates.allowed_sets(), max_sets + 1))
        self._all = allowed if len(allowed) <= max_sets else None
        """The allowed sets, if they are few enough to try."""
        self._at_local_optimum = False
        whole = level.options.importance is False
        self.basis = f"{level.samples:,} {'simulated years' if whole else 'sampled days'}"

    def proposals(self) -> Iterator[Chosen]:
        """Even if all are to be tried, the likeliest come first, in case the run is cut short."""
        self._at_local_optimum = False
        yield from filter(self._candidates.allows, self._local_search())
        if self._all:
            yield from self._all
            self.lowest_untried = math.inf
        self._at_local_optimum = True

    def evaluate(self, chosen: Chosen) -> tuple[Tried, dict[str, Floats]]:
        operating, eic, eens = self._time.evaluate(chosen, self.status())
        investment = float(self._candidates.investment[sorted(chosen)].sum())
        return Tried(investment + operating + eic, eens, [], eic), {}

    def share_done(self, sets: int) -> float:
        return sets / (len(self._all) if self._all else self.max_sets)

    def why_not_proven(self) -> str | None:
        if self._all or not self._at_local_optimum:
            return super().why_not_proven()
        return (
            "with storage or other chronology no bound holds for the sets that were not tried, and "
            f"over {self.max_sets:,} are allowed, too many to try them all. Adding, dropping or "
            "swapping one project does no better, nor does adding two"
        )

    @cached_property
    def _time(self) -> SampledTime:
        return SampledTime(self.level)

    def _local_search(self) -> Iterator[Chosen]:
        yield from self._candidates.singles()
        yield from self._additive_proposals()
        start = None
        while start != (start := self._best()):
            for moves in (self._one_project_moves, self._two_project_moves):
                for chosen in moves(start):
                    yield chosen
                    if chosen in self.tried and self._score(chosen) < self._score(start):
                        break
                if self._best() != start:
                    break

    def _additive_proposals(self) -> Iterator[Chosen]:
        """Savings add up, but cannot take EIC below zero."""
        base, (cost, eic, eens) = self.tried[NOTHING], self._effects
        master = Master(cost - eic, self._candidates.limits, self.limit, base.cost)
        master.learn(BendersCut("network", base.eic, eic))
        master.learn(BendersCut("eens", base.eens, eens))
        for _ in range(FINALISTS):
            if proposal := master.propose():
                yield proposal[0]
                master.rule_out(proposal[0])

    def _one_project_moves(self, start: Chosen) -> Iterator[Chosen]:
        others = [number for number in self._projects if number not in start]
        yield from self._by_promise(start ^ {number} for number in self._projects)
        yield from self._by_promise(start ^ {old, new} for old in sorted(start) for new in others)

    def _two_project_moves(self, start: Chosen) -> Iterator[Chosen]:
        """For projects that only pay together, such as a store and the line to it."""
        every = map(frozenset, combinations(self._projects, 2))
        pairs = self._by_promise(pair for pair in every if not pair <= start)
        yield from pairs
        base = self.tried[NOTHING].cost
        synergy = {
            pair: base + self._additive_cost(pair) - self.tried[pair].cost
            for pair in pairs
            if pair in self.tried
        }
        strongest = sorted(synergy, key=lambda pair: -synergy[pair])[: len(self._projects)]
        # A pair may have to take the place of others: build up from it, and thin out beside it.
        for pair in (pair for pair in strongest if synergy[pair] > 1e-9 * abs(base)):
            yield from self._descend(pair, start - pair)
            yield from self._descend(start | pair, start - pair)
        yield from (start | pair for pair in pairs)
        if self.limit is not None:  # one large project may meet the limit in place of several
            for new in (number for number in self._projects if number not in start):
                yield from self._descend(start | {new}, start)

    def _descend(self, chosen: Chosen, free: Chosen) -> Iterator[Chosen]:
        """Steepest descent by adding or dropping one of the `free` projects at a time."""
        while True:
            near = [chosen, *(chosen ^ {number} for number in sorted(free))]
            yield from near
            best = min((x for x in near if x in self.tried), key=self._score, default=chosen)
            if best == chosen:
                return
            chosen, free = best, free - (best ^ chosen)

    @cached_property
    def _effects(self) -> Floats:
        """Of each project alone on cost, EIC and EENS; none for one that is over the budget."""
        base = self.tried[NOTHING]
        tried = (self.tried.get(chosen, base) for chosen in self._candidates.singles())
        figures = np.array([(one.cost, one.eic, one.eens) for one in tried])
        effects: Floats = (figures[1:] - figures[0]).T
        return effects

    def _additive_cost(self, chosen: Chosen) -> float:
        return float(self._effects[0, sorted(chosen)].sum())

    def _by_promise(self, sets: Iterable[Chosen]) -> list[Chosen]:
        return sorted(sets, key=lambda chosen: (self._additive_cost(chosen), sorted(chosen)))

    def _score(self, chosen: Chosen) -> tuple[float, float, int]:
        """Meeting the EENS limit comes before cost."""
        return self.excess(chosen), self.tried[chosen].cost, len(chosen)

    def _best(self) -> Chosen:
        return min(self.tried, key=self._score)
