"""The tables of a study file, in SI units. A command asks only for the keys that it needs."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from kickers.errors import InputError
from kickers.pulse import MAX_TRAIN
from kickers.wiring import CABLE, CABLES, LONGEST_CABLE
from lattices.nonlinear_magnet import DESIGN_C
from lattices.settings import MAX_HARMONIC
from lattices.timed import MAX_SLICES
from tracking.runtime.turns import MAX_TURNS, enough_turns
from tracking.study import units
from tracking.study.ions import species_named
from tracking.study.values import (
    ONE_OR_MORE,
    PAIR,
    WORD,
    Composition,
    Corners,
    Detuning,
    Duration,
    FilePath,
    Load,
    Mode,
    Name,
    NameOrPlace,
    Names,
    Number,
    NumberPair,
    Position,
    Resistance,
    RippleLines,
    Size,
    SpeciesName,
    Truth,
    Voltage,
    quantity,
    whole,
)

MAX_PARTICLES = 10_000_000
# In V: that of the pulser of IOTA's injection kicker, and a plan's limit by default.
PULSER_VOLTAGE = 25e3
ENERGY_KEYS = ("kinetic_energy", "momentum", "total_energy", "gamma", "rigidity")
LEAST_ENERGY = 1e3
MAX_KICKS = 2000
MAX_BUNCH_SLICES = 128
MAX_RIPPLE_LINES = 100
# A little over, so that "360 deg" passes however it is rounded.
_FULL_TURN = 6.2832
_RIVAL_SIZES = (
    ("half_angle", "width", "outline", "drawing"),
    ("plate_radius", "outline", "drawing"),
    ("pipe_radius", "pipe", "drawing"),
    *((key, "drawing") for key in ("shape", "thickness", "edge")),
)

Emittance = Annotated[float, quantity(units.EMITTANCE, 1e-15, 1e-2)]
Offset = Annotated[tuple[Size, Size], PAIR]
Count = Annotated[int, whole(1, 2**31)]
Beta = Annotated[float, quantity(units.LENGTH, 1e-4, 1e5)]
Jitter = Annotated[float, quantity(units.NUMBER, 0.0, 0.25)]
DiffusionRate = Annotated[float, quantity(units.DIFFUSION, 0.0, 1e-4)]


class Table(BaseModel):
    """A frozen table with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    # Each entry lists keys that say the same thing in different ways, so only one may be given.
    rivals: ClassVar[tuple[tuple[str, ...], ...]] = ()

    @model_validator(mode="after")
    def _refuse_rivals(self) -> Self:
        for keys in self.rivals:
            given = [
                key for key in keys if getattr(self, key) != type(self).model_fields[key].default
            ]
            if len(given) > 1:
                raise InputError(f"contradicts {given[0]}. Keep one of the two.", key=given[1])
        return self


class HaloTable(Table):
    share: Annotated[float, quantity(units.NUMBER, 0.0, 0.9)] | None = None
    factor: Annotated[float, quantity(units.NUMBER, 1.0, 100.0)] | None = None


class BeamTable(Table):
    rivals = (
        ("particle", "mass"),
        ("particle", "charge"),
        ENERGY_KEYS,
        ("emittance_x", "normalised_emittance_x"),
        ("emittance_y", "normalised_emittance_y"),
        ("current", "tune_shift"),
        ("halo", "file"),
    )

    particle: SpeciesName | None = None
    mass: Annotated[float, quantity(units.MASS, 1e5, 1e13)] | None = None
    charge: Annotated[float, quantity(units.NUMBER, -200, 200)] | None = None
    kinetic_energy: Annotated[float, quantity(units.ENERGY, LEAST_ENERGY, 1e15)] | None = None
    momentum: Annotated[float, quantity(units.MOMENTUM, 1e4, 1e15)] | None = None
    total_energy: Annotated[float, quantity(units.ENERGY, 1e5, 1e15)] | None = None
    gamma: Annotated[float, quantity(units.NUMBER, 1.0, 1e7)] | None = None
    rigidity: Annotated[float, quantity(units.RIGIDITY, 1e-5, 1e6)] | None = None
    emittance_x: Emittance | None = None
    emittance_y: Emittance | None = None
    normalised_emittance_x: Emittance | None = None
    normalised_emittance_y: Emittance | None = None
    momentum_spread: Annotated[float, quantity(units.NUMBER, 0.0, 0.05)] = 0.0
    bunched: Truth = False
    current: Annotated[float, quantity(units.CURRENT, 0.0, 1e3)] | None = None
    tune_shift: Annotated[float, quantity(units.NUMBER, 0.0, 1.0)] | None = None
    halo: HaloTable | None = None
    file: FilePath | None = None

    @field_validator("kinetic_energy", "momentum", "total_energy", mode="before")
    @classmethod
    def _for_the_whole_particle(cls, value: object, info: ValidationInfo) -> object:
        rest, per = units.split_per_mass(value)
        if not per:
            return value
        name, mass = info.data.get("particle"), info.data.get("mass") or 0.0
        if not (name or mass):
            raise ValueError(f"is per {per}, and so needs beam.particle or beam.mass.")
        count = (species_named(name).mass if name else mass) / units.ATOMIC_MASS
        if per == "nucleon":
            count = species_named(name).nucleons if name else round(count)
        if count < 0.5:
            raise ValueError(f"is per {per}, and this particle has no nucleons.")
        dimension = units.MOMENTUM if info.field_name == "momentum" else units.ENERGY
        return units.parse_quantity(rest, dimension) * count


