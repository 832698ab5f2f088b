"""Which outages matter: components ranked by their part in losses, and the likeliest failures."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from firmgrid.arrays import Floats, Ints
from firmgrid.flow.evaluator import Evaluator
from firmgrid.flow.grid import Grid
from firmgrid.flow.kernels.states import States
from firmgrid.flow.numbering import number
from firmgrid.flow.outages import Mode, Source
from firmgrid.methods.combinations import most_probable, ranges, state_batches
from firmgrid.results.estimate import Estimate
from firmgrid.results.harvest import Harvest
from firmgrid.results.study_result import Row

FAILURES_LISTED = 25
_LEAST_MEETINGS = 3
_PATTERNS_KEPT = 4000
MOST_OUTAGES_LISTED = 24
_SEARCHED_STATES = 2**24
_KEY, _SUMS, _CLASSES = 0, slice(1, 5), slice(5, None)


class Losses(NamedTuple):
    """The states of a batch that lose load."""

    state: Ints
    sample: Ints
    """The sample, such as a year, to which each belongs."""
    amounts: Floats
    """What each adds to its sample's LOLP and eLNS."""


def outage_sources(grid: Grid) -> tuple[Ints, Floats]:
    """For each outage: the source that it shows to be unsound, and how badly, from 0 to 1."""
    source, severity = np.zeros(len(grid.outages.part), np.int64), np.zeros(len(grid.outages.part))
    for index, one in enumerate(grid.outages.sources):
        for mode in one.modes:
            source[mode.outages[0]] = index
            severity[mode.outages[0]] = 1 - grid.outages.leaves[mode.outages[0]]
    return source, severity


def severities(grid: Grid, states: States, table: tuple[Ints, Floats]) -> sparse.csr_array:
    """A row for each state and a column for each source."""
    outages = states.outages[: states.first[-1]]
    shape = len(states.period), len(grid.outages.sources)
    return sparse.csr_array((table[1][outages], table[0][outages], states.first), shape=shape)


class Blame:
    """Sums, batch by batch, how losses go with each source and with each pattern of outages."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._sources = grid, outage_sources(grid)
        self._class, self._labels = number([_label(grid, x) for x in range(len(grid.outages.part))])
        self._is_wind = np.isin(
            grid.fleet.outage_part, range(len(grid.generators), len(grid.units))
        )
        self._keys = np.random.default_rng(0).integers(2**46, size=len(self._labels))

    def observe(self, harvest: Harvest, states: States, losses: Losses) -> None:
        rows = np.arange(len(losses.state))
        samples, sample = np.unique(losses.sample, return_inverse=True)
        out = (severities(self._grid, states, self._sources)[losses.state] > 0).astype(float)
        sums = []
        for amount in losses.amounts.T:
            by_sample = sparse.csr_array((amount, (sample, rows)), shape=(len(samples), len(rows)))
            while_out, total = by_sample @ out, by_sample.sum(axis=1)
            own = [while_out.sum(axis=0), while_out.power(2).sum(axis=0), while_out.T @ total]
            sums.append(
                [
                    *own,
                    *(
                        np.full(out.shape[1], x.sum())
                        for x in (
                            total,
                            total**2,
                        )
                    ),
                ]
            )
        harvest.sums["blame"] = np.array(sums)
        harvest.logs["patterns"] = [self._patterns(states, losses, sample)]

    def _patterns(self, states: States, losses: Losses, sample: Ints) -> Floats:
        counts = np.diff(states.first)[losses.state]
        outages = states.outages[ranges(states.first[losses.state], counts)]
        owner = np.repeat(np.arange(len(counts)), counts)
        # Wind differs in every state, and a part that is hit twice is out once.
        hits = np.unique(
            owner * len(self._grid.parts) + self._grid.fleet.outage_part[outages], return_index=True
        )[1]
        hits = hits[~self._is_wind[outages[hits]]]
        owner, classes = owner[hits], self._class[outages[hits]]
        sizes = np.bincount(owner, minlength=len(counts))
        place = ranges(np.zeros(len(counts), np.int64), sizes)
        listed = np.full((len(counts), MOST_OUTAGES_LISTED), -1)
        listed[owner[place < MOST_OUTAGES_LISTED], place[place < MOST_OUTAGES_LISTED]] = classes[
            place < MOST_OUTAGES_LISTED
        ]
        key = np.bincount(owner, self._keys[classes], len(counts))
        rows = np.column_stack([key, losses.amounts, losses.amounts, listed])
        short = sizes <= MOST_OUTAGES_LISTED
        rows = _add_up(
            rows[short],
            np.unique(key, return_inverse=True)[1][short] * (len(sample) + 1) + sample[short],
        )
        rows[:, 3:5] **= 2
        return keep_likeliest([rows])[0]

    def components(
        self, harvest: Harvest, indices: Mapping[str, Estimate], *, exact: bool
    ) -> list[Row]:
        """From the sample covariance of each source's being out with LOLP and eLNS."""
        if not exact and not harvest.sums["blame"].any():
            return []
        count, excess = 1 if exact else harvest.samples, []
        for index, source in enumerate(self._grid.outages.sources):
            rate = source.probability
            for unit, sums in zip(
                ("", "MW"), harvest.sums["blame"][:, :, index].tolist(), strict=True
            ):
                own, own_squares, cross, total, squares = sums
                mean = (own - rate * total) / count
                spread = max(
                    own_squares - 2 * rate * cross + rate**2 * squares - count * mean**2, 0.0
                )
                # As in a tally, one more event of the usual size stands for those not seen.
                spread += squares / total * squares / total if total else 0.0
                excess.append(Estimate(mean, 0.0 if exact else math.sqrt(spread) / count, unit))
        return component_rows(self._grid, excess, indices)

    def failure_states(self, harvest: Harvest, *, exact: bool) -> list[Row]:
        count, hours, rows = 1 if exact else harvest.samples, self._grid.network.hours, []
        patterns = keep_likeliest(harvest.logs["patterns"])[0]
        # A pattern that was met once or twice owes its rank to chance.
        patterns = patterns[exact | (patterns[:, 1] ** 2 >= _LEAST_MEETINGS * patterns[:, 3])]
        for row in patterns[:FAILURES_LISTED]:
            sums, squares = row[_SUMS].reshape(2, 2)
            errors = np.sqrt(np.maximum(squares - sums**2 / count, 0)) / count * (not exact)
            lolp, elns = (
                Estimate(float(x / count), float(e), "") for x, e in zip(sums, errors, strict=True)
            )
            out = Counter(self._labels[int(one)] for one in row[_CLASSES] if one >= 0)
            names = (f"{n} x {name}" if n > 1 else name for (_, name), n in sorted(out.items()))
            found: Row = {
                "outages": ", ".join(names) or "none",
                "probability": lolp,
                "eens": elns.scaled(hours, "MWh"),
            }
            rows.append(found)
        return rows


