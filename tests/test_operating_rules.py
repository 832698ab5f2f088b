"""Four-state units that the network needs."""

import itertools

import numpy as np
import pytest
from references import assert_agrees, chain_risk, stationary

import firmgrid as fg
from firmgrid.evaluate.kernels import dispatcher

approx = pytest.approx


def peaker(name, capacity_mw, cost, bus="b", no_start=0.0, **outages):
    unit = fg.Generator(name, bus=bus, capacity_mw=capacity_mw, cost_per_mwh=cost, **outages)
    return unit, fg.PeakingUnit(name, start_failure_probability=no_start)


def pocket(*parts, load, **line):
    """Bus b takes 10 MW times `load`. The copper plate never needs more than the base unit."""
    return fg.Network(
        buses=[fg.Bus("a"), fg.Bus("b", load_mw=10)],
        generators=[fg.Generator("base", bus="a", capacity_mw=99, cost_per_mwh=1)],
        branches=[fg.Branch("l", from_bus="a", to_bus="b", reactance_pu=0.1, **line)],
        profiles={"load": load},
    ).add(*parts)


def production(result, column):
    return {row["unit"]: row[column] for row in result.breakdowns["production"]}


def energy(network, **options):
    found = production(fg.assess(network, years=1, production=True, **options), "energy")
    return {unit: mwh.value for unit, mwh in found.items() if mwh.value}


@pytest.mark.parametrize("flow", ["transport", "dc"])
def test_a_unit_that_a_load_pocket_always_needs_is_a_two_state_unit(flow):
    unit = peaker("gt", 5, 9, no_start=0.3, mttf_h=45, mttr_h=5)
    result = fg.assess(
        pocket(*unit, load=[1] * 100, rating_mw=6), flow=flow, years=2000, production=True
    )
    assert_agrees(result.lolp, 0.1)
    assert_agrees(result.eens, 100 * 0.1 * 4)
    assert_agrees(production(result, "energy")["gt"], 100 * 0.9 * 4)
    assert_agrees(production(result, "energy")["base"], 100 * (10 - 0.9 * 4))


def test_units_called_in_a_line_outage_follow_their_markov_chain():
    """The second is called just while the line and the first are out."""
    line_fails, line_back, fails, repaired, no_start = 1 / 30, 1 / 10, 1 / 20, 1 / 15, (0.3, 0.2)
    rates = {}

    def needed(cut, out):
        return [cut, cut and out[0]]

    def enter(start, cut, out, rate, ready):
        """Units that are needed and not `ready` start in turn, or fail to."""
        for unit in (0, 1):
            if needed(cut, out)[unit] and not out[unit] and unit not in ready:
                failed = tuple(was or unit == other for other, was in enumerate(out))
                enter(start, cut, failed, rate * no_start[unit], ready)
                return enter(start, cut, out, rate * (1 - no_start[unit]), {*ready, unit})
        rates[start, (cut, out)] = rates.get((start, (cut, out)), 0) + rate
        return None

    for cut, *out in itertools.product([False, True], repeat=3):
        state = cut, tuple(out)
        running = {unit for unit in (0, 1) if needed(cut, out)[unit] and not out[unit]}
        enter(state, not cut, tuple(out), line_back if cut else line_fails, running)
        for unit in (0, 1):
            if out[unit] or unit in running:
                flipped = tuple(was != (unit == other) for other, was in enumerate(out))
                enter(state, cut, flipped, repaired if out[unit] else fails, {*running, unit})

    network = pocket(
        *peaker("first", 10, 5, no_start=no_start[0], mttf_h=20, mttr_h=15),
        *peaker("second", 10, 9, no_start=no_start[1], mttf_h=20, mttr_h=15),
        load=[1] * 200,
        mttf_h=30,
        mttr_h=10,
    )
    result, p = fg.assess(network, years=5000, production=True), stationary(rates)
    lolp, per_hour = chain_risk(rates, lambda state: state == (True, (True, True)))
    assert_agrees(result.lolp, lolp)
    assert_agrees(result.indices["lolf"], 200 * per_hour)
    assert_agrees(production(result, "energy")["second"], 2000 * p[True, (True, False)])


