"""Particles through a line, with its kickers, monitors and effects. It knows no echo."""
