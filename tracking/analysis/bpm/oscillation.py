"""One shot's monitors as one oscillation, with each one's gain, noise and faults.

A monitor reads Re(gain · Z · exp(2πiνn)) about its offset on turn n. The gains and Z are found by
least squares in turn, and a monitor weighs by what that leaves of its readings.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError, warn
from tracking.analysis.bpm.cleaning import OVER_THE_NOISE, glitches
from tracking.analysis.bpm.envelope import Envelope
from tracking.analysis.bpm.knots import Complex, Evidence, Turns
from tracking.analysis.bpm.onset import Line
from tracking.analysis.bpm.recoherence import Recoherence, recoherence_of
from tracking.analysis.bpm.table import LEAST_READINGS, ShotTable
from tracking.measurements.choosing import listed

# A monitor is noisy at this multiple of the others' noise, and dead below this share of the gain
# that its β should give, or below so many errors. Sound ones scatter by a few tenths.
_NOISY, _DEAD, _SIGNIFICANT = 4.0, 0.3, 6.0
# No monitor is taken to be better than this share of the oscillation, where its harmonics lie.
LEAST_NOISE = 1e-3
# A monitor may be so many turns out of step. It is, if that lowers its χ² by six σ and 3%.
_MOST_LAG, _BETTER = 3, (36.0, 0.03)
# Each takes a solution of its own.
_MOST_HIDDEN = 10
# A third pass moves the gains by 1e-4.
_PASSES = 3


@dataclass(frozen=True)
class Channel:
    """A monitor's `gain` is against the first sound one's. One with a `fault` is left out."""

    name: str
    gain: complex = 0j
    offset: float = 0.0
    noise: float = 0.0
    fault: str | None = None
    lag: int = 0
    glitches: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Oscillation:
    """Z is that of the `reference` monitor, which has the `positions` on the evidence's turns."""

    table: ShotTable
    line: Line
    channels: tuple[Channel, ...]
    reference: Channel
    positions: Array
    evidence: Evidence
    envelope: Envelope
    recoherence: Recoherence | None


def oscillation_of(table: ShotTable, betas: Mapping[str, float]) -> Oscillation:
    """`betas` has those that the lattice knows."""
    turns, line, readings = table.turns, table.line, table.readings.copy()
    carrier = np.exp(2j * np.pi * line.tune * turns)
    channels = [Channel(name, fault=fault) for name, fault in table.faults.items()]
    # At first each monitor weighs by its own size, which holds down a wild one.
    guess = carrier * np.exp(-((turns / line.duration) ** 2) / 2)
    channels = [
        _regressed(each, row, guess, 0.0) for each, row in zip(channels, readings, strict=True)
    ]
    step, recoherence = max(line.duration / 3, line.least_step), None
    for number in range(_PASSES + 1):
        sound = [index for index, each in enumerate(channels) if not each.fault]
        if not (sound and channels[sound[0]].gain):
            raise InputError("has no monitor that shows an oscillation.", source=table.head.source)
        unit = channels[sound[0]].gain
        channels = [replace(each, gain=each.gain / unit) for each in channels]
        if number == 1 and len(sound) == 1:
            channels[sound[0]] = _without_hidden_glitches(
                channels[sound[0]], readings[sound[0]], turns, carrier, step
            )
        evidence = _evidence(turns, readings[sound], [channels[i] for i in sound], carrier)
        largest = float(np.nanmax(np.abs(readings[sound[0]] - channels[sound[0]].offset)))
        if number == 1 and (recoherence := recoherence_of(evidence, line, largest, table.end)):
            step = max(min(step, recoherence.width / 3), line.least_step)
        envelope = Envelope.of(evidence, step, largest)
        if number == _PASSES:
            break
        signal = envelope.at(turns) * carrier
        weights = np.array([abs(channels[i].gain / channels[i].noise) ** 2 for i in sound])
        for index, share in zip(sound, weights / weights.sum(), strict=True):
            if number == 1 and len(sound) > 2:
                channels[index] = _in_step(channels[index], readings[index], signal, turns)
            if number:
                channels[index] = _without_glitches(channels[index], readings[index], signal, turns)
            leverage = min(2 * line.stride * share / step, 0.9)
            channels[index] = _regressed(channels[index], readings[index], signal, leverage)
        if number:
            channels = _screened(channels, betas, float(np.linalg.norm(signal)))
    _warn_of(channels, table.head.source)
    channels = [
        replace(each, gain=each.gain * np.exp(-2j * np.pi * line.tune * each.lag))
        for each in channels
    ]
    reference, positions = channels[sound[0]], readings[sound[0]]
    return Oscillation(
        table, line, tuple(channels), reference, positions, evidence, envelope, recoherence
    )


def _evidence(turns: Turns, rows: Array, channels: Sequence[Channel], carrier: Complex) -> Evidence:
    gains, offsets, noises = np.array([(c.gain, c.offset, c.noise) for c in channels]).T
    weights = np.isfinite(rows) / noises.real[:, None] ** 2
    sums = gains @ (weights * np.nan_to_num(rows - offsets.real[:, None])) * carrier
    mean, twice = np.abs(gains) ** 2 @ weights / 2, gains**2 @ weights * carrier**2 / 2
    matrix = np.array([[mean + twice.real, -twice.imag], [-twice.imag, mean - twice.real]])
    return Evidence(turns, matrix.transpose(2, 0, 1), np.column_stack([sums.real, -sums.imag]))


