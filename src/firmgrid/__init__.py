"""Composite power-system adequacy: how often a grid fails to serve load, where and why.

The names in `__all__` are the public API. They are imported on first use, so that the command
line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from firmgrid.model import frame_support as _frame_support

if TYPE_CHECKING:
    from firmgrid.errors import InputError, InputWarning, Problem, SolverError
    from firmgrid.io.saving import save
    from firmgrid.io.sources import built_in_networks, import_network, load
    from firmgrid.model.calendar import Calendar
    from firmgrid.model.components import Branch, Bus, Generator, LoadLevel
    from firmgrid.model.load_models import DamagePoint, LoadFactor, LoadShaping
    from firmgrid.model.network import Network
    from firmgrid.model.resources import DemandResponse, PowerPoint, Storage, WindFarm
    from firmgrid.model.unit_models import CommonMode, GeneratorState, Maintenance, PeakingUnit
    from firmgrid.model.wind import fit_weibull
    from firmgrid.report.page import write_report
    from firmgrid.report.plots import plot
    from firmgrid.results.result import Interrupted, Result, load_result
    from firmgrid.results.study_result import StudyResult
    from firmgrid.stats.estimate import Estimate
    from firmgrid.studies.assess import assess
    from firmgrid.studies.availability import availability
    from firmgrid.studies.bottlenecks.audit import bottlenecks
    from firmgrid.studies.check import check
    from firmgrid.studies.contingencies.ranking import contingencies
    from firmgrid.studies.credit.credit import credit
    from firmgrid.studies.data_gaps import Finding
    from firmgrid.studies.expansion.alternative import Alternative
    from firmgrid.studies.expansion.expand import expand
    from firmgrid.studies.expansion.study import Study
    from firmgrid.studies.expansion.study_file import load_study
    from firmgrid.studies.portfolio.choice import choose_portfolio
    from firmgrid.studies.single_state import StateResult, master_lp, solve_state
    from firmgrid.studies.state_lists import solve_states

_HOMES = {
    "errors": ("InputError", "InputWarning", "Problem", "SolverError"),
    "io.saving": ("save",),
    "io.sources": ("built_in_networks", "import_network", "load"),
    "studies.assess": ("assess",),
    "studies.single_state": ("StateResult", "master_lp", "solve_state"),
    "model.calendar": ("Calendar",),
    "model.components": ("Branch", "Bus", "Generator", "LoadLevel"),
    "model.load_models": ("DamagePoint", "LoadFactor", "LoadShaping"),
    "model.resources": ("DemandResponse", "PowerPoint", "Storage", "WindFarm"),
    "model.unit_models": ("CommonMode", "GeneratorState", "Maintenance", "PeakingUnit"),
    "model.network": ("Network",),
    "report.page": ("write_report",),
    "report.plots": ("plot",),
    "stats.estimate": ("Estimate",),
    "results.result": ("Interrupted", "Result", "load_result"),
    "results.study_result": ("StudyResult",),
    "model.wind": ("fit_weibull",),
    "studies.availability": ("availability",),
    "studies.contingencies.ranking": ("contingencies",),
    "studies.state_lists": ("solve_states",),
    "studies.credit.credit": ("credit",),
    "studies.check": ("check",),
    "studies.data_gaps": ("Finding",),
    "studies.bottlenecks.audit": ("bottlenecks",),
    "studies.expansion.alternative": ("Alternative",),
    "studies.expansion.expand": ("expand",),
    "studies.expansion.study": ("Study",),
    "studies.expansion.study_file": ("load_study",),
    "studies.portfolio.choice": ("choose_portfolio",),
}

__all__ = [
    "Alternative",
    "Branch",
    "Bus",
    "Calendar",
    "CommonMode",
    "DamagePoint",
    "DemandResponse",
    "Estimate",
    "Finding",
    "Generator",
    "GeneratorState",
    "InputError",
    "InputWarning",
    "Interrupted",
    "LoadFactor",
    "LoadLevel",
    "LoadShaping",
    "Maintenance",
    "Network",
    "PeakingUnit",
    "PowerPoint",
    "Problem",
    "Result",
    "SolverError",
    "StateResult",
    "Storage",
    "Study",
    "StudyResult",
    "WindFarm",
    "assess",
    "availability",
    "bottlenecks",
    "built_in_networks",
    "check",
    "choose_portfolio",
    "contingencies",
    "credit",
    "expand",
    "fit_weibull",
    "import_network",
    "load",
    "load_result",
    "load_study",
    "master_lp",
    "plot",
    "save",
    "solve_state",
    "solve_states",
    "write_report",
]

_frame_support.provide(lambda: import_module("firmgrid.io.frames"))

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("firmgrid")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"firmgrid.{home}"), name)
        raise AttributeError(f"module 'firmgrid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
