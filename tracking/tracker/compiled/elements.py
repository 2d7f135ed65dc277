"""An Xsuite line as the steps of one turn."""

import math
import re
from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xtrack as xt

from kickers.particle import Particle
from lattices.misalignment import XSUITE_KEYS, Misalignment
from lattices.timed import passages_of
from lattices.xsuite.exciters import HIDING
from lattices.xsuite.lines import base_element
from lattices.xsuite.support import exciter_start
from tracking.tracker.compiled import magnets
from tracking.tracker.compiled.magnets import Magnet, NoMapError
from tracking.tracker.compiled.maps import apertures, bodies, frames, kicks, timing
from tracking.tracker.compiled.state import APERTURE, BUNCHED, COASTING, Step

_SLICE = re.compile(r"(Drift|Thick|Thin)(?:Exact)?Slice\w*?(Entry|Exit)?")
# What a one-turn map may have set. It has linear synchrotron motion, or none.
_SEGMENT_KEYS = {
    *("__class__", "length", "qx", "qy", "betx", "bety", "coeffs_dqx", "coeffs_dqy", "qs", "bets"),
    *("det_xx", "det_xy", "det_yx", "det_yy", "longitudinal_mode_flag", "slippage_length"),
    *("momentum_compaction_factor", "bucket_length"),
}


def steps_of(
    line: xt.Line,
    particle: Particle,
    monitors: Sequence[tuple[int, float]] = (),
    pauses: Container[str] = (),
) -> list[Step]:
    """A monitor is the row of an element, and the share of it that lies ahead of the monitor.

    A pause takes the place of each element that is named in `pauses`.
    """
    reader, steps, names = _Reader(line, particle), [], line.element_names
    # Xsuite loses a particle that is this far from the axis, in m.
    furthest = line.config.get("XTRACK_GLOBAL_XY_LIMIT") or 1e100
    waiting = sorted(((*place, number) for number, place in enumerate(monitors)), reverse=True)
    for row, name in enumerate((*names, None)):
        try:
            while waiting and waiting[-1][0] == row:
                _, share, number = waiting.pop()
                detour = reader.steps(names[row], share) if share else ()
                steps.append(Step(timing.monitor, (number, furthest, detour)))
            if name is not None:
                steps += [Step(timing.pause, (name,))] if name in pauses else reader.steps(name)
        except NoMapError as error:
            what = f"{type(base_element(line, names[row])).__name__} {name}"
            raise NoMapError(f"{what} in {error}" if str(error) else what) from None
    return [*steps, Step(apertures.rectangle, (-furthest, furthest) * 2)]


