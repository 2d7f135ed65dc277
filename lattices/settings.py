"""What a user asks of a lattice: its working point, the knobs that set it, and a pipe."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from kickers.checks import finite, names, pair, positive, suggestion, whole
from kickers.errors import InputError
from kickers.particle import Particle

MAX_HARMONIC = 1_000_000


@dataclass(frozen=True)
class Settings:
    tunes: tuple[float, float] | None
    chromaticity: tuple[float, float] | None
    detuning: float | None
    knobs: Mapping[str, float]
    aperture: float | None
    tune_knobs: tuple[str, ...]
    chromaticity_knobs: tuple[str, ...]
    detuning_knob: tuple[str, ...]
    # Which of the two is matched.
    detuning_key: str = "detuning"
    # The voltage and the harmonic that replace the lattice's RF.
    rf: tuple[float, int] | None = None
    radiation: bool | None = None

    @classmethod
    def checked(
        cls,
        tunes: Sequence[float] | None,
        chromaticity: Sequence[float] | None,
        detuning: float | None,
        knobs: Mapping[str, float] | None,
        aperture: float | None,
        tune_knobs: Sequence[str] | None,
        chromaticity_knobs: Sequence[str] | None,
        detuning_knob: str | None,
        vertical_detuning: float | None = None,
        rf: Mapping[str, float] | None = None,
        radiation: bool | None = None,
    ) -> "Settings":
        if detuning is not None and vertical_detuning is not None:
            raise InputError(
                "cannot be matched together with detuning: one knob sets both. Keep only one.",
                key="vertical_detuning",
            )
        key = "detuning" if vertical_detuning is None else "vertical_detuning"
        detuning = detuning if vertical_detuning is None else vertical_detuning
        if not isinstance(knobs, Mapping | None):
            raise InputError("must give a number for each variable's name.", key="knobs")
        settings = cls(
            None if tunes is None else _working_point(tunes),
            None if chromaticity is None else pair(chromaticity, "chromaticity"),
            None if detuning is None else finite(detuning, key),
            {str(name): finite(value, f"knobs.{name}") for name, value in (knobs or {}).items()},
            None if aperture is None else positive(aperture, "aperture"),
            _names(names(tune_knobs, "tune_knobs")),
            _names(names(chromaticity_knobs, "chromaticity_knobs")),
            _names(names(detuning_knob, "detuning_knob")),
            key,
            None if rf is None else _rf(rf),
            radiation,
        )
        if not isinstance(radiation, bool | None):
            raise InputError(f"= {radiation!r} must be True, False or None.", key="radiation")
        settings._check_consistent()
        return settings

    @property
    def matched(self) -> tuple[str, ...]:
        """The knobs that matching will change."""
        return (
            *(self.tune_knobs if self.tunes else ()),
            *(self.chromaticity_knobs if self.chromaticity else ()),
            *(self.detuning_knob if self.detuning is not None else ()),
        )

    @property
    def named_knobs(self) -> list[tuple[str, str]]:
        """Each key that names a variable of the lattice, with that name."""
        keys = ("knobs", "tune_knobs", "chromaticity_knobs", "detuning_knob")
        return [(key, name) for key in keys for name in getattr(self, key)]

    def in_lower_case(self) -> "Settings":
        """The same for MAD-X, which ignores case."""
        return replace(
            self,
            knobs={name.lower(): value for name, value in self.knobs.items()},
            tune_knobs=_names([name.lower() for name in self.tune_knobs]),
            chromaticity_knobs=_names([name.lower() for name in self.chromaticity_knobs]),
            detuning_knob=_names([name.lower() for name in self.detuning_knob]),
        )

    def check_knobs(self, variables: Collection[str], in_use: Collection[str]) -> None:
        """Refuse a knob that is not among a lattice's `variables`, or that moves nothing."""
        for key, name in self.named_knobs:
            if name not in variables:
                cause = f"is not a variable of this lattice.{suggestion(name, in_use)}"
            elif name not in in_use:
                cause = 'moves no element. In MAD-X, an element follows a variable through ":=".'
            else:
                continue
            raise InputError(f"names {name!r}, which {cause}", key=key)

    def _check_consistent(self) -> None:
        for goal, key, needed in (
            ("tunes", "tune_knobs", 2),
            ("chromaticity", "chromaticity_knobs", 2),
            ("detuning", "detuning_knob", 1),
        ):
            if getattr(self, goal) is not None and len(getattr(self, key)) < needed:
                count = "two or more of the lattice's variables" if needed > 1 else "a variable"
                raise InputError(f"must name {count}, with which to set the {goal}.", key=key)
        fixed = {name.lower() for name in self.knobs}
        if self.detuning is not None and self.detuning_knob[0].lower() in fixed:
            raise InputError(
                f"sets {self.detuning_knob[0]}, and so does {self.detuning_key}. Give only one.",
                "knobs",
            )


@dataclass(frozen=True)
class RingRequest:
    """A ring to be built. `warnings` grows as the work goes on, and so outlasts an error."""

    paths: Sequence[Path]
    particle: Particle
    sequence: str | None
    settings: Settings
    pipe_radius: float | None = None
    warnings: list[str] = field(default_factory=list)
    line: Any = None


def is_saved_line(path: Path) -> bool:
    """Whether this is the name of an Xsuite file, packed or not."""
    return ".json" in (suffix.lower() for suffix in path.suffixes[-2:])


def _rf(rf: Mapping[str, float]) -> tuple[float, int]:
    if not isinstance(rf, Mapping) or set(rf) != {"voltage", "harmonic"}:
        raise InputError("needs a voltage and a harmonic, and nothing else.", key="rf")
    voltage = positive(rf["voltage"], "rf.voltage")
    return voltage, whole(rf["harmonic"], "rf.harmonic", 1, MAX_HARMONIC)


def _working_point(tunes: Sequence[float]) -> tuple[float, float]:
    x, y = pair(tunes, "tunes")
    if min(x, y) <= 0 or (2 * x).is_integer() or (2 * y).is_integer():
        raise InputError(
            f"= [{x:g}, {y:g}] must be positive, and neither whole nor half numbers: "
            "no ring is stable there.",
            key="tunes",
        )
    return x, y


def _names(given: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(given))
