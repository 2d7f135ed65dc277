"""Checked normal forms, kept in memory and on disk by the content of the ring and the beam."""

import hashlib
import os
from contextlib import suppress
from dataclasses import asdict, fields
from functools import lru_cache
from io import BytesIO
from pathlib import Path

import numpy as np
import platformdirs

from tracking.engines.fast.check import Check, check_normal_form
from tracking.engines.fast.normal_form import NormalForm, fit_normal_form
from tracking.engines.fast.probes import Survey, check_probes, fit_probes, track_probes
from tracking.engines.fast.resonances import Resonances, fit_resonances
from tracking.engines.fast.sealed import read_sealed, write_sealed
from tracking.engines.interface import RefusalError
from tracking.runtime.provenance import PACKAGE_DIGEST, code_digest

_FILES_KEPT = 500
_LEAST_SURVIVAL = 0.6
# The probes pass through the ring's and the beam's code too, so all three packages count.
_CODE = PACKAGE_DIGEST + code_digest([], ["xsuite", "xtrack", "numpy", "scipy"])


@lru_cache(maxsize=64)
def checked_normal_form(survey: Survey) -> tuple[NormalForm, Resonances, Check]:
    key = hashlib.sha256(f"{survey!r} {survey.ring.fingerprint} {_CODE}".encode()).hexdigest()
    folder = cache_folder()
    if folder is None:
        return _measure(survey)
    path = folder / f"normal-form-{key[:24]}.npz"
    if content := read_sealed(path, key):
        return _unpacked(content)
    form, resonances, check = _measure(survey)
    archive = BytesIO()
    np.savez(archive, **asdict(form), **asdict(resonances), **asdict(check))
    write_sealed(path, key, archive.getvalue())
    # Another run may be clearing the same files.
    with suppress(OSError):
        by_age = sorted(folder.glob("normal-form-*.npz"), key=os.path.getmtime)
        for old in by_age[:-_FILES_KEPT]:
            old.unlink()
    return form, resonances, check


def cache_folder() -> Path | None:
    """None for a user who has no home, as in some containers."""
    if chosen := os.environ.get("STRIPLINE_CACHE"):
        return Path(chosen)
    try:
        folder = platformdirs.user_cache_path("stripline-echo")
    except RuntimeError:
        return None
    return folder if folder.is_absolute() else None


def _measure(survey: Survey) -> tuple[NormalForm, Resonances, Check]:
    orbits = track_probes(survey, fit_probes(survey), bunched=False)
    if orbits.survived.mean() < _LEAST_SURVIVAL:
        raise RefusalError("fast", f"the ring loses {1 - orbits.survived.mean():.0%} of the probes")
    form = fit_normal_form(orbits, survey.ring.optics.tunes)
    resonances = fit_resonances(form, orbits, survey.ring.optics.tunes)
    probes = check_probes(survey)
    held_out = track_probes(survey, probes, survey.beam.bunched)
    return form, resonances, check_normal_form(form, resonances, survey, probes, held_out)


def _unpacked(content: bytes) -> tuple[NormalForm, Resonances, Check]:
    with np.load(BytesIO(content)) as archive:
        form, resonances, check = (
            {field.name: archive[field.name] for field in fields(kind)}
            for kind in (NormalForm, Resonances, Check)
        )
    return NormalForm(**form), Resonances(**resonances), Check(**check)
