"""An Xsuite line from a deck's plain elements.

Xsuite's own importers pass over attributes and errors in silence, so they are not used.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xtrack as xt

from kickers.particle import Particle
from lattices.bridge.formulas import Formulas, is_expression, value_of
from lattices.madx.element import Element, is_zero, terms_of
from lattices.misalignment import XSUITE_KEYS, Misalignment

# A suffix of the name, the class, the settings, and how far into the element it stands, in m.
_Part = tuple[str, type, dict[str, Any], float]

_SAME_NAMES = {
    "quadrupole": (xt.Quadrupole, ("k1", "k1s")),
    "sextupole": (xt.Sextupole, ("k2", "k2s")),
    "octupole": (xt.Octupole, ("k3", "k3s")),
}
_ROTATIONS = {"srotation": "rot_s_rad", "xrotation": "rot_x_rad", "yrotation": "rot_y_rad"}
_NEVER_MOVED = (xt.Drift, xt.Marker, xt.Rotation, xt.Translation, xt.Misalignment)


class Assembly:
    """Fills an empty line. Every element's name gets the `prefix`, and a repeated one a count."""

    def __init__(
        self, line: xt.Line, formulas: Formulas, particle: Particle, prefix: str, thin_cf: bool
    ) -> None:
        self._line, self._formulas, self._particle = line, formulas, particle
        self._prefix, self._thin_cf = prefix, thin_cf
        self._uses: Counter[str] = Counter()

    def add(self, element: Element) -> None:
        self._element, misalignment = element, element.misalignment
        parts = self._parts()
        if misalignment and any("hxl" in settings for _, _, settings, _ in parts):
            parts, misalignment = self._between_frames(parts), Misalignment()
        for suffix, kind, settings, depth in parts:
            if not issubclass(kind, _NEVER_MOVED):
                errors = zip(XSUITE_KEYS, misalignment.at(depth).values, strict=True)
                placing = {key: value for key, value in errors if value}
                if "tilt" in element.attributes:
                    placing["rot_s_rad"] = self._get("tilt")
                settings = placing | settings
            self._append(self._prefix + element.name + suffix, kind, settings)

    def _between_frames(self, parts: Sequence[_Part]) -> Sequence[_Part]:
        """Xsuite misaligns a thin bend as if it were straight, so that a roll gives no kick."""
        entry = replace(self._element.misalignment, tilt=value_of(self._get("tilt")))
        exit_ = entry.behind(0.0, value_of(self._array("knl")[0]))
        keys = ("dx", "dy", "ds", "theta", "phi", "psi")
        before, after = (dict(zip(keys, frame.values, strict=True)) for frame in (entry, exit_))
        return [
            ("_ent", xt.Misalignment, before, 0.0),
            *parts,
            ("_exi", xt.Misalignment, after | {"is_exit": True}, 0.0),
        ]

    def _append(self, name: str, kind: type, settings: dict[str, Any]) -> None:
        line, earlier = self._line, self._uses[name]
        self._uses[name] += 1
        name = f"{name}:{earlier - 1}" if earlier else name
        line.env.elements[name] = kind(**{key: _values(value) for key, value in settings.items()})
        line.element_names.append(name)
        for key, value in settings.items():
            if is_expression(value):
                setattr(line.element_refs[name], key, value)
            elif isinstance(value, list | np.ndarray):
                for index, term in np.ndenumerate(np.array(value, dtype=object)):
                    if is_expression(term):
                        place = index if len(index) > 1 else index[0]
                        getattr(line.element_refs[name], key)[place] = term

    def _get(self, key: str) -> Any:
        return self._formulas(self._element.attributes.get(key, "0"))

    def _array(self, key: str, count: int = 1) -> list[Any]:
        terms = [self._formulas(term) for term in terms_of(self._element.attributes.get(key))]
        return terms + [0.0] * (count - len(terms))

    def _parts(self) -> Sequence[_Part]:
        if self._element.kind == "sbend":
            return self._bend()
        if self._element.kind == "multipole":
            return list(self._multipoles())
        return [("", *self._single(), 0.0)]

    def _single(self) -> tuple[type, dict[str, Any]]:
        kind, length, get = self._element.kind, self._element.length, self._get
        match kind:
            case "drift":
                return xt.Drift, {"length": length}
            case "marker":
                return self._aperture()
            case "quadrupole" | "sextupole" | "octupole":
                magnet, keys = _SAME_NAMES[kind]
                return magnet, {"length": length} | {key: get(key) for key in keys}
            case "hkicker" | "vkicker" | "kicker" | "tkicker":
                hkick = get("kick" if kind == "hkicker" else "hkick")
                vkick = get("kick" if kind == "vkicker" else "vkick")
                size = {"length": length or value_of(get("lrad")), "isthick": bool(length)}
                return xt.Multipole, {"knl": [-hkick], "ksl": [vkick]} | size
            case "solenoid" if length:
                return xt.UniformSolenoid, {"length": length, "ks": get("ks")}
            case "solenoid":
                return xt.SecondOrderTaylorMap, self._thin_solenoid()
            case "dipedge":
                return xt.DipoleEdge, {"k": get("h")} | {k: get(k) for k in ("e1", "hgap", "fint")}
            case "nllens":
                return xt.NonLinearLens, {"knll": get("knll"), "cnll": get("cnll")}
            case "srotation" | "xrotation" | "yrotation":
                return xt.Rotation, {_ROTATIONS[kind]: get("angle")}
            case "translation":
                return xt.Translation, {f"shift_{axis}": get(f"d{axis}") for axis in "xys"}
            case "matrix":
                return xt.SecondOrderTaylorMap, self._matrix()
            case "rfcavity":
                return xt.Cavity, self._cavity()
            case "rfmultipole":
                return xt.RFMultipole, self._rf_multipole()
            case "wire":
                names = ("current", "xma", "yma", "L_int", "L_phy")
                return xt.Wire, {name: self._array(name.lower())[0] for name in names}
            case "beambeam":
                return self._beam_beam()
        return xt.Device, {"length": length}

    def _bend(self) -> list[_Part]:
        attributes, get, length = self._element.attributes, self._get, self._element.length
        settings = {"length": length} | {key: get(key) for key in ("angle", "k1", "k2")}
        settings |= {"k0": get("k0")} if "k0" in attributes else {"k0_from_h": True}
        faces = []
        for end, angle, depth in (("entry", "e1", 0.0), ("exit", "e2", length)):
            acts = f"kill_{end[:3]}_fringe" not in attributes
            faces.append(list(self._face(end, get(angle), depth)) if acts else [])
            is_apart = any("side" in part for _, _, part, _ in faces[-1])
            settings[f"edge_{end}_angle"] = get(angle)
            settings[f"edge_{end}_model"] = "dipole-only"
            settings[f"edge_{end}_active"] = acts and not is_apart
        return [*faces[0], ("", xt.Bend, settings, 0.0), *faces[1]]

    def _face(self, end: str, angle: Any, depth: float) -> Iterator[_Part]:
        """What MAD-X's face has beyond a dipole's hard edge.

        Inside Xsuite's bend the soft fringe would depend on δ, and in MAD-X it does not. Nor does
        it mix with a slanted hard edge there, so half of it stands on each side of that edge.
        """
        attributes, get, suffix = self._element.attributes, self._get, f"_{end[:3]}"
        field = get("k0") if "k0" in attributes else get("angle") / self._element.length
        edge, gap = value_of(angle), value_of(get("hgap"))
        integral = value_of(get("fintx" if depth and "fintx" in attributes else "fint"))
        if soft := 2 * value_of(field) * gap * integral:
            softened = edge - soft * (1 + math.sin(edge) ** 2) / math.cos(edge)
            share = 0.5 if edge else 1.0
            same_lens = math.atan(share * (math.tan(edge) - math.tan(softened))) / soft * integral
            lens = {"k": value_of(field), "hgap": gap, "fint": same_lens}
            yield f"{suffix}_fringe", xt.DipoleEdge, lens, depth
            if edge:
                hard = {"k": field, "e1": angle, "model": "full", "side": end}
                yield f"{suffix}_edge", xt.DipoleEdge, hard, depth
                yield f"{suffix}_fringe", xt.DipoleEdge, lens, depth
        if edge and "k1" in attributes:
            wedge = [0.0, 0.0, -2 * math.tan(edge) * get("k1")]
            yield f"{suffix}_wedge", xt.Multipole, {"knl": wedge}, depth

    def _multipoles(self) -> Iterator[_Part]:
        """MAD-X lets a thin bend focus each plane by itself, and adds no curvature to the rest."""
        count = max(len(self._array(key)) for key in ("knl", "ksl"))
        knl, ksl = self._array("knl", count), self._array("ksl", count)
        length = value_of(self._get("lrad"))
        bend_x, bend_y, tilt = knl[0], ksl[0], value_of(self._get("tilt"))
        has_gradient = count > 1 and (is_expression(knl[1]) or knl[1])
        if not any(is_expression(bend) or bend for bend in (bend_x, bend_y)):
            yield "", xt.Multipole, {"knl": knl, "ksl": ksl, "length": length}, 0.0
        elif not (is_expression(bend_y) or bend_y or tilt) and (self._thin_cf or not has_gradient):
            yield "", xt.Multipole, {"knl": knl, "ksl": ksl, "length": length, "hxl": bend_x}, 0.0
        else:
            yield "", xt.Multipole, {"knl": [0.0, *knl[1:]], "ksl": [0.0, *ksl[1:]]}, 0.0
            cos, sin = math.cos(tilt), math.sin(tilt)
            bends = (cos * bend_x + sin * bend_y, sin * bend_x - cos * bend_y)
            for plane, bend, roll in zip("xy", bends, (0.0, math.pi / 2), strict=True):
                if abs(value_of(bend)) > 1e-15:
                    settings = {"knl": [bend], "hxl": bend, "length": length, "rot_s_rad": roll}
                    yield f"_bend_{plane}", xt.Multipole, settings, 0.0

    def _thin_solenoid(self) -> dict[str, Any]:
        """A round lens and a rotation, both weaker by 1 + δ. Xsuite has no such element."""
        angle, lens = self._get("ksi") / 2, self._get("ksi") * self._get("ks") / 4
        cos, sin = self._line.functions.cos(angle), self._line.functions.sin(angle)
        matrix, second = np.eye(6).astype(object), np.zeros((6, 6, 6), dtype=object)
        turn = ((cos, sin), (-sin, cos))
        slope = ((angle * sin, -angle * cos), (angle * cos, angle * sin))
        for i, j in itertools.product((0, 1), repeat=2):
            x, u = 2 * i, 2 * j
            matrix[x, u] = matrix[x + 1, u + 1] = turn[i][j]
            matrix[x + 1, u] = -lens * turn[i][j]
            second[x, u, 5] = second[x + 1, u + 1, 5] = slope[i][j]
            second[x + 1, u, 5] = lens * (turn[i][j] - slope[i][j])
        # The longer path, which keeps the map symplectic.
        second[4, 0, 0] = second[4, 2, 2] = -lens / 2
        second[4, 0, 3], second[4, 2, 1] = angle, -angle
        return {"k": np.zeros(6), "R": matrix, "T": second}

    def _matrix(self) -> dict[str, Any]:
        # Xsuite's map takes ζ = β T and PT/β.
        unit = [1, 1, 1, 1, self._particle.beta, 1 / self._particle.beta]
        terms = {"kick": np.zeros(6), "rm": np.eye(6), "tm": np.zeros((6, 6, 6))}
        terms = {name: values.astype(object) for name, values in terms.items()}
        for key in self._element.attributes:
            if (name := key.rstrip("123456")) in terms:
                first, *others = index = tuple(int(digit) - 1 for digit in key[len(name) :])
                scale = unit[first] / math.prod(unit[i] for i in others)
                terms[name][index] = self._get(key) * scale
        return dict(zip("kRT", terms.values(), strict=True)) | {"length": self._element.length}

    def _cavity(self) -> dict[str, Any]:
        harmonic = self._get("harmon")
        return {
            "length": self._element.length,
            "voltage": self._get("volt") * (1e6 / abs(self._particle.charge)),
            "phase": self._get("lag") * math.tau,
        } | ({"harmonic": harmonic} if harmonic else {"frequency": self._get("freq") * 1e6})

    def _rf_multipole(self) -> dict[str, Any]:
        count = max(len(self._array(key)) for key in ("knl", "ksl", "pnl", "psl"))
        return {
            "frequency": self._get("freq") * 1e6,
            "knl": self._array("knl", count),
            "ksl": self._array("ksl", count),
            "phase_n": [math.tau * phase for phase in self._array("pnl", count)],
            "phase_s": [math.tau * phase for phase in self._array("psl", count)],
        }

    def _beam_beam(self) -> tuple[type, dict[str, Any]]:
        import xfields as xf

        get = self._get
        return xf.BeamBeamBiGaussian2D, {
            "other_beam_q0": get("charge") * self._particle.charge,
            "other_beam_beta0": self._particle.beta,
            "other_beam_num_particles": get("npart"),
            "other_beam_Sigma_11": get("sigx") ** 2,
            "other_beam_Sigma_33": get("sigy") ** 2,
            "other_beam_shift_x": get("xma"),
            "other_beam_shift_y": get("yma"),
        }

    def _aperture(self) -> tuple[type, dict[str, Any]]:
        attributes = self._element.attributes
        a, b, c, d = self._array("aperture", 4)
        centre = {}
        if not is_zero(attributes.get("aper_offset", "0")):
            centre = dict(zip(("shift_x", "shift_y"), self._array("aper_offset"), strict=True))
        box = {"min_x": -a, "max_x": a, "min_y": -b, "max_y": b}
        if "aper_vx" in attributes:
            x, y = np.array([self._array("aper_vx"), self._array("aper_vy")])
            return xt.LimitPolygon, {"x_vertices": x, "y_vertices": y} | centre
        match attributes.get("apertype", "").strip('"'):
            case "circle" | "ellipse":
                return xt.LimitEllipse, {"a": a, "b": b or a} | centre
            case "rectangle":
                return xt.LimitRect, box | centre
            case "rectellipse":
                return xt.LimitRectEllipse, {"max_x": a, "max_y": b, "a": c, "b": d} | centre
            case "racetrack":
                return xt.LimitRacetrack, box | {"a": c, "b": d} | centre
        return xt.Marker, {}


def _values(setting: Any) -> Any:
    if isinstance(setting, list | np.ndarray):
        return np.array([_values(term) for term in setting], dtype=float)
    return value_of(setting) if is_expression(setting) else setting
