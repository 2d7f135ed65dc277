"""The particle-in-cell kick against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad_vec

from tracking.engines.program import program_for
from tracking.experiment.collective.bunches import bunch_length
from tracking.experiment.collective.space_charge import shifts_at_amplitudes, tune_shift_per_ampere
from tracking.experiment.prepare import prepare
from tracking.experiment.run import Snapshots, run_of
from tracking.tracker.compiled.back_end import CompiledBackEnd
from tracking.tracker.compiled.charge.field import SelfField
from tracking.tracker.compiled.packing import coordinates_of, packed
from tracking.tracker.layout import Layout
from tracking.tracker.loop import track_run

BUNCHED = {"beam.bunched": True, "beam.momentum_spread": 1e-3, "ring.synchrotron_tune": 0.02}


def charged(study, particles, values=None):
    given = {"beam.tune_shift": 0.01, "simulation.particles": particles}
    return prepare(study.with_values(given | {"simulation.scattering": False} | (values or {})))


def kicks_of(experiment, x, y, zeta):
    """Δpx and Δpy from one station, over its strength."""
    run = run_of(experiment)
    field, code = SelfField(run.space_charge, 1), program_for(Layout.of(run), experiment.beam).code
    particles = packed(np.array([x, 0 * x, y, 0 * x, zeta, 0 * x]), 0.5)
    read = code.blank_readings(1, particles)
    field.advance(0, particles, code, slice(0, 0), read, (-1, 0))
    field.solve(0, 0)
    field.advance(0, particles, code, slice(0, 0), read, (0, -1))
    return coordinates_of(particles)[1:4:2, : x.size] / run.space_charge.strength(0, 0)


def gaussian_field(points, sizes):
    """Of a unit charge whose far field is 1/r."""

    def integrand(u):
        t = sizes.prod() * u / (1 - u)
        widths = (sizes**2 + t)[:, None]
        shape = np.exp(-(points**2 / widths).sum(axis=0) / 2) / np.sqrt(widths.prod())
        return points / widths * shape * sizes.prod() / (1 - u) ** 2 / 2

    return quad_vec(integrand, 0, 1, epsrel=1e-6)[0]


@pytest.mark.parametrize("flatness", [1, 0.05, 900])
def test_a_gaussian_has_its_field_on_the_grid_and_off_it(smooth, flatness):
    values = {"beam.emittance_y": 4e-6 / flatness, "dipole.kick_sigma": 1}
    experiment = charged(smooth, 2**17, values)
    sizes = np.sqrt(1.2 * 4e-6 / np.array([1, flatness]))
    x, _, y, _ = experiment.particles.coordinates(experiment.monitor)
    probes = np.array([[0.5, 1, 2, -3.5, 0.1, 12, -30, 0], [0, 1, -0.7, 2, 1.5, 3, 40, 9]])
    x[:8], y[:8] = probes = probes * sizes[:, None]
    found = kicks_of(experiment, x, y, 0 * x)[:, :8] * 40 / x.size
    expected = gaussian_field(probes, sizes)
    errors = np.hypot(*(found - expected)) / np.hypot(*expected)
    assert errors[:7].max() < 0.01
    # Just off a flat beam's grid, its nodes are further apart than the particle is from them.
    assert errors[7] < (0.01 if flatness < 100 else 0.2)


def test_each_slice_has_its_own_density_and_its_own_centroid(smooth):
    experiment = charged(smooth, 2**17, BUNCHED | {"simulation.space_charge_slices": 24})
    length, size = bunch_length(experiment.ring, experiment.beam), np.sqrt(1.2 * 4e-6)
    x, _, y, _ = experiment.particles.coordinates(experiment.monitor)
    zeta = experiment.particles.zeta.copy()
    zeta[:4], x[:4], y[:4] = np.array([0, 0.3, -1, 1.6]) * length, 1.5 * size, 0
    found = kicks_of(experiment, x + 0.6 * size * zeta / length, y, zeta)[0, :4] / x.size
    density = np.exp(-((zeta[:4] / length) ** 2) / 2) / (np.sqrt(2 * np.pi) * length)
    assert found == pytest.approx(density * -np.expm1(-(1.5**2) / 2) / (1.5 * size), rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_the_kicks_are_the_gradient_of_one_energy(smooth, seed):
    experiment = charged(smooth, 8, BUNCHED | {"ring.aperture": "15 mm"})
    random, step = np.random.default_rng(seed), 1e-5
    start, zeta = random.normal(0, 2e-3, 16), random.normal(0, 0.1, 8)

    def kicks(positions):
        return kicks_of(experiment, *positions.reshape(2, -1), zeta).ravel()

    jacobian = np.array(
        [kicks(start + shift) - kicks(start - shift) for shift in step * np.eye(16)]
    )
    assert np.abs(jacobian - jacobian.T).max() < 2e-3 * np.abs(jacobian).max()
    assert np.abs(jacobian - np.diag(np.diag(jacobian))).max() > 0.1 * np.abs(jacobian).max()


def tracked_shifts(experiment, amplitudes, turns):
    """The tunes of particles in the bunch's centre with these amplitudes, less the bare ones."""
    ring, beam, count = experiment.ring, experiment.beam, amplitudes.shape[1]
    experiment = replace(experiment, dipole=replace(experiment.dipole, turn=10_000))
    start, particles = ring.optics_at(0.0), experiment.particles
    normalised, zeta, delta = map(np.array, (particles.normalised, particles.zeta, particles.delta))
    normalised[:, :count], zeta[:count], delta[:count] = 0, 0, 0
    normalised[::2, :count] = amplitudes * np.sqrt([[beam.emittance_x], [beam.emittance_y]])
    seen = []

    class Watch(Snapshots):
        def kick(self, turn, coordinates):
            seen.append(np.linalg.solve(start.normalising, coordinates[:4, :count]))

    run = run_of(experiment, type(particles)(normalised, zeta, delta))
    watch = Watch(experiment, range(1, turns + 1))
    run = replace(
        run,
        turns=range(run.turns.start, turns + 1),
        kickers=dict.fromkeys(run.kickers, range(0)),
        effects=[watch],
    )
    track_run(CompiledBackEnd(run, program_for(Layout.of(run), beam).code))
    modes = np.array(seen[-turns:])[:, ::2] - 1j * np.array(seen[-turns:])[:, 1::2]
    bare = np.exp(-2j * np.pi * np.outer(np.arange(turns), ring.optics.tunes))[..., None]
    phases = np.unwrap(np.angle(modes * bare), axis=0).reshape(turns, -1)
    return np.polyfit(np.arange(turns), phases, 1)[0].reshape(2, -1) / (2 * np.pi)


