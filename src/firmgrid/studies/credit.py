"""Capacity credit: what resources are worth in load carried, or in firm capacity replaced."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from numbers import Real
from typing import Any, Literal

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from firmgrid.errors import InputError
from firmgrid.flow.grid import Flow
from firmgrid.jit import stopwatch
from firmgrid.methods.choice import choose_method
from firmgrid.methods.options import Method, Options, Progress
from firmgrid.methods.running import plan_execution
from firmgrid.model.components import Bus, Generator
from firmgrid.model.network import Network
from firmgrid.results.estimate import Estimate
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.results.tally import CONFIDENCE
from firmgrid.studies.risk import Risk, RiskMeter

Metric = Literal["lole", "eens"]
_METRICS: dict[str, tuple[int, str]] = {"lole": (0, "h"), "eens": (1, "MWh")}
_TYPICAL_MEASURES = 40

Curve = Callable[[float], Risk]
"""Risk as a function of stress in MW: more load, or less firm capacity."""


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
    names = [resources] if isinstance(resources, str) else list(map(str, resources))
    options = Options(method=method, seed=seed, plain=bool(plain), samples=samples, years=years)
    with stopwatch() as elapsed:
        method, grid = choose_method(network, options, flow, peak=peak, load_scale=load_scale)
        _check_question(grid.network, names, target_lole, metric)
        execution = plan_execution(network, {}, workers, scheduler, None, None)
        meter = RiskMeter(method, grid.flow, options, execution, peak=peak)
        search = _Search(meter, grid.network, progress or (lambda _: None))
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


def _check_question(network: Network, names: Sequence[str], target: object, metric: str) -> None:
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


class _Search:
    def __init__(self, meter: RiskMeter, network: Network, progress: Progress) -> None:
        sites = [dataclasses.replace(bus, site_capacity_mw=None) for bus in network.buses]
        self._meter, self._network, self._progress = meter, network.replace(buses=sites), progress
        self._measures, self._peak_mw = 0, network.peak_mw
        exact = meter.method in ("convolution", "enumeration")
        self._resolution_mw = self._peak_mw * (1e-11 if exact else 1e-5)
        self.notes: list[str] = []

    def credits(self, names: Sequence[str], metric: str) -> tuple[dict[str, Estimate], list[Row]]:
        """Each credit is the distance between two curves at one risk.

        LOLE rises in steps, so both ends are sought: the most stress with no more than that risk.
        """
        full, column = self._network, _METRICS[metric][0]
        base, parts = full.remove(*names), [full.find(name) for name in names]
        sizes = [
            (p.bus, getattr(p, "capacity_mw", 0) or getattr(p, "power_mw", 0))
            for p in parts
            if hasattr(p, "bus")
        ]
        size = sum(mw for _, mw in sizes)
        places = sizes if size else [(bus.name, bus.load_mw) for bus in full.buses]
        with_them, without, replaced = (
            self._curve(full),
            self._curve(base),
            self._curve(base, places),
        )
        if not without(0).mean[column]:
            raise InputError(
                "no load was lost without these resources, so there is no risk to compare: "
                "raise the load, or draw more"
            )
        indices, step = {}, size or self._peak_mw / 50
        for name, kept, other in (("elcc", without, with_them), ("efc", with_them, replaced)):
            level = kept(0).mean[column]
            here, there = (self._most_stress(one, column, level, step) for one in (kept, other))
            if here is None or there is None:
                self.notes.append(f"There is no {name.upper()}: no such amount gives equal risk.")
                continue
            value = there - here if name == "elcc" else here - there
            indices[name] = self._estimate(value, other, there, column, kept(0))
            if size:
                indices[f"{name}_share"] = indices[name].scaled(1 / size, "")
        cases = (("without", without(0)), ("with", with_them(0)))
        return indices, [{"case": case, **_estimates(risk)} for case, risk in cases]

    def peak_load(self, target: float) -> dict[str, Estimate]:
        @cache
        def scaled(more_mw: float) -> Risk:
            return self._measure(self._network.scale_load(max(1 + more_mw / self._peak_mw, 0.0)))

        more_mw = self._most_stress(scaled, 0, target, self._peak_mw / 20)
        if more_mw is None or more_mw < 2 * self._resolution_mw - self._peak_mw + 1e-3:
            self.notes.append(f"No peak load has a LOLE of {target:g} h.")
            return {}
        return {"peak_load": self._estimate(self._peak_mw + more_mw, scaled, more_mw, 0, None)}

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

    def _most_stress(self, curve: Curve, column: int, level: float, step: float) -> float | None:
        """Where the risk first exceeds the level, looking up to four peak loads away."""

        def excess(stress_mw: float) -> float:
            risk, limit = max(curve(stress_mw).mean[column], 0.0), level * (1 + 1e-9) + 1e-300
            return float((risk - limit) / (risk + limit))

        within, near = excess(0) <= 0, 0.0
        far = step if within else -step
        if within and excess(self._resolution_mw) > 0:
            return 0.0
        while (excess(far) <= 0) == within:
            near, far = far, 2 * far
            if abs(near) > 4 * max(self._peak_mw, step):
                return None
        return float(brentq(excess, near, far, xtol=self._resolution_mw, maxiter=500))

    def _estimate(
        self, value: float, curve: Curve, at: float, column: int, paired: Risk | None
    ) -> Estimate:
        """The error in risk, of the paired difference if there is one, over the curve's slope."""
        risk, width = curve(at), self._peak_mw / 200
        gaps = risk.batches[:, column] - (paired.batches[:, column] if paired else 0.0)
        error = float(risk.doubt[column] + (paired.doubt[column] if paired else 0.0))
        if len(gaps) == 1 and not error:
            return Estimate(round(value, 5), 0.0, "MW")
        error += gaps.std(ddof=1) / math.sqrt(len(gaps)) if len(gaps) > 1 else 0.0
        rise = 0.0
        while rise <= 0 and width < 4 * self._peak_mw:
            rise, width = (curve(at + width).mean - curve(at - width).mean)[column], 2 * width
        stderr = math.hypot(error * width / rise if rise > 0 else width, self._resolution_mw)
        if len(gaps) == 1:
            return Estimate(value, stderr, "MW")
        half = float(stdtrit(len(gaps) - 1, (1 + CONFIDENCE) / 2)) * stderr
        return Estimate(
            value, stderr, "MW", lower=value - half, upper=value + half, confidence=CONFIDENCE
        )


def _estimates(risk: Risk) -> dict[str, Estimate]:
    count = len(risk.batches)
    errors = risk.batches.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else risk.doubt
    return {name: Estimate(risk.mean[n], errors[n], unit) for name, (n, unit) in _METRICS.items()}
