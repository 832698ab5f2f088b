"""States drawn independently, as often as they occur."""

from collections.abc import Iterator

from firmgrid.evaluate.protocol import batch_size, new_evaluator
from firmgrid.execution.options import Options
from firmgrid.montecarlo.source import Drawer, Request, Samples, SampleSource, Simulator
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.recorders.batch import Batch, Control, evaluate_states, one_each
from firmgrid.system.grid import Grid

_CAUTIOUS_BATCH, _SHARED_BATCH = 2**17, 2**16
_LARGE_GRID, _MANY_RAYS, _PROBED_SHARE = 500, 200, 1 / 256


class IndependentStates(SampleSource):
    method = "sampling"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.batch = batch_size(request.grids[0], self.options.evaluator)
        if len(request.grids) > 1 or request.plan:
            self.batch = min(self.batch, _SHARED_BATCH)
        elif not self.options.samples:
            self.batch = min(self.batch, _CAUTIOUS_BATCH)

    def drawer(self, grid: Grid) -> Drawer:
        sampler = Sampler(grid, self.request.seed)

        def draw(start: int, count: int) -> Samples:
            numbers, ones = one_each(count)
            return Samples(start + numbers, sampler.states(start, count), ones)

        return draw

    def simulator(self, grid: Grid, control: Control | None, options: Options) -> Simulator:
        return state_simulator(grid, control, options, self.batch)


def state_simulator(grid: Grid, control: Control | None, options: Options, batch: int) -> Simulator:
    """Unlimited demand makes a hard LP. Where states cannot share its answer, few get it."""
    evaluator, share = new_evaluator(grid, options.evaluator), (_LARGE_GRID / len(grid.buses)) ** 2
    if grid.flow != "copperplate" and grid.periods.ray.max() > _MANY_RAYS:
        share = min(share, _PROBED_SHARE)
    probing = Sampler(grid, f"{options.seed}/spare") if options.quality and share < 1 else None
    count = max(int(batch * share), 2)

    def simulate(samples: Samples) -> Iterator[Batch]:
        probes = None
        if probing:
            few = probing.states(int(samples.number[0]), min(count, len(samples.number)))
            probes = evaluate_states(evaluator, control, few, quality=True)
        yield evaluate_states(
            evaluator,
            control,
            samples.states,
            samples.weights,
            quality=options.quality,
            spare=probes is None,
            strata=samples.strata,
            probes=probes,
        )

    return simulate
