"""CGMES, UCTE, XIIDM and PowerFactory files, as the tables that pypowsybl makes of them."""

import codecs
import gzip
import io
import logging
import re
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import damaged
from firmgrid.io.encoding import read_bytes, read_lines
from firmgrid.io.extras import need
from firmgrid.io.folder import entries_in
from firmgrid.io.formats.dgs import Classes, classes_of
from firmgrid.io.formats.entries import Entry, entries_of_frame
from firmgrid.io.formats.unread import head_of

_FORMATS = {
    ".xiidm": "an XIIDM file",
    ".jiidm": "a JIIDM file",
    ".biidm": "a BIIDM file",
    ".uct": "a UCTE-DEF file",
    ".dgs": "a PowerFactory DGS file of version 5, in ASCII",
    ".zip": "a CGMES model with its boundary set",
}
_SPELLINGS = {".iidm": ".xiidm", ".ucte": ".uct"}
_SUFFIXES = (*_FORMATS, *_SPELLINGS)
_TABLES = (
    *("substations", "voltage_levels", "buses", "bus_breaker_view_buses", "switches", "loads"),
    *("generators", "batteries", "shunt_compensators", "lines", "2_windings_transformers"),
    *("3_windings_transformers", "phase_tap_changers", "boundary_lines", "tie_lines"),
    *("boundary_lines_generation", "hvdc_lines", "lcc_converter_stations", "dc_lines"),
    *("vsc_converter_stations", "voltage_source_converters", "voltage_angle_limits"),
    *("loading_limits", "busbar_sections"),
)
_EXTENSIONS = ("hvdcOperatorActivePowerRange", "hvdcAngleDroopActivePowerControl")
_HEAD_BYTES = 2**16
_LEFT_OUT = re.compile(r"ignor|invalid|not supported|unsupported|discard|skip", re.IGNORECASE)
_OF_VOLTAGE = re.compile(r"regulat|reactive|voltage ?limit|target ?v|deadband", re.IGNORECASE)
_CIM = re.compile(rb"iec\.ch/TC57")
_HAS_POWER = re.compile(rb"SteadyStateHypothesis|EnergyConsumer\.p>|RotatingMachine\.p>|/2009/CIM")
"""Without it every load would be 0. The CIM of 2009 has no such profile."""
_IIDM = re.compile(rb"/schema/iidm/")


@dataclass(frozen=True)
class Tables:
    """The rows of each table, in volts, ohms and MW. A row's identifier is its column "id"."""

    file: str
    name: str
    source_format: str
    rows: Mapping[str, list[Entry]]
    complaints: Sequence[str] = ()
    """What the library said that it could not convert."""
    dgs: Classes = field(default_factory=lambda: defaultdict(list))
    """The objects of a PowerFactory file."""

    def __getitem__(self, table: str) -> list[Entry]:
        return self.rows[table]


def from_object(network: Any, file: str = "the pypowsybl network", name: str = "") -> Tables:
    per_unit, network.per_unit = network.per_unit, False
    try:
        frames = {table: getattr(network, f"get_{table}")(all_attributes=True) for table in _TABLES}
        frames |= {table: network.get_extensions(table) for table in _EXTENSIONS}
    finally:
        network.per_unit = per_unit
    rows = {
        table: entries_of_frame(frame.reset_index(), f"{file}, {table}")
        for table, frame in frames.items()
    }
    return Tables(file, name or network.name, network.source_format, rows)


def is_cgmes(folder: Path) -> bool:
    """Whether a folder holds the profiles of a CGMES model, zipped or not."""
    return any(
        _CIM.search(head_of(path)) or (path.suffix.lower() == ".zip" and "_EQ" in path.name.upper())
        for path in _profiles_in(folder)
    )


def is_network_file(path: Path) -> bool:
    """Whether a file is one of these, by its name or, if it is XML, by its namespace."""
    if Path(path.name.lower().removesuffix(".gz")).suffix in _SUFFIXES:
        return True
    head = head_of(path)
    return b"xmlns" in head and bool(_CIM.search(head) or _IIDM.search(head))


