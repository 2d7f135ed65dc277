import numpy as np
import pytest

from kickers.kick import kick_per_volt
from lattices.insertion import add_kickers
from tracking.experiment.installation import place_kickers
from tracking.experiment.kicks import stripline_of
from tracking.experiment.rings import ring_of
from tracking.study.example import example_study


def test_the_skew_and_feed_down_terms_of_crooked_plates_reach_the_tracked_kick():
    study = example_study().with_values(
        {
            "ring": {
                "lattice": "smooth",
                "circumference": 40,
                "beta": [2, 2],
                "tunes": [5.25, 5.25],
            },
            "quadrupole": None,
            "dipole.at": None,
            "dipole.thickness": "1 mm",
            "dipole.offset": ["1 mm", "2 mm"],
            "dipole.plate_offsets": [[0, "1 mm"], [0, 0]],
            "dipole.plate_voltages": [1, 0.9],
        }
    )
    ring, x, y = ring_of(study), 2e-3, -1e-3
    dipole = place_kickers(study, ring)["dipole"]
    line = add_kickers(ring.line(), ring, [dipole])
    particle = line.build_particles(x=x, y=y)
    line.track(particle)
    field = np.array(stripline_of(study, "dipole").field().electric_field(x, y))
    kick = study.dipole.voltage * 0.2 * kick_per_volt(dipole.kick.particle, "counter") * field
    # A quarter of a betatron period turns the kick into a displacement of β times it.
    assert [particle.x[0], particle.y[0]] == pytest.approx(2 * kick, rel=1e-7)
