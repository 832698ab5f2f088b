"""The evaluator against the Pyomo model, max-flow and dense LPs, on random networks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import DenseLp, flow_bounds, max_flow_served, pyomo_served
from strategies import megawatts, shuffled, states

import firmgrid as fg
from firmgrid.evaluate.kernels import dispatcher
from firmgrid.evaluate.persistent_lp import PersistentLp
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.system.grid import FLOWS, Grid
from firmgrid.system.snapshot import snapshot_of

approx = pytest.approx
every_flow = pytest.mark.parametrize("flow", FLOWS)


@every_flow
@given(states())
def test_load_served_is_the_pyomo_models_optimum(flow, case):
    state = fg.solve_state(*case, flow=flow)
    assert state.load - state.lns == approx(pyomo_served(*case, flow), abs=1e-5)


@settings(max_examples=150)
@given(states())
def test_transport_is_the_maximum_flow(case):
    state = fg.solve_state(*case, flow="transport")
    assert state.load - state.lns == approx(max_flow_served(*case), abs=1e-6)


@settings(max_examples=150)
@given(states())
def test_more_physics_never_serves_more(case):
    plate, transport, dc = (fg.solve_state(*case, flow=flow).lns for flow in FLOWS)
    assert plate <= transport + 1e-6
    assert transport <= dc + 1e-6


@every_flow
@given(states())
def test_quality_indices_follow_their_definitions_and_identities(flow, case):
    state, lp = fg.solve_state(*case, flow=flow), DenseLp(*case, flow)
    q = state.quality
    assert q == approx(lp.quality(), abs=1e-5)
    assert min(q.values()) >= 0
    assert q["bottled"] + q["shortfall"] + q["deficit"] == approx(state.lns, abs=1e-6)
    assert q["utilized"] + q["bottled"] + q["surplus"] + q["redundant"] == approx(lp.supply.sum())
    assert sum(q.values()) == approx(max(lp.site.sum(), lp.load.sum()))


@every_flow
@settings(max_examples=120)
@given(states())
def test_shedding_is_cheapest_then_fairest(flow, case):
    network, _ = case
    lp, state = DenseLp(*case, flow), fg.solve_state(*case, flow=flow)
    shed = np.array(list(state.shedding.values()))
    served = lp.load - shed
    cost = np.array([bus.interruption_cost_per_kwh or 0 for bus in network.buses])
    assert lp.best(lp.supply, served) == approx(served.sum(), abs=1e-6)
    floors = [(1.0, served.sum() - 1e-9)]
    assert lp.best(lp.supply, lp.load, cost, floors) == approx(cost @ served, abs=1e-3)
    # A convex sum is least where no feasible move goes down its gradient.
    floors.append((cost, cost @ served - 1e-8))
    gradient = shed / np.maximum(lp.load, 1e-9)
    assert lp.best(lp.supply, lp.load, gradient, floors) == approx(gradient @ served, abs=1e-3)


@pytest.mark.parametrize("flow", ["transport", "dc"])
@given(states())
def test_reported_flows_balance_and_respect_ratings(flow, case):
    network, outages = case
    state = fg.solve_state(*case, flow=flow)
    net = {
        b.name: state.generation[b.name] - b.load_mw + state.shedding[b.name] for b in network.buses
    }
    for line in network.branches:
        carried = state.flows[line.name]
        least, most = (0, 0) if line.name in outages else flow_bounds(line)
        assert least - 1e-6 <= carried <= most + 1e-6
        net[line.from_bus] -= carried
        net[line.to_bus] += carried
    assert net == approx(dict.fromkeys(net, 0), abs=1e-6)


@every_flow
@given(states(), st.randoms(use_true_random=False))
def test_row_order_changes_no_digit(flow, case, random):
    network, outages = case
    reordered = shuffled(network, random)
    assert fg.solve_state(reordered, outages, flow=flow) == fg.solve_state(*case, flow=flow)


@every_flow
@given(states())
def test_highs_follows_the_same_rule_as_the_kernels(flow, case):
    network, outages = case
    grid = Grid(network, flow)
    snapshot = snapshot_of(grid, grid.state(outages))
    shed = snapshot.demand - PersistentLp(grid).dispatch(snapshot).served
    by_bus = {bus.name: mw for bus, mw in zip(grid.buses, shed, strict=True)}
    assert by_bus == approx(fg.solve_state(*case, flow=flow).shedding, abs=1e-4)


@every_flow
@pytest.mark.parametrize("most_limits", [600, 1])
@settings(max_examples=25)
@given(case=states(), data=st.data())
def test_discharge_counts_as_generation_and_site_capacity(flow, most_limits, case, data):
    network, outages = case
    buses = [data.draw(st.sampled_from(network.buses)) for _ in range(2)]
    stores = [
        fg.Storage(f"s{n}", bus=bus.name, power_mw=200, energy_mwh=1) for n, bus in enumerate(buses)
    ]
    rows = [[0, 0], [data.draw(megawatts), data.draw(megawatts)], [0, 0], [30, 0], [0, 30]]
    grid = Grid(network.add(*stores), flow)
    batch = grid.state(outages).take(np.zeros(len(rows), np.int64))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dispatcher, "_MOST_LIMITS", most_limits)
        evaluator = new_evaluator(grid)
    outcome = evaluator.evaluate(batch.replace(discharge=np.array(rows, float)), quality=True)
    for row, quality in zip(rows, outcome.quality.T, strict=True):
        lp = DenseLp(network, outages, flow)
        for by_bus in (lp.supply, lp.site):
            np.add.at(by_bus, [network.buses.index(bus) for bus in buses], row)
        assert quality == approx(list(lp.quality().values()), abs=1e-5)


@pytest.fixture
def stressed(rts79):
    for line in rts79.branches:
        rts79 = rts79.update(line.name, rating_mw=line.rating_mw / 2, failure_rate_per_year=20)
    return rts79.scale_load(1.15)


@pytest.mark.parametrize("flow", ["transport", "dc"])
def test_what_the_kernels_cannot_prove_goes_to_highs(stressed, flow, monkeypatch):
    grid = Grid(stressed, flow)
    batch = Sampler(grid, seed=3).states(0, 150)
    proving = new_evaluator(grid)
    monkeypatch.setattr(dispatcher, "_MOST_LIMITS", 1)
    helpless = new_evaluator(grid)
    proved, solved = (one.evaluate(batch, quality=True) for one in (proving, helpless))
    assert proving.highs_solves == 0
    assert helpless.highs_solves > 20
    assert solved.row_shed[solved.row] == approx(proved.row_shed[proved.row], abs=1e-5)
    assert solved.quality == approx(proved.quality, abs=1e-5)
    assert fg.solve_state(stressed, flow=flow).flows.keys() == {b.name for b in stressed.branches}


def test_answers_shared_within_a_batch_are_those_of_each_state(rts79):
    grid = Grid(rts79, load_scale=1.3)
    batch, lp = Sampler(grid, seed=5).states(0, 3000), PersistentLp(grid)
    snapshots = [snapshot_of(grid, batch, state) for state in range(3000)]
    expected = np.array([one.demand.sum() - lp.most_served(one) for one in snapshots])
    assert 50 < (expected > 1e-6).sum() < 1000
    assert new_evaluator(grid).evaluate(batch).lns == approx(expected, abs=1e-6)


def test_earlier_batches_change_no_digit(stressed):
    grid = Grid(stressed)
    sampler, used = Sampler(grid, seed=2), new_evaluator(grid)
    used.evaluate(sampler.states(4096, 2000), quality=True)
    warm, cold = (
        e.evaluate(sampler.states(0, 2000), quality=True) for e in (used, new_evaluator(grid))
    )
    assert np.array_equal(warm.row_shed, cold.row_shed)
    assert np.array_equal(warm.quality, cold.quality)


def triangle(**direct):
    return fg.Network(
        buses=[fg.Bus("a"), fg.Bus("b"), fg.Bus("c", load_mw=150)],
        generators=[fg.Generator("g", bus="a", capacity_mw=150)],
        branches=[
            fg.Branch("ab", from_bus="a", to_bus="b", reactance_pu=0.1),
            fg.Branch("bc", from_bus="b", to_bus="c", reactance_pu=0.1),
            fg.Branch("ac", from_bus="a", to_bus="c", reactance_pu=0.1, **direct),
        ],
    )


def test_dc_flow_divides_by_reactance_times_tap():
    assert fg.solve_state(triangle(rating_mw=60)).lns == approx(60)
    assert fg.solve_state(triangle(rating_mw=60, tap=2)).lns == approx(30)


def test_a_branch_that_is_out_ties_no_angles_but_one_rated_zero_does():
    assert fg.solve_state(triangle(rating_mw=0)).lns == approx(150)
    assert fg.solve_state(triangle(rating_mw=0), ["ac"]).lns == 0


def test_capacity_equal_to_load_is_no_loss():
    assert fg.solve_state(triangle(), load_scale=1 + 5e-9).lns == 0
    assert fg.solve_state(triangle(), load_scale=1 + 2e-8).lns == approx(3e-6, rel=1e-3)


def test_reactances_eight_orders_apart_still_give_the_lps_answer():
    network = triangle(rating_mw=60).update("ab", reactance_pu=1e-9)
    assert fg.solve_state(network).lns == approx(30, abs=1e-5)


def test_reactances_that_cancel_leave_the_answer_to_highs():
    twin = fg.Branch("ac2", from_bus="a", to_bus="c", reactance_pu=-0.1, rating_mw=500)
    for network in (
        triangle(rating_mw=60).add(twin),
        triangle(rating_mw=60).add(twin).remove("ab"),
    ):
        state = fg.solve_state(network)
        assert state.load - state.lns == approx(pyomo_served(network, [], "dc"), abs=1e-6)


def test_default_flow_and_refusal_of_dc_without_reactances(four_bus, rts79):
    assert fg.solve_state(rts79).flow == "dc"
    assert fg.solve_state(four_bus).flow == "transport"
    assert fg.solve_state(fg.Network(buses=[fg.Bus("a")])).flow == "copperplate"
    with pytest.raises(fg.InputError, match=r"reactance_pu.*'T1'"):
        fg.solve_state(four_bus, flow="dc")
