"""A stripline kicker: from its dimensions to its fields, impedances and kick."""

import hashlib
import math
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from kickers import cautions, checks
from kickers.arguments import made_by
from kickers.circuit import Circuit, true_modes
from kickers.errors import InputError
from kickers.field import DEFAULT_ORDER, Field
from kickers.geometry.dimensions import Edge, Shape
from kickers.geometry.drawing import Drawing
from kickers.geometry.polygon import Corners
from kickers.geometry.section import CrossSection
from kickers.kick import WAVES, Kick, Wave, kick_per_volt, wired
from kickers.modes import Mode, drive_of, main_order, mode_names, mode_voltages
from kickers.particle import SPEED_OF_LIGHT, Particle, as_particle
from kickers.pulse import Pulse
from kickers.solvers.boundary import PanelCharges
from kickers.solvers.choice import Method, converged, solve
from kickers.solvers.ends import check_ends, with_ends
from kickers.solvers.solution import Solution
from kickers.wiring import Load, Wiring

MAX_ORDER = 60
MAX_TERMS = 2000
MAX_VOLTAGE = 1e9
MAX_VOLTAGE_FACTOR = 100.0
LENGTHS = (1e-6, 1e3)
# A fraction of the aperture.
MAX_OFFSET = 0.9
KICK_TOLERANCE = 1e-3
GOOD_FIELD_TOLERANCE = 0.01


