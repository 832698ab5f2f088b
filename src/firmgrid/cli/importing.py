"""`firmgrid import`."""

import dataclasses
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from firmgrid.cli import flags
from firmgrid.cli.terminal import print_json, say
from firmgrid.errors import InputError, Problem

if TYPE_CHECKING:
    from firmgrid.io.remarks import Remark


@click.command("import")
@click.argument("source")
@click.argument("destination", metavar="DIR", type=click.Path(path_type=Path))
@flags.reading
@click.option("--overwrite", is_flag=True, help="Replace a network that is already in DIR.")
@flags.as_json
def import_(source: str, destination: Path, overwrite: bool, as_json: bool, **reading: Any) -> None:
    """Turn another tool's file into a network folder.

    SOURCE is a MATPOWER, PSS/E, pandapower, PyPSA, CGMES, UCTE, XIIDM, DGS, PRAS or Excel file, the
    RTS-GMLC tables, or any NETWORK. If DIR ends in .xlsx or .pras, such a file is written instead.
    All that was dropped or assumed is listed; --json names every part concerned.
    """
    from firmgrid.io.saving import export
    from firmgrid.io.sources import import_network

    _protect(destination, source, reading["outage_data"])
    imported = import_network(source, **reading)
    network = imported.network
    remarks = imported.remarks + export(network, destination, overwrite=overwrite)
    remarks += _extensions_left(source, reading["extensions"])
    sizes = {name: len(getattr(network, name)) for name in ("buses", "generators", "branches")}
    if as_json:
        print_json(
            {"format": 1, "network": network.name, "path": str(destination), **sizes}
            | {"peak_mw": network.peak_mw, "installed_mw": network.installed_mw}
            | {"remarks": list(map(dataclasses.asdict, remarks)), "notes": list(network.notes)}
        )
        return
    counts = ", ".join(f"{count:,} {name}" for name, count in sizes.items())
    say(
        f"Wrote {destination}: {counts}, {network.peak_mw:,.1f} MW of load, "
        f"{network.installed_mw:,.1f} MW installed, {network.hours} h"
    )
    for line in dict.fromkeys([*map(str, remarks), *network.notes]):
        say(f"- {line}")


def _extensions_left(source: str, chosen: str) -> tuple["Remark", ...]:
    from firmgrid.io.remarks import Remark
    from firmgrid.io.sources import extensions_of
    from firmgrid.model.naming import split_names

    with suppress(InputError):  # another tool's folder has none
        if left := sorted(extensions_of(source).keys() - split_names(chosen)):
            return (Remark("dropped", "extensions that were not switched on", tuple(left)),)
    return ()


def _protect(destination: Path, source: str, outages: Path | None) -> None:
    from firmgrid.io.folder import is_folder, network_files

    tables = network_files(destination).values() if is_folder(destination) else ()
    replaced = [destination, *(path for paths in tables for path in paths)]
    inputs = [path for path in (source, outages) if path and os.path.exists(path)]  # noqa: PTH110
    for path in filter(os.path.exists, replaced):
        if any(map(path.samefile, inputs)):
            raise InputError(Problem("is an input, and is never written over", str(path)))
