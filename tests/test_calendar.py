"""What the calendar does to results: months, days, shaping windows, events and the table hours."""

import itertools

import numpy as np
import pandas as pd
import pytest

import firmgrid as fg
from firmgrid.execution.checkpoint import fingerprint

TWINS = [
    fg.Generator(name, bus="A", capacity_mw=50, forced_outage_rate=0.1, mttr_h=10) for name in "FG"
]
FIRM = [fg.Generator("G", bus="A", capacity_mw=85)]


def town(times, load, units=FIRM, **more):
    buses, profiles = [fg.Bus("A", load_mw=100)], {"load": load}
    return fg.Network(buses=buses, generators=units, profiles=profiles, calendar=times, **more)


def test_a_fiscal_year_that_starts_at_six_keeps_its_months_and_hours():
    times = pd.date_range("2023-07-01 06:00", periods=8784, freq="h")
    short = (times.month == 1) & (times.hour == 18)
    result = fg.assess(town(times, 0.5 + 0.5 * short), method="sequential", years=2)
    assert result.tables["months"].query("eens > 0").month.tolist() == ["January"]
    assert result.tables["hours_of_day"].query("eens > 0").hour.tolist() == [18]
    assert result.tables["events"].query("year == 1").timestamp.tolist() == times[short].tolist()
    assert result.tables["hours"].query("lolp > 0").timestamp.tolist() == times[short].tolist()


@pytest.mark.parametrize(
    ("start", "zone"), [("2022-01-01 12:00", None), ("2022-10-29 07:00", "Europe/Berlin")]
)
def test_a_shaping_window_follows_the_clock(start, zone):
    times = pd.date_range(start, periods=96, freq="h", tz=zone)
    night = fg.LoadShaping("night", fill_level=0.5, window_start_h=0, window_end_h=6)
    network = town(times, np.where(times.hour < 7, 0.25, 1.0), load_shaping=[night])
    load = fg.assess(network).tables["hours"].load_mw
    np.testing.assert_allclose(load, np.select([times.hour < 6, times.hour < 7], [50, 25], 100))


def test_days_run_from_midnight_to_midnight():
    times = pd.date_range("2022-05-01 12:00", periods=72, freq="h")
    load = np.where(times.day_of_year < 123, 0.6, 0.3) + 0.01 * times.hour
    # Either unit alone serves 50 MW. The last day ends at 11:00, so it needs no more than that.
    peaks = pd.Series(100 * load).groupby(times.date).max()
    exact = sum(0.19 if peak > 50 else 0.01 for peak in peaks)
    assert len(peaks) == 4
    assert fg.assess(town(times, load, TWINS)).indices["lole_days"].value == pytest.approx(exact)
    over_midnight = town(times, 0.5 + 0.5 * (abs(np.arange(72) - 11.5) < 1))
    assert fg.assess(over_midnight, years=2).indices["loss_days"].value == 2
    sampled = fg.assess(over_midnight, method="sequential", samples=4000).indices["loss_days"]
    assert abs(sampled.value - 2) < 4 * sampled.stderr < 0.5


def test_each_weather_year_has_its_own_dates(tmp_path):
    times = pd.date_range("2011-01-31", periods=48, freq="h")
    times = times.append(pd.date_range("2012-06-30", periods=48, freq="h"))
    network = town(times, 0.5 + 0.5 * np.isin(range(96), [30, 50]), weather_years=["a", "b"])
    result = fg.assess(network, years=20)
    assert result.tables["months"].query("eens > 0").month.tolist() == ["February", "June"]
    events = result.tables["events"]
    assert set(zip(events.weather_year, events.timestamp, strict=True)) == {
        ("a", times[30]),
        ("b", times[50]),
    }
    result.save(tmp_path)
    again = fg.load_result(tmp_path)
    assert again.inputs.calendar == network.calendar
    for name in ("events", "hours"):
        pd.testing.assert_frame_equal(again.tables[name], result.tables[name], check_dtype=False)


def test_a_checkpoint_made_without_the_dates_resumes_and_counts_no_month_wrongly(tmp_path):
    undated = town(None, 0.5 + 0.5 * (np.arange(48) == 5), TWINS)
    options = {"years": 30_000, "workers": 1, "checkpoint": tmp_path / "run.npz"}

    def stop(done):
        if 0 < done < 1:
            raise KeyboardInterrupt

    with pytest.raises(fg.Interrupted):
        fg.assess(undated, progress=stop, **options)
    dated = undated.replace(calendar=fg.Calendar.starting("2019-07-01", 48))
    result = fg.assess(dated, **options)
    assert result.tables["months"].query("eens > 0").month.tolist() == ["July"]
    july = result.breakdowns["months"][6]["lole"]
    assert abs(july.value - (0.19 + 47 * 0.01)) < 4 * july.stderr
    assert any("another calendar" in note for note in result.notes)


def test_a_calendar_that_moves_a_shaping_window_makes_another_network():
    def printed(start):
        times, night = start and fg.Calendar.starting(start, 48), fg.LoadShaping("x", fill_level=1)
        return fingerprint(town(times, np.ones(48), load_shaping=[night]))

    assert printed("2019-01-01") == printed(None) != printed("2019-01-01 06:00")
    assert printed("2019-07-01") == printed(None)


