"""The frequency and duration method: how often the copper plate passes into loss of load."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.outage_table import Cluster, Weigh, convolve, nothing_out, without_each
from firmgrid.analytic.sparse_table import SparseTables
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
    for cluster in plate.clusters:
        for process in cluster.processes:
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
    grid, weight = plate.grid, plate.grid.periods.weight
    limit, before = plate.margin + LOSS_MW, _previous(plate)
    periods, per_hour = np.arange(len(weight)), np.zeros(len(weight))
    same_table = plate.epoch == plate.epoch[before]
    for season, table in plate.dense_tables(periods, frequency=True):
        for some, empty in plate.sparse_tables(periods, season, ()):
            hourly = empty.add(plate.hourly)
            now, then = hourly.above(table[0], limit[np.array([some, before[some]])])[0]
            failed = hourly.above(table[1], limit[some])[0]
            for cluster, rest in without_each(empty, plate.hourly, SparseTables.add):
                for process in cluster.processes:
                    if process.probability < 1:
                        moving = rest.add([cluster], _transitions(process))
                        failed += moving.above(table[0], limit[some])[0]
            # Where load is lost even with nothing out, no outage starts a loss.
            failed *= limit[some] >= 0
            per_hour[some] = failed + np.maximum(now - then, 0.0) * same_table[some]
    for period, stepped in _steps_with_changes(plate):
        per_hour[period] += stepped
    return max(float(weight @ per_hour), 0.0) * grid.network.hours


def _steps_with_changes(plate: CopperPlate) -> Iterator[tuple[int, float]]:
    """For each hour in which capacities change: the chance that the step into it starts a loss."""
    limit, before, step_mw = plate.margin + LOSS_MW, _previous(plate), plate.plate.step_mw
    table = steady = convolve(nothing_out(), plate.steady, plate.lost(0))
    built = None
    for period in _changes(plate):
        changed, lost = _changed(plate, period), plate.lost(period)
        seasonal, hourly = (
            [one for one in clusters if one not in changed]
            for clusters in (plate.seasonal, plate.hourly)
        )
        if built != (plate.season[period], seasonal):
            built, table = (plate.season[period], seasonal), convolve(steady, seasonal, lost)
        _, rest = next(plate.sparse_tables(np.array([period]), np.array([0]), hourly))
        joint, *out = _joint_states(changed, plate.lost(before[period]), lost).T
        limits = limit[[before[period], period], np.newaxis] - np.array(out) * step_mw
        then, now = rest.above(table[0], limits[..., np.newaxis])[0]
        yield period, joint @ np.maximum(now - then, 0.0).ravel()


def _transitions(moving: FailureProcess) -> Weigh:
    """Weights for a cluster that turn its table into the rate at which one process fails."""

    def weigh(process: FailureProcess) -> tuple[float, list[float]]:
        if process is moving:
            rates = [mode.probability / (mode.hours or math.inf) for mode in process.modes]
            return -sum(rates), rates
        masks = process.kind == "common_mode"  # while it lasts, a member's failure changes nothing
        return 1 - process.probability, [mode.probability * (not masks) for mode in process.modes]

    return weigh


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
    return [
        cluster for cluster in plate.seasonal + plate.hourly if differs[list(cluster.units)].any()
    ]


def _joint_size(clusters: Sequence[Cluster]) -> int:
    own = (math.prod(len(process.modes) + 1 for process in one.members) for one in clusters)
    return math.prod(size + bool(one.common) for size, one in zip(own, clusters, strict=True))


def _joint_states(clusters: Sequence[Cluster], then: Ints, now: Ints) -> Floats:
    """The probability of each state of the clusters, and the steps that it has out then and now."""

    def combined(choices: Iterable[Floats]) -> Floats:
        joint = np.array([[1.0, 0.0, 0.0]])
        for choice in choices:
            chance = np.outer(joint[:, 0], choice[:, 0]).ravel()
            joint = (joint[:, np.newaxis] + choice).reshape(-1, 3)
            joint[:, 0] = chance
        return joint

    def modes(process: FailureProcess) -> Floats:
        lost = (
            (m.probability, then[[*m.outages]].sum(), now[[*m.outages]].sum())
            for m in process.modes
        )
        return np.array([(1 - process.probability, 0, 0), *lost], np.float64)

    def states(cluster: Cluster) -> Floats:
        apart = combined(map(modes, cluster.members))
        if cluster.common is None:
            return apart
        sound, struck = modes(cluster.common)
        return np.vstack([struck, apart * (sound[0], 1, 1)])

    return combined(map(states, clusters))
