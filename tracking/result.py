"""Where the first release kept these names."""

from tracking.jobs.echo.findings import EchoResult, KickerSetting

__all__ = ["EchoResult", "KickerSetting"]
