"""What a run tells its caller while it goes on."""

from collections.abc import Callable
from typing import Self

Progress = Callable[[float], None]
"""Called now and then with the share of the work that is done."""


class Status(float):
    """A share of the work that also holds the estimate so far, and the time left if known."""

    estimate: str
    seconds_left: float | None

    def __new__(cls, done: float, estimate: str = "", seconds_left: float | None = None) -> Self:
        status = super().__new__(cls, done)
        status.estimate, status.seconds_left = estimate, seconds_left
        return status
