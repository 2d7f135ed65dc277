"""Where a kicker may stand and how long it must be there, ranked by the linear optics."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from scipy.special import ndtri

from kickers.errors import InputError
from lattices.layout import Slot, Span, free_slots, nearest_slot_advice
from lattices.placement import Role
from lattices.smooth import SmoothRing
from tracking.experiment.beams import beam_of
from tracking.experiment.kicks import plane_of, wired_pulse
from tracking.experiment.planes import angle_in, focusing_in
from tracking.experiment.rings import ring_of
from tracking.experiment.species import particle_of
from tracking.jobs.design.plates import Plates
from tracking.jobs.design.requirements import Requirements
from tracking.jobs.plan.limits import LOSSES

# Plates shorter than so many pipe radii are mostly ends.
SHORTEST = 4.0
_MM = 1e-3


@dataclass(frozen=True)
class Site:
    """A kicker's plates, its centre and its length, in m; the smooth ring has no `at`."""

    plates: Plates
    at: float | None
    length: float
    room: float

    @property
    def span(self) -> Span:
        at = self.at or 0.0
        return Span("kicker", "stripline", at - self.length / 2, at + self.length / 2)

    def overlaps(self, other: "Site") -> bool:
        return self.span.start < other.span.end and other.span.start < self.span.end


class Sites:
    def __init__(self, needs: Requirements, dipole: Plates) -> None:
        sizes = {"length": 1.0, "ends": False, **dipole.values}
        study = needs.study.with_values({f"dipole.{key}": value for key, value in sizes.items()})
        self._needs, self._plane = needs, plane_of(study)
        self._ring, self._beam = ring_of(study), beam_of(study, self._plane)

    def ranked(
        self,
        role: Role,
        plates: Plates,
        strength: float,
        kick: float,
        beside: Sequence[Site],
        near: float | None = None,
    ) -> list[Site]:
        """The best of each slot, for this `kick_sigma` or `q`, and a beam kicked by `kick` σ.

        With `near`, only of the slot that holds that place.
        """
        merits: dict[float, Site] = {}
        for slot in self._slots(beside, near or self._needs.gives(role, "at")):
            sites = list(self._in_slot(role, plates, strength, slot))
            found = {self._merit(role, site, strength, kick): site for site in sites}
            if found:
                # Rounded, so that of two mirror images only the first is tried.
                merits.setdefault(round(max(found), 3), found[max(found)])
        if not merits:
            with self._needs.study.blame(role):
                raise self._no_room(role, plates)
        return [merits[merit] for merit in sorted(merits, reverse=True)]

    def length_for(self, role: Role, plates: Plates, at: float | None, strength: float) -> float:
        """What gives this strength at the pulser's limit, to the millimetre above."""
        if given := self._needs.gives(role, "length"):
            return float(given)
        needed = strength / self._per_metre(role, plates, at)
        return math.ceil(max(needed, SHORTEST * plates.stripline.section.reach) / _MM) / 1e3

    def _slots(self, beside: Sequence[Site], at: float | None) -> Sequence[Slot | None]:
        if isinstance(self._ring, SmoothRing):
            return [None]
        spans = (*self._ring.spans, *(site.span for site in beside))
        slots = free_slots(spans, self._ring.optics.circumference, _MM)
        return [slot for slot in slots if at is None or slot.start < at < slot.end]

    def _in_slot(
        self, role: Role, plates: Plates, strength: float, slot: Slot | None
    ) -> Iterator[Site]:
        at, given = (self._needs.gives(role, key) for key in ("at", "length"))
        longest = given or self._needs.longest
        if slot is None:
            yield Site(
                plates, None, min(self.length_for(role, plates, None, strength), longest), longest
            )
            return
        room = slot.length - 2 * _MM if at is None else 2 * min(at - slot.start, slot.end - at)
        room = min(room + 1e-9 if given else math.floor(room / _MM) / 1e3, longest)
        if room < (given or min(plates.stripline.section.reach, longest)):
            return
        for share in (0.5, 0, 1) if at is None else (0.5,):
            centre = slot.centre if at is None else at
            for _ in range(2):
                length = min(self.length_for(role, plates, centre, strength), room)
                first, last = slot.start + _MM + length / 2, slot.end - _MM - length / 2
                centre = round(first + share * (last - first), 3) if at is None else at
            yield Site(plates, centre, length, room)

    def _per_metre(self, role: Role, plates: Plates, at: float | None) -> float:
        """The strength of a metre of these plates, at the pulser's limit."""
        needs, beta = self._needs, self._ring.optics_at(at or 0.0).beta[self._plane]
        wave, pulse = needs.gives(role, "wave"), wired_pulse(needs.study, role)
        particle = particle_of(needs.study)
        kick = plates.stripline.kick(needs.pulser(role), particle, wave, 2, pulse=pulse)
        if role == "dipole":
            strength = angle_in(kick, self._plane) * math.sqrt(beta / self._beam.emittance)
        else:
            strength = focusing_in(kick, self._plane) * beta
        return max(abs(strength), 1e-30)

    def _merit(self, role: Role, site: Site, strength: float, kick: float) -> float:
        """Roughly the echo, as a share of what it would be with kickers of no limits."""
        ends = (site.span.start, site.span.end) if site.at else (0.0,)
        passed = min(self._kick_that_passes(site.plates.stripline.aperture, s) for s in ends)
        # A soft minimum, which still prefers more aperture where there is enough.
        share = (1 + (kick / max(passed, 0.01)) ** 4) ** -0.25
        reached = min(site.length * self._per_metre(role, site.plates, site.at) / strength, 1)
        if role == "dipole":
            return min(share, reached)
        own, other = self._beam.ordered(self._ring.optics_at(site.at or 0.0).beta)
        # The lens also stirs the other plane, which the cross detuning turns into a loss of echo.
        return share * math.sqrt(reached) / math.hypot(1, other / own / 2)

    def _kick_that_passes(self, aperture: float, s: float) -> float:
        local, beam = self._ring.optics_at(s), self._beam
        sizes = [
            math.sqrt(b * e)
            for b, e in zip(local.beta, (beam.emittance_x, beam.emittance_y), strict=True)
        ]
        own, other = beam.ordered(sizes)
        clear = aperture - math.hypot(*local.orbit[::2])
        clear = math.sqrt(max(clear, 0) ** 2 - min(1.5 * other, max(clear, 0)) ** 2)
        clear -= abs(local.dispersion[2 * self._plane]) * beam.momentum_spread
        return clear / own + float(ndtri(self._needs.study.limits.losses or LOSSES))

    def _no_room(self, role: Role, plates: Plates) -> InputError:
        at, length = (self._needs.gives(role, key) for key in ("at", "length"))
        length = length or plates.stripline.section.reach
        advice = nearest_slot_advice(
            at or 0.0, length, self._ring.spans, self._ring.optics.circumference
        )
        if at is None:
            return InputError(f"= {length:g} m does not fit into this ring. {advice}", key="length")
        return InputError(
            f"= {at:g} m leaves no room for a kicker of {length:g} m. {advice}", key="at"
        )
