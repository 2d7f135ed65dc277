"""Radiation against MAD-X, its own equilibrium, and the theory's diffusion."""

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from kickers.particle import electron
from lattices import load_ring
from tracking import describe_ring, load_study, run_echo
from tracking.experiment.prepare import prepare

# Rectangular bends with a gradient, so that the pole faces and the gradient both count in I₄. They
# are sliced, because MAD-X's I₄ of a whole bend with both is 3% off.
CELLS = """
s: sbend, l = 0.06, angle = twopi / 240, k1 = -0.1;
first: s, e1 = pi / 12;  last: s, e2 = pi / 12;  b: line = (first, 18 * s, last);
qf: quadrupole, l = 0.3, k1 = 1.7;  qd: quadrupole, l = 0.3, k1 = -0.7;  d: drift, l = 0.4;
ring: line = (6 * (qf, d, b, d, qd, d, b, d));
"""


@pytest.fixture(scope="module")
def electrons(examples):
    return load_study(examples / "iota_electrons.toml")


def assert_as_in_madx(ring, radiation):
    """By the textbook's constants, from the integrals of TWISS."""
    with ring.madx() as madx:
        summary = madx.twiss(chrom=True).summary
    i2, i3, i4, i5 = (summary[f"synch_{order}"] for order in range(2, 6))
    energy, quantum = ring.particle.energy, 3.832e-13 * ring.particle.gamma**2
    loss = 8.846e4 * (energy / 1e9) ** 4 * i2 / (2 * np.pi)
    times = (
        2 * energy / loss * ring.optics.revolution_time * i2 / np.array([i2 - i4, i2, 2 * i2 + i4])
    )
    assert radiation.energy_loss == pytest.approx(loss, rel=1e-3)
    assert radiation.damping_times == pytest.approx(times, rel=2e-3)
    assert radiation.emittance == pytest.approx(quantum * i5 / (i2 - i4), rel=2e-3)
    spread = (
        pytest.approx(np.sqrt(quantum * i3 / (2 * i2 + i4)), rel=1e-3) if times[2] > 0 else None
    )
    assert radiation.momentum_spread == spread


def test_iotas_figures_are_those_of_madx(electrons):
    summary = describe_ring(electrons)
    assert_as_in_madx(summary.ring, summary.radiation)
    beam, figures = prepare(electrons).beam, summary.as_json()["radiation"]
    assert (beam.emittance_x, beam.momentum_spread) == (
        figures["emittance"],
        figures["momentum_spread"],
    )


@pytest.mark.filterwarnings("ignore:The tunes")
@pytest.mark.thorough
def test_pole_faces_and_gradients_share_the_damping_as_in_madx(tmp_path):
    (tmp_path / "cells.madx").write_text(CELLS)
    ring = load_ring(tmp_path / "cells.madx", electron(5e8), sequence="ring")
    assert_as_in_madx(ring, sliced := ring.radiation)
    whole = "whole: sbend, l = 1.2, angle = pi / 6, k1 = -0.1, e1 = pi / 12, e2 = pi / 12;"
    (tmp_path / "whole.madx").write_text(whole + CELLS.replace("d, b, d", "d, whole, d"))
    found = load_ring(tmp_path / "whole.madx", electron(5e8), sequence="ring").radiation
    assert found.damping == pytest.approx(sliced.damping, rel=2e-3)


@pytest.mark.parametrize("engine", ["fast", "compiled"])
@pytest.mark.filterwarnings("ignore:There is no RF bucket")
@pytest.mark.thorough
def test_a_tracked_beam_reaches_the_equilibrium(electrons, engine):
    values = {"beam.total_energy": "1.4 GeV", "beam.bunched": False, "ring.detuning": None}
    values |= {"dipole.kick_sigma": 0, "quadrupole.q": 0, "simulation.engine": engine}
    values |= {
        "dipole.plate_radius": 0.09,
        "quadrupole.plate_radius": 0.09,
        "dipole.pipe_radius": 0.1,
        "quadrupole.pipe_radius": 0.1,
    }
    study = electrons.with_values(values | {"simulation.particles": 2048})
    radiation = describe_ring(study).radiation
    turns = round(1 / radiation.damping[0])
    study = study.with_values({"beam.emittance_x": 2 * radiation.emittance, "echo.delay": turns})
    with pytest.warns(PhysicsWarning):
        snapshots = run_echo(study, snapshots=True).signal.snapshots
    for turn, points in snapshots.items():
        expected = 1 + np.exp(-2 * turn / turns)
        assert 2 * points.var() == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize(("engine", "particles"), [("fast", 2**15), ("compiled", 2**12)])
def test_the_echo_fades_as_the_theory_says_for_that_diffusion(electrons, engine, particles):
    values = {"ring.detuning": 4000, "simulation.particles": particles, "simulation.engine": engine}
    study = electrons.with_values(
        values | {"echo.delay": 4050, "echo.turns": 8400, "quadrupole.q": 0.025}
    )

    def kept(study):
        on, off = (
            run_echo(study.with_values({"simulation.radiation": flag})) for flag in (None, False)
        )
        return on.echo.amplitude / off.echo.amplitude, on.echo.error / off.echo.amplitude

    (tracked, error), (theory, _) = (
        kept(study),
        kept(study.with_values({"simulation.engine": "theory"})),
    )
    assert theory < 1 - 6 * error
    assert tracked == pytest.approx(theory, abs=3 * error)


@pytest.mark.filterwarnings("ignore:There is no RF bucket")
@pytest.mark.thorough
def test_xsuite_takes_the_same_steps(electrons):
    values = {"beam.total_energy": "1 GeV", "beam.emittance_x": 1e-7, "beam.bunched": False}
    study = electrons.with_values(values | {"echo.delay": 100, "simulation.particles": 256})
    changes = ({"simulation.engine": "xsuite"}, {}, {"simulation.radiation": False})
    theirs, ours, without = (
        run_echo(study.with_values({"simulation.engine": "compiled"} | change)).envelope
        for change in changes
    )
    assert np.abs(ours - theirs).max() < 1e-3 * np.abs(ours - without).max()


def test_what_leaves_it_out_says_so(electrons, smooth, example):
    notes = run_echo(electrons.with_values({"simulation.engine": "theory"})).signal.notes
    assert any("radiation damping" in note for note in notes)
    light = smooth.with_values({"beam.particle": "electron", "simulation.engine": "theory"})
    assert "Radiation is left out: this ring has no bends." in run_echo(light).signal.notes
    with pytest.raises(InputError, match=r"simulation\.radiation = true needs a ring with bends"):
        run_echo(light.with_values({"simulation.radiation": True}))
    assert describe_ring(example).radiation is None
