"""Why a run shows no echo, and what the theory would set instead."""

import math
from dataclasses import dataclass

from tracking.analysis.echoes import Echo
from tracking.analysis.fading import Fadings
from tracking.analysis.outlook import GOOD_ECHO, USUAL_DELAY, Outlook, Proposal
from tracking.engines.theory.model import BeyondTheoryError
from tracking.experiment.experiment import Experiment
from tracking.runtime.turns import enough_turns

DETUNING_KEYS = ("ring.detuning", "ring.vertical_detuning")
# A cause is named if it leaves less than this share of the echo, or of the beam.
_RUINOUS = 0.4
_LEAST_KICK = 1.0


@dataclass(frozen=True)
class Advice:
    """The `cause` is a clause. With these `values` for its keys, the theory has `expected` an echo.

    `detuning` is the size in 1/m that the ring needs, if it has too little.
    """

    cause: str
    values: dict[str, float]
    expected: float
    detuning: float | None

    @property
    def sentence(self) -> str:
        settings = ", ".join(f"{key} = {value:g}" for key, value in self.values.items())
        remedy = f" The theory expects an echo of {self.expected:.2f} with {settings}."
        return f"{self.cause[0].upper()}{self.cause[1:]}.{remedy * bool(self.values)}"


def advice_for(experiment: Experiment, echo: Echo, lost: float) -> Advice | None:
    """None where there is an echo, or where space charge or the engine's error is to blame."""
    if echo.found or not echo.decohered or echo.floor_cause == "model error":
        return None
    try:
        outlook = Outlook(experiment)
    except BeyondTheoryError as error:
        return Advice(error.reason, {}, 0.0, None)
    kick, delay = experiment.first_amplitude, experiment.delay
    kicks = outlook.kicks_within(outlook.room if lost < 0.1 else min(outlook.room, 0.6 * kick))
    kicks = [kick] * (min(_LEAST_KICK, kicks[-1]) <= kick <= kicks[-1]) + kicks
    proposal: Proposal | None = outlook.proposal(kicks[0], delay)
    if proposal and proposal.height < GOOD_ECHO:
        proposal = outlook.best_proposal(kicks)
    if proposal is None or proposal.delay > 10 * max(delay, USUAL_DELAY):
        needed = outlook.needed_detuning(kicks[-1], outlook.lasting(kicks[-1], delay)[0])
        if needed <= 1.01 * abs(outlook.model.shear) / (math.tau * experiment.beam.emittance):
            return Advice(_cause(outlook, echo, lost), *_settings(outlook, proposal), None)
        cause = too_little_detuning(outlook, kicks[-1], delay)
        return Advice(cause, *_settings(outlook, proposal), needed)
    return Advice(_cause(outlook, echo, lost), *_settings(outlook, proposal), None)


def too_little_detuning(outlook: Outlook, kick: float, delay: int) -> str:
    return f"the ring has too little detuning, {lack_of_detuning(outlook, kick, delay)}"


def lack_of_detuning(outlook: Outlook, kick: float, delay: int) -> str:
    """What the ring has, and what it needs."""
    experiment, lasting = outlook.experiment, outlook.decoherence(kick)
    delay, cause = outlook.lasting(kick, delay)
    needed = rounded_up(outlook.needed_detuning(kick, delay))
    lasts = f"lasts about {float(f'{lasting:.2g}'):,.0f} turns" if lasting < 1e9 else "never fades"
    fades = f", and the {cause} fades an echo within {2 * delay:,} turns" if cause else ""
    return (
        f"{experiment.detuning:z.3g} /m: even after a kick of {kick:.2g} σ, the first signal "
        f"{lasts}{fades}. A delay of {delay:,} turns needs {DETUNING_KEYS[experiment.plane]} = "
        f"±{needed:g} or more, as octupoles would give"
    )


def rounded_up(value: float) -> float:
    """To two digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / step) * step:.2g}")


def _cause(outlook: Outlook, echo: Echo, lost: float) -> str:
    """The first of those that the theory can see."""
    experiment, model, lens = outlook.experiment, outlook.model, outlook.lens
    kick, delay = experiment.first_amplitude, experiment.delay
    best = outlook.best_lens(kick, delay)
    if experiment.turns <= 2 * delay + 1:
        return "the run ends before the echo is due"
    if lost > 1 - _RUINOUS:
        return f"{lost:.0%} of the beam is lost"
    if kick < _LEAST_KICK and echo.floor > GOOD_ECHO / 2:
        return f"a kick of {kick:.2g} σ drowns in the noise of the particles"
    if (lasting := outlook.decoherence(kick)) > delay:
        return f"the first signal lasts about {lasting:,} turns, which is longer than the delay"
    if not _RUINOUS / 2 < lens / best < 1 / _RUINOUS:
        size = "weak" if lens < best else "strong"
        return f"the lens is too {size}: it has |q| = {lens:.2g}, and this delay wants {best:.2g}"
    if (left := outlook.refocused(delay)) < _RUINOUS:
        periods = delay * outlook.synchrotron_tune
        return f"chromaticity leaves {left:.0%} of the echo after {periods:.2f} synchrotron periods"
    fadings = Fadings(experiment, model)
    left, cause = min((fadings.factor(cause, model.delay), cause) for cause in fadings.causes)
    if left < _RUINOUS:
        return f"the {cause} leaves {left:.0%} of the echo at this delay"
    if (height := fadings.whole_height(model.delay) * outlook.refocused(delay)) < 1.5 * echo.floor:
        return f"the echo of {height:.2g} that the theory expects needs more simulation.particles"
    return (
        f"the theory expects {height:.2f} here, so a resonance, chaos or a detuning that changes "
        "with the amplitude takes it. Try other tunes, a softer kick or a shorter delay"
    )


def _settings(outlook: Outlook, proposal: Proposal | None) -> tuple[dict[str, float], float]:
    """The keys that change. A pulse or a train makes them differ from what the beam gets."""
    if proposal is None:
        return {}, 0.0
    experiment, values = outlook.experiment, dict[str, float]()
    for key, wanted, felt, given in (
        ("dipole.kick_sigma", proposal.kick, experiment.first_amplitude, experiment.kick_sigma),
        ("quadrupole.q", proposal.q, outlook.lens, experiment.q),
    ):
        if not math.isclose(wanted, felt, rel_tol=0.1):
            is_felt = felt > 0.01 * abs(given) > 0
            values[key] = float(f"{wanted * (given / felt if is_felt else 1):.2g}")
    if proposal.delay != experiment.delay:
        values["echo.delay"] = proposal.delay
    if proposal.delay != experiment.delay or experiment.turns <= 2.2 * proposal.delay:
        values["echo.turns"] = enough_turns(proposal.delay)
    return values, proposal.height
