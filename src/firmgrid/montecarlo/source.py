"""What every sample source offers. Any subclass in a module of `sources` can be chosen."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import ClassVar, NamedTuple

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.islanding import FeederLoads, IslandingControl
from firmgrid.arrays import Floats, Ints
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.montecarlo import sources
from firmgrid.montecarlo.importance.contingencies import Contingencies, margin_bands, screen
from firmgrid.montecarlo.importance.rare_losses import caveat, rare_losses
from firmgrid.montecarlo.stopping import StoppingRule
from firmgrid.recorders.batch import Batch, Control
from firmgrid.recorders.estimator import ControlVariateEstimator, RareLosses
from firmgrid.recorders.recorder import Span
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

DEFAULT_TOLERANCE = 0.01
DEFAULT_MAX_SAMPLES = 20_000_000


class Samples(NamedTuple):
    """What was drawn for one grid. Any grid with the same parts can be simulated on it."""

    number: Ints
    states: States
    """Empty for whole years, which follow from their numbers."""
    weights: Floats
    strata: Sequence[int] = ()

    def take(self, chosen: Ints) -> "Samples":
        states = self.states.take(chosen) if len(self.states.period) else self.states
        return Samples(self.number[chosen], states, self.weights[chosen])


Drawer = Callable[[int, int], Samples]
"""From the first sample's number and a count to the samples."""
Simulator = Callable[[Samples], Iterator[Batch]]
"""Evaluates samples, and yields them in order, some at a time."""


class Trial(NamedTuple):
    """How a study fared on its first plain samples."""

    samples: int
    share_done: float
    variance: float
    """Of one sample, over the square of the mean."""
    overlooks: bool
    """Whether such samples would probably miss rare losses that matter."""


@dataclass(frozen=True)
class Request:
    """The networks that are to share samples. `options` names the method."""

    grids: Sequence[Grid]
    options: Options
    plan: str = ""
    """What the keys of its plan begin with in a checkpoint."""
    aims: Sequence[Grid] = ()
    """The grids whose losses importance sampling is fitted to; by default the first."""
    controlled: bool = True
    """Whether the study takes the copper plate off its samples, where it can."""
    stream: str = ""
    """Sets these samples apart from others of the same seed."""
    stage: str = ""
    """What the names of its stages begin with in a checkpoint."""
    beyond_plate: bool = False
    """Whether to aim at what the network adds to the copper plate's loss, control or not."""
    islanding: bool = False
    """Whether the control of sampled states or days includes the loss of loads on feeders."""
    plates: dict[Grid, CopperPlate] = field(default_factory=dict)
    controls: dict[object, Control | None] = field(default_factory=dict)
    screened: dict[object, Contingencies] = field(default_factory=dict)
    """What any source has found out about a grid serves the others, and copies of this, too."""

    @cached_property
    def band(self) -> Ints:
        return margin_bands(self.aimed_at)

    def plate(self, grid: Grid) -> CopperPlate:
        if grid not in self.plates:
            self.plates[grid] = CopperPlate(grid)
        return self.plates[grid]

    def with_islanding(self, grid: Grid, plate: CopperPlate | None) -> Control | None:
        """The control, with the loss of the loads on feeders added if that is wanted."""
        if not (self.islanding and grid.branches):
            return plate
        if (key := (grid, plate)) not in self.controls:
            feeders = FeederLoads(grid)
            any_at_all = feeders.chance_by_bus.any()
            self.controls[key] = IslandingControl(grid, feeders, plate) if any_at_all else plate
        return self.controls[key]

    @property
    def aimed_at(self) -> Sequence[Grid]:
        return self.aims or self.grids[:1]

    @property
    def seed(self) -> str:
        return f"{self.options.seed}{self.stream}"


