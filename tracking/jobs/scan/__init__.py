"""Scans: an echo run at each point of a grid over a study's keys."""
