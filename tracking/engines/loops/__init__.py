"""Inner loops in Numba, for the engines that have them: compiled once, and kept on disk."""