@made_by("Stripline.dipole(…)")
@dataclass(frozen=True)
class Stripline:
    """n equal `plates` of this `length` in a pipe, plate k at the angle 2πk/n. Units: m and rad.

    `plate_radius` reaches the face that the beam sees, and `thickness` grows outwards from it. An
    arc spans ± `half_angle`; a flat plate has a `width`. A round `edge` adds a semicircle.

    With the `shape` "outline", `outline` lists the corners (x, y) of plate 0, and `plate_radius` is
    None. `pipe` lists the corners of a pipe that is not round, and `pipe_radius` is then None.
    A `drawing` is a DXF file that takes the place of all these sizes. Its plates may differ.

    `mode` is how the plates are driven: a mode's name, or each plate's voltage per volt. By default
    it is the highest mode. The kick and every figure of it are those of this drive.

    `plate_offsets` move single plates in the pipe, and `plate_voltages` are factors on their
    voltages in `mode`. Then `roll` turns the whole kicker, x towards y, and `offset` moves it
    off the beam.

    `method` may pick one of the two Fourier series for thin arcs, with so many `terms`. `ends`
    adds the electric field beyond the plates' ends.

    Each plate may be fed by a `cable` of 50 Ω or another impedance, whose delay is `cable_delay` s,
    from a pulser of impedance `source`. It ends in a `load`: in Ω, "open", "short", or the
    "network" that absorbs every mode. The load and the source are by default the cable's impedance.
    With any of the four, a voltage is that of the wave which the pulser launches.
    """

    plates: int
    pipe_radius: float | None
    plate_radius: float | None
    length: float
    half_angle: float | None = None
    _: KW_ONLY
    shape: Shape = "arc"
    width: float | None = None
    thickness: float = 0.0
    edge: Edge = "square"
    roll: float = 0.0
    offset: tuple[float, float] = (0.0, 0.0)
    plate_offsets: tuple[tuple[float, float], ...] | None = None
    plate_voltages: tuple[float, ...] | None = None
    method: Method = "auto"
    terms: int | None = None
    ends: bool = False
    outline: Corners | None = None
    pipe: Corners | None = None
    mode: Mode | None = None
    load: Load | None = None
    cable: float | None = None
    cable_delay: float | None = None
    source: float | None = None
    drawing: str | os.PathLike[str] | Drawing | None = None

    def __post_init__(self) -> None:
        checked = {key.name: getattr(self.section, key.name) for key in fields(CrossSection)}
        checked["length"] = checks.within(self.length, "length", *LENGTHS, "m")
        checked["roll"] = _checked_roll(self.roll)
        checked["offset"] = _checked_offset(self.offset, self.section.aperture)
        if self.plate_voltages is not None:
            checked["plate_voltages"] = _checked_factors(self.plate_voltages, self.section.plates)
        if not isinstance(self.mode, str | None):
            checked["mode"] = _checked_pattern(self.mode, self.section.plates)
        checks.store(self, **checked)
        # These refuse an unknown mode, one that leaves no voltage, and a wrong circuit.
        _ = self.drive, wiring_of(self)
        self._check_method()
        if self.ends:
            check_ends(self.section, self.length)

    # Editors and type checkers read only a signature that is written out, so these two repeat the
    # fields. A test keeps the three alike.
    @classmethod
    def dipole(
        cls,
        *,
        pipe_radius: float | None = None,
        plate_radius: float | None = None,
        length: float,
        half_angle: float | None = None,
        shape: Shape = "arc",
        width: float | None = None,
        thickness: float = 0.0,
        edge: Edge = "square",
        roll: float = 0.0,
        offset: Sequence[float] = (0.0, 0.0),
        plate_offsets: Sequence[Sequence[float]] | None = None,
        plate_voltages: Sequence[float] | None = None,
        method: Method = "auto",
        terms: int | None = None,
        ends: bool = False,
        outline: Sequence[Sequence[float]] | None = None,
        pipe: Sequence[Sequence[float]] | None = None,
        mode: Mode | None = None,
        load: Load | None = None,
        cable: float | None = None,
        cable_delay: float | None = None,
        source: float | None = None,
        drawing: str | os.PathLike[str] | Drawing | None = None,
    ) -> Self:
        """A kicker of two plates, from the arguments of `Stripline`, in m and rad.

        In its default mode, a positive voltage kicks a positive charge towards +x.
        """
        return cls._with_plates(2, locals())

    @classmethod
    def quadrupole(
        cls,
        *,
        pipe_radius: float | None = None,
        plate_radius: float | None = None,
        length: float,
        half_angle: float | None = None,
        shape: Shape = "arc",
        width: float | None = None,
        thickness: float = 0.0,
        edge: Edge = "square",
        roll: float = 0.0,
        offset: Sequence[float] = (0.0, 0.0),
        plate_offsets: Sequence[Sequence[float]] | None = None,
        plate_voltages: Sequence[float] | None = None,
        method: Method = "auto",
        terms: int | None = None,
        ends: bool = False,
        outline: Sequence[Sequence[float]] | None = None,
        pipe: Sequence[Sequence[float]] | None = None,
        mode: Mode | None = None,
        load: Load | None = None,
        cable: float | None = None,
        cable_delay: float | None = None,
        source: float | None = None,
        drawing: str | os.PathLike[str] | Drawing | None = None,
    ) -> Self:
        """A kicker of four plates, from the arguments of `Stripline`, in m and rad.

        In its default mode, a positive voltage defocuses a positive charge in x.
        """
        return cls._with_plates(4, locals())

    @classmethod
    def _with_plates(cls, plates: int, given: dict[str, Any]) -> Self:
        return cls(plates, **{key.name: given[key.name] for key in fields(Stripline)[1:]})

    @cached_property
    def section(self) -> CrossSection:
        """The dimensions that decide the two-dimensional field."""
        return CrossSection(**{key.name: getattr(self, key.name) for key in fields(CrossSection)})

    @property
    def aperture(self) -> float:
        """The radius in m of the largest circle about the pipe's centre that clears all metal."""
        return self.section.aperture

    @property
    def modes(self) -> tuple[str, ...]:
        """The names of the modes: first the one that has most of the drive, then from the top."""
        names = mode_names(self.plates)
        driven = names[self.main_order % self.plates]
        return (driven, *(name for name in names[::-1] if name != driven))

    @property
    def drive(self) -> tuple[float, ...]:
        """Each plate's voltage for 1 V of drive: those of `mode` times `plate_voltages`."""
        return drive_of(self.plates, self.mode, self.plate_voltages)

    @property
    def main_order(self) -> int:
        """The drive's main harmonic: 1 for a dipole, 2 for a quadrupole, n for the common mode."""
        return main_order(self.drive)

    @property
    def circuit(self) -> Circuit:
        """The plates as coupled transmission lines, which their ends do not change."""
        circuit = Circuit.of(solve(self.section, self.method, self.terms))
        cautions.warn_if_inexact(self.method, f"impedance of {self.plates} plates", circuit.error)
        return circuit

    @property
    def end_length(self) -> float:
        """How much longer the plates act for the main harmonic, in m; 0 without `ends`."""
        if not self.ends:
            return 0.0
        finite = self._main_harmonic(with_ends(self.section, self.length))
        ratio = finite / self._main_harmonic(converged(self.section))
        return self.length * (math.copysign(abs(ratio), ratio.real) - 1)

    @property
    def end_length_error(self) -> float:
        """A bound on the error of `end_length`, in m."""
        if not self.ends:
            return 0.0
        endless = converged(self.section)
        added = with_ends(self.section, self.length).uncertainty - endless.uncertainty
        added *= max(map(abs, self.drive))
        to_plates = (self.section.radius / self.aperture) ** self.main_order
        return self.length * added * to_plates / float(abs(self._main_harmonic(endless)))

    def field(self, mode: Mode | None = None) -> Field:
        """The field of a `mode`, given by name or as plate voltages in V; by default of `drive`.

        `plate_voltages` act only on the drive.
        """
        voltages = self.drive if mode is None else mode_voltages(self.plates, mode)
        solution = solve(self.section, self.method, self.terms)
        field = Field(self.section, solution, voltages, self.roll, self.offset)
        name = self.modes[0] if mode is None else mode if isinstance(mode, str) else "given"
        cautions.warn_if_inexact(self.method, f"field of the {name} mode", field.relative_error)
        if self.ends:
            field = replace(field, solution=with_ends(self.section, self.length))
            cautions.warn_of_inexact_ends(self.end_length_error / self.length)
        return field

    def impedance(self, mode: Mode) -> float:
        """The characteristic impedance in Ω of one plate, in a `mode` or the "geometric" mean."""
        return self.circuit.impedance(mode)

    def pulse_power(self, voltage: float) -> float:
        """The power in W that the pulsers launch, all together, at a drive `voltage` in V."""
        wiring, drive = wiring_of(self), self.drive
        per_volt = math.hypot(*drive) ** 2 / wiring.cable if wiring else self.circuit.power(drive)
        return _checked_voltage(voltage) ** 2 * per_volt

    def peak_field(self, voltage: float) -> float:
        """The largest field in V/m at `voltage` V, away from the ends. A sharp edge's is inf.

        In a circuit it is that with each mode at its highest voltage after a sudden step.
        """
        size = abs(_checked_voltage(voltage))
        if not self.section.is_smooth:
            return math.inf if size else 0.0
        voltages, transit = np.array(self.drive), self.length / SPEED_OF_LIGHT
        if wiring := wiring_of(self):
            impedances, parts = zip(*true_modes(self.circuit, self.drive), strict=True)
            voltages = np.dot([wiring.highest_voltage(z, transit) for z in impedances], parts)
        solution = converged(self.section)
        assert isinstance(solution, PanelCharges)
        return size * solution.peak_gradient(voltages) / self.section.unit

    def kick(
        self,
        voltage: float,
        particle: Particle,
        wave: Wave = "counter",
        max_order: int = DEFAULT_ORDER,
        mode: Mode | None = None,
        pulse: Pulse | None = None,
    ) -> Kick:
        """The multipoles of the harmonics m = 1 to `max_order`, at a drive `voltage` in V.

        knl[m − 1] + i ksl[m − 1] = κ L V m! X_m / b^m, with κ from `kick_per_volt`. They act on
        this `particle`, and the `wave` runs "counter" to the beam, or "co". A `mode`, by name or as
        each plate's voltage per volt, takes the place of the kicker's own.

        In a circuit it is the kick half-way along the top of this `pulse`. Without one, it is that
        before anything has come back from the pulser.
        """
        if mode is not None:
            return replace(self, mode=mode).kick(voltage, particle, wave, max_order, pulse=pulse)
        if (voltage := _checked_voltage(voltage)) == 0:
            return self.kick(1.0, particle, wave, max_order, pulse=pulse).scaled(0.0)
        checks.one_of(wave, "wave", WAVES)
        max_order = checks.whole(max_order, "max_order", 1, MAX_ORDER)
        if pulse is not None:
            checks.instance(pulse, "pulse", Pulse, "Pulse.trapezoid(flat_top=1e-6)")
        particle, field = as_particle(particle), self.field()
        cautions.warn_of_magnetic_ends(self.end_length / self.length, particle, wave)
        matched = partial(self._matched_kick, voltage, particle, wave, max_order)
        if (wiring := wiring_of(self)) is None:
            return matched(field)
        modes = true_modes(self.circuit, self.drive)
        kicks = {impedance: matched(replace(field, voltages=part)) for impedance, part in modes}
        return wired(kicks, wiring, pulse)

    def _matched_kick(
        self, voltage: float, particle: Particle, wave: Wave, max_order: int, field: Field
    ) -> Kick:
        harmonics = field.harmonics(max_order)[1:]
        with np.errstate(over="ignore", invalid="ignore"):
            scales = np.cumprod(np.arange(1, max_order + 1) / self.section.radius)
            strengths = kick_per_volt(particle, wave) * self.length * voltage * scales * harmonics
        if not np.isfinite(strengths).all():
            raise InputError(
                f"= {max_order} gives multipoles too large for a float. Lower it.", key="max_order"
            )
        hardware = self.section, self.length, self.roll, self.offset
        return Kick(
            # Adding 0 turns −0.0 into 0.0.
            knl=tuple((strengths.real + 0.0).tolist()),
            ksl=tuple((strengths.imag + 0.0).tolist()),
            voltage=voltage,
            length=self.length,
            aperture=self.aperture,
            particle=particle,
            wave=wave,
            aperture_centre=self.offset,
            _plates=hashlib.sha256(repr(hardware).encode()).hexdigest()[:12],
        )

    def voltage_for_angle(
        self, angle: float, particle: Particle, wave: Wave = "counter", pulse: Pulse | None = None
    ) -> float:
        """The voltage in V for Δx' = `angle` rad; `particle`, `wave` and `pulse` as in `kick`."""
        per_volt = self.kick(1.0, particle, wave, 2, pulse=pulse).angle
        return self._voltage_for(checks.finite(angle, "angle"), per_volt, "horizontal kick")

    def voltage_for_k_q(
        self, k_q: float, particle: Particle, wave: Wave = "counter", pulse: Pulse | None = None
    ) -> float:
        """The voltage in V for this `k_q` in 1/m; `particle`, `wave` and `pulse` as in `kick`."""
        per_volt = self.kick(1.0, particle, wave, 2, pulse=pulse).k_q
        return self._voltage_for(checks.finite(k_q, "k_q"), per_volt, "upright quadrupole term")

    def valid_radius(self, max_order: int = DEFAULT_ORDER) -> float:
        """The radius in m from the beam to which `max_order` harmonics give the kick to 0.1%."""
        max_order = checks.whole(max_order, "max_order", 1, MAX_ORDER)
        return self.field().radius_within(KICK_TOLERANCE, max_order)

    def good_field_radius(self, tolerance: float = GOOD_FIELD_TOLERANCE) -> float:
        """Out to what radius in m the field is the main harmonic's ideal one to `tolerance`."""
        return self.field().radius_within(tolerance, self.main_order)

    def _main_harmonic(self, solution: Solution) -> complex:
        return Field(self.section, solution, self.drive).harmonics()[self.main_order]

    def _voltage_for(self, wanted: float, per_volt: float, term: str) -> float:
        if per_volt == 0:
            rolled = f" at roll = {math.degrees(self.roll):g} deg" if self.roll else ""
            driven = f" with the drive {list(self.drive)}" * bool(self.mode or self.plate_voltages)
            raise InputError(
                f"cannot be chosen, since this kicker gives no {term}{rolled}{driven}. "
                "Give the voltage itself.",
                key="voltage",
            )
        if not abs(wanted / per_volt) <= MAX_VOLTAGE:
            raise InputError(
                f"would be {wanted / per_volt:.3g} V for this {term}, and the limit is "
                f"{MAX_VOLTAGE:g} V. Ask for less.",
                key="voltage",
            )
        return wanted / per_volt

    def _check_method(self) -> None:
        checks.one_of(self.method, "method", ("auto", "projection", "least-squares"))
        if not isinstance(self.ends, bool | np.bool_):
            raise InputError(f"= {self.ends!r} must be true or false.", key="ends")
        if self.method == "auto":
            if self.terms is not None:
                raise InputError(
                    'is for method = "projection" or "least-squares"; "auto" refines by itself. '
                    "Leave it out, or choose one of those.",
                    key="terms",
                )
        elif self.ends or not self.section.is_thin_arcs:
            raise InputError(
                f'= "{self.method}" solves only thin arcs that are centred in a round pipe, '
                'without end fields. Use "auto".',
                key="method",
            )
        elif self.terms is not None:
            checks.whole(self.terms, "terms", 1, MAX_TERMS)


