"""A run's progress on disk: a NumPy archive of plain arrays, with a JSON header."""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError, Problem
from firmgrid.io.output import write_files
from firmgrid.model.columns import fields_of
from firmgrid.model.network import Network
from firmgrid.model.tables import TABLES
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import Tally

FORMAT = 1
_LARGEST_BYTES = 2**31


def fingerprint(network: Network) -> str:
    """A digest of all that affects results. Row order and columns left at their default do not."""
    digest = hashlib.sha256(repr((network.base_mva, network.weather_years)).encode())
    for table in TABLES:
        fields = fields_of(table.record)
        rows = [
            [(f.name, getattr(row, f.name)) for f in fields if getattr(row, f.name) != f.default]
            + sorted(getattr(row, "bus_load_mw", {}).items())
            for row in getattr(network, table.name)
        ]
        if rows:
            digest.update(
                ascii((table.name, sorted(ascii(sorted(row, key=ascii)) for row in rows))).encode()
            )
    for name in sorted(network.series):
        digest.update(ascii(name).encode() + network.series[name].astype("<f8").tobytes())
    return digest.hexdigest()


class Checkpoint:
    """Opens the file if it exists, and refuses it if it belongs to another run."""

    def __init__(
        self, path: str | os.PathLike[str], network: Network, options: Mapping[str, Any]
    ) -> None:
        self._path = Path(path)
        self._run = {
            "network": fingerprint(network),
            "options": json.loads(json.dumps(dict(options))),
        }
        self.plan: dict[str, Floats] = {}
        """What the run settled before its first chunk; it is kept, and not settled again."""
        self._chunks, self._harvest = 0, Accumulator(0)
        if os.path.lexists(self._path):
            self._open()

    def resume(self) -> tuple[int, Accumulator]:
        """How many chunks are done, and their harvest."""
        return self._chunks, self._harvest

    def save(self, chunks: int, harvest: Accumulator) -> None:
        header = {"format": FORMAT, **self._run, "chunks": chunks, "samples": harvest.samples}
        header["tallied"] = {name: tally.samples for name, tally in harvest.tallies.items()}
        arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        arrays |= {f"plan.{name}": array for name, array in self.plan.items()}
        arrays |= {f"tally.{name}": tally.sums for name, tally in harvest.tallies.items()}
        arrays |= {f"sum.{name}": sums for name, sums in harvest.sums.items()}
        arrays |= {f"log.{name}": np.vstack(pieces) for name, pieces in harvest.logs.items()}
        archive = io.BytesIO()
        np.savez(archive, **arrays)
        write_files(self._path.parent, {self._path.name: archive.getvalue()})

    def _open(self) -> None:
        try:
            with zipfile.ZipFile(self._path) as archive:
                if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
                    raise ValueError("it is above the limit of 2 GiB")
            with np.load(self._path, allow_pickle=False) as loaded:
                arrays = dict(loaded)
            header = json.loads(arrays.pop("header").tobytes())
            cause = self._mismatch(header)
            self._chunks, samples = int(header["chunks"]), int(header["samples"])
            tallied = {name: int(count) for name, count in dict(header["tallied"]).items()}
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            MemoryError,
            zipfile.BadZipFile,
        ) as error:
            cause = f"is not a checkpoint, or is damaged ({error}); it was left as it is"
        if cause:
            raise InputError(Problem(cause, str(self._path)))

        def section(prefix: str) -> dict[str, Floats]:
            return {name[len(prefix) :]: x for name, x in arrays.items() if name.startswith(prefix)}

        self.plan = section("plan.")
        tallies = {
            name: Tally(tallied.get(name, samples), sums)
            for name, sums in section("tally.").items()
        }
        logs = {name: [rows] for name, rows in section("log.").items()}
        self._harvest = Accumulator(samples, tallies, section("sum."), logs)

    def _mismatch(self, header: Mapping[str, Any]) -> str | None:
        if header["format"] > FORMAT:
            return (
                f"has format {header['format']}, but this firmgrid reads up to {FORMAT}: upgrade it"
            )
        if header["network"] != self._run["network"]:
            return "is the checkpoint of a different network"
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
