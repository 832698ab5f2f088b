"""Other solvers, a user's constraints, and the one-file extensions that the manual shows."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from references import assert_agrees

import firmgrid as fg

approx = pytest.approx


def pocket(*parts):
    unit = {"forced_outage_rate": 0.1, "mttr_h": 5}
    return fg.Network(
        buses=[fg.Bus("a"), fg.Bus("b", load_mw=10)],
        generators=[
            fg.Generator("far", bus="a", capacity_mw=20, **unit),
            fg.Generator("near", bus="b", capacity_mw=5, **unit),
        ],
        branches=[fg.Branch("l", from_bus="a", to_bus="b", rating_mw=8, reactance_pu=0.1)],
        profiles={"load": [0.4, 1, 0.9, 0.5]},
    ).add(*parts)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "enumeration"},
        {"samples": 300},
        {"years": 30},
        {"years": 30, "flow": "copperplate"},
    ],
)
def test_highs_gives_the_digits_of_the_compiled_solver(options):
    stores = [fg.Storage("s", bus="b", power_mw=3, energy_mwh=2)] * ("years" in options)
    compiled, highs = (fg.assess(pocket(*stores), solver=x, **options) for x in (None, "highs"))
    assert compiled.eens.value > 0
    for group in ("indices", "quality"):
        ours, theirs = (
            {k: x.value for k, x in getattr(r, group).items()} for r in (compiled, highs)
        )
        assert theirs == approx(ours, abs=1e-6)
    assert "no shortcut" in highs.notes[-1]


def test_the_solver_on_the_command_line(run, run_json):
    assert run_json("state", "rbts", "--outage", "L9", "--solver", "highs")["lns"] == approx(20)
    assert run_json("assess", "four-bus", "--solver", "highs")["options"]["solver"] == "highs"
    assert "highs" in run("assess", "four-bus", "--solver", "gurobi", code=2).output
    assert (
        "solver is for"
        in run("assess", "rbts", "--solver", "highs", "--method", "convolution", code=2).output
    )


def local_share(model):
    """Two fifths of what is served must be made nearby."""
    model.local = pyo.Constraint(expr=model.generation["b"] >= 0.4 * model.served["b"])


@pytest.mark.parametrize("flow", ["copperplate", "dc"])
@pytest.mark.parametrize(
    "options", [{}, {"samples": 1500}, {"years": 300}, {"method": "sequential", "samples": 200}]
)
def test_constraints_hold_in_a_whole_assessment(flow, options):
    """Without the near unit nothing can be served; without the far one, 5 MW."""
    result = fg.assess(pocket(), constraints=local_share, flow=flow, quality=False, **options)
    assert_agrees(result.eens, 0.1 * 28 + 0.09 * (5 + 4))
    assert result.eens.stderr < 0.5
    assert "slow" in result.notes[-1]


def test_a_checkpoint_knows_its_constraints(tmp_path):
    options = {"samples": 50, "checkpoint": tmp_path / "run.npz"}
    fg.assess(pocket(), constraints=local_share, **options)
    with pytest.raises(fg.InputError, match="constraints was"):
        fg.assess(pocket(), constraints=lambda model: None, **options)


def test_the_manual_adds_an_index_a_source_and_an_evaluator_in_one_file_each(tmp_path):
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    files = re.findall(r"```python\n# src/firmgrid/(\S+)/(\w+\.py)\n(.*?)```", page, re.DOTALL)
    script = ["import importlib, firmgrid as fg"]
    for package, name, text in files:
        (tmp_path / package).mkdir(parents=True)
        (tmp_path / package / name).write_text(text)
        module = f"importlib.import_module('firmgrid.{package.replace('/', '.')}')"
        script.append(f"{module}.__path__.append({str(tmp_path / package)!r})")
    script += [
        "import json",
        "r = fg.assess(fg.load('rbts'), peak=True, samples=20000, plain=True, solver='checked')",
        "print(json.dumps(r.to_dict()))",
    ]
    ran = subprocess.run([sys.executable, "-c", "\n".join(script)], capture_output=True, text=True)
    assert len(files) == 3
    assert ran.returncode == 0, ran.stderr
    found = json.loads(ran.stdout)
    states = fg.assess(fg.load("rbts"), peak=True, method="enumeration").tables["states"]
    severe = states.probability[states.lns_mw > 0.1 * states.load_mw].sum() * 8736
    assert_agrees(fg.Estimate.from_dict(found["indices"]["severe_hours"]), severe)
    assert found["effective_samples"] == approx(20000)  # only the new source reports it
