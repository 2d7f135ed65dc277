"""A scan's answer in words, the same in the terminal, the picture and the report."""

from tracking.scan.result import ScanResult
from tracking.wording import with_error


def scan_sentence(result: ScanResult) -> str:
    if result.best is None:
        peak = float(result.dataset["peak"].fillna(0).max())
        highest = f". The highest peak is {peak:.2g}" if peak else ""
        return f"No echo at any of the {result.grid.size:,} points{highest}"
    best = result.figures_at(result.best)
    amplitude = with_error(best["amplitude"], best["error"])
    return f"Highest echo: {amplitude} of the kick, at {result.grid.label_at(result.best)}"
