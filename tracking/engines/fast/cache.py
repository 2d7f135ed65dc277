"""Checked normal forms, kept in memory and on disk by the content of the ring and the beam."""

import hashlib
import os
import zipfile
from contextlib import suppress
from dataclasses import asdict, fields
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
import platformdirs

from kickers.errors import InputError
from lattices.files.atomic import atomic_path
from tracking.engines.fast.check import Check, check_normal_form
from tracking.engines.fast.normal_form import NormalForm, fit_normal_form
from tracking.engines.fast.probes import Survey, check_probes, fit_probes, track_probes
from tracking.engines.fast.resonances import Resonances, fit_resonances
from tracking.engines.interface import RefusalError

_FILES_KEPT = 500
_LEAST_SURVIVAL = 0.6


@lru_cache(maxsize=64)
def checked_normal_form(survey: Survey) -> tuple[NormalForm, Resonances, Check]:
    key = hashlib.sha256(f"{survey!r} {survey.ring.fingerprint} {_code()}".encode()).hexdigest()
    path = cache_folder() / f"normal-form-{key[:24]}.npz"
    # The archive's checksums catch a damaged file, and its key one that was made for another study.
    with suppress(
        OSError,
        ValueError,
        KeyError,
        EOFError,
        zipfile.BadZipFile,
        NotImplementedError,
        RuntimeError,
    ):
        return _read(path, key)
    form, resonances, check = _measure(survey)
    # A cache that cannot be written costs time, and nothing else.
    with suppress(InputError, OSError):
        with atomic_path(path, overwrite=True) as scratch:
            np.savez(scratch, key=key, **asdict(form), **asdict(resonances), **asdict(check))
        by_age = sorted(path.parent.glob("normal-form-*.npz"), key=os.path.getmtime)
        for old in by_age[:-_FILES_KEPT]:
            old.unlink()
    return form, resonances, check


def cache_folder() -> Path:
    return Path(os.environ.get("STRIPLINE_CACHE") or platformdirs.user_cache_dir("stripline-echo"))


def _measure(survey: Survey) -> tuple[NormalForm, Resonances, Check]:
    orbits = track_probes(survey, fit_probes(survey), bunched=False)
    if orbits.survived.mean() < _LEAST_SURVIVAL:
        raise RefusalError("fast", f"the ring loses {1 - orbits.survived.mean():.0%} of the probes")
    form = fit_normal_form(orbits, survey.ring.optics.tunes)
    resonances = fit_resonances(form, orbits, survey.ring.optics.tunes)
    probes = check_probes(survey)
    held_out = track_probes(survey, probes, survey.beam.bunched)
    return form, resonances, check_normal_form(form, resonances, survey, probes, held_out)


def _read(path: Path, key: str) -> tuple[NormalForm, Resonances, Check]:
    with path.open("rb") as file, np.load(file) as archive:
        if str(archive["key"]) != key:
            raise KeyError(key)
        form, resonances, check = (
            {field.name: archive[field.name] for field in fields(kind)}
            for kind in (NormalForm, Resonances, Check)
        )
    return NormalForm(**form), Resonances(**resonances), Check(**check)


@cache
def _code() -> str:
    """What makes a normal form stale, besides its study: the versions and this source."""
    digest = hashlib.sha256(f"{version('stripline-echo')} {version('xtrack')}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()
