"""Running storage and demand response through windows of time.

A demand response is a store that starts full: what it lacks is its debt, and what it gives is
load that its bus does without. At each step the stores' limits and their order make a
`StorageProblem`, whose answer holds until the hour ends, a part fails or is repaired, or a store
empties, fills or falls due.
"""

import math

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.dispatcher import Dispatcher
from firmgrid.evaluate.kernels.storage import StorageProblem, dispatch_storage
from firmgrid.jit import entry, inline, kernel
from firmgrid.montecarlo.chronology.kernels.timeline import Segments
from firmgrid.montecarlo.chronology.kernels.weather import Weather, wind_share
from firmgrid.montecarlo.chronology.kernels.windows import Windows
from firmgrid.system.kernels.states import Fleet, Periods, fill_loads, fill_parts, fill_supply

DONE, NO_ROOM, UNSOLVED = range(3)
GIVEN, TAKEN, INFLOW, SPILLED, LEAKED, UNPAID, FINAL = range(7)
WINDOW, SEGMENT, RISK, SPELLS, FIRST_SPELL, SPLITS, ANSWERED = range(7)
WEEK_H = 168
_CRUMB_MWH = 1e-9
_SPILLS, _REFILLS, _SCARCE, _DEFERS = range(4)
_REFILL_H = 720.0
"""Energy that takes longer than this to come back is scarce. See benchmarks/foresight.py."""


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
    payback_h: Floats
    """The payback window of a demand response; infinite for storage."""
    inflow: Floats
    refill: Floats
    """The mean MW that charging at the limit and inflow together would store."""
    shapes: Floats
    """By hour of the profiles; `power_shape` and `inflow_shape` are columns of it."""
    running: Floats
    """The sum of each shape before each hour."""
    power_shape: Ints
    inflow_shape: Ints


class Risks(Bundle):
    """The slices of time that lose load with every store idle, in order."""

    window: Ints
    segment: Ints
    start: Floats
    lns: Floats


class Run(Bundle):
    """All that changes, so that a run can stop for another solver or for more room, and go on."""

    cursor: Ints
    time: Floats
    """Now, or NaN before a window; and when this slice of an hour began."""
    level: Floats
    deadline: Floats
    rate: Floats
    order: Ints
    lateness: Floats
    """Both have a row for discharging and a row for charging."""
    unit_share: Floats
    start_level: Floats
    """By week and store: a guess at its charge as a window starts, or 0 for no guess."""
    seen: Floats
    """By week and store: the number of steps, the sum of its charges then, and the least."""
    watch_until: Floats
    """By window: the time from which its result counts."""
    unknown: Floats
    """By store: how much more it might hold then, had it not started empty."""
    doubt: Floats
    """By window: the sum of that over the stores that ran out afterwards, in MWh."""
    accounts: Floats
    spell_risk: Ints
    """A spell is a step within a risk."""
    spell_times: Floats
    spell_shed: Floats
    spell_given: Floats


@entry
def run_stores(
    dispatcher: Dispatcher | None,
    fleet: Fleet,
    periods: Periods,
    problem: StorageProblem,
    stores: Stores,
    weather: Weather,
    segments: Segments,
    windows: Windows,
    hours: int,
    risks: Risks,
    run: Run,
    last_window: int,
) -> int:
    """Go on from the cursor up to `last_window`, or until something is needed."""
    cursor, farms = run.cursor, len(weather.keys)
    while cursor[WINDOW] < last_window:
        window, risk = cursor[WINDOW], cursor[RISK]
        base, end = windows.first_period[window], windows.stop[window]
        if math.isnan(run.time[0]):
            _begin(stores, run, windows.start[window])
        time = run.time[0]
        upcoming = risk < len(risks.window) and risks.window[risk] == window
        next_risk = risks.start[risk] if upcoming else end
        time = 0.0 if time < 0.0 <= next_risk else time
        if time < next_risk and _all_resting(stores, run):
            _rest(stores, run, base % len(stores.shapes), time, next_risk)
            time = next_risk
        run.time[0] = time
        _watch(stores, run, window, time)
        if time >= end:
            for store in range(len(run.level)):
                run.accounts[window, store, FINAL] = run.level[store]
            cursor[WINDOW], run.time[0] = window + 1, math.nan
            continue
        if cursor[SPELLS] == len(run.spell_risk):
            return NO_ROOM
        segment, short = cursor[SEGMENT], next_risk <= time
        segment = risks.segment[risk] if short else segment
        while segments.window[segment] < window or segments.stop[segment] <= time:
            segment += 1
        cursor[SEGMENT], hour = segment, math.floor(time) % hours
        stop = min(segments.stop[segment], math.floor(time) + 1.0)
        fill_parts(segments.states, segment, fleet, run.unit_share, problem.in_service)
        for farm in range(farms):
            share = wind_share(weather, farm, window, hour, segments.down[segment, farm])
            run.unit_share[len(run.unit_share) - farms + farm] = share
        fill_supply(fleet, run.unit_share, periods.output_shapes[base + hour], problem.supply)
        fill_loads(periods, base + hour, problem.demand)
        problem.period[0], problem.idle_lns[0] = base + hour, risks.lns[risk] if short else 0.0
        hourly = stores.shapes[(base + hour) % len(stores.shapes)]
        run.time[1] = run.time[1] if cursor[SPLITS] else time
        # Stores that keep emptying and refilling could cut an hour for ever: then spread them.
        spread = stop - time if cursor[SPLITS] > 4 * len(run.level) else 0.0
        _pose(problem, stores, run, hourly, segments.down[segment, farms:], spread)
        if not cursor[ANSWERED]:
            if dispatcher is None:
                return UNSOLVED
            if not dispatch_storage(dispatcher, periods, problem):
                return UNSOLVED
        until = stop  # the slice before a year only shows whether a loss is under way
        if time >= 0.0:
            until = _advance(problem, stores, run, hourly, time, stop, spread > 0.0)
        if short and until > time:
            _note_spell(problem, run, risk, time, until)
        _settle_debts(stores, run, until)
        run.time[0], cursor[ANSWERED] = until, 0
        cursor[SPLITS] = 0 if until >= stop else cursor[SPLITS] + 1
        cursor[RISK] += short and until >= stop
    return DONE


