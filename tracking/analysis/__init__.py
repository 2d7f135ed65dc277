"""From readings, simulated or measured, to an echo with its errors and warnings."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tracking.analysis.echoes import Echo

__all__ = ["Echo"]


def __getattr__(name: str) -> Any:
    # Measured data need none of the engines that this brings in.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from tracking.analysis.echoes import Echo

    return Echo