class NonlinearMagnetTable(Table):
    """`lattices.iota` asks for `t`, and holds the ranges."""

    t: Number | None = None
    c: Annotated[float, quantity(units.ROOT_LENGTH)] = DESIGN_C


class RfTable(Table):
    voltage: Annotated[float, quantity(units.VOLTAGE, 1e-3, 1e11)] | None = None
    harmonic: Annotated[int, whole(1, MAX_HARMONIC)] | None = None


class RingTable(Table):
    rivals = (("lattice", "files"),)

    lattice: Annotated[Literal["iota", "smooth"], WORD] | None = None
    files: Annotated[tuple[FilePath, ...], ONE_OR_MORE, Field(min_length=1)] | None = None
    sequence: Name | None = None
    tunes: NumberPair | None = None
    chromaticity: NumberPair | None = None
    detuning: Detuning | None = None
    vertical_detuning: Detuning | None = None
    knobs: dict[Name, Number] | None = None
    aperture: Size | None = None
    tune_knobs: Names | None = None
    chromaticity_knobs: Names | None = None
    detuning_knob: Name | None = None
    rf: RfTable | None = None
    nonlinear_magnet: NonlinearMagnetTable | None = None
    circumference: Position | None = None
    beta: Annotated[tuple[Beta, Beta], PAIR] | None = None
    cross_detuning: Detuning | None = None
    momentum_compaction: Number | None = None
    synchrotron_tune: Number | None = None
    ripple: Annotated[RippleLines, Field(max_length=MAX_RIPPLE_LINES)] | None = None


class PulseTable(Table):
    rivals = (("file", "rise"), ("file", "flat_top"), ("file", "fall"))

    rise: Duration | None = None
    flat_top: Duration | None = None
    fall: Duration | None = None
    delay: Duration = 0.0
    file: FilePath | None = None
    column: NameOrPlace | None = None


class CircuitTable(Table):
    load: Load | None = None
    cable: Annotated[float, quantity(units.IMPEDANCE, *CABLES)] = CABLE
    cable_delay: Annotated[float, quantity(units.TIME, 0.0, LONGEST_CABLE)] = 0.0
    source: Resistance | None = None


class KickerTable(Table):
    """What both kickers have. `Stripline` and `place` hold the ranges that depend on geometry."""

    pipe_radius: Size | None = None
    plate_radius: Size | None = None
    half_angle: Annotated[float, quantity(units.ANGLE)] | None = None
    length: Annotated[float, quantity(units.LENGTH, -50.0, 50.0)] | None = None
    shape: Annotated[Literal["arc", "flat", "outline"], WORD] = "arc"
    outline: Corners | None = None
    pipe: Corners | None = None
    drawing: FilePath | None = None
    width: Size | None = None
    thickness: Size = 0.0
    edge: Annotated[Literal["square", "round"], WORD] = "square"
    roll: Annotated[float, quantity(units.ANGLE, -_FULL_TURN, _FULL_TURN)] = 0.0
    offset: Offset = (0.0, 0.0)
    plate_offsets: tuple[Offset, ...] | None = None
    mode: Mode | None = None
    plate_voltages: tuple[Number, ...] | None = None
    method: Annotated[Literal["auto", "projection", "least-squares"], WORD] = "auto"
    terms: Count | None = None
    ends: Truth = False
    voltage: Voltage | None = None
    wave: Annotated[Literal["counter", "co"], WORD] = "counter"
    max_order: Count = 21
    at: Position | None = None
    slices: Annotated[int, whole(1, MAX_SLICES)] | None = None
    pulse: PulseTable | None = None
    circuit: CircuitTable | None = None
    train: Annotated[tuple[Number, ...], ONE_OR_MORE, Field(min_length=1, max_length=MAX_TRAIN)] = (
        1.0,
    )


