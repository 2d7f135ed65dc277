"""Xsuite lines as text, as lists of what stands where, and stripped for speed."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xobjects as xo
import xtrack as xt

from kickers.particle import Particle
from lattices.cavities import LOSS, Cavity
from lattices.layout import Span, installed_kickers, with_kicker_spans
from lattices.misalignment import XSUITE_KEYS
from lattices.process_settings import across_threads

# The key, in a stripped line's metadata, of the elements that it shows as drifts.
_HIDDEN = "idle_elements"
# That of the plates of each installed kicker.
PLATES = "stripline_plates"
_PLACING = (*XSUITE_KEYS, "rot_s_rad", "rot_shift_anchor")
DRIFTS = {"Drift", "DriftExact"}
_PASSIVE = ("Marker", "Device", "Limit", "LongitudinalLimit", "TimeDelay", "ZetaShift", "SyncTime")
_KINDS = {"Bend": "sbend", "Cavity": "rfcavity", "UniformSolenoid": "solenoid"}
# With nothing set but these, such an element tracks exactly as a drift does.
_IDLE_CLASSES = {"Drift", "Marker", "Device", "Quadrupole", "Sextupole", "Octupole", "Multipole"}
_IDLE_KEYS = {"__class__", "length", "order", "integrator", "num_multipole_kicks", "isthick"}


@across_threads
@contextmanager
def quiet() -> Iterator[None]:
    """Keep Xsuite's messages and progress bars off the terminal."""
    before, xo.settings.print_mode = xo.settings.print_mode, "suppress"
    try:
        yield
    finally:
        xo.settings.print_mode = before


def reference_particle(particle: Particle) -> xt.Particles:
    return xt.Particles(mass0=particle.mass, q0=particle.charge, p0c=particle.momentum)


def json_of(line: xt.Line) -> str:
    """The text of the line with its variables."""
    return to_json(content_of(line))


def content_of(line: xt.Line, variables: bool = True) -> dict[str, Any]:
    """The line's `to_dict()`, mended where it drops an edge's errors, or spoils a one-turn map."""
    content: dict[str, Any] = line.to_dict(include_var_management=variables)
    for name, element in content["elements"].items():
        if element["__class__"] == "DipoleEdge":
            placing = {key: getattr(line.get(name), key) for key in _PLACING}
            element |= {key: value for key, value in placing.items() if value}
        if element["__class__"] != "LineSegmentMap":
            continue
        if line.get(name).longitudinal_mode in ("nonlinear", "linear_fixed_rf"):
            element.setdefault("momentum_compaction_factor", 0.0)
        else:
            for key in ("voltage_rf", "frequency_rf", "lag_rf", "phase_rf"):
                element.pop(key, None)
    return content


def to_json(content: Mapping[str, Any]) -> str:
    """The text of a line's content, the same in every process."""
    return json.dumps(content, cls=xo.JEncoder, sort_keys=True)


def from_json(text: str) -> xt.Line:
    with quiet():
        return xt.Line.from_dict(json.loads(text))


def base_element(line: xt.Line, name: str) -> Any:
    """The element itself, or the one of which it is a slice or a replica."""
    element = line.get(name)
    while getattr(element, "parent_name", None):
        element = line.get(element.parent_name)
    return element


def distinct_elements(line: xt.Line) -> list[Any]:
    """Each whole element once, however often it or its slices stand in the line."""
    elements = (base_element(line, name) for name in line.element_names)
    return list({id(element): element for element in elements}.values())


def boundaries(line: xt.Line) -> np.ndarray:
    """Where each element starts, and where the last one ends, in m."""
    return np.array(line.get_table().s)


def extents(line: xt.Line) -> list[tuple[str, float, float]]:
    """Each element's name, start and end in m."""
    s = boundaries(line).tolist()
    return list(zip(line.element_names, s, s[1:], strict=False))


def spans_of(line: xt.Line) -> tuple[Span, ...]:
    """The elements that a kicker may not overlap."""
    elements = extents(line)
    spans = [Span(*hidden) for hidden in line.metadata.get(_HIDDEN, ())]
    for name, start, end in elements:
        kind = type(base_element(line, name))
        if kind.__name__ not in DRIFTS and (end > start or _is_hardware(kind)):
            spans.append(Span(name, _KINDS.get(kind.__name__, kind.__name__.lower()), start, end))
    starts = ((name, start) for name, start, _ in elements)
    return with_kicker_spans(spans, installed_kickers(starts, line.metadata.get(PLATES)))


