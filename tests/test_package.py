"""The package's shape, and the examples in its documentation."""

import ast
import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import firmgrid as fg

ROOT = Path(__file__).parents[1]
LAYERS = [
    "cli",
    "report",
    "studies",
    "montecarlo",
    "analytic",
    "recorders",
    "execution",
    "results",
    "stats",
    "evaluate",
    "system",
    "io",
    "model",
]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(fg.__path__, "firmgrid.")
    if not module.name.endswith("__main__")
]


def test_imports_point_down_the_layers():
    def depth(module):
        layer = [*module.split("."), ""][1]
        return LAYERS.index(layer) if layer in LAYERS else len(LAYERS)

    def modules_in(node):
        """Those that it imports, or names in a string as `import_module` would take it."""
        if isinstance(node, ast.ImportFrom):
            return [node.module]
        if isinstance(node, ast.Import):
            return [alias.name for alias in node.names]
        return [node.value] if isinstance(node, ast.Constant) and node.value in MODULES else []

    upwards = [
        (name, module)
        for name in MODULES
        for node in ast.walk(ast.parse(Path(importlib.import_module(name).__file__).read_text()))
        for module in modules_in(node)
        if module.startswith("firmgrid.") and depth(module) < depth(name)
    ]
    assert upwards == []


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in fg.__all__ if not getattr(fg, name).__doc__] == []
    assert [name for name in fg.__all__ if f"`{name}" not in page] == []


def test_docstring_examples():
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(outcome.attempted for outcome in outcomes) > 5
    assert sum(outcome.failed for outcome in outcomes) == 0


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```pycon" in p.read_text(encoding="utf-8")], ids=lambda p: p.name
)
def test_examples_in_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```pycon\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page.name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples).failed == 0


def test_the_tutorial_runs_from_its_tables_to_a_report(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for name, table in re.findall(r"`(valley/\w+\.csv)`\n\n```csv\n(.*?)```", page, re.DOTALL):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(table)
    printed = [
        run(*shlex.split(line)).stdout for line in re.findall(r"^firmgrid (.*)", page, re.MULTILINE)
    ]
    assert "not served 30.000 MW" in printed[1]
    assert "Mill" in Path("valley-result/report.html").read_text(encoding="utf-8")


def test_the_readme_shows_real_output(run):
    shown = re.search(
        r"```text\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL
    )
    heading, *lines = shown[1].splitlines()
    printed = run("assess", "rts79").stdout
    assert printed.startswith(heading.rpartition(",")[0])
    assert set(lines) - set(printed.splitlines()) == {"..."}


def test_links_in_the_manual_lead_somewhere():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8")
        ):
            path = page.parent / target if target else page
            headings = (
                re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE) if anchor else []
            )
            anchors = [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
            if not path.exists() or (anchor and anchor not in anchors):
                broken.append((page.name, target, anchor))
    assert broken == []
