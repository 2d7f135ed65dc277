"""A first study's kickers, sized to its beam and its slots, and its octupoles."""

import math
import re
from collections import Counter

import numpy as np

from kickers.errors import InputError
from lattices.madx.element import terms_of
from lattices.placement import ROLES
from lattices.ring import Ring
from tracking.experiment.beams import beam_of
from tracking.experiment.installation import place_untimed
from tracking.experiment.kicks import STRENGTH_KEYS, plane_of
from tracking.experiment.rings import ring_of
from tracking.jobs.init.draft import Draft

# Thin arcs of these half-angles, at this share of the pipe's radius, have 50 Ω.
_HALF_ANGLES, _RADIUS_RATIO = {"dipole": "30.47 deg", "quadrupole": "27.28 deg"}, 0.8
# The plates clear this much more than the kick, and then so many beam sizes.
_RESERVE, _BEAM_SIZES = 1.3, 6.0
# In m.
_LEAST_RADIUS, _LONGEST = 0.01, 2.0
# In V: a third of what `plan` allows.
_VOLTAGE = 8e3


def add_kickers(draft: Draft, kick: float, q: float) -> None:
    """The length picks the slot, and the slot sets the radius, which sets the length."""
    ring = ring_of(draft.study)
    first, second, *_ = *sorted((slot.length for slot in ring.slots), reverse=True), 0.0, 0.0
    if (room := min(0.95 * max(second, first / 2.1), _LONGEST)) == 0:
        raise InputError("has no free drift of 0.1 m for a kicker.", source=ring.name)
    for role, strength in zip(ROLES, (kick, q), strict=True):
        draft.entries.pop(f"{role}.at", None)
        _size(draft, role, 0.8, min(room, 0.2))
        draft.assume(f"{role}.half_angle", _HALF_ANGLES[role], "50 Ω")
        draft.assume(f"{role}.{STRENGTH_KEYS[role]}", float(f"{strength:.2g}"), "by the theory")
    for is_last in (False, False, True):
        study = draft.study
        placed, beam = place_untimed(study, ring), beam_of(study, plane_of(study))
        for order, (role, kicker) in enumerate(placed.items(), start=1):
            local, plates = ring.optics_at(kicker.at), kicker.kick
            size = math.sqrt(max(local.beta) * max(beam.emittances))
            aside = (
                math.hypot(*local.orbit[::2]) + 3 * abs(local.dispersion[0]) * beam.momentum_spread
            )
            radius = max((_RESERVE * kick + _BEAM_SIZES) * size + aside, _LEAST_RADIUS)
            needed = plates.length * abs(plates.voltage) / _VOLTAGE
            needed *= (radius / plates.aperture) ** order
            length = min(max(needed, 4 * radius / _RADIUS_RATIO), room)
            _size(draft, role, radius, plates.length if is_last else length)
            if is_last:
                draft.assume(f"{role}.at", f"{kicker.at:.10g} m", "the best free slot")


def _size(draft: Draft, role: str, radius: float, length: float) -> None:
    table, radius = getattr(draft.study, role), 2e-3 * math.ceil(radius / 2e-3)
    if draft.gives(f"{role}.plate_radius") and table.plate_radius:
        radius = table.plate_radius
    elif draft.gives(f"{role}.pipe_radius") and table.pipe_radius:
        radius = _RADIUS_RATIO * table.pipe_radius
    draft.assume(f"{role}.pipe_radius", f"{1e3 * radius / _RADIUS_RATIO:.6g} mm", "for 50 Ω")
    draft.assume(f"{role}.plate_radius", f"{1e3 * radius:.6g} mm", "it clears the kicked beam")
    draft.assume(
        f"{role}.length", f"{math.floor(1e3 * length + 1e-6) / 1e3:g} m", "it fits the slot"
    )


def octupole_knobs(ring: Ring, plane: int) -> list[str]:
    """The variables that drive octupoles. Those with most detuning in this plane come first.

    One octupole among hundreds is left out: it would have to be absurdly strong.
    """
    deck, weights = getattr(ring, "source_deck", None), Counter[str]()
    optics = ring.optics
    betas = (optics.beta_x, optics.beta_y)[plane]
    for element in deck.elements if deck else ():
        texts = element.attributes.get("k3", ""), *terms_of(element.attributes.get("knl"))[3:4]
        for name in set(re.findall(r"[a-z][\w.]*", " ".join(texts))) & set(deck.variables):  # type: ignore[union-attr]
            weights[name] += round(1e3 * np.interp(element.start, optics.s, betas) ** 2)
    return [name for name, weight in weights.most_common() if weight >= weights.total() / 20]
