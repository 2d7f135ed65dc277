"""A scan's answer in words, the same in the terminal, the picture and the report."""

from collections import Counter

from tracking.jobs.scan.findings import ScanResult
from tracking.output.call import Call
from tracking.output.wording import with_error

_MOST_ROWS = 30


def headline(result: ScanResult) -> str:
    if result.best is None:
        peak = float(result.dataset["peak"].fillna(0).max())
        highest = f". The highest peak is {peak:.2g}" if peak else ""
        return f"No echo at any of the {result.grid.size:,} points{highest}"
    best = result.figures_at(result.best)
    amplitude = with_error(best["amplitude"], best["error"])
    return f"Highest echo: {amplitude} of the kick, at {result.grid.label_at(result.best)}"


def describe(result: ScanResult, call: Call) -> None:
    grid = result.grid
    call.say(f"{headline(result)}.", "")
    if grid.size <= _MOST_ROWS:
        rows = [[*(axis.key for axis in grid.axes), "echo", "lost", "engine"]]
        for index in range(grid.size):
            point, labels = result.figures_at(index), grid.labels_at(index)
            if point["engine"] is None:
                rows.append([*labels, "failed", "", ""])
                continue
            echo = with_error(point["amplitude"], point["error"]) if point["turn"] else "none"
            rows.append([*labels, echo, f"{100 * point['lost']:.3g}%", point["engine"]])
        call.table(rows)
    else:
        counts = Counter(engine or "failed" for engine in result.dataset["engine"].values.flat)
        call.table([(name, f"{count:,} points") for name, count in counts.items()])
    call.say("")
