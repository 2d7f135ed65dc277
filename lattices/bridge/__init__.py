"""Carries a ring from MAD-X to Xsuite or back, and holds the one against the other."""
