"""Ranking single and double outages by probability times consequence."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.errors import InputError
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options, require_count
from firmgrid.execution.progress import Progress
from firmgrid.jit import stopwatch
from firmgrid.model.network import Network
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.stats.estimate import Estimate
from firmgrid.studies.contingencies.candidates import Singles, choose_pairs
from firmgrid.studies.contingencies.harm import ContingencySolver, Harm
from firmgrid.studies.contingencies.period_sample import LEAST_PERIODS, PeriodSample
from firmgrid.studies.interruption import interruptible
from firmgrid.studies.single_state import notes_on_states
from firmgrid.system.grid import Flow, Grid

if TYPE_CHECKING:
    import pandas as pd

_WORK = 2**28
"""By default, about so many states times buses are solved."""
_PERIODS_TIMES_BUSES = 2**18
_USUAL_PERIODS, _USUAL_PAIRS = 32, 5_000
"""The least that the defaults come to."""
_MOST_PAIRS = 5_000_000
_LISTED = 100


@interruptible("contingencies")
def contingencies(
    network: Network,
    *,
    order: int = 2,
    flow: Flow | None = None,
    peak: bool = False,
    load_scale: float = 1.0,
    periods: int | None = None,
    max_pairs: int | None = None,
    seed: int = 1,
    progress: Progress | None = None,
    max_seconds: float | None = None,
) -> StudyResult:
    """Rank single (N-1) and double (N-2) outages by the energy not served that each adds.

    The `risk` of a contingency is its probability, times the load not served that it adds on
    average, times the study period. A pair is charged only what it loses beyond its two members
    alone. The table `contingencies` has the first hundred, and `ranking` all that add any loss.

    Args:
        order: 1 for single outages only.
        periods: solve each contingency in at most this many hours or load levels, which are
            sampled if there are more. The default falls as the grid grows.
        max_pairs: solve at most this many pairs; likewise.

    The other arguments are those of `assess`.

    >>> import firmgrid as fg
    >>> fg.contingencies(fg.load("rbts")).tables["ranking"].outages[0]
    'L9'
    """
    order, seed = require_count("order", order, 2), Options(seed=seed).seed
    if periods is not None and require_count("periods", periods, 10**9) < LEAST_PERIODS:
        raise InputError(f"periods must be at least {LEAST_PERIODS}; for the peak alone, use peak")
    if max_pairs is not None:
        require_count("max_pairs", max_pairs, _MOST_PAIRS)
    with stopwatch() as elapsed, Execution(progress=progress, max_seconds=max_seconds) as execution:
        grid = Grid(network, flow, peak=peak, load_scale=load_scale)
        network.require_outage_data()
        singles = Singles.of(grid)
        possible = singles.all_pairs()[0] * (order == 2)
        most_periods = periods or _affordable_periods(grid, len(singles.names) + possible)
        sample = PeriodSample.of(grid, most_periods, seed)
        affordable = _WORK // (len(grid.buses) * len(sample.hardest(grid)))
        most = min(max_pairs or max(min(affordable, _MOST_PAIRS), _USUAL_PAIRS), possible)
        pairs = choose_pairs(grid, singles, most)
        solver = ContingencySolver(grid, singles, sample)
        alone = np.column_stack([np.arange(len(singles.names)), np.full(len(singles.names), -1)])
        found, done, total = [solver.harm(alone[:0])], 0, len(alone) + len(pairs)
        with execution.stoppable():
            for chunk in (*solver.chunks(alone), *solver.chunks(pairs)):
                execution.check()
                found.append(solver.harm(chunk))
                execution.report((done := done + len(chunk)) / total)
        execution.finish()
        harm = Harm(*map(np.concatenate, zip(*found, strict=True)))
        ranking = _ranking(grid, singles, harm)
        seconds = elapsed()
    notes = [
        *notes_on_states(grid, flow, outages=True),
        *solver.notes(),
        *execution.stop_note(f"{done:,} contingencies"),
    ]
    if order == 2:
        notes += _notes_on_pairs(singles, pairs[: max(done - len(alone), 0)])
    asked = {"order": order, "flow": grid.flow, "peak": bool(peak), "load_scale": float(load_scale)}
    limits = {"periods": periods, "max_pairs": max_pairs, "seed": seed if sample.strata else None}
    return StudyResult(
        kind="contingencies",
        network=network.name,
        method="enumeration",
        flow=grid.flow,
        seed=limits["seed"],
        hours=network.hours,
        samples=solver.states,
        seconds=seconds,
        converged=False if execution.stopped else None,
        partial=execution.interrupted,
        options=asked | {name: int(x) for name, x in limits.items() if x is not None},
        notes=notes,
        breakdowns={
            "contingencies": _rows(ranking.head(_LISTED)),
            "orders": _orders(ranking, [min(done, len(alone)), max(done - len(alone), 0)][:order]),
        },
        details={"ranking": ranking},
        inputs=network,
    )


def _affordable_periods(grid: Grid, count: int) -> int:
    """Where loads keep their proportions, most contingencies are settled by the peak alone."""
    buses, rays = len(grid.buses), len(np.unique(grid.periods.ray))
    most = _PERIODS_TIMES_BUSES // buses
    if count * min(rays, most) * buses > _WORK and rays > _USUAL_PERIODS:
        most = min(most, _WORK // (count * buses))
    return max(most, _USUAL_PERIODS)


def _ranking(grid: Grid, singles: Singles, harm: Harm) -> "pd.DataFrame":
    import pandas as pd

    probability = np.append(singles.probability, 1.0)[harm.members].prod(axis=1)
    risk = harm.added * (probability * grid.network.hours)[:, np.newaxis]
    names = [",".join(sorted(singles.names[x] for x in own if x >= 0)) for own in harm.members]
    columns = {"outages": pd.Series(names, dtype=str), "order": (harm.members >= 0).sum(axis=1)}
    columns |= {"probability": probability, "max_lns": harm.most_mw}
    means = {"lolp": harm.lolp, "elns": harm.elns, "added_elns": harm.added, "risk": risk}
    for name, both in means.items():
        columns |= {name: both[:, 0], f"{name}_stderr": both[:, 1]}
    # Equal risks go by name, whatever rounding has done to them.
    rounded = [[-float(f"{x:.9e}") for x in one[:, 0]] for one in (harm.added, risk)]
    order = np.lexsort([np.array(names, str), *np.array(rounded)])
    return pd.DataFrame(columns).take(order[harm.added[order, 0] > 0]).reset_index(drop=True)


def _rows(ranking: "pd.DataFrame") -> list[Row]:
    units = {"lolp": "", "elns": "MW", "added_elns": "MW", "risk": "MWh"}
    return [
        {name: row[name] for name in ("outages", "order", "probability")}
        | {"max_lns": Estimate(row["max_lns"], 0.0, "MW")}
        | {name: Estimate(row[name], row[f"{name}_stderr"], unit) for name, unit in units.items()}
        for row in ranking.to_dict("records")
    ]


def _orders(ranking: "pd.DataFrame", solved: Sequence[int]) -> list[Row]:
    """All were solved in the same periods, so their errors are added in full."""
    rows: list[Row] = []
    for order, count in enumerate(solved, 1):
        own = ranking[ranking["order"] == order]
        risk = Estimate(own["risk"].sum(), own["risk_stderr"].sum(), "MWh")
        rows.append({"order": f"N-{order}", "solved": count, "harmful": len(own), "risk": risk})
    return rows


def _notes_on_pairs(singles: Singles, solved: Ints) -> list[str]:
    possible, probability = singles.all_pairs()
    if len(solved) == possible:
        return []
    share = singles.probability[solved].prod(axis=1).sum() / probability
    return [
        f"Only {len(solved):,} of the {possible:,} pairs were solved, with {100 * share:.3g} % "
        "of their probability: first those that cut the grid in two or meet at a bus, and then "
        "the likeliest. --max-pairs takes more."
    ]
