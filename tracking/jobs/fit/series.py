"""The data beside the study: what each shot should be, and what the monitors' scale is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kickers.errors import InputError
from tracking.analysis.bpm.figures import MeasuredShot, Shape
from tracking.analysis.bpm.series import kicks_of
from tracking.analysis.estimation.parameters import HALF_WAY, Frame
from tracking.analysis.estimation.shot import Shot, shot_of
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.parameters import model_of, unkicked_model
from tracking.experiment.beam import Beam
from tracking.experiment.beams import beam_of
from tracking.experiment.experiment import Experiment, path_length_shifts
from tracking.experiment.gas import scatterers_of
from tracking.experiment.given_beam import gaussian_values
from tracking.experiment.kicks import plane_of
from tracking.experiment.prepare import prepare
from tracking.experiment.rings import ring_of
from tracking.jobs.fit.calibration import Calibration, calibration_of, places_of
from tracking.jobs.measure.findings import MeasureResult
from tracking.jobs.measure.run import measured
from tracking.measurements.records import Record
from tracking.measurements.shots import MAX_DELAY, head_of
from tracking.runtime.caveats import gathered
from tracking.study.study import Study


@dataclass(frozen=True, eq=False)
class Data:
    """`units` turn each shot's Z in the frame into that at its reference monitor.

    `experiments` are the study's for the shots that have a lens. `firsts` lack their echoes.
    `kick` is the frame's amplitude in the study's beam sizes.
    """

    study: Study
    beam: Beam
    measured: MeasureResult
    shapes: list[Shape]
    calibration: Calibration
    experiments: list[Experiment | None]
    frame: Frame
    units: list[float]
    drives: list[float]
    firsts: list[Shot]
    shots: list[Shot]
    kick: float

    @property
    def in_metres(self) -> bool:
        return self.measured.shots[0].in_metres


def data_of(study: Study, files: Sequence[Sequence[Record]]) -> Data:
    # The fit finds what it can of these by itself. It takes only the gas as known.
    unknown = ("beam.halo", "ring.ripple", "diffusion.d2", "diffusion.other_d1")
    study = study.with_values(dict.fromkeys(unknown) | gaussian_values(study))
    with study.blame():
        plane = plane_of(study)
        ring, beam = ring_of(study), beam_of(study, plane)
        ring = ring.for_bunch() if beam.bunched else ring
        nominal = unkicked_model(ring, beam, scatterers_of(study, ring))
    places = places_of(files, ring, plane)
    betas = {name: ring.optics_at(s).beta[plane] for name, s in places.items()}
    if _shows_the_studys_echo(study, files, nominal.tune, betas):
        files = [[replace(each, delay=study.echo.delay, delay_source="study") for each in files[0]]]
    result, shapes = measured(files, plane, nominal.tune, betas)
    calibration = calibration_of(shapes, places, ring, plane, study.monitor.at)
    study = study.with_values({"monitor.at": calibration.at})
    experiments = [_experiment(study, *each) for each in zip(shapes, result.shots, strict=True)]
    drives = [kick / shapes[0].amplitude for kick in kicks_of(shapes)]
    bunch = _bunch_of(shapes, nominal)
    frame = Frame(
        amplitude=shapes[0].amplitude * calibration.scale,
        rate=HALF_WAY / shapes[0].lifetime,
        tune=shapes[0].oscillation.line.tune,
        delay=max(each.delay if each else 1 for each in experiments),
        nominal=replace(nominal, **bunch),
        path_length=path_length_shifts(ring, beam)[0],
        has_unit=result.shots[0].in_metres,
    )
    units = [shape.amplitude / drive for shape, drive in zip(shapes, drives, strict=True)]

    def shot(number: int, with_echo: bool) -> Shot:
        shape, experiment = shapes[number], experiments[number]
        own = replace(model_of(experiment, quick=True), **bunch) if experiment else frame.nominal
        start = max(experiment.firing_turns(experiment.dipole).stop, 1) if experiment else 1
        evidence, carrier = shape.oscillation.evidence, shape.oscillation.line.tune
        early = (evidence.turns >= start) & (evidence.turns < (own.delay or np.inf))
        if np.count_nonzero(early) < 4:
            source = result.shots[number].source
            raise InputError("has under 4 turns between the two kicks.", source=source)
        scales = units[number], own, carrier, shape.lifetime
        return shot_of(number, evidence, *scales, start, with_echo)

    with study.blame():
        firsts = [shot(number, False) for number in range(len(files))]
        shots = [shot(number, True) for number in range(len(files))]
    kick = frame.amplitude / math.sqrt(beam.emittance)
    if not result.shots[0].in_metres:
        # With no word on the kick, one in the middle of the usual range.
        stated = [each.first_amplitude for each in experiments if each]
        kick = abs([*stated, study.dipole and study.dipole.kick_sigma][0] or 2.0)
    found = result, shapes, calibration, experiments
    return Data(study, beam, *found, frame, units, drives, firsts, shots, kick)


def _shows_the_studys_echo(
    study: Study, files: Sequence[Sequence[Record]], tune: float, betas: dict[str, float]
) -> bool:
    """Then its delay may stand in for one file's. Several files seldom share it."""
    head, delay = head_of(files[0]), study.echo.delay or 0
    if len(files) > 1 or head.delay or head.q == 0 or not 0 < delay <= MAX_DELAY:
        return False
    with gathered():
        timed = [replace(each, delay=delay) for each in files[0]]
        return bool(head.q or measured([timed], 0, tune, betas)[0].shots[0].echo_turn)


def _experiment(study: Study, shape: Shape, shot: MeasuredShot) -> Experiment | None:
    """None if no lens has fired."""
    head = shape.oscillation.table.head
    if head.delay is None and (shot.echo_turn or head.q):
        raise InputError(
            'gives no delay. Add a line "# delay = 500" above its table, or give --delay once for '
            "each file. If no lens has fired, give --q 0.",
            source=head.source,
        )
    if head.delay is None or head.q == 0 or shape.knots[-1] <= head.delay:
        return None
    values = {"echo.delay": head.delay, "echo.turns": None, "monitor.names": None}
    # The dipole's strength plays no part here, and `echo` warns of the study's own faults.
    with gathered():
        experiment = prepare(
            study.with_values(values | ({"quadrupole.q": head.q} if head.q else {}))
        )
    if not experiment.q and shot.echo_turn:
        raise InputError("shows an echo, but the study's lens is 0. Give --q.", source=head.source)
    return experiment if experiment.q else None


def _bunch_of(shapes: Sequence[Shape], nominal: EchoModel) -> dict[str, Any]:
    """A period that the data show is a better start than the study's."""
    seen = [each for shape in shapes if (each := shape.oscillation.recoherence)]
    if not (seen and nominal.synchrotron_tune):
        return {}
    period, depth = np.median([(each.period, each.depth) for each in seen], axis=0).tolist()
    # The wide orbits of a full bucket are slower, so there the study's tune is the nearer.
    tune, spread = nominal.synchrotron_tune, nominal.chromatic_spread
    tune = tune if abs(period * tune - 1) < 0.08 else 1 / period
    # Within about one width of its prior, the study's spread will do.
    if not 0.7 < abs(spread) / (math.sqrt(depth) * tune) < 1.4:
        spread = math.sqrt(depth) * tune
    return {"synchrotron_tune": tune, "chromatic_spread": spread}
