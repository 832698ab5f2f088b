"""What every recorder offers. Any subclass in a module of this package takes part."""

import pkgutil
from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib import import_module
from typing import ClassVar, Literal

from firmgrid import recorders
from firmgrid.execution.options import Options
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.estimator import ControlVariateEstimator
from firmgrid.results.findings import Findings
from firmgrid.stats.accumulator import Accumulator
from firmgrid.system.grid import Grid

Span = Literal["state", "day", "year"]
"""What one sample is."""
IN_TIME: tuple[Span, ...] = ("day", "year")


@dataclass(frozen=True)
class Setting:
    grid: Grid
    options: Options
    span: Span
    estimator: ControlVariateEstimator


class Recorder(ABC):
    """It keeps no sums of its own, so chunks can run anywhere and a checkpoint has them all."""

    order: ClassVar[int] = 100
    """Its turn to finalise; it can build on the findings of those before it."""
    spans: ClassVar[tuple[Span, ...]] = ("state", *IN_TIME)
    """The samples that it can use. Beside days, a few whole years serve those that need them."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.grid, self.estimator = setting, setting.grid, setting.estimator
        self.hours = setting.grid.network.hours

    @classmethod
    def wanted(cls, grid: Grid, options: Options) -> bool:
        return True

    @abstractmethod
    def record(self, batch: Batch, into: Accumulator) -> None:
        """Add its tallies, sums and logs of this batch, under names that no other uses."""

    def compact(self, total: Accumulator) -> None:  # noqa: B027
        """Called after each merge, to keep its logs bounded."""

    @abstractmethod
    def finalise(self, total: Accumulator, findings: Findings) -> None:
        """Add its indices, tables and notes."""


def recorders_for(setting: Setting) -> list[Recorder]:
    for module in pkgutil.iter_modules(recorders.__path__):
        import_module(f"{recorders.__name__}.{module.name}")
    return [
        kind(setting)
        for kind in sorted(Recorder.__subclasses__(), key=lambda kind: (kind.order, kind.__name__))
        if setting.span in kind.spans and kind.wanted(setting.grid, setting.options)
    ]


def record_all(every: list[Recorder], batch: Batch) -> Accumulator:
    sums = Accumulator(batch.size)
    for recorder in every:
        recorder.record(batch, sums)
    return sums
