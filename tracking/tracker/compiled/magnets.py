"""An Xsuite magnet as steps, in the model and with the integrator that it has there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracking.tracker.compiled.maps import bodies, edges, frames, kicks
from tracking.tracker.compiled.state import Step

# A flow's steps for a length, or a kick's for its share of the whole.
Stepper = Callable[[float], list[Step]]

_STRAIGHT = 1e-8
_THIN = "thin"
_DEFAULT_MODELS = {"Bend": "rot-kick-rot", "RBend": "rot-kick-rot", "Quadrupole": "mat-kick-mat"}
_MAIN_ORDERS = {"Bend": 0, "RBend": 0, "Quadrupole": 1, "Sextupole": 2, "Octupole": 3}
KINDS = (*_MAIN_ORDERS, "Multipole", "UniformSolenoid")
# Yoshida's weights, from the outside in. The middle one makes their sum 1.
_YOSHIDA = {
    "uniform": (),
    "yoshida-4": (1 / (2 - 2 ** (1 / 3)),),
    "yoshida-6": (0.78451361047755996, 0.23557321335935699, -1.1776799841788701),
}
# How a model in a curved frame takes the dipole field between its kicks.
_INNER_INTEGRATORS = {"rot-kick-rot": "yoshida-4", "rot-kick-rot-high-order": "yoshida-6"}


class NoMapError(Exception):
    """The text names the element, or its setting, that the code has no map for."""


@dataclass(frozen=True)
class Magnet:
    """`main` has the magnet's own kₙ + i kₛₙ, and `extra` its integrated knl + i ksl."""

    element: Any
    kind: str
    curvature: float
    main: np.ndarray
    extra: np.ndarray

    @classmethod
    def of(cls, element: Any) -> "Magnet":
        kind = type(element).__name__
        if getattr(element, "rbend_model", "") == "straight-body":
            raise NoMapError("its straight-body model")
        knl, relative = (
            np.array(getattr(element, f"knl{end}", [0.0]))
            + 1j * np.array(getattr(element, f"ksl{end}", [0.0]))
            for end in ("", "_rel")
        )
        main, extra = np.zeros((2, max(4, knl.size, relative.size)), dtype=complex)
        order = _MAIN_ORDERS.get(kind)
        if order == 0:
            main[:3] = element._k0, element.k1, element.k2
        elif order:
            main[order] = complex(getattr(element, f"k{order}"), getattr(element, f"k{order}s"))
        extra[: knl.size] = knl
        if relative.any():
            whole = knl[element.main_order] if order is None else main[order] * element.length
            part = whole.imag if getattr(element, "main_is_skew", False) else whole.real
            extra[: relative.size] += relative * part
        return cls(element, kind, float(element.h) if order == 0 else 0.0, main, extra)

    def body(self, share: float, is_thin: bool) -> list[Step]:
        element, length = self.element, share * self.element.length
        model = getattr(element, "model", "solenoid")
        if is_thin or (self.kind == "Multipole" and not element.isthick):
            model = _THIN
        elif model in ("adaptive", "full"):
            usual = _DEFAULT_MODELS.get(self.kind, "drift-kick-drift-expanded")
            model = usual if model == "adaptive" else "rot-kick-rot"
        flow, kick = self._split(model, share)
        if model == _THIN:
            return kick(1.0)
        if not kick(1.0) and not (self.curvature and model in _INNER_INTEGRATORS):
            return flow(length)
        count = math.ceil(element.num_multipole_kicks * share)
        # Xsuite's own choice: a kick for each 2000th of a turn.
        count = count or max(1, int(abs(length * self.curvature) / (2 * 3.14159) / 0.5e-3))
        integrator = element.integrator
        if integrator == "adaptive":
            integrator = "yoshida-6" if _MAIN_ORDERS.get(self.kind) == 0 else "uniform"
        if self.curvature and model in _INNER_INTEGRATORS and integrator in _YOSHIDA:
            # This flow is no exact one, so the end of a step and the next start must stay apart.
            repeats = math.ceil(count / (2 * len(_YOSHIDA[integrator]) + 1))
            step = integrated(
                flow, lambda share: kick(share / repeats), length / repeats, integrator, 1
            )
            return step * repeats
        return integrated(flow, kick, length, integrator, count)

    def _split(self, model: str, share: float) -> tuple[Stepper, Stepper]:
        """The flow that the model takes exactly, and the kick that has all the rest."""
        element, length = self.element, share * self.element.length
        k0, k1 = self.main[:2].real.tolist()
        h = self.curvature if abs(self.curvature) > _STRAIGHT else 0.0
        rest = self.main * length + self.extra * share
        angle = share * element.hxl if self.kind == "Multipole" else 0.0
        bent = h + (angle / length if length else 0.0)
        sextupole = bent * rest[1].real
        if model == "mat-kick-mat":
            flow, rest[:2], angle = (
                _flow(bodies.gradient, k1, k0, h),
                rest[:2] - length * np.array([k0, k1]),
                0.0,
            )
        elif model == "bend-kick-bend" and abs(k0) > _STRAIGHT:
            flow, rest[0], angle = _flow(bodies.bend, k0, h), rest[0] - length * k0, 0.0
        elif model.startswith(("rot-kick-rot", "bend-kick-bend")) and h:
            flow, angle = _flow(bodies.curved_drift, h), 0.0
        elif model == "solenoid" and abs(element.ks) > _STRAIGHT:
            flow = _solenoid(element)
        elif model in (_THIN, "drift-kick-drift-expanded"):
            flow, angle = _flow(bodies.drift), angle + h * length
        elif model != "mat-kick-mat-exact":
            flow, angle = _flow(bodies.exact_drift), angle + h * length
        else:
            raise NoMapError(f"its {model} model")
        focusing = bent * rest[0].real
        if h and model in _INNER_INTEGRATORS:
            rest[0] -= length * k0
            flow = _with_dipole(flow, k0, _INNER_INTEGRATORS[model])

        def kick(weight: float) -> list[Step]:
            strengths = weight * rest
            if not (angle or focusing or sextupole):
                return multipole_steps(strengths)
            terms = (
                weight * angle,
                weight * focusing,
                weight * sextupole,
                strengths[:3].real.tolist(),
            )
            strengths[:3] -= terms[-1]
            return [*multipole_steps(strengths), Step(kicks.thin_bend, terms)]

        return flow, kick

    def face(self, end: str) -> list[Step]:
        """`end` is "entry" or "exit"."""
        element, length = self.element, self.element.length
        if self.kind not in _MAIN_ORDERS or not getattr(element, f"edge_{end}_active"):
            return []
        model = getattr(element, f"edge_{end}_model", "full")
        angle, feed_down, fint, hgap = (
            getattr(element, f"edge_{end}_{key}", 0.0)
            for key in ("angle", "angle_fdown", "fint", "hgap")
        )
        if self.kind == "RBend":
            skew = element.rbend_angle_diff * (1 if end == "exit" else -1)
            angle += (self.curvature * length + skew) / 2
        strengths = self.main + (self.extra / length if length else 0)
        field = strengths[0].real
        if model in ("linear", "suppressed"):
            return linear_face(field, angle, feed_down, fint * hgap) if model == "linear" else []
        higher = [0, *strengths[1:]] if model == "full" else [0, 0]
        return full_face(
            field, angle, fint * hgap, end == "exit", self.main[0].real, higher, self.main[1].real
        )


