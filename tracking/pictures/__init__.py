"""Figures, each drawn from a finished result."""
