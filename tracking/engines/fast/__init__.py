"""Echoes from the ring's measured normal form: real kicks, and no tracking between them."""