def linear_face(field: float, angle: float, feed_down: float, softness: float) -> list[Step]:
    seen = angle + feed_down
    seen -= 2 * field * softness * (1 + math.sin(seen) ** 2) / math.cos(seen)
    strengths = (field * math.tan(angle), -field * math.tan(seen))
    return [Step(kicks.lens, strengths)] if any(strengths) else []


def full_face(
    field: float,
    angle: float,
    softness: float,
    is_exit: bool,
    wedge_field: float,
    higher: Sequence[complex] = (0, 0),
    wedge_gradient: float = 0.0,
) -> list[Step]:
    """Into the face's frame, across the fringe, and back through a wedge of field."""
    sign = -1 if is_exit else 1
    steps = [Step(frames.yaw, (-angle,))] if angle else []
    if abs(field) > 1e-9 and not (angle or softness):
        steps.append(Step(edges.square_fringe, (sign * field,)))
    elif abs(field) > 1e-9:
        steps.append(Step(edges.dipole_fringe, (sign * field, softness)))
    if any(higher):
        steps.append(Step(edges.multipole_fringe, (power_series(sign * np.array(higher)),)))
        if angle:
            steps.append(Step(kicks.thin_bend, (0.0, 0.0, -angle * wedge_gradient)))
    if angle and abs(wedge_field) > 1e-9:
        steps.append(Step(bodies.helix, (wedge_field, -angle)))
    elif angle:
        steps.append(Step(frames.yaw, (angle,)))
    return steps[::sign]


def multipole_steps(strengths: np.ndarray) -> list[Step]:
    """Of knl + i ksl."""
    terms = power_series(strengths)
    if len(terms) == 2 and not (terms[0] or terms[1].imag):
        return [Step(kicks.lens, (-terms[1].real, terms[1].real))]
    return [Step(kicks.multipole, (terms,))] if terms else []


def integrated(
    flow: Stepper, kick: Stepper, length: float, integrator: str, count: int
) -> list[Step]:
    """Flows and kicks in turn, with `count` kicks or the next number that the integrator has."""
    if integrator == "teapot" and count > 1:
        weights = np.full(count, 1 / count)
        shares = np.full(count + 1, count / (count**2 - 1))
        shares[[0, -1]] = 1 / (2 * count + 2)
    elif (outer := _YOSHIDA.get(integrator.replace("teapot", "uniform"))) is not None:
        one = [*outer, 1 - 2 * sum(outer), *outer[::-1]]
        repeats = math.ceil(count / len(one))
        weights = np.tile(one, repeats) / repeats
        shares = np.convolve(weights, [0.5, 0.5])
    else:
        raise NoMapError(f"its {integrator} integrator")
    steps = flow(length * shares[0])
    for weight, share in zip(weights.tolist(), shares[1:].tolist(), strict=True):
        steps += kick(weight) + flow(length * share)
    return steps


def power_series(strengths: np.ndarray) -> tuple[complex, ...]:
    terms = np.trim_zeros(strengths, "b")
    return tuple(complex(term) / math.factorial(order) for order, term in enumerate(terms))


def _flow(map_: Callable[..., None], *arguments: float) -> Stepper:
    return lambda length: [Step(map_, (length, *arguments), length)] if length else []


def _with_dipole(flow: Stepper, field: float, integrator: str) -> Stepper:
    def through(length: float) -> list[Step]:
        def kick(weight: float) -> list[Step]:
            return multipole_steps(np.array([weight * length * field]))

        return integrated(flow, kick, length, integrator, 1)

    return through


def _solenoid(element: Any) -> Stepper:
    there, back = (
        Step(frames.shift, (sign * element.x0, sign * element.y0, 0.0)) for sign in (1, -1)
    )
    return lambda length: [there, *_flow(bodies.solenoid, element.ks)(length), back]
