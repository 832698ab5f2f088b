"""The sequential method: years in chunks, to a count or a tolerance."""

from collections.abc import Callable

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.execution.backends import Execution, Job, run
from firmgrid.execution.options import Options
from firmgrid.montecarlo.chronology.clocks import events_per_hour, timed_processes
from firmgrid.montecarlo.chronology.quality import quality_controls
from firmgrid.montecarlo.chronology.scoring import YearScorer
from firmgrid.montecarlo.chronology.simulator import Simulator
from firmgrid.montecarlo.chronology.summary import MOST_EVENTS, summarise
from firmgrid.montecarlo.chronology.weather import is_correlated
from firmgrid.montecarlo.sampling import DEFAULT_TOLERANCE
from firmgrid.recorders.criticality import trim_patterns
from firmgrid.recorders.shortfall import Reader
from firmgrid.results.findings import Findings
from firmgrid.stats.accumulator import Accumulator
from firmgrid.system.grid import Grid

DEFAULT_MAX_YEARS = 200_000
_UNSEEN_HOURS = 24
"""For errors and bounds, a loss that was never seen is the whole load for a day."""


def years_per_chunk(grid: Grid) -> int:
    """Enough to spread the cost of a chunk, and few enough to keep its memory and time small."""
    hours, networked = grid.network.hours, grid.flow != "copperplate"
    steps = 16 + events_per_hour(timed_processes(grid)) * hours
    steps += hours * sum(map(is_correlated, grid.farms)) / 8
    if grid.network.peaking_units or (networked and grid.periods.load_shapes.shape[1] > 1):
        steps += hours / 4
    size = max(len(grid.buses) / (32 if networked else 256), 1)
    sifted = not (networked or grid.stores or grid.network.peaking_units)
    return int(np.clip(2 ** (21 if sifted else 19) / (steps * size), 1, 4096))


def sequential_control(grid: Grid, options: Options) -> CopperPlate | None:
    """The copper plate, if the same years can be scored on it and its means are exact."""
    if options.plain or grid.flow == "copperplate" or grid.farms or grid.stores:
        return None
    plate = None if grid.network.peaking_units else CopperPlate(grid)
    return plate if plate and plate.exact else None


class Simulation(Job):
    def __init__(self, grid: Grid, options: Options, least_settling_h: float = 0.0) -> None:
        self._least_settling_h = least_settling_h
        self.grid, self.options, self.control = grid, options, sequential_control(grid, options)
        self.tolerance = None if options.years else options.tolerance or DEFAULT_TOLERANCE
        self.most = options.years or options.max_years or DEFAULT_MAX_YEARS
        self.batch = years_per_chunk(grid)
        self.chunks = -(-self.most // self.batch)
        by_chance = (
            timed_processes(grid)
            or grid.outages.processes
            or len(grid.ceiling) > grid.network.hours
        )
        if not by_chance and not options.years:  # every year is the same
            self.most = self.chunks = 1
        self.reader = Reader(
            grid, self.control, min(_UNSEEN_HOURS / grid.network.hours, 1.0) * bool(by_chance)
        )
        self.reader.known_pairs = quality_controls(grid, self.control)
        self.reader.exact_pairs = False

    def new_worker(self) -> Callable[[int], Accumulator]:
        simulator = Simulator(self.grid, self.options, self.control, self._least_settling_h)
        scorer, batch = YearScorer(simulator, self.options), self.batch
        return lambda chunk: scorer.harvest(chunk * batch, min(batch, self.most - chunk * batch))

    def share_done(self, total: Accumulator) -> float:
        return 0.0 if self.tolerance is None else self.reader.share_done(total, self.tolerance)

    def tidy(self, total: Accumulator) -> None:
        trim_patterns(total)
        events = total.logs["events"]
        while sum(map(len, events[:-1])) > MOST_EVENTS:
            events.pop()


def simulate(grid: Grid, options: Options, execution: Execution) -> Findings:
    job = Simulation(grid, options)
    harvest, interrupted = run(job, execution)
    findings = job.reader.findings(harvest)
    findings.years, findings.partial = harvest.samples, interrupted
    summarise(findings, harvest, job.reader)
    if options.quality and grid.stores:
        findings.notes.append(
            "The quality indices are not defined with storage or demand response."
        )
    job.reader.remark(findings, harvest, job.tolerance, "years")
    return findings
