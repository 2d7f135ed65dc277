"""The folder that an echo run leaves."""

from pathlib import Path

import numpy as np

from tracking.jobs.echo.findings import EchoFindings
from tracking.jobs.echo.picture import echo_figure
from tracking.jobs.echo.report import echo_report
from tracking.jobs.echo.result_file import write_result
from tracking.output.folder import staged
from tracking.output.tfs import write_tfs
from tracking.pictures.style import save_figure

RUN_FILES = ("result.nc", "centroid.tfs", "echo.png", "report.html")


def save_run(result: EchoFindings, folder: Path, overwrite: bool) -> None:
    with staged(folder, RUN_FILES, overwrite) as scratch:
        write_result(result, scratch / "result.nc")
        _write_centroid(result, scratch / "centroid.tfs")
        save_figure(echo_figure(result), scratch / "echo.png")
        echo_report(result).write(scratch / "report.html")


def _write_centroid(result: EchoFindings, path: Path) -> None:
    """The signal as a measurement would give it: X and Y carry the monitor's noise, if any."""
    study, signal = result.study, result.signal
    centroid = signal.centroid.copy()
    noise = study.monitor.noise or 0.0
    # Runs with other delays are other shots, and must not share their noise.
    random = np.random.default_rng([study.simulation.seed, 2, study.require("echo.delay")])
    centroid[::2] += random.normal(0.0, noise, centroid[::2].shape)
    columns = dict(zip(("X", "PX", "Y", "PY"), centroid, strict=True))
    headers: dict[str, str | float] = {
        "NAME": "CENTROID",
        "TYPE": "USER",
        "DELAY": study.require("echo.delay"),
        "KICK_SIGMA": result.kick_sigma,
        "Q_KICK": result.q,
        "NOISE": noise,
    }
    table = {"TURN": np.arange(signal.alive.size), **columns, "ALIVE": signal.alive}
    write_tfs(path, headers, table)
