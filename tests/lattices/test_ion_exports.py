"""An ion's kick in both exports, against the Lorentz force in SI units."""

import math

import numpy as np
import pytest
import xtrack as xt
from cpymad.madx import Madx
from scipy import constants

from kickers import Particle, Stripline
from lattices import export_madx, export_xsuite, load_ring, place

CELLS = """
qf: multipole, knl = {0, 0.31};  qd: multipole, knl = {0, -0.36};  d: drift, l = 2;
ring: line = (3 * (d, qf, d, qd));
"""


@pytest.mark.filterwarnings("ignore:The tunes")
@pytest.mark.parametrize("ion", [Particle(193.7e9, 54, 0.87e9), Particle(0.9393e9, -1, 4e8)])
def test_the_kick_is_the_lorentz_forces(tmp_path, ion):
    (tmp_path / "cells.madx").write_text(CELLS)
    ring = load_ring(tmp_path / "cells.madx", ion, sequence="ring")
    radius, length, voltage = 0.02, 0.3, 5e3
    kicker = Stripline.dipole(pipe_radius=0.025, plate_radius=radius, half_angle=0.6, length=length)
    field = voltage * float(kicker.field().electric_field(0, 0)[0])
    mass = ion.mass * constants.e / constants.c**2
    speed = constants.c * math.sqrt(1 - (1 + ion.kinetic_energy / ion.mass) ** -2)
    force = ion.charge * constants.e * (field + speed * field / constants.c)
    angle = force * length / speed / (mass * speed / math.sqrt(1 - (speed / constants.c) ** 2))

    kickers = [place(ring, "k", kicker.kick(voltage, ion), at=1.0, slices=1)]
    export_xsuite(ring, kickers, tmp_path / "out.json", bunched=False)
    export_madx(ring, kickers, tmp_path / "out.madx", bunched=False)
    line = xt.load(tmp_path / "out.json")
    particles = line.build_particles(x=0, mode="set")
    line.track(particles, ele_stop="k.plates_out")
    assert (particles.q0, particles.px[0]) == pytest.approx((ion.charge, angle), rel=1e-9)
    with Madx(stdout=False) as madx, madx.chdir(str(tmp_path)):
        madx.call("out.madx")
        madx.input("use, sequence = ring; track, onepass, onetable, update; start;")
        madx.input("observe, place = k.plates_out; run, turns = 1; endtrack;")
        table = madx.table.trackone
        assert madx.sequence.ring.beam.charge == ion.charge
        assert table.px[np.isclose(table.s, 1.15)] == pytest.approx([angle], rel=1e-9)
