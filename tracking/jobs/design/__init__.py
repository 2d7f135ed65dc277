"""From the echo that is wanted to the kickers that should be built."""
