"""The job of `stripline fit`: from turn-by-turn data to estimates with errors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kickers import checks
from kickers.arguments import typed
from kickers.errors import InputError, warn
from tracking.analysis.estimate import Estimate
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.parameters import WIDTHS
from tracking.analysis.estimation.posterior import EMITTANCE_TRUST
from tracking.analysis.estimation.problem import PLACES
from tracking.analysis.estimation.search import best_fit
from tracking.engines.theory.validity import theory_error
from tracking.experiment.kicks import plane_of
from tracking.jobs.fit.bias import bias_of
from tracking.jobs.fit.curves import fitted_shots, quality_of, without_misfit
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import FitResult
from tracking.jobs.fit.refining import refined
from tracking.jobs.fit.runs import Tracking
from tracking.jobs.fit.series import data_of
from tracking.measurements.records import Record
from tracking.measurements.shots import Bpms, read_shots
from tracking.output.wording import emittance
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress, silent
from tracking.runtime.threads import serial_algebra
from tracking.study.study import Study
from tracking.study.units import LENGTH, parse_quantity

# An emittance that is so many times off points to a wrong unit or β, and not to the beam.
_FAR_FROM_STUDY = 3.0
# Fits of a one-turn map that has only what the model allows for stay below this.
_LARGE_MISFIT = 0.02
# The other plane is warned of from this share of D on, which is a usual error of D.
_OTHER_PLANE_MATTERS = 0.1


@typed
def fit_data(
    study: Study,
    files: Any,
    *,
    delays: int | Sequence[int] | None = None,
    q: float | Sequence[float] | None = None,
    bpm: Bpms = None,
    bunch: int | None = None,
    unit: str | None = None,
    kick_turn: int | None = None,
    action: float | str | None = None,
    refine: bool = False,
    progress: Progress = silent,
) -> FitResult:
    """Fit the beam of `study` to the monitors' positions in the echo's plane.

    - `files`: one shot or a list of them, each a file or an array, as for `measure`.
    - `delays`, `q`, `bpm`, `bunch`, `unit`, `kick_turn`: as for `measure`. Without them, q is the
      study's, so is a single shot's delay, and a file must hold one monitor.
    - `action`: the J in m at which D is quoted. By default, where its error is least.
    - `refine`: whether the model is the study's own engine, in place of the theory.
    - `progress(stage, done, total)` is called as the work goes on.
    """
    if action is not None:
        try:
            action = checks.within(parse_quantity(action, LENGTH), "action", 1e-15, 0.1, "m")
        except ValueError as error:
            raise InputError(getattr(error, "cause", str(error)), key="action") from None
    with gathered() as caught, serial_algebra():
        options = {"key": "files", "bpm": bpm, "bunch": bunch, "unit": unit, "kick_turn": kick_turn}
        shots = read_shots(files, plane=plane_of(study), delays=delays, q=q, **options)  # type: ignore[arg-type]
        result = fit_records(study, shots, action, refine, progress)
    warn(*caught)
    return replace(result, warnings=tuple(caught))


def fit_records(
    study: Study,
    shots: Sequence[Sequence[Record]],
    action: float | None = None,
    refine: bool | None = None,
    progress: Progress = silent,
) -> FitResult:
    """It warns, and the result has no warnings. With no word on `refine`, nothing is tracked."""
    data = data_of(study, shots)
    progress("Fitting", 0, 1)
    problem, knows_sign = best_fit(data.frame, data.firsts, data.shots, data.drives, data.kick)
    found, tracking = Estimates(data, problem, knows_sign, action), Tracking()
    estimates = found.all
    if refine:
        problem, tracking, on_axis = refined(found, progress)
        found = Estimates(data, problem, knows_sign, action)
        # The tracked ring curves by itself, so only the theory's fit has the whole curvature.
        is_charged = not problem.widths[0, PLACES["bend"]]
        estimates = found.all | ({} if is_charged else {"curvature": estimates["curvature"]})
        if (kick := estimates["kick_sigma"]).value and kick.error:
            estimates["kick_sigma"] = Estimate(on_axis * kick.value, on_axis * kick.error)
    else:
        _warn_outside_theory(found)
        tracking = tracking if refine is None else bias_of(found, progress)
    plain = without_misfit(found.free.problem)
    quality = quality_of(data, plain, "" if refine else " --refine may mend it.")
    _warn_of_surprises(found)
    _warn_of_the_model(found, quality.poor)
    share, span = _other_plane(found)
    return FitResult(
        study=study,
        **{
            name: replace(e, poor=quality.poor and e.value is not None)
            for name, e in estimates.items()
        },
        diffusion_action=found.action if span else None,
        diffusion_range=span,
        other_plane_share=share,
        assumed_emittance=data.beam.emittance if found.leans else None,
        measured=data.measured,
        shots=fitted_shots(found, plain, quality.poor),
        notes=(*_notes(found), *filter(None, [tracking.note])),
        warnings=(),
        quality=quality,
        monitors=data.calibration.monitors,
        refined=bool(refine),
        engine=tracking.engine,
        bias=tracking.bias or {},
    )


def _other_plane(found: Estimates) -> tuple[float | None, tuple[float, float] | None]:
    """The share of D that equal scattering in the other plane would give, and D's 3σ range."""
    diffusion, frame, p = (
        found.all["diffusion"],
        found.data.frame,
        found.scaled.problem.parameters(),
    )
    if diffusion.value is None or diffusion.error is None:
        return None, None
    model, action, beam = frame.model(p), quantities.echo_action_of(frame, p), found.data.beam
    # The tune's slope squared times the action, in each plane.
    own = (model.slope / frame.core_emittance(p)) ** 2 * action
    other = model.cross_shear**2 / beam.emittances[1 - beam.plane]
    share = other / (own + other + 1e-300)
    # It fades all actions alike, as a constant D would.
    at_echo = found.scaled.estimate(quantities.diffusion_at(action))
    extra = share * max((at_echo.value or 0) + (at_echo.error or 0), 0)
    if share > _OTHER_PLANE_MATTERS:
        warn(
            "The tune also depends on the other plane's action. If that plane scatters as much, "
            f"it gives {share:.0%} of this D; if it scatters more, up to all of it."
        )
    return share, (
        diffusion.value - 3 * diffusion.error - extra,
        diffusion.value + 3 * diffusion.error,
    )


