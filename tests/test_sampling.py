import math
import random
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import assert_agrees
from strategies import shuffled, small_systems

import firmgrid as fg
from firmgrid.montecarlo.sources import independent_states
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.system.grid import FLOWS, Grid

approx = pytest.approx


def draws(network, seed=1, start=0, count=20_000):
    grid = Grid(network)
    states = Sampler(grid, seed).states(start, count)
    return grid.outages.describe(states, range(count)), states.period.tolist()


def test_outages_come_at_their_rates_and_independently(four_bus):
    count = 200_000
    outages, periods = draws(four_bus, count=count)
    parts = (*four_bus.generators, *four_bus.branches)
    out = np.array([[part.name in names for part in parts] for names in outages])
    rates = np.array([part.unavailability for part in parts])
    assert (abs(out.mean(axis=0) - rates) < 4 * np.sqrt(rates * (1 - rates) / count)).all()
    correlation = np.corrcoef(np.column_stack([out[1:], out[:-1], periods[1:]]).T)
    assert abs(correlation - np.eye(15)).max() < 4.5 / math.sqrt(count)
    assert np.bincount(periods) / count == approx([0.5, 0.3, 0.2], abs=0.005)


def test_a_new_line_leaves_every_other_draw_alone(rts79):
    line = fg.Branch("A", from_bus="7", to_bus="8", reactance_pu=0.06, forced_outage_rate=0.3)
    before, after = draws(rts79), draws(rts79.add(line))
    assert [names.removeprefix("A").lstrip(",") for names in after[0]] == before[0]
    assert after[1] == before[1]
    assert after[0] != before[0]


def test_a_sample_does_not_depend_on_how_the_run_is_cut_up(rts79):
    whole, part = draws(rts79), draws(rts79, start=8192, count=5000)
    assert part == (whole[0][8192:13192], whole[1][8192:13192])
    assert draws(rts79, seed=2) != whole


def test_row_order_changes_no_digit(rts79):
    one, other = (fg.assess(n, samples=50_000) for n in (rts79, shuffled(rts79, random.Random(1))))
    assert (one.indices, one.quality) == (other.indices, other.quality)
    assert one.bus_indices == other.bus_indices


def assert_identities(result):
    quality = {name: found.value for name, found in result.quality.items()}
    assert min(quality.values()) >= 0
    assert result.buses.elns.min() >= 0
    assert result.buses.elns.sum() == approx(result.elns.value, abs=1e-7)
    lost = quality["bottled"] + quality["shortfall"] + quality["deficit"]
    assert lost == approx(result.elns.value, abs=1e-7)


@pytest.mark.parametrize("plain", [False, True])
@settings(max_examples=80)
@given(small_systems(), st.sampled_from(FLOWS), st.sampled_from([1, 1 + math.pi / 100]))
def test_sampling_agrees_with_enumeration_within_its_errors(plain, network, flow, derating):
    for unit in network.generators[:1]:  # a capacity that no step divides
        network = network.update(unit.name, capacity_mw=unit.capacity_mw / derating)
    exact = fg.assess(network, method="enumeration", flow=flow)
    result = fg.assess(network, flow=flow, samples=20_000, plain=plain)
    pairs = [(exact.indices, result.indices), (exact.quality, result.quality)]
    pairs += zip(exact.bus_indices.values(), result.bus_indices.values(), strict=True)
    for true, found in pairs:
        for name in true:
            assert abs(found[name].value - true[name].value) <= 5 * found[name].stderr + 1e-7, name
    assert_identities(result)


def test_quality_sums_are_exact_under_the_control_variate(rts79):
    result = fg.assess(rts79, samples=30_000)
    existing = sum(result.quality[n].value for n in ("utilized", "bottled", "surplus", "redundant"))
    assert existing == approx(sum(u.capacity_mw * (1 - u.unavailability) for u in rts79.generators))
    assert sum(found.value for found in result.quality.values()) == approx(3405)
    assert_identities(result)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("four-bus", {"samples": 2000}),
        ("four-bus", {"samples": 2000, "plain": True}),
        ("rbts", {"samples": 30_000, "peak": True, "plain": True}),
    ],
)
def test_95_percent_intervals_hold_the_exact_value_about_that_often(name, options):
    network = fg.load(name)
    exact = fg.assess(network, peak=options.get("peak", False), quality=False)
    results = [fg.assess(network, seed=seed, quality=False, **options) for seed in range(200)]
    for index in ("lolp", "elns"):
        found = [result.indices[index] for result in results]
        held = sum(abs(x.value - exact.indices[index].value) <= 1.96 * x.stderr for x in found)
        assert 181 <= held <= 198  # three binomial standard deviations about 190


