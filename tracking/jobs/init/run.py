"""A first study for a user's own ring: one that runs, with each assumed value marked."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kickers.arguments import typed
from kickers.checks import is_list
from kickers.errors import InputError, warn
from lattices.files.atomic import check_free, write_text
from lattices.placement import ROLES
from lattices.radiation import is_light
from tracking.analysis.advice import DETUNING_KEYS, rounded_up, too_little_detuning
from tracking.analysis.outlook import KICKS, USUAL_DELAY, Outlook, Proposal
from tracking.engines.choice import run_engine, tracked
from tracking.experiment.intensity.choice import NO_CURRENT
from tracking.experiment.prepare import prepare
from tracking.experiment.rings import ring_of
from tracking.jobs.init.beam import add_beam, add_particle
from tracking.jobs.init.draft import Draft
from tracking.jobs.init.kickers import add_kickers, octupole_knobs
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import silent
from tracking.study.tables import PULSER_VOLTAGE

# A longer delay is slow to track, so octupoles are taken if the ring has any.
_LONG_DELAY = 3 * USUAL_DELAY
# Octupoles are set for an echo at about this delay.
_SHORT_DELAY = 600
# In m: the 2J that a kick may give, in a ring of hadrons and in one of electrons. Most keep that.
_WIDEST_KICKS = 40e-6, 20e-6
# A share of the beam: what a plan allows, with room for the noise of 256 particles.
_LOSSES = 0.03
_MOST_TRIES = 5


@typed
def write_study(
    path: str | os.PathLike[str],
    lattice: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    values: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a study to `path` for the ring in the `lattice`: its files, in their order.

    The beam is that of the files, unless `values` give another. The kickers are sized to the beam
    and the slots, and the theory gives the kicks and the delay. A comment marks each value that is
    assumed. A file that is there already is replaced only with `overwrite`.
    """
    decks = list(lattice) if is_list(lattice) else [lattice]  # type: ignore[arg-type]
    if not decks or not all(isinstance(deck, str | os.PathLike) for deck in decks):
        raise InputError(f"= {lattice!r:.60} must name a lattice's files.", key="lattice")
    check_free(Path(path), overwrite)
    draft = Draft(Path(path), [Path(deck).absolute() for deck in decks], values or {})  # type: ignore[arg-type]
    # Much is tried on the way, and only what holds for the finished study is worth a warning.
    with gathered():
        add_particle(draft)
        draft, remark = _surviving(draft)
    _add_limits(draft)
    warn(*[f"{remark[0].upper()}{remark[1:]}."] if remark else ())
    write_text(Path(path), draft.text(), overwrite)


def _surviving(bare: Draft) -> tuple[Draft, str]:
    """A draft whose kicked beam stays in the ring, and what the ring lacks, if anything.

    The kick is softened first, and then an emittance that is assumed shrinks.
    """
    hardest, share = KICKS[-1], 1.0
    for _ in range(_MOST_TRIES):
        add_beam(draft := bare.copy(), share)
        lack, kick = _add_echo(draft, hardest)
        if (lost := _early_losses(draft)) <= _LOSSES:
            return draft, lack
        is_assumed = draft.assumes("beam.emittance_x") and draft.assumes("beam.emittance_y")
        if is_assumed and kick <= KICKS[0]:
            share /= 4
        elif kick > 1 and not draft.gives("dipole.voltage"):
            hardest = 0.6 * kick
        else:
            break
    return draft, f"the ring has too little room: it loses {lost:.0%} of the kicked beam"


def _early_losses(draft: Draft) -> float:
    """Only tracking knows the dynamic aperture."""
    brief = {"simulation.particles": 256, "echo.delay": 250, "echo.turns": 256}
    experiment = prepare(draft.study.with_values(NO_CURRENT | brief))
    return tracked(lambda engine: run_engine(engine, experiment, silent)[0]).lost


def _add_limits(draft: Draft) -> None:
    """So that a plan may kick as hard as the study does."""
    for role, kicker in zip(ROLES, prepare(draft.study).kickers, strict=True):
        if (voltage := abs(kicker.kick.voltage)) > PULSER_VOLTAGE:
            why = f"this {role} needs more than a usual pulser's {PULSER_VOLTAGE / 1e3:g} kV"
            draft.assume(f"limits.{role}_voltage", f"{rounded_up(voltage / 1e3):g} kV", why)


def _add_echo(draft: Draft, hardest: float) -> tuple[str, float]:
    """It returns what the ring lacks, if anything, and the kick in beam sizes."""
    add_kickers(draft, 3.0, 0.1)
    draft.assume("echo.delay", USUAL_DELAY, "a usual one")
    outlook, kicks = _outlook(draft, hardest)
    proposal, lack = outlook.best_proposal(kicks), ""
    if proposal is None or proposal.delay > _LONG_DELAY:
        proposal = _with_octupoles(draft, outlook, kicks) or proposal
    if proposal is None or proposal.delay > 10 * USUAL_DELAY:
        lack = too_little_detuning(outlook, kicks[-1], USUAL_DELAY)
        proposal = Proposal(kicks[-1], 0.1, USUAL_DELAY, 0.0)
    add_kickers(draft, proposal.kick, proposal.q)
    why = f"the theory expects an echo of {proposal.height:.2f}"
    draft.assume("echo.delay", proposal.delay, f"no echo will show: {lack}" if lack else why)
    return lack, proposal.kick


def _outlook(draft: Draft, hardest: float) -> tuple[Outlook, list[float]]:
    """With the kicks that the ring has room for, if the plates give way."""
    roomy = {
        f"{role}.{key}": size
        for role in ("dipole", "quadrupole")
        for key, size in (("pipe_radius", 1.0), ("plate_radius", 0.8))
        if not draft.gives(f"{role}.plate_radius")
    }
    outlook = Outlook(experiment := prepare(draft.study.with_values(roomy)))
    widest = (_WIDEST_KICKS[is_light(experiment.ring.particle)] / experiment.beam.emittance) ** 0.5
    if draft.gives("dipole.voltage"):
        return outlook, [experiment.first_amplitude]
    return outlook, outlook.kicks_within(min(outlook.room, max(widest, 2.0), hardest))


def _with_octupoles(draft: Draft, outlook: Outlook, kicks: list[float]) -> Proposal | None:
    """The first variable of the ring's octupoles that gives enough detuning is kept."""
    plane, own = outlook.experiment.plane, outlook.experiment.detuning
    if draft.gives(DETUNING_KEYS[plane]):
        return None
    delay, _ = outlook.lasting(kicks[0], _SHORT_DELAY)
    needed = rounded_up(outlook.needed_detuning(kicks[0], delay)) * (1, -1)[own < 0]
    for knob in octupole_knobs(ring_of(draft.study), plane)[:3]:
        trial = draft.copy()
        trial.assume(DETUNING_KEYS[plane], needed, f"in 1/m. The deck's {own:z.3g} is too little")
        trial.assume("ring.detuning_knob", knob, "the octupoles that give it")
        try:
            proposal = _outlook(trial, kicks[-1])[0].best_proposal(kicks)
        except InputError:
            continue
        if proposal:
            draft.entries = trial.entries
            return proposal
    return None
