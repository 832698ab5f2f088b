"""The most that generation can deliver to unlimited demand, by an interior-point method.

In a large grid the optimum of this question can hold hundreds of branches at their ratings, and the
simplex method then takes tens of thousands of pivots. Mehrotra's predictor-corrector method needs
some thirty sparse factorisations whatever the number of those. Its variables are the angles and the
injections, and each Newton step solves

    [ A' b^2 Df A      B    ] [ d angle ]
    [      B       -1 / Dp  ] [ d price ]

where Df and Dp weigh the nearness of flows and injections to their bounds.

The iterates are only a guide. From their injections come flows, solved afresh and scaled to fit the
ratings, which proves a lower bound. From their branch multipliers come prices, which prove an upper
bound. The answer stands if the two meet to eight digits.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from firmgrid.arrays import Flags, Floats
from firmgrid.system.kernels.states import Lines
from firmgrid.system.snapshot import Snapshot

_GAP = 1e-8
"""Between the two bounds, as a share of the supply."""
_MOST_STEPS, _TO_BOUNDARY, _FIRST_SLACK_MW = 80, 0.995, 100.0
_TIGHT = 1e-3
"""A branch with more weight keeps a row of its own: added to the others, it would swamp them."""
_SPARSE: dict[str, Any] = {"relax": 1, "panel_size": 1, "diag_pivot_thresh": 0.1}


def most_delivered(lines: Lines, snapshot: Snapshot, is_load: Flags) -> float:
    """Under DC flow. NaN if it is not proved, or there is an HVDC link or a rating of 0."""
    if len(lines.links) or not snapshot.rating[snapshot.in_service].all():
        return math.nan
    try:
        problem = _Problem(lines, snapshot, is_load)
        at_loads, most = snapshot.supply[is_load].sum(), problem.supply[~is_load].sum()
        search, lowest, highest, gap = _Search(problem), 0.0, most, _GAP * snapshot.supply.sum()
        if most <= gap:
            return float(at_loads + most)
        for _ in range(_MOST_STEPS):
            search.step()
            if search.gap() < 10 * gap:
                lowest = max(lowest, problem.lower_bound(search.injection))
                highest = min(highest, problem.upper_bound(search.branch_multipliers()))
                if highest - lowest <= gap:
                    return float(at_loads + (most if most - lowest <= gap else lowest))
    except RuntimeError:  # a singular matrix
        pass
    return math.nan


class _Problem:
    """Maximise the injections of the buses without load. A bus with load uses its own generation
    in any case, and can inject no more than that."""

    def __init__(self, lines: Lines, snapshot: Snapshot, is_load: Flags) -> None:
        live, buses = np.flatnonzero(snapshot.in_service), len(is_load)
        each, signs = np.arange(len(live)), np.repeat([1.0, -1.0], len(live))
        ends = np.append(lines.from_bus[live], lines.to_bus[live])
        incidence = sparse.csr_array((signs, (np.tile(each, 2), ends)), shape=(len(live), buses))
        self.island = sparse.csgraph.connected_components(incidence.T @ incidence != 0)[1]
        self.is_load, self.rating = is_load, snapshot.rating[live]
        self.supply = snapshot.supply * (np.bincount(self.island, is_load) > 0)[self.island]
        self.angled = np.ones(buses, np.bool_)
        """All buses but the reference of each island."""
        self.angled[np.unique(self.island, return_index=True)[1]] = False
        by_angle = sparse.csr_array(incidence * lines.susceptance[live, np.newaxis])
        self.flows = by_angle[:, self.angled]
        self.outflows = sparse.csr_array(incidence.T @ self.flows)
        self._factors = splu(sparse.csc_array(self.outflows[self.angled]), **_SPARSE)

    def lower_bound(self, injection: Floats) -> float:
        generated = np.clip(injection, 0, self.supply)
        taken = np.maximum(-injection, 0) * self.is_load
        made, used = (np.bincount(self.island, x) for x in (generated, taken))
        both = np.minimum(made, used)
        generated *= (both / np.maximum(made, 1e-300))[self.island]
        taken *= (both / np.maximum(used, 1e-300))[self.island]
        flow = self.flows @ self._factors.solve((generated - taken)[self.angled])
        loading = np.maximum(flow / self.rating[:, 0], -flow / self.rating[:, 1]).max(initial=1.0)
        return float(generated[~self.is_load].sum() / loading)

    def upper_bound(self, multiplier: Floats) -> float:
        """Each island's prices are shifted until no load would gain by taking more."""
        cost = np.zeros(len(self.supply))
        cost[self.angled] = self._factors.solve(self.flows.T @ multiplier)
        highest = np.full(self.island.max() + 1, -np.inf)
        np.maximum.at(highest, self.island[self.is_load], cost[self.is_load])
        cost -= np.where(np.isfinite(highest), highest, 0.0)[self.island]
        gain, used = np.maximum(~self.is_load - cost, 0.0), np.flatnonzero(multiplier)
        limit = self.rating[used, 1 * (multiplier[used] < 0)]
        return float((gain * self.supply).sum() + (abs(multiplier[used]) * limit).sum())


