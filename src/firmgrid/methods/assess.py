"""The one verb."""

from firmgrid.flow.grid import Flow, Grid
from firmgrid.jit import stopwatch
from firmgrid.methods.enumeration import enumerate_states, is_quick
from firmgrid.methods.options import Method, Options, Progress
from firmgrid.methods.sampling import sample
from firmgrid.methods.sources import sources_of
from firmgrid.model.network import Network
from firmgrid.results.result import Result

_RUN = {"enumeration": enumerate_states, "sampling": sample}


def assess(
    network: Network,
    *,
    method: Method | None = None,
    flow: Flow | None = None,
    peak: bool = False,
    load_scale: float = 1.0,
    quality: bool = True,
    seed: int = 1,
    plain: bool = False,
    samples: int | None = None,
    tolerance: float | None = None,
    max_samples: int | None = None,
    order: int | None = None,
    threshold: float | None = None,
    max_states: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """How often the network fails to serve its load, by how much and where.

    Args:
        method: by default complete enumeration where that is quick, and otherwise sampling.
        flow: by default `dc` if every branch has a reactance, else `transport`; `copperplate`
            for a single bus.
        peak: hold every bus at its `load_mw` for the whole period.
        load_scale: a factor on every load.
        quality: also compute the eight quality indices.
        seed: keys the random streams.
        plain: turn variance reduction off.
        samples: draw exactly this many states.
        tolerance: or draw until EENS has this relative standard error (0.01),
        max_samples: but no more than this many (20 million).
        order: enumerate combinations of up to this many outages,
        threshold: that are at least this probable,
        max_states: and no more than this many, the most probable first.
        progress: called now and then with the share of the work that is done.

    >>> import firmgrid as fg
    >>> print(fg.assess(fg.load("four-bus")).elns)
    20.51333 MW
    """
    options = Options(
        method=method,
        quality=bool(quality),
        plain=bool(plain),
        seed=seed,
        samples=samples,
        tolerance=tolerance,
        max_samples=max_samples,
        order=order,
        threshold=threshold,
        max_states=max_states,
    )
    with stopwatch() as elapsed:
        grid = Grid(network, flow, peak=peak, load_scale=load_scale)
        method = _choose_method(grid, options)
        findings = _RUN[method](grid, options, progress or (lambda _: None))
        seconds = elapsed()
    if not sources_of(grid):
        findings.notes.append("No part has outage data, so nothing ever fails in this result.")
    settings = {"method": method, "flow": grid.flow, "peak": bool(peak)}
    return Result(
        network=network.name,
        method=method,
        flow=grid.flow,
        seed=options.seed if method == "sampling" else None,
        hours=network.hours,
        seconds=seconds,
        options=options.given() | settings | {"load_scale": float(load_scale)},
        **vars(findings),
    )


def _choose_method(grid: Grid, options: Options) -> Method:
    methods = options.methods()
    if len(methods) == 1:
        return methods[0]
    return "enumeration" if not options.plain and is_quick(grid) else "sampling"
