"""Where the first release kept these names."""

from tracking.jobs.echo.findings import KickerSetting
from tracking.jobs.echo.result import EchoResult

__all__ = ["EchoResult", "KickerSetting"]
