"""The rings that have a lattice: IOTA, and a user's own."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from kickers.checks import instance
from kickers.errors import InputError, warn
from kickers.particle import Particle, as_particle
from lattices.nonlinear_magnet import with_magnet
from lattices.ring import Ring
from lattices.settings import RingRequest, Settings, is_saved_line

if TYPE_CHECKING:
    import xtrack as xt

IOTA_DECK = Path(__file__).parent / "decks" / "iota.madx"
# In m, as in the deck.
IOTA_CIRCUMFERENCE = 39.95567226
IOTA_MAGNET_DECK = IOTA_DECK.with_name("iota_nonlinear_magnet.madx")
IOTA_PIPE_RADIUS = 0.025

_IOTA_TUNE_KNOBS = ("kqd1", "kqd2", "kqd3", "kqd4", "kqe1", "kqe2", "kqe3")
_IOTA_CHROMATICITY_KNOBS = ("ksa1", "ksc1", "ksc2", "ksd1", "kse1", "kse2")


def iota(
    particle: Particle,
    *,
    tunes: Sequence[float] | None = None,
    chromaticity: Sequence[float] | None = None,
    detuning: float | None = None,
    vertical_detuning: float | None = None,
    knobs: Mapping[str, float] | None = None,
    aperture: float | None = None,
    tune_knobs: Sequence[str] | None = None,
    chromaticity_knobs: Sequence[str] | None = None,
    detuning_knob: str | None = None,
    nonlinear_magnet: Mapping[str, float] | None = None,
    rf: Mapping[str, float] | None = None,
    radiation: bool | None = None,
) -> Ring:
    """Fermilab's IOTA with its proton optics, as a ring for this `particle`.

    `tunes`, `chromaticity`, `detuning`, `vertical_detuning`, `knobs`, `aperture`, `tune_knobs`,
    `chromaticity_knobs`, `detuning_knob`, `rf` and `radiation` are as in `load_ring`.

    By default the seven qd and qe families set the tunes, all six sextupole families the
    chromaticity, and the octupole channel the detuning.

    `nonlinear_magnet={"t": 0.2}` puts in the Danilov–Nagaitsev magnet at the strength t. A key "c"
    gives its size in √m. It is in place before anything is matched.
    """
    settings = Settings.checked(
        tunes,
        chromaticity,
        detuning,
        knobs,
        aperture,
        _given_or(tune_knobs, _IOTA_TUNE_KNOBS),
        _given_or(chromaticity_knobs, _IOTA_CHROMATICITY_KNOBS),
        _given_or(detuning_knob, "koct"),
        vertical_detuning,
        rf,
        radiation,
    )
    decks = [IOTA_DECK]
    if nonlinear_magnet is not None:
        decks, settings = [*decks, IOTA_MAGNET_DECK], with_magnet(settings, nonlinear_magnet)
    return _build_and_warn(
        RingRequest(decks, as_particle(particle), "iota", settings, IOTA_PIPE_RADIUS)
    )


def load_ring(
    files: "str | PathLike[str] | Sequence[str | PathLike[str]] | xt.Line",
    particle: Particle | None = None,
    *,
    sequence: str | None = None,
    tunes: Sequence[float] | None = None,
    chromaticity: Sequence[float] | None = None,
    detuning: float | None = None,
    vertical_detuning: float | None = None,
    knobs: Mapping[str, float] | None = None,
    aperture: float | None = None,
    tune_knobs: Sequence[str] | None = None,
    chromaticity_knobs: Sequence[str] | None = None,
    detuning_knob: str | None = None,
    rf: Mapping[str, float] | None = None,
    radiation: bool | None = None,
) -> Ring:
    """The ring in MAD-X `files`, run in order, in one Xsuite JSON file, or in an Xsuite line.

    A line is copied, and its `particle_ref` is the `particle` unless one is given.
    `sequence` names the ring, where the files hold several.
    A deck is a program, and it is run: load only decks that you trust.

    `knobs` sets lattice variables. Then the `tunes`, the `chromaticity` dν/dδ and the `detuning`
    dνx/dJx in 1/m are matched, each by the smallest change of the variables named for it, in
    `tune_knobs`, `chromaticity_knobs` and `detuning_knob`.
    `vertical_detuning`, dνy/dJy, can be matched instead of `detuning`.
    `aperture` is the radius in m of a round pipe at which tracking loses particles.
    `rf={"voltage": 3e5, "harmonic": 360}`, in V, gives the ring that RF in place of its own.
    With `radiation`, the RF must restore the energy that is radiated: by default, for electrons
    and positrons.
    """
    if sequence is not None:
        instance(sequence, "sequence", str, '"ring"')
    line, paths = None, [Path("line.json")]
    if hasattr(type(files), "twiss4d"):
        line = cast("xt.Line", files)
        particle = line.particle_ref if particle is None else particle
    else:
        is_several = isinstance(files, Iterable) and not isinstance(files, str)
        given: list[Any] = list(cast(Iterable[Any], files)) if is_several else [files]
        are_paths = all(isinstance(file, str | PathLike) for file in given)
        paths = [Path(file) for file in given] if are_paths else []
    if not paths or (len(paths) > 1 and any(map(is_saved_line, paths))):
        raise InputError(
            "must name MAD-X files, or one Xsuite JSON file alone, or be a line.", key="files"
        )
    settings = Settings.checked(
        tunes,
        chromaticity,
        detuning,
        knobs,
        aperture,
        tune_knobs,
        chromaticity_knobs,
        detuning_knob,
        vertical_detuning,
        rf,
        radiation,
    )
    return _build_and_warn(RingRequest(paths, as_particle(particle), sequence, settings, line=line))


def _given_or(names: Any, default: Any) -> Any:
    # An array has no truth value.
    return names if hasattr(names, "shape") or names else default


def _build_and_warn(request: RingRequest) -> Ring:
    from lattices.building import build_ring

    try:
        return build_ring(request)
    finally:
        # They often explain the error that follows them.
        warn(*request.warnings)
