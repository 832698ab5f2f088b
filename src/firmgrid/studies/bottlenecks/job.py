"""The audit's job: each sample that loses load is simulated again in variants of the network.

Besides `causes`, the tallies are `ratings` (MW, cost and time binding for each branch), `sites`
(MW and cost for each bus), `circuits` (the same for each second circuit) and `unattributed`.
Where values are from the bases, the sums `sites` and `ratings` have two rows for the leading ones:
what the bases gave, and what finite differences added to that.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.sensitivity import STEP_MW
from firmgrid.execution.backends import Worker
from firmgrid.montecarlo.driver import Job
from firmgrid.montecarlo.source import Samples, SampleSource
from firmgrid.montecarlo.states.sampler import uniforms
from firmgrid.montecarlo.stopping import StoppingRule, Target
from firmgrid.recorders.batch import MW, TIME, Batch
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import SUM, Tally
from firmgrid.studies.bottlenecks.cuts import Attribution, CutFinder, LosingStates, merged
from firmgrid.studies.bottlenecks.finite_differences import (
    FiniteDifferences,
    Harms,
    harm_in,
    unweighted,
)
from firmgrid.studies.bottlenecks.subsampling import subsample
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

TOTAL, GENERATION, ISLANDING, CONGESTION, NETWORK = range(5)
"""The tally `causes` has MW and cost for each of these, then the time with a loss of any kind."""
ANY_LOSS = 10
CHUNK_WORK = 6e6
"""For one pass over a chunk of chronology, in hours times buses."""
_TOLERANCE, _MOST_SAMPLES = 0.02, 2_000_000
_SMALLEST_SHARE = 0.01
"""If the network causes less of EENS than this, its error need be no smaller than at this."""
_CELLS_AT_ONCE = 2**21
_PASSES = {"sites": 2.0, "ratings": 1.0, "circuits": 1.0}
"""What each table may cost, in such passes."""
SUBSAMPLED = tuple(_PASSES)
"""The columns of the log `subsampled`, which has the `largest` of their subsamples."""
_UNLIKELY = 0.05
"""How much less a sample is expected to add if the network causes none of its loss."""


def as_harm(grid: Grid, losses: Floats) -> Floats:
    """From LOLP and MW not served, the system's and then by bus, to the MW and their cost."""
    return np.array([losses[1], (grid.cost * losses[3::2]).sum()])


class Leading(NamedTuple):
    """The rows whose values are finite differences. The others' are from the optimal bases."""

    sites: Ints
    ratings: Ints


class Audit(Job):
    """The source's first grid is audited. Each of the others has one second circuit."""

    def __init__(
        self,
        source: SampleSource,
        rule: StoppingRule | None = None,
        *,
        leading: Leading | None = None,
    ) -> None:
        """Without the `leading` rows it is a trial, whose values are from the bases alone."""
        super().__init__(source, rule or source.rule(_TOLERANCE, _MOST_SAMPLES))
        self.grid, self.leading = source.request.grids[0], leading
        self.control, self._estimator = source.control(self.grid), source.estimator(self.grid)
        self.known = as_harm(self.grid, self._estimator.known)
        self.ceilings = as_harm(self.grid, self._estimator.ceilings)
        self.unseen_share = self._estimator.unseen_share
        self.has_memory = bool(self.grid.stores or self.grid.network.peaking_units)
        """Relief can then empty a store or call a peaking unit sooner, and cause a loss later."""

    def new_worker(self) -> Worker:
        return _Auditor(self).run

    def cause(self, total: Accumulator, cause: int, kind: int = 0) -> Estimate:
        """In MW or, for `kind` 1, in thousands an hour."""
        known = self.known[kind] if cause in (TOTAL, GENERATION) else 0.0
        if cause == GENERATION and self.control and self.control.exact:
            return Estimate(known, 0.0, "")
        tally, quantity = total.tallies["causes"], 2 * cause + kind
        ceiling, share, cap = self.ceilings[kind], self.unseen_share, math.inf
        if cause in (ISLANDING, CONGESTION):
            cap = tally.cap_on_parts(2 * NETWORK + kind, ceiling, share)
        elif cause == GENERATION and not self.control:
            cap = tally.cap_on_parts(2 * TOTAL + kind, ceiling, share)
        found = tally.estimate(quantity, known, ceiling, "", share, cap)
        if cause != GENERATION:
            found = found.widened(as_harm(self.grid, self._estimator.missed(tally.samples))[kind])
        if cause in (TOTAL, GENERATION):
            return found
        # A limit can keep a store's charge for a worse hour, so a cause can be negative.
        return found.at(tally.sums[quantity, SUM] / tally.samples)

    def targets(self, total: Accumulator) -> Sequence[Target]:
        hours, events = self.grid.network.hours, total.tallies["causes"].events(2 * NETWORK)
        found = self.cause(total, NETWORK).scaled(hours, "MWh")
        least = _SMALLEST_SHARE * self.cause(total, TOTAL).value * hours
        return [Target("EENS due to the network", found, events, least)]

    def compact(self, total: Accumulator) -> None:
        total.logs["cuts"] = [merged(np.vstack(total.logs["cuts"]))]
        if pieces := total.logs.get("subsampled"):
            total.logs["subsampled"] = [np.vstack(pieces).max(axis=0, keepdims=True)]


