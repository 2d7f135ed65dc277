import numpy as np
import pytest

from tracking.experiment.beam import Beam, sample_beam
from tracking.experiment.rings import ring_of
from tracking.tracker.xsuite import to_xsuite


@pytest.fixture(scope="module")
def ring(example):
    return ring_of(example)


@pytest.mark.parametrize("spread", [1e-4, 1e-3, 2.1e-3])
@pytest.mark.parametrize("bunched", [False, True])
def test_the_beam_has_its_emittances_and_spread(ring, spread, bunched):
    beam = sample_beam(Beam(4.3e-6, 3e-6, spread, bunched), ring.optics, 20_000, seed=3)
    optics = ring.optics_at(0.0)
    betatron = beam.coordinates(optics) - np.outer(optics.dispersion, beam.delta)
    for plane, emittance in enumerate((4.3e-6, 3e-6)):
        sizes = np.cov(betatron[2 * plane : 2 * plane + 2])
        assert np.sqrt(np.linalg.det(sizes)) == pytest.approx(emittance, rel=2e-3)
        assert sizes[0, 0] == pytest.approx(optics.beta[plane] * emittance, rel=3e-3)
    assert beam.delta.std() == pytest.approx(spread, rel=2e-3)


def test_a_coasting_beam_fills_the_ring_evenly(ring):
    beam = sample_beam(Beam(4.3e-6, 3e-6, 1e-3, False), ring.optics, 1024, seed=1)
    counts = np.histogram(beam.zeta / ring.optics.circumference, 8, (-0.5, 0.5))[0]
    assert counts.tolist() == [128] * 8


def test_a_full_bunch_keeps_its_shape_and_its_bucket_in_xsuite(ring):
    beam = sample_beam(Beam(1e-9, 1e-9, 2.1e-3, True), ring.optics, 512, seed=1)
    particles, line = (
        to_xsuite(beam.phase_space(ring.optics_at(0.0)), ring.particle),
        ring.line(bunched=True),
    )
    for _ in range(8):
        line.track(particles, num_turns=13)
        assert particles.delta.std() == pytest.approx(2.1e-3, rel=0.02)
    assert np.abs(particles.zeta).max() < ring.optics.circumference / 8


def test_a_seed_fixes_the_particles_whatever_their_number(ring):
    beam = Beam(4.3e-6, 3e-6, 1e-3, True)
    few, many, other = (sample_beam(beam, ring.optics, *how) for how in ((5, 1), (100, 1), (5, 2)))
    assert np.array_equal(few.normalised, many.normalised[:, :5])
    assert not np.allclose(few.normalised, other.normalised)