def _warn_outside_theory(found: Estimates) -> None:
    lensed = [(each.delay, i, each) for i, each in enumerate(found.data.experiments) if each]
    if lensed:
        _, index, experiment = max(lensed, key=lambda each: each[:2])
        p = found.scaled.problem.parameters(index)
        p = p._replace(loss=0.0) if found.all["diffusion"].value is None else p
        theory_error(experiment, found.data.frame.model(p, found.data.shots[index].nominal))


def _notes(found: Estimates) -> Iterator[str]:
    data = found.data
    if found.leans:
        yield (
            "The data do not fix the emittance. The figures that need it take the study's, "
            f"{emittance(data.beam.emittance)} ± {EMITTANCE_TRUST:.0%}, and their errors "
            "count that."
        )
    if found.all["tune_spread"].value is not None and not found.knows_sign:
        yield "Both signs of the detuning fit the data. The study's is taken."
    if data.study.echo.delay and not any(data.experiments):
        yield "The data are fitted as a kick with no lens."
    if data.frame.nominal.gas:
        yield "The study's gas is taken as known. The diffusion is what fades the echo beyond it."
    yield from data.measured.notes
    yield from (f"With no model: {text}" for text in data.measured.warnings)
    if data.in_metres:
        yield data.calibration.note


def _warn_of_the_model(found: Estimates, is_poor: bool) -> None:
    if found.discord:
        warn(
            "The fit's tune diffusion is not that which the echoes give with no model. Trust that "
            "one. The fit's errors count the difference."
        )
    if (misfit := found.free.problem.misfit) > _LARGE_MISFIT and found.has_echo and not is_poor:
        warn(
            f"The model misses a shape of about {misfit:.0%} in all shots, as for a scraped beam, "
            "a D that rises faster than J, or a nonlinear lattice. The detuning and D may then be "
            "off by more than their errors."
        )


def _warn_of_surprises(found: Estimates) -> None:
    data, nominal = found.data, found.data.frame.nominal
    ratio = found.free.value(quantities.emittance) / data.beam.emittance
    is_far = found.all["emittance"].value and not 1 / _FAR_FROM_STUDY < ratio < _FAR_FROM_STUDY
    if is_far or found.contradict:
        warn(
            f"The emittance comes out {ratio:.2g} times the study's. Check the unit of the "
            "positions, and that monitor.at is this monitor's place."
        )
    lenses = found.free.problem.values[1:, PLACES["lens"]]
    if found.has_echo and np.ptp(lenses) > 2 * WIDTHS.lens:
        warn(
            f"The shots' q seem to differ by {math.expm1(np.ptp(lenses)):.0%} more than is "
            "given. Give --q for each."
        )
    if (found.all["tune_spread"].value or 0) * nominal.shear < 0:
        warn(
            "The detuning has the other sign than the study's. Check that the study's tune is on "
            "the right side of the half-integer."
        )
