"""Systems with storage and hourly profiles, against whole years simulated by release 0.1.0.

The release is taken from this repository's history, and runs on the same core. Its time to 1 % is
the years that it would need, from the variance of a long plain run, over its measured rate. Set
RTS_GMLC to the folder of that system's source tables to add two systems that are made from them.
"""

import harness  # isort: skip

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from systems import gmlc_systems

import firmgrid as fg

RELEASE = "ab53ed4"
ASSESS = """
import json, resource, sys, firmgrid as fg
network, options = fg.load(sys.argv[1]), json.loads(sys.argv[2])
result = fg.assess(network, workers=1, **options)
mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps(result.to_dict() | {"mb": mb}))
"""


def assess(folder, source=None, **options):
    """In a process of its own, so that its memory is its own."""
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    command = [sys.executable, "-c", ASSESS, folder, json.dumps(options)]
    return json.loads(subprocess.check_output(command, env=environment))


def compare(name, folder, flow, years, release):
    """Both runs must agree on EENS, LOLE and LOLF within four of their errors."""
    assess(folder, flow=flow, samples=64, max_seconds=0.1)  # compiling takes memory too
    default, plain = assess(folder, flow=flow), assess(folder, flow=flow, years=years, plain=True)
    ours, long = (
        {k: fg.Estimate.from_dict(x) for k, x in r["indices"].items()} for r in (default, plain)
    )
    for index in ("eens", "lole", "lolf"):
        gap = ours[index].value - long[index].value
        error = ours[index].stderr ** 2 + long[index].stderr ** 2
        assert gap**2 < 16 * error, f"{name}: {ours[index]} against {long[index]}"
    assert default["converged"]
    old = assess(folder, release, flow=flow, years=60, plain=True)
    rate = 60 / old["seconds"]
    needed = years * (100 * long["eens"].stderr / long["eens"].value) ** 2
    figures = (
        years / plain["seconds"],
        rate,
        needed / rate,
        default["seconds"],
        needed / rate / default["seconds"],
    )
    shown = (harness.rounded(x, 2) for x in (*figures, default["mb"]))
    harness.print_row(name, flow, *(x["eens"].text() for x in (ours, long)), *shown)


if __name__ == "__main__":
    harness.print_machine()
    systems = {"`modern-synthetic`": fg.load("modern-synthetic")}
    systems |= gmlc_systems()
    harness.print_header(
        *("System", "Flow", "EENS, default run", "EENS, whole years", "Years per second"),
        *("0.1.0: years per second", "0.1.0: s to 1 %", "s to 1 %", "Sooner by", "MB"),
    )
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "src"], cwd=Path(__file__).parents[1]
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch, filter="data")
        for number, (name, network) in enumerate(systems.items()):
            fg.save(network, folder := f"{scratch}/{number}")
            for flow, years in (("dc", 3000), ("copperplate", 20_000)):
                compare(name, folder, flow, years, Path(scratch, "src"))
