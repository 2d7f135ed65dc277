"""From a signal to an echo, with its errors and warnings."""

from tracking.analysis.echoes import Echo

__all__ = ["Echo"]
