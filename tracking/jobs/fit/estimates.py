"""The fitted quantities with their errors, and with no number where the data give none."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tracking.analysis.bpm.figures import NO_ECHO
from tracking.analysis.bpm.series import DISTINCT_DELAYS, ONE_DELAY, SAME_KICK
from tracking.analysis.estimate import Estimate
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.parameters import WIDTHS
from tracking.analysis.estimation.posterior import VAGUE_EMITTANCE, Posterior, leaning, posterior_of
from tracking.analysis.estimation.problem import PLACES, Problem
from tracking.analysis.estimation.quantities import GAIN_POWERS, Quantity
from tracking.analysis.estimation.search import settled
from tracking.analysis.estimation.shot import theory
from tracking.jobs.fit.findings import QUANTITIES
from tracking.jobs.fit.series import Data

# A figure whose error is over this share of it could as well be 0.
_VAGUE = 0.5
# The data have told a figure if they shrink its error to this share of the prior's.
_TOLD = 0.7
# d0 and d1 get numbers if the error of d0 is below this share of D: half of what the prior leaves.
_PARTED = 0.3
# The way from the signal's action back to 0 is in doubt by this share of its bend. The model's
# straight tail alone moves the fits of a one-turn map by as much.
_NOT_A_PARABOLA = 0.05
# In σ: an echo is there, or the study's emittance is not the beam's.
_SIGNIFICANT, _CONTRADICTED = 4.5, 4.0
_NO_UNIT = Estimate(reason="the positions have no unit; give --unit")
_NO_SIZE = Estimate(reason="the signal's shape does not fix the beam's size")


class Estimates:
    """`free` leaves the emittance to the data. Where they cannot fix it, `scaled` takes the
    study's, for the figures that depend on it, unless the data `contradict` it.
    """

    def __init__(
        self, data: Data, problem: Problem, knows_sign: bool, action: float | None
    ) -> None:
        self.data, self.knows_sign, self._action = data, knows_sign, action
        self.free = self.scaled = posterior_of(problem)
        emittance, self.contradict = self.free.estimate(quantities.emittance), False
        self.fixes_size = _share(emittance) < VAGUE_EMITTANCE
        self.leans = bool(problem.widths[0, 0] < WIDTHS.kick)
        if data.in_metres and not (self.fixes_size or self.leans):
            scaled = leaning(self.free.problem, data.beam.emittance).solve()
            if scaled.cost() > self.free.problem.cost() + _CONTRADICTED**2:
                # More wander or misfit may be the better reason than another emittance.
                excess = settled(scaled).surprise() - self.free.problem.surprise()
                self.contradict = excess > _CONTRADICTED**2
            if not self.contradict:
                self.scaled, self.leans = Posterior(scaled), True

    @cached_property
    def action(self) -> float:
        """The J in m at which D is quoted."""
        return self._action or self.scaled.best_action()

    def quantity(self, name: str) -> Quantity:
        if name == "diffusion":
            return quantities.diffusion_at(self.action)
        if name == "tune_diffusion":
            shots = self.free.problem.shots
            # The mean of the kicks that are meant to be the first one.
            drives = np.log(self.data.drives)
            drive = float(drives[np.abs(drives) < SAME_KICK].mean())
            return quantities.tune_diffusion_of([shots[index] for index in self._faded], drive)
        if name == "q":
            index, experiment = next((i, e) for i, e in enumerate(self.data.experiments) if e)
            return lambda _, shared, first: (
                experiment.q * math.exp((shared if index else first).lens)
            )
        found: Quantity = getattr(quantities, name)
        return found

    def posterior(self, name: str) -> Posterior:
        return self.scaled if name in (*GAIN_POWERS, "tune", "tune_spread") else self.free

    @cached_property
    def all(self) -> dict[str, Estimate]:
        no_size = _NO_SIZE if self.leans or not (self.fixes_size or self.contradict) else None
        no_unit = None if self.data.in_metres else _NO_UNIT
        shear, nominal = self._lacks_shear(), self.data.frame.nominal
        no_spread = self._lacks_own("momentum", nominal.chromatic_spread)
        lacks: dict[str, Callable[[], Estimate | None]] = {
            "tune": lambda: shear or self._lacks_spread,
            "tune_spread": lambda: shear or self._lacks_spread,
            "kick_sigma": lambda: no_size,
            "emittance": lambda: no_unit or no_size,
            "detuning": lambda: no_unit or shear,
            "curvature": lambda: no_unit or shear or self._lacks_own("bend"),
            "synchrotron_tune": lambda: (
                no_spread or self._lacks_own("synchrotron", nominal.synchrotron_tune)
            ),
            "chromatic_spread": lambda: no_spread,
            "q": lambda: None if self.has_echo else self._no_echo,
            "tune_diffusion": self._lacks_fading,
            "diffusion": lambda: self._lacks_fading() or no_unit or self._lacks_decay,
            "d0": lambda: self._lacks_fading() or no_unit or self._lacks_decay or self._lacks_parts,
        }
        lacks["d1"] = lacks["d0"]
        return {
            name: lacks.get(name, lambda: None)() or self._estimate(name) for name in QUANTITIES
        }

    @cached_property
    def echoes(self) -> dict[int, tuple[float, float]]:
        """By shot, its echo over the model's, and the error: the model's shape is the template."""
        problem, found = self.free.problem, {}
        for index, (shot, miss) in enumerate(zip(problem.shots, problem.residuals(), strict=True)):
            if shot.has_echo:
                unlensed = problem.values.copy()
                unlensed[0, PLACES["lens"]] -= 10
                echo = problem.signal(index, shot.knots)
                echo -= problem.signal(index, shot.knots, unlensed)
                rows, variances = shot.projection @ echo.view(float), problem.variances(shot)
                weight = rows**2 @ (1 / variances) + 1e-300
                found[index] = 1 + float(rows * miss @ (1 / variances) / weight), weight**-0.5
        return found

    @cached_property
    def has_echo(self) -> bool:
        ratios, errors = np.reshape(list(self.echoes.values()), (-1, 2)).T
        together = np.sum(ratios / errors**2) / math.sqrt(np.sum(errors**-2.0) + 1e-300)
        seen = any(self.data.measured.shots[index].echo_turn for index in self.echoes)
        return bool(seen or together > _SIGNIFICANT)

    def _estimate(self, name: str) -> Estimate:
        found = self.posterior(name).estimate(self.quantity(name))
        assert found.value is not None
        error = quantities.with_doubt(found) if name.endswith("diffusion") else found.error or 0.0
        shares = [GAIN_POWERS.get(name, 0) * self.data.calibration.error]
        frame, p = self.data.frame, self.scaled.problem.parameters()
        if name in ("detuning", "tune_spread"):
            shares.append(_NOT_A_PARABOLA * p.bend)
        if name in ("tune_diffusion", "diffusion", "d0", "d1") and self.discord:
            slope = frame.model(p).slope / math.tau / frame.core_emittance(p)
            error = math.hypot(error, self.discord / (1 if name == "tune_diffusion" else slope**2))
        return Estimate(found.value, math.hypot(error, math.hypot(*shares) * found.value))

    @cached_property
    def discord(self) -> float:
        """How far the tune diffusion is from that which needs no model, if that is far; or 0."""
        theirs = self.data.measured.tune_diffusion
        if theirs.value is None or self._lacks_fading():
            return 0.0
        ours = self.free.estimate(self.quantity("tune_diffusion"))
        gap = theirs.value - (ours.value or 0)
        # The fading by a full bucket, the gas and space charge is in theirs alone.
        nominal = self.data.frame.nominal
        is_expected = gap > 0 and (nominal.bucket_filling or nominal.gas or self._is_tracked)
        usual = 3 * math.hypot(theirs.error or 0, quantities.with_doubt(ours))
        return 0.0 if is_expected or abs(gap) < usual else abs(gap)

    @property
    def _is_tracked(self) -> bool:
        return self.free.problem.model is not theory

    @property
    def _no_echo(self) -> Estimate:
        if self.echoes:
            return NO_ECHO
        first = self.data.measured.shots[0]
        return first.echo if first.delay else Estimate(reason="no lens has fired")

    @cached_property
    def _faded(self) -> list[int]:
        """The shots whose echoes tell the diffusion. An echo that has gone only bounds it."""
        seen = [index for index, (ratio, error) in self.echoes.items() if ratio > 3 * error]
        return seen if self._spans(seen) else list(self.echoes)

    def _spans(self, indices: list[int]) -> bool:
        delays = [self.data.shots[index].nominal.delay for index in indices]
        return bool(delays) and max(delays) >= DISTINCT_DELAYS * min(delays)

    def _lacks_fading(self) -> Estimate | None:
        if not self.has_echo:
            return self._no_echo
        return None if self._spans(self._faded) else ONE_DELAY

    @cached_property
    def _lacks_decay(self) -> Estimate | None:
        if _share(self.free.estimate(lambda _, shared, first: shared.decay)) > _VAGUE:
            return Estimate(reason="the signal's decay shows no clear part from detuning")
        return None

    def _lacks_shear(self) -> Estimate | None:
        if not (self._lacks_decay or self.knows_sign or self.data.frame.nominal.shear):
            return Estimate(reason="both signs of the detuning fit the data")
        return self._lacks_decay

    @cached_property
    def _lacks_spread(self) -> Estimate | None:
        """After a large kick, only its product with the kick is known."""
        return _NO_SIZE if _share(self.free.estimate(quantities.tune_spread)) > 1 else None

    def _lacks_own(self, name: str, nominal: float = 1.0) -> Estimate | None:
        posterior = self.scaled if name == "bend" else self.free
        if not nominal:
            return Estimate(reason="the study's beam has none")
        error = posterior.estimate(lambda _, shared, first: getattr(shared, name)).error
        is_told = 0 < (error or 0) < _TOLD * getattr(WIDTHS, name)
        return None if is_told else Estimate(reason="the data say little of it")

    @cached_property
    def _lacks_parts(self) -> Estimate | None:
        if not self.scaled.problem.widths[0, PLACES["tilt"]]:
            return Estimate(reason="with space charge, the fit does not part the two")
        whole = self.scaled.value(self.quantity("diffusion"))
        if (self.scaled.estimate(quantities.d0).error or 0) < _PARTED * whole:
            return None
        return Estimate(reason="the echoes fix D at one action only; add a very different kick")


def _share(estimate: Estimate) -> float:
    return (estimate.error or 0.0) / abs(estimate.value or 1e-300)
