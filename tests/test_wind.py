import dataclasses
import math

import numpy as np
import pytest
from references import assert_agrees
from scipy import integrate, stats

import firmgrid as fg

approx = pytest.approx
CURVE = {"cut_in_ms": 5.3, "rated_ms": 12, "cut_out_ms": 21}
FARM = fg.WindFarm(
    "w", bus="a", turbines=4, turbine_mw=2.5, weibull_scale_ms=7, weibull_shape=2, **CURVE
)
CALM = 1 - math.exp(-((5.3 / 7) ** 2)) + math.exp(-9)


def fed_by(*farms, load_mw=10, hours=48, **tables):
    tables.setdefault("profiles", {"load": [1] * hours})
    return fg.Network(buses=[fg.Bus("a", load_mw=load_mw)], wind_farms=farms, **tables)


def every_method(network):
    efforts = (
        {"method": "convolution"},
        {"method": "enumeration"},
        {"samples": 50_000, "plain": True},
        {"years": 2000},
    )
    return [fg.assess(network, **effort) for effort in efforts]


@pytest.mark.parametrize(
    ("name", "lole", "eens"), [("rbts", 0.7084, 6.335), ("rts79", 6.536, 803.0)]
)
def test_the_wind_rows_of_kadhem_and_abdul_wahab(name, lole, eens):
    network = fg.load(name, extensions="wind")
    exact = fg.assess(network, method="convolution")
    assert (exact.lole.value, exact.eens.value) == approx((lole, eens), rel=3e-4)
    assert any("multi-state equivalents, in steps of" in note for note in exact.notes)
    assert not exact.eens.exact
    assert 0 < exact.eens.stderr < 1e-3 * eens
    simulated = fg.assess(network, flow="copperplate", years=12_000)
    assert_agrees(simulated.lole, lole)
    assert_agrees(simulated.eens, eens)


def test_mean_output_is_the_integral_of_the_power_curve():
    parabola = np.polyfit([5.3, 8.65, 12], [0, (8.65 / 12) ** 3, 1], 2)
    speed = stats.weibull_min(2, scale=7)
    rising = integrate.quad(lambda v: np.polyval(parabola, v).clip(0, 1) * speed.pdf(v), 5.3, 12)[0]
    mean = 10 * 0.9 * (rising + speed.cdf(21) - speed.cdf(12))
    farm = dataclasses.replace(FARM, forced_outage_rate=0.1, mttr_h=10)
    for result in every_method(fed_by(farm)):
        assert_agrees(result.elns, 10 - mean, name=result.method)


def test_measured_speeds_on_a_tabulated_curve_with_turbine_outages():
    farm = fg.WindFarm(
        "w",
        bus="a",
        turbines=2,
        turbine_mw=5,
        power_curve="c",
        speed_profile="v",
        forced_outage_rate=0.2,
        mttr_h=3,
    )
    points = [fg.PowerPoint("c", speed_ms=v, output=x) for v, x in ((4, 0), (14, 1), (25, 1))]
    network = fed_by(farm, load_mw=4, power_curves=points, profiles={"v": [2, 9, 25, 26]})
    # The hours give nothing, 2.5 MW a turbine, 5 MW a turbine and nothing.
    for result in every_method(network):
        assert_agrees(result.lole, 1 + 0.36 + 0.04 + 1, name=result.method)
        assert_agrees(result.eens, 4 + (0.32 * 1.5 + 0.04 * 4) + 0.04 * 4 + 4, name=result.method)


def both_calm(correlation):
    """Two normal scores with this correlation are both below cut-in or above cut-out."""
    low, high = stats.norm.ppf(stats.weibull_min(2, scale=7).cdf([5.3, 21]))
    joint = stats.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], seed=1).cdf
    return (
        joint([low, low]) + 2 * (stats.norm.cdf(low) - joint([low, high])) + joint([-high, -high])
    )


def test_hour_to_hour_correlation_makes_calms_longer_and_no_more_likely():
    result = fg.assess(
        fed_by(dataclasses.replace(FARM, autocorrelation=0.8), load_mw=1e-5, hours=2000), years=150
    )
    assert_agrees(result.lolp, CALM)
    starts = 1999 * (CALM - both_calm(0.8)) + CALM * (1 - CALM)
    assert_agrees(result.indices["lolf"], starts)


def test_farms_in_one_region_fall_calm_together():
    farms = [
        dataclasses.replace(FARM, name=name, region="north", region_correlation=0.6)
        for name in "vw"
    ]
    network = fed_by(*farms, load_mw=1e-5, hours=2000)
    result = fg.assess(network, max_years=100)
    assert_agrees(result.lolp, both_calm(0.6))
    assert both_calm(0.6) > CALM**2 + 20 * result.lolp.stderr
    with pytest.raises(fg.InputError, match=r"correlated wind farms \(v, w\)"):
        fg.assess(network, method="convolution")


def test_weather_years_keep_load_and_sun_together():
    network = fg.Network(
        buses=[fg.Bus("a", load_mw=10)],
        generators=[
            fg.Generator(
                "pv", bus="a", capacity_mw=10, profile="sun", forced_outage_rate=0.1, mttr_h=2
            )
        ],
        profiles={"load": [1, 1, 0.5, 0.5], "sun": [1, 1, 0.2, 0.5]},
        weather_years=["2019", "2020"],
    )
    for result in every_method(network):
        assert result.hours == 2
        bright, dull = result.breakdowns["weather_years"]
        assert (bright["weather_year"], dull["weather_year"]) == ("2019", "2020")
        assert_agrees(bright["eens"], 2)
        assert_agrees(dull["eens"], 1 + 0.9 * 3)
        assert_agrees(result.eens, (2 + 3.7) / 2)
        assert dull["lolp"].value <= 1


def test_fitting_recovers_the_parameters_when_calms_read_zero():
    speeds = 8 * np.random.default_rng(3).weibull(1.6, 20_000)
    fitted = fg.fit_weibull(np.where(speeds < 2, 0, speeds))
    assert fitted == approx({"weibull_scale_ms": 8, "weibull_shape": 1.6}, rel=0.02)
    for bad in ([1, math.nan, 3], [-1, 2, 3], [0, 0, 4], ["fast"]):
        with pytest.raises(fg.InputError):
            fg.fit_weibull(bad)
