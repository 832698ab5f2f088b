import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import brute_force
from strategies import small_systems

import firmgrid as fg
from firmgrid.analytic import state_tables
from firmgrid.analytic.combinations import most_probable
from firmgrid.system.grid import FLOWS
from firmgrid.system.outages import FailureMode, FailureProcess

approx = pytest.approx


@settings(max_examples=40)
@given(small_systems(), st.sampled_from(FLOWS))
def test_complete_enumeration_is_the_sum_over_every_state(network, flow):
    lolp, elns, by_bus = brute_force(network, flow)
    result = fg.assess(network, method="enumeration", flow=flow)
    assert (result.lolp.value, result.elns.value) == approx((lolp, elns), abs=1e-8)
    assert result.buses.elns.to_dict() == approx(by_bus, abs=1e-8)
    assert result.elns == fg.Estimate(result.elns.value, 0, "MW")


def all_estimates(result):
    buses = (found for bus in result.bus_indices.values() for found in bus.values())
    system = (found for name, found in result.indices.items() if name != "iear")
    return [*system, *result.quality.values(), *buses]


@settings(max_examples=120)
@given(
    small_systems(),
    st.sampled_from(FLOWS),
    st.sampled_from([{"order": 0}, {"order": 1}, {"threshold": 0.05}, {"max_states": 3}]),
)
def test_truncated_bounds_hold_the_exact_value(network, flow, truncation):
    exact = fg.assess(network, method="enumeration", flow=flow)
    truncated = fg.assess(network, flow=flow, **truncation)
    for true, found in zip(all_estimates(exact), all_estimates(truncated), strict=True):
        if found.lower is None:  # nothing was left out, or it is a bus's own IEAR
            assert found.value == approx(true.value)
        else:
            assert found.lower - 1e-12 <= true.value <= found.upper + 1e-12
            assert found.lower <= found.value <= found.upper


def test_bounds_hold_where_no_step_divides_the_capacities(four_bus):
    network = four_bus.update("generator:G1", capacity_mw=85 + math.pi / 10)
    exact, truncated = fg.assess(network), fg.assess(network, order=2)
    for true, found in zip(all_estimates(exact), all_estimates(truncated), strict=True):
        assert found.lower <= true.value <= found.upper


def test_bounds_close_in_with_the_order_and_say_that_they_are_bounds(rbts):
    results = [fg.assess(rbts, peak=True, order=order) for order in (1, 3, 5)]
    widths = [result.elns.upper - result.elns.lower for result in results]
    assert widths[0] > 100 * widths[1] > 10_000 * widths[2] > 0
    assert "truncated" in results[0].notes[0]
    assert " to " in str(results[0].eens)
    assert results[0].buses.elns.sum() == approx(results[0].elns.value)


@given(
    st.lists(st.lists(st.floats(0.01, 0.5), min_size=1, max_size=2), max_size=6), st.integers(1, 40)
)
def test_combinations_come_most_probable_first(chances, cap):
    sources = [
        FailureProcess(
            "", str(i), tuple(FailureMode(p, (2 * i + j,)) for j, p in enumerate(modes)), None
        )
        for i, modes in enumerate(chances)
    ]
    every = map(math.prod, itertools.product(*([1 - sum(modes), *modes] for modes in chances)))
    found = most_probable(sources, order=None, threshold=0, cap=cap)
    assert found.probability.tolist() == approx(sorted(filter(None, every), reverse=True)[:cap])


def test_order_and_threshold_pick_exactly_their_states(four_bus):
    every = fg.assess(four_bus).tables["states"]
    order = every.outages.map(lambda names: len(names.split(",")) if names else 0)
    picked = fg.assess(four_bus, order=2, threshold=0.007).tables["states"]
    assert set(picked.outages) == set(
        every.outages[(order <= 2) & (every.outage_probability >= 0.007)]
    )
    assert picked.outage_probability.is_monotonic_decreasing


def test_distributions_sum_to_one_and_give_the_means(four_bus):
    result = fg.assess(four_bus)
    table = result.tables["distributions"]
    assert np.allclose(table.groupby(["index", "level"]).probability.sum(), 1)
    means = (
        (table.value_mw * table.probability * table.level_probability).groupby(table["index"]).sum()
    )
    for name, found in {**result.quality, "lns": result.elns}.items():
        assert means[name] == approx(found.value, abs=1e-6)


def test_tables_stay_within_their_sizes_and_say_so(four_bus, monkeypatch):
    monkeypatch.setattr(state_tables, "MOST_ROWS", 30)
    monkeypatch.setattr(state_tables, "MOST_VALUES", 20)
    result = fg.assess(four_bus)
    table = result.tables["distributions"]
    assert len(result.tables["states"]) == 30
    assert "30 of 384" in " ".join(result.notes)
    assert table.groupby("index").size().max() <= 20
    assert table.resolution_mw.max() >= 10
    assert np.allclose(table.groupby(["index", "level"]).probability.sum(), 1)