def _regressed(channel: Channel, row: Array, signal: Complex, leverage: float) -> Channel:
    """The signal has taken the share `leverage` of this monitor's noise for its own."""
    there = np.isfinite(row)
    if channel.fault or there.sum() < LEAST_READINGS:
        return channel
    columns = np.array([signal.real, -signal.imag, np.ones(row.size)])[:, there]
    parts = np.linalg.lstsq(columns @ columns.T, columns @ row[there])[0]
    noise = math.sqrt(np.mean((row[there] - parts @ columns) ** 2) / (1 - leverage))
    noise = max(noise, LEAST_NOISE * float(np.ptp(row[there])) / 2)
    return replace(channel, gain=complex(*parts[:2]), offset=float(parts[2]), noise=noise)


def _without_glitches(channel: Channel, row: Array, signal: Complex, turns: Turns) -> Channel:
    """It clears those of the `row` that hid within the oscillation's range."""
    there, wave = np.flatnonzero(np.isfinite(row)), channel.gain * signal
    # A monitor that is not linear misses the peaks by a share of the amplitude.
    bad = there[glitches((row - channel.offset - wave.real)[there], 0.2 * np.abs(wave[there]))]
    row[bad] = np.nan
    return replace(channel, glitches=(*channel.glitches, *turns[bad].tolist()))


def _without_hidden_glitches(
    channel: Channel, row: Array, turns: Turns, carrier: Complex, step: float
) -> Channel:
    """Z bends towards a lone monitor's glitch, which only shows once the reading is left out."""

    def misses() -> Array:
        evidence = _evidence(turns, row[None], [channel], carrier)
        signal = Envelope.of(evidence, step, float(np.nanmax(np.abs(row)))).at(turns) * carrier
        return np.asarray(np.abs(row - channel.offset - signal.real))

    before = misses()
    for _ in range(_MOST_HIDDEN):
        worst = int(np.nanargmax(before))
        if before[worst] < max(
            OVER_THE_NOISE * np.nanmedian(before), 0.02 * np.nanmax(np.abs(row - channel.offset))
        ):
            break
        reading, row[worst], near = row[worst], np.nan, np.abs(turns - turns[worst]) < 4 * step
        if np.nansum((after := misses())[near] ** 2) > np.nansum(before[near] ** 2) / 10:
            row[worst] = reading
            break
        channel, before = replace(channel, glitches=(*channel.glitches, int(turns[worst]))), after
    return channel


def _in_step(channel: Channel, row: Array, signal: Complex, turns: Turns) -> Channel:
    """It moves the `row` of a monitor that is out of step."""

    def moved(lag: int) -> Array:
        places = np.minimum(np.searchsorted(turns, turns + lag), turns.size - 1)
        return np.where(turns[places] == turns + lag, row[places], np.nan)

    # All lags are judged on the turns that each has.
    rows = {lag: moved(lag) for lag in range(-_MOST_LAG, _MOST_LAG + 1)}
    shared = np.where(turns > _MOST_LAG, 0.0, np.nan)
    misses = {
        lag: _regressed(replace(channel, noise=math.inf), each + shared, signal, 0).noise ** 2
        for lag, each in rows.items()
    }
    lag = min(misses, key=misses.__getitem__)
    if not misses[0] > misses[lag] * (1 + max(_BETTER[0] / np.isfinite(row).sum(), _BETTER[1])):
        return channel
    row[:] = rows[lag]
    return replace(channel, lag=lag)


def _screened(channels: list[Channel], betas: Mapping[str, float], norm: float) -> list[Channel]:
    sound = [each for each in channels if not each.fault]
    sizes = {c.name: abs(c.gain) / math.sqrt(betas[c.name]) for c in sound if c.name in betas}
    usual_size = np.quantile(list(sizes.values()) or [0], 0.6, method="higher")
    usual_noise = np.quantile([each.noise for each in sound], 0.5, method="lower")
    clearest = max(abs(each.gain) / each.noise for each in sound)

    def fault(channel: Channel) -> str | None:
        clarity = abs(channel.gain) / channel.noise
        if clarity * norm / math.sqrt(2) < _SIGNIFICANT:
            return "dead: it shows no betatron oscillation."
        if (size := sizes.get(channel.name, math.inf)) < _DEAD * usual_size:
            return (
                f"dead: it shows {size / usual_size:.0%} of the oscillation that its β should give."
            )
        if channel.noise > _NOISY * usual_noise and clarity < clearest / _NOISY:
            return f"noisy: it has {channel.noise / usual_noise:.2g} times the others' noise."
        return None

    return [each if each.fault else replace(each, fault=fault(each)) for each in channels]


def _warn_of(channels: Sequence[Channel], source: str) -> None:
    left_out = [each for each in channels if each.fault]
    if len(left_out) > 3:
        warn(
            f"{source}: dead or noisy monitors are left out: {listed([c.name for c in left_out])}."
        )
    else:
        warn(*(f"{source}: the monitor {c.name} is left out, as {c.fault}" for c in left_out))
    if moved := [f"{c.name} by {c.lag:+d}" for c in channels if c.lag and not c.fault]:
        warn(f"{source}: monitors are some turns late, and are put in step: {listed(moved)}.")
    if odd := [f"{len(c.glitches)} of {c.name}" for c in channels if c.glitches and not c.fault]:
        warn(f"{source}: readings that lie far from the oscillation are left out: {listed(odd)}.")
