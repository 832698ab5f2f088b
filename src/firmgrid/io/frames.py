"""A network's tables as pandas DataFrames, which are read as the sheets of a workbook are."""

import dataclasses
import re
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmgrid.errors import InputError, Problem
from firmgrid.io.assembly import Ready, assemble
from firmgrid.io.contents import Layer, Source, given
from firmgrid.io.mapping import NameMapping
from firmgrid.io.names import Heading, key
from firmgrid.io.numbers import unambiguous
from firmgrid.io.records import write_records
from firmgrid.io.sheet import Grid
from firmgrid.io.time_columns import HOUR_BEGINNING
from firmgrid.io.weather_years import WEATHER_YEAR
from firmgrid.model.calendar import Calendar
from firmgrid.model.columns import fields_of
from firmgrid.model.frozen import Profiles, time_indexes
from firmgrid.model.network import Network
from firmgrid.model.tables import PROFILES, TABLES, Table

_ROWS_AT_ONCE = 512
_ROW = re.compile(r"\A(\w+), row (\d+)")


def read_frames(arguments: Mapping[str, Any]) -> Network:
    """The network of these arguments, some of whose tables are DataFrames."""
    settings, grids, tables = dict(arguments), {}, {}
    for table in TABLES:
        if isinstance(rows := settings.pop(table.name), pd.DataFrame):
            grids[table.name] = _grid(table.name, _with_index(rows, table))
        else:
            tables[table.name] = _records(rows, table)
    profiles, calendar = settings.pop(PROFILES), settings.pop("calendar")
    if isinstance(profiles, pd.DataFrame) or time_indexes(profiles):
        if len((frame := _hourly_frame(profiles)).columns):
            grids[PROFILES] = _grid(PROFILES, _with_times(frame))
        profiles = None
    years, settings["notes"] = (_texts(settings.pop(name)) for name in ("weather_years", "notes"))
    ready = Ready(
        tables, Profiles(profiles), years, None if calendar is None else Calendar(calendar)
    )
    grids = {name: grid for name, grid in grids.items() if any(next(iter(grid.rows())))}
    sources = [Source(name, name, partial(given, grid)) for name, grid in grids.items()]

    def absent(table: str) -> Problem:
        return Problem("has no columns", table)

    try:
        with warnings.catch_warnings(record=True, action="always") as doubts:
            layers = [Layer(sources, format_1=False)]
            return assemble(layers, settings, "network", (), NameMapping(), absent, ready)
    except InputError as error:
        raise InputError(
            dataclasses.replace(one, row=one.row - 1 or None)
            if one.row and one.file in grids
            else one
            for one in error.problems
        ) from None
    finally:
        for doubt in doubts:
            text = _ROW.sub(_without_header, str(doubt.message))
            warnings.warn(text, doubt.category, stacklevel=4)


def write_frames(network: Network) -> dict[str, pd.DataFrame]:
    """The tables that are required or not empty, each with all its columns."""
    frames = {
        table.name: _frame_of(network, table)
        for table in TABLES
        if table.required or getattr(network, table.name)
    }
    if network.series:
        labels = {}
        if network.weather_years:
            labels[WEATHER_YEAR] = np.repeat(np.array(network.weather_years, object), network.hours)
        index = None
        if network.calendar:
            index = pd.Index(network.calendar.times.astype("datetime64[s]"), name=HOUR_BEGINNING)
        frames[PROFILES] = pd.DataFrame(labels | dict(network.series), index)
    return frames


def _frame_of(network: Network, table: Table) -> pd.DataFrame:
    records = getattr(network, table.name)
    columns = {
        field.name: pd.Series(
            [getattr(row, field.name) for row in records],
            dtype=float if field.column.kind == "number" else None,
        )
        for field in fields_of(table.record)
    }
    # The further columns are headed as in a file, so that they are read back as what they are.
    loads = pd.DataFrame([dict(getattr(row, "bus_load_mw", {})) for row in records])
    further = pd.concat([loads, pd.DataFrame([dict(row.extra) for row in records])], axis=1)
    header = next(write_records(records, table, {bus.name for bus in network.buses}))
    further.columns = pd.Index(header[len(header) - len(further.columns) :])
    return pd.concat([pd.DataFrame(columns), further], axis=1)


