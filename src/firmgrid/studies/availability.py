"""The availability of a generating fleet, by discrete-event simulation."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.execution.backends import Worker
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.execution.progress import Progress
from firmgrid.jit import stopwatch
from firmgrid.model.network import Network
from firmgrid.montecarlo.chronology.history import ChronologySampler, History
from firmgrid.montecarlo.driver import Job, drive
from firmgrid.montecarlo.source import Request
from firmgrid.montecarlo.sources.whole_years import DEFAULT_MAX_YEARS, WholeYears
from firmgrid.montecarlo.stopping import StoppingRule, Target
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import CONFIDENCE, SUM, Tally
from firmgrid.studies.data_gaps import input_notes
from firmgrid.studies.interruption import interruptible
from firmgrid.studies.method_choice import obstacles
from firmgrid.system.grid import Grid, require_network
from firmgrid.system.numbering import floats

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 20_000_000
_LEAST_YEARS = 30


class _Default(int):
    """A number that the caller did not give."""


_YEARS = _Default(1000)


@interruptible("availability")
def availability(
    network: Network,
    *,
    years: int | None = _YEARS,
    tolerance: float | None = None,
    max_years: int | None = None,
    seed: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    max_seconds: float | None = None,
) -> StudyResult:
    """Each generator's availability and expected available capacity, in `years` replications.

    Availability is the mean available capacity over the nameplate capacity, so derated states,
    maintenance and profiles all lower it. The `indices` are the fleet's total `teac` and its
    `availability`; the tables are `units` and `replications`. With a `tolerance` in place of
    `years`, it goes on until TEAC has that relative standard error. The other arguments are those
    of `assess`.

    >>> import firmgrid as fg
    >>> round(fg.availability(fg.load("rbts"), years=100).indices["teac"].exact, 2)
    234.8
    """
    if max_years is not None and tolerance is None:
        raise InputError("max_years limits a run to a tolerance: give one, or give years")
    if years is None or isinstance(years, _Default):
        years = _YEARS if tolerance is None else None
    options = Options(years=years, tolerance=tolerance, max_years=max_years, seed=seed)
    execution = Execution(workers, scheduler, checkpoint, progress, max_seconds)
    with stopwatch() as elapsed, execution:
        grid = _fleet_grid(network, options)
        execution.identify(network, options.given() | {"study": "availability"})
        run = drive(job := _Replications(grid, options), execution)
        execution.finish()
        total = run.started().total
        teac, units, replications = job.teac(total), job.units(total), job.replications(total)
        converged, notes = run.ending(execution)
        seconds = elapsed()
    return StudyResult(
        kind="availability",
        network=network.name,
        method="sequential",
        flow=grid.flow,
        seed=options.seed,
        hours=network.hours,
        samples=total.samples,
        years=total.samples,
        seconds=seconds,
        converged=converged,
        partial=execution.interrupted,
        options=options.given(),
        inputs=network,
        notes=[
            *input_notes(network, "copperplate"),
            *["Wind farms and stores are no part of this fleet."] * bool(grid.farms or grid.stores),
            *notes,
        ],
        indices={"teac": teac, "availability": teac.scaled(1 / job.capacity.sum(), "")},
        breakdowns={"units": units},
        details={"replications": replications},
    )


class _Replications(Job):
    """Tallies each generator's available share of a year, in the grid's order, and then TEAC."""

    def __init__(self, grid: Grid, options: Options) -> None:
        units, hours = grid.generators, grid.network.hours
        most = options.years or options.max_years or min(DEFAULT_MAX_YEARS, _most_years(grid))
        source = WholeYears(Request([grid], options))
        super().__init__(source, StoppingRule(options.tolerance, most, _LEAST_YEARS))
        self.batch = max(self.batch, 2)  # one year has no error
        self._grid, self._exact = grid, _exact_shares(grid)[: len(units)]
        self.capacity = floats(unit.capacity_mw for unit in units)
        self._outage = np.minimum(floats((unit.repair_hours for unit in units), 24) / hours, 1)
        place = {unit.name: number for number, unit in enumerate(units)}
        self._as_given = {unit.name: place[unit.name] for unit in grid.network.generators}

    def new_worker(self) -> Worker:
        sampler = ChronologySampler(self._grid, self.source.options.seed)

        def work(start: int, count: int) -> Accumulator:
            shares = _available_shares(self._grid, sampler.years(np.arange(start, start + count)))
            values = np.column_stack([shares, (shares * self.capacity).sum(axis=1)])
            tallies = {"availability": Tally.of(values, count)}
            return Accumulator(count, tallies, logs={"replications": [shares]})

        return work

    def targets(self, total: Accumulator) -> Sequence[Target]:
        teac, events = self.teac(total), total.tallies["availability"].events(-1)
        return [Target("TEAC", Estimate(teac.value, teac.stderr, teac.unit), events)]

    def teac(self, total: Accumulator) -> Estimate:
        tally, exact = total.tallies["availability"], float(self._exact @ self.capacity)
        unseen = float(np.linalg.norm(self._unseen(tally) * self.capacity))
        return _interval(tally, -1, exact, "MW", unseen)

    def units(self, total: Accumulator) -> list[Row]:
        tally, rows = total.tallies["availability"], list[Row]()
        unseen = self._unseen(tally)
        for name, unit in self._as_given.items():
            share = _interval(tally, unit, self._exact[unit], "", unseen[unit])
            mw = float(self.capacity[unit])
            found = {"availability": share, "available": share.scaled(mw, "MW")}
            rows.append({"unit": name, "capacity_mw": mw, **found})
        return rows

    def replications(self, total: Accumulator) -> "pd.DataFrame":
        import pandas as pd

        order = list(self._as_given.values())
        shares = np.vstack(total.logs["replications"])[:, order]
        return pd.DataFrame(
            {
                "replication": np.repeat(np.arange(1, total.samples + 1), len(order)),
                "unit": list(self._as_given) * total.samples,
                "availability": shares.ravel(),
                "available_mw": (shares * self.capacity[order]).ravel(),
            }
        )

    def _unseen(self, tally: Tally) -> Floats:
        """A unit that can fail but never did is given the error of one outage."""
        steady = np.array([not tally.events(unit) for unit in range(len(self.capacity))])
        can_fail = ~np.isclose(tally.sums[:-1, SUM] / tally.samples, self._exact)
        unseen: Floats = self._outage * steady * can_fail / tally.samples
        return unseen


def _most_years(grid: Grid) -> int:
    return _MOST_ROWS // max(len(grid.generators), 1)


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
    if not 2 <= (options.years or options.max_years or 2) <= _most_years(grid):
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
    year, first_period = segments.window[segment], history.windows.first_period
    base, shape = first_period[year], fleet.unit_shape[unit]

    def output_until(time: Floats) -> Floats:
        hour = np.clip(time, 0, hours - 1).astype(np.int64)
        part = (np.maximum(time, 0) - hour) * shapes[base + hour, shape]
        output: Floats = running[base + hour, shape] + part
        return output

    output = output_until(segments.stop[segment]) - output_until(segments.start[segment])
    whole = (running[first_period + hours] - running[first_period])[:, fleet.unit_shape[:units]]
    lost = np.bincount(year * units + unit, output * (1 - leaves), whole.size)
    shares: Floats = (whole - lost.reshape(whole.shape)) / hours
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


def _interval(tally: Tally, quantity: int, exact: float, unit: str, unseen: float) -> Estimate:
    years, variance = tally.samples, tally.variance(quantity) * bool(tally.events(quantity))
    mean, stderr = tally.sums[quantity, SUM] / years, math.sqrt(variance / years + unseen**2)
    half = stdtrit(years - 1, (1 + CONFIDENCE) / 2) * stderr
    true = None if math.isnan(exact) else exact
    return Estimate(
        mean, stderr, unit, lower=mean - half, upper=mean + half, confidence=CONFIDENCE, exact=true
    )