def from_path(path: Path, suffix: str | None = None) -> Tables:
    """The library is given a checked copy, as it would also open the files beside the original."""
    file = str(path)
    suffix, data = _content(path, suffix or path.suffix.lower())
    suffix = _SPELLINGS.get(suffix, suffix)
    # On import it logs that an optimiser, which is not used here, is missing.
    logging.disable(max(level := logging.root.manager.disable, logging.WARNING))
    try:
        library = need("pypowsybl.network", "powsybl", file)
    finally:
        logging.disable(level)
    with tempfile.TemporaryDirectory() as folder, damaged(file, _FORMATS[suffix]):
        (copy := Path(folder, f"network{suffix}")).write_bytes(data)
        with _complaints() as complaints:
            network = library.load(copy)
        tables = from_object(network, file, path.resolve().name.partition(".")[0])
        text = data.decode("latin-1") if suffix == ".dgs" else ""
        return replace(tables, complaints=complaints, dgs=classes_of(text, file))


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Gathers what the library logs of the parts that it leaves out, instead of printing it."""
    logger, said = logging.getLogger("powsybl"), list[str]()

    def gather(record: logging.LogRecord) -> bool:
        line = record.getMessage().partition("\n")[0]
        if _LEFT_OUT.search(line) and not _OF_VOLTAGE.search(line):
            said.append(line[:200])
        return False

    level = logger.level
    logger.setLevel(logging.WARNING)
    logger.addFilter(gather)
    try:
        yield said
    finally:
        logger.removeFilter(gather)
        logger.setLevel(level)


def _profiles_in(folder: Path) -> list[Path]:
    return [path for path in entries_in(folder) if path.suffix.lower() in (".xml", ".zip")]


def _content(path: Path, suffix: str) -> tuple[str, bytes]:
    """The suffix that tells the library the format, and what it is to read."""
    file = str(path)
    if suffix in (".uct", ".ucte", ".dgs"):
        text = "\n".join(read_lines(path))
        return suffix, text.encode("latin-1" if suffix == ".dgs" else "utf-8", "replace")
    paths = _profiles_in(path) if path.is_dir() else [path]
    members: dict[str, bytes] = {}
    with damaged(file, "an archive without a password"):
        for one in paths:
            room = limits.UNPACKED_BYTES - sum(map(len, members.values()))
            for name, data in _unpacked(one.name, read_bytes(one, limits.FILE_BYTES), room, file):
                if members.setdefault(name, data) != data:
                    raise InputError(Problem(f"holds two different files called {name}", file))
        members = {name: _in_utf8(data) for name, data in members.items()}
    for name, data in members.items():
        if re.search(b"<\0*!\0*D\0*O\0*C\0*T\0*Y", data):
            cause = f"{name} declares a document type, which can name other files: remove it"
            raise InputError(Problem(cause, file))
    heads = {name: data[:_HEAD_BYTES].replace(b"\0", b"") for name, data in members.items()}
    if profiles := [name for name, head in heads.items() if _CIM.search(head)]:
        if not any(_HAS_POWER.search(members[name]) for name in profiles):
            cause = "gives its loads no power: name the folder or archive that has the steady-state"
            raise InputError(Problem(f"{cause} (SSH) profile too", file))
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name in profiles:
                archive.writestr(f"{PurePosixPath(name).stem}.xml", members[name])
        return ".zip", packed.getvalue()
    if len(members) == 1:
        ((name, data),) = members.items()
        inner = ".xiidm" if _IIDM.search(heads[name]) else PurePosixPath(name).suffix.lower()
        if (inner := suffix if suffix == ".jiidm" else inner) in _SUFFIXES and inner != ".zip":
            return inner, data
    cause = "holds no CGMES model and no single XIIDM, UCTE or DGS file: unpack it, and name that"
    raise InputError(Problem(cause, file))


def _in_utf8(data: bytes) -> bytes:
    """The library cannot read UTF-16. Without its declaration, XML is UTF-8."""
    if not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data
    return re.sub(r"\A\s*<\?xml[^>]*>", "", data.decode("utf-16")).encode()


def _unpacked(
    name: str, data: bytes, room: int, file: str, depth: int = 0
) -> Iterator[tuple[str, bytes]]:
    """The files in an archive, and in the archives in it: operators zip each profile."""
    too_large = InputError(
        Problem(limits.exceeded(limits.UNPACKED_BYTES, "bytes when unpacked"), file)
    )
    if name.lower().endswith(".gz"):
        name, data = name[:-3], gzip.GzipFile(fileobj=io.BytesIO(data)).read(room + 1)
    if depth > 1 or not name.lower().endswith(".zip"):
        if len(data) > room:
            raise too_large
        yield name, data
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            inner = PurePosixPath(member.filename.replace("\\", "/")).name
            if member.is_dir() or inner.startswith("."):  # macOS adds hidden files
                continue
            if member.file_size > room:
                raise too_large
            for found in _unpacked(inner, archive.read(member), room, file, depth + 1):
                room -= len(found[1])
                yield found
