"""Benders decomposition: try the set that could be cheapest, and bound the others from it."""

import math
from collections.abc import Iterator
from functools import cache, cached_property

from firmgrid.arrays import Floats
from firmgrid.studies.expansion.cases import Plates
from firmgrid.studies.expansion.money import periods_per_year
from firmgrid.studies.portfolio.candidates import NOTHING, Chosen
from firmgrid.studies.portfolio.fleet_cuts import fleet_cuts
from firmgrid.studies.portfolio.master import Master
from firmgrid.studies.portfolio.sampled_states import SampledStates
from firmgrid.studies.portfolio.search import FINALISTS, Level, Search, Tried


class BendersSearch(Search):
    """The total cost is the investment, a term of the fleet and a term of the network.

    On the copper plate the fleet's term is all the rest, and nothing is sampled. Otherwise it is
    production, with what generation cannot cover priced as the dearest unit. The network's term
    is then EIC less that price, over the sampled states.
    """

    def __init__(self, level: Level, max_sets: int) -> None:
        super().__init__(level, max_sets)
        self._candidates = candidates = level.candidates
        study, plates = candidates.study, Plates(candidates.study)
        self._per_year = periods_per_year(study.network.hours)
        self._sampled = study.flow != "copperplate"
        self._plate = cache(lambda fleet: plates(candidates.network(fleet, level.growth)).indices)
        self.basis = f"{level.samples:,} sampled states" if self._sampled else "exact figures"
        self._next = NOTHING

    def proposals(self) -> Iterator[Chosen]:
        """Until no set that is left could be among the finalists."""
        while self.lowest_untried < self.cost_at(FINALISTS):
            yield self._next
            self._master.rule_out(self._next)
            for cut in self.tried[self._next].cuts:
                self._master.learn(cut)
            self._next, self.lowest_untried = self._master.propose() or (NOTHING, math.inf)

    def evaluate(self, chosen: Chosen) -> tuple[Tried, dict[str, Floats]]:
        candidates = self._candidates
        cost = float(candidates.investment[sorted(chosen)].sum()) + self._fleet_cost(chosen)
        cuts = list(fleet_cuts("fleet", self._fleet_cost, chosen, candidates))
        if self._sampled:
            rest, duals = self._states.evaluate(chosen, self.status())
            return Tried(cost + rest.cost, rest.eens, cuts + rest.cuts), duals
        if self.limit is not None:
            cuts += fleet_cuts("eens", self._fleet_eens, chosen, candidates)
        return Tried(cost, self._fleet_eens(chosen), cuts), {}

    @cached_property
    def _master(self) -> Master:
        candidates = self._candidates
        return Master(
            candidates.investment, candidates.limits, self.limit, self.tried[NOTHING].cost
        )

    @cached_property
    def _states(self) -> SampledStates:
        return SampledStates(self.level)

    def _indices(self, chosen: Chosen) -> dict[str, float]:
        self.level.execution.check()
        return {name: x.value for name, x in self._plate(self._candidates.fleet(chosen)).items()}

    def _fleet_eens(self, chosen: Chosen) -> float:
        return self._indices(chosen)["eens"]

    def _fleet_cost(self, chosen: Chosen) -> float:
        found = self._indices(chosen)
        short = self._candidates.dearest * found["eens"] if self._sampled else found["eic"]
        return (found.get("operating_cost", 0.0) + short) * self._per_year