class SampleSource(ABC):
    """Samples depend on the seed, the parts' names and their own numbers alone."""

    method: ClassVar[str]
    priority: ClassVar[int] = 0
    """Of the sources of a method, the highest that makes an offer is used."""
    span: ClassVar[Span] = "state"
    noun: ClassVar[str] = "samples"
    stage: ClassVar[str] = ""
    """Under what name a checkpoint keeps its sums."""
    batch: int
    """The samples in a chunk."""

    def __init__(self, request: Request) -> None:
        self.request, self.options = request, request.options
        self._screened: dict[Grid, Contingencies] = {}

    @classmethod
    def offer(
        cls,
        request: Request,
        execution: Execution,
        trial: "Callable[[SampleSource, int], Trial] | None",
    ) -> "SampleSource | None":
        """A source, if this kind suits. `trial` runs the study on so many of another's samples."""
        return cls(request)

    @abstractmethod
    def drawer(self, grid: Grid) -> Drawer: ...

    def unweighted_drawer(self, grid: Grid) -> Drawer:
        """The same samples, sooner, for a caller that has no use for their weights."""
        return self.drawer(grid)

    @abstractmethod
    def simulator(self, grid: Grid, control: Control | None, options: Options) -> Simulator: ...

    def control(self, grid: Grid) -> Control | None:
        """The control variate for this grid, if there is to be one."""
        if self.options.plain or not self.request.controlled:
            return None
        plate = self.request.plate(grid)
        return self.request.with_islanding(grid, plate) if self.span == "state" else plate

    def screen(self, grid: Grid, execution: Execution) -> Contingencies:
        """The grid's harmful sets of outages. Those of the same request are found only once."""
        request = self.request
        control = self._screening_control(grid)
        controlled = request.beyond_plate or control is not None
        known, setting = request.screened, (self.options.evaluator, request.band, execution)
        if (key := (grid, controlled, request.band.tobytes())) not in known:
            known[key] = screen(control or request.plate(grid), *setting, controlled=controlled)
        self._screened[grid] = known[key]
        return known[key]

    def _screening_control(self, grid: Grid) -> Control | None:
        """Days must still draw what their control sums, since they count the interruptions."""
        return None if self.span == "day" else self.control(grid)

    def look_for_rare_losses(self, execution: Execution) -> None:
        """Screen the grids, so that errors and notes allow for what plain samples may miss."""
        for grid in self.request.aimed_at:
            if not self.estimator(grid).is_exact:
                self.screen(grid, execution)

    def rare_losses(self, grid: Grid) -> RareLosses | None:
        """What was screened, if samples meet it only as often as it occurs."""
        found = self._screened.get(grid)
        return found and rare_losses(grid, found, in_years=self.span == "year")

    def caveats(self, samples: int, tolerance: float | None) -> tuple[bool, list[str]]:
        """Whether something that matters may have been missed, and notes on what."""
        each = [
            caveat(
                self._screening_control(grid) or self.request.plate(grid),
                found,
                self.rare_losses(grid),
                samples,
                tolerance or DEFAULT_TOLERANCE,
            )
            for grid, found in self._screened.items()
        ]
        serious, notes = max(each, default=(False, []))
        return serious, notes

    def unseen_share(self, grid: Grid) -> float:
        """How much of the whole load an event that was not seen could add to a sample."""
        return 1.0

    def bound_factor(self, grid: Grid) -> float:
        """How many times as large as that it could be, at worst."""
        return 1.0

    def estimator(self, grid: Grid) -> ControlVariateEstimator:
        shortcuts = self.options.evaluator.shortcuts
        return ControlVariateEstimator(
            grid,
            self.control(grid),
            self.unseen_share(grid),
            self.rare_losses(grid),
            self.bound_factor(grid),
            shortcuts=shortcuts,
        )

    def rule(
        self, tolerance: float = DEFAULT_TOLERANCE, most: int = DEFAULT_MAX_SAMPLES
    ) -> StoppingRule:
        """From the options, with these defaults."""
        options = self.options
        if options.samples:
            return StoppingRule(None, options.samples)
        return StoppingRule(options.tolerance or tolerance, options.max_samples or most)


def choose_source(
    request: Request,
    execution: Execution,
    trial: Callable[[SampleSource, int], Trial] | None = None,
) -> SampleSource:
    """Without a `trial` to judge by, importance sampling is used wherever it can be."""
    for module in pkgutil.iter_modules(sources.__path__):
        import_module(f"{sources.__name__}.{module.name}")
    kinds, pending = [], SampleSource.__subclasses__()
    while pending:
        pending += (kind := pending.pop()).__subclasses__()
        kinds += [kind] * (getattr(kind, "method", None) == request.options.method)
    kinds.sort(key=lambda kind: (-kind.priority, kind.__name__))
    source = next(filter(None, (kind.offer(request, execution, trial) for kind in kinds)))
    options = request.options
    if not (execution.interrupted or (options.plain and (options.samples or options.years))):
        with execution.stoppable():
            source.look_for_rare_losses(execution)
    return source
