"""Ions, energies and emittances as physicists type them."""

import math

import pytest
from scipy import constants

from kickers.errors import InputError, PhysicsWarning
from tracking import run_echo
from tracking.experiment.beams import emittance_of
from tracking.experiment.species import particle_of
from tracking.study.study import parse_study

U = 1e6 * constants.value("atomic mass constant energy equivalent in MeV")
ELECTRON = 1e6 * constants.value("electron mass energy equivalent in MeV")
GOLD = 196.96657 * U - 79 * ELECTRON


def particle(**keys):
    return particle_of(parse_study("", None, {f"beam.{key}": value for key, value in keys.items()}))


@pytest.mark.parametrize(
    ("names", "mass", "charge"),
    [
        (
            ["197Au79+", "Au79+", "au 79+", "Au-197 79+", "¹⁹⁷Au⁷⁹⁺", "^{197}Au^{79+}", "Au+79"],
            GOLD,
            79,
        ),
        (["208Pb54+", "Pb208+54"], 207.976652 * U - 54 * ELECTRON, 54),
        (["H-", "H−", "1H1-"], 1.00782503 * U + ELECTRON, -1),
        (["deuteron", "Deuterons", "D+", "2H+"], 1875.612945e6, 1),
        (["alpha", "He++", "4He2+"], 3727.3794e6, 2),
        (["proton", "H+", "Protons"], 938.272089e6, 1),
    ],
)
def test_each_spelling_gives_the_mass_and_the_charge(names, mass, charge):
    for name in names:
        found = particle(particle=name, gamma=2)
        assert (found.mass, found.charge) == pytest.approx((mass, charge), rel=4e-8), name


def test_without_a_mass_number_the_commonest_isotope_is_taken_and_named():
    with pytest.warns(PhysicsWarning, match=r"Pb54\+ is taken as 208Pb54\+"):
        assert particle(particle="Pb54+", gamma=2) == particle(particle="208Pb54+", gamma=2)


def test_uranium_has_a_commonest_isotope_too():
    with pytest.warns(PhysicsWarning, match=r"taken as 238U28\+"):
        assert particle(particle="U28+", gamma=2).mass == pytest.approx(
            238.050787 * U - 28 * ELECTRON, rel=4e-8
        )


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("gamma", 10.5),
        ("kinetic_energy", f"{9.5 * U} eV/u"),
        ("kinetic_energy", f"{9.5 * GOLD / 197e6} MeV/n"),
        ("kinetic_energy", f"{9.5 * GOLD / 197e9} AGeV"),
        ("total_energy", f"{10.5 * GOLD / 197e9} GeV per nucleon"),
        ("momentum", f"{math.sqrt(10.5**2 - 1) * U / 1e9} GeV/c/u"),
        ("momentum", f"{math.sqrt(10.5**2 - 1) * GOLD / 1e12} TeV/c"),
        ("rigidity", f"{math.sqrt(10.5**2 - 1) * GOLD / (79 * constants.c)} T·m"),
    ],
)
def test_each_rival_gives_the_same_energy(key, value):
    for species in ({"particle": "Au79+"}, {"mass": f"{GOLD / U} u", "charge": 79}):
        assert particle(**species, **{key: value}).gamma == pytest.approx(10.5, rel=1e-7)


def test_an_energy_per_nucleon_follows_the_ion_and_is_written_as_typed():
    study = parse_study('[beam]\nparticle = "12C6+"\nkinetic_energy = "400 MeV/n"\n')
    oxygen = study.with_values({"beam.particle": "16O8+"})
    assert (study.beam.kinetic_energy, oxygen.beam.kinetic_energy) == (4.8e9, 6.4e9)
    assert '"400 MeV/n"' in oxygen.to_toml()
    assert parse_study(oxygen.resolved().to_toml()).beam.kinetic_energy == 6.4e9
    assert oxygen.with_values({"beam.gamma": 2}).beam.kinetic_energy is None


def test_a_normalised_emittance_is_divided_by_beta_gamma(smooth):
    values = {"beam.gamma": 1.25, "beam.normalized_emittance_y": "3 um"}
    assert emittance_of(smooth.with_values(values), 1) == pytest.approx(4e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"particle": "Au"}, "particle .* is not known"),
        ({"particle": "Xx3+"}, "names no element"),
        ({"particle": "p+"}, "names no element"),
        ({"particle": "H2+"}, "for a molecule, give mass and charge"),
        ({"particle": "CO+"}, 'could be a molecule.* write "59Co\\+"'),
        ({"particle": "O2+"}, 'could be a molecule.* write "16O2\\+"'),
        *(({"particle": name}, "molecule") for name in ("HF+", "NO+", "CN-", "SF6-", "H2O+")),
        ({"particle": "300Au79+"}, "no known isotope"),
        ({"particle": "Tc5+"}, "needs a mass number"),
        ({"particle": "electron", "kinetic_energy": "1 MeV/u"}, "has no nucleons"),
        ({"kinetic_energy": "1 MeV/u"}, "needs beam.particle or beam.mass"),
        (
            {"particle": "Au79+", "total_energy": "10 GeV"},
            "total_energy gives a kinetic energy of -",
        ),
        ({"particle": "proton", "gamma": 2, "rigidity": 3}, "rigidity contradicts gamma"),
    ],
)
def test_a_fault_names_its_key_and_its_cause(keys, words):
    with pytest.raises(InputError, match=words):
        particle(**keys)


def test_gold_has_the_echo_of_a_separate_one_turn_map(examples):
    values = {"beam.particle": "Au79+", "beam.gamma": 10.5, "ring.beta": [10, 10]}
    values |= {"beam.emittance_x": 1.6e-7, "beam.emittance_y": 1.6e-7, "ring.detuning": 8750}
    values |= {"ring.vertical_detuning": None, "echo.plane": None, "echo.delay": 450}
    values |= {"dipole.kick_sigma": 4, "quadrupole.q": 0.025}
    text = (examples / "gold_vertical.toml").read_text(encoding="utf-8")
    result = run_echo(parse_study(text, None, values))
    assert result.echo.amplitude == pytest.approx(0.406, abs=0.01)
    assert "taken as 197Au79+" in result.signal.notes[0]
