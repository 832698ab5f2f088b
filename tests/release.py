"""What a release offers to programs, as plain data, found through the public API alone.

`python tests/release.py FOLDER` freezes the installed firmgrid in a new folder.
"""

import contextlib
import csv
import dataclasses
import inspect
import json
import shlex
import sys
import tempfile
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import click
from click.testing import CliRunner

import firmgrid as fg
from firmgrid.cli import main

FROZEN = Path(__file__).parent / "frozen"
RELEASE = FROZEN / "release-0.1.0"

# The networks lose load so often that any draws give the same tables.
EXTRAS = "--well-being --critical"
RUNS = [
    "assess town",
    f"assess town --method convolution {EXTRAS} --production",
    f"assess town --method enumeration {EXTRAS} --peak",
    "assess town --order 2 --threshold 1e-6 --max-states 20 --flow transport --no-quality",
    f"assess town --samples 20000 --plain {EXTRAS} --load-scale 1.05 --seed 2",
    "assess town --samples 20000 --importance",
    "assess town --method sampling --tolerance 0.05 --max-samples 1e5 --no-importance",
    f"assess town --years 500 {EXTRAS} --production --load-uncertainty 0.02",
    "assess town --with battery",
    f"assess town --with battery,response --years 500 {EXTRAS} --production",
    "assess town --with battery --flow copperplate --tolerance 0.1 --max-years 2000",
    "assess town --with damage,shaping --years 500",
    "assess town-weather --with shaping --method convolution",
    "assess town-weather --method enumeration",
    "assess town-weather --samples 20000",
    "assess town-weather --years 500",
    "state town --outage NC,Gas --hour 18",
    "check four-bus",
    "networks",
    "import town OUT",
    "availability town --years 50",
    "credit town --resource Oil --flow copperplate --target-lole 2",
    "credit town --resource Oil --method sampling --samples 4096",
    "credit town --with battery --resource Battery --metric eens --years 200",
    "bottlenecks town --samples 20000 --circuits all",
    "expand town-study.toml",
    "expand town-study.toml --samples 20000",
    "expand town-study.toml --network town --with battery --years 500",
    "expand town-study.toml --portfolio --budget 2e7 --eens-limit 100 --search-samples 4096",
]
_UNSAVED = ("state", "check", "networks", "import")
_THREADED = ("assess", "credit", "bottlenecks", "expand")
_KEYED_BY_NAMES = ("buses", "shedding", "generation", "flows", "extensions")


def signature(function):
    """The parameters as Python writes them, with `/` and `*` between the kinds."""
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    factories = {x.name: x.default_factory for x in fields if callable(x.default_factory)}
    written = []
    for one in inspect.signature(function).parameters.values():
        default = factories[one.name]() if one.name in factories else one.default
        default = dict(default) if isinstance(default, Mapping) else default
        if one.name == "version" and default == fg.__version__:
            default = "the installed one"
        if one.name != "self":
            written.append(one.replace(default=default, annotation=one.empty))
    return str(inspect.Signature(written))


def _members(cls):
    """Those of our own classes, without what an exception inherits from Python's."""
    ours = [base for base in cls.__mro__ if base.__module__ != "builtins"]
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    names = {name for base in ours for name in vars(base)} | {field.name for field in fields}
    return sorted(name for name in names if not name.startswith("_"))


def api():
    """The public names, how each is called, and what each class holds and is a kind of."""
    public = {name: getattr(fg, name) for name in fg.__all__}
    classes = {name: one for name, one in public.items() if inspect.isclass(one)}
    calls = {
        name: signature(one)
        for name, one in public.items()
        if name not in classes or inspect.isfunction(one.__init__)
    }
    attributes, bases = {}, {}
    for name, cls in classes.items():
        methods = [x for x in _members(cls) if inspect.isroutine(getattr(cls, x, None))]
        methods = [x for x in methods if callable(getattr(cls, x))]  # not a cached property
        calls |= {f"{name}.{method}": signature(getattr(cls, method)) for method in methods}
        attributes[name] = [member for member in _members(cls) if member not in methods]
        named = (x for x in cls.__mro__[1:-1] if x.__module__ == "builtins" or x in public.values())
        bases[name] = [base.__name__ for base in named]
    imported = fg.import_network(FROZEN / "network-format-1" / "levels", typical_outages=True)
    instances = {
        "InputError()": fg.InputError("cause"),
        "Interrupted()": fg.Interrupted(None),
        "import_network()": imported,
        "import_network().remarks[]": imported.remarks[0],
    }
    for name, instance in instances.items():
        inherited = dir(BaseException)
        attributes[name] = [x for x in dir(instance) if x[0] != "_" and x not in inherited]
    return {
        "names": {"__all__": " ".join(fg.__all__)},
        "calls": calls,
        "attributes": {name: " ".join(x) for name, x in attributes.items() if x},
        "bases": {name: " ".join(x) for name, x in bases.items() if x},
    }


def commands():
    """For each command, its arguments in order and its flags."""
    root = click.Context(main, **main.context_settings)
    found = {"firmgrid": main}
    found |= {name: main.get_command(root, name) for name in main.list_commands(root)}
    return {name: _parameters(command, root) for name, command in found.items()}


def _parameters(command, root):
    arguments = [one for one in command.params if isinstance(one, click.Argument)]
    # Versions of Click mark "no default" differently, but hand a command the same values.
    given = command.make_context("", ["x"] * len(arguments), root, resilient_parsing=True)
    described = {}
    for one in command.get_params(given):
        default = None if one in arguments else given.params.get(one.name)
        facts = {
            "required": one.required,
            "switch": getattr(one, "is_flag", False),
            "repeats": one.multiple or one.nargs < 0,
            "choices": " ".join(getattr(one.type, "choices", ())),
            "default": "" if default in (None, "", ()) else repr(default),
        }
        names = [f"argument {arguments.index(one) + 1}"] if one in arguments else one.opts
        for name in sorted([*names, *one.secondary_opts]):
            described[name] = {fact: value for fact, value in facts.items() if value}
    return described


