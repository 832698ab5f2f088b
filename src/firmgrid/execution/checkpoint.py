"""A run's progress on disk: a NumPy archive of plain arrays, with a JSON header."""

import hashlib
import io
import json
import os
import time
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import warn
from firmgrid.io.output import write_files
from firmgrid.model.columns import Field, fields_of
from firmgrid.model.network import Network
from firmgrid.model.shaping import clock_pattern
from firmgrid.model.tables import TABLES
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import Tally

FORMAT = 2
"""Format 1 had a single stage, whose arrays had no prefix."""
_SAVE_EVERY_S = 2.0
_LARGEST_BYTES = 2**31
_OTHER_NETWORK = (
    "is the checkpoint of a different network. A table or a profile may have been edited, or an "
    "option that changes the network, such as an extension or the load scale, may differ. If "
    "release 0.1.0 wrote it, tables with no format are now read more fully (set format = 1 in "
    "network.toml), and timestamps now place the windows of load shaping (remove them). Resume "
    "with the inputs as they were, or name another file to start afresh; this one was left as it is"
)
_UNREADABLE = OSError, ValueError, KeyError, TypeError, EOFError, MemoryError, zipfile.BadZipFile


def fingerprint(network: Network) -> str:
    """A digest of all that affects results. Row order and columns left at their default do not."""
    digest = hashlib.sha256(repr((network.base_mva, network.weather_years)).encode())
    for table in TABLES:
        fields = fields_of(table.record)
        rows = [
            [(f.name, getattr(row, f.name)) for f in fields if _counts(row, f)]
            + sorted(getattr(row, "bus_load_mw", {}).items())
            for row in getattr(network, table.name)
        ]
        if rows:
            digest.update(
                ascii((table.name, sorted(ascii(sorted(row, key=ascii)) for row in rows))).encode()
            )
    for name in sorted(network.series):
        digest.update(ascii(name).encode() + network.series[name].astype("<f8").tobytes())
    for windows in _moved_windows(network):
        digest.update(windows)
    return digest.hexdigest()


def _moved_windows(network: Network) -> Iterator[bytes]:
    """The shaping windows that timestamps put elsewhere than hours counted from midnight would.

    In all else a calendar only sorts the losses by date.
    """
    if not network.calendar:
        return
    years = network.calendar.times.astype(np.int64).reshape(-1, network.hours)
    for shaping in sorted(network.load_shaping, key=lambda row: row.name):
        if shaping.fill_level or (shaping.clip_level is not None and shaping.recovered_share):
            own = np.array([clock_pattern(shaping, hours) for hours in years], "<i4")
            if (own != np.array(clock_pattern(shaping, np.arange(network.hours)))).any():
                yield own.tobytes()


def _counts(row: Any, field: Field) -> bool:
    if field.name == "length_km" and row.failure_rate_per_km_year is None:
        return False  # it changes nothing, and was once an extra column
    return bool(getattr(row, field.name) != field.default)


