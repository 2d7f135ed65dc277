"""A ring in tables, for the terminal and the report."""

from lattices.radiation import Radiation
from lattices.ring import Ring
from tracking.jobs.ring.result import RingSummary
from tracking.output.call import Call
from tracking.output.wording import signed, volts

_LISTED_SLOTS = 12


def ring_sentence(ring: Ring) -> str:
    length, period = ring.optics.circumference, ring.optics.revolution_time
    return f"{ring.name}: {length:.6g} m, {period * 1e6:.4g} µs a turn"


def optics_rows(summary: RingSummary) -> list[tuple[str, str]]:
    ring, optics, particle = summary.ring, summary.ring.optics, summary.ring.particle
    detuning = {
        "dνx/dJx": optics.detuning,
        "dνx/dJy": optics.cross_detuning,
        "dνy/dJy": optics.vertical_detuning,
    }
    rows = [
        (
            "particle",
            f"{particle.mass / 1e6:.9g} MeV and charge {signed(particle.charge)}, with a kinetic "
            f"energy of {particle.kinetic_energy / 1e6:.6g} MeV",
        ),
        ("tunes", ", ".join(f"{tune:.4f}" for tune in optics.tunes)),
        ("chromaticity", ", ".join(signed(round(value, 3), 4) for value in optics.chromaticity)),
        (
            "detuning",
            ", ".join(f"{key} = {signed(value, 4)} /m" for key, value in detuning.items()),
        ),
    ]
    if optics.drift_detuning:
        rows.append(("", f"exact drifts would add {optics.drift_detuning:.3g} /m to dνx/dJx"))
    rows.append(("momentum compaction", signed(optics.momentum_compaction, 4)))
    rows.append(("slip factor", signed(optics.slip_factor, 4)))
    rows += _rf_rows(ring)
    if summary.radiation:
        rows += _radiation_rows(summary.radiation)
    if ring.bend_model:
        rows.append(("bend model", ring.bend_model))
    knobs = [f"{name} = {signed(value, 7)}" for name, value in ring.knobs]
    for first in range(0, len(knobs), 3):
        rows.append(("" if first else "knobs", ", ".join(knobs[first : first + 3])))
    return rows


def _rf_rows(ring: Ring) -> list[tuple[str, str]]:
    if (rf := ring.optics.rf) is None:
        return []
    tune = f"{round(rf.synchrotron_tune, 7):.4g}"
    if rf.bucket is None:
        return [("synchrotron tune", tune)]
    others = sorted({wave.harmonic for wave in rf.bucket.waves} - {rf.harmonic})
    source = f"{rf.voltage:.6g} V at harmonic {rf.harmonic}"
    source += f", with harmonic {' and '.join(map(str, others))}" * bool(others)
    rows = [
        ("synchrotron tune", f"{tune} from {source}"),
        ("bucket", f"{rf.height:.3g} high in δ{', and double' * (len(rf.bucket.wells) > 1)}"),
    ]
    if ring.for_bunch() is not ring:
        tunes = "{:.4f}, {:.4f}".format(*ring.for_bunch().optics.tunes)
        rows.append(("a bunch's centre", f"δ = {signed(rf.delta)}, where the tunes are {tunes}"))
    return rows


def _radiation_rows(radiation: Radiation) -> list[tuple[str, str]]:
    emittance, spread = radiation.emittance, radiation.momentum_spread
    vertical = radiation.vertical_emittance or 0.0
    times = ", ".join(signed(time, 4) for time in radiation.damping_times)
    return [
        ("energy loss", f"{radiation.energy_loss:.4g} eV a turn"),
        ("damping times", f"{times} s, in x, y and δ"),
        ("equilibrium emittance", f"{1e9 * emittance:.4g} nm" if emittance else "none"),
        *[("", f"and {1e9 * vertical:.4g} nm in the other mode")]
        * (vertical > 1e-6 * (emittance or 0)),
        ("equilibrium spread", f"{spread:.4g}" if spread else "none"),
    ]


def describe_kickers(summary: RingSummary, call: Call) -> None:
    rows = []
    for role, kicker in summary.kickers.items():
        chosen = getattr(call.study, role).at is None and summary.ring.spans
        place = f"at s = {kicker.at:.4f} m{' (the best free slot)' if chosen else ''}"
        beta = "βx = {:.3g} m, βy = {:.3g} m".format(*summary.beta_at(kicker.at))
        slices = f"{kicker.slices} slice{'s' if kicker.slices > 1 else ''}"
        rows.append((role, volts(kicker.kick.voltage), place, beta, slices))
    if rows:
        call.say("", "Kickers")
        call.table(rows)


def describe_slots(summary: RingSummary, call: Call) -> None:
    slots = summary.ring.slots
    if not slots:
        return
    longest = sorted(slots, key=lambda slot: -round(slot.length, 6))[:_LISTED_SLOTS]
    title = f"The {len(longest)} longest of {len(slots)} free slots (--json lists all)"
    call.say("", title if len(longest) < len(slots) else "Free slots")
    rows = [("from (m)", "to (m)", "length (m)", "βx (m)", "βy (m)", "between")]
    for slot in sorted(longest, key=lambda slot: slot.start):
        start, end, length = (f"{value:7.3f}" for value in (slot.start, slot.end, slot.length))
        beta_x, beta_y = (f"{value:6.2f}" for value in summary.beta_at(slot.centre))
        rows.append((start, end, length, beta_x, beta_y, f"{slot.after} and {slot.before}"))
    call.table(rows)
