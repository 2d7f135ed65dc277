"""A study's kickers, and a matched one, as their user holds them."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kickers.arguments import typed
from kickers.circuit import GEOMETRIC
from kickers.stripline import Stripline
from lattices.placement import Role
from tracking.jobs.kicker.findings import KickerSummary, modes_of
from tracking.jobs.kicker.wording import kicker_sentence, match_sentence
from tracking.output.wording import one_line_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class KickersSummary:
    """The kickers that a study has."""

    dipole: KickerSummary | None = None
    quadrupole: KickerSummary | None = None

    @property
    def kickers(self) -> tuple[KickerSummary, ...]:
        return tuple(kicker for kicker in (self.dipole, self.quadrupole) if kicker is not None)

    def __repr__(self) -> str:
        return one_line_repr(self, ". ".join(map(kicker_sentence, self.kickers)))

    @typed
    def plot(self, in_time: bool = False) -> "Figure":
        """A figure with a row for each kicker: its equipotentials, field error and harmonics.

        If a frequency was given, a second row has its impedances over frequency. With a circuit or
        `in_time`, another has its kick against time, and what a reflectometer would show.
        """
        from tracking.jobs.kicker.picture import kicker_figure

        return kicker_figure(self.kickers, in_time)

    @typed
    def save_response(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the shunt and beam impedances over frequency to `path`, as a TFS table.

        A name that ends in .s4p or .s8p gets the S-parameters of the kicker with so many ports.
        A file that is there already is replaced only with `overwrite`.
        """
        from tracking.jobs.kicker.sweep import write_sweep
        from tracking.jobs.kicker.touchstone import ports_of, write_touchstone

        write = write_sweep if ports_of(Path(path)) is None else write_touchstone
        write(self.kickers, Path(path), overwrite)

    def as_json(self) -> dict[str, Any]:
        """The figures, as `stripline kicker --json` prints them."""
        return {kicker.role: kicker.as_json() for kicker in self.kickers}


@dataclass(frozen=True)
class Match:
    """The `stripline` whose plates give `mode` the wanted `impedance`, in Ω.

    Plates that are outlined or drawn have been moved outwards by `shift`, in m.
    """

    role: Role
    mode: str
    impedance: float
    stripline: Stripline
    shift: float | None = None

    @property
    def impedances(self) -> dict[str, float]:
        """Of every mode, and their geometric mean."""
        modes = modes_of(self.stripline) | {GEOMETRIC: GEOMETRIC}
        return {name: self.stripline.impedance(mode) for name, mode in modes.items()}

    @property
    def main_harmonic(self) -> float:
        """|X_1| of a dipole drive, |X_2| of a quadrupole drive, and so on."""
        return float(abs(self.stripline.field().harmonics()[self.stripline.main_order]))

    def __repr__(self) -> str:
        return one_line_repr(
            self, match_sentence(self.role, self.stripline, self.mode, self.impedance, self.shift)
        )

    def plot(self) -> "Figure":
        """A figure of the matched cross-section, with its equipotentials."""
        from tracking.jobs.kicker.picture import cross_section_figure

        return cross_section_figure(self.stripline, f"Matched to {self.impedance:g} Ω", 6)

    def as_json(self) -> dict[str, Any]:
        """The figures for JSON. Flat plates have a `width`, and null for `half_angle`."""
        return {
            "kicker": self.role,
            "mode": self.mode,
            "impedance": self.impedance,
            "half_angle": self.stripline.half_angle,
            "width": self.stripline.width,
            "shift": self.shift,
            **{
                key: (pairs := getattr(self.stripline, key)) and list(map(list, pairs))
                for key in ("outline", "plate_offsets")
            },
            "impedances": self.impedances,
            "main_harmonic": self.main_harmonic,
        }
