"""A small ring in several spellings, kicks with known terms, and one way to track in each code."""

import math

import numpy as np
import xtrack as xt

from kickers.kick import Kick
from kickers.particle import proton

PROTON = proton(2.5e6)
CIRCUMFERENCE = 24.0

ELEMENTS = """
kf = 0.2; kd = -1.65; k2f = 0; k2d = 0; k3 = 0; kb = 0; voltage = 0;
qf: quadrupole, l = 0.3, k1 := kf;
qd: quadrupole, l = 0.3, k1 := kd;
b: sbend, l = 1, angle = pi / 4, k1 := kb;
sf: multipole, knl := {0, 0, k2f, k3};
sd: multipole, knl := {0, 0, k2d};
d: drift, l = 0.85;
rf: rfcavity, harmon = 2, lag = 0.5, volt := voltage * 1e-6;
"""
# In each 6 m cell the drifts start at 0.3, 2.15, 3.3 and 5.15 m.
LINE = f"""{ELEMENTS}
cell: line = (qf, sf, d, b, d, qd, sd, d, b, d);
ring: line = (4 * cell, rf);
"""


def nested_sequence(refer):
    """The same ring as two copies of a half."""
    share = {"entry": 0, "centre": 0.5, "exit": 1}[refer]
    cell = (
        ("qf", 0, 0.3),
        ("sf", 0.3, 0),
        ("b", 1.15, 1),
        ("qd", 3, 0.3),
        ("sd", 3.3, 0),
        ("b", 4.15, 1),
    )
    half = "".join(
        f"{name}, at = {first + start + share * length};\n"
        for first in (0, 6)
        for name, start, length in cell
    )
    return f"""{ELEMENTS}
half: sequence, refer = {refer}, l = 12;
{half}endsequence;
ring: sequence, refer = entry, l = 24;
half, at = 0; half, at = 12; rf, at = 24;
endsequence;
"""


def steering(angle=1e-3, vertical=0.0, length=0.2):
    return Kick((-angle,), (vertical,), 1e3, length, 0.02, PROTON)


def rich_kick(terms=21, length=0.2):
    """Normal and skew terms of every order, each worth about 10 µrad at 15 mm."""
    sizes = np.array([1e-5 * math.factorial(n) / 0.015**n for n in range(terms)])
    knl, ksl = sizes * np.random.default_rng(1).uniform(0.5, 1, (2, terms))
    return Kick(tuple(knl), tuple(ksl), 1e3, length, 0.02, PROTON)


def xsuite_turns(line, turns, **start):
    """x, px, y, py at the end of each turn, by coordinate, particle and turn."""
    particles = xt.Particles(mass0=PROTON.mass, p0c=PROTON.momentum, **start)
    line.track(particles, num_turns=turns + 1, turn_by_turn_monitor=True)
    record = line.record_last_track
    return np.array([record.x, record.px, record.y, record.py])[..., 1:]


def madx_turns(madx, turns, **start):
    """x, px, y, py of one particle at the end of each turn. The deck must have a tr$macro."""
    launch = ", ".join(f"{name} = {value}" for name, value in ({"x": 0} | start).items())
    madx.input(
        f"track, onepass, onetable, update; start, {launch}; run, turns = {turns}; endtrack;"
        "tr$turni = 0;"
    )
    return np.array([madx.table.trackone[name][1:] for name in ("x", "px", "y", "py")])


def on_turn(line, turn, **start):
    """Particles that begin on this turn."""
    particles = line.build_particles(**start)
    particles.at_turn[:] = turn
    return particles


def drift_line(length=2.0):
    """A 'ring' of one drift, in which px is the sum of the kicks so far."""
    return xt.Line(elements={"d": xt.Drift(length=length)}, element_names=["d"])
