"""The built-in example of a present-day system: its script, and what makes it worth having."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pytest

import firmgrid as fg

SCRIPT = Path(__file__).parents[1] / "tools" / "make_modern_synthetic.py"
DAY, HOUR = np.divmod(np.arange(8760), 24)
SUMMER, WINTER = (DAY >= 151) & (DAY < 243), (DAY < 59) | (DAY >= 334)


@pytest.fixture(scope="module")
def modern():
    return fg.load("modern-synthetic")


def shapes(network, kind):
    return np.array([x for name, x in network.profiles.items() if name.startswith(kind)])


def correlations(rows):
    return np.corrcoef(rows)[np.triu_indices(len(rows), 1)]


def test_the_script_makes_the_tables(modern):
    made = runpy.run_path(str(SCRIPT))["build"]()
    assert made.replace(profiles=modern.profiles) == modern
    assert list(made.profiles) == list(modern.profiles)
    # Another library's last bit can tip a rounding, but only now and then.
    apart = abs(shapes(made, "") - shapes(modern, ""))
    assert apart.max() < 0.0011
    assert np.count_nonzero(apart > 1e-9) < 20


def test_it_has_the_grid_of_rts96_and_says_what_is_invented(modern):
    rts96 = fg.load("rts96")
    assert modern.branches == rts96.branches
    assert tuple(dataclasses.replace(bus, profile=None) for bus in modern.buses) == rts96.buses
    new = [unit for unit in modern.generators if unit not in rts96.generators]
    assert {(unit.type, unit.cost_per_mwh) for unit in new} == {("wind", 0), ("solar", 0)}
    assert all(unit.profile.startswith(unit.type) for unit in new)
    assert "synthetic" in modern.notes[0]
    assert "NREL" in modern.source


def test_each_area_has_its_own_load_with_a_peak_on_a_summer_afternoon(modern):
    followed = {(bus.area, bus.profile) for bus in modern.buses if bus.load_mw}
    assert followed == {(area, f"load_{area}") for area in "123"}
    loads = shapes(modern, "load")
    for load in loads:
        assert load.max() == 1
        assert SUMMER[load.argmax()]
        assert 14 <= HOUR[load.argmax()] <= 19
        assert 0.45 < load.mean() < 0.65
    assert all(0.7 < r < 0.99 for r in correlations(loads))


def test_wind_persists_is_shared_in_part_and_drops_in_summer(modern):
    winds = shapes(modern, "wind")
    for wind in winds:
        assert 0.3 < wind.mean() < 0.45
        assert np.corrcoef(wind[1:], wind[:-1])[0, 1] > 0.9
        assert wind[SUMMER].mean() < wind[WINTER].mean()
    assert all(0.25 < r < 0.85 for r in correlations(winds))


def test_the_sun_sets_and_is_stronger_in_summer(modern):
    suns = shapes(modern, "solar")
    assert not suns[:, (HOUR < 4) | (HOUR > 19)].any()
    assert suns[:, HOUR == 12].all()
    for sun in suns:
        assert 0.18 < sun.mean() < 0.28
        assert sun[SUMMER].mean() > 1.5 * sun[WINTER].mean()


def test_the_stores_are_unlike_and_the_reservoir_fills_in_spring(modern):
    *batteries, reservoir = modern.storage
    assert len({store.energy_mwh / store.power_mw for store in batteries}) >= 5
    assert {store.unavailability > 0 for store in batteries} == {True, False}
    assert (reservoir.charge_mw, reservoir.energy_mwh / reservoir.power_mw) == (0, 168)
    inflow = reservoir.inflow_mw * modern.profiles[reservoir.inflow_profile]
    assert inflow[(DAY >= 90) & (DAY < 181)].sum() > inflow.sum() / 2 > reservoir.energy_mwh


def test_storage_and_congestion_both_matter(modern):
    def simulate(network, flow):
        options = {"method": "sequential", "years": 30, "quality": False, "workers": 1}
        return fg.assess(network, flow=flow, **options)

    dc, plate = simulate(modern, "dc"), simulate(modern, "copperplate")
    assert 0.5 < dc.lole.value < 20
    assert plate.eens.value < 0.9 * dc.eens.value
    bare = fg.assess(modern.replace(storage=()), method="convolution", quality=False)
    assert bare.lole.value > 2 * dc.lole.value
    reservoir = modern.storage[-1]
    (used,) = (x["discharged"] for x in dc.breakdowns["stores"] if x["name"] == reservoir.name)
    assert 0 < used.value < reservoir.energy_mwh / 2
