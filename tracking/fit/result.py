"""Where the first release kept these names."""

from tracking.analysis.estimate import Estimate
from tracking.jobs.fit.findings import FitResult

__all__ = ["Estimate", "FitResult"]
