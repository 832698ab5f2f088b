"""The screen that settles states without an LP: it must never change an answer."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import lattice, networks

import firmgrid as fg
from firmgrid.evaluate.kernels.batch import Answers
from firmgrid.evaluate.kernels.grouping import group_states
from firmgrid.evaluate.protocol import Solver, new_evaluator
from firmgrid.evaluate.solvers import compiled
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.system.grid import FLOWS, Grid
from firmgrid.system.snapshot import part_shares

approx = pytest.approx
every_flow = pytest.mark.parametrize("flow", FLOWS)


def hourly(network, random, least_load):
    """Every hour differs, in loads by area, in the output of units, and in ratings."""
    profiles = {name: random.uniform(0.3, 1, 60).tolist() for name in ("sun", "heat")}
    profiles |= {name: random.uniform(least_load, 1, 60).tolist() for name in ("load", "east")}
    network = network.replace(profiles=profiles)
    rated = [line for line in network.branches if line.rating_mw is not None]
    for parts, profile in ((network.buses, "east"), (network.generators, "sun"), (rated, "heat")):
        for part in parts[::5]:
            network = network.update(part.name, profile=profile)
    return network


def left_for_the_lp(evaluator, states):
    grid, size = evaluator.grid, len(states.period)
    groups = group_states(states, grid.fleet, grid.periods)
    room = np.zeros(size + 1), np.zeros((size + 1, len(grid.buses))), np.empty((4, 0))
    answers = Answers(np.zeros(size, np.int64), np.ones(1, np.int64), *room)
    group = np.repeat(np.arange(len(groups.topology)), np.diff(groups.first))
    return np.isin(group, evaluator._screened(states, groups, answers))[np.argsort(groups.members)]


def by_state(outcome):
    return outcome.row_shed[outcome.row]


def assert_changes_no_answer(grid, states, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "_LEAST_SCREENED", 10**9)
        plain = new_evaluator(grid).evaluate(states, **options)
    screened = new_evaluator(grid).evaluate(states, **options)
    np.testing.assert_allclose(by_state(screened), by_state(plain), atol=1e-7)
    if plain.quality is not None:
        assert screened.optima == approx(plain.optima, rel=1e-12)


@every_flow
@settings(max_examples=100)
@given(networks(outage_rates=(None, None, 0.05, 0.3)), st.integers(0, 99))
def test_what_it_settles_highs_confirms(flow, network, seed):
    random = np.random.default_rng(seed)
    store = fg.Storage("s", bus=network.buses[-1].name, power_mw=300, energy_mwh=1)
    grid = Grid(hourly(network, random, 0).add(store), flow, load_scale=random.choice([0.2, 1]))
    states = Sampler(grid, seed).states(0, 70)
    states = states.replace(discharge=random.choice([0.0, 15, 300], (70, 1)))
    proved = np.flatnonzero(~left_for_the_lp(new_evaluator(grid), states))
    theirs = new_evaluator(grid, Solver("highs")).evaluate(states.take(proved))
    assert new_evaluator(grid).evaluate(states).lns[proved] == approx(theirs.lns, abs=1e-5)
    assert_changes_no_answer(grid, states, quality=True, spare=False)


@pytest.fixture(scope="module")
def congested():
    network = fg.load("rts79", extensions=["wind", "derated"])
    for line in network.branches:
        network = network.update(line.name, rating_mw=line.rating_mw * 0.6)
    return hourly(
        network.update(network.branches[10].name, failure_rate_per_year=200),
        np.random.default_rng(1),
        0.5,
    )


@every_flow
def test_it_proves_most_of_what_is_served_under_congestion(congested, flow):
    grid = Grid(congested, flow, load_scale=1.1)
    states, evaluator = Sampler(grid, 1).states(0, 4000), new_evaluator(grid)
    wind = np.random.default_rng(2).random((4000, len(grid.farms)))
    for batch in (states.replace(wind=wind), states):
        assert_changes_no_answer(grid, batch, quality=True, spare=False)
        left, lost = left_for_the_lp(evaluator, batch), evaluator.evaluate(batch).lns > 0
        assert lost.any()
        # It tries DC flows only, and under transport flow those are not all there are.
        assert left[~lost].mean() < (0.4 if flow == "transport" else 0.2)


def test_it_answers_meshed_outages_and_radial_islands_without_the_lp():
    grid = Grid(lattice(6), load_scale=0.5)
    states, evaluator = Sampler(grid, 1).states(0, 1000), new_evaluator(grid)
    lines_out = (part_shares(grid, states)[:, len(grid.units) :] == 0).sum(axis=1)
    settled, lost = ~left_for_the_lp(evaluator, states), evaluator.evaluate(states).lns > 0
    assert settled[lines_out > 1].mean() > 0.8
    assert (settled & lost).sum() > 50
    assert_changes_no_answer(grid, states)


def test_a_network_with_one_load_shape_never_compiles_it():
    script = (
        "import firmgrid as fg; from firmgrid.evaluate.kernels.screen import screen_groups;"
        "fg.assess(fg.load('rts79'), samples=9999, quality=False, workers=1);"
        "assert not screen_groups.overloads"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