class _Reader:
    def __init__(self, line: xt.Line, particle: Particle) -> None:
        self._line, self._particle, self._length = line, particle, line.get_length()
        self._drifts_are_exact = bool(line.config.get("XTRACK_USE_EXACT_DRIFTS"))

    def steps(self, name: str, until: float = 1.0) -> list[Step]:
        """Through this share of the element."""
        part, whole = self._line.get(name), base_element(self._line, name)
        while isinstance(part, xt.Replica):
            part = self._line.get(part.parent_name)
        found = _SLICE.fullmatch(type(part).__name__)
        cut, end = found.groups() if found else (None, None)
        share, kind = until * (part.weight if cut else 1.0), type(whole).__name__
        if getattr(whole, "absolute_time", False):
            raise NoMapError("absolute time")
        if cut == "Drift" or kind in ("Drift", "DriftExact", "Device"):
            is_exact = kind == "DriftExact" or getattr(whole, "model", "") == "exact"
            return self._drift(share * whole.length, is_exact or self._drifts_are_exact)
        if kind in magnets.KINDS:
            magnet = Magnet.of(whole)
            steps = magnet.face(end.lower()) if end else magnet.body(share, cut == "Thin")
            if not cut:
                steps = [*magnet.face("entry"), *steps, *magnet.face("exit") * (until == 1)]
        elif kind == "Cavity":
            steps = self._cavity(whole, share, cut == "Thin")
        elif until < 1:
            raise NoMapError("which a monitor stands")
        else:
            steps = self._thin(whole)
        if not whole.allow_rot_and_shift:
            return steps
        return _misaligned(steps, whole, share, part.slice_offset if cut else 0.0)

    def _drift(self, length: float, is_exact: bool) -> list[Step]:
        flow = bodies.exact_drift if is_exact else bodies.drift
        return [Step(flow, (length,), length)] if length else []

    def _cavity(self, cavity: Any, share: float, is_thin: bool) -> list[Step]:
        particle, length = self._particle, 0.0 if is_thin else share * cavity.length
        gain = share * cavity.voltage * abs(particle.charge) / particle.momentum
        phase = (cavity.phase + cavity.phase_taper) / math.tau + (
            cavity.lag + cavity.lag_taper
        ) / 360
        is_exact = cavity.model not in ("adaptive", "drift-kick-drift-expanded")
        waves = cavity.frequency / particle.speed + (
            cavity.harmonic and cavity.harmonic / self._length
        )

        def kick(weight: float) -> list[Step]:
            arguments = (weight * gain, waves, phase, particle.beta)
            return [Step(timing.cavity, arguments, role=BUNCHED)] if gain else []

        integrator = "uniform" if is_thin else cavity.integrator.replace("adaptive", "uniform")
        count = 1 if is_thin else max(1, math.ceil(cavity.num_kicks * share))
        return magnets.integrated(
            lambda part: self._drift(part, is_exact), kick, length, integrator, count
        )

    def _thin(self, e: Any) -> list[Step]:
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
                return [Step(timing.taylor_map, (*terms, self._particle.beta))]
            case "LineSegmentMap":
                return _segment(e, self._particle)
            case "Exciter":
                return _exciter(e, self._particle)
            case "SweptExciter":
                return _sweep(e, self._particle)
        return [replace(step, role=APERTURE) for step in _aperture(e)]


def _exciter(e: Any, particle: Particle) -> list[Step]:
    terms, samples = (
        magnets.power_series(np.array(e.knl) + 1j * np.array(e.ksl)),
        np.array(e.samples),
    )
    if not (terms and samples.any()):
        return []
    if not e.frev > 0:
        raise NoMapError("which frev is not set")
    clock = (float(e.start_turn), e.frev, e.sampling_frequency, particle.beta)
    arguments = (terms, samples, int(e.nduration), clock, exciter_start())
    return [Step(timing.exciter, arguments, role="exciter")]


def _sweep(e: Any, particle: Particle) -> list[Step]:
    steps, shift = [], e.stretch.shift / particle.speed
    for sweep, height, lag, window in passages_of(e.kicker, e.index):
        clock = (float(e.kicker.turn), e.stretch.revolution_time, -lag - shift, particle.speed)
        if terms := magnets.power_series(height * (e.knl + 1j * e.ksl) / HIDING):
            steps.append(Step(timing.sweep, (terms, sweep, clock, window), role="exciter"))
    return steps


def _segment(e: Any, particle: Particle) -> list[Step]:
    given = {key for key, value in e.to_dict().items() if key == "__class__" or np.any(value)}
    given |= {key for key in ("betx", "bety") if np.ptp(np.array(getattr(e, key)))} and {
        "change of β"
    }
    if other := given - _SEGMENT_KEYS or (e.bucket_length > 0 and {"bucket_length"}):
        raise NoMapError(f"which {min(other)} is set")
    tunes = [np.array(series).tolist() for series in (e.coeffs_dqx, e.coeffs_dqy)]
    tunes[0][0], tunes[1][0] = e.qx, e.qy
    detunings = ((e.det_xx, e.det_xy), (e.det_yx, e.det_yy))
    turn = Step(timing.smooth_turn, ((e.betx[0], e.bety[0]), tunes, detunings))
    if e.longitudinal_mode == "linear_fixed_qs":
        slip = math.tau * e.qs * e.bets
        return [
            turn,
            Step(timing.smooth_slip, (slip,), role=COASTING),
            Step(timing.smooth_oscillation, (slip, e.qs, particle.beta), role=BUNCHED),
        ]
    slip = (e.momentum_compaction_factor - 1 / particle.gamma**2) * e.slippage_length
    return [turn, Step(timing.smooth_slip, (slip * (e.longitudinal_mode != "frozen"),))]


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
    raise NoMapError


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