def test_dates_that_leave_the_shaped_load_as_it_is_resume_a_checkpoint(tmp_path):
    def run(times, **columns):
        shaping, path = fg.LoadShaping("x", **columns), tmp_path / "-".join(columns)
        network = town(times, np.linspace(0.3, 1, 48), TWINS, load_shaping=[shaping])
        return fg.assess(network, method="sequential", years=20, checkpoint=path).indices["eens"]

    july, at_six = (fg.Calendar.starting(f"2019-07-01 {x}:00", 48) for x in ("00", "06"))
    night = {"fill_level": 0.8, "window_start_h": 0, "window_end_h": 6}
    assert run(None, **night) == run(july, **night)
    clip = {"clip_level": 0.9, "recovered_share": 0}
    assert run(None, **clip) == run(at_six, **clip)
    with pytest.raises(fg.InputError, match=r"different network.*timestamps.*start afresh"):
        run(at_six, **night)


def test_a_calendar_must_fit_its_profiles():
    network = town(fg.Calendar.starting("2019-07-01", 48), np.ones(48))
    assert network.replace(profiles={"load": np.zeros(48)}).calendar == network.calendar
    times = pd.date_range("2019-07-01", periods=48, freq="h")
    for same in (times.to_series(), times.to_period(), times.tz_localize("Etc/GMT+5"), [*times]):
        assert network.replace(calendar=same) == network
    shorter = network.replace(profiles={"load": np.ones(24)})
    assert (shorter.calendar, "dates were dropped" in shorter.notes[0]) == (None, True)
    with pytest.raises(fg.InputError, match="calendar: has 48 hours, but the profiles have 24"):
        shorter.replace(calendar=network.calendar)
    for wrong in (range(48), ["noon"] * 48, "2019-07-01", [pd.NaT] * 48):
        with pytest.raises(fg.InputError, match="calendar"):
            network.replace(calendar=wrong)


def test_several_years_in_one_period_are_noted():
    network = town(fg.Calendar.starting("2018-01-01", 17520), np.ones(17520))
    assert "2.0 years long" in network.notes[0]
    assert network.replace(weather_years=[2018, 2019]).notes == ()


LOAD = np.array([0.3, 0.55, 0.9, 0.55, 1.0, 0.1, 0.45, 0.7])
FACTORS = {0.9: 0.25, 1.05: 0.75}


@pytest.fixture(scope="module")
def fed():
    """Two weather years of four hours, behind a line of 80 MW that can fail too."""
    line = fg.Branch("L", from_bus="A", to_bus="B", rating_mw=80, forced_outage_rate=0.05, mttr_h=2)
    return town(None, LOAD, TWINS, weather_years=["a", "b"]).replace(
        buses=[fg.Bus("A"), fg.Bus("B", load_mw=100)],
        branches=[line],
        load_uncertainty=[fg.LoadFactor(*one) for one in FACTORS.items()],
    )


def by_brute_force(line_counts):
    lolp, elns = np.zeros((2, len(LOAD)))
    units, line = {100: 0.81, 50: 0.18, 0: 0.01}, {80: 0.95, 0: 0.05} if line_counts else {999: 1}
    for (mw, p), (limit, q), (factor, r) in itertools.product(
        units.items(), line.items(), FACTORS.items()
    ):
        lns = np.maximum(100 * factor * LOAD - min(mw, limit), 0)
        lolp, elns = lolp + p * q * r * (lns > 0), elns + p * q * r * lns
    return {"lolp": lolp, "elns": elns}


@pytest.mark.parametrize(
    "options",
    [
        {"method": "convolution"},
        {"method": "enumeration"},
        {"method": "sampling", "samples": 40_000, "importance": True},
        {"method": "sampling", "samples": 40_000, "plain": True},
        {"method": "sequential", "years": 4000},
        {"method": "sequential", "samples": 8000},
    ],
    ids=str,
)
def test_the_risk_in_each_hour_by_every_method(fed, options):
    result = fg.assess(fed, quality=False, workers=1, **options)
    hours = result.tables["hours"]
    assert hours.hour.tolist() == [1, 2, 3, 4] * 2
    for name, exact in by_brute_force(result.flow != "copperplate").items():
        error = hours[f"{name}_stderr"]
        assert (abs(hours[name] - exact) <= 4 * error + 1e-12).all()
        assert (error < 0.25 * exact).all()
    assert hours.lole.sum() == pytest.approx(result.lole.value)
    assert hours.eens.sum() == pytest.approx(result.eens.value)


def test_a_truncated_enumeration_bounds_each_hour(fed):
    hours = fg.assess(fed, method="enumeration", order=1).tables["hours"]
    for name, exact in by_brute_force(True).items():
        assert (hours[f"{name}_lower"] <= exact + 1e-12).all()
        assert (exact <= hours[f"{name}_upper"] + 1e-12).all()
    left_out = 0.01 + 0.18 * 0.05
    assert 0 < (hours.lolp_upper - hours.lolp_lower).max() <= left_out


def test_load_levels_and_a_constant_load_have_no_hours(four_bus, fed):
    assert "hours" not in fg.assess(four_bus).tables
    assert "hours" not in fg.assess(fed, peak=True).tables


def test_an_estimate_stands_for_its_value():
    lole, more = fg.Estimate(9.394175, 0.21, "h"), fg.Estimate(11.0, 0.0, "h")
    assert (float(lole), round(lole, 1), f"{lole:8.2f}", f"{lole}") == (
        *(9.394175, 9.4, "    9.39", "9.39 ± 0.21 h"),
    )
    assert f"{lole:>15}" == "  9.39 ± 0.21 h"
    assert 3 < lole <= 9.394175 < more
    assert np.float64(10) > lole
    assert not lole >= more
    assert max(lole, more) is more
    assert lole != 9.394175
    assert len({lole, fg.Estimate(9.394175, 0.21, "h"), fg.Estimate(9.394175, 0.0, "h")}) == 2
    with pytest.raises(TypeError, match="units differ"):
        sorted([lole, fg.Estimate(1, 0, "MWh")])
