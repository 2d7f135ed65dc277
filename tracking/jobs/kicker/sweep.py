"""The kickers' response over a range of frequencies, and its TFS table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kickers.arrays import Array
from kickers.response import Response, frequency_response
from tracking.jobs.kicker.findings import KickerSummary
from tracking.output.tfs import write_tfs
from tracking.runtime.caveats import gathered

_LOBES, _POINTS_A_LOBE = 3, 100
_MOST_POINTS = 5000


def frequencies_of(kickers: Sequence[KickerSummary]) -> Array:
    """From 0 to the transit factor's third zero, if the pipe allows, and past any one asked for."""
    lobes = [
        min(1 / each.kick.transit_window, sweep_of(each, 0.0).cut_off / _LOBES) for each in kickers
    ]
    asked = [float(each.response.frequency) for each in kickers if each.response]
    top = max(_LOBES * max(lobes), 1.1 * max(asked, default=0))
    steps = min(round(_POINTS_A_LOBE * top / min(lobes)), _MOST_POINTS)
    return np.union1d(np.linspace(0, top, steps + 1), asked)


def sweep_of(kicker: KickerSummary, frequencies: Array | float) -> Response:
    # A sweep shows where the model ends, and need not warn of it.
    with gathered():
        kick = kicker.kick
        return frequency_response(kicker.stripline, frequencies, kick.particle, kick.wave)


def write_sweep(kickers: Sequence[KickerSummary], path: Path, overwrite: bool) -> None:
    headers: dict[str, str | float] = {
        "NAME": "RESPONSE",
        "TYPE": "USER",
        "BETA": kickers[0].kick.particle.beta,
        "LEFT_OUT": "the reactance of the image charges",
    }
    columns: dict[str, np.ndarray] = {"FREQUENCY": frequencies_of(kickers)}
    for kicker in kickers:
        role, sweep = kicker.role.upper(), sweep_of(kicker, columns["FREQUENCY"])
        headers[f"{role}_VALID_BELOW"] = sweep.valid_below
        headers[f"{role}_MAIN_ORDER"] = kicker.stripline.main_order
        columns |= {f"{role}_SHUNT": sweep.shunt_impedance, f"{role}_TRANSIT": sweep.transit_factor}
        beam = {"ZL": sweep.longitudinal, "ZX": sweep.horizontal, "ZY": sweep.vertical}
        for name, values in beam.items():
            columns |= {f"{role}_{name}_RE": values.real, f"{role}_{name}_IM": values.imag}
    write_tfs(path, headers, columns, overwrite)
