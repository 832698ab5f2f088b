"""The days or years on which sets of projects are chosen when chronology matters."""

import copy
import dataclasses
from collections.abc import Sequence
from functools import cache

from firmgrid.montecarlo.driver import drive
from firmgrid.montecarlo.source import SampleSource
from firmgrid.montecarlo.stopping import StoppingRule, Target
from firmgrid.results.findings import KW_PER_MW
from firmgrid.stats.accumulator import Accumulator
from firmgrid.studies.expansion.cases import Plates
from firmgrid.studies.expansion.comparison import EENS, EIC, OPERATING, Sampled
from firmgrid.studies.expansion.money import periods_per_year
from firmgrid.studies.expansion.trials import ProductionTrials, Trials
from firmgrid.studies.portfolio.candidates import Chosen
from firmgrid.studies.portfolio.search import Level
from firmgrid.system.grid import Grid

_CHUNKS = 8
"""At least, so that workers can share one set."""
_FEWEST_IN_CHUNK = {"day": 256, "year": 16}


class _SetTrials(Trials):
    def __init__(self, source: SampleSource, samples: int, status: str) -> None:
        super().__init__([source], StoppingRule(None, samples))
        self.batch = min(self.batch, max(-(-samples // _CHUNKS), _FEWEST_IN_CHUNK[source.span]))
        self._status = status

    def targets(self, total: Accumulator) -> Sequence[Target]:
        return [super().targets(total)[0]._replace(label=f"{self._status}; next, EIC")]


class SampledTime:
    """Each set is one case of an expansion study, and all of them have the same random numbers."""

    def __init__(self, level: Level) -> None:
        self._level, study = level, level.candidates.study
        self._source = level.source(level.candidates.grids(level.growth))
        self._hours, self._plates = study.network.hours, Plates(study)
        self._per_year = periods_per_year(self._hours)
        self._production = cache(self._production_of)

    def evaluate(self, chosen: Chosen, status: str) -> tuple[float, float, float]:
        """The operating cost and EIC of a year, and EENS."""
        level = self._level
        source = self._source_for(chosen, level.key(chosen))
        sampled = self._run(_SetTrials(source, level.samples, status))
        if source.options.production and source.span == "year":
            operating = self._money(sampled, OPERATING)
        else:
            with level.execution.step(1, 1):
                operating = self._production(level.candidates.fleet(chosen))
        return operating, self._money(sampled, EIC), sampled.hourly(0, EENS).value * self._hours

    def _production_of(self, fleet: Chosen) -> float:
        level = self._level
        if not level.candidates.study.operating_cost:
            return 0.0
        if not level.options.production:
            found = self._plates(level.candidates.network(fleet, level.growth))
            return found.indices["operating_cost"].value * self._per_year
        # Its stage outlives the set, since other sets have the same fleet.
        source = self._source_for(fleet, level.key(fleet, "fleet"))
        return self._money(self._run(ProductionTrials([source])), OPERATING)

    def _source_for(self, chosen: Chosen, stage: str) -> SampleSource:
        """A copy keeps what was settled for all the projects: the mixture and the settling time."""
        level, source = self._level, copy.copy(self._source)
        study, network = level.candidates.study, level.candidates.network(chosen, level.growth)
        grid = Grid(network, study.flow, peak=study.peak, hourly=True)
        source.request = dataclasses.replace(source.request, grids=[grid], stage=stage)
        return source

    def _run(self, job: Trials) -> Sampled:
        execution = self._level.execution
        total = drive(job, execution, job.rule.most).total
        if execution.stopped:
            execution.check()
        return job.sampled(total)[0]

    def _money(self, sampled: Sampled, quantity: int) -> float:
        return sampled.hourly(0, quantity).value * self._hours * KW_PER_MW * self._per_year
