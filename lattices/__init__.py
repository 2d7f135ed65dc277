"""Rings in Xsuite and MAD-X, and the kickers installed in them."""