def test_only_the_units_that_help_are_called_cheapest_first():
    units = [
        *peaker("remote", 9, 2, bus="a"),
        *peaker("small", 1, 3),
        *peaker("large", 3, 4),
        *peaker("dear", 9, 5),
    ]

    def output(load_mw):  # the light hours before and after must not hide the need
        found = energy(pocket(*units, load=[0.1, load_mw / 10, 0.1], rating_mw=4))
        return found | {"base": found["base"] - 2}

    assert output(4.5) == approx({"base": 4, "small": 0.5})
    assert output(6) == approx({"base": 4, "large": 2})
    assert output(7.5) == approx({"base": 4, "small": 1, "large": 2.5})
    assert output(20) == approx({"base": 7, "small": 1, "large": 3, "dear": 9})


def test_a_unit_gives_the_least_that_relieves_a_loop():
    """Line l carries 2/3 of what a sends to b, and 1/3 of what c does: 20/3 - 6 = x / 3."""
    loop = [
        fg.Bus("c"),
        fg.Branch("ac", from_bus="a", to_bus="c", reactance_pu=0.1),
        fg.Branch("cb", from_bus="c", to_bus="b", reactance_pu=0.1),
    ]
    network = pocket(*loop, *peaker("gt", 9, 5, bus="c"), load=[1], rating_mw=6)
    assert energy(network) == approx({"base": 8, "gt": 2})
    assert energy(network, flow="transport") == approx({"base": 10})


def test_units_are_called_before_stores_discharge():
    store = fg.Storage("s", bus="b", power_mw=9, energy_mwh=99)
    network = pocket(*peaker("gt", 5, 9), store, load=[1], rating_mw=6)
    assert energy(network) == approx({"base": 6, "gt": 4})
    assert energy(network, solver="highs") == approx({"base": 6, "gt": 4})


def test_every_solver_calls_the_same_units(rbts, monkeypatch):
    for line in rbts.branches:
        rbts = rbts.update(line.name, rating_mw=line.rating_mw / 2, failure_rate_per_year=200)
    outages = {"no_start": 0.3, "mttf_h": 9, "mttr_h": 2}
    network = rbts.replace(profiles={"load": rbts.series["load"][8408:8420]}).add(
        *peaker("p3", 20, 900, bus="3", **outages), *peaker("p6", 15, 901, bus="6", **outages)
    )
    options = {"years": 2, "production": True, "quality": False}
    proved, plain = fg.assess(network, **options), fg.assess(network, solver="highs", **options)
    monkeypatch.setattr(dispatcher, "_MOST_LIMITS", 1)
    assert production(proved, "starts")["p6"].value > 1
    for solved in (plain, fg.assess(network, **options)):
        assert solved.eens.value == approx(proved.eens.value)
        for column in ("energy", "starts"):
            ours, theirs = (production(x, column).values() for x in (proved, solved))
            assert [x.value for x in theirs] == approx([x.value for x in ours], abs=1e-4)


@pytest.mark.parametrize(("flow", "least_mw"), [("dc", 4), ("copperplate", 5)])
def test_a_constraint_of_the_user_calls_a_unit(flow, least_mw):
    def constraints(model):
        import pyomo.environ as pyo

        rule = model.flow["l"] <= 6 if flow == "dc" else model.generation["b"] >= 3
        model.mine = pyo.Constraint(expr=rule)

    network = pocket(*peaker("gt", 5, 9), load=[1])
    assert energy(network, flow=flow, constraints=constraints)["gt"] == approx(least_mw)


def test_variants_share_the_failures_of_a_unit_that_they_call_at_different_times():
    """The weaker line also calls the unit in the first hours, and sheds nothing there."""
    unit = peaker("gt", 3, 9, no_start=0.2, mttf_h=30, mttr_h=1)
    load = [0.601, 0.1] * 10 + [0.1] * 30 + [0.8, 0.8, 0.1] * 50
    weak, strong = (
        fg.assess(pocket(*unit, load=load, rating_mw=mw), years=100).tables["years"].eens
        for mw in (6, 6.02)
    )
    assert np.corrcoef(weak, strong)[0, 1] > 0.999
