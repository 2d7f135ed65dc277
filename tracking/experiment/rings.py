"""From a study's [ring] table to its ring, which studies and runs with that table share."""

import pickle
from functools import lru_cache
from typing import Any

from kickers.errors import InputError, warn
from kickers.particle import Particle
from lattices import iota, load_ring, smooth_ring
from lattices.fingerprint import files_fingerprint
from lattices.loading import IOTA_DECK, IOTA_MAGNET_DECK
from lattices.radiation import is_light
from lattices.ring import Ring
from tracking.experiment.species import particle_of
from tracking.runtime.cache import kept
from tracking.runtime.caveats import gathered
from tracking.runtime.host import memory_grows_with
from tracking.study.study import Study

_TUNING = {"tunes", "chromaticity", "detuning", "vertical_detuning", "aperture"}
_KNOBS = {"knobs", "tune_knobs", "chromaticity_knobs", "detuning_knob", "rf"}
_SMOOTH = {"circumference", "beta", "cross_detuning", "momentum_compaction", "synchrotron_tune"}
_KEYS = {
    "iota": _TUNING | _KNOBS | {"nonlinear_magnet"},
    "smooth": _TUNING | _SMOOTH,
    None: _TUNING | _KNOBS | {"files", "sequence"},
}


def ring_of(study: Study) -> Ring:
    """The study's ring, tuned; what loading it had to warn of is said again each time."""
    settings = study.ring.model_dump(exclude_none=True, exclude={"ripple"})
    lattice = settings.pop("lattice", None)
    if lattice == "smooth":
        for key in ("circumference", "beta", "tunes"):
            study.require(f"ring.{key}")
    particle = particle_of(study)
    with study.blame("ring"):
        if lattice is None and "files" not in settings:
            raise InputError('is missing. Give "iota" or "smooth", or ring.files.', key="lattice")
        if foreign := set(settings) - _KEYS[lattice]:
            ring_kind = f'lattice = "{lattice}"' if lattice else "a ring from files"
            raise InputError(f"has no meaning for {ring_kind}. Remove it.", key=min(foreign))
        for key in ("voltage", "harmonic") * ("rf" in settings):
            study.require(f"ring.rf.{key}")
        if lattice != "smooth" and study.simulation.radiation not in (None, is_light(particle)):
            settings["radiation"] = study.simulation.radiation
        # Files may have changed between two readings of a study.
        reading = "" if lattice else study.reading
        with memory_grows_with("the lattice of ring.files" if reading else "ring.lattice"):
            ring, warnings = _built_ring(lattice, particle, _Settings(settings), reading)
    warn(*warnings)
    return ring


def beams_ring(study: Study, ring: Ring) -> Ring:
    """The ring about the closed orbit of the study's beam."""
    return ring.for_bunch() if study.beam.bunched and ring.optics.rf else ring


class _Settings(dict[str, Any]):
    """Keyword arguments that can key a cache."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(repr(self))


@lru_cache(maxsize=8)
def _built_ring(
    lattice: str | None, particle: Particle, settings: _Settings, reading: str
) -> tuple[Ring, tuple[str, ...]]:
    """The ring and its warnings, which every study that shares it must repeat."""
    files = (IOTA_DECK, IOTA_MAGNET_DECK) if lattice == "iota" else settings.get("files", ())
    fingerprint = files and files_fingerprint(files)
    if not fingerprint:
        return _new_ring(lattice, particle, settings)
    content = kept(
        "ring",
        ascii((lattice, particle, settings, fingerprint)),
        lambda: pickle.dumps(_new_ring(lattice, particle, settings), pickle.HIGHEST_PROTOCOL),
        holds=lambda: files_fingerprint(files) == fingerprint,
    )
    return pickle.loads(content)


def _new_ring(
    lattice: str | None, particle: Particle, settings: _Settings
) -> tuple[Ring, tuple[str, ...]]:
    with gathered() as warnings:
        if lattice == "iota":
            ring = iota(particle, **settings)
        elif lattice == "smooth":
            ring = smooth_ring(particle, **settings)
        else:
            ring = load_ring(particle=particle, **settings)
    return ring, tuple(dict.fromkeys((*ring.warnings, *warnings)))