class _Direction(NamedTuple):
    angle: Floats
    injection: Floats
    slack: Floats
    price: Floats
    dual: Floats


class _Search:
    """Each bound is `sign * x[bounded] <= limit`, where x is the flows and then the injections."""

    def __init__(self, problem: _Problem) -> None:
        self._problem, self._branches = problem, len(problem.rating)
        self._free = problem.is_load | (problem.supply > 0)
        source = self._free & ~problem.is_load
        high = np.append(problem.rating[:, 0], np.where(self._free, problem.supply, np.inf))
        low = np.append(problem.rating[:, 1], np.where(source, 0.0, np.inf))
        finite = np.flatnonzero(np.isfinite(limits := np.append(high, low)))
        self._bounded, self._sign = finite % len(high), np.where(finite < len(high), 1.0, -1.0)
        self._limit, self._size, self._worth = limits[finite], len(high), 1.0 * source
        # In an island where nothing can inject, the reference's balance follows from the others.
        has_none = np.bincount(problem.island, self._free) == 0
        self._redundant = has_none[problem.island] & ~problem.angled
        self._angle, self._price = np.zeros(problem.flows.shape[1]), np.zeros(len(source))
        self.injection = np.zeros(len(source))
        self._slack = np.maximum(self._limit, _FIRST_SLACK_MW)
        self._dual = _FIRST_SLACK_MW / self._slack

    def gap(self) -> float:
        return float((self._slack * self._dual).sum())

    def branch_multipliers(self) -> Floats:
        return self._by_variable(self._sign * self._dual)[: self._branches]

    def step(self) -> None:
        slack, dual, direction = self._slack, self._dual, self._newton()
        guess = direction(np.zeros(len(slack)))
        after = (slack + _length(slack, guess.slack, 1) * guess.slack) * (
            dual + _length(dual, guess.dual, 1) * guess.dual
        )
        aim = (after.sum() / self.gap()) ** 3 * self.gap() / len(slack)
        found = direction(aim - guess.slack * guess.dual)
        primal = _length(slack, found.slack, _TO_BOUNDARY)
        other = _length(dual, found.dual, _TO_BOUNDARY)
        self._angle += primal * found.angle
        self.injection += primal * found.injection
        self._slack += primal * found.slack
        self._price += other * found.price
        self._dual += other * found.dual

    def _newton(self) -> Callable[[Floats], _Direction]:
        """Factorise. The result goes from the products of slack and dual aimed at, to a step."""
        flows, outflows, branches = self._problem.flows, self._problem.outflows, self._branches
        slack, dual, buses = self._slack, self._dual, len(self._free)
        weight = self._by_variable(dual / slack)
        give = np.divide(1, weight[branches:], out=np.zeros(buses), where=self._free)
        tight = np.flatnonzero(weight[:branches] > _TIGHT)
        loose = np.where(weight[:branches] > _TIGHT, 0.0, weight[:branches])
        rows = sparse.vstack([outflows, flows[tight]])
        gives = sparse.diags_array(np.append(give + self._redundant, 1 / weight[tight]))
        blocks: Any = [[flows.T @ (flows * loose[:, np.newaxis]), rows.T], [rows, -gives]]
        factors = splu(sparse.block_array(blocks, format="csc"), **_SPARSE)
        excess = self._by_bound(flows @ self._angle, self.injection) + slack - self._limit

        def direction(aim: Floats) -> _Direction:
            push = self._by_variable(self._sign * (aim + dual * excess) / slack)
            gain = self._worth + self._price - push[branches:]
            right = (
                -(flows.T @ push[:branches]) - outflows.T @ self._price,
                self.injection - outflows @ self._angle + give * gain,
                np.zeros(len(tight)),
            )
            found = factors.solve(np.concatenate(right))
            angle, price, pushed = np.split(found, np.cumsum([len(self._angle), buses]))
            # Each change is taken from whichever of two equations gives it more exactly.
            balancing = outflows @ (self._angle + angle) - self.injection
            injection, moved = np.where(give > 1, balancing, give * (gain + price)), flows @ angle
            moved[tight] = pushed / weight[tight]
            more = -excess - self._by_bound(moved, injection)
            return _Direction(angle, injection, more, price, (aim - dual * more) / slack - dual)

        return direction

    def _by_variable(self, by_bound: Floats) -> Floats:
        return np.bincount(self._bounded, by_bound, self._size).astype(np.float64)

    def _by_bound(self, flow: Floats, injection: Floats) -> Floats:
        levels: Floats = self._sign * np.append(flow, injection)[self._bounded]
        return levels


def _length(values: Floats, change: Floats, share: float) -> float:
    """Of a step that goes at most this share of the way to where the first value reaches 0."""
    return share / max(float((-change / values).max()), share)
