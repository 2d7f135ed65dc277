"""A line that Xsuite saved, with what its last job left in it undone."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xtrack as xt

from kickers.checks import suggestion
from kickers.errors import InputError
from kickers.particle import Particle
from lattices.files.decoding import read_text
from lattices.layout import kicker_of
from lattices.xsuite.lines import base_element, distinct_elements, quiet

MAX_JSON_BYTES = 500_000_000

# Each of these does the same on every turn and at every ζ, and keeps phase-space volume.
_STEADY = {
    *("Drift", "DriftExact", "Marker", "Device", "Cavity", "Bend", "RBend", "Magnet"),
    *("Quadrupole", "Sextupole", "Octupole", "Multipole", "SimpleThinBend", "SimpleThinQuadrupole"),
    *("Solenoid", "UniformSolenoid", "VariableSolenoid", "SplineBoris", "BFieldExpansion"),
    *("DipoleEdge", "MagnetEdge", "MultipoleEdge", "Wedge", "NonLinearLens", "Elens", "Wire"),
    *("Rotation", "SRotation", "XRotation", "YRotation", "Translation", "XYShift", "Misalignment"),
    *("FirstOrderTaylorMap", "SecondOrderTaylorMap"),
    *("BeamBeamBiGaussian2D", "TimeDelay", "ZetaShift"),
    *("LimitEllipse", "LimitRect", "LimitRectEllipse", "LimitRacetrack", "LimitPolygon"),
}
# The strengths without which an element of another class does nothing.
_STRENGTHS = {
    "Exciter": ("knl", "ksl"),
    "ACDipole": ("volt",),
    "CrabCavity": ("crab_voltage",),
    "RFMultipole": ("voltage", "knl", "ksl"),
    "ReferenceEnergyIncrease": ("Delta_p0c",),
}
_ACCELERATING = ("ReferenceEnergyIncrease", "ReferenceEnergyChange")


def read_line(path: Path, sequence: str | None) -> xt.Line:
    """The line in an Xsuite JSON file; `sequence` chooses among those of an environment."""
    text = read_text(path, MAX_JSON_BYTES)
    try:
        with quiet():
            loaded = xt.load(string=text, format="json")
        lines = {"line": loaded} if isinstance(loaded, xt.Line) else dict(loaded.lines)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f'is not an Xsuite line ("{reason}").', source=str(path)) from None
    if sequence is not None and sequence in lines:
        return lines[sequence]
    if len(lines) == 1 and (sequence is None or isinstance(loaded, xt.Line)):
        return next(iter(lines.values()))
    raise InputError(
        f"must name one of the file's lines: {', '.join(lines) or 'it has none'}."
        + suggestion(sequence or "", lines),
        key="sequence",
    )


def make_steady(line: xt.Line, particle: Particle) -> list[str]:
    """Reset the line's settings, and say where that changes the motion."""
    if line.mode == "compose":
        line.end_compose()
    warnings = [*_reset_settings(line), *_reset_elements(line)]
    own = line.particle_ref
    if own is not None and not np.allclose(
        [own.mass0, own.q0, own.p0c[0]], [particle.mass, particle.charge, particle.momentum], 1e-4
    ):
        warnings.append(
            f"The line's reference particle (pc = {own.p0c[0] / 1e6:.6g} MeV) gives way to the "
            f"one asked for ({particle.momentum / 1e6:.6g} MeV). "
            "The magnets keep their normalised strengths."
        )
    return warnings


def unsteady_elements(line: xt.Line) -> tuple[str, ...]:
    """Class and name of each element that depends on the turn, on ζ or on chance."""
    elements = ((name, base_element(line, name)) for name in dict.fromkeys(line.element_names))
    return tuple(f"{type(e).__name__} {name}" for name, e in elements if is_unsteady(e))


@contextmanager
def deflectors_at_rest(line: xt.Line) -> Iterator[None]:
    frequencies = [(deflector, deflector.frequency) for deflector in _deflectors(line)]
    at_rest(line)
    yield
    for deflector, frequency in frequencies:
        deflector.frequency = frequency


def at_rest(line: xt.Line) -> xt.Line:
    """For the optics, crab cavities and RF multipoles keep the phase that they have at ζ = 0."""
    for deflector in _deflectors(line):
        deflector.frequency = 0.0
    return line


def _deflectors(line: xt.Line) -> list[Any]:
    return [e for e in distinct_elements(line) if isinstance(e, xt.CrabCavity | xt.RFMultipole)]


def delay_timed_elements(line: xt.Line, turns: int, spared: Container[str]) -> None:
    """Let all that counts turns come so many later, but for the kickers that are `spared`."""
    names = (name for name in line.element_names if (kicker_of(name) or "") not in spared)
    elements = (base_element(line, name) for name in names)
    for element in {id(each): each for each in elements}.values() if turns else ():
        if isinstance(element, xt.Exciter):
            element.start_turn += turns
        elif isinstance(element, xt.ACDipole):
            element.ramp = np.array(element.ramp) + turns
            element.lag -= element.freq * turns


def is_unsteady(element: Any) -> bool:
    kind = type(element).__name__
    if kind in _STRENGTHS:
        return any(np.any(getattr(element, key)) for key in _STRENGTHS[kind])
    return kind not in _STEADY and not kind.endswith("Monitor")


def _reset_settings(line: xt.Line) -> list[str]:
    # These only steer the book-keeping of a run.
    line.twiss_default.clear()
    line.skip_end_turn_actions, line.reset_s_at_end_turn = False, True
    warnings = []
    models = (line._radiation_model, line._beamstrahlung_model, line._bhabha_model)
    radiates = any(
        getattr(line.get(name), "radiation_flag", 0) in (1, 2) for name in line.element_names
    )
    if any(models) or (radiates and not line.config.get("XTRACK_MULTIPOLE_NO_SYNRAD")):
        line.configure_radiation(None)
        warnings.append("The line's synchrotron radiation is switched off.")
    if line._spin_model is not None:
        line.configure_spin(None)
    if line.enable_time_dependent_vars:
        line.enable_time_dependent_vars = False
        warnings.append("The line's time-dependent variables keep the values that were saved.")
    if line.energy_program is not None:
        line.energy_program = None
        warnings.append("The line's energy programme is switched off.")
    if line.config.get("XTRACK_GLOBAL_XY_LIMIT") != 1.0:
        warnings.append("The line's XTRACK_GLOBAL_XY_LIMIT gives way to Xsuite's usual 1 m.")
        line.config.XTRACK_GLOBAL_XY_LIMIT = 1.0
    return warnings


def _reset_elements(line: xt.Line) -> list[str]:
    warnings = []
    for name in dict.fromkeys(line.element_names):
        element = base_element(line, name)
        kind = type(element).__name__
        if getattr(element, "iscollective", False):
            raise InputError(f"has the collective element {name}. Remove it.")
        if kind in _ACCELERATING and is_unsteady(element):
            raise InputError(f"has the {kind} {name}, and an echo needs one energy. Remove it.")
        if getattr(element, "absolute_time", False):
            element.absolute_time = False
            warnings.append(f"The absolute_time of {name} is switched off.")
        if kind == "ACDipole" and element.twiss_mode:
            element.twiss_mode = False
            warnings.append(
                f"The twiss_mode of {name} is switched off: it kicks as it would in a run."
            )
        if kind == "Cavity":
            # A taper makes up for radiation, and the cavities are phased anew.
            element.lag_taper = element.phase_taper = 0.0
    return warnings
