"""Many monitors as one signal: each one's gain, phase and noise, and which ones to drop.

A monitor reads Re(gain · Z) about its offset, where Z is the oscillation at the reference monitor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from kickers.arrays import Array
from kickers.errors import InputError
from lattices.ring import Ring
from tracking.experiment.monitors import place_of
from tracking.jobs.fit.shots import glitches
from tracking.jobs.fit.spectra import monitor_noise
from tracking.measurements.records import Record

Complex = NDArray[np.complex128]
# For each file, its records by monitor.
Files = Sequence[Sequence[Record]]

# A monitor is noisy at this multiple of the others' noise, and dead below this share of its gain.
_NOISY, _DEAD = 4.0, 0.3
_SIGNIFICANT = 6.0
_LEAST_NOISE = 1e-4
_LEAST_READINGS = 24
# A direction of Z that the monitors see this faintly is not worth its rows.
_FAINT = 0.05


@dataclass(frozen=True)
class Channel:
    """`expected` is the gain that the lattice gives at `s`, if it knows the name.

    `noise` is an rms, and `error` that of `gain`. A channel with a `fault` is left out.
    """

    name: str
    s: float | None = None
    expected: complex | None = None
    gain: complex = 0j
    error: float = 0.0
    noise: float = 0.0
    offsets: tuple[float, ...] = ()
    fault: str | None = None


def channels_of(files: Files, ring: Ring, plane: int) -> list[Channel]:
    channels = []
    for index, record in enumerate(files[0]):
        channel, own = Channel(record.monitor), [records[index] for records in files]
        if (s := place_of(record.monitor, ring, plane)) is not None:
            local = ring.optics_at(s)
            expected = math.sqrt(local.beta[plane]) * np.exp(2j * np.pi * local.phase[plane])
            channel = replace(channel, s=s, expected=complex(expected))
        if not any(map(is_alive, own)):
            fault = next(filter(None, (each.fault for each in own)), "its positions never change.")
            channel = replace(channel, fault=f"dead: {fault}")
        channels.append(channel)
    return channels


def is_alive(record: Record) -> bool:
    return record.positions.size >= _LEAST_READINGS and bool(np.ptp(record.positions))


def decomposed(files: Files, channels: list[Channel], tune: float, last_turn: int) -> list[Channel]:
    """The gains from the leading singular vector of the spectra near the betatron line.

    Readings that are complex and weighted by their noise have the rank 1 there.
    """
    live = [index for index, channel in enumerate(channels) if not channel.fault]
    if not live:
        raise InputError("has no monitor whose positions change.", source=files[0][0].source)
    blocks = np.array(
        [[_on_turns(records[index], last_turn) for index in live] for records in files]
    )
    turns = np.arange(last_turn)
    noises = np.array(
        [max(monitor_noise(turns, row) for row in rows) for rows in blocks.swapaxes(0, 1)]
    )
    noises = np.maximum(noises, _LEAST_NOISE * np.abs(blocks).max(axis=(0, 2)) + 1e-300)
    white = blocks / noises[:, None]
    # One window for all keeps the rank. It follows the signal, and hides the kick's sudden start.
    power = gaussian_filter1d(np.median(white**2, axis=1), 6.0, axis=1)
    window = power / power.max() * -np.expm1(-((turns / 6.0) ** 2))
    spectra, lines = np.fft.fft(white * window[:, None]), np.fft.fftfreq(last_turn)
    # The study's tune says on which side of the half-integer the line is.
    is_own_side = (lines * math.copysign(1, 0.5 - tune % 1) > 0.002) & (np.abs(lines) < 0.498)
    heights = np.median(np.abs(spectra) ** 2, axis=1).sum(axis=0) * is_own_side
    band = spectra[:, :, heights > heights.max() / 10]
    shape = np.linalg.svd(np.hstack(list(band)), full_matrices=False)[0][:, 0] * noises
    found = list(channels)
    for index, gain, noise in zip(live, shape / np.abs(shape).max(), noises, strict=True):
        offsets = tuple(
            float(np.median(each[index].positions)) if is_alive(each[index]) else 0.0
            for each in files
        )
        found[index] = replace(
            channels[index], gain=complex(gain), noise=float(noise), offsets=offsets
        )
    return found


def regressed(
    files: Files, channels: list[Channel], models: Sequence[tuple[NDArray[np.int64], Complex]]
) -> tuple[list[list[Record]], list[Channel]]:
    """The records without their glitches, and each gain from its readings against the models.

    Each model is Z on the turns of one file that the fit uses.
    """
    cleaned, found = [list(records) for records in files], list(channels)
    for index, channel in enumerate(channels):
        parts: dict[int, tuple] = {}
        for number, (records, (known, model)) in enumerate(zip(files, models, strict=True)):
            turns, ours, theirs = np.intersect1d(records[index].turns, known, return_indices=True)
            if not channel.fault and is_alive(records[index]) and turns.size:
                parts[number] = turns, records[index].positions[ours], model[theirs]
        if not parts:
            found[index] = replace(
                channel, fault=channel.fault or "dead: it has no reading in the fit's turns."
            )
            continue
        for _ in range(2):
            gain, offsets, residuals = _regression(list(parts.values()))
            for number, residual in zip(list(parts), residuals, strict=True):
                kept = ~glitches(residual)
                parts[number] = tuple(each[kept] for each in parts[number])
        gain, offsets, residuals = _regression(list(parts.values()))
        noise = math.sqrt(
            np.mean(
                [
                    monitor_noise(part[0], left) ** 2
                    for part, left in zip(parts.values(), residuals, strict=True)
                ]
            )
        )
        values = np.concatenate([part[2] for part in parts.values()])
        noise = max(noise, _LEAST_NOISE * abs(gain) * float(np.abs(values).max()), 1e-300)
        by_file = dict(zip(parts, offsets, strict=True))
        found[index] = replace(
            channel,
            gain=gain,
            error=noise * math.sqrt(2) / float(np.linalg.norm(values)),
            noise=noise,
            offsets=tuple(by_file.get(number, 0.0) for number in range(len(files))),
        )
        for number, (turns, positions, _) in parts.items():
            cleaned[number][index] = replace(files[number][index], turns=turns, positions=positions)
    return cleaned, found


def _regression(parts: list[tuple]) -> tuple[complex, list[float], list[Array]]:
    """One gain for all the files, and an offset and the residuals of each."""
    columns = np.concatenate([values - values.mean() for _, _, values in parts])
    readings = np.concatenate([positions - positions.mean() for _, positions, _ in parts])
    gain = complex(*np.linalg.lstsq(np.column_stack([columns.real, -columns.imag]), readings)[0])
    left = [positions - (gain * values).real for _, positions, values in parts]
    return gain, [float(each.mean()) for each in left], [each - each.mean() for each in left]


def screened(channels: list[Channel]) -> list[Channel]:
    """With a fault on those that are far weaker or noisier than the rest."""
    live = [each for each in channels if not each.fault]
    sizes = [abs(each.gain / each.expected) for each in live if each.expected]
    usual_gain = float(np.quantile(sizes, 0.6, method="higher")) if sizes else 0.0
    usual_noise = float(np.quantile([each.noise for each in live], 0.5, method="higher"))
    clearest = max(abs(each.gain) / each.noise for each in live)

    def fault(channel: Channel) -> str | None:
        if (
            abs(channel.gain) < _SIGNIFICANT * channel.error
            or abs(channel.gain) / channel.noise < clearest / 1e3
        ):
            return "dead: it shows no betatron oscillation."
        if (
            channel.expected
            and (share := abs(channel.gain / channel.expected) / usual_gain) < _DEAD
        ):
            return f"dead: it shows {share:.0%} of the oscillation that its β should give."
        if (
            channel.noise > _NOISY * usual_noise
            and abs(channel.gain) / channel.noise < clearest / _NOISY
        ):
            return f"noisy: it has {channel.noise / usual_noise:.2g} times the others' noise."
        return None

    return [replace(each, fault=each.fault or fault(each)) for each in channels]


def combined(records: Sequence[Record], channels: list[Channel], file: int) -> Record:
    """All that the good monitors say of Z, as up to two readings a turn, of equal noise.

    They are the least-squares estimates of its two parts. The first is Re Z itself, on turns that
    no monitor misses; the `phasors` say what each reading is.
    """
    good = [
        pair
        for pair in zip(records, channels, strict=True)
        if not pair[1].fault and is_alive(pair[0])
    ]
    if not good:
        raise InputError("has no monitor that shows the oscillation.", source=records[0].source)
    turns = np.unique(np.concatenate([record.turns for record, _ in good]))
    weights, sums = np.zeros((turns.size, 2, 2)), np.zeros((turns.size, 2))
    for record, channel in good:
        rows, sight = (
            np.searchsorted(turns, record.turns),
            np.array([channel.gain.real, -channel.gain.imag]) / channel.noise,
        )
        weights[rows] += np.outer(sight, sight)
        sums[rows] += np.outer((record.positions - channel.offsets[file]) / channel.noise, sight)
    # Cholesky's factor of each turn's weights.
    first = np.sqrt(weights[:, 0, 0] + 1e-300)
    shared = weights[:, 0, 1] / first
    second = np.sqrt(np.maximum(weights[:, 1, 1] - shared**2, 1e-300))
    values = np.column_stack(
        [sums[:, 0] / first, (sums[:, 1] - shared * sums[:, 0] / first) / second]
    )
    phasors = np.column_stack([first - 1j * shared, -1j * second]) / first.max()
    kept = np.column_stack([first, second]) > _FAINT * first.max()
    return replace(
        good[0][0],
        turns=np.repeat(turns, 2)[kept.ravel()],
        positions=values[kept] / first.max(),
        phasors=phasors[kept],
    )


def _on_turns(record: Record, last_turn: int) -> Array:
    """From turn 0, about the offset, and 0 where there is no sound reading."""
    row = np.zeros(last_turn)
    if is_alive(record):
        swings = record.positions - np.median(record.positions)
        kept = (record.turns >= 0) & (record.turns < last_turn) & ~glitches(swings)
        row[record.turns[kept]] = swings[kept]
    return row
