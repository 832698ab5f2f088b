"""What a network needs in order to take and give DataFrames.

They are read as files are, by a layer that is built on this one. The package's `__init__` stands
above both, and provides the reader.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol


class FrameSupport(Protocol):
    def read_frames(self, arguments: Mapping[str, Any]) -> Any:
        """The network of these arguments, some of whose tables are DataFrames."""

    def write_frames(self, network: Any) -> dict[str, Any]:
        """The network's tables, by name."""


_provider: Callable[[], FrameSupport]


def provide(provider: Callable[[], FrameSupport]) -> None:
    """`provider` is not called before a DataFrame is met, as pandas is slow to import."""
    global _provider
    _provider = provider


def frame_support() -> FrameSupport:
    return _provider()


def is_frame(table: object) -> bool:
    """Whether this is a pandas DataFrame, found without importing pandas."""
    return hasattr(table, "columns") and hasattr(table, "index")
