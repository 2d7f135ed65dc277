"""The shortcuts of Sen, Tu and Ostiguy (arXiv:1910.06951), each beside the converged answer."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kickers import checks
from kickers.arguments import typed
from kickers.circuit import GEOMETRIC, Circuit
from kickers.errors import InputError
from kickers.field import Field
from kickers.geometry.section import CrossSection
from kickers.modes import mode_names, mode_voltages
from kickers.solvers.choice import converged
from kickers.solvers.series import FourierSeries, charge_weights
from kickers.stripline import Stripline

__all__ = ["closed_form", "filtered", "integral_conditions", "thickness_law"]

FILTER_WIDTH = 100 / (2 * math.pi)
THICKNESS_FIT = 5.5


@dataclass(frozen=True)
class Estimate:
    """An approximate `value`, and the `exact` one that the converged solver gives."""

    value: float
    exact: float

    @property
    def error(self) -> float:
        """value / exact − 1."""
        return self.value / self.exact - 1 if self.exact else math.inf


@typed
def closed_form(kicker: Stripline, mode: str, terms: int) -> dict[int, Estimate]:
    """The harmonics X_m of `kicker` in `mode`, by order, from one or two `terms` of projection.

    With n plates, h = n/2 and φ = hθ0, the modes that alternate all take one form. The common
    modes have X_0 besides their terms.
    """
    section = kicker.section
    if not section.is_thin_arcs:
        raise InputError(
            "The closed forms hold only for thin arcs that are centred in a round pipe."
        )
    terms, common = checks.whole(terms, "terms", 1, 2), _is_common(section, mode)
    h = section.plates // 2
    phi, (p, q) = h * section.covered_angle, (2, 4) if common else (1, 3)
    w_0, w_p, w_q = charge_weights(section, h * np.array([0, p, q])).tolist()
    if common:
        w_p, w_q = w_p / w_0, w_q / w_0
    b_p, b_q = ((2 if common else -2) * math.sin(m * phi) / m for m in (p, q))
    c_pp, c_qq = (
        (1 - w) * (phi + math.sin(2 * m * phi) / (2 * m)) + w * math.pi / 2
        for m, w in ((p, w_p), (q, w_q))
    )
    if terms == 1:
        values = {p: b_p / c_pp}
    else:
        overlap = math.sin(2 * phi) / 2 + math.sin((p + q) * phi) / (p + q)
        c_pq, c_qp = (1 - w_q) * overlap, (1 - w_p) * overlap
        determinant = c_pp * c_qq - c_pq * c_qp
        values = {
            p: (b_p * c_qq - b_q * c_pq) / determinant,
            q: (b_q * c_pp - b_p * c_qp) / determinant,
        }
    if common:
        values = {0: 1 - sum(x * math.sin(m * phi) / (m * phi) for m, x in values.items())} | values
    centred = Field(section, converged(section), mode_voltages(section.plates, mode))
    exact = centred.harmonics(h * q).real.tolist()
    return {h * m: Estimate(value, exact[h * m]) for m, value in values.items()}


@typed
def integral_conditions(kicker: Stripline, mode: str) -> tuple[float, float]:
    """How far the series of `kicker` in `mode` misses two integral conditions; 0 if it is exact.

    They are the mean potential on a plate over its voltage, less 1; and the charge in the half of
    a gap beside the plate, over the plate's own.
    """
    voltage = 1 if _is_common(kicker.section, mode) else -1
    series, section = _series_of(kicker.field(mode)), kicker.section
    harmonics = series.all_harmonics(np.array(mode_voltages(section.plates, mode))).real
    orders, angle = np.arange(harmonics.size), section.covered_angle
    on_plate = angle * np.sinc(orders * angle / math.pi)
    in_gap = math.pi / section.plates * np.sinc(orders / section.plates) - on_plate
    charges = charge_weights(section, orders) * harmonics
    mean_potential = harmonics @ on_plate / angle
    return float(mean_potential / voltage - 1), float(charges @ in_gap / (2 * charges @ on_plate))


@typed
def filtered(field: Field, width: float = FILTER_WIDTH) -> Field:
    """A series' `field` with harmonic m damped by exp(−m² / 2 `width`²), against Gibbs ripple.

    The filter rounds the potential at the plates' edges too; the result's `error` includes that.
    """
    width = checks.within(width, "width", 0.1, 1e9)
    return replace(field, solution=_series_of(field).filtered(width))


@typed
def thickness_law(
    kicker: Stripline, mode: str | None = None, fit: float = THICKNESS_FIT
) -> Estimate:
    """The impedance in Ω of the thick arcs of `kicker`: Z(0) ln((a − t / `fit`) / b) / ln(a / b).

    The law fits plates that grow inwards, so its b is the plates' back: plate_radius + thickness.
    It is meant for round edges, and for the default `mode`: the even one of two plates, or the
    geometric mean of more.
    """
    section, fit = kicker.section, checks.within(fit, "fit", 1, 1e3)
    if section.shape != "arc" or section.pipe or section.drawing:
        key = "drawing" if section.drawing else "pipe" if section.pipe else "shape"
        given = f'= "{section.shape}" ' * (key == "shape")
        raise InputError(f"{given}is outside the thickness law, for arcs in a round pipe.", key=key)
    a, b = section.reach, section.radius + section.thickness
    if section.thickness / fit >= a - b:
        raise InputError(
            f"= {section.thickness:g} m is outside the thickness law, which needs less than "
            f"{fit:g} times the gap to the pipe.",
            key="thickness",
        )
    mode = thickness_law_mode(section.plates) if mode is None else mode
    backs = CrossSection(section.plates, a, b, section.half_angle)
    thin, thick = (Circuit.of(converged(each)).impedance(mode) for each in (backs, section))
    return Estimate(thin * math.log((a - section.thickness / fit) / b) / math.log(a / b), thick)


def thickness_law_mode(plates: int) -> str:
    """The impedance that the law was fitted to."""
    return "even" if plates == 2 else GEOMETRIC


def _is_common(section: CrossSection, mode: str) -> bool:
    """Whether all plates have one voltage; the only other choice is that they alternate."""
    if section.plates % 2:
        raise InputError(f"= {section.plates} must be even for this estimate.", key="plates")
    names = mode_names(section.plates)
    checks.one_of(mode, "mode", (names[-1], names[0]))
    return mode == names[0]


def _series_of(field: Field) -> FourierSeries:
    if not isinstance(field.solution, FourierSeries):
        raise InputError(
            '= "auto" has no truncated series. Use "projection" or "least-squares".', key="method"
        )
    return field.solution
