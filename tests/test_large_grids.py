"""What only large grids switch on, against HiGHS and brute force on small ones."""

import copy

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planning_cases import assert_near, line, rows_by, unit
from strategies import lattice, networks, states

import firmgrid as fg
from firmgrid.evaluate import spare_cost
from firmgrid.evaluate.interior_point import most_delivered
from firmgrid.evaluate.kernels.batch import REACH
from firmgrid.evaluate.kernels.tableau import ASIDE
from firmgrid.evaluate.protocol import Solver, new_evaluator
from firmgrid.evaluate.sensitivity import Sensitivities
from firmgrid.evaluate.solvers import compiled
from firmgrid.evaluate.state_lp import StateLp
from firmgrid.execution import control
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.studies.bottlenecks import cuts, trial
from firmgrid.system.bridges import find_bridges
from firmgrid.system.grid import Grid
from firmgrid.system.snapshot import snapshot_of

approx = pytest.approx


@given(networks(most_buses=12))
def test_a_bridge_cuts_off_the_smaller_side_and_no_other_branch_cuts_anything(network):
    lines, buses = Grid(network, "transport").lines, len(network.buses)
    found = find_bridges(buses, lines.from_bus, lines.to_bus, np.ones(len(lines.to_bus), bool))
    ends = list(zip(lines.from_bus.tolist(), lines.to_bus.tolist(), strict=True))
    for branch, (start, end) in enumerate(ends):
        graph = nx.MultiGraph(ends)
        graph.remove_edge(start, end)
        sides = [nx.node_connected_component(graph, bus) for bus in (start, end)]
        behind = set(found.buses[found.first[branch] : found.last[branch]].tolist())
        assert behind in ([set()] if end in sides[0] else sides)
        assert len(behind) <= min(map(len, sides))


@pytest.mark.parametrize("costs", [(None,), (1, 4, 2.5)], ids=["pro rata", "by cost"])
def test_a_congested_grid_sheds_what_highs_sheds_and_never_needs_it(costs):
    grid = Grid(lattice(18, costs=costs), load_scale=1.15)
    drawn, evaluator = Sampler(grid, 1).states(0, 400), new_evaluator(grid)
    ours, sifted = evaluator.evaluate(drawn), 0
    theirs = new_evaluator(grid, Solver("highs")).evaluate(drawn.between(0, 12))
    assert evaluator.highs_solves == 0
    assert len(evaluator.dispatcher.references.generation) > 1
    assert ours.lns[:12] == approx(theirs.lns, abs=1e-4)
    assert ours.row_shed[ours.row[:12]] == approx(theirs.row_shed[theirs.row], abs=1e-2)
    for state in range(40):  # alone, a state starts pro rata
        assert evaluator.evaluate(drawn.between(state, state + 1)).lns[0] == approx(
            ours.lns[state], abs=1e-4
        )
        sifted += evaluator.dispatcher.tableau.size[ASIDE] > 0
    assert sifted > 5


@given(networks(outage_rates=(None, 0.05, 0.3)), st.integers(0, 99))
def test_starting_from_a_reference_changes_no_answer(network, seed):
    grid = Grid(network, "dc")
    drawn = Sampler(grid, seed).states(0, 50)
    plain = new_evaluator(grid).evaluate(drawn, quality=True, spare=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "_LARGE_GRID", 1)
        guided = new_evaluator(grid).evaluate(drawn, quality=True, spare=False)
    assert guided.row_shed[guided.row] == approx(plain.row_shed[plain.row], abs=1e-5)
    assert guided.quality[:4] == approx(plain.quality[:4], abs=1e-5)


def with_batteries(network):
    size = {"power_mw": 20, "energy_mwh": 40, "charge_efficiency": 0.9}
    return network.add(*(fg.Storage(f"s{bus}", bus=str(bus), **size) for bus in (3, 17, 31)))


def test_storage_does_the_same_from_a_reference(monkeypatch):
    network, options = with_batteries(lattice(6)), {"years": 6, "plain": True, "quality": False}
    plain = fg.assess(network, **options)
    monkeypatch.setattr(compiled, "_LARGE_GRID", 1)
    assert plain.eens.value > 0
    assert fg.assess(network, **options).eens.value == approx(plain.eens.value, rel=1e-6)


@given(states())
def test_what_the_interior_point_method_proves_highs_confirms(case):
    grid = Grid(case[0], "dc")
    state = grid.state(case[1])
    found = most_delivered(grid.lines, snapshot_of(grid, state), grid.highest_load > 0)
    assert np.isnan(found) or found == approx(StateLp(grid).optimum(state, 0, REACH), abs=1e-4)


def test_the_interior_point_method_takes_over_where_the_simplex_runs_out_of_work(monkeypatch):
    network, out = lattice(10), ["l3a", "l40a", "l108a", lattice(10).generators[0].name]
    theirs = fg.solve_state(network, out, solver="highs")
    monkeypatch.setattr(compiled, "_INTERIOR_GRID", 1)
    monkeypatch.setattr(compiled, "_INTERIOR_WORK", 0)
    monkeypatch.delattr(StateLp, "optimum")
    ours = fg.solve_state(network, out)
    assert theirs.reach < theirs.available - 1
    assert ours.reach == approx(theirs.reach, abs=1e-4)
    assert ours.quality == approx(theirs.quality, abs=1e-4)


