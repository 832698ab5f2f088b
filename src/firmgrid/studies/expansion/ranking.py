"""From the comparison at one level of load to the rows of a result."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from firmgrid.results.study_result import Row
from firmgrid.stats.estimate import Estimate
from firmgrid.studies.expansion.cases import Case
from firmgrid.studies.expansion.comparison import (
    EENS,
    EIC,
    LOLE,
    OPERATING,
    RUNNING,
    Comparison,
    moved,
)
from firmgrid.studies.expansion.money import Costs, net_gain
from firmgrid.studies.expansion.study import Study, annual_investment
from firmgrid.system.grid import Grid

_DISTINCT_STDERRS = 2
_A_CENT = 0.01


class Ranking:
    """Cases by total cost, with those over an EENS limit last. Of equals, the first leads."""

    def __init__(
        self,
        study: Study,
        cases: Sequence[Case],
        comparison: Comparison,
        eens_limit_mwh: float | None,
    ) -> None:
        self._cases, self._comparison = cases, comparison
        self._names = [case.project.name for case in cases]
        self._costs = [
            Costs(
                interruption=comparison.figure(number, EIC).value,
                investment=annual_investment(study, case.project),
                operating=comparison.figure(number, OPERATING).value,
            )
            for number, case in enumerate(cases)
        ]
        limit = math.inf if eens_limit_mwh is None else eens_limit_mwh
        self._places = [
            (comparison.figure(number, EENS).value > limit, math.fsum(costs))
            for number, costs in enumerate(self._costs)
        ]
        self._order = sorted(range(len(cases)), key=self._places.__getitem__)

    def ranks(self, extra: Sequence[float] = ()) -> list[int]:
        """Each case's rank, if each cost `extra` more a year."""
        places = zip(self._places, extra or [0.0] * len(self._places), strict=True)
        keys = [(over_limit, round(cost + more, 2)) for (over_limit, cost), more in places]
        order = sorted(self._order, key=keys.__getitem__)
        return [order.index(number) + 1 for number in range(len(order))]

    def gain(self, before: int, after: int) -> Estimate:
        value = net_gain(self._costs[before], self._costs[after])
        return moved(self._comparison.fall(before, after, RUNNING), value)

    def rows(self, blank_costs: Sequence[str]) -> list[Row]:
        """`blank_costs` says for each case how its rank rests on a cost that was not given."""
        return [
            {**self._row(number, case), "blank_costs": blank_costs[number]}
            for number, case in enumerate(self._cases)
        ]

    def pairs(self) -> list[Row]:
        """Each pair with the cheaper first. The first pair is the best and the next best."""
        return [
            {
                "load_growth": self._cases[0].growth,
                "alternative": self._names[better],
                "over": self._names[worse],
                "lead": (lead := self.gain(worse, better)),
                "distinct": is_distinct(lead),
            }
            for better, worse in itertools.combinations(self._order, 2)
        ]

    def _row(self, number: int, case: Case) -> Row:
        found, network, costs = self._comparison, case.grid.network, self._costs[number]
        peak_mw = float(case.grid.periods.total_load.max())
        peak_mw /= max((row.factor for row in network.load_uncertainty), default=1.0)
        others = (other for other in self._order if other != number)
        tied = [self._names[other] for other in others if not is_distinct(self.gain(other, number))]
        return {
            "alternative": case.project.name,
            "load_growth": case.growth,
            "rank": self._order.index(number) + 1,
            "system_peak_mw": peak_mw,
            "installed_mw": network.installed_mw,
            "reserve_margin": network.installed_mw / peak_mw - 1 if peak_mw else None,
            "capital_cost": case.project.capital_cost,
            "annual_investment": costs.investment,
            "lole": found.figure(number, LOLE),
            "eens": found.figure(number, EENS),
            "eic": found.figure(number, EIC),
            "iear": found.iear(number, _range_of_rates(case.grid)),
            "operating_cost": found.figure(number, OPERATING),
            "total_cost": moved(found.figure(number, RUNNING), math.fsum(costs)),
            "eens_saved": found.fall(0, number, EENS),
            "eic_saved": found.fall(0, number, EIC),
            "net_gain": self.gain(0, number),
            "tied_with": ", ".join(tied),
        }


def is_distinct(difference: Estimate) -> bool:
    """Whether its sign is proven, or lies beyond two standard errors."""
    stderrs = 1 if difference.lower is not None else _DISTINCT_STDERRS
    return abs(difference.value) > max(stderrs * difference.stderr, _A_CENT)


def _range_of_rates(grid: Grid) -> float:
    costs = grid.cost[grid.highest_load > 0]
    return math.inf if grid.network.damage_functions or not len(costs) else float(np.ptp(costs))
