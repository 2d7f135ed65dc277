"""A study's ring with its kickers: described, or exported to a tracking code."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from kickers.errors import InputError
from lattices.export import export_madx, export_xsuite
from lattices.files.atomic import check_free
from lattices.madx.insertion import check_trackable
from lattices.placement import ROLES, Role, TimedKicker
from lattices.ring import Ring
from tracking.caveats import warn_of
from tracking.installation import place_kickers
from tracking.rings import ring_of
from tracking.study.study import Study

_EXPORTERS = {"madx": export_madx, "xsuite": export_xsuite}


@dataclass(frozen=True)
class RingSummary:
    """The tuned ring, and the study's kickers at their places in it."""

    ring: Ring
    kickers: dict[Role, TimedKicker]

    def as_json(self) -> dict[str, Any]:
        ring, optics = self.ring, self.ring.optics
        return {
            "name": ring.name,
            "circumference": optics.circumference,
            "revolution_time": optics.revolution_time,
            "tunes": list(optics.tunes),
            "chromaticity": list(optics.chromaticity),
            "detuning": optics.detuning,
            "cross_detuning": optics.cross_detuning,
            "vertical_detuning": optics.vertical_detuning,
            "drift_detuning": optics.drift_detuning,
            "momentum_compaction": optics.momentum_compaction,
            "slip_factor": optics.slip_factor,
            "rf": optics.rf and asdict(optics.rf),
            "bend_model": ring.bend_model,
            "knobs": dict(ring.knobs),
            "slots": [
                asdict(slot) | {"length": slot.length, "beta": self.beta_at(slot.centre)}
                for slot in ring.slots
            ],
            "kickers": {
                role: {
                    "name": kicker.name,
                    "at": kicker.at,
                    "length": kicker.kick.length,
                    "voltage": kicker.kick.voltage,
                    "turn": kicker.turn,
                    "slices": kicker.slices,
                    "beta": self.beta_at(kicker.at),
                }
                for role, kicker in self.kickers.items()
            },
        }

    def beta_at(self, s: float) -> list[float]:
        return list(self.ring.optics_at(s).beta)


def describe_ring(study: Study) -> RingSummary:
    """The study's ring and free slots. Kickers that do not fit are left out, with a warning."""
    ring = ring_of(study)
    try:
        return RingSummary(ring, place_untimed(study, ring))
    except InputError as error:
        if error.key not in {f"{role}.at" for role in ROLES}:
            raise
        # The list of slots is what mends this, so it must still come.
        warn_of([f"The kickers are left out: {error.key} {error.cause}"])
        return RingSummary(ring, {})


def place_untimed(study: Study, ring: Ring) -> dict[Role, TimedKicker]:
    """The study's kickers, even with no delay: their places and voltages do not depend on it."""
    timed = study if study.echo.delay is not None else study.with_values({"echo.delay": 1})
    return place_kickers(timed, ring)


def export_study(
    study: Study,
    to: str,
    path: str | os.PathLike[str],
    *,
    elements_only: bool = False,
    overwrite: bool = False,
) -> RingSummary:
    """Write the ring with its timed kickers, or just the kickers, for "madx" or "xsuite"."""
    if to not in _EXPORTERS:
        raise InputError(f'= {to!r} must be "madx" or "xsuite".', key="to")
    path = Path(path)
    if to == "xsuite" and path.suffix != ".json":
        raise InputError("must end in .json, by which xtrack.load knows a line.", source=str(path))
    check_free(path, overwrite)
    if path.exists() and any(file.exists() and path.samefile(file) for file in _inputs(study)):
        raise InputError("is an input of this study. Choose another name.", source=str(path))
    if elements_only and study.dipole is None:
        study.require("quadrupole")
    ring = ring_of(study)
    kickers = place_kickers(study, ring)
    if to == "madx":
        for role, kicker in kickers.items():
            with study.blame(role):
                check_trackable(kicker, ring.optics.revolution_time)
    with study.blame("ring"):
        _EXPORTERS[to](
            ring,
            list(kickers.values()),
            path,
            bunched=study.beam.bunched,
            elements_only=elements_only,
            overwrite=overwrite,
        )
    return RingSummary(ring, kickers)


def _inputs(study: Study) -> list[Path]:
    return [Path(file) for file in (study.source, *(study.ring.files or ())) if file]
