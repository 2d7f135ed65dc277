"""The monitors' gains held to the lattice's: the scale of the signal, and each one's faults."""

import cmath
import math
from dataclasses import replace

import numpy as np

from kickers.errors import warn
from tracking.jobs.fit.findings import FittedMonitor
from tracking.jobs.fit.monitors import Channel

# A monitor whose gain is off by this factor, or its phase by this many rad, is warned of, and does
# not set the scale.
_FAR_GAIN, _FAR_PHASE = 1.3, 0.5
_LISTED = 6


def normalised(channels: list[Channel], beta: float) -> list[Channel]:
    """So that Z is the oscillation where β is `beta`, and the monitors see Re Z best."""
    good = [each for each in channels if not each.fault]
    sizes = _trusted_sizes(good)
    size = float(sizes.mean()) * math.sqrt(beta) if sizes.size else abs(good[0].gain)
    phase = cmath.phase(sum((each.gain / each.noise) ** 2 for each in good)) / 2
    unit = cmath.rect(size, phase)
    return [replace(each, gain=each.gain / unit, error=each.error / size) for each in channels]


def scale_error(channels: list[Channel]) -> float:
    """The relative error of the scale, from the scatter of the gains about the lattice's."""
    sizes = _trusted_sizes([each for each in channels if not each.fault])
    return (
        float(sizes.std(ddof=1) / sizes.mean() / math.sqrt(sizes.size)) if sizes.size > 1 else 0.0
    )


def sets_the_scale(channels: list[Channel]) -> Channel:
    """The first good one, or of those that the lattice knows, the one in their middle."""
    good = [each for each in channels if not each.fault]
    known = sorted((each for each in good if each.s is not None), key=lambda each: each.s or 0.0)
    return known[len(known) // 2] if known else good[0]


def fitted_monitors(channels: list[Channel], in_metres: bool) -> tuple[FittedMonitor, ...]:
    """It warns of those that are dropped, reversed or far from the lattice."""
    good = [each for each in channels if not each.fault]
    ratios = np.array([each.gain / each.expected for each in good if each.expected])
    lattice, monitors = _common_ratio(good), []
    for each in channels:
        relative = each.gain / (each.expected * lattice if each.expected else good[0].gain)
        is_reversed = bool(each.expected and not each.fault and relative.real < 0)
        relative *= -1 if is_reversed else 1
        status = (
            each.fault.partition(":")[0] if each.fault else "reversed" if is_reversed else "good"
        )
        has_figures = bool(each.noise)
        monitors.append(
            FittedMonitor(
                name=each.name,
                status=status,
                at=each.s,
                gain=abs(relative) * (-1 if is_reversed else 1) if has_figures else None,
                phase=cmath.phase(relative) if not each.fault else None,
                offset=float(np.mean(each.offsets)) if has_figures and in_metres else None,
                noise=each.noise if has_figures and in_metres else None,
            )
        )
        if each.fault:
            warn(f"The monitor {each.name} is left out, as {each.fault}")
        elif is_reversed:
            warn(f"The monitor {each.name} has its sign reversed. It is used with that sign.")
    mirrored = np.array([each.gain.conjugate() / each.expected for each in good if each.expected])
    if ratios.size > 3 and _agreement(mirrored) > max(0.8, _agreement(ratios) + 0.2):
        warn(
            "The monitors' phases run against the lattice's. The tune is on the other side of the "
            "half-integer than the study's, or the monitors' names are in the wrong order."
        )
    elif far := [each.name for each in monitors if _is_far(each)]:
        warn(
            f"The gain or the phase of {', '.join(far[:_LISTED])}{', …' * (len(far) > _LISTED)} is "
            "far from the lattice's. Check the optics, and the turn on which each record starts."
        )
    return tuple(monitors)


def _is_far(monitor: FittedMonitor) -> bool:
    if monitor.at is None or monitor.gain is None or monitor.phase is None:
        return False
    return abs(math.log(abs(monitor.gain))) > math.log(_FAR_GAIN) or abs(monitor.phase) > _FAR_PHASE


def _trusted_sizes(good: list[Channel]) -> np.ndarray:
    sizes = np.array([abs(each.gain / each.expected) for each in good if each.expected])
    if sizes.size < 3:
        return sizes
    return sizes[
        np.abs(np.log(sizes / np.quantile(sizes, 0.5, method="lower"))) < math.log(_FAR_GAIN)
    ]


def _common_ratio(good: list[Channel]) -> complex:
    """Gain over the lattice's, for all monitors. Most are taken to have the right sign."""
    ratios = np.array([each.gain / each.expected for each in good if each.expected])
    if not ratios.size:
        return 1.0
    axis = np.sqrt(((ratios / np.abs(ratios)) ** 2).mean() + 1e-300)
    signs = np.sign((ratios / axis).real)
    return cmath.rect(_trusted_sizes(good).mean(), cmath.phase(axis * (signs.sum() or signs[0])))


def _agreement(ratios: np.ndarray) -> float:
    """1 if all have one phase, but for their signs."""
    return float(abs(((ratios / np.abs(ratios)) ** 2).mean()))
