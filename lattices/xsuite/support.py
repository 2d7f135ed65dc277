"""What this package relies on in Xsuite, tried on the version that is installed."""

import math
from functools import cache
from importlib.metadata import version

import numpy as np
import xtrack as xt

from lattices.files.scratch import HostError
from lattices.xsuite.lines import quiet

_TESTED = "0.67 to 0.69"
# What Xsuite does not promise to keep.
_OF_A_LINE = ("_radiation_model", "_beamstrahlung_model", "_bhabha_model", "_spin_model")


@cache
def check_xsuite() -> None:
    """A later version that differs would otherwise give wrong kicks, or a traceback."""
    try:
        with quiet():
            fault = _fault()
    except (AttributeError, TypeError) as error:
        fault = f"lacks what this package uses ({error})"
    if fault:
        raise HostError(
            f"Xsuite {version('xsuite')} {fault}. Upgrade stripline-echo, or install an Xsuite "
            f"from {_TESTED}."
        )


def _fault() -> str:
    # The gate of a kicker that fires on turn 1, and an aperture that the probes must pass.
    gate = {"samples": [0, 1, 1, 0], "frev": 1e-3, "sampling_frequency": 2e-3, "start_turn": 0}
    elements = [
        xt.Exciter(knl=[1e-3], ksl=[2e-3], **gate),
        xt.LimitEllipse(a=1e-3, b=1e-3),
        xt.Cavity(voltage=1.0, harmonic=1, phase=0.5),
        xt.Drift(length=1.0),
    ]
    line = xt.Line(elements=elements)
    line["knob"] = 1.0
    for name in _OF_A_LINE:
        getattr(line, name)
    line.vars["knob"]._find_dependant_targets()
    _ = xt.Bend(length=1.0, angle=0.1)._k0, xt.BeamStatsMonitor
    line.build_tracker()
    line.tracker.track_flags.XS_FLAG_IGNORE_LOCAL_APERTURE = True
    zeta = np.array([-0.1, 0.0, 0.1])
    particles = xt.Particles(p0c=1e12, x=0.01, zeta=zeta)
    line.track(particles)
    if (particles.state <= 0).any():
        return "cannot track past apertures"
    if not np.allclose(1e12 * particles.ptau, np.sin(0.5 - math.tau * zeta), atol=1e-3):
        return "has another convention for a cavity's phase"
    line.track(particles, num_turns=2)
    if not np.allclose([particles.px, particles.py], [[-1e-3], [2e-3]], rtol=1e-6):
        return "fires an Exciter on other turns, or with another sign"
    return ""


@cache
def exciter_start() -> float:
    """Where an Exciter's first sample begins, in samples: before Xsuite 0.69, one early."""
    line = xt.Line(elements=[xt.Exciter(knl=[1.0], samples=[1], frev=1, sampling_frequency=1)])
    particles = xt.Particles(p0c=1e12, zeta=1.0)
    with quiet():
        line.track(particles)
    return math.nextafter(-1.0, 0.0) if particles.px[0] else 0.0