def _is_hardware(kind: type) -> bool:
    """Space charge, wakes, scattering and a user's own Python elements take no room."""
    name, package = kind.__name__, kind.__module__.partition(".")[0]
    is_passive = name.startswith(_PASSIVE) or name.endswith("Monitor")
    return not is_passive and (package in ("xtrack", "xcoll") or name.startswith("ElectronLens"))


def markers_of(line: xt.Line) -> tuple[tuple[str, float], ...]:
    """The markers, monitors and named drifts, each with its centre."""
    found = []
    for name, start, end in extents(line):
        kind = type(line.get(name)).__name__
        if kind.endswith(("Marker", "Monitor", *DRIFTS)) and not name.startswith(("drift", "||")):
            found.append((name, (start + end) / 2))
    return tuple(found)


def cavities_of(line: xt.Line, revolution_time: float) -> tuple[Cavity, ...]:
    """The cavities as they are set. One given by frequency moves to the nearest harmonic."""
    cavities = []
    for name, start, end in extents(line):
        element, whole = line.get(name), base_element(line, name)
        kicks = not type(element).__name__.startswith("DriftSlice")
        if isinstance(whole, xt.Cavity) and kicks:
            harmonic = round(whole.harmonic + whole.frequency * revolution_time)
            voltage = float(whole.voltage * getattr(element, "weight", 1.0)) if harmonic else 0.0
            phase = float(whole.phase + np.radians(whole.lag) + np.pi * (voltage < 0))
            cavities.append(Cavity(name, (start + end) / 2, abs(voltage), harmonic, phase))
    return tuple(cavities)


def set_cavities(line: xt.Line, cavities: Sequence[Cavity]) -> None:
    for cavity in cavities:
        name, weight = cavity.name, getattr(line.get(cavity.name), "weight", 1.0)
        while getattr(line.get(name), "parent_name", None):
            name = line.get(name).parent_name
        # Through the view, so that no expression restores the old values.
        element = line[name]
        element.frequency = 0.0
        element.harmonic = cavity.harmonic
        element.voltage, element.phase = cavity.voltage / weight, cavity.phase
        if line.get(name).lag:
            element.lag = 0.0
    if any(cavity.loss for cavity in cavities):
        _add_losses(line, cavities)
    line.twiss_default["method"] = "6d" if any(cavity.voltage for cavity in cavities) else "4d"


def _add_losses(line: xt.Line, cavities: Sequence[Cavity]) -> None:
    line.discard_tracker()
    names, row = list(line.element_names), 0
    for index, cavity in enumerate(cavities):
        row = names.index(cavity.name, row) + 1
        if cavity.loss:
            line.env.elements[f"{LOSS}{index}"] = xt.Cavity(voltage=cavity.loss, phase=-np.pi / 2)
            names.insert(row - 1, f"{LOSS}{index}")
            row += 1
    line.element_names = names


def stripped(line: xt.Line, spans: Sequence[Span]) -> dict[str, Any]:
    """The line's content with no variables, and each run of idle elements as one drift."""
    content = content_of(line, variables=False)
    elements, names = content["elements"], []
    merging = not line.config.get("XTRACK_USE_EXACT_DRIFTS")
    gap = 0.0
    lengths = np.diff(boundaries(line))
    for index, name in enumerate([*line.element_names, None]):
        if name is not None and merging and _is_idle(elements[name]):
            gap += elements[name].get("length", 0.0) if lengths[index] else 0.0
            continue
        if gap:
            names.append(f"gap.{index}")
            elements[names[-1]], gap = {"__class__": "Drift", "length": gap}, 0.0
        if name is not None:
            names.append(name)
    needed = list(names)
    for name in needed:
        links = (elements[name].get(key) for key in ("parent_name", "name_associated_aperture"))
        needed += filter(None, links)
    content["element_names"] = names
    content["elements"] = {name: elements[name] for name in needed}
    hidden = [span for span in spans if span.name not in content["elements"]]
    content["metadata"] = {_HIDDEN: [[s.name, s.kind, s.start, s.end] for s in hidden]}
    return content


def _is_idle(element: Mapping[str, Any]) -> bool:
    return element["__class__"] in _IDLE_CLASSES and all(
        key in _IDLE_KEYS or (not isinstance(value, str) and not np.any(value))
        for key, value in element.items()
    )
