"""The times in a table of profiles, however they are written. pandas gives the true hours."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import firmgrid as fg

GREAT_BRITAIN = Path(__file__).parents[2] / "shared/samples/gb/gb_hourly_2011_2018.csv"
HOUR = pd.Timedelta(hours=1)
# Over a leap day, and with days of the month that could be months.
DAYS = pd.date_range("2024-02-28", periods=96, freq="h")


def write(folder, columns, load=None, separator=","):
    (folder / "buses.csv").write_text("name,load_mw\nA,100\n")
    (folder / "generators.csv").write_text("name,bus,capacity_mw\nG,A,85\n")
    table = pd.DataFrame({name: list(cells) for name, cells in columns.items()})
    table["load"] = np.linspace(0.5, 1, len(table)) if load is None else load
    table.to_csv(folder / "profiles.csv", index=False, sep=separator)
    return folder


@pytest.fixture
def read(tmp_path):
    return lambda *args, **options: fg.load(write(tmp_path, *args, **options))


def assert_times(network, expected):
    found = pd.DatetimeIndex(network.calendar.times).strftime("%F %R")
    assert found.tolist() == expected.strftime("%F %R").tolist()


def text(pattern, times=DAYS):
    return times.strftime(pattern)


WRITTEN = {
    "ISO": {"timestamp": text("%FT%TZ")},
    "offset": {"when": text("%F %T-05:00")},
    "nameless": {"": text("%F %T")},
    "American": {"Time": text("%m/%d/%y %I:%M %p")},
    "no minutes": {"Time": text("%m/%d/%Y %I %p")},
    "British": {"Time": text("%d/%m/%Y %H:%M")},
    "German": {"Zeit": text("%d.%m.%Y %H:%M")},
    "Finnish": {"Aika": text("%d.%m.%Y %H.%M")},
    "month names": {"Time": text("%a, %d-%b-%Y %H:%M")},
    "month first": {"Time": text("%B %d, %Y %H:%M")},
    "time first": {"Time": text("%H:%M %d/%m/%Y")},
    "SAS": {"Time": text("%d%b%Y:%T")},
    "compact": {"time": text("%Y%m%d:%H10")},
    "digits": {"datetime": text("%Y%m%d%H")},
    "digits under any heading": {"MESS_DATUM": text("%Y%m%d%H")},
    "midnight left out": {"Time": text("%F %R").str.removesuffix(" 00:00")},
    "drifting": {"Time": text("%F %T.%f", DAYS - pd.Timedelta(milliseconds=3))},
    "mid-hour": {"Time": text("%F %H:30")},
    "range": {"MTU": text("%d.%m.%Y %R - ") + text("%d.%m.%Y %R (CET)", DAYS + HOUR)},
    "spreadsheet days": {"Timestamp": (DAYS - pd.Timestamp("1899-12-30")) / (24 * HOUR)},
    "Unix": {"timestamp": (DAYS - pd.Timestamp(0)) // pd.Timedelta(seconds=1)},
    "ending, by its heading": {"Hour Ending": text("%F %R", DAYS + HOUR)},
    "ending, with a zone": {"Interval End (EST)": text("%F %R", DAYS + HOUR)},
    "start and end": {"End": text("%F %R", DAYS + HOUR), "Start": text("%F %R")},
    "UTC and local": {"Time (UTC)": text("%F %R", DAYS + 5 * HOUR), "Local": text("%F %R")},
    "date and time": {"Date": text("%F 00:00:00"), "Time": text("%T")},
    "date and hour 1 to 24": {"Date": text("%m/%d/%Y"), "Hour": DAYS.hour + 1},
    "date and hour 0 to 23": {"Date": text("%d/%m/%Y"), "Hour": DAYS.hour},
    "remarks": {"Date (ISO)": text("%F"), "Hour Ending (EST)": DAYS.hour + 1},
    "hour number": {"Date": text("%F"), "Hour No.": DAYS.hour + 1},
    "date and HE": {"Date": text("%Y%m%d"), "HE": [f"HE{h + 1:02}" for h in DAYS.hour]},
    "date and 0100": {"Date": text("%F"), "Hour": [f"{h + 1:02}00" for h in DAYS.hour]},
    "date and range": {"Date": text("%F"), "Hour": [f"{h}-{h + 1}" for h in DAYS.hour]},
    "date and 24:00": {"Date": text("%F"), "HourEnding": [f"{h + 1:02}:00" for h in DAYS.hour]},
    "date and count": {"Date": text("%F"), "Hour": range(1, 97)},
    "date alone": {"Date": text("%F")},
    "date once a day": {"Date": text("%F").where(DAYS.hour == 0, ""), "Hour": DAYS.hour + 1},
    "parts": {"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day, "Period": DAYS.hour + 1},
    "short parts": {"YEAR": DAYS.year, "MO": DAYS.month, "DY": DAYS.day, "HR": DAYS.hour},
    "named months": {"year": DAYS.year, "month": text("%b"), "day": DAYS.day, "hour": DAYS.hour},
    "day of the year": {"Year": DAYS.year, "DOY": DAYS.day_of_year, "Hour": DAYS.hour},
}


@pytest.mark.parametrize("columns", WRITTEN.values(), ids=WRITTEN)
def test_every_way_of_writing_the_hours_gives_the_same_calendar(read, columns):
    network = read(columns)
    assert_times(network, DAYS)
    assert (list(network.profiles), network.notes) == (["load"], ())


@pytest.mark.parametrize(
    "cells",
    [
        text("%F %R", DAYS + HOUR),
        text("%F ") + [f"{h + 1}:00" for h in DAYS.hour],
        text("%F ") + text("%R", DAYS + HOUR),
    ],
)
def test_times_that_run_up_to_midnight_end_their_hours_with_a_note(read, cells):
    network = read({"timestamp": cells})
    assert_times(network, DAYS)
    assert "the end of its interval" in network.notes[0]
    assert_times(read({"hour_beginning": text("%F %R", DAYS + HOUR)}), DAYS + HOUR)


@pytest.mark.parametrize("heading", ["HE{:02}", "{}", "Hour {}", "{:02}:00"])
def test_a_row_for_each_day_and_a_column_for_each_hour(tmp_path, heading):
    mw = np.arange(96.0).reshape(4, 24) + 5
    days = pd.DataFrame(mw, DAYS[::24].rename("Date"), [heading.format(h + 1) for h in range(24)])
    (write(tmp_path, {"time": DAYS}) / "profiles.csv").unlink()
    days.assign(Peak=mw.max(axis=1)).to_csv(tmp_path / "hourly load.csv")
    network = fg.load(tmp_path)
    assert_times(network, DAYS)
    np.testing.assert_allclose(100 * network.profiles["load"], mw.ravel())
    assert any("not its columns 'Peak'" in note for note in network.notes)
    days.astype(object).mask(mw == 60, "?").to_csv(tmp_path / "hourly load.csv")
    with pytest.raises(fg.InputError, match=r"row 4, .*'\?' is not a number"):
        fg.load(tmp_path)


def test_buses_numbered_from_1_to_24_are_no_hours():
    buses = [fg.Bus(str(number), load_mw=10) for number in range(1, 25)]
    for index in (DAYS, DAYS.normalize(), range(96)):
        network = fg.Network(buses=buses, profiles=pd.DataFrame(9.0, index, range(1, 25)))
        assert (network.hours, len(network.profiles)) == (96, 24)


def test_a_date_that_reads_both_ways_is_noted(read):
    network = read({"time": [f"03/04/2024 {hour}:00" for hour in range(5)]})
    assert "'03/04/2024' is read as 2024-03-04" in network.notes[0]


def test_dates_with_no_year_keep_their_months(read):
    times = pd.date_range("2023-12-31", "2024-03-01 23:00", freq="h")
    network = read({"month": times.month, "day": times.day, "hour": times.hour + 1})
    assert network.calendar.month.tolist() == times.month.tolist()
    assert network.notes == (
        "The dates of the profiles have no year, so they are shown from 1999.",
    )


def test_whole_months_with_no_days_are_dates(read):
    times = pd.date_range("2001-06-01", "2001-07-31 23:00", freq="h")
    assert_times(read({"Month": text("%b", times), "Hour": range(len(times))}), times)


def test_times_of_day_alone_set_only_the_hours_of_the_day(read):
    assert read({"hour": DAYS.hour + 1}).calendar is None
    assert read({"hour": range(1, 97)}).calendar is None
    late = read({"time": text("%R", DAYS + 6 * HOUR)})
    assert late.calendar.hour_of_day.tolist() == (DAYS + 6 * HOUR).hour.tolist()


@pytest.mark.parametrize("minutes", [5, 10, 15, 20, 30])
@pytest.mark.parametrize("form", ["start", "end", "period", "hour and minute", "interval"])
def test_short_steps_are_averaged(read, minutes, form):
    times = pd.date_range(DAYS[0], periods=72 * 60 // minutes, freq=f"{minutes}min")
    load = pd.Series(np.random.default_rng(1).random(len(times)), times)
    date, period = text("%F", times), (60 * times.hour + times.minute) // minutes + 1
    columns = {
        "start": {"time": text("%F %R", times)},
        "end": {"SETTLEMENTDATE": text("%Y/%m/%d %T", times + times.freq)},
        "period": {"SETTLEMENT_DATE": date, "SETTLEMENT_PERIOD": period},
        "hour and minute": {"date": date, "hour": times.hour, "minute": times.minute},
        "interval": {"date": date, "HE": times.hour + 1, "interval": times.minute // minutes + 1},
    }
    network = read(columns[form], load.to_numpy())
    assert_times(network, DAYS[:72])
    np.testing.assert_allclose(network.profiles["load"], load.resample("h").mean())
    assert f"{minutes}-minute steps, which were averaged" in network.notes[-1]


def test_an_hour_with_steps_missing_or_repeated_is_named(read):
    times = pd.date_range(DAYS[0], periods=16, freq="15min")[[0, 1, 2, 3, 4, 6, 7, 8, 9, 9, 10, 11]]
    network = read({"time": times})
    assert network.hours == 3
    assert "2024-02-28 02:00 has a repeated time" in network.notes[1]
    assert "2024-02-28 01:00 has a gap" in network.notes[2]


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Chicago", "2023-03-11"),
        ("America/Chicago", "2023-11-04"),
        ("Europe/London", "2023-10-28"),
        ("Europe/Berlin", "2023-03-25"),
        ("Australia/Sydney", "2023-04-01"),
        ("Asia/Amman", "2021-03-25"),
    ],
)
@pytest.mark.parametrize("step", ["h", "30min"])
def test_daylight_saving_is_no_gap_and_no_repeat(read, zone, start, step):
    end = pd.Timestamp(start) + 72 * HOUR
    times = pd.date_range(start, end, freq=step, tz=zone, inclusive="left")
    load = pd.Series(np.linspace(0, 1, len(times)), times)
    hourly = load.tz_convert("UTC").resample("h").mean().tz_convert(zone)
    dates = pd.Series(text("%F", times))
    for columns in (
        {"time": text("%F %R", times)},
        {"time": text("%F %R%z", times)},
        {"date": dates, "period": dates.groupby(dates).cumcount() + 1},
    ):
        network = read(columns, load.to_numpy())
        np.testing.assert_allclose(network.profiles["load"], hourly)
        assert (
            network.calendar.days().ravel().tolist() == pd.factorize(hourly.index.date)[0].tolist()
        )
        day = hourly.index.hour > 3
        assert (network.calendar.hour_of_day == hourly.index.hour)[day].all()
        assert "daylight saving" in network.notes[-1]


@pytest.mark.parametrize("twice", [["2", "2"], ["2", "2*"], ["02", "02X"], ["2", "25"]])
def test_the_repeated_hour_of_autumn_however_it_is_marked(read, twice):
    day = [str(hour) for hour in range(1, 25)]
    hours = [*day, "1", *twice, *day[2:], *day]
    dates = ["11/4/2023"] * 24 + ["11/5/2023"] * 25 + ["11/6/2023"] * 24
    expected = pd.date_range("2023-11-04", periods=73, freq="h", tz="America/New_York")
    assert_times(read({"Date": dates, "Hour Ending": hours}), expected)


@pytest.mark.parametrize(
    ("rows", "row", "message"),
    [
        (
            [*range(24), *range(48, 96)],
            26,
            "a gap of 24 h from 2024-02-27 00:00 to 2024-02-27 23:00",
        ),
        ([0, 1, 2, 4, 5], 5, "a gap of 1 h at 2024-02-26 03:00"),
        ([0, 1, 2, 2, 3, 4], 5, "2024-02-26 02:00 is repeated"),
        ([*range(48), *range(24, 72)], 50, "goes back from 2024-02-27 23:00 to 2024-02-27 00:00"),
    ],
)
def test_a_gap_or_a_repeat_is_named_with_its_row_and_in_results(read, rows, row, message):
    with pytest.warns(fg.InputWarning, match=f"row {row}, column time: .*{message}"):
        network = read({"time": (DAYS - 48 * HOUR)[rows]})
    assert network.hours == len(rows)
    assert message in fg.assess(network).notes[0]
    assert message in next(x.message for x in fg.check(network) if x.kind == "time_break")


def test_the_clocks_change_only_once_in_a_season(read):
    times = pd.date_range("2023-11-05", periods=9, freq="h")[[0, 1, 1, 1, *range(2, 9)]]
    with pytest.warns(fg.InputWarning, match="row 5, column time: 2023-11-05 01:00 is repeated"):
        read({"time": times})


def test_a_gap_in_counted_hours_is_named(read):
    with pytest.warns(fg.InputWarning, match="row 5, column hour: there is a gap of 2 h"):
        read({"hour": [1, 2, 3, 6, 7, 8]})


@pytest.mark.parametrize("order", [np.arange(96)[::-1], np.argsort(list(map(str, range(96))))])
def test_rows_out_of_order_are_sorted(read, order):
    network = read({"time": DAYS[order]}, order / 100)
    assert_times(network, DAYS)
    assert network.profiles["load"].tolist() == (np.arange(96) / 100).tolist()
    assert "sorted" in network.notes[0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([*text("%F %R")[:9], "Total"], "row 11, column time: 'Total' is not a date"),
        ([*text("%F %R")[:9], ""], "row 11, column time: is blank"),
        (["Units", *text("%F %R")[:9]], "row 2, column time: 'Units' is not a date"),
        (
            [*text("%F %R")[:9], "2023-02-29 00:00"],
            "row 11, column time: '2023-02-29 00:00' is not",
        ),
        (DAYS[::3], "column time: must advance one hour a row"),
        (DAYS.repeat(3), "column time: must advance one hour a row"),
        (pd.date_range("2024", periods=9, freq="45min"), "must advance one hour a row"),
    ],
)
def test_times_that_cannot_be_hours_are_refused(read, cells, message):
    with pytest.raises(fg.InputError, match=message):
        read({"time": cells})


def test_times_that_are_not_understood_are_noted(read):
    with pytest.warns(fg.InputWarning, match="column date"):
        network = read({"date": ["1 juillet 2024"] * 24, "hour": range(24)})
    assert "'1 juillet 2024'" in network.notes[0]


def two_years(first="2023-02-27", second="2024-02-27", days=4):
    years = [pd.date_range(x, f"{x[:4]}-03-{days - 2} 23:00", freq="h") for x in (first, second)]
    return years[0].append(years[1])


def test_weather_years_keep_their_dates_and_lose_a_leap_day_that_makes_them_unequal(read):
    times = two_years()
    kept = times[times.day != 29]
    network = read({"time": times, "weather_year": times.year})
    assert (network.weather_years, network.hours) == (("2023", "2024"), 96)
    assert_times(network, kept)
    assert "29 February was left out" in network.notes[0]
    without = read({"time": kept, "weather_year": kept.year})
    assert without.notes == ("The profiles have no 29 February in 2024.",)


def test_unequal_weather_years_name_the_gap(read):
    times = two_years("2021-02-27", "2022-02-27").delete(110)
    with pytest.raises(fg.InputError, match=r"'2022' has 95 hours.*gap of 1 h at 2022-02-27 14:00"):
        read({"time": times, "weather_year": times.year})


def test_a_further_table_with_other_times_is_noted(tmp_path):
    write(tmp_path, {"time": DAYS})
    (extension := tmp_path / "extensions" / "sun").mkdir(parents=True)
    (extension / "generators.csv").write_text("name,bus,capacity_mw,profile\nPV,A,9,sun\n")
    pd.DataFrame({"sun": 0.5}, DAYS + 5 * HOUR).to_csv(extension / "profiles.csv")
    with pytest.warns(fg.InputWarning, match="has 2024-02-28 05:00 where the first table"):
        network = fg.load(tmp_path, extensions="sun")
    assert_times(network, DAYS)
    assert any("matched row by row" in note for note in network.notes)


@settings(max_examples=15)
@given(
    st.integers(0, 500_000),
    st.lists(st.sampled_from([1, 1, 1, 1, 0, 2, 25, -3]), min_size=1, max_size=50),
    st.sampled_from(["", ".xlsx"]),
)
def test_any_calendar_is_saved_and_read_back(tmp_path_factory, start, steps, suffix):
    times = np.datetime64("1980-01-01T00") + start + np.cumsum(steps)
    profiles = {"load": np.linspace(0, 1, len(times)), "hour_beginning": np.ones(len(times))}
    unit = fg.Generator("G", bus="A", capacity_mw=1, profile="hour_beginning")
    network = fg.Network(
        buses=[fg.Bus("A", load_mw=1)], generators=[unit], profiles=profiles, calendar=times
    )
    fg.save(network, path := tmp_path_factory.mktemp("saved") / f"network{suffix}")
    with warnings.catch_warnings(action="ignore", category=fg.InputWarning):
        assert fg.load(path) == network


def test_dates_and_times_in_the_cells_of_a_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "grid.xlsx", engine="openpyxl") as book:
        for name in ("buses", "generators"):
            table = pd.read_csv(write(tmp_path, {"time": DAYS}) / f"{name}.csv")
            table.to_excel(book, sheet_name=name, index=False)
        sheet = book.book.create_sheet("profiles")
        sheet.append(["Date", "Hour ending", "load"])
        for time in DAYS:
            sheet.append([time.date(), ((time.hour + 1) * HOUR).to_pytimedelta(), 1])
    assert_times(fg.load(path), DAYS)


@pytest.mark.parametrize(
    ("start", "hours", "expected", "how"),
    [
        ("2024-02-27", 144, range(24, 120), "by its times"),
        ("2023-02-27", 120, [*range(24, 48), *range(24, 96)], "by month, day and hour"),
    ],
)
def test_a_further_table_is_matched_by_its_dates(tmp_path, start, hours, expected, how):
    write(tmp_path, {"time": DAYS})
    (tmp_path / "generators.csv").write_text("name,bus,capacity_mw\nPV,A,1000\n")
    times = pd.date_range(start, periods=hours, freq="h", name="time")
    pd.DataFrame({"PV (MW)": range(hours)}, times).to_csv(tmp_path / "solar.csv")
    network = fg.load(tmp_path)
    assert (network.profiles["PV"] * 1000).round().tolist() == list(expected)
    assert any(how in note for note in network.notes)


def test_a_stored_profile_is_never_taken_for_a_newly_known_time_heading(tmp_path):
    write(tmp_path, {"sp": [1, 2, 1], "mo": [0.5, 0, 1]})
    (tmp_path / "network.toml").write_text("format = 1\n")
    assert list(fg.load(tmp_path).profiles) == ["sp", "mo", "load"]


@pytest.mark.parametrize(
    ("encoding", "name"), [("1256", "عمان"), ("gbk", "北京"), ("cp1251", "Омск")]
)
def test_a_code_page_can_be_named(tmp_path, run_json, encoding, name):
    (tmp_path / "buses.csv").write_text(f"name,load_mw\n{name},9\n", encoding)
    (tmp_path / "generators.csv").write_text(f"name,bus,capacity_mw\nG,{name},5\n", "utf-8")
    assert fg.load(tmp_path, encoding=encoding).buses[0].name == name
    assert run_json("state", tmp_path, "--encoding", encoding)["shedding"] == {name: 4}
    with pytest.raises(fg.InputError, match=r"buses\.csv, row 2: is not valid ascii"):
        fg.load(tmp_path, encoding="ascii")
    for wrong in ("klingon", "zlib", "unicode_escape", "idna", ""):
        with pytest.raises(fg.InputError, match="is not a known code page"):
            fg.load(tmp_path, encoding=wrong)


@pytest.mark.parametrize(
    ("hours", "most", "read_as"), [(2, 1.2, 1), (3, 1.2, None), (1, 1.3, None)]
)
def test_a_capacity_factor_that_is_rarely_a_little_above_one_is_cut(tmp_path, hours, most, read_as):
    write(tmp_path, {"wind": np.where(np.arange(200) < hours, most, 0.5)})
    (tmp_path / "generators.csv").write_text("name,bus,capacity_mw,profile\nW,A,9,wind\n")
    if read_as is None:
        with pytest.raises(fg.InputError, match=f"row 2, column wind: {most} is outside"):
            fg.load(tmp_path)
        return
    network = fg.load(tmp_path)
    assert network.profiles["wind"].max() == read_as
    assert "2 hours of 'wind' are above 1, up to 1.2, and are cut" in network.notes[0]


@pytest.mark.skipif(not GREAT_BRITAIN.exists(), reason="needs the sample of Great Britain")
def test_eight_years_of_great_britain(tmp_path):
    shutil.copy(GREAT_BRITAIN, tmp_path / "profiles.csv")
    (tmp_path / "buses.csv").write_text("name,load_mw\nGB,\n")
    (tmp_path / "generators.csv").write_text("name,bus,capacity_mw,profile\nW,GB,9,wind_cf\n")
    network, table = fg.load(tmp_path), pd.read_csv(GREAT_BRITAIN)
    assert (network.weather_years, network.hours) == (tuple(map(str, range(2011, 2019))), 8760)
    assert network.calendar == fg.Calendar(pd.to_datetime(table.timestamp))
    assert network.peak_mw == table.demand_mw.max()
