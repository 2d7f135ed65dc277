"""The example study, for a new user to start from."""
