"""Running storage and demand response through a year, on the master LP.

A demand response is a store that starts full: what it lacks is its debt, and what it gives is
load that its bus does without.
"""

import math

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.dispatcher import Dispatcher
from firmgrid.evaluate.kernels.storage import StorageProblem, dispatch_storage
from firmgrid.jit import entry, inline, kernel
from firmgrid.montecarlo.chronology.kernels.timeline import Segments
from firmgrid.montecarlo.chronology.kernels.weather import Weather, wind_share
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import Fleet, Periods, fill_loads, fill_parts, fill_supply

DONE, NO_ROOM, UNSOLVED = range(3)
GIVEN, TAKEN, INFLOW, SPILLED, LEAKED, UNPAID, FINAL = range(7)
SEGMENT, RISK, SPELLS, DEBTS, SPLITS, ANSWERED = range(6)
_CRUMB_MWH = 1e-9


class Stores(Bundle):
    bus: Ints
    power: Floats
    charge: Floats
    energy: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial: Floats
    leak: Floats
    """The rate of exponential decay, per hour."""
    window: Floats
    """The payback window of a demand response; infinite for storage."""
    inflow: Floats
    shapes: Floats
    """By hour of the profiles; `power_shape` and `inflow_shape` are columns of it."""
    power_shape: Ints
    inflow_shape: Ints


class Risks(Bundle):
    """The slices of time that lose load without any store, in order."""

    segment: Ints
    start: Floats
    lns: Floats


class Run(Bundle):
    """All that changes, so that a run can stop for HiGHS or for more room, and go on."""

    cursor: Ints
    time: Floats
    """Now, and when this slice of an hour began."""
    level: Floats
    deadline: Floats
    rate: Floats
    unit_share: Floats
    accounts: Floats
    spells: Floats
    """Rows of the risk, start, stop and then the shedding at each bus."""
    debts: Floats
    """Rows of the year, time, bus and MWh that were not paid back."""


@entry
def run_stores(
    dispatcher: Dispatcher,
    fleet: Fleet,
    periods: Periods,
    problem: StorageProblem,
    stores: Stores,
    weather: Weather,
    segments: Segments,
    last_segment: int,
    first_period: Ints,
    hours: int,
    risks: Risks,
    run: Run,
) -> int:
    """Go on from the cursor up to `last_segment`, or until something is needed."""
    cursor, farms = run.cursor, len(weather.keys)
    while cursor[SEGMENT] < last_segment:
        segment, risk = cursor[SEGMENT], cursor[RISK]
        year, time, stop = segments.year[segment], run.time[0], segments.stop[segment]
        if stop <= 0.0:
            for store in range(len(run.level)):
                run.level[store] = run.accounts[year, store, FINAL] = stores.initial[store]
                run.deadline[store] = math.inf
            run.time[0] = time = -1.0
        upcoming = risk < len(risks.segment) and risks.segment[risk] == segment
        if time < stop and (time < 0.0 or _all_resting(stores, run)):
            time = max(time, risks.start[risk]) if upcoming else stop
        if time >= stop:
            cursor[SEGMENT], run.time[0] = segment + 1, stop
            continue
        if cursor[SPELLS] == len(run.spells) or cursor[DEBTS] + len(run.level) > len(run.debts):
            return NO_ROOM
        hour, short = math.floor(time) % hours, upcoming and risks.start[risk] <= time
        period, stop = first_period[year] + hour, min(stop, math.floor(time) + 1.0)
        fill_parts(segments.states, segment, fleet, run.unit_share, problem.in_service)
        for farm in range(farms):
            share = wind_share(weather, farm, year, hour, segments.down[segment, farm])
            run.unit_share[len(run.unit_share) - farms + farm] = share
        buses = len(problem.shed)
        fill_supply(fleet, run.unit_share, periods.output_shapes[period], problem.supply)
        fill_loads(periods, period, problem.demand)
        problem.period[0], problem.idle_lns[0] = period, risks.lns[risk] if short else 0.0
        hourly = stores.shapes[period % len(stores.shapes)]
        run.time[1] = run.time[1] if cursor[SPLITS] else time
        # Stores that keep emptying and refilling could cut an hour for ever: then spread them.
        spread = stop - time if cursor[SPLITS] > 4 * len(run.level) else 0.0
        _pose(problem, stores, run, hourly, segments.down[segment, farms:], spread)
        if not cursor[ANSWERED] and not dispatch_storage(dispatcher, periods, problem):
            return UNSOLVED
        until = stop  # the slice before a year only shows whether a loss is under way
        if time >= 0.0:
            until = _advance(problem, stores, run, hourly, year, time, stop, spread > 0.0)
        lns = 0.0
        for bus in range(buses if short else 0):
            run.spells[cursor[SPELLS], 3 + bus] = problem.shed[bus]
            lns += problem.shed[bus]
        if lns > LOSS_MW and until > time:
            spell = run.spells[cursor[SPELLS]]
            spell[0], spell[1], spell[2] = risk, time, until
            cursor[SPELLS] += 1
        run.time[0], cursor[ANSWERED] = until, 0
        cursor[SEGMENT] += time < 0.0
        cursor[SPLITS] = 0 if until >= stop else cursor[SPLITS] + 1
        cursor[RISK] += short and until >= stop
    return DONE


