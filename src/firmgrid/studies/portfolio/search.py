"""The search at one level of load: try the set that could be cheapest, and learn from it."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from firmgrid.execution.options import Options
from firmgrid.studies.expansion.cases import Plates
from firmgrid.studies.expansion.money import periods_per_year
from firmgrid.studies.expansion.study import annual_investment
from firmgrid.studies.portfolio.candidates import NOTHING, Candidates, Chosen
from firmgrid.studies.portfolio.fleet_cuts import fleet_cuts
from firmgrid.studies.portfolio.master import Master, Tried
from firmgrid.studies.portfolio.sample import Sample

FINALISTS = 3


class Search:
    """The total cost is the investment, a term of the fleet and a term of the network.

    On the copper plate the fleet's term is all the rest, and nothing is sampled. Otherwise it is
    production, with what generation cannot cover priced as the dearest unit. The network's term
    is then EIC less that price, over the sampled states.
    """

    def __init__(self, candidates: Candidates, growth: float, options: Options) -> None:
        self._candidates, self._growth, study = candidates, growth, candidates.study
        self._limit, self._per_year = study.eens_limit_mwh, periods_per_year(study.network.hours)
        self._investment = np.array([annual_investment(study, x) for x in candidates.projects])
        plates, self._fleets = Plates(study), candidates.additions | candidates.refits
        self._plate = cache(lambda fleet: plates(candidates.network(fleet, growth)).indices)
        self._sample = None if study.flow == "copperplate" else Sample(candidates, growth, options)
        self.costs: dict[Chosen, float] = {}
        """Of the sets tried that meet the EENS limit."""
        self.sets_tried, self.lowest_untried, self._next = 0, -math.inf, NOTHING
        self._master: Master | None = None

    def run(self, most_sets: int) -> Iterator[None]:
        """Go on until no set left could be among the best few. Yields after each set."""
        while self.lowest_untried < self._cost_to_beat() and self.sets_tried < most_sets:
            chosen, tried = self._next, self.evaluate(self._next)
            master = self._master = self._master or Master(
                self._investment, self._candidates.limits, self._limit, tried.cost
            )
            self.sets_tried += 1
            if self._limit is None or tried.eens <= self._limit:
                self.costs[chosen] = tried.cost
            master.rule_out(chosen)
            for floor in tried.floors:
                master.learn(floor)
            self._next, self.lowest_untried = master.propose() or (NOTHING, math.inf)
            yield

    def strike(self, chosen: Chosen) -> None:
        """Drop a set that met the limit only by the luck of the search's states."""
        del self.costs[chosen]

    def _cost_to_beat(self) -> float:
        return [*sorted(self.costs.values()), *[math.inf] * FINALISTS][FINALISTS - 1]

    def finalists(self) -> list[Chosen]:
        """Of equally cheap sets, the smaller is the better."""
        return sorted(self.costs, key=lambda one: (self.costs[one], len(one)))[:FINALISTS]

    def evaluate(self, chosen: Chosen) -> Tried:
        cost = float(self._investment[sorted(chosen)].sum()) + self._fleet_cost(chosen)
        floors = list(fleet_cuts("fleet", self._fleet_cost, chosen, self._candidates))
        if self._sample is not None:
            rest = self._sample.evaluate(chosen)
            return Tried(cost + rest.cost, rest.eens, floors + rest.floors)
        if self._limit is not None:
            floors += fleet_cuts("eens", self._fleet_eens, chosen, self._candidates)
        return Tried(cost, self._fleet_eens(chosen), floors)

    def _fleet_eens(self, chosen: Chosen) -> float:
        return self._plate(chosen & self._fleets)["eens"].value

    def _fleet_cost(self, chosen: Chosen) -> float:
        found = {name: x.value for name, x in self._plate(chosen & self._fleets).items()}
        short = found["eic"] if self._sample is None else self._candidates.dearest * found["eens"]
        return (found.get("operating_cost", 0.0) + short) * self._per_year