class _Chunk:
    """Some samples as the network stands, and the tallies that they make."""

    def __init__(self, samples: Samples, batches: Sequence[Batch]) -> None:
        self.samples, self.weights = unweighted(samples), samples.weights
        self._edges = list(samples.strata or (0, len(self.weights)))
        self._strata: dict[str, list[Tally]] = {}
        self.sums: dict[str, Floats] = {}
        self.logs: dict[str, list[Floats]] = {"cuts": [], "subsampled": []}
        harms, losing, first = [], [], 0
        for batch in batches:
            found = (batch.harm_of(x, batch.hit) for x in (batch.outcome, batch.control))
            harms.append(batch.by_sample(batch.hit, np.hstack([*found])))
            own = np.flatnonzero(batch.outcome.row)
            losing.append((batch.states.take(own), batch.sample[own] + first, batch.weight[own]))
            first += batch.size
        harm, control = np.hsplit(np.vstack(harms), 2)
        self.time, self.now, self.control = harm[:, TIME], harm[:, MW:], control[:, MW:]
        states, *rest = zip(*losing, strict=True)
        self.losing = LosingStates(States.joined(states), *map(np.concatenate, rest))
        self.generation, self.work = batches[0].control_generation, sum(map(_work, batches))

    def add(self, name: str, rows: Ints, values: Floats) -> None:
        """To a tally, in which other rows count as zero until they are added."""
        flat = values.reshape(len(rows), math.prod(values.shape[1:]))
        parts = np.split(flat * self.weights[rows, None], np.searchsorted(rows, self._edges[1:-1]))
        empty = [Tally.empty(flat.shape[1], b - a) for a, b in pairwise(self._edges)]
        strata = zip(self._strata.get(name, empty), parts, strict=True)
        self._strata[name] = [tally + Tally.of(part, 0) for tally, part in strata]

    def confirm(self, name: str, rows: Ints, by_basis: Floats, added: Floats) -> None:
        both = np.einsum("r,krl->kl", self.weights[rows], np.array([by_basis, added])[..., 0])
        self.sums[name] = self.sums.get(name, 0.0) + both

    def total(self) -> Accumulator:
        tallies = {name: Tally.stratified(strata) for name, strata in self._strata.items()}
        logs = {name: pieces for name, pieces in self.logs.items() if pieces}
        return Accumulator(
            len(self.weights), tallies, {"work": np.array([self.work])} | self.sums, logs
        )


