import json
import math
import signal

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

import firmgrid as fg
from firmgrid.cli import main
from firmgrid.execution import control

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored


@pytest.fixture(autouse=True, scope="session")
def _no_timed_progress():
    """Many tests stop a run at some call of its progress, which must not depend on the clock."""
    control._MENTION_EVERY_S = math.inf


@pytest.fixture(scope="session")
def four_bus():
    return fg.load("four-bus")


@pytest.fixture(scope="session")
def rbts():
    return fg.load("rbts")


@pytest.fixture(scope="session")
def rts79():
    return fg.load("rts79")


@pytest.fixture
def run():
    """Run the command line in this process, and insist on the exit code."""

    def invoke(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture
def run_json(run):
    return lambda *arguments: json.loads(run(*arguments, "--json").stdout)
