"""The ways to get a monitor's signal from an experiment. Each has one `run`."""
