"""The exact parts of docs/validation.md are what its script gives today."""

import importlib
from pathlib import Path

import pytest

import firmgrid as fg

ROOT = Path(__file__).parents[1]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks" / "validation")
    return importlib.import_module


@pytest.mark.parametrize(("module", "part"), [("papers", "alshammari"), ("systems", "generation")])
def test_the_page_is_up_to_date(script, module, part):
    made = "\n\n".join(text.strip() for text in getattr(script(module), part)())
    assert made in (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("printed", "value", "stderr", "expected"),
    [
        ("9.39", 9.394, 0, "none"),
        ("9.390", 9.394, 0, "under 0.1 %"),
        ("100 ± 3", 110, 4, "+10.0 %, 2.0 s.e."),
    ],
)
def test_differences_respect_rounding_and_errors(script, printed, value, stderr, expected):
    assert script("comparison").difference(printed, fg.Estimate(value, stderr, "")) == expected
