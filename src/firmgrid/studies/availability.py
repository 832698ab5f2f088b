"""The availability of a generating fleet, by discrete-event simulation."""

import math
from typing import SupportsFloat

import numpy as np
from scipy.special import stdtrit

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.execution.options import Options, Progress
from firmgrid.jit import stopwatch
from firmgrid.model.network import Network
from firmgrid.montecarlo.chronology.history import ChronologySampler, History
from firmgrid.montecarlo.chronology.ledger import by_year
from firmgrid.montecarlo.chronology.simulation import years_per_chunk
from firmgrid.results.study_result import StudyResult
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import CONFIDENCE
from firmgrid.studies.method_choice import obstacles
from firmgrid.system.grid import Grid, require_network
from firmgrid.system.numbering import floats

_MOST_ROWS = 20_000_000


def availability(
    network: Network, *, years: int = 1000, seed: int = 1, progress: Progress | None = None
) -> StudyResult:
    """Each generator's availability and expected available capacity, in `years` replications.

    Availability is the mean available capacity over the nameplate capacity, so derated states,
    maintenance and profiles all lower it. The `indices` are the fleet's total `teac` and its
    `availability`; the tables are `units` and `replications`.

    >>> import firmgrid as fg
    >>> round(fg.availability(fg.load("rbts"), years=100).indices["teac"].exact, 2)
    234.8
    """
    import pandas as pd

    options = Options(years=years, seed=seed)
    with stopwatch() as elapsed:
        grid, years = _fleet_grid(network, options), options.years or 0
        historian = ChronologySampler(
            grid, options.seed, keep_all=True, probe_times=False, duty=False, reserve_mw=0.0
        )
        batch, pieces = years_per_chunk(grid), []
        for first in range(0, years, batch):
            pieces.append(_available_shares(grid, historian.draw(first, min(batch, years - first))))
            if progress:
                progress(min((first + batch) / years, 1.0))
        order = [grid.generators.index(unit) for unit in network.generators]
        shares, exact = np.vstack(pieces)[:, order], _exact_shares(grid)[order]
        capacity = floats(unit.capacity_mw for unit in network.generators)
        # A unit that can fail but never did is given the error of one outage.
        outage = np.minimum(
            floats((u.repair_hours for u in network.generators), 24) / network.hours, 1
        )
        unseen = outage * (np.ptp(shares, axis=0) == 0) * ~np.isclose(shares[0], exact) / years
        teac = _interval(
            shares @ capacity, float(exact @ capacity), "MW", np.linalg.norm(unseen * capacity)
        )
        each = [
            _interval(own, true, "", more)
            for own, true, more in zip(shares.T, exact, unseen, strict=True)
        ]
        seconds = elapsed()
    names = [unit.name for unit in network.generators]
    replications = {
        "replication": np.repeat(np.arange(1, years + 1), len(names)),
        "unit": names * years,
        "availability": shares.ravel(),
        "available_mw": (shares * capacity).ravel(),
    }
    return StudyResult(
        kind="availability",
        network=network.name,
        method="sequential",
        flow=grid.flow,
        seed=options.seed,
        hours=network.hours,
        samples=years,
        years=years,
        seconds=seconds,
        options=options.given(),
        inputs=network,
        notes=[
            *network.notes,
            *["Wind farms and stores are no part of this fleet."] * bool(grid.farms or grid.stores),
        ],
        indices={"teac": teac, "availability": teac.scaled(1 / capacity.sum(), "")},
        breakdowns={
            "units": [
                {
                    "unit": name,
                    "capacity_mw": mw,
                    "availability": found,
                    "available": found.scaled(mw, "MW"),
                }
                for name, mw, found in zip(names, capacity.tolist(), each, strict=True)
            ]
        },
        details={"replications": pd.DataFrame(replications)},
    )


def _fleet_grid(network: Network, options: Options) -> Grid:
    require_network(network)
    # Load only matters to four-state units, so load levels can give way to the peak.
    grid = Grid(
        network,
        "copperplate",
        peak=bool(network.load_levels) and not network.peaking_units,
        hourly=True,
    )
    network.require_outage_data()
    causes = [f"availability cannot model {what}" for what in obstacles(grid, "sequential")]
    if not any(unit.capacity_mw for unit in network.generators):
        causes.append("the network has no generating capacity")
    if not 2 <= (options.years or 0) <= _MOST_ROWS // max(len(network.generators), 1):
        causes.append(f"years must be 2 or more, and years x generators at most {_MOST_ROWS:,}")
    if causes:
        raise InputError(map(Problem, causes))
    return grid


def _available_shares(grid: Grid, history: History) -> Floats:
    """By year and generator."""
    fleet = grid.fleet
    segments = history.segments
    hours = history.hours
    units = len(grid.generators)
    shapes = grid.periods.output_shapes
    running = np.vstack([np.zeros(shapes.shape[1]), shapes.cumsum(axis=0)])
    first = segments.states.first
    segment = np.repeat(np.arange(len(first) - 1), np.diff(first))
    outage = segments.states.outages[: first[-1]]
    # A unit that is hit twice loses the larger share.
    order = np.lexsort((fleet.remaining_fraction[outage], fleet.outage_part[outage], segment))
    worst = order[
        np.unique(
            (segment * len(grid.parts) + fleet.outage_part[outage])[order], return_index=True
        )[1]
    ]
    segment = segment[worst]
    unit = fleet.outage_part[outage[worst]]
    leaves = fleet.remaining_fraction[outage[worst]]
    base, shape = history.first_period[segments.year[segment]], fleet.unit_shape[unit]

    def output_until(time: Floats) -> Floats:
        hour = np.clip(time, 0, hours - 1).astype(np.int64)
        part = (np.maximum(time, 0) - hour) * shapes[base + hour, shape]
        output: Floats = running[base + hour, shape] + part
        return output

    lost = (output_until(segments.stop[segment]) - output_until(segments.start[segment])) * (
        1 - leaves
    )
    whole = (running[history.first_period + hours] - running[history.first_period])[
        :, fleet.unit_shape[:units]
    ]
    shares: Floats = (whole - by_year(segments.year[segment], unit, lost, whole.shape)) / hours
    return shares


def _exact_shares(grid: Grid) -> Floats:
    """NaN for four-state units, whose outages depend on their duty."""
    fleet = grid.fleet
    shares: Floats = np.append(
        (grid.periods.weight @ grid.periods.output_shapes)[fleet.unit_shape], 0
    )
    for source in grid.outages.processes:
        lost = np.zeros(len(shares))
        for mode in source.modes:
            hit = list(mode.outages)
            lost[fleet.outage_part[hit]] += mode.probability * (1 - fleet.remaining_fraction[hit])
        shares *= 1 - lost
    peakers = {row.generator for row in grid.network.peaking_units}
    shares[: len(grid.generators)][[unit.name in peakers for unit in grid.generators]] = np.nan
    return shares


def _interval(values: Floats, exact: float, unit: str, unseen: SupportsFloat) -> Estimate:
    mean, stderr = values.mean(), math.hypot(values.std(ddof=1) / math.sqrt(len(values)), unseen)
    half = stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * stderr
    true = None if math.isnan(exact) else exact
    return Estimate(
        mean, stderr, unit, lower=mean - half, upper=mean + half, confidence=CONFIDENCE, exact=true
    )
