"""What a study hands back when Ctrl-C stops it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from firmgrid import ctrl_c
from firmgrid.results.result import Interrupted, Result
from firmgrid.results.study_result import StudyResult

P = ParamSpec("P")
R = TypeVar("R", bound=StudyResult)

_TOO_EARLY = "This result is partial: the run was interrupted before it had any estimate."


def interruptible(kind: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Raise `Interrupted` with a partial result: the study's own, or else one with no figures."""

    def decorate(study: Callable[P, R]) -> Callable[P, R]:
        @wraps(study)
        def guarded(*args: P.args, **kwargs: P.kwargs) -> R:
            try:
                with ctrl_c.handled():
                    result = study(*args, **kwargs)
            except KeyboardInterrupt:
                subject = args[0] if args else kwargs.get("network", kwargs.get("study"))
                raise Interrupted(
                    _empty(kind, getattr(subject, "network", subject), kwargs)
                ) from None
            if result.partial:
                raise Interrupted(result)
            return result

        return guarded

    return decorate


def _empty(kind: str, network: Any, asked: dict[str, Any]) -> StudyResult:
    common: dict[str, Any] = {name: asked.get(name) or "undecided" for name in ("method", "flow")}
    common |= {"network": network.name, "inputs": network, "hours": network.hours, "seed": None}
    common |= {"samples": 0, "seconds": 0.0, "converged": False, "partial": True}
    if kind != "assessment":
        return StudyResult(kind=kind, notes=[_TOO_EARLY], **common)
    return Result(quality={}, bus_indices={}, notes=[_TOO_EARLY], **common)
