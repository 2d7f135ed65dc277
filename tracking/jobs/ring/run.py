"""From a study to its ring with the kickers, and to their export."""

import os
from pathlib import Path

from kickers.arguments import typed
from kickers.errors import InputError, warn
from lattices.export import export_madx, export_xsuite
from lattices.files.atomic import check_free
from lattices.madx.kicker import check_trackable
from lattices.placement import ROLES
from tracking.experiment.beams import radiation_of
from tracking.experiment.installation import place_kickers, place_untimed
from tracking.experiment.rings import ring_of
from tracking.jobs.ring.result import RingSummary
from tracking.study.study import Study

_EXPORTERS = {"madx": export_madx, "xsuite": export_xsuite}


@typed
def describe_ring(study: Study) -> RingSummary:
    """The ring of `study`, with its free slots and its kickers.

    Kickers that do not fit are left out, with a warning.
    """
    ring, radiation = ring_of(study), radiation_of(study)
    try:
        return RingSummary(ring, place_untimed(study, ring), radiation)
    except InputError as error:
        if error.key not in {f"{role}.at" for role in ROLES}:
            raise
        # The list of slots is what mends this, so it must still come.
        warn(f"The kickers are left out: {error.key} {error.cause}")
        return RingSummary(ring, {}, radiation)


@typed
def export_study(
    study: Study,
    to: str,
    path: str | os.PathLike[str],
    *,
    elements_only: bool = False,
    overwrite: bool = False,
) -> RingSummary:
    """Write the ring of `study` with its timed kickers to `path`, and return their summary.

    `to` is "madx" or "xsuite". With `elements_only`, just the kickers are written. A file that is
    there already is replaced only with `overwrite`.
    """
    if not isinstance(to, str) or to not in _EXPORTERS:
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
    return RingSummary(ring, kickers, radiation_of(study))


def _inputs(study: Study) -> list[Path]:
    return [Path(file) for file in (study.source, *(study.ring.files or ())) if file]
