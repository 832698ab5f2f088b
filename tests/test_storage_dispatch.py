"""The compiled dispatch of stores against the same two LPs in HiGHS."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import megawatts, states

import firmgrid as fg
from firmgrid.evaluate.kernels.storage import dispatch_storage, new_storage_problem, store_costs
from firmgrid.evaluate.persistent_lp import PersistentLp
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.system.grid import FLOWS, Grid
from firmgrid.system.snapshot import snapshot_of

approx = pytest.approx
every_flow = pytest.mark.parametrize("flow", FLOWS)


@numba.njit
def proves(dispatcher, periods, problem):
    return dispatch_storage(dispatcher, periods, problem)


def stores_at(buses, responses):
    sizes = {"power_mw": 1, "energy_mwh": 1}
    return [
        fg.DemandResponse(f"s{n}", bus=bus, payback_h=1, **sizes)
        if n < responses
        else fg.Storage(f"s{n}", bus=bus, **sizes)
        for n, bus in enumerate(buses)
    ]


def posed(evaluator, state, most_given, most_taken, discharge_rank, charge_rank):
    grid = evaluator.grid
    defers = np.array([isinstance(store, fg.DemandResponse) for store in grid.stores])
    problem = new_storage_problem(len(grid.buses), len(grid.branches), grid.fleet.store_bus, defers)
    problem.supply[:], problem.demand[:], problem.in_service[:], *_ = snapshot_of(grid, state)
    problem.period[:], problem.idle_lns[:] = state.period, evaluator.evaluate(state).lns
    problem.most_given[:] = np.multiply(most_given, problem.idle_lns > 0)
    problem.most_taken[:] = most_taken
    problem.discharge_rank[:], problem.charge_rank[:] = discharge_rank, charge_rank
    left = problem.demand.copy()
    for store in np.flatnonzero(defers):
        problem.most_given[store] = min(problem.most_given[store], left[problem.bus[store]])
        left[problem.bus[store]] -= problem.most_given[store]
    return problem


def answer(problem):
    return np.concatenate([problem.shed, problem.given, problem.taken])


def assert_is_the_optimum(problem, lp):
    def cost():
        return store_costs(problem) @ np.column_stack([problem.given, -problem.taken]).ravel()

    shed, found, charged = problem.shed.copy(), cost(), problem.taken.sum()
    assert (problem.given <= problem.most_given + 1e-7).all()
    assert (problem.taken <= problem.most_taken + 1e-7).all()
    lp.dispatch_storage(problem)
    assert shed == approx(problem.shed, abs=1e-4)
    assert found == approx(cost(), abs=1e-4 if shed.any() else 1e-7)
    assert charged == approx(problem.taken.sum(), abs=1e-2)


@every_flow
@settings(max_examples=200)
@given(case=states(), data=st.data())
def test_random_networks(flow, case, data):
    network, outages = case
    names = st.sampled_from([bus.name for bus in network.buses])
    buses = data.draw(st.lists(names, min_size=1, max_size=5))
    grid = Grid(network.add(*stores_at(buses, data.draw(st.integers(0, 2)))), flow)
    powers = [[data.draw(megawatts) for _ in buses] for _ in range(2)]
    ranks = [data.draw(st.permutations(range(len(buses)))) for _ in range(2)]
    evaluator = new_evaluator(grid)
    problem = posed(evaluator, grid.state(outages), *powers, *ranks)
    assert proves(evaluator.dispatcher, grid.periods, problem)
    assert_is_the_optimum(problem, PersistentLp(grid))


@every_flow
@pytest.mark.parametrize("costs", ["equal", "unequal"])
def test_a_congested_network_whatever_was_solved_before(rts79, flow, costs):
    for line in rts79.branches:
        rts79 = rts79.update(line.name, rating_mw=line.rating_mw / 2, failure_rate_per_year=30)
    for bus in rts79.buses if costs == "equal" else ():
        rts79 = rts79.update(bus.name, interruption_cost_per_kwh=5)
    random = np.random.default_rng(1)
    buses = random.choice([bus.name for bus in rts79.buses], 12).tolist()
    grid = Grid(rts79.add(*stores_at(buses, 3)), flow, load_scale=1.5)
    batch, lp, used = Sampler(grid, 1).states(0, 120), PersistentLp(grid), new_evaluator(grid)
    kinds = set()
    for state in range(120):
        powers = random.uniform(-40, 120, (2, 12)).clip(0)
        ranks = random.permutation(12), random.permutation(12)
        problem = posed(used, batch.between(state, state + 1), *powers, *ranks)
        assert proves(used.dispatcher, grid.periods, problem)
        warm = answer(problem)
        assert proves(new_evaluator(grid).dispatcher, grid.periods, problem)
        assert np.array_equal(warm, answer(problem))
        kinds.add((problem.shed.any(), problem.given.any()))
        assert_is_the_optimum(problem, lp)
    assert len(kinds) >= 3
    after, fresh = (one.evaluate(batch, quality=True) for one in (used, new_evaluator(grid)))
    assert np.array_equal(after.quality, fresh.quality)


@pytest.mark.parametrize("ranks", [[0, 0], [0, 2], [-1, 0]])
def test_ranks_that_are_not_turns_are_left_to_highs(rbts, ranks):
    grid = Grid(rbts.add(*stores_at("23", 0)))
    evaluator = new_evaluator(grid)
    problem = posed(evaluator, grid.state(()), [0, 0], [5, 5], [0, 1], ranks)
    assert not proves(evaluator.dispatcher, grid.periods, problem)