@inline
def _all_resting(stores: Stores, run: Run) -> bool:
    """Full stores with no leak or inflow have nothing to do until load would be shed."""
    for store in range(len(run.level)):
        if run.level[store] < stores.energy[store] or stores.leak[store] + stores.inflow[store] > 0:
            return False
    return True


@kernel
def _pose(
    problem: StorageProblem, stores: Stores, run: Run, hourly: Floats, down: Ints, spread: float
) -> None:
    for store in range(len(run.level)):
        share = hourly[stores.power_shape[store]] * (down[store] == 0)
        given, taken = stores.power[store] * share, stores.charge[store] * share
        if spread > 0.0 or run.level[store] <= 0.0:
            inflow = stores.inflow[store] * hourly[stores.inflow_shape[store]]
            held = run.level[store] / spread if spread > 0.0 else 0.0
            given = min(given, (held + inflow) * stores.discharge_efficiency[store])
        if spread > 0.0 or run.level[store] >= stores.energy[store]:
            room = (stores.energy[store] - run.level[store]) / spread if spread > 0.0 else 0.0
            taken = min(taken, room / stores.charge_efficiency[store])
        if problem.defers[store]:
            left = problem.demand[stores.bus[store]]
            for other in range(store):
                if problem.defers[other] and stores.bus[other] == stores.bus[store]:
                    left -= problem.most_given[other]
            given = min(given, left)
        problem.most_given[store] = given if problem.idle_lns[0] > 0.0 else 0.0
        problem.most_taken[store] = taken
        problem.discharge_rank[store] = _rank(stores, run, store)
        problem.charge_rank[store] = len(run.level) - 1 - problem.discharge_rank[store]


@inline
def _rank(stores: Stores, run: Run, store: int) -> int:
    """Storage before demand response, the longest-lasting first; charging goes the other way."""
    rank = 0
    for other in range(len(run.level)):
        rank += (_lateness(stores, run, other), other) < (_lateness(stores, run, store), store)
    return rank


@inline
def _lateness(stores: Stores, run: Run, store: int) -> float:
    deliverable = run.level[store] * stores.discharge_efficiency[store]
    lasts: float = deliverable / (deliverable + stores.power[store] + _CRUMB_MWH)
    return math.isfinite(stores.window[store]) - lasts


@kernel
def _advance(
    problem: StorageProblem,
    stores: Stores,
    run: Run,
    hourly: Floats,
    year: int,
    time: float,
    stop: float,
    spread: bool,
) -> float:
    """Hold the dispatch until `stop`, or until a store empties, fills or falls due; return when."""
    count, span = len(run.level), stop - time
    for store in range(count):
        given, taken = problem.given[store], problem.taken[store]
        rate = stores.inflow[store] * hourly[stores.inflow_shape[store]]
        rate += taken * stores.charge_efficiency[store] - given / stores.discharge_efficiency[store]
        ahead = stores.energy[store] - run.level[store] if rate > 0 else run.level[store]
        if given > 0.0 and math.isinf(run.deadline[store]):
            run.deadline[store] = time + stores.window[store]
        if ahead > 0.0 and rate != 0.0 and not spread:
            span = min(span, ahead / abs(rate))
        span, run.rate[store] = min(span, run.deadline[store] - time), rate
    until = stop if time + span >= stop - 1e-11 else time + span
    for store in range(count):
        account, level = run.accounts[year, store], run.level[store] + run.rate[store] * span
        account[GIVEN] += problem.given[store] * span
        account[TAKEN] += problem.taken[store] * span
        account[INFLOW] += stores.inflow[store] * hourly[stores.inflow_shape[store]] * span
        account[SPILLED] += max(level - stores.energy[store], 0.0)
        level = 0.0 if level < _CRUMB_MWH else level
        if level > stores.energy[store] - _CRUMB_MWH:
            level, run.deadline[store] = stores.energy[store], math.inf
        if until >= stop:  # once a slice, or a full store would leak and top up without end
            leaked = -level * math.expm1(-stores.leak[store] * (stop - run.time[1]))
            account[LEAKED] += leaked
            level -= leaked
        if run.deadline[store] <= until + 1e-11:
            debt, unpaid = run.debts[run.cursor[DEBTS]], stores.energy[store] - level
            debt[0], debt[1], debt[2], debt[3] = year, until, stores.bus[store], unpaid
            run.cursor[DEBTS] += 1
            account[UNPAID] += unpaid
            level, run.deadline[store] = stores.energy[store], math.inf
        run.level[store] = account[FINAL] = level
    return until
