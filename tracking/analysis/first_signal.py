"""What is left of the dipole kick's own signal when an echo is due."""

import math
from dataclasses import dataclass

from kickers.arrays import Array
from tracking.experiment.experiment import Experiment


@dataclass(frozen=True)
class FirstSignal:
    """How a kick of `kick` beam sizes decoheres, from the spreads of phase in rad a turn.

    They come from the detuning, the cross-detuning and the chromaticity. The last is undone in
    each synchrotron period of a `bunched` beam. A beam that `is_charged` may decohere more slowly.
    """

    kick: float = 0.0
    shear: float = 0.0
    cross_shear: float = 0.0
    chromatic_spread: float = 0.0
    bunched: bool = False
    is_charged: bool = False

    def expected_on(self, turn: float) -> float:
        """The most that the optics leave of it, without space charge."""
        return math.exp(self._log_envelope(turn))

    def left_on(self, turn: int, seen: Array) -> float:
        """The envelope on this turn with no quadrupole kick, from that `seen` up to the kick.

        It is carried on by the slower of two decays: that of the optics, and the one that is seen.
        So a signal that resonances keep alive is never taken to fade.
        """
        quarter = max(1, math.ceil((seen.size - 1) / 4))
        late = seen.size - quarter
        early = max(late - quarter, 0)
        last, before = seen[late:].max(), seen[early:late].max(initial=0)
        fading = 1.0
        if early and 0 < last < before:
            power = math.log(before / last) / math.log(late / early)
            by_optics = math.exp(self._log_envelope(turn) - self._log_envelope(late))
            fading = max((late / turn) ** power, by_optics)
        # Chromaticity hides a bunch's signal for most of a period, so it need not have been seen.
        returning = self.expected_on(turn) if self.bunched else 0.0
        return max(float(last) * fading, returning)

    def _log_envelope(self, turn: float) -> float:
        shear = (self.shear * turn) ** 2
        chromatic = 0.0 if self.bunched else (self.chromatic_spread * turn) ** 2
        gaussian = (self.kick**2 * shear / (1 + shear) + chromatic) / 2
        return -gaussian - math.log1p(shear) - math.log1p((self.cross_shear * turn) ** 2) / 2


def first_signal_of(experiment: Experiment) -> FirstSignal:
    optics, beam = experiment.ring.optics, experiment.beam
    return FirstSignal(
        experiment.first_amplitude,
        math.tau * beam.emittance_x * optics.detuning,
        math.tau * beam.emittance_y * optics.cross_detuning,
        math.tau * beam.momentum_spread * optics.chromaticity[0],
        beam.bunched,
        experiment.space_charge is not None,
    )
