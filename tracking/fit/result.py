"""Where the first release kept these names."""

from tracking.jobs.fit.findings import Estimate
from tracking.jobs.fit.result import FitResult

__all__ = ["Estimate", "FitResult"]
