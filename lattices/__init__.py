"""Rings in Xsuite and MAD-X, and the kickers installed in them."""

from lattices.export import export_madx, export_xsuite
from lattices.insertion import install, remove
from lattices.loading import iota, load_ring
from lattices.placement import place
from lattices.ring import Ring
from lattices.smooth import smooth_ring
from lattices.timed import TimedKicker

__all__ = [
    "Ring",
    "TimedKicker",
    "export_madx",
    "export_xsuite",
    "install",
    "iota",
    "load_ring",
    "place",
    "remove",
    "smooth_ring",
]