class DipoleTable(KickerTable):
    rivals = (("voltage", "kick_sigma"), *_RIVAL_SIZES)

    kick_sigma: Annotated[float, quantity(units.NUMBER, -1e3, 1e3)] | None = None


class QuadrupoleTable(KickerTable):
    rivals = (("voltage", "q"), *_RIVAL_SIZES)

    q: Annotated[float, quantity(units.NUMBER, -10.0, 10.0)] | None = None


class EchoTable(Table):
    delay: Annotated[int, whole(1, MAX_TURNS)] | None = None
    turns: Annotated[int, whole(2, MAX_TURNS)] | None = None
    plane: Annotated[Literal["x", "y"], WORD] | None = None

    @model_validator(mode="after")
    def _refuse_a_late_kick(self) -> Self:
        if self.delay and self.turns and self.delay >= self.turns:
            raise InputError(
                f"= {self.delay} is past the last turn, {self.turns - 1}. The echo comes at twice "
                f"the delay: set echo.turns to about {enough_turns(self.delay)}.",
                key="delay",
            )
        return self


class DiffusionTable(Table):
    d0: DiffusionRate = 0.0
    d1: DiffusionRate = 0.0
    d2: DiffusionRate = 0.0
    other_d1: DiffusionRate = 0.0


class GasTable(Table):
    pressure: Annotated[float, quantity(units.PRESSURE, 0.0, 10.0)] | None = None
    composition: Composition | None = None
    temperature: Annotated[float, quantity(units.TEMPERATURE, 1.0, 2000.0)] = 293.0


class JitterTable(Table):
    """The rms from shot to shot: of the tune itself, and of the others as shares."""

    tune: Annotated[float, quantity(units.NUMBER, 0.0, 0.05)] = 0.0
    dipole: Jitter = 0.0
    quadrupole: Jitter = 0.0
    emittance: Jitter = 0.0


class MonitorTable(Table):
    at: Position = 0.0
    noise: Annotated[float, quantity(units.LENGTH, 0.0, 0.1)] | None = None
    names: Names | None = None


class SimulationTable(Table):
    engine: Annotated[Literal["auto", "fast", "compiled", "xsuite", "madx", "theory"], WORD] = (
        "auto"
    )
    particles: Annotated[int, whole(1, MAX_PARTICLES)] = 16384
    seed: Annotated[int, whole(0, 2**32 - 1)] = 1
    cores: Annotated[int, whole(1, 1024)] | None = None
    precision: Annotated[Literal["auto", "double"], WORD] = "auto"
    space_charge: Truth | None = None
    space_charge_kicks: Annotated[int, whole(1, MAX_KICKS)] | None = None
    space_charge_cell: Annotated[float, quantity(units.NUMBER, 0.05, 1.0)] | None = None
    space_charge_slices: Annotated[int, whole(2, MAX_BUNCH_SLICES)] | None = None
    longitudinal_space_charge: Truth | None = None
    scattering: Truth | None = None
    radiation: Truth | None = None


class LimitsTable(Table):
    """What `plan` and `design` must stay within; they have a default for each."""

    dipole_voltage: Annotated[float, quantity(units.VOLTAGE, 1e-3, 1e7)] | None = None
    quadrupole_voltage: Annotated[float, quantity(units.VOLTAGE, 1e-3, 1e7)] | None = None
    delay: Annotated[int, whole(1, MAX_TURNS // 3)] | None = None
    shortest_delay: Annotated[int, whole(1, MAX_TURNS // 3)] | None = None
    kick_sigma: Annotated[float, quantity(units.NUMBER, 0.01, 30.0)] | None = None
    losses: Annotated[float, quantity(units.NUMBER, 1e-3, 0.5)] | None = None
    detuning: Annotated[float, quantity(units.PER_LENGTH, 1e-3, 1e9)] | None = None
    impedance: Annotated[float, quantity(units.IMPEDANCE, 0.1, 1e4)] | None = None
    length: Annotated[float, quantity(units.LENGTH, 1e-3, 50.0)] | None = None

    @model_validator(mode="after")
    def _refuse_an_empty_range(self) -> Self:
        if self.delay and self.shortest_delay and self.shortest_delay > self.delay:
            raise InputError(
                f"= {self.shortest_delay} is past the longest delay, limits.delay = {self.delay}.",
                key="shortest_delay",
            )
        return self
