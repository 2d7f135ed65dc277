"""A scan as its user holds it."""

from typing import TYPE_CHECKING

from tracking.jobs.scan.findings import ScanFindings
from tracking.jobs.scan.wording import scan_sentence
from tracking.output.wording import brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ScanResult(ScanFindings):
    def __repr__(self) -> str:
        return brief(self, scan_sentence(self), self.warnings)

    def plot(self) -> "Figure":
        """The echo against the varied keys, as curves or as a heat map."""
        from tracking.jobs.scan.picture import scan_figure

        return scan_figure(self)
