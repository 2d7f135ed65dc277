"""One run of the experiment, and its echo."""
