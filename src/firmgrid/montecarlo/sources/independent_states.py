"""States drawn independently, as often as they occur."""

from collections.abc import Iterator

from firmgrid.evaluate.protocol import batch_size, new_evaluator
from firmgrid.evaluate.spare_cost import affordable_share
from firmgrid.execution.options import Options
from firmgrid.montecarlo.source import Drawer, Request, Samples, SampleSource, Simulator
from firmgrid.montecarlo.states.sampler import Sampler
from firmgrid.recorders.batch import Batch, Control, evaluate_states, one_each
from firmgrid.system.grid import Grid

_CAUTIOUS_BATCH, _SHARED_BATCH = 2**17, 2**16
_MANY_RAYS, _PROBED_SHARE, _LEAST_PROBES = 200, 1 / 256, 6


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
    evaluator = new_evaluator(grid, options.evaluator)
    share = affordable_share(grid, options.evaluator) if options.quality else 1.0
    if grid.flow != "copperplate" and grid.periods.ray.max() > _MANY_RAYS:
        share = min(share, _PROBED_SHARE)
    probing = Sampler(grid, f"{options.seed}/spare") if options.quality and share < 1 else None

    def probed(samples: int) -> int:
        """How many of the first so many samples are; one of each of the first chunks at least."""
        return max(int(samples * share), min(-(-samples // batch), _LEAST_PROBES))

    def simulate(samples: Samples) -> Iterator[Batch]:
        probes, start, size = None, int(samples.number[0]), len(samples.number)
        if probing and (count := probed(start + size) - probed(start)):
            probes = evaluate_states(evaluator, control, probing.states(start, count), quality=True)
        yield evaluate_states(
            evaluator,
            control,
            samples.states,
            samples.weights,
            quality=options.quality,
            spare=probing is None,
            strata=samples.strata,
            probes=probes,
        )

    return simulate