def wiring_of(kicker: Stripline) -> Wiring | None:
    return Wiring.of(kicker.load, kicker.cable, kicker.cable_delay, kicker.source)


def _checked_voltage(voltage: float) -> float:
    return checks.within(voltage, "voltage", -MAX_VOLTAGE, MAX_VOLTAGE, "V")


def _checked_roll(roll: float) -> float:
    angle = checks.finite(roll, "roll")
    if abs(angle) > 2 * math.pi:
        raise InputError(
            f"= {angle:g} is read as radians, and must be within one turn, ±6.283. "
            f'For degrees, write "{angle:g} deg".',
            key="roll",
        )
    return angle


def _checked_offset(offset: Sequence[float], aperture: float) -> tuple[float, float]:
    x, y = checks.pair(offset, "offset")
    if math.hypot(x, y) > MAX_OFFSET * aperture:
        raise InputError(
            f"= [{x:g}, {y:g}] m brings a plate too near the beam axis. It may be up to "
            f"{MAX_OFFSET * aperture:g} m long, {MAX_OFFSET:.0%} of the aperture.",
            key="offset",
        )
    return x, y


def _checked_pattern(mode: Sequence[float], plates: int) -> tuple[float, ...]:
    limit, why = MAX_VOLTAGE_FACTOR, "since each is the plate's voltage per volt of drive"
    given = mode_voltages(plates, mode)
    return tuple(checks.within(voltage, "mode", -limit, limit, why=why) for voltage in given)


def _checked_factors(factors: Sequence[float], plates: int) -> tuple[float, ...]:
    key, why = "plate_voltages", "since each is a factor on the plate's voltage"
    given = checks.entries(factors, key, plates, "one factor a plate")
    limit = MAX_VOLTAGE_FACTOR
    checked = tuple(checks.within(factor, key, -limit, limit, why=why) for factor in given)
    if not any(checked):
        raise InputError("are all 0. To switch the kicker off, set its voltage to 0.", key=key)
    return checked