def test_the_control_variate_cuts_the_error_and_is_exact_on_the_copper_plate(rts79):
    controlled, plain = (fg.assess(rts79, samples=500_000, plain=p) for p in (False, True))
    assert controlled.eens.stderr < plain.eens.stderr / 5
    plate = fg.assess(rts79, method="sampling", flow="copperplate")
    assert (plate.eens.value, plate.eens.stderr) == (approx(1176.298, abs=5e-4), 0)


def test_stops_at_the_tolerance_and_reports_progress(rts79):
    shares = []
    result = fg.assess(
        rts79, tolerance=0.003, quality=False, importance=False, progress=shares.append
    )
    assert result.converged
    assert 0.002 < result.eens.stderr / result.eens.value <= 0.003
    assert shares[0] < shares[-1] == 1


def test_says_when_the_cap_came_first(rts79):
    result = fg.assess(rts79, tolerance=1e-4, max_samples=10_000)
    assert (result.converged, result.samples) == (False, 10_000)
    assert any("was not reached" in note for note in result.notes)


@pytest.mark.parametrize("plain", [False, True])
def test_no_loss_seen_gives_a_bound_that_holds(plain):
    network = fg.Network(
        buses=[fg.Bus("a"), fg.Bus("b", load_mw=50)],
        generators=[fg.Generator("g", bus="a", capacity_mw=60)],
        branches=[  # two, since the loss behind a single one is known exactly
            fg.Branch(name, from_bus="a", to_bus="b", forced_outage_rate=rate)
            for name, rate in (("one", 1e-3), ("two", 1e-4))
        ],
    )
    result = fg.assess(network, max_samples=10_000, plain=plain)
    assert result.converged is False
    assert result.lolp.upper == approx(-math.log(0.05) / 10_000 + 1e-7)  # and what was screened
    assert result.elns.upper == approx(50 * result.lolp.upper)
    for found in (
        result.lolp,
        result.eens,
        result.quality["bottled"],
        result.bus_indices["b"]["elns"],
    ):
        assert (found.value, found.confidence) == (0, 0.95)
        assert found.stderr > 0
        assert str(found).startswith("< ")


def test_memory_does_not_grow_with_the_samples(rts79):
    def peak_bytes(samples):
        tracemalloc.start()
        fg.assess(rts79, samples=samples, quality=False, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    fg.assess(rts79, samples=10)
    assert peak_bytes(6_000_000) < 1.05 * peak_bytes(600_000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples must be a whole number, 1 or more"),
        ({"samples": 2.5}, "samples must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"tolerance": math.nan}, "tolerance must be above 0"),
        ({"samples": 5, "tolerance": 0.1}, "not both"),
        ({"method": "enumeration", "samples": 5}, "samples is for sampling"),
        ({"order": 2, "samples": 5}, "no one method"),
        ({"method": "sampeling"}, "did you mean 'sampling'"),
        ({"flow": "ac"}, "unknown flow model"),
        ({"load_scale": -1}, "load scale: -1 is negative"),
    ],
)
def test_bad_options_are_refused(four_bus, options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.assess(four_bus, **options)


def test_a_large_grid_reads_its_spare_capacity_from_fewer_states(rts79, monkeypatch):
    whole = fg.assess(rts79, samples=40_000, plain=True)
    monkeypatch.setattr(independent_states, "affordable_share", lambda *_: 1 / 256)
    thinned = fg.assess(rts79, samples=40_000, plain=True)
    assert thinned.indices == whole.indices
    assert thinned.quality["bottled"] == whole.quality["bottled"]
    assert thinned.quality["surplus"].stderr > 5 * whole.quality["surplus"].stderr
    assert_agrees(thinned.quality["surplus"], whole.quality["surplus"])