def stored_options(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Of the run that wrote the file. If it cannot be read, none: `Checkpoint.open` says why."""
    try:
        return dict(_load(Path(path))[0]["options"])
    except _UNREADABLE:
        return {}


def _load(path: Path) -> tuple[Mapping[str, Any], dict[str, Floats]]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
            raise ValueError("it is above the limit of 2 GiB")
    with np.load(path, allow_pickle=False) as loaded:
        arrays = dict(loaded)
    return json.loads(arrays.pop("header").tobytes()), arrays


class Checkpoint:
    """What a run has done so far. It is kept on disk only if it was made by `open`."""

    def __init__(self) -> None:
        self.plan: dict[str, Any] = {}
        """Arrays that the run settled before it sampled; they are not settled again."""
        self.stages: dict[str, Accumulator] = {}
        """The sums of the first samples of each of the run's jobs."""
        self.format = FORMAT
        """That of the file from which the run resumed."""
        self._path: Path | None = None
        self._run: dict[str, Any] = {}
        self._saved_at, self._failed = time.monotonic(), False

    @classmethod
    def open(
        cls, path: str | os.PathLike[str], network: Network, options: Mapping[str, Any]
    ) -> "Checkpoint":
        """Reads the file if it exists, and refuses it if it belongs to another run."""
        self = cls()
        self._path = path = Path(path)
        self._run["network"] = fingerprint(network)
        self._run["options"] = json.loads(json.dumps(dict(options)))
        if os.path.lexists(path):
            self._read(path)
        else:  # a place that cannot be written shows now, not after an hour's work
            self._write(path)
            path.unlink()
        return self

    def save(self, *, now: bool = False) -> None:
        """Write the file, if that is due. A failure costs the checkpoint, but not the run."""
        if self._path is None or not (now or time.monotonic() > self._saved_at + _SAVE_EVERY_S):
            return
        try:
            self._write(self._path)
        except InputError as error:
            if not self._failed:
                warn(Problem(f"the run goes on, but its checkpoint was not saved: {error}"))
            self._failed = True
        self._saved_at = time.monotonic()

    def _write(self, path: Path) -> None:
        arrays = {f"plan.{name}": array for name, array in self.plan.items()}
        stages = []
        for number, (stage, total) in enumerate(self.stages.items()):
            tallied = {name: tally.samples for name, tally in total.tallies.items()}
            stages.append({"name": stage, "samples": total.samples, "tallied": tallied})
            arrays |= {f"{number}.tally.{name}": x.sums for name, x in total.tallies.items()}
            arrays |= {f"{number}.sum.{name}": x for name, x in total.sums.items()}
            arrays |= {f"{number}.log.{name}": np.vstack(x) for name, x in total.logs.items()}
        header = json.dumps({"format": FORMAT, **self._run, "stages": stages})
        archive = io.BytesIO()
        np.savez(archive, header=np.frombuffer(header.encode(), np.uint8), **arrays)
        write_files(path.parent, {path.name: archive.getvalue()})

    def _read(self, path: Path) -> None:
        try:
            header, arrays = _load(path)
            if not (cause := self._mismatch(header)):
                self._restore(header, arrays)
        except _UNREADABLE as error:
            cause = f"is not a checkpoint, or is damaged ({error}); it was left as it is"
        if cause:
            raise InputError(Problem(cause, str(path)))

    def _restore(self, header: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
        def section(prefix: str) -> dict[str, Floats]:
            return {name[len(prefix) :]: x for name, x in arrays.items() if name.startswith(prefix)}

        self.format, self.plan = header["format"], section("plan.")
        stages = [{**header, "name": ""}] if self.format == 1 else header["stages"]
        for number, stage in enumerate(stages):
            prefix, samples = "" if self.format == 1 else f"{number}.", int(stage["samples"])
            tallies = {
                name: Tally(int(dict(stage["tallied"]).get(name, samples)), sums)
                for name, sums in section(f"{prefix}tally.").items()
            }
            logs = {name: [rows] for name, rows in section(f"{prefix}log.").items()}
            self.stages[stage["name"]] = Accumulator(
                samples, tallies, section(f"{prefix}sum."), logs
            )

    def _mismatch(self, header: Mapping[str, Any]) -> str | None:
        if header["format"] > FORMAT:
            return (
                f"has format {header['format']}, but this firmgrid reads up to {FORMAT}: upgrade it"
            )
        if header["network"] != self._run["network"]:
            return _OTHER_NETWORK
        theirs, ours = dict(header["options"]), dict(self._run["options"])
        changed = [
            f"{name} was {theirs.get(name, 'not given')}"
            for name in sorted(theirs.keys() | ours.keys())
            if theirs.get(name) != ours.get(name)
        ]
        return (
            f"is the checkpoint of a run with other options: {', '.join(changed)}"
            if changed
            else None
        )
