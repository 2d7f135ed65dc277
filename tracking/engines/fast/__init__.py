"""Echoes from the ring's measured normal form: real kicks, and no tracking between them."""

from tracking.engines.fast.engine import run

__all__ = ["run"]
