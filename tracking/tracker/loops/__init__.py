"""Inner loops in Numba: compiled once, and kept on disk."""
