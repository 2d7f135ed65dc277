"""The job of `stripline measure`: from data to the figures that need no model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from kickers import checks
from kickers.errors import InputError, warn
from tracking.analysis.bpm.figures import Shape, figures_of
from tracking.analysis.bpm.oscillation import oscillation_of
from tracking.analysis.bpm.series import fading_of
from tracking.analysis.bpm.table import table_of
from tracking.jobs.measure.findings import MeasureResult
from tracking.measurements.records import Record
from tracking.measurements.shots import Bpms, read_shots
from tracking.runtime.caveats import gathered
from tracking.runtime.threads import serial_algebra

_PLANES = ("x", "y")


def measure(
    data: Any,
    *,
    delays: int | Sequence[int] | None = None,
    q: float | Sequence[float] | None = None,
    bpm: Bpms = "all",
    bunch: int | None = None,
    unit: str | None = None,
    kick_turn: int | None = None,
    plane: str | None = None,
    tune: float | None = None,
) -> MeasureResult:
    """What turn-by-turn positions say with no study and no model.

    - `data`: one shot, or a list of them. A shot is a file, an array of positions by turn or by
      monitor and turn, a mapping from monitors' names to positions, or what `track` returns.
    - `delays`, `q`: the turns between the kicks, and the lens β/f; one for each shot, or one for
      all. By default they come from the files' headers.
    - `bpm`: a monitor's or a column's name, or its place from 1, or a list of those, or "all".
    - `bunch`: a bunch's number, where a file has several.
    - `unit`: that of positions which name none, such as "mm". Arrays are in m by default.
    - `kick_turn`: the dipole kick's turn in the data's own count. By default it is found.
    - `plane`: "x" or "y". By default x, or y if the data have no other.
    - `tune`: a rough one, which picks the integer and the side of the half-integer.
    """
    if plane is not None:
        checks.one_of(plane := str(plane).lower(), "plane", _PLANES)
    near = 0.25 if tune is None else checks.within(tune, "tune", 0.0, 1000.0)
    if not 2 * near % 1:
        raise InputError(
            f"= {near:g} lies between two sides. Give one nearer to the beam's.", "tune"
        )

    def read(plane: int) -> list[list[Record]]:
        options = {"bpm": bpm, "bunch": bunch, "unit": unit, "kick_turn": kick_turn}
        return read_shots(data, plane=plane, delays=delays, q=q, **options)  # type: ignore[arg-type]

    with gathered() as caught, serial_algebra():
        index = _PLANES.index(plane or "x")
        shots, index = (read(index), index) if plane else _in_either_plane(read)
        result, _ = measured(shots, index, near, None, "" if tune else " Give --tune for another.")
        warn(*result.warnings)
    warn(*caught)
    return replace(result, warnings=tuple(caught))


def _in_either_plane(read: Callable[[int], list[list[Record]]]) -> tuple[list[list[Record]], int]:
    try:
        return read(0), 0
    except InputError as error:
        try:
            return read(1), 1
        except InputError:
            raise error from None


def measured(
    shots: Sequence[Sequence[Record]],
    plane: int,
    near: float,
    betas: Mapping[str, float] | None,
    advice: str = "",
) -> tuple[MeasureResult, list[Shape]]:
    """It warns of the data's faults, and the result has the doubts of its own figures.

    A study gives the `betas` of the monitors that it knows. `advice` ends the note on the tune.
    """
    with gathered() as faults:
        shapes = [Shape(oscillation_of(table_of(records, near), betas or {})) for records in shots]
    warn(*_merged(faults, [records[0].source for records in shots]))
    figures = tuple(map(figures_of, shapes))
    with gathered() as doubts:
        fading = fading_of(shapes, figures, has_one_q=betas is not None)
        notes = tuple(_notes(shapes, fading.tune_diffusion.value is not None, advice))
    return MeasureResult(_PLANES[plane], figures, notes, tuple(doubts), fading), shapes


def _merged(texts: Sequence[str], sources: Sequence[str]) -> Iterator[str]:
    """A fault that several shots have is told once."""
    found: dict[str, list[str]] = {}
    for text in texts:
        source = next((each for each in sources if text.startswith(f"{each}: ")), "")
        found.setdefault(text.removeprefix(source), []).append(source)
    for rest, (first, *others) in found.items():
        yield first + f" and {len(others)} more" * bool(others) + rest


def _notes(shapes: Sequence[Shape], has_diffusion: bool, advice: str) -> Iterator[str]:
    first = shapes[0].oscillation
    line, head = first.line, first.table.head
    if head.by_place and len(first.channels) == 1:
        yield f'The place given with --bpm is that of "{head.monitor}".'
    yield (
        f"The tune is taken to lie between {line.low:g} and {line.high:g}. Positions cannot tell "
        f"it from its mirror image, where the detuning would have the other sign.{advice}"
    )
    for shape in shapes:
        table, line = shape.oscillation.table, shape.oscillation.line
        if table.kick_turn != table.head.origin:
            yield f"{table.head.source}: the kick is found on turn {table.kick_turn}."
        if line.least_step > line.duration:
            warn(
                f"{table.head.source}: the signal changes too fast for a tune so near "
                f"{min(line.low, line.high, key=lambda edge: abs(edge - line.tune)):g}, and its "
                "envelope is rough."
            )
    if has_diffusion:
        yield (
            "The tune diffusion assumes a weak lens, and one beam in all shots. It counts all that "
            "fades an echo with the delay: diffusion in either plane and in momentum, and a "
            "bunch's own fading from its spread of synchrotron tunes."
        )
