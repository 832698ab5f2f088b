"""Networks from DataFrames and back."""

import numpy as np
import pandas as pd
import pytest
from release import FROZEN

import firmgrid as fg

BUSES = pd.DataFrame({"name": [1, 2], "load_mw": [np.nan, 80]})
UNITS = pd.DataFrame({"name": ["G"], "bus": [1.0], "capacity_mw": [100.125], "mttr_h": [np.nan]})
TIMES = pd.date_range("2023-07-01 06:00", periods=48, freq="h")
LOAD = np.linspace(0.5, 1, 48)


def test_frames_give_the_network_that_records_do():
    records = fg.Network(
        buses=[fg.Bus("1"), fg.Bus("2", load_mw=80)],
        generators=[fg.Generator("G", bus="1", capacity_mw=100.125)],
        profiles={"load": LOAD},
        calendar=fg.Calendar.starting("2023-07-01 06:00", 48),
    )
    hourly = pd.DataFrame({"load": LOAD}, TIMES)
    assert fg.Network(buses=BUSES, generators=UNITS, profiles=hourly) == records
    for changes in (
        {"buses": BUSES.convert_dtypes()},
        {"buses": BUSES.set_index("name")},
        {"generators": UNITS.set_index("name").rename_axis(None)},
        {"generators": UNITS.astype({"name": "category"}), "branches": pd.DataFrame()},
        {"profiles": hourly.tz_localize("Asia/Amman")},
        {"profiles": hourly.to_period()},
        {"profiles": hourly.rename_axis("when").reset_index()},
        {"profiles": hourly.reset_index(drop=True)},
        {"profiles": {"load": hourly["load"]}},
    ):
        assert records.replace(**changes) == records
    later = records.replace(profiles=hourly.shift(freq="1D"))
    assert later.calendar == fg.Calendar.starting("2023-07-02 06:00", 48)


def test_headings_and_units_are_understood_as_in_files(tmp_path):
    frames = {
        "buses": pd.DataFrame({"Node": ["Town"], "Peak load (MW)": [90]}),
        "generators": pd.DataFrame(
            {"Unit": ["A", "B"], "Bus": "Town", "Pmax (kW)": 5e4, "EFORd (%)": [2, 4]}
        ).assign(Status=[True, False]),
        "profiles": pd.DataFrame(
            {"Town (MW)": [40, 50, 80, 90]}, pd.date_range("2024", periods=4, freq="30min")
        ),
    }
    for name, frame in frames.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=name == "profiles")
    network = fg.Network(**frames)
    assert network.replace(notes=()) == fg.load(tmp_path).replace(name="network", notes=())
    assert [(x.capacity_mw, x.unavailability) for x in network.generators] == [(50, 0.02)]
    assert (network.profiles["Town"] * 90).tolist() == [45, 85]
    assert any("EFORd" in note for note in network.notes)


@pytest.mark.parametrize("source", ["rbts", "four-bus", FROZEN / "network-format-1" / "full"])
def test_a_network_takes_back_the_frames_that_it_gives(source):
    network = fg.load(source)
    if network.profiles:
        rows = len(network.profiles["load"])
        network = network.replace(calendar=fg.Calendar.starting("2023-07-01 01:00", rows))
    frames = network.to_frames()
    assert frames["generators"].capacity_mw.tolist() == [x.capacity_mw for x in network.generators]
    assert frames["generators"].mttf_h.dtype == float
    settings = {
        x: getattr(network, x) for x in ("name", "description", "source", "notes", "base_mva")
    }
    assert fg.Network(**frames, **settings) == network


def test_weather_years_in_the_index():
    index = pd.MultiIndex.from_arrays(
        [["dry"] * 24 + ["wet"] * 24, TIMES], names=["weather_year", None]
    )
    network = fg.Network(buses=BUSES, profiles=pd.DataFrame({"load": LOAD}, index))
    assert (network.weather_years, network.calendar) == (("dry", "wet"), fg.Calendar(TIMES))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generators": UNITS.assign(capacity_mw=np.nan)}, "generators, row 1, column capacity_mw"),
        (
            {"generators": UNITS.drop(columns="bus").assign(bus=7)},
            "row 1, column bus: unknown bus '7'",
        ),
        ({"buses": BUSES.assign(load_mw=[5, "lots"])}, "buses, row 2, column load_mw: 'lots'"),
        ({"profiles": pd.DataFrame({"load": [1, np.nan, 1]})}, "row 2, column load: is blank"),
        ({"generators": [fg.Generator("G", bus="1", capacity_mw=-1)]}, "generators, row 1, column"),
        ({"generators": ["G"]}, "generators, row 1: 'G' is not a Generator"),
        (
            {"profiles": {"load": pd.Series(1.0, TIMES), "sun": pd.Series(1.0, TIMES.shift(1))}},
            "column sun: has other times than 'load'",
        ),
    ],
)
def test_a_fault_is_placed_by_its_entry(changes, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Network(**{"buses": BUSES, "generators": UNITS} | changes)


def test_a_gap_in_the_index_is_named():
    with pytest.warns(fg.InputWarning, match="profiles, row 4: there is a gap of 1 h"):
        fg.Network(buses=BUSES, profiles=pd.DataFrame({"load": 1.0}, TIMES.delete(3)))
