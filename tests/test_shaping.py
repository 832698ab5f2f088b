import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import assert_agrees

import firmgrid as fg
from firmgrid.system.grid import Grid

approx = pytest.approx


def bus_loads(network):
    grid = Grid(network, hourly=True)
    return np.array([grid.loads(period) for period in range(network.hours)])


@pytest.mark.parametrize(
    ("level", "lole", "eens"), [(0.9, 7.66740, 923.61), (0.85, 5.26064, 597.74)]
)
def test_the_clipping_rows_of_alsaedi_et_al(rts79, level, lole, eens):
    network = rts79.add(fg.LoadShaping("clip", clip_level=level))
    exact = fg.assess(network, method="convolution")
    assert (round(exact.lole.value, 5), round(exact.eens.value, 2)) == (lole, eens)
    assert_agrees(fg.assess(network, flow="copperplate", years=10_000).eens, eens)


def test_clipped_energy_fills_the_lowest_hours_of_the_next_window():
    day = np.full(24, 0.6)
    day[[0, 1, 2]] = 0.2, 0.3, 0.5
    load = np.append(day, day)
    load[18] = 1
    shaping = fg.LoadShaping(
        "s", clip_level=0.7, recovered_share=0.5, window_start_h=23, window_end_h=3
    )
    network = fg.Network(
        buses=[fg.Bus("a", load_mw=100)], profiles={"load": load}, load_shaping=[shaping]
    )
    change = bus_loads(network)[:, 0] - 100 * load
    assert dict(
        zip(np.flatnonzero(abs(change) > 1e-9), change[abs(change) > 1e-9], strict=True)
    ) == approx({18: -30, 24: 12.5, 25: 2.5})


@given(
    st.integers(0, 2**32),
    st.sampled_from([None, "a", "a,c"]),
    st.sampled_from([(0.7, 0, None), (0.7, 1, None), (0.3, 0.8, 0.2), (None, 0, 0.9)]),
    st.sampled_from([(0, 24), (22, 6), (3, 4)]),
    st.sampled_from([5, 72]),
)
def test_every_mwh_is_accounted_for_and_no_peak_is_made(seed, buses, levels, window, hours):
    random = np.random.default_rng(seed)
    network = fg.Network(
        buses=[
            fg.Bus("a", load_mw=30),
            fg.Bus("b", load_mw=50, profile="own"),
            fg.Bus("c", load_mw=9, profile="own"),
        ],
        profiles={"load": random.random(hours), "own": random.random(hours)},
    )
    columns = ("clip_level", "recovered_share", "fill_level", "window_start_h", "window_end_h")
    shaped = network.add(
        fg.LoadShaping("s", buses=buses, **dict(zip(columns, (*levels, *window), strict=True)))
    )
    before, after = bus_loads(network), bus_loads(shaped)
    (account,) = fg.assess(shaped, flow="copperplate").breakdowns["load_shaping"]
    change = account["recovered_mwh"] + account["filled_mwh"] - account["clipped_mwh"]
    assert after.sum() - before.sum() == approx(change, abs=1e-9)
    assert account["recovered_mwh"] + account["unrecovered_mwh"] == approx(
        levels[1] * account["clipped_mwh"], abs=1e-9
    )
    assert after.sum(axis=1).max() <= before.sum(axis=1).max() + 1e-9
    assert account["peak_after_mw"] <= (levels[0] or 1) * account["peak_before_mw"] + 1e-9
    if buses:
        assert after[:, 1] == approx(before[:, 1])


def test_the_six_models_of_alsaedi_et_al_run_with_and_without_shaping():
    shaping = fg.LoadShaping(
        "s", clip_level=0.85, recovered_share=0.8, window_start_h=23, window_end_h=7
    )
    models = ["", "derated", "four-state", "derated,four-state", "maintenance,uncertainty-2"]
    for extensions in [*models, f"{models[3]},{models[4]}"]:
        network = fg.load("rts79", extensions=extensions)
        plain, shaped = (
            fg.assess(one, flow="copperplate", years=150, production=True, quality=False)
            for one in (network, network.add(shaping))
        )
        assert 0 < shaped.eens.value < plain.eens.value
        assert 1e8 < shaped.indices["operating_cost"].value < plain.indices["operating_cost"].value