def test_costly_indices_of_spare_capacity_come_from_few_states_and_say_so(monkeypatch):
    network, options = lattice(5), {"plain": True, "samples": 1500}
    every = fg.assess(network, **options)
    monkeypatch.setattr(spare_cost, "_LARGE_GRID", 1)
    few = fg.assess(network, **options)
    assert few.eens.value == approx(every.eens.value)
    assert any("not needed are from only" in note for note in few.notes)
    for name in ("surplus", "redundant"):
        assert few.quality[name].stderr > every.quality[name].stderr
        assert_near(few.quality[name], every.quality[name].value)


def harm(grid, state, **changes):
    changed = copy.copy(grid)
    vars(changed).update(changes)
    found = new_evaluator(changed).evaluate(state)
    shed = found.row_shed[found.row[0]]
    return np.array([shed.sum(), shed @ grid.cost])


def rerated(grid, branch, step_mw):
    rating = grid.lines.rating.copy()
    rating[branch] = np.maximum(rating[branch] + step_mw, 0)
    return grid.lines.replace(rating=rating)


@given(states())
def test_a_basis_gives_each_ratings_finite_difference_and_bounds_each_buses(case):
    network = case[0].add(fg.Storage("s", bus="b0", power_mw=1, energy_mwh=1))
    grid = Grid(network, "dc")
    state = grid.state(case[1])
    found, now = Sensitivities(grid).of(state, 0), harm(grid, state)
    for branch in range(len(grid.branches)):
        saved = now - harm(grid, state, lines=rerated(grid, branch, 1))
        assert found.ratings.get(branch, np.zeros(2))[0] == approx(saved[0], abs=1e-4)
    for bus in range(len(grid.buses)):
        fed = state.replace(discharge=np.ones((1, 1)))
        saved = now - harm(grid, fed, fleet=grid.fleet.replace(store_bus=np.array([bus])))
        assert found.sites[bus, 0] >= saved[0] - 1e-5


@pytest.mark.parametrize(
    ("branches", "at_middle"),
    [
        ([line("1", "AB", 50), line("2", "BC", 50)], 0),
        ([line("1", "AB", 25), line("2", "AB", 25), line("3", "BC", 90)], 1),
    ],
    ids=["in series", "in parallel"],
)
def test_of_two_equal_lines_both_bind_and_neither_is_worth_more_rating(branches, at_middle):
    buses = [fg.Bus("A"), fg.Bus("B"), fg.Bus("C", load_mw=80)]
    grid = Grid(fg.Network(buses=buses, generators=[unit("G", "A", 100)], branches=branches))
    found = Sensitivities(grid).of(grid.state(()), 0)
    assert sorted(found.binding) == [0, 1]
    assert [saved[0] for saved in found.ratings.values()] == approx([0])
    assert found.sites[:, 0] == approx([0, at_middle, 1])


@pytest.mark.parametrize("stores", [False, True], ids=["states", "years with storage"])
def test_the_audit_by_bases_agrees_with_finite_differences_of_every_row(stores, monkeypatch):
    network = lattice(5, seed=3, costs=(1, 4)).scale_load(1.1)
    network = (
        network.add(fg.Storage("s", bus="3", power_mw=20, energy_mwh=40)) if stores else network
    )
    options = {"plain": True, "circuits": [], **({"years": 5} if stores else {"samples": 400})}
    every = fg.bottlenecks(network, **options)
    monkeypatch.setattr(cuts, "_SMALL_GRID", 1)
    monkeypatch.setattr(trial, "_LEADING_ROWS", 6)
    quick = fg.bottlenecks(network, **options)
    assert any("optimal basis" in note for note in quick.notes)
    for table, key in (("sites", "bus"), ("branches", "branch")):
        theirs, rows = rows_by(every, table, key), quick.breakdowns[table]
        assert rows[0]["eens_per_mw"].value > 0
        assert sum(row["confirmed"] for row in rows) >= 3
        for row in rows:
            for column in ("eens_per_mw", "eic_per_mw"):
                true = theirs[row[key]][column].value
                if row["confirmed"] and column == "eens_per_mw":
                    assert row[column].value == approx(true, abs=1e-3)
                else:
                    assert_near(row[column], true)
            if table == "branches":
                assert row["binding"].value == approx(theirs[row[key]]["binding"].value, abs=0.3)


def test_progress_says_what_goes_on_before_the_first_sample(monkeypatch):
    monkeypatch.setattr(control, "_MENTION_EVERY_S", -1)
    seen = []
    fg.bottlenecks(lattice(3), samples=200, circuits=[], progress=seen.append)
    words = [status.estimate.split(",")[0] for status in seen]
    assert words.index("screening outages") < words.index("aiming the samples")
    assert seen == sorted(seen)
