"""Whether a ranking rests on a cost that was left blank."""

import dataclasses
from collections.abc import Iterator, Sequence

from firmgrid.analytic.reservoirs import reservoirs_of
from firmgrid.errors import InputError
from firmgrid.model.naming import listed
from firmgrid.model.network import Network
from firmgrid.studies.expansion.alternative import Alternative
from firmgrid.studies.expansion.cases import Case, Plates, dearest_energy, is_unpriced
from firmgrid.studies.expansion.money import periods_per_year
from firmgrid.studies.expansion.ranking import Ranking
from firmgrid.studies.expansion.study import Study


class BlankCosts:
    """Tries each blank running cost at the other end of its range, from nothing to the dearest.

    Production is in merit order, so this needs no new samples.
    """

    def __init__(self, study: Study, plates: Plates, *, with_inflow: bool) -> None:
        """`with_inflow` is whether the operating costs count the fuel that reservoirs save."""
        self._study, self._plates, self._with_inflow = study, plates, with_inflow

    def caveats(
        self, cases: Sequence[Case], projects: Sequence[Sequence[Alternative]], ranking: Ranking
    ) -> list[str]:
        """For each case of one level, how its rank depends on a blank; empty if it does not."""
        ranks = ranking.ranks()
        said: list[list[str]] = [[] for _ in cases]
        networks = [case.grid.network for case in cases]
        for number, parts in enumerate(projects):
            free = [x.name for x in parts if _costs_nothing_to_build(x)]
            if free and ranks[number] < ranks[0]:
                whose = "" if len(parts) == 1 else f" for {listed(free)}"
                said[number].append(f"no capital cost is given{whose}")
        for number, network in enumerate(() if self._with_inflow else networks):
            changed = set(reservoirs_of(network)) ^ set(reservoirs_of(networks[0]))
            if fed := listed(sorted({store.name for store in changed})):
                said[number].append(f"no value is put on the fuel that the inflow of {fed} saves")
        for names, price, concerned in self._trials(networks, projects):
            extra = [0.0] * len(cases)
            cost = f"cost {price:g} $/MWh" if price else "ran free"
            try:
                for number in concerned:
                    extra[number] = self._extra_cost(networks[number], names, price)
            except InputError:  # the fleet is beyond convolution
                for number in concerned:
                    said[number].append(f"the rank may differ if {listed(names)} {cost}")
                continue
            for number, rank in enumerate(ranking.ranks(extra)):
                if rank != ranks[number] and number in concerned:
                    said[number].append(f"rank {rank} if {listed(names)} {cost}")
        return ["; ".join(own) for own in said]

    def _trials(
        self, networks: Sequence[Network], projects: Sequence[Sequence[Alternative]]
    ) -> Iterator[tuple[list[str], float, Sequence[int]]]:
        """Some units, the other price for them, and the cases in which to try it."""
        base = self._study.network
        if not self._study.operating_cost or not (dearest := max(map(dearest_energy, networks))):
            return
        if old := [unit.name for unit in base.generators if is_unpriced(unit, base)]:
            yield old, dearest, range(len(networks))
        for number, parts in enumerate(projects):
            if new := [row.name for one in parts for row in one.add if is_unpriced(row, base)]:
                yield new, 0.0 if dearest_energy(base) else dearest, [number]

    def _extra_cost(self, network: Network, names: Sequence[str], price: float) -> float:
        units = [
            dataclasses.replace(unit, cost_per_mwh=price) if unit.name in names else unit
            for unit in network.generators
        ]
        before, after = (
            self._plates(one).indices["operating_cost"].value
            for one in (network, network.replace(generators=units))
        )
        return (after - before) * periods_per_year(network.hours)


def _costs_nothing_to_build(project: Alternative) -> bool:
    return bool(project.add or project.uprate) and not (project.capital_cost or project.annual_cost)
