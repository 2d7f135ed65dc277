"""The monitors' gains held to the lattice's: the scale of the signal, and each one's faults."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kickers.errors import InputError, warn
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from tracking.analysis.bpm.figures import Shape
from tracking.analysis.bpm.oscillation import Channel
from tracking.experiment.monitors import place_of
from tracking.jobs.fit.findings import FittedMonitor
from tracking.measurements.choosing import listed
from tracking.measurements.position_tables import is_plain_title
from tracking.measurements.records import Record

# A monitor whose gain is off by this factor, or its phase by this many rad, is warned of, and does
# not set the scale. A corrected ring's β-beating stays well below both.
_FAR_GAIN, _FAR_PHASE = 1.3, 0.5


@dataclass(frozen=True)
class Calibration:
    """`scale` turns the first shot's reference monitor into √m, with this relative `error`.

    That monitor stands `at` m, as far as is known. `note` says what the scale rests on.
    """

    scale: float
    error: float
    at: float
    note: str
    monitors: tuple[FittedMonitor, ...]


def places_of(files: Sequence[Sequence[Record]], ring: Ring, plane: int) -> dict[str, float]:
    """Of the monitors that the lattice knows."""
    names = {record.monitor for records in files for record in records}
    places = {name: place_of(name, ring, plane) for name in names if not is_plain_title(name)}
    return {name: s for name, s in places.items() if s is not None}


def calibration_of(
    shapes: Sequence[Shape], places: Mapping[str, float], ring: Ring, plane: int, at: float
) -> Calibration:
    """It warns of monitors that are reversed or far from the lattice."""
    channels, reference = _merged(shapes), shapes[0].oscillation.reference
    optics = {c.name: ring.optics_at(places[c.name]) for c in channels if c.name in places}
    expected = {
        name: cmath.rect(math.sqrt(local.beta[plane]), math.tau * local.phase[plane])
        for name, local in optics.items()
    }
    known = [each for each in channels if each.name in expected and not each.fault]
    ratios = np.array([each.gain / expected[each.name] for each in known])
    scaled = "Emittance, detuning and diffusion take"
    if not known:
        if at > ring.optics.circumference:
            raise InputError(f"= {at:g} m is past the end of the ring.", key="monitor.at")
        beta, common, error = ring.optics_at(at).beta[plane], 1.0 + 0j, 0.0
        note = (
            f"{scaled} the gain of {reference.name} as exact, and its β as {beta:.4g} m, the "
            f"study's at monitor.at = {at:.4g} m."
        )
        if (
            not (isinstance(ring, SmoothRing) or is_plain_title(reference.name))
            or channels[0].fault
        ):
            warn(f"The lattice has no monitor {reference.name}, which sets the scale. {note}")
        scale = 1 / math.sqrt(beta)
    else:
        sizes = np.abs(ratios)
        is_trusted = np.abs(np.log(sizes / np.quantile(sizes, 0.5, method="lower"))) < math.log(
            _FAR_GAIN
        )
        sizes = sizes[is_trusted | (sizes.size < 3)]
        error = (
            float(sizes.std(ddof=1) / sizes.mean() / math.sqrt(sizes.size)) if sizes.size > 1 else 0
        )
        # Most are taken to have the right sign.
        axis = np.sqrt(_alignment(ratios) + 1e-300)
        signs = np.sign((ratios / axis).real)
        common = cmath.rect(sizes.mean(), cmath.phase(axis * (signs.sum() or signs[0])))
        scale, at = abs(common), places.get(reference.name, places[known[0].name])
        note = (
            f"{scaled} the mean gain of {sizes.size} monitors as 1, at the lattice's β. The errors "
            f"count the {error:.2%} that their scatter leaves in doubt."
            if sizes.size > 1
            else f"{scaled} the gain of {known[0].name} as exact, at the lattice's β."
        )
    in_metres = shapes[0].oscillation.table.head.in_metres
    monitors = tuple(
        _monitor(
            each, places.get(each.name), expected.get(each.name, 1 / common) * common, in_metres
        )
        for each in channels
    )
    mirrored = np.array([each.gain.conjugate() / expected[each.name] for each in known])
    if len(known) > 3 and abs(_alignment(mirrored)) > max(0.8, abs(_alignment(ratios)) + 0.2):
        warn(
            "The monitors' phases run against the lattice's. The tune is on the other side of the "
            "half-integer than the study's, or the monitors' names are in the wrong order."
        )
    elif far := [each.name for each in monitors if _is_far(each)]:
        warn(
            f"The gain or the phase of {listed(far)} is far from the lattice's. Check the optics, "
            "and the turn on which each record starts."
        )
    if turned := [each.name for each in monitors if each.status == "reversed"]:
        warn(f"The monitor {listed(turned)} has its sign reversed. It is used with that sign.")
    return Calibration(scale, error, at, note, monitors)


def _merged(shapes: Sequence[Shape]) -> list[Channel]:
    """Each monitor as the first shot that could use it found it, against that of the first."""
    found: dict[str, Channel] = {}
    for shape in shapes:
        own = {each.name.casefold(): each for each in shape.oscillation.channels}
        links = [
            found[k].gain / c.gain
            for k, c in own.items()
            if k in found and not (c.fault or found[k].fault)
        ]
        for key, each in own.items():
            if key not in found or (found[key].fault and not each.fault and links):
                found[key] = replace(each, gain=each.gain * [*links, 1][0])
    return list(found.values())


def _monitor(
    channel: Channel, at: float | None, expected: complex, in_metres: bool
) -> FittedMonitor:
    relative = channel.gain / expected
    sign = -1 if at is not None and not channel.fault and relative.real < 0 else 1
    is_measured = bool(channel.noise)
    return FittedMonitor(
        name=channel.name,
        status=(channel.fault or ("good" if sign > 0 else "reversed")).partition(":")[0],
        at=at,
        gain=sign * abs(relative) if is_measured else None,
        phase=None if channel.fault else cmath.phase(sign * relative),
        offset=channel.offset if is_measured and in_metres else None,
        noise=channel.noise if is_measured and in_metres else None,
    )


def _is_far(monitor: FittedMonitor) -> bool:
    if monitor.at is None or monitor.gain is None or monitor.phase is None:
        return False
    return abs(math.log(abs(monitor.gain))) > math.log(_FAR_GAIN) or abs(monitor.phase) > _FAR_PHASE


def _alignment(ratios: np.ndarray) -> complex:
    """Of size 1 if all have one phase, but for their signs; and with twice that phase."""
    return complex(((ratios / np.abs(ratios)) ** 2).mean())
