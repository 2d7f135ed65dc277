"""Checked normal forms, kept in memory and on disk by the content of the ring and the beam."""

from dataclasses import asdict, fields, replace
from functools import lru_cache
from io import BytesIO

import numpy as np

from tracking.engines.fast.check import Check, check_normal_form
from tracking.engines.fast.normal_form import NormalForm, fit_normal_form
from tracking.engines.fast.probes import STRIDE, Survey, check_probes, fit_probes, track_probes
from tracking.engines.interface import RefusalError
from tracking.runtime.cache import kept
from tracking.runtime.threads import serial_algebra

_LEAST_SURVIVAL = 0.6


@lru_cache(maxsize=64)
def checked_normal_form(survey: Survey) -> tuple[NormalForm, Check]:
    def packed() -> bytes:
        with serial_algebra():
            form, check = _measure(survey)
        archive = BytesIO()
        np.savez(archive, **asdict(form), **asdict(check))
        return archive.getvalue()

    # The probes pass no apertures, so plates that differ only in their radius share a form.
    kickers = tuple(
        replace(each, kick=replace(each.kick, aperture=1.0)) for each in survey.layout.kickers
    )
    shared = replace(survey, layout=replace(survey.layout, kickers=kickers))
    return _unpacked(kept("normal-form", f"{shared!r} {survey.ring.fingerprint}", packed))


def _measure(survey: Survey) -> tuple[NormalForm, Check]:
    orbits = track_probes(survey, fit_probes(survey), bunched=False)
    if orbits.survived.mean() < _LEAST_SURVIVAL:
        raise RefusalError("fast", f"the ring loses {1 - orbits.survived.mean():.0%} of the probes")
    form = fit_normal_form(orbits, survey.beam.ordered(survey.ring.optics.tunes))
    probes = check_probes(survey)
    held_out = track_probes(survey, probes, survey.beam.bunched, STRIDE)
    return form, check_normal_form(form, survey, probes, held_out)


def _unpacked(content: bytes) -> tuple[NormalForm, Check]:
    with np.load(BytesIO(content)) as archive:
        form, check = (
            {field.name: archive[field.name] for field in fields(kind)}
            for kind in (NormalForm, Check)
        )
    return NormalForm(**form), Check(**check)
