"""The evaluator that puts every state to HiGHS, and a user's constraints on it."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from references import DenseLp
from strategies import states

import firmgrid as fg
from firmgrid.errors import SolverError
from firmgrid.evaluate.kernels.storage import new_storage_problem
from firmgrid.evaluate.protocol import Solver, new_evaluator
from firmgrid.evaluate.standard_form import constraints_digest
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.system.grid import FLOWS, Grid

approx = pytest.approx


def star(*stores):
    """100 MW at a, for 60 MW at b and 30 MW at c."""
    network = fg.Network(
        buses=[fg.Bus("a", site_capacity_mw=150), fg.Bus("b", load_mw=60), fg.Bus("c", load_mw=30)],
        generators=[fg.Generator("g", bus="a", capacity_mw=100, forced_outage_rate=0.1)],
        branches=[
            fg.Branch(f"a{end}", from_bus="a", to_bus=end, rating_mw=80, reactance_pu=0.1)
            for end in "bc"
        ],
    )
    return Grid(network.add(*stores))


def rows(*rules):
    def constraints(model):
        model.mine = pyo.ConstraintList()
        for rule in rules:
            model.mine.add(rule(model))

    return constraints


def interface(mw):
    return lambda model: model.flow["ab"] + model.flow["ac"] <= mw


def constrained(grid, constraints):
    return new_evaluator(grid, Solver("highs", constraints))


def shedding(grid, constraints, outages=()):
    outcome = constrained(grid, constraints).evaluate(grid.state(outages))
    return outcome.row_shed[outcome.row[0]]


@pytest.mark.parametrize("flow", FLOWS)
@settings(max_examples=25)
@given(states())
def test_quality_indices_follow_their_definitions(flow, case):
    grid = Grid(case[0], flow)
    outcome = constrained(grid, None).evaluate(grid.state(case[1]), quality=True)
    assert outcome.quality[:, 0] == approx(list(DenseLp(*case, flow).quality().values()), abs=1e-5)


def test_the_two_evaluators_agree_on_a_batch_with_discharge(rts79):
    grid = Grid(rts79.add(fg.Storage("s", bus="6", power_mw=90, energy_mwh=1)), load_scale=1.5)
    batch = Sampler(grid, seed=1).states(0, 120)
    batch = batch.replace(discharge=np.arange(120.0)[:, np.newaxis] % 3 * 45)
    highs = constrained(grid, None)
    solved, proved = (one.evaluate(batch, quality=True) for one in (highs, new_evaluator(grid)))
    assert 10 < np.count_nonzero(proved.lns) < 110
    assert solved.row_shed[solved.row] == approx(proved.row_shed[proved.row], abs=1e-5)
    assert solved.optima == approx(proved.optima, abs=1e-5)
    assert solved.quality == approx(proved.quality, abs=1e-5)
    assert np.array_equal(highs.evaluate(batch).row_shed, solved.row_shed)
    assert highs.dispatcher is None
    assert not Solver("highs").shortcuts


def test_constraints_hold_in_the_later_stages_of_the_shedding_rule():
    assert shedding(star(), rows(interface(60))) == approx([0, 20, 10])
    protected = rows(interface(60), lambda model: model.served["c"] >= 27)
    assert shedding(star(), protected) == approx([0, 27, 3])
    priced = Grid(star().network.update("b", interruption_cost_per_kwh=9))
    assert shedding(priced, rows(interface(60))) == approx([0, 0, 30])
    assert shedding(priced, protected) == approx([0, 27, 3])
    ranged = rows(interface(60), lambda model: (5, model.served["b"] - model.served["c"], 10))
    assert shedding(star(), ranged) == approx([0, 25, 5])


def test_a_new_variable_keeps_its_bounds_from_state_to_state():
    def reserve(model):
        model.held = pyo.Var(bounds=(25, 40))
        model.room = pyo.Constraint(expr=model.generation["a"] + model.held <= 100)

    grid = star()
    batch = grid.state(()).take(np.zeros(3, np.int64))
    outcome = constrained(grid, reserve).evaluate(batch, quality=True)
    assert outcome.lns == approx([15] * 3)
    assert outcome.quality[:, 2] == approx([75, 15, 0, 0, 0, 10, 0, 50])
    generation, flow = constrained(grid, reserve).dispatch(grid.state(()))
    assert [*generation, *flow] == approx([75, 0, 0, 50, 25])


def test_constraints_hold_in_storage_dispatch():
    grid = star(
        fg.Storage("s", bus="b", power_mw=50, energy_mwh=99),
        fg.DemandResponse("r", bus="c", power_mw=10, energy_mwh=99, payback_h=9),
    )

    def answer(*rules, given=(0, 0), taken=(0, 0)):
        problem = new_storage_problem(3, 2, grid.fleet.store_bus, np.array([False, True]))
        problem.supply[0], problem.demand[:], problem.idle_lns[0] = 100, [0, 60, 30], any(given)
        problem.most_given[:], problem.most_taken[:] = given, taken
        constrained(grid, rows(*rules)).dispatch_storage(problem)
        return [*problem.shed[1:], *problem.given, *problem.taken]

    def slow(model):
        return model.store[0, "discharge"] <= 12

    def protected(model):
        return model.served["c"] >= 29

    assert answer(interface(94), taken=(50, 0)) == approx([0, 0, 0, 0, 4, 0])
    assert answer(interface(60), given=(50, 10)) == approx([0, 0, 30, 0, 0, 0])
    assert answer(interface(60), slow, given=(50, 10)) == approx([6, 2, 12, 10, 0, 0])
    assert answer(interface(60), slow, protected, given=(50, 10)) == approx([7, 1, 12, 10, 0, 0])
    with pytest.raises(SolverError, match=r"constraints make .* infeasible.* for the stores"):
        answer(interface(-1), taken=(50, 0))


def test_a_state_that_the_constraints_make_infeasible_is_named():
    must_run = rows(lambda model: model.generation["a"] >= 20)
    assert not shedding(star(), must_run).any()
    with pytest.raises(SolverError, match=r"constraints make .* infeasible.* with g out"):
        shedding(star(), must_run, ["g"])


def with_variable(**options):
    def constraints(model):
        model.x = pyo.Var(**options)
        model.mine = pyo.Constraint(expr=model.flow["ab"] <= 9 * model.x)

    return constraints


def adding(component):
    return lambda model: model.add_component("mine", component(model))


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (rows(lambda m: m.flow["ab"] * m.flow["ac"] <= 1), r"not linear: mine\[1\]"),
        (rows(lambda m: abs(m.flow["ab"]) <= 1), r"not linear: mine\[1\]"),
        (rows(lambda m: 1e-12 * m.flow["ab"] <= 1), r"size outside .*: mine\[1\]"),
        (rows(lambda m: m.flow["ab"] <= np.nan), r"mine\[1\]"),
        (rows(lambda m: (m.flow["ac"], m.flow["ab"], 5)), r"cannot be evaluated: mine\[1\]"),
        (rows(lambda m: 0 * m.flow["ab"] >= 1), r"infeasible.*mine\[1\]"),
        (rows(lambda m: m.served["b"] >= m.served["b"].ub / 2), "vary by state"),
        (rows(lambda m: m.served["b"] >= m.served["b"].upper / 2), "vary by state"),
        (rows(lambda _: fg.master_lp(star().network).flow["ab"] <= 1), "not part of this model"),
        (with_variable(domain=pyo.Binary), "integer.*: x"),
        (with_variable(bounds=(2, 1)), "above its upper bound: x"),
        (lambda m: m.flow["ab"].setub(80), r"bounds or domain .*: flow\[ab\]"),
        (lambda m: m.flow["ab"].setlb(None), r"bounds or domain .*: flow\[ab\]"),
        (lambda m: setattr(m.served["b"], "domain", pyo.Integers), r"domain .*: served\[b\]"),
        (lambda m: m.generation["a"].fix(5), r"fixed .*: generation\[a\]"),
        (lambda m: m.del_component(m.angle), r"removed.*: angle\[a\]"),
        (lambda m: m.kirchhoff.deactivate(), r"deactivated.*: kirchhoff\[ab\], kirchhoff\[ac\]"),
        (lambda m: m.del_component(m.balance), r"removed.*: balance\[a\]"),
        (lambda m: m.balance["a"].set_value(m.flow["ab"] == 0), r"changed: balance\[a\]"),
        (lambda m: m.load_served.deactivate(), "objective was .*: load_served"),
        (lambda m: m.load_served.set_sense(pyo.minimize), "objective was .*: load_served"),
        (lambda m: m.load_served.set_value(m.served["b"]), "objective was .*: load_served"),
        (adding(lambda m: pyo.Objective(expr=m.flow["ab"])), "objective was added: mine"),
        (adding(lambda m: pyo.SOSConstraint(var=m.flow, sos=1)), "SOSConstraint.* mine"),
        (interface(60), r"did not add to the model: flow\[ab\]"),
        (lambda m: pyo.Constraint(expr=m.flow["ab"] <= 1), "did not add to the model"),
        ("limits.py", "expected a function"),
    ],
)
def test_what_would_be_ignored_is_refused_by_name(constraints, message):
    with pytest.raises(fg.InputError, match=message):
        constrained(star(), constraints)


def test_the_compiled_solver_refuses_constraints():
    with pytest.raises(fg.InputError, match="highs"):
        new_evaluator(star(), Solver("compiled", rows(interface(60))))


def test_the_digest_follows_the_numbers():
    kinds = [None, rows(interface(60)), rows(interface(61))]
    kinds += [with_variable(bounds=(0, most)) for most in (1, 2)]
    digests = [constraints_digest(star(), one) for one in kinds]
    assert len(set(digests)) == len(kinds)
    reworded = adding(lambda m: pyo.Constraint(expr=m.flow["ac"] + 1 + m.flow["ab"] <= 61))
    assert constraints_digest(star(), reworded) == digests[1]


@pytest.mark.parametrize(
    "call",
    ["passModel", "setOptionValue", "changeColsBounds", "changeColsCost", "clearSolver", "run"],
)
def test_no_error_from_highs_is_passed_over(call, monkeypatch):
    monkeypatch.setattr(highspy.Highs, call, lambda *_: highspy.HighsStatus.kError)
    with pytest.raises(SolverError, match="HiGHS"):
        shedding(star(), None)
