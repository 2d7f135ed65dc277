import math

import pytest
from scipy import constants

from kickers import InputError, Particle, antiproton, electron, positron, proton
from kickers.solvers.solution import VACUUM_IMPEDANCE


def test_constants_are_codatas():
    for species, name in ((proton, "proton"), (electron, "electron")):
        mass = constants.value(f"{name} mass energy equivalent in MeV") * 1e6
        assert species(1.0).mass == pytest.approx(mass, rel=1e-10)
    assert pytest.approx(constants.mu_0 * constants.c, rel=1e-11) == VACUUM_IMPEDANCE


def test_iota_protons_have_their_known_speed():
    assert proton(2.5e6).beta == pytest.approx(0.072854, abs=5e-7)


def test_a_slow_particle_keeps_its_newtonian_speed():
    slow = proton(1e-6)
    assert slow.beta == pytest.approx(math.sqrt(2e-6 / slow.mass), rel=1e-12)


def test_antiparticles_differ_only_in_charge():
    assert antiproton(1e6) == Particle(proton(1e6).mass, -1, 1e6)
    assert electron(1e6) == Particle(positron(1e6).mass, -1, 1e6)


@pytest.mark.parametrize("key", ["mass", "charge", "kinetic_energy"])
@pytest.mark.parametrize("value", [0, math.nan, math.inf, "2.5 MeV", None, 1e300])
def test_an_impossible_particle_is_refused_by_key(key, value):
    with pytest.raises(InputError) as refusal:
        Particle(**{"mass": 1e9, "charge": 1, "kinetic_energy": 1e6} | {key: value})
    assert refusal.value.key == key
