import dataclasses

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from references import assert_agrees
from strategies import modelled_systems

import firmgrid as fg
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.montecarlo.importance.mixture import PLAIN_SHARE
from firmgrid.montecarlo.source import Request, choose_source
from firmgrid.system.grid import Grid


@settings(max_examples=15)
@given(modelled_systems(), st.sampled_from(["transport", "dc"]))
def test_weighted_sampling_agrees_with_enumeration(network, flow):
    exact = fg.assess(network, method="enumeration", flow=flow)
    result = fg.assess(network, flow=flow, samples=30_000, importance=True)
    pairs = [(result.indices, exact.indices), (result.quality, exact.quality)]
    for ours, theirs in [
        *pairs,
        *zip(result.bus_indices.values(), exact.bus_indices.values(), strict=True),
    ]:
        for name in theirs.keys() & ours.keys():
            assert_agrees(ours[name], theirs[name], sigmas=5, name=name)
    assert 0 < result.effective_samples <= 30_000


def test_weights_average_one_and_are_bounded(rts79):
    request = Request([grid := Grid(rts79)], Options(method="sampling"))
    weights = choose_source(request, Execution()).drawer(grid)(0, 200_000).weights
    assert abs(weights.mean() - 1) < 4 * weights.std() / np.sqrt(len(weights))
    assert weights.max() <= 1 / PLAIN_SHARE


def test_it_finds_a_rare_double_outage_beside_a_likelier_way_to_fail(rbts):
    """With L9 doubled, bus 6 is lost about once in a million states."""
    network = rbts.remove("G5", "G6").add(dataclasses.replace(rbts.find("L9"), name="L10"))
    exact = fg.assess(network, peak=True, method="enumeration", quality=False)
    result = fg.assess(network, peak=True, samples=50_000, importance=True, quality=False)
    found = result.bus_indices["6"]["elns"]
    assert_agrees(found, exact.bus_indices["6"]["elns"])
    assert found.stderr < 0.2 * found.value


def test_it_is_chosen_where_it_pays_and_helps_the_buses_too(rts79):
    assert fg.assess(rts79, quality=False).effective_samples is None
    rare = fg.assess(fg.load("rts96"), quality=False)
    assert rare.converged
    assert rare.effective_samples < rare.samples < 500_000
    weighted, even = (
        fg.assess(rts79, samples=100_000, importance=x, quality=False) for x in (True, False)
    )
    assert_agrees(weighted.eens, fg.Estimate(1299.4, 0.9, "MWh"))
    for bus in ("6", "9", "19"):
        assert weighted.bus_indices[bus]["eens"].stderr < even.bus_indices[bus]["eens"].stderr / 3