@inline
def _begin(stores: Stores, run: Run, start: float) -> None:
    run.time[0], run.cursor[FIRST_SPELL] = start if start > 0.0 else -1.0, run.cursor[SPELLS]
    for store in range(len(run.level)):
        level = (
            run.start_level[int(start) // WEEK_H, store] if start > 0.0 else stores.initial[store]
        )
        run.unknown[store] = stores.energy[store] * (start > 0.0 and level == 0.0)
        owes = level < stores.energy[store]
        run.level[store] = level
        run.deadline[store] = start + stores.payback_h[store] if owes else math.inf


@inline
def _all_resting(stores: Stores, run: Run) -> bool:
    """Stores that neither leak, owe nor want to charge need no step until load would be shed."""
    for store in range(len(run.level)):
        wants = run.level[store] < stores.energy[store] and stores.charge[store] > 0.0
        if wants or stores.leak[store] > 0.0 or math.isfinite(run.deadline[store]):
            return False
    return True


@inline
def _rest(stores: Stores, run: Run, first_row: int, start: float, stop: float) -> None:
    """Let natural inflow fill the stores, and spill, from `start` to `stop`."""
    for store in range(len(run.level)):
        if stores.inflow[store] > 0.0:
            shape, account = stores.inflow_shape[store], run.accounts[run.cursor[WINDOW], store]
            hours = _total(stores, shape, first_row, stop) - _total(stores, shape, first_row, start)
            level = run.level[store] + stores.inflow[store] * hours
            account[INFLOW] += stores.inflow[store] * hours
            account[SPILLED] += max(level - stores.energy[store], 0.0)
            run.level[store] = min(level, stores.energy[store])


@inline
def _total(stores: Stores, shape: int, first_row: int, time: float) -> float:
    row = min(first_row + int(time), len(stores.shapes) - 1)
    total: float = stores.running[row, shape] + (first_row - row + time) * stores.shapes[row, shape]
    return total


@inline
def _watch(stores: Stores, run: Run, window: int, time: float) -> None:
    """A store has forgotten its start to the extent that it has come close to full since.

    The start matters if the store runs out, or if another does that went first only because this
    one seemed scarce.
    """
    for store in range(len(run.level)):
        seen = run.seen[int(max(time, 0.0)) // WEEK_H, store]
        seen[0], seen[1], seen[2] = (
            seen[0] + 1,
            seen[1] + run.level[store],
            min(seen[2], run.level[store]),
        )
        if time <= run.watch_until[window]:
            run.unknown[store] = min(run.unknown[store], stores.energy[store] - run.level[store])
        if time < run.watch_until[window] or run.unknown[store] <= 0.0:
            continue
        if math.isfinite(stores.payback_h[store]):
            run.doubt[window] = math.inf  # even when its debt falls due is unknown
            continue
        level = run.level[store]
        seems_scarce = not _refills(stores, store, level)
        seems_scarce &= _refills(stores, store, level + run.unknown[store])
        if level <= 0.0 or (seems_scarce and _any_empty(run)):
            run.doubt[window] += run.unknown[store]
            run.unknown[store] = 0.0


@inline
def _any_empty(run: Run) -> bool:
    empty = False
    for level in run.level:
        empty |= level <= 0.0
    return empty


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
    _rank(problem, stores, run, hourly)


@inline
def _rank(problem: StorageProblem, stores: Stores, run: Run, hourly: Floats) -> None:
    """Discharge goes by class and then the longest-lasting first, which keeps the most power for
    later. Charging serves demand response, and then the store that would take longest to fill."""
    for store in range(len(run.level)):
        level, defers = run.level[store], problem.defers[store]
        room, deliverable = stores.energy[store] - level, level * stores.discharge_efficiency[store]
        if defers:
            kind = _DEFERS
        elif room < stores.inflow[store] * hourly[stores.inflow_shape[store]]:
            kind = _SPILLS
        else:
            kind = _REFILLS if _refills(stores, store, level) else _SCARCE
        intake = stores.charge[store] * stores.charge_efficiency[store]
        run.lateness[0, store] = kind - _duration(deliverable, stores.power[store])
        run.lateness[1, store] = -_duration(room, intake) - defers
    _sort(run.lateness[0], run.order[0], problem.discharge_rank)
    _sort(run.lateness[1], run.order[1], problem.charge_rank)


@inline
def _refills(stores: Stores, store: int, level: float) -> bool:
    soon: bool = stores.energy[store] - level < _REFILL_H * stores.refill[store]
    return soon


@inline
def _duration(energy: float, power: float) -> float:
    """It rises from 0 towards 1 with the hours that the energy takes at this power."""
    return energy / (energy + power + _CRUMB_MWH)


@inline
def _sort(lateness: Floats, order: Ints, rank: Ints) -> None:
    """An insertion sort, as the last order is nearly right."""
    for place in range(1, len(order)):
        store, to = order[place], place
        while to > 0 and (lateness[store], store) < (lateness[order[to - 1]], order[to - 1]):
            order[to] = order[to - 1]
            to -= 1
        order[to] = store
    for place in range(len(order)):
        rank[order[place]] = place


@kernel
def _advance(
    problem: StorageProblem,
    stores: Stores,
    run: Run,
    hourly: Floats,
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
            run.deadline[store] = time + stores.payback_h[store]
        if ahead > 0.0 and rate != 0.0 and not spread:
            span = min(span, ahead / abs(rate))
        span, run.rate[store] = min(span, run.deadline[store] - time), rate
    until = stop if time + span >= stop - 1e-11 else time + span
    for store in range(count):
        account = run.accounts[run.cursor[WINDOW], store]
        level = run.level[store] + run.rate[store] * span
        account[GIVEN] += problem.given[store] * span
        account[TAKEN] += problem.taken[store] * span
        account[INFLOW] += stores.inflow[store] * hourly[stores.inflow_shape[store]] * span
        account[SPILLED] += max(level - stores.energy[store], 0.0)
        level = 0.0 if level < _CRUMB_MWH else level
        if level > stores.energy[store] - _CRUMB_MWH:
            level, run.deadline[store] = stores.energy[store], math.inf
        # Once a slice, or a full store would leak and top up without end.
        if until >= stop and stores.leak[store] > 0.0:
            leaked = -level * math.expm1(-stores.leak[store] * (stop - run.time[1]))
            account[LEAKED] += leaked
            level -= leaked
        run.level[store] = level
    return until


@inline
def _note_spell(problem: StorageProblem, run: Run, risk: int, start: float, stop: float) -> None:
    spell = run.cursor[SPELLS]
    run.spell_risk[spell], run.spell_times[spell, 0], run.spell_times[spell, 1] = risk, start, stop
    for bus in range(len(problem.shed)):
        run.spell_shed[spell, bus] = problem.shed[bus]
    for store in range(len(run.level)):
        run.spell_given[spell, store] = problem.given[store]
    run.cursor[SPELLS] += 1


@inline
def _settle_debts(stores: Stores, run: Run, time: float) -> None:
    """What is still owed when it falls due was shed after all: the load that was put off last.

    That settles the debt, so the programme may start afresh. In a lasting shortfall each window is
    shed in turn, and only what the last one pays back is saved.
    """
    for store in range(len(run.level)):
        if run.deadline[store] > time + 1e-11:
            continue
        unpaid, spell = stores.energy[store] - run.level[store], run.cursor[SPELLS] - 1
        run.accounts[run.cursor[WINDOW], store, UNPAID] += unpaid
        run.level[store], run.deadline[store] = stores.energy[store], math.inf
        while unpaid > _CRUMB_MWH and spell >= run.cursor[FIRST_SPELL]:
            hours = run.spell_times[spell, 1] - run.spell_times[spell, 0]
            shed = min(run.spell_given[spell, store], unpaid / hours)
            run.spell_given[spell, store] -= shed
            run.spell_shed[spell, stores.bus[store]] += shed
            unpaid, spell = unpaid - shed * hours, spell - 1