def keep_likeliest(pieces: Sequence[Floats]) -> list[Floats]:
    """Merge rows of patterns, and keep a bounded number."""
    rows = np.vstack(pieces)
    rows = _add_up(rows, rows[:, _KEY])
    return [rows[np.argsort(-rows[:, 1], kind="stable")[:_PATTERNS_KEPT]]]


def _add_up(rows: Floats, keys: Floats | Ints) -> Floats:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    merged = rows[first]
    for column in range(_SUMS.start, _SUMS.stop):
        merged[:, column] = np.bincount(group, rows[:, column], len(first))
    return merged


def _label(grid: Grid, outage: int) -> tuple[float, str]:
    """Units go by the capacity lost, largest first, and under network flow by their bus too."""
    part = grid.outages.part[outage]
    if part >= len(grid.units):
        return 0.0, grid.outages.names[outage]
    unit = grid.units[part]
    lost = unit.capacity_mw * (1 - grid.outages.leaves[outage])
    return -lost, f"{lost:.6g} MW" + (f" at {unit.bus}" if grid.flow != "copperplate" else "")


def component_rows(
    grid: Grid, excess: Sequence[Estimate], indices: Mapping[str, Estimate]
) -> list[Row]:
    """`excess` is, for each source, LOLP and eLNS while it is out, less its outage rate's share."""
    rows: list[Row] = []
    peakers = {row.generator for row in grid.network.peaking_units}
    for index, source in enumerate(grid.outages.sources):
        # Neither has an outage rate of its own to compare with.
        is_peaker = source.kind == "generator" and source.name in peakers
        if source.kind != "wind_farm" and not is_peaker:
            lolp, elns = excess[2 * index : 2 * index + 2]
            eens, total = elns.scaled(grid.network.hours, "MWh"), indices["eens"].value
            rows.append(
                {
                    "component": source.name,
                    "kind": source.kind,
                    "outage_rate": source.probability,
                    "lolp": lolp,
                    "eens": eens,
                    "eens_share": eens.scaled(1 / total if total else 0.0, ""),
                }
            )
    return sorted(rows, key=lambda row: -row["eens"].value)


def likeliest_failures(grid: Grid) -> tuple[list[Row], str | None]:
    """Exact failure states of the copper plate, by enumerating how many of each kind are out."""
    alike = defaultdict(list)
    for source in grid.outages.sources:
        unit, simple = grid.outages.part[source.modes[0].outages[0]], len(source.modes) == 1
        grouped = bool(grid.network.common_modes) or not simple or source.kind != "generator"
        kind = (
            source.probability,
            _label(grid, source.modes[0].outages[0]),
            grid.fleet.unit_shape[unit],
        )
        alike[source.key if grouped else kind].append(source)
    sources = [twins[0] if len(twins) == 1 else _binomial(twins) for twins in alike.values()]
    cap = max(_SEARCHED_STATES // len(grid.distinct_periods[0]), 1)
    found = most_probable(sources, order=None, threshold=0.0, cap=min(cap, 2**18))
    blame, evaluator, total = Blame(grid), Evaluator(grid), Harvest(0)
    for states, _, weights in state_batches(grid, found, evaluator.batch):
        harvest = Harvest(len(weights))
        blame.observe(harvest, states, state_losses(evaluator.evaluate(states).lns, weights))
        total += harvest
        total.logs["patterns"] = keep_likeliest(total.logs["patterns"])
    note = (
        "Failure states were sought among outages with a probability of "
        f"{found.probability[-1]:.2g} or more; a row that rarer ones share is a lower bound."
    )
    return blame.failure_states(total, exact=True), note if found.capped else None


def state_losses(lns: Floats, weights: Floats | None) -> Losses:
    """The losses of a batch in which each state is a sample."""
    state = np.flatnonzero(lns)
    weight = np.ones(len(state)) if weights is None else weights[state]
    return Losses(state, state, np.column_stack([weight, weight * lns[state]]))


def _binomial(twins: Sequence[Source]) -> Source:
    from scipy.stats import binom

    rate, count = twins[0].probability, len(twins)
    outages = [twin.modes[0].outages[0] for twin in twins]
    chances = binom.pmf(np.arange(1, count + 1), count, rate).tolist()
    modes = tuple(Mode(p, tuple(outages[:k])) for k, p in enumerate(chances, 1) if p > 1e-30)
    return Source("generator", twins[0].name, modes, twins[0].record)