def output(run, folder):
    """The JSON keys of a command line, by the object that holds them, and its tables' columns."""
    arguments = [str(folder) if word == "OUT" else word for word in shlex.split(run)]
    saves = arguments[0] not in _UNSAVED
    arguments += ["--json"] + ["--out", str(folder)] * saves
    arguments += ["--workers", "1"] * (arguments[0] in _THREADED)
    with contextlib.chdir(RELEASE):
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    found = defaultdict(dict)
    _gather_keys(json.loads(done.stdout), "$", found)
    tables = fg.load_result(folder).tables if saves else {}
    found["tables"] = dict.fromkeys(tables)
    for path in sorted(Path(folder).glob("*.csv")):
        header = next(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
        # A column counts only if the DataFrame has it too.
        columns = [x for x in header if x in tables.get(path.stem, header)]
        found[path.name] = dict.fromkeys(_without_chance(columns))
    return {place: " ".join(names) for place, names in found.items() if names}


def _gather_keys(value, path, found):
    """Rows and buses are pooled, so that it does not matter which of them saw a loss.

    An estimate is written `name(unit)`, and any further key of it as `name.key`.
    """
    if isinstance(value, list):
        for row in value:
            _gather_keys(row, f"{path}[]", found)
    elif isinstance(value, dict) and path.rpartition(".")[2] in _KEYED_BY_NAMES:
        for row in value.values():
            _gather_keys(row, f"{path}.*", found)
    elif isinstance(value, dict):
        for key, inner in value.items():
            if isinstance(inner, dict) and inner.keys() >= {"value", "stderr", "unit"}:
                more = [x for x in _without_chance(inner) if x not in ("value", "stderr", "unit")]
                found[path] |= dict.fromkeys([f"{key}({inner['unit']})"])
                found[path] |= dict.fromkeys(f"{key}.{part}" for part in more)
            else:
                found[path][key] = None
                _gather_keys(inner, f"{path}.{key}", found)


def _without_chance(names):
    """An upper bound with no lower one is only there when events happened to be few."""

    def is_sure(name):
        stem = name.removesuffix("upper").removesuffix("confidence")
        return stem == name or f"{stem}lower" in names

    return list(filter(is_sure, names))


def _network(name, *extensions):
    return fg.load(RELEASE / name, extensions=extensions)


def _study(name):
    return fg.load_study(RELEASE / f"{name}-study.toml")


# Twice the chunks of the release, so that its checkpoints hold exactly half.
SAMPLES, YEARS = 2**19, 534
RESUMABLE = {
    "sampling": lambda **how: fg.assess(_network("town"), samples=SAMPLES, **how),
    "sampling-critical": lambda **how: fg.assess(
        _network("town"), samples=SAMPLES, critical=True, **how
    ),
    "sequential-years": lambda **how: fg.assess(_network("mill"), years=YEARS, **how),
    "sequential-storage": lambda **how: fg.assess(
        _network("mill", "battery"), tolerance=0.05, **how
    ),
    "expand-sampling": lambda **how: fg.expand(_study("town"), samples=32_768, **how),
    "expand-years": lambda **how: fg.expand(_study("mill"), years=YEARS, **how),
    "bottlenecks": lambda **how: fg.bottlenecks(_network("town"), samples=32_768, **how),
    "portfolio": lambda **how: fg.choose_portfolio(
        _study("town"), search_samples=4096, samples=32_768, **how
    ),
}
SAVED = {
    "credit": lambda: fg.credit(
        _network("town"), ["Oil"], method="sampling", samples=20_000, target_lole=2, workers=1
    ),
    "availability": lambda: fg.availability(_network("town"), years=20),
    "sequential": lambda: fg.assess(
        _network("town", "battery", "response", "damage"),
        years=100,
        well_being=True,
        critical=True,
        production=True,
        workers=1,
    ),
}


def base_eens(result):
    """Of the network as it stands, from an assessment, an audit or an expansion."""
    rows = result.breakdowns.get("rows", ())
    return next((row for row in rows if row["alternative"] == "base"), result.indices)["eens"]


def _interrupt(name, path):
    """Leave a checkpoint after the first chunk, and say what the run had found by then."""
    searching = 0.8 if name == "portfolio" else 0.0

    def stop(share):
        if share > searching:
            raise KeyboardInterrupt

    try:
        RESUMABLE[name](checkpoint=path, progress=stop, workers=1)
    except fg.Interrupted as interruption:
        partial = interruption.result
    return {"samples": partial.samples, "eens": base_eens(partial).value}


def _write(path, groups):
    """JSON with a line for each entry of each group."""

    def lines(group):
        return ",\n".join(f"  {json.dumps(key)}: {json.dumps(x)}" for key, x in group.items())

    blocks = (f" {json.dumps(name)}: {{\n{lines(group)}\n }}" for name, group in groups.items())
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8", newline="\n")


def freeze(folder):
    folder.mkdir()
    _write(folder / "api.json", api())
    _write(folder / "commands.json", commands())
    with tempfile.TemporaryDirectory() as scratch:
        outputs = {run: output(run, Path(scratch, str(n))) for n, run in enumerate(RUNS)}
    _write(folder / "outputs.json", outputs)
    stopped = {name: _interrupt(name, folder / "checkpoints" / f"{name}.npz") for name in RESUMABLE}
    _write(folder / "checkpoints.json", stopped)
    for name, run in SAVED.items():
        run().save(folder / "results" / name)


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).absolute())
