"""What the theory's fit gets wrong of one rough run of the values that it has found."""

from kickers.errors import InputError, warn
from tracking.analysis.estimate import Estimate
from tracking.analysis.estimation.posterior import Posterior
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import QUANTITIES
from tracking.jobs.fit.runs import Tracking, trackable, tracked_series
from tracking.jobs.fit.tracked import replica_of
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress

# With fewer particles a run's noise hides any bias, and with more it takes longer than the fit.
_FEWEST, _MOST = 4096, 2**16
# What the theory misses hardly changes over this share of the emittance or the detuning.
_SLACK = 0.2
# A study does not set these, so a run has no true value of them.
_UNSET = ("centroid_tune", "curvature", "synchrotron_tune", "chromatic_spread")


def bias_of(found: Estimates, progress: Progress) -> Tracking:
    data, estimates = found.data, found.all
    if all(estimates[name].value is None for name in ("tune_spread", "q", "diffusion")):
        return Tracking()
    progress("Tracking, for the theory's bias", 0, 1)
    try:
        with gathered():
            study, _, particles = trackable(data, "auto")
            if particles < _FEWEST:
                return Tracking("The theory's bias is not estimated: the run would be too long.")
            study = study.with_values({"simulation.particles": min(particles, _MOST)})
            runs, (truth, *_) = tracked_series(data, study, found.scaled.problem, _SLACK, True)
    except InputError as error:
        return Tracking(f"The theory's bias is not estimated. {error}")
    replica = Posterior(replica_of(found.scaled.problem, runs, truth))
    biases, large = {name: each for name, each in estimates.items() if name not in _UNSET}, []
    for name, estimate in biases.items():
        if estimate.error is not None:
            quantity = found.quantity(name)
            miss = replica.value(quantity) - quantity(data.frame, truth, truth)
            biases[name] = Estimate(miss, noise := replica.sampling_error(quantity))
            large += [QUANTITIES[name][0]] * bool(abs(miss) > estimate.error + 3 * noise)
    if large:
        warn(
            "A tracked run shows that the theory is off by more than the errors here, in: "
            f"{'; '.join(large)}. Add --refine."
        )
    note = (
        f"The bias is what this fit gets wrong of a run of the {runs[0].engine} engine with "
        f"{study.simulation.particles:,} particles a shot. It is in neither values nor errors."
    )
    return Tracking(note, runs[0].engine, biases)