def _work(batch: Batch) -> float:
    """Hours times buses. It stands in for seconds, which would make digits depend on a machine."""
    if batch.timeline is None:
        return 0.0
    grid, years = batch.evaluator.grid, batch.timeline.years
    hours = batch.timeline.simulated_hours + 24 * batch.size
    if years:
        hours += len(years.tight_year) + batch.size * grid.network.hours / 32
    return hours * (len(grid.buses) + 8)


class _Auditor:
    def __init__(self, job: Audit) -> None:
        self._job, source, grid = job, job.source, job.grid
        self._differences, self._cuts = FiniteDifferences(source), CutFinder(source)
        self._draw = source.drawer(grid)
        self._simulate = source.simulator(grid, job.control, source.options)
        self._doubled = [
            (source.unweighted_drawer(x), source.simulator(x, None, source.options))
            for x in source.request.grids[1:]
        ]
        self._in_time = source.span != "state"

    def run(self, start: int, count: int) -> Accumulator:
        grid, samples = self._job.grid, self._draw(start, count)
        chunk = _Chunk(samples, list(self._simulate(unweighted(samples))))
        tried = np.flatnonzero(
            chunk.now.any(axis=1) | chunk.control.any(axis=1) | self._job.has_memory
        )
        caused, cells = np.zeros(count), len(tried) * (len(grid.branches) + len(grid.buses))
        for rows in np.array_split(tried, 1 + cells // _CELLS_AT_ONCE):
            harms = self._differences.by_cause(chunk.samples.take(rows), chunk.now[rows])
            cuts = self._cuts.attribute(chunk.losing.of(rows), chunk.weights[rows], harms)
            caused[rows] = abs(harms.congestion[:, 0]) + abs(harms.islanding[:, 0])
            self._add_causes(chunk, rows, harms, cuts)
            if self._job.leading or cuts.values:
                self._add_sites(chunk, rows, harms, cuts)
                self._add_ratings(chunk, rows, harms, cuts)
        if self._job.leading:
            self._add_circuits(chunk, start, caused)
        return chunk.total()

    def _add_causes(self, chunk: _Chunk, rows: Ints, harms: Harms, cuts: Attribution) -> None:
        rest = (
            self._differences.rounded(x - chunk.control[rows]) for x in (harms.now, harms.plate)
        )
        network = harms.islanding, harms.congestion, harms.islanding + harms.congestion
        chunk.add("causes", rows, np.column_stack([*rest, *network, chunk.time[rows]]))
        chunk.add("unattributed", rows, cuts.unattributed)
        chunk.logs["cuts"] += cuts.logs

    def _add_ratings(self, chunk: _Chunk, rows: Ints, harms: Harms, cuts: Attribution) -> None:
        """Where unlimited ratings change nothing, one more MW changes nothing."""
        sizes = _at_least((chunk.time * chunk.weights)[rows]) * harms.congestion.any(axis=1)
        leading = self._job.leading.ratings if self._job.leading else np.zeros(0, np.int64)
        ratings = np.zeros((*cuts.binding.shape, 3))
        ratings[:, :, 2] = cuts.binding
        if cuts.values:
            ratings[:, :, :2] = self._differences.rounded(cuts.values.ratings)
        if len(leading) and (self._job.has_memory or not cuts.values):  # else those are exact
            runs = 4 * math.log2(2 * len(leading))
            some, factor = self._choose(chunk, "ratings", rows, sizes, runs)
            samples = chunk.samples.take(rows[some])
            saved = self._differences.rating_values(samples, harms.now[some], leading)[:, leading]
            self._correct(chunk, "ratings", rows, ratings[:, :, :2], (some, factor), leading, saved)
        chunk.add("ratings", rows, ratings)

    def _correct(
        self,
        chunk: _Chunk,
        table: str,
        rows: Ints,
        values: Floats,
        subsample: tuple[Ints, Floats],
        leading: Ints,
        saved: Floats,
    ) -> None:
        """Add what finite differences change in a subsample, so that the rest is its control."""
        (some, factor), before = subsample, values[:, leading]
        added = np.zeros_like(before)
        added[some] = factor * self._differences.rounded(saved - before[some])
        values[:, leading] = before + added
        chunk.confirm(table, rows, before, added)

    def _add_sites(self, chunk: _Chunk, rows: Ints, harms: Harms, cuts: Attribution) -> None:
        """What the MW saves on the copper plate, plus what the network changes of that."""
        differences, samples, job = self._differences, chunk.samples.take(rows), self._job
        plate = (harms.plate - differences.on_plate(samples, STEP_MW))[:, None]
        if self._in_time:
            # With bases for a control, it is mostly congestion that leaves something to correct.
            limited = harms.congestion.any(axis=1) | (
                harms.islanding.any(axis=1) & (cuts.values is None)
            )
            sizes = _at_least((chunk.time * chunk.weights)[rows]) * np.where(
                limited, 1.0, _UNLIKELY
            )
        elif cuts.values:
            sizes = np.ones(len(rows))
        else:
            sizes = np.where(cuts.split | ~differences.has_room(samples, harms.plate), 1.0, 0.0)
        sites = np.repeat(plate, len(job.grid.buses), axis=1)
        if cuts.values:
            sites += cuts.values.sites
        if job.leading:
            leading = job.leading.sites
            some, factor = self._choose(chunk, "sites", rows, sizes, len(leading))
            saved = differences.site_values(samples.take(some), harms.now[some], leading)
            self._correct(chunk, "sites", rows, sites, (some, factor), leading, saved)
        if job.control:
            more = job.control.outcome_of(samples.states, chunk.generation[rows] + STEP_MW)
            left = np.column_stack([more.row_lns, (more.row_shed * job.grid.cost).sum(axis=1)])
            sites -= (chunk.control[rows] - left[more.row])[:, None]
        chunk.add("sites", rows, differences.rounded(sites))

    def _add_circuits(self, chunk: _Chunk, start: int, caused: Floats) -> None:
        """Under DC flow a second circuit can cause a loss, so any sample may be chosen."""
        count, sizes = len(caused), _at_least(caused * chunk.weights)
        rows, factor = self._choose(chunk, "circuits", np.arange(count), sizes, len(self._doubled))
        saved = np.zeros((len(rows), len(self._doubled), 2))
        for number, (draw, simulate) in enumerate(self._doubled if len(rows) else ()):
            samples = unweighted(draw(start, count))
            samples = samples if len(rows) == count else samples.take(rows)
            saved[:, number] = chunk.now[rows] - harm_in(simulate(samples))
        moved = np.flatnonzero(saved.any(axis=(1, 2)))
        chunk.add("circuits", rows[moved], factor[moved] * self._differences.rounded(saved[moved]))

    def _choose(
        self, chunk: _Chunk, table: str, rows: Ints, sizes: Floats, runs: float
    ) -> tuple[Ints, Floats]:
        """Which of the rows to simulate `runs` more times, and what each counts for.

        `sizes` are what each is expected to add, with its weight. Those of 0 add nothing.
        """
        if not self._in_time or not runs:
            return (some := np.flatnonzero(sizes)), np.ones((len(some), 1, 1))
        # Nearly all the work is in the samples that lose load.
        each = chunk.work / max(int(np.count_nonzero(chunk.time)), len(chunk.time) / 8)
        count = _PASSES[table] * CHUNK_WORK / (each * runs)
        chances = uniforms(self._job.source.options.seed, table, chunk.samples.number[rows])
        found = subsample(sizes, count, chances[:, 0])
        chunk.logs["subsampled"].append(found.largest * (np.array([SUBSAMPLED]) == table))
        return found.rows, found.factor[:, None, None]


def _at_least(sizes: Floats) -> Floats:
    """No sample may have no chance at all. If none has a size, all are alike."""
    return np.maximum(abs(sizes), _UNLIKELY * abs(sizes).sum() / max(len(sizes), 1) or 1e-9)
