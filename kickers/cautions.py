"""Warnings for results that are less exact than a user would assume."""

from kickers.errors import warn
from kickers.kick import Wave, force_factor
from kickers.particle import Particle
from kickers.solvers.choice import Method

# Relative errors above which a series, a converging solver, and the ends' two fields warn.
SERIES_LIMIT = 0.01
SOLVER_LIMIT = 1e-4
END_LIMIT = 0.005
MAGNETIC_END_LIMIT = 0.05


def warn_if_inexact(method: Method, what: str, error: float) -> None:
    """`error` is the relative error of `what`, as found by `method`."""
    if method != "auto" and error > SERIES_LIMIT:
        warn(
            f'The {what} by method = "{method}" is {error:.1%} from the converged one. '
            'Raise terms, or use method = "auto".'
        )
    elif method == "auto" and error > SOLVER_LIMIT:
        warn(
            f"The {what} is good only to about {error:.1e}: the solver reached its largest size "
            "before it converged. Wider gaps around the plates, or fewer corners, would mend that."
        )


def warn_of_inexact_ends(error: float) -> None:
    """`error` is the share of the kick that the end fields leave in doubt."""
    if error > END_LIMIT:
        warn(
            f"The end fields give the kick only to about {error:.1%}: the plates are short, or "
            "their gaps are narrow."
        )


def warn_of_magnetic_ends(added_share: float, particle: Particle, wave: Wave) -> None:
    """The magnetic field is taken to reach as far as the electric. Warn if the kick rests on it."""
    doubt = abs(added_share / (1 + added_share)) * particle.beta / force_factor(particle, wave)
    if doubt > MAGNETIC_END_LIMIT:
        warn(
            "The magnetic field is taken to reach as far past the plates' ends as the electric "
            f"one, but that depends on the feeds. Without it this kick would change by {doubt:.0%}."
        )