@pytest.mark.parametrize("bunched", [False, True])
def test_small_amplitudes_in_iota_have_the_analytic_shift(example, bunched):
    experiment = charged(example, 2**15, {"beam.bunched": bunched})
    expected = experiment.current * np.array(
        tune_shift_per_ampere(experiment.ring, experiment.beam)
    )
    assert expected[0] == pytest.approx(-0.01)
    amplitudes = 0.12 * np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    found = tracked_shifts(experiment, amplitudes, 40).mean(axis=1)
    assert found == pytest.approx(expected, rel=0.03)


def test_the_footprint_is_what_tracking_gives(smooth):
    values = {"ring.tunes": [0.29, 0.41], "ring.detuning": 0, "beam.emittance_y": "2 um"}
    experiment = charged(smooth, 2**14, values)
    amplitudes = np.array([[0.0, 1, 2, 0.5, 3.5], [0, 1, 0.5, 3, 2]])
    expected = shifts_at_amplitudes(
        experiment.ring, experiment.beam, experiment.current, amplitudes
    )
    assert expected[:, 0] == pytest.approx([-0.01, -0.01 * np.sqrt(2)], rel=1e-4)
    found = tracked_shifts(experiment, amplitudes[:, 1:], 60)
    assert found == pytest.approx(expected[:, 1:], abs=1.5e-4)


def test_each_particle_stays_itself_while_the_bunch_is_sorted(smooth):
    """With a charge that does nothing, through losses, the gas, diffusion and unequal weights."""
    effects = {"gas.pressure": "1e-6 Torr", "diffusion.d1": 1e-13, "ring.aperture": "8 mm"}
    timing = {"echo.delay": 12, "echo.turns": 30, "simulation.longitudinal_space_charge": False}
    experiment = charged(smooth, 1003, BUNCHED | effects | timing)

    def readings(has_charge):
        run = run_of(experiment)
        faint = replace(run.space_charge, weight=1e-20) if has_charge else None
        run = replace(run, space_charge=faint, each_particle=True, weights=np.arange(run.count))
        back_end = CompiledBackEnd(run, program_for(Layout.of(run), experiment.beam).code)
        return track_run(back_end), back_end.coordinates()

    (sorted_, ends), (plain, plain_ends) = readings(True), readings(False)
    assert 0 < sorted_.lost == plain.lost
    is_there = np.isfinite(plain_ends[0])
    assert ends[:, is_there] == pytest.approx(plain_ends[:, is_there], abs=1e-9)
    assert sorted_.particles == pytest.approx(plain.particles, abs=1e-9, nan_ok=True)
    assert sorted_.sums == pytest.approx(plain.sums, abs=1e-6)
