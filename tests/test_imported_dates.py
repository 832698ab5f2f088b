"""Other tools' files bring their dates with them."""

import pandas as pd
import pytest
from cases import RTS_GMLC, write

import firmgrid as fg


def pypsa(folder, snapshots, weight):
    files = {
        "buses.csv": "name\ntown",
        "loads.csv": "name,bus,p_set\nd,town,80",
        "generators.csv": "name,bus,p_nom\ng,town,90",
        "snapshots.csv": "snapshot,generators\n" + "\n".join(f"{x},{weight}" for x in snapshots),
    }
    return fg.load(write(folder, files))


@pytest.mark.parametrize(("step", "weight"), [("h", 1), ("3h", 3), ("30min", 0.5)])
def test_pypsa_snapshots(tmp_path, step, weight):
    times = pd.date_range("2030-07-01 06:00", periods=6, freq=step)
    assert pypsa(tmp_path, times, weight).calendar == fg.Calendar.starting(
        times[0], int(6 * weight)
    )


def test_pypsa_snapshots_that_stand_for_more_than_their_dates_give_no_calendar(tmp_path):
    network = pypsa(tmp_path, pd.date_range("2030-07-01", periods=4, freq="h"), 100)
    assert network.calendar is None
    assert any("its steps outlast their dates" in note for note in network.notes)


def test_chosen_days_of_pypsa_keep_their_dates_and_name_the_gap(tmp_path):
    times = pd.date_range("2030-01-31", periods=96, freq="h").delete(slice(24, 72))
    network = pypsa(tmp_path, times, 1)
    assert network.calendar == fg.Calendar(times)
    assert any("gap of 48 h from 2030-02-01 00:00" in note for note in network.notes)


def test_the_times_of_a_netcdf_file(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "net.nc", "w") as file:
        file.update(buses_i=["A"], loads_i=["Town"], loads_bus=["A"], snapshots=[2, 3])
        file["snapshots"].attrs["units"] = "hours since 2030-07-01 00:00:00"
    assert fg.load(tmp_path / "net.nc").calendar == fg.Calendar.starting("2030-07-01 02:00", 2)


def test_rts_gmlc_periods(tmp_path):
    series = "Year,Month,Day,Period,1,PV\n2020,6,30,24,20,0\n2020,7,1,1,40,15\n"
    network = fg.load(write(tmp_path, RTS_GMLC | {"series/day.csv": series}))
    assert network.calendar == fg.Calendar.starting("2020-06-30 23:00", 2)


@pytest.mark.filterwarnings("ignore:.*start on 1 January 2001")
@pytest.mark.parametrize("calendar", [None, fg.Calendar.starting("2023-07-01 06:00", 2)])
def test_a_pras_file_keeps_the_start(tmp_path, calendar):
    pytest.importorskip("h5py")
    network = fg.Network(
        buses=[fg.Bus("A", load_mw=10)],
        generators=[fg.Generator("G", bus="A", capacity_mw=20)],
        profiles={"load": [1, 0.5]},
        calendar=calendar,
    )
    fg.save(network, tmp_path / "town.pras")
    assert fg.load(tmp_path / "town.pras").calendar == calendar
