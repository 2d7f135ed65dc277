"""Checked normal forms, kept in memory and on disk by the content of the ring and the beam."""

from dataclasses import asdict, fields, replace
from functools import lru_cache
from io import BytesIO

import numpy as np

from tracking.engines.fast.check import Check, check_normal_form
from tracking.engines.fast.normal_form import NormalForm, fit_normal_form
from tracking.engines.fast.probes import STRIDE, ProbeSetup, check_probes, fit_probes, track_probes
from tracking.engines.interface import RefusalError
from tracking.runtime.cache import kept
from tracking.runtime.threads import serial_algebra

_LEAST_SURVIVAL = 0.6


@lru_cache(maxsize=64)
def checked_normal_form(setup: ProbeSetup) -> tuple[NormalForm, Check]:
    def packed() -> bytes:
        with serial_algebra():
            form, check = _measure(setup)
        archive = BytesIO()
        np.savez(archive, **asdict(form), **asdict(check))
        return archive.getvalue()

    # The probes pass no apertures, so plates that differ only in those share a form.
    kickers = tuple(
        replace(each, kick=replace(each.kick, aperture=1.0, aperture_centre=(0.0, 0.0)))
        for each in setup.layout.kickers
    )
    shared = replace(setup, layout=replace(setup.layout, kickers=kickers, reads_singly=False))
    return _unpacked(kept("normal-form", f"{shared!r} {setup.ring.fingerprint}", packed))


def _measure(setup: ProbeSetup) -> tuple[NormalForm, Check]:
    orbits = track_probes(setup, fit_probes(setup), bunched=False)
    if orbits.survived.mean() < _LEAST_SURVIVAL:
        raise RefusalError("fast", f"the ring loses {1 - orbits.survived.mean():.0%} of the probes")
    form = fit_normal_form(orbits, setup.beam.ordered(setup.ring.optics.tunes))
    probes = check_probes(setup)
    held_out = track_probes(setup, probes, setup.beam.bunched, STRIDE)
    return form, check_normal_form(form, setup, probes, held_out)


def _unpacked(content: bytes) -> tuple[NormalForm, Check]:
    with np.load(BytesIO(content)) as archive:
        form, check = (
            {field.name: archive[field.name] for field in fields(kind)}
            for kind in (NormalForm, Check)
        )
    return NormalForm(**form), Check(**check)
