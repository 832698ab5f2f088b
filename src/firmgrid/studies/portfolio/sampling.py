"""Whether the search samples states, days or years, and how many."""

import dataclasses

from firmgrid.execution.options import Options, require_count
from firmgrid.montecarlo.source import Request
from firmgrid.montecarlo.sources.weighted_days import WeightedDays
from firmgrid.montecarlo.sources.whole_years import WholeYears
from firmgrid.studies.expansion.cases import production_needs_time
from firmgrid.studies.portfolio.candidates import Candidates

_MOST_SAMPLES = 2**20
_STATE_CELLS = 2**23
"""States times buses and branches: the Benders cuts need them all at once."""
_DAYS = 4096
_YEAR_CELLS = 2**27
"""Years times hours and buses."""


def search_sampling(
    candidates: Candidates, asked: Options, count: int | None
) -> tuple[Options, int]:
    """The options of the search's source, and its samples. Years have `importance` off."""
    study, network = candidates.study, candidates.study.network
    count = None if count is None else require_count("search_samples", count, _MOST_SAMPLES)
    options = Options(seed=asked.seed, plain=asked.plain, quality=False)
    if not candidates.in_time:
        fitting = _STATE_CELLS // (len(network.buses) + len(network.branches))
        options = dataclasses.replace(options, method="sampling", importance=asked.importance)
        return options, count or min(max(fitting, 4096), 65_536)
    grids = candidates.grids(0.0, asked)
    production = study.operating_cost and any(production_needs_time(x.network) for x in grids)
    options = dataclasses.replace(options, method="sequential", production=production)
    years, request = asked.years or asked.max_years, Request(grids, options)
    whole = years or asked.plain or asked.importance is False
    if not whole and WeightedDays(request).fits():
        return options, count or _DAYS
    buses = 1 if study.flow == "copperplate" else len(network.buses)
    fitting = min(max(_YEAR_CELLS // (network.hours * buses), 100), 2000)
    most = WholeYears(request).rule().most  # 1 if every year is the same
    return dataclasses.replace(options, importance=False), count or min(
        fitting, years or most, most
    )
