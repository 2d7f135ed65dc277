"""Where the first release kept these names."""

from tracking.jobs.fit.findings import Estimate, FitResult

__all__ = ["Estimate", "FitResult"]
