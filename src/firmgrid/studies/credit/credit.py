"""Capacity credit: what resources are worth in load carried, or in firm capacity replaced."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import cache
from numbers import Real
from typing import Any, Literal

from firmgrid.errors import InputError
from firmgrid.execution.backends import plan_execution
from firmgrid.execution.options import Method, Options, Progress, no_progress
from firmgrid.jit import stopwatch
from firmgrid.model.components import Branch, Bus, Generator
from firmgrid.model.network import Network
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.stats.estimate import Estimate
from firmgrid.studies.credit.crossing import Crossings, Curve
from firmgrid.studies.credit.risk import Risk, RiskMeter
from firmgrid.studies.method_choice import choose_method
from firmgrid.system.grid import Flow, Grid

Metric = Literal["lole", "eens"]
_METRICS: dict[str, tuple[int, str]] = {"lole": (0, "h"), "eens": (1, "MWh")}
_TYPICAL_MEASURES = 60
_STEPS = (
    "LOLE rises in coarse steps here, and no amount gives exactly the risk sought, so the figures "
    "are interpolated between steps. EENS has no steps."
)


def credit(
    network: Network,
    resources: Iterable[str] = (),
    *,
    target_lole: float | None = None,
    metric: Metric = "lole",
    method: Method | None = None,
    flow: Flow | None = None,
    peak: bool = False,
    load_scale: float = 1.0,
    seed: int = 1,
    plain: bool = False,
    samples: int | None = None,
    years: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> StudyResult:
    """The capacity credit of the named parts together, and the peak load that meets a target.

    The `indices` are `elcc`, the flat load that the resources let the network add at unchanged
    risk; `efc`, the never-failing capacity that would lower the risk as they do; and, with a
    `target_lole` in hours, `peak_load`. Risk is the `metric`. The other arguments are those of
    `assess`; every trial uses the same draws, 2^20 states or 4096 years by default.

    >>> import firmgrid as fg
    >>> network = fg.load("rbts").add(fg.Generator("firm", bus="3", capacity_mw=12))
    >>> print(fg.credit(network, ["firm"], flow="copperplate").indices["elcc"])
    12.00000 MW
    """
    names = [resources] if isinstance(resources, str) else list(dict.fromkeys(map(str, resources)))
    options = Options(method=method, seed=seed, plain=plain, samples=samples, years=years)
    with stopwatch() as elapsed:
        method, grid = choose_method(network, options, flow, peak=peak, load_scale=load_scale)
        _check_question(grid, names, target_lole, metric)
        execution = plan_execution(network, {}, workers, scheduler, None, None)
        meter = RiskMeter(method, grid, options, execution, peak=peak)
        search = _Search(meter, grid.network, progress or no_progress)
        indices, rows = search.credits(names, metric) if names else ({}, [])
        if target_lole is not None:
            indices |= search.peak_load(target_lole)
        seconds = elapsed()
    asked = {"resources": names, "target_lole": target_lole, "metric": metric, "method": method}
    setting = {"flow": grid.flow, "peak": bool(peak), "load_scale": float(load_scale)}
    return StudyResult(
        kind="credit",
        network=network.name,
        method=method,
        flow=grid.flow,
        seed=options.seed if meter.samples else None,
        hours=network.hours,
        samples=meter.samples,
        years=meter.samples if method == "sequential" else None,
        seconds=seconds,
        options=options.given() | asked | setting,
        inputs=network,
        notes=[*network.notes, *search.notes],
        indices=indices,
        breakdowns={"cases": rows} if rows else {},
    )


def _check_question(grid: Grid, names: Sequence[str], target: object, metric: str) -> None:
    network = grid.network
    if not names and target is None:
        raise InputError("name the resources to credit (--resource), or a target (--target-lole)")
    if metric not in _METRICS:
        raise InputError(f"metric must be lole or eens, not {metric!r}")
    if target is not None and not (isinstance(target, Real) and 0 < float(target) < network.hours):
        raise InputError(f"target_lole must be above 0 and below {network.hours} h, not {target!r}")
    if not network.peak_mw:
        raise InputError("the network has no load")
    for name in names:
        if isinstance(network.find(name), Bus):
            raise InputError(f"{name!r} is a bus: name the resources at it")
        if isinstance(network.find(name), Branch) and grid.flow == "copperplate":
            raise InputError(f"the copper plate cannot model branch {name!r}: choose another flow")


class _Search:
    def __init__(self, meter: RiskMeter, network: Network, progress: Progress) -> None:
        sites = [dataclasses.replace(bus, site_capacity_mw=None) for bus in network.buses]
        self._meter, self._network, self._progress = meter, network.replace(buses=sites), progress
        self._measures, self._peak_mw = 0, network.peak_mw
        self.notes: list[str] = []

    def credits(self, names: Sequence[str], metric: str) -> tuple[dict[str, Estimate], list[Row]]:
        """Each credit is the distance between two curves at one risk."""
        full, column = self._network, _METRICS[metric][0]
        base, parts = full.remove(*names), [full.find(name) for name in names]
        sizes = [
            (p.bus, getattr(p, "capacity_mw", 0) or getattr(p, "power_mw", 0))
            for p in parts
            if hasattr(p, "bus")
        ]
        size = sum(mw for _, mw in sizes)
        places = sizes if size else [(bus.name, bus.load_mw) for bus in full.buses]
        with_them = self._curve(full)
        without = self._curve(base)
        replaced = self._curve(base, places)
        if not without(0).mean[column]:
            raise InputError(
                "no load was lost without these resources, so there is no risk to compare: "
                "raise the load, or draw more"
            )
        indices: dict[str, Estimate] = {}
        missing = []
        crossings = self._crossings(column, size or self._peak_mw / 50)
        for name, kept, other in (("elcc", without, with_them), ("efc", with_them, replaced)):
            level, found = float(kept(0).mean[column]), None
            here, there = (crossings.stress_at(curve, level) for curve in (kept, other))
            if here is not None and there is not None:
                value = there - here if name == "elcc" else here - there
                found = crossings.estimate(value, other, level, there, kept(0))
            if found is None:
                missing.append(name.upper())
                continue
            indices |= {name: found} | (
                {f"{name}_share": found.scaled(1 / size, "")} if size else {}
            )
        self._remark(crossings, missing)
        cases = (("without", without(0)), ("with", with_them(0)))
        return indices, [{"case": case, **_estimates(risk, without(0))} for case, risk in cases]

    def peak_load(self, target: float) -> dict[str, Estimate]:
        """The highest load of the whole system, as forecast and before any shaping."""
        forecast = self._network.replace(load_uncertainty=(), load_shaping=())
        peak_mw = float(
            Grid(forecast, "copperplate", peak=self._meter.peak).periods.total_load.max()
        )

        @cache
        def scaled(more_mw: float) -> Risk:
            return self._measure(self._network.scale_load(max(1 + more_mw / peak_mw, 0.0)))

        crossings, found = self._crossings(0, peak_mw / 20), None
        more_mw = crossings.stress_at(scaled, target) if peak_mw else None
        if more_mw is not None and peak_mw + more_mw > 0:
            found = crossings.estimate(peak_mw + more_mw, scaled, target, more_mw, None)
        self._remark(crossings, [] if found else ["peak load"])
        return {"peak_load": found} if found else {}

    def _measure(self, network: Network, added_load_mw: float = 0.0) -> Risk:
        self._measures += 1
        self._progress(self._measures / (self._measures + _TYPICAL_MEASURES / 2))
        return self._meter.measure(network, added_load_mw)

    def _curve(self, network: Network, firm_at: Sequence[tuple[str, float]] = ()) -> Curve:
        """Negative stress is firm capacity at these buses, in these shares, or else less load."""
        total = sum(share for _, share in firm_at)

        @cache
        def curve(stress_mw: float) -> Risk:
            if stress_mw >= 0 or not firm_at:
                return self._measure(network, stress_mw)
            firm = [
                Generator(f"firm capacity {n}", bus=bus, capacity_mw=-stress_mw * share / total)
                for n, (bus, share) in enumerate(firm_at)
            ]
            return self._measure(network.add(*firm))

        return curve

    def _crossings(self, column: int, step_mw: float) -> Crossings:
        exact = self._meter.method in ("convolution", "enumeration")
        resolution = self._peak_mw * (1e-11 if exact else 1e-5)
        return Crossings(column, step_mw, 4 * max(self._peak_mw, step_mw), resolution)

    def _remark(self, crossings: Crossings, missing: Iterable[str]) -> None:
        why = "too little loss was seen, or " * bool(self._meter.samples)
        self.notes += [f"There is no {name}: {why}no amount gives that risk." for name in missing]
        if crossings.interpolated and _STEPS not in self.notes:
            self.notes.append(_STEPS)


def _estimates(risk: Risk, worse: Risk) -> dict[str, Estimate]:
    """Where no loss was drawn, the error is that of the worse case."""
    return {
        name: Estimate(risk.mean[n], risk.error(n) or worse.error(n) * (not risk.mean[n]), unit)
        for name, (n, unit) in _METRICS.items()
    }
