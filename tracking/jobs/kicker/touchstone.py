"""A kicker's S-parameters as a Touchstone file."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kickers.errors import InputError
from kickers.network import s_parameters
from kickers.particle import SPEED_OF_LIGHT
from kickers.wiring import CABLE
from lattices.files.atomic import write_text
from tracking.jobs.kicker.findings import KickerSummary
from tracking.jobs.kicker.sweep import sweep_of

# At least so many steps, so many to a period of the plates' ripple, and at most so many.
_STEPS, _STEPS_A_RIPPLE, _MOST_STEPS = 1000, 20, 10_000


def ports_of(path: Path) -> int | None:
    """None for a name that is not a Touchstone file's."""
    ending = re.fullmatch(r"\.s(\d+)p", path.suffix, re.IGNORECASE)
    return int(ending[1]) if ending else None


def write_touchstone(kickers: Sequence[KickerSummary], path: Path, overwrite: bool) -> None:
    """From 0 to the pipe's cut-off, in the even steps that a transform into time needs."""
    import skrf

    kicker = next((each for each in kickers if 2 * each.stripline.plates == ports_of(path)), None)
    if kicker is None:
        endings = " or ".join(f".s{2 * k.stripline.plates}p for its {k.role}" for k in kickers)
        raise InputError(
            f"has {ports_of(path)} ports, and no kicker of the study has. End it in {endings}.",
            source=str(path),
        )
    plates, top = kicker.stripline, sweep_of(kicker, 0.0).cut_off
    ripples = 2 * top * plates.length / SPEED_OF_LIGHT
    steps = min(max(_STEPS, math.ceil(_STEPS_A_RIPPLE * ripples)), _MOST_STEPS)
    frequency = float(f"{top / steps:.2g}") * np.arange(steps + 1, dtype=np.float64)
    frequency = frequency[frequency <= top]
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(frequency, unit="Hz"),
        s=s_parameters(plates.circuit, plates.length, frequency),
        z0=CABLE,
        name=kicker.role,
        comments=f" The {kicker.role} kicker's plates alone, as lossless TEM lines with no feeds.",
    )
    ends = ("feed", "far end")
    network.port_names = [f"plate {k} {end}" for end in ends for k in range(plates.plates)]
    write_text(path, network.write_touchstone(return_string=True, form="ri"), overwrite)
