"""result.nc: an echo run, whole."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kickers.arguments import typed
from kickers.errors import InputError
from tracking.analysis.current import CollectiveEstimate
from tracking.analysis.echoes import (
    LEAST_ECHO,
    NOISE_PEAK,
    Echo,
    Search,
    highest_peak,
    signal_before_lens,
)
from tracking.engines.interface import Signal
from tracking.jobs.echo.findings import EchoResult, KickerSetting, machine_from
from tracking.output.netcdf import read_dataset, write_dataset
from tracking.study.study import parse_study

RESULT_NAME = "result.nc"
# What the variables of `monitor.names` begin with.
_NAMED = "monitor_"

_PLAIN_FIGURES = ("engine", "engine_reason", "kick_sigma", "first_amplitude", "q")
_CENTROID_UNITS = {"x": "m", "px": "rad", "y": "m", "py": "rad"}


def write_result(result: EchoResult, path: Path) -> None:
    signal, echo = result.signal, result.echo
    dataset = xr.Dataset(coords={"turn": np.arange(signal.alive.size)})
    for (name, unit), row in zip(_CENTROID_UNITS.items(), signal.centroid, strict=True):
        dataset[name] = "turn", row, {"units": unit, "long_name": f"centroid {name}"}
    dataset["alive"] = "turn", signal.alive, {"long_name": "particles in the centroid"}
    dataset["envelope"] = "turn", result.envelope, {"long_name": "amplitude / first amplitude"}
    if signal.monitors is not None:
        dataset.update(
            signal.monitors.rename({name: f"{_NAMED}{name}" for name in signal.monitors})
        )
    if signal.snapshots:
        longest = max(points.shape[1] for points in signal.snapshots.values())
        padded = np.full((len(signal.snapshots), 2, longest), np.nan)
        for layer, points in zip(padded, signal.snapshots.values(), strict=True):
            layer[:, : points.shape[1]] = points
        axes = {"snapshot_turn": list(signal.snapshots), "axis": ["X", "PX"]}
        dataset["phase_space"] = xr.DataArray(
            padded, axes, (*axes, "particle"), attrs={"units": "sigma"}
        )
    # The headline figures stand apart too, for those who look at the file with ncdump or xarray.
    attributes = {
        "engine": result.engine,
        "kick_sigma": result.kick_sigma,
        "q": result.q,
        "lost": result.lost,
        "echo_amplitude": echo.amplitude,
        "echo_error": echo.error,
        "echo_turn": np.nan if echo.turn is None else echo.turn,
        "echo_fwhm": np.nan if echo.fwhm is None else echo.fwhm,
        "sampled": int(signal.sampled),
        "figures": json.dumps(result.as_json()),
    }
    write_dataset(dataset.assign_attrs(attributes), result.study.resolved(), path)


@typed
def load_result(path: str | os.PathLike[str]) -> EchoResult:
    """The result that was saved at `path`: a run's folder, or its result.nc."""
    path = Path(path, RESULT_NAME) if Path(path).is_dir() else Path(path)
    dataset = read_dataset(path)
    try:
        return _result_from(dataset, path)
    except (KeyError, TypeError, json.JSONDecodeError):
        raise InputError("is not the result of an echo run.", source=str(path)) from None


def _result_from(dataset: xr.Dataset, path: Path) -> EchoResult:
    figures = json.loads(dataset.attrs["figures"])
    snapshots = {}
    if "phase_space" in dataset:
        for turn, points in zip(
            dataset.snapshot_turn.values, dataset.phase_space.values, strict=True
        ):
            snapshots[int(turn)] = points[:, np.isfinite(points[0])]
    named = {
        name: str(name).removeprefix(_NAMED) for name in dataset if "monitor" in dataset[name].dims
    }
    signal = Signal(
        centroid=np.array([dataset[name].values for name in _CENTROID_UNITS]),
        alive=dataset["alive"].values,
        lost=figures["lost"],
        model_error=figures["model_error"],
        notes=tuple(figures["notes"]),
        sampled=bool(dataset.attrs["sampled"]),
        snapshots=snapshots,
        monitors=dataset[list(named)].rename(named).drop_attrs(deep=False) if named else None,
    )
    study, envelope = parse_study(dataset.attrs["study"], path), dataset["envelope"].values

    def echo_of(saved: dict[str, Any]) -> Echo:
        # Earlier releases did not save all of these.
        delay = study.require("echo.delay")
        peak, turn = highest_peak(envelope, Search(delay).turns(saved["order"]))
        before = signal_before_lens(envelope, delay)
        found: dict[str, Any] = {"peak": peak, "peak_turn": turn, "before": before}
        is_noise = saved["floor"] <= max(NOISE_PEAK * saved["error"], LEAST_ECHO)
        found["floor_cause"] = "noise" if is_noise else "first signal"
        return Echo(**found | saved)

    return EchoResult(
        study=study,
        **{name: figures[name] for name in _PLAIN_FIGURES},
        dipole=KickerSetting(**figures["dipole"]),
        quadrupole=KickerSetting(**figures["quadrupole"]),
        echo=echo_of(figures["echo"]),
        later_echoes=tuple(map(echo_of, figures["later_echoes"])),
        signal=signal,
        envelope=envelope,
        collective=figures["collective"] and CollectiveEstimate.from_json(figures["collective"]),
        warnings=tuple(figures["warnings"]),
        plane=figures.get("plane", "x"),
        **machine_from(figures),
    )
