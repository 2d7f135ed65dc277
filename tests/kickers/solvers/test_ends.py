import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import cg

from benchmarks.fields import graded
from kickers import PhysicsWarning, electron, proton
from kickers.solvers import end_charge
from tests.kickers.samples import DIPOLE, FLAT, QUADRUPOLE, THICK, circle


def finite_volume_end_length(kicker, order, cells):
    """The added length of square-edged arcs, from a 3D grid on a sector of half of the kicker."""
    a, sector = kicker.pipe_radius, math.pi / (2 * order)
    # Below the driving mode, a grounded plate lies on the sector's far side.
    idle = sector - kicker.half_angle if order < kicker.main_order else sector
    b, back = kicker.plate_radius / a, (kicker.plate_radius + kicker.thickness) / a
    half = kicker.length / a / 2
    r = graded(sorted({0.01, b, back, 1.0}), cells, 2)
    theta = graded(sorted({0, kicker.half_angle, idle, sector}), cells, 2)
    z = graded([0, half, half + 2.5], cells, 3)

    def line(x, weight=1.0):
        steps = np.diff(x)
        slope = sparse.diags([-1.0, 1.0], [0, 1], shape=(steps.size, x.size))
        return slope.T @ sparse.diags(weight / steps) @ slope, np.convolve(steps, [0.5, 0.5])

    (k_r, dr), (k_theta, dtheta), (k_z, dz) = line(r, (r[1:] + r[:-1]) / 2), line(theta), line(z)
    across = sparse.kron(k_r, sparse.diags(dtheta)) + sparse.kron(sparse.diags(dr / r), k_theta)
    along = sparse.kron(sparse.diags(np.outer(r * dr, dtheta).ravel()), k_z)
    radii, angles, heights = np.meshgrid(r, theta, z, indexing="ij")
    slack = 1e-9
    ring = abs(radii - (b + back) / 2) < (back - b) / 2 + slack
    plate, metal = ring & (angles < kicker.half_angle + slack), ring & (angles > idle - slack)
    metal |= plate
    walls = (radii > 1 - slack) | (angles > sector - slack)

    def main_harmonic(matrix, live, fixed):
        potential, free = live.ravel() * 1.0, ~fixed.ravel()
        inner = matrix.tocsr()[free][:, free]
        scaling = sparse.diags(1 / inner.diagonal())
        potential[free] = cg(inner, -(matrix @ potential)[free], M=scaling, rtol=1e-8)[0]
        return (dtheta * np.cos(order * theta)) @ potential.reshape(live.shape)[cells // 2]

    within, whole = heights < half + slack, sparse.kron(across, sparse.diags(dz)) + along
    integrated = main_harmonic(whole, plate & within, metal & within | walls)
    endless = main_harmonic(across, plate[..., 0], (metal | walls)[..., 0])
    return 2 * a * (integrated @ dz / endless - half)


def extrapolated_end_length(kicker, order):
    coarse, fine = (finite_volume_end_length(kicker, order, cells) for cells in (8, 16))
    return (4 * fine - coarse) / 3


@pytest.mark.parametrize("length", [0.1, 0.2, 5.0])
@pytest.mark.parametrize(("kicker", "added"), [(DIPOLE, 6.14e-3), (QUADRUPOLE, 5.43e-3)])
def test_the_plates_act_longer_by_their_known_length_whatever_their_own(kicker, added, length):
    assert replace(kicker, length=length, ends=True).end_length == pytest.approx(added, abs=5e-6)


def test_the_ends_strengthen_the_kick_and_leave_the_circuit_alone():
    finite = replace(DIPOLE, ends=True)
    assert finite.kick(1e3, proton(2.5e6)).angle == pytest.approx(
        1.80969e-3 * 206.14 / 200, rel=3e-5
    )
    assert finite.impedance("odd") == DIPOLE.impedance("odd")


def test_a_short_kicker_agrees_with_finite_volumes():
    short = replace(DIPOLE, plate_radius=0.015, length=0.015, ends=True)
    assert short.end_length == pytest.approx(extrapolated_end_length(short, 1), rel=0.01)


def test_the_ends_of_a_mode_with_lopsided_charges_agree_with_finite_volumes():
    endless = replace(QUADRUPOLE, length=0.1)
    ratio = replace(endless, ends=True).field("dipole").harmonics()[1] / -0.78270698233
    assert 0.1 * (ratio - 1) == pytest.approx(extrapolated_end_length(endless, 1), rel=0.01)


@pytest.mark.parametrize("kicker", [THICK, replace(QUADRUPOLE, thickness=0.001)])
def test_the_ends_of_thick_plates_agree_with_finite_volumes(kicker):
    finite = replace(kicker, length=0.1, ends=True)
    theirs = extrapolated_end_length(finite, kicker.main_order)
    assert finite.end_length == pytest.approx(theirs, rel=0.01)
    assert finite.end_length_error < 0.02 * finite.end_length
    assert not finite.field().harmonics()[:: 2 * kicker.main_order].any()


@pytest.mark.parametrize("length", [0.03, 0.2])
def test_thin_arcs_in_a_many_cornered_pipe_have_the_ends_of_the_series(length):
    series = replace(DIPOLE, length=length, ends=True)
    meshed = replace(series, pipe_radius=None, pipe=circle(0.025, 200))
    assert abs(meshed.end_length - series.end_length) < meshed.end_length_error < 2e-4
    ours, theirs = meshed.field(), series.field()
    assert ours.harmonics(9) == pytest.approx(theirs.harmonics(9), abs=ours.error)
    assert ours.potential(0.01, 0.004) == pytest.approx(
        theirs.potential(0.01, 0.004), abs=ours.error
    )
    assert ours.electric_field(0.01, 0.004) == pytest.approx(
        theirs.electric_field(0.01, 0.004), rel=3e-3
    )


def test_displaced_plates_have_the_ends_of_plates_at_that_radius():
    centred = replace(FLAT, ends=True)
    moved = replace(centred, plate_radius=0.013, plate_offsets=((0.002, 0), (-0.002, 0)))
    assert moved.end_length == pytest.approx(centred.end_length, abs=centred.end_length_error)


def test_ends_that_are_in_doubt_warn():
    with pytest.warns(PhysicsWarning, match="end fields give the kick only to about"):
        replace(FLAT, length=0.0101, ends=True).field()


def test_a_kick_that_rests_on_the_magnetic_end_field_warns():
    with pytest.warns(PhysicsWarning, match="depends on the feeds"):
        replace(DIPOLE, ends=True).kick(1e3, electron(150e6), wave="co")


def test_debyes_expansion_continues_the_bessel_functions(monkeypatch):
    m, k = np.array([[0.0], [12.0], [45.0]]), np.array([51.0, 80.0, 300.0])
    expanded = end_charge._green(m, k, 0.97)
    monkeypatch.setattr(end_charge, "_DEBYE_FROM", math.inf)
    assert expanded == pytest.approx(end_charge._green(m, k, 0.97), rel=1e-6)