def _texts(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(map(str, np.atleast_1d(value).tolist()))


def _records(rows: Any, table: Table) -> list[Any]:
    records = list(rows)
    for row, record in enumerate(records, 1):
        if not isinstance(record, table.record):
            raise InputError(
                Problem(f"{record!r} is not a {table.record.__name__}", table.name, row)
            )
    return records


def _without_header(place: re.Match[str]) -> str:
    """In Python, rows count the entries from 1."""
    return place[1] + f", row {int(place[2]) - 1}" * (place[2] != "1")


def _with_index(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """An index is a column if it has a name. One of texts with no name holds the names."""
    index, headings = frame.index, {key(str(name)) for name in frame.columns}
    if index.names == [None] and index.inferred_type == "string":
        frame = frame.rename_axis(fields_of(table.record)[0].name)
    named = [x for x in frame.index.names if x is not None and key(str(x)) not in headings]
    return frame.reset_index(named) if named else frame


def _hourly_frame(profiles: Any) -> pd.DataFrame:
    """The keys of a mapping are the very names of its profiles."""
    if isinstance(profiles, pd.DataFrame):
        return profiles
    indexes, series = time_indexes(profiles), Profiles(profiles)
    first = next(iter(indexes.values()))
    for name, values in series.items():
        if len(values) != len(first) or not indexes.get(name, first).equals(first):
            cause = f"has other times than {next(iter(indexes))!r}: put them on one index"
            raise InputError(Problem(cause, PROFILES, column=name))
    return pd.DataFrame({Heading(x, literal=True).write(): series[x] for x in series}, first)


def _with_times(frame: pd.DataFrame) -> pd.DataFrame:
    """The index as columns. Even one that only counts keeps a row of NaN from passing for blank."""
    labels = []
    for level, name in enumerate(frame.index.names):
        values: Any = frame.index.get_level_values(level)
        if isinstance(values, pd.PeriodIndex):
            values, name = values.to_timestamp(), "start"
        elif isinstance(values, pd.TimedeltaIndex):
            values, name = values / pd.Timedelta(hours=1), "hour"
        if name is None or name in frame.columns:
            name = (
                "" if level == 0 else "timestamp" * isinstance(values, pd.DatetimeIndex) or "index"
            )
        labels.append(pd.Series(values, name=name))
    return pd.concat([*labels, frame.reset_index(drop=True)], axis=1)


def _grid(name: str, frame: pd.DataFrame) -> Grid:
    levels = (x if isinstance(x, tuple) else (x,) for x in frame.columns)
    header = [" ".join(filter(None, map(_cell, parts))) for parts in levels]
    columns = [_column(column) for _, column in frame.items()]

    def rows() -> Iterator[list[str]]:
        yield header
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            some = (map(_cell, own[start : start + _ROWS_AT_ONCE].tolist()) for own in columns)
            yield from map(list, zip(*some, strict=True))

    return Grid(name, rows, len(frame) + 1, typed=True)


def _column(column: "pd.Series[Any]") -> Any:
    if column.dtype.kind != "M":
        return column.to_numpy(None if isinstance(column.dtype, np.dtype) else object)
    times = column.dt.tz_localize(None).to_numpy("datetime64[s]")
    texts = pd.Series(np.datetime_as_string(times)).str.replace("T", " ").str.removesuffix(":00")
    return np.where(np.isnat(times), "", texts.to_numpy(object))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else unambiguous(float(value))
    if isinstance(value, list | tuple | set):
        return ",".join(map(_cell, value))
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)
