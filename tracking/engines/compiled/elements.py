"""An Xsuite line as the steps of one turn."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xtrack as xt

from lattices.misalignment import XSUITE_KEYS, Misalignment
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from lattices.xsuite.lines import base_element
from tracking.engines.compiled import magnets
from tracking.engines.compiled.magnets import LackingError, Magnet
from tracking.engines.compiled.maps import apertures, bodies, frames, kicks, timing
from tracking.engines.compiled.state import APERTURE, BUNCHED, COASTING, Step
from tracking.engines.interface import RefusalError

_SLICE = re.compile(r"(Drift|Thick|Thin)(?:Exact)?Slice\w*?(Entry|Exit)?")
# Xsuite loses a particle that is this far from the axis, in m.
_FURTHEST = 1.0


def steps_of(
    line: xt.Line, ring: Ring, bunched: bool, special: Mapping[str, list[Step]]
) -> list[Step]:
    """The elements that are named in `special` are replaced by those steps."""
    reader, steps = _Reader(line, ring, bunched), []
    for name in line.element_names:
        try:
            steps += special[name] if name in special else reader.steps(name)
        except LackingError as error:
            what = f"the ring's {type(base_element(line, name)).__name__} {name}"
            lacking = f"{what} in {error}" if str(error) else what
            raise RefusalError("compiled", f"it has no map for {lacking}") from None
    return [*steps, Step(apertures.rectangle, (-_FURTHEST, _FURTHEST) * 2)]


class _Reader:
    def __init__(self, line: xt.Line, ring: Ring, bunched: bool) -> None:
        self._line, self._ring, self._bunched = line, ring, bunched
        self._drifts_are_exact = bool(line.config.get("XTRACK_USE_EXACT_DRIFTS"))

    def steps(self, name: str) -> list[Step]:
        part, whole = self._line.get(name), base_element(self._line, name)
        while isinstance(part, xt.Replica):
            part = self._line.get(part.parent_name)
        found = _SLICE.fullmatch(type(part).__name__)
        cut, end = found.groups() if found else (None, None)
        share, kind = part.weight if cut else 1.0, type(whole).__name__
        if cut == "Drift" or kind in ("Drift", "DriftExact", "Device"):
            is_exact = kind == "DriftExact" or getattr(whole, "model", "") == "exact"
            return self._drift(share * whole.length, is_exact or self._drifts_are_exact)
        if kind in magnets.KINDS:
            magnet = Magnet.of(whole)
            steps = magnet.face(end.lower()) if end else magnet.body(share, cut == "Thin")
            steps = steps if cut else [*magnet.face("entry"), *steps, *magnet.face("exit")]
        elif kind == "Cavity":
            steps = self._cavity(whole, share, cut == "Thin")
        else:
            steps = self._thin(whole)
        if not whole.allow_rot_and_shift:
            return steps
        return _misaligned(steps, whole, share, part.slice_offset if cut else 0.0)

    def _drift(self, length: float, is_exact: bool) -> list[Step]:
        flow = bodies.exact_drift if is_exact else bodies.drift
        return [Step(flow, (length,), length)] if length else []

    def _cavity(self, cavity: Any, share: float, is_thin: bool) -> list[Step]:
        particle, length = self._ring.particle, 0.0 if is_thin else share * cavity.length
        # The ring has put each cavity on a harmonic. One with none takes the radiated energy.
        gain = share * cavity.voltage * abs(particle.charge) / particle.momentum
        phase = cavity.phase / math.tau + cavity.lag / 360
        is_exact = cavity.model not in ("adaptive", "drift-kick-drift-expanded")

        def kick(weight: float) -> list[Step]:
            if not gain:
                return []
            wavelength = (
                self._ring.optics.circumference / cavity.harmonic if cavity.harmonic else math.inf
            )
            return [
                Step(timing.cavity, (weight * gain, wavelength, phase, particle.beta), role=BUNCHED)
            ]

        integrator = "uniform" if is_thin else cavity.integrator.replace("adaptive", "uniform")
        count = 1 if is_thin else max(1, math.ceil(cavity.num_kicks * share))
        return magnets.integrated(
            lambda part: self._drift(part, is_exact), kick, length, integrator, count
        )

    def _thin(self, e: Any) -> list[Step]:
        ring = self._ring
        match type(e).__name__:
            case "Marker":
                return []
            case "DipoleEdge" if e.model == "linear":
                return magnets.linear_face(e.k, e.e1, e.e1_fd, e.fint * e.hgap)
            case "DipoleEdge":
                steps = magnets.full_face(e.k, e.e1, e.fint * e.hgap, e.side == "exit", e.k)
                return steps if e.model == "full" else []
            case "NonLinearLens":
                return [Step(kicks.nonlinear_lens, (e.knll, e.cnll))] if e.knll else []
            case "TimeDelay" | "ZetaShift":
                return [Step(timing.delay, (e.dzeta if hasattr(e, "dzeta") else e.shift_zeta,))]
            case "Translation":
                return [Step(frames.shift, (e.shift_x, e.shift_y, e.shift_s))]
            case "Rotation":
                turns = {
                    "x": Step(frames.pitch, (-e.rot_x_rad,)),
                    "y": Step(frames.yaw, (e.rot_y_rad,)),
                    "s": Step(frames.roll, (e.rot_s_rad,)),
                }
                return [turns[axis] for axis in e.seq if turns[axis].arguments[0]]
            case "Misalignment":
                curvature = e.angle / e.length if e.length else e.h * bool(e.angle)
                frame = Misalignment(e.dx, e.dy, e.ds, e.theta, e.phi, e.psi, curvature, e.tilt)
                arc = e.angle / curvature if curvature else e.length
                return (
                    _leaving(frame.at(arc - e.anchor))
                    if e.is_exit
                    else _entering(frame.at(-e.anchor))
                )
            case "SecondOrderTaylorMap":
                terms = (np.array(array) for array in (e.k, e.R, e.T))
                return [Step(timing.taylor_map, (*terms, ring.particle.beta))]
            case "LineSegmentMap" if isinstance(ring, SmoothRing):
                return _smooth_turn(ring, self._bunched, e.length / ring.optics.circumference)
        return [replace(step, role=APERTURE) for step in _aperture(e)]


def _smooth_turn(ring: SmoothRing, bunched: bool, share: float) -> list[Step]:
    optics = ring.optics
    turn = Step(timing.smooth_turn, (optics, ring.beta, share))
    slip = share * optics.slip_factor * optics.circumference
    if not (bunched and optics.rf):
        return [turn, Step(timing.smooth_slip, (slip,))]
    arguments = (slip, share * optics.rf.synchrotron_tune, ring.particle.beta)
    return [
        turn,
        Step(timing.smooth_slip, (slip,), role=COASTING),
        Step(timing.smooth_oscillation, arguments, role=BUNCHED),
    ]


def _aperture(e: Any) -> list[Step]:
    match type(e).__name__:
        case "LimitEllipse":
            return [Step(apertures.ellipse, (math.sqrt(e.a_squ), math.sqrt(e.b_squ)))]
        case "LimitRect":
            return [Step(apertures.rectangle, (e.min_x, e.max_x, e.min_y, e.max_y))]
        case "LimitRectEllipse":
            box = Step(apertures.rectangle, (-e.max_x, e.max_x, -e.max_y, e.max_y))
            return [box, Step(apertures.ellipse, (math.sqrt(e.a_squ), math.sqrt(e.b_squ)))]
        case "LimitRacetrack":
            return [Step(apertures.racetrack, (e.min_x, e.max_x, e.min_y, e.max_y, e.a, e.b))]
        case "LimitPolygon":
            corners = tuple(zip(np.array(e.x_vertices), np.array(e.y_vertices), strict=True))
            return [Step(apertures.polygon, (corners,))]
    raise LackingError


def _misaligned(steps: list[Step], element: Any, share: float, offset: float) -> list[Step]:
    """`offset` is how far into its element a slice begins."""
    curvature = element.h if isinstance(element, xt.Bend | xt.RBend) else 0.0
    frame = Misalignment(*(getattr(element, key) for key in XSUITE_KEYS))
    frame = replace(frame, curvature=curvature, tilt=element.rot_s_rad)
    start = offset - element.rot_shift_anchor
    length = sum(step.length for step in steps)
    if curvature or isinstance(element, xt.SecondOrderTaylorMap):
        length = share * element.length
    return [*_entering(frame.at(start)), *steps, *_leaving(frame.at(start + length))]


def _entering(frame: Misalignment) -> list[Step]:
    steps = (
        Step(frames.shift, (frame.dx, frame.dy, frame.ds)),
        Step(frames.yaw, (frame.dtheta,)),
        Step(frames.pitch, (frame.dphi,)),
        Step(frames.roll, (frame.dpsi + frame.tilt,)),
    )
    return [step for step in steps if any(step.arguments)]


def _leaving(frame: Misalignment) -> list[Step]:
    undone = (
        Step(step.map, tuple(-value for value in step.arguments)) for step in _entering(frame)
    )
    return list(undone)[::-1]
