"""Where the first release kept the fit. It is now in `tracking.jobs.fit`."""
