import pytest

from kickers import InputError, PhysicsWarning
from tracking import run_echo
from tracking.experiment.rings import ring_of
from tracking.jobs.scan.axes import read_axes


@pytest.fixture(scope="module")
def with_magnet(example):
    values = {"ring.nonlinear_magnet.t": 0.1, "ring.nonlinear_magnet.c": "0.01 m^0.5"}
    return example.with_values(values)


def test_the_theory_warns_that_it_simplifies_the_magnet(with_magnet):
    with pytest.warns(PhysicsWarning) as caught:
        run_echo(with_magnet.with_values({"simulation.engine": "theory"}))
    assert any("nonlinear magnet's detuning" in str(each.message) for each in caught)


def test_with_the_magnet_the_whole_ring_gets_the_working_point(with_magnet):
    ring = ring_of(with_magnet)
    assert ring.optics.tunes == pytest.approx((5.29, 5.41), abs=1e-6)
    assert ring.optics.detuning == pytest.approx(150, abs=0.01)
    # The design's β at 0.05 m from the waist, though the tuned ring has another.
    lens, beta = ring.line()["nonlinear_magnet..9"], 0.657712
    assert (lens.knll, lens.cnll) == pytest.approx((1e-6 / beta, 0.01 * beta**0.5), rel=1e-5)


def test_the_magnets_strength_can_be_scanned(example):
    (axis,) = read_axes(example, {"ring.nonlinear_magnet.t": "0:0.2:3"})
    assert axis.values == (0.0, 0.1, 0.2)


def test_only_iota_has_the_magnet(smooth):
    with pytest.raises(InputError, match=r"ring\.nonlinear_magnet has no meaning"):
        ring_of(smooth.with_values({"ring.nonlinear_magnet.t": 0.1}))
