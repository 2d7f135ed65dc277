"""What the theory's fit gets wrong, from one tracked run of the values that it found."""

from dataclasses import replace

from kickers.errors import InputError, warn
from tracking.experiment.experiment import Experiment
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import QUANTITIES, Estimate
from tracking.jobs.fit.machines import first_machine, value_of
from tracking.jobs.fit.replica import replica_of, run_of, study_of
from tracking.jobs.fit.tracked import FEWEST_PARTICLES, Tracked, affordable, turns_of
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress
from tracking.study.study import Study

_MOST_FOR_BIAS = 2**16
# The bias hardly changes over this share of the emittance or the detuning.
_BIAS_SLACK = 0.2


def with_bias(
    study: Study, experiment: Experiment, found: Estimates, progress: Progress
) -> Tracked:
    """The theory's estimates, and what its fit of one tracked run of them is off by."""
    plain = Tracked(found, found.all, {})
    if all(found.all[name].value is None for name in ("tune_spread", "q", "diffusion")):
        return plain
    study = study.with_values({"simulation.engine": "auto"})
    if (particles := affordable(study, turns_of(found))) < FEWEST_PARTICLES:
        return replace(plain, note="The theory's bias is not estimated: the run would be too long.")
    machine, shots = first_machine(study, experiment, found), found.solution.family.shots
    study = study.with_values({"simulation.particles": min(particles, _MOST_FOR_BIAS)})
    progress("Tracking, for the theory's bias", 0, 1)
    try:
        with gathered():
            study = study_of(study, machine, experiment, _BIAS_SLACK)
            run = run_of(study, machine, shots, found.quantities.nominal_q, True)
            replica = replica_of(run, found.solution)
    except InputError as error:
        return replace(plain, note=f"The theory's bias is not estimated. {error}")
    bias = {
        name: Estimate(
            replica.plain.value(found.function(name)) - value_of(name, run.truth, found.action),
            # A rough run tracks only some of the fast engine's irregular particles.
            found.solution.sampling_error(found.function(name), run.particles // 2),
        )
        for name, estimate in found.all.items()
        if estimate.value is not None and name != "centroid_tune"
    }
    if biased := [
        QUANTITIES[name][0] for name, each in bias.items() if _matters(each, found.all[name])
    ]:
        warn(
            f"A tracked run shows that the theory is off by more than the errors here, in: "
            f"{'; '.join(biased)}. Add --refine."
        )
    note = (
        f"The bias is what this fit gets wrong of a run of the {run.engine} engine with "
        f"{run.particles:,} particles. It is in neither the values nor their errors."
    )
    return Tracked(found, found.all, bias, run.engine, note)


def _matters(bias: Estimate, estimate: Estimate) -> bool:
    return abs(bias.value or 0.0) > (estimate.error or 0.0) + 3.5 * (bias.error or 0.0)
