"""The folder that an echo run leaves."""

from pathlib import Path

import numpy as np

from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.echo.picture import echo_figure
from tracking.jobs.echo.report import echo_report
from tracking.jobs.echo.result_file import write_result
from tracking.output.folder import staged
from tracking.output.tfs import write_tfs
from tracking.pictures.style import save_figure
from tracking.study.study import Study


def run_files(study: Study) -> tuple[str, ...]:
    monitors = ["monitors.tfs"] if study.monitor.names else []
    return "result.nc", "centroid.tfs", *monitors, "echo.png", "report.html"


def save_echo(result: EchoResult, folder: Path, overwrite: bool) -> None:
    with staged(folder, run_files(result.study), overwrite) as scratch:
        write_result(result, scratch / "result.nc")
        _write_tables(result, scratch)
        save_figure(echo_figure(result), scratch / "echo.png")
        echo_report(result).write(scratch / "report.html")


def _write_tables(result: EchoResult, folder: Path) -> None:
    """The signals as a measurement would give them: X and Y carry the monitors' noise, if any."""
    study, signal, noise = result.study, result.signal, result.study.monitor.noise or 0.0
    delay, centroid = study.require("echo.delay"), signal.centroid.copy()
    # Runs with other delays are other shots, and must not share their noise.
    random = np.random.default_rng([study.simulation.seed, 2, delay])
    centroid[::2] += random.normal(0.0, noise, centroid[::2].shape)
    columns = dict(zip(("X", "PX", "Y", "PY"), centroid, strict=True))
    headers = {
        "TYPE": "USER",
        "DELAY": delay,
        "KICK_SIGMA": result._as_set[0],
        "Q_KICK": result._as_set[1],
        "NOISE": noise,
    }
    table = {"TURN": np.arange(signal.alive.size), **columns, "ALIVE": signal.alive}
    write_tfs(folder / "centroid.tfs", {"NAME": "CENTROID"} | headers, table)
    if signal.monitors is not None:
        rows = signal.monitors.to_dataframe(["monitor", "turn"]).reset_index()
        x, y = (rows[name] + random.normal(0.0, noise, len(rows)) for name in ("x", "y"))
        table = {"BPM": rows.monitor, "TURN": rows.turn, "X": x, "Y": y, "ALIVE": rows.alive}
        write_tfs(folder / "monitors.tfs", {"NAME": "MONITORS"} | headers, table)
