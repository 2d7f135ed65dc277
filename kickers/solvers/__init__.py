"""Solvers of Laplace's equation between the plates and the pipe. Each gives a `Solution`."""
