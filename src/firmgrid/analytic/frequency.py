"""The frequency and duration method: how often the copper plate passes into loss of load."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.outage_table import Cluster, Tail, convolve, nothing_out
from firmgrid.arrays import Floats, Ints
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.outages import FailureProcess

_MOST_CHANGES = 2000
_MOST_JOINT_STATES = 20_000


def obstacle(plate: CopperPlate) -> str | None:
    """Why the frequency cannot be found by convolution, if it cannot."""
    grid = plate.grid
    if not grid.calendar.has_hours:
        return "load levels have no order in time"
    if grid.farms and any(farm.weibull_shape or farm.unavailability for farm in grid.farms):
        return "a wind farm's states have no durations"
    for cluster in (*plate.steady, *plate.varying):
        for process in filter(None, (*cluster.members, cluster.common)):
            if process.probability < 1 and not all(mode.hours for mode in process.modes):
                return f"{process.name} has no repair time"
            if process.probability == 1 and len(process.modes) > 1:
                return f"{process.name} is never at full capacity"
    changes = _changes(plate)
    if len(changes) > _MOST_CHANGES or any(
        _joint_size(_changed(plate, period)) > _MOST_JOINT_STATES for period in changes
    ):
        return "too many units that can fail change their output from hour to hour"
    return None


def frequency(plate: CopperPlate) -> float:
    """Loss-of-load events per study period: from outages, and from the step into each hour."""
    grid, step_mw, weight = plate.grid, plate.plate.step_mw, plate.grid.periods.weight
    limit, before = plate.margin + LOSS_MW, _previous(plate)
    per_hour, same_table = np.zeros(len(weight)), plate.epoch == plate.epoch[before]
    for periods, table in plate.tables(np.arange(len(weight)), frequency=True):
        chance = Tail.of(table[0], step_mw)
        stepped = chance.above(limit[periods]) - chance.above(limit[before[periods]])
        # Where load is lost even with nothing out, no outage starts a loss.
        failed = Tail.of(table[1], step_mw).above(limit[periods]) * (limit[periods] >= 0)
        per_hour[periods] = failed + np.maximum(stepped, 0.0) * same_table[periods]
    steady = convolve(nothing_out(), plate.steady, plate.lost(0))
    for period in _changes(plate):
        changed, then, now = _changed(plate, period), plate.lost(before[period]), plate.lost(period)
        rest = convolve(steady, [one for one in plate.varying if one not in changed], now)
        joint, lost_then, lost_now = np.array(list(_joint_states(changed, then, now))).T
        chance = Tail.of(rest[0], step_mw)
        stepped = chance.above(limit[period] - lost_now * step_mw)
        stepped -= chance.above(limit[before[period]] - lost_then * step_mw)
        per_hour[period] += joint @ np.maximum(stepped, 0.0)
    return max(float(weight @ per_hour), 0.0) * grid.network.hours


def _previous(plate: CopperPlate) -> Ints:
    """The hour before each; every year wraps round on itself."""
    periods = np.arange(len(plate.margin)).reshape(-1, plate.grid.calendar.steps)
    return np.roll(periods, 1, axis=1).ravel()


def _changes(plate: CopperPlate) -> list[int]:
    changes: list[int] = np.flatnonzero(plate.epoch != plate.epoch[_previous(plate)]).tolist()
    return changes


def _changed(plate: CopperPlate, period: int) -> list[Cluster]:
    grid, steps = plate.grid, plate.grid.calendar.steps
    shapes = grid.periods.output_shapes
    before = period - period % steps + (period - 1) % steps
    differs = (shapes[period] != shapes[before])[grid.fleet.unit_shape]
    return [cluster for cluster in plate.varying if differs[list(cluster.units)].any()]


def _joint_size(clusters: Sequence[Cluster]) -> int:
    own = (math.prod(len(process.modes) + 1 for process in one.members) for one in clusters)
    return math.prod(size + bool(one.common) for size, one in zip(own, clusters, strict=True))


def _joint_states(clusters: Sequence[Cluster], then: Ints, now: Ints) -> Iterator[Floats]:
    """The probability of each state of the clusters, and the steps that it has out then and now."""

    def combined(choices: Sequence[Sequence[Floats]]) -> Iterator[Floats]:
        for picks in itertools.product(*choices):
            parts = np.array([(1, 0, 0), *picks], np.float64)
            yield np.array([parts[:, 0].prod(), *parts[:, 1:].sum(axis=0)])

    def states(cluster: Cluster) -> list[Floats]:
        def modes(process: FailureProcess) -> list[Floats]:
            sound = np.array([1 - process.probability, 0, 0])
            lost = (
                (m.probability, then[[*m.outages]].sum(), now[[*m.outages]].sum())
                for m in process.modes
            )
            return [sound, *map(np.array, lost)]

        apart = list(combined([modes(process) for process in cluster.members]))
        if cluster.common is None:
            return apart
        sound, struck = modes(cluster.common)
        return [struck, *(state * (sound[0], 1, 1) for state in apart)]

    return combined([states(cluster) for cluster in clusters])
