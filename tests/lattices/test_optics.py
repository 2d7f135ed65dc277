import numpy as np
import pytest

from kickers.errors import InputError
from kickers.particle import Particle, antiproton, electron
from lattices import load_ring, smooth_ring
from lattices.madx.tracking import delta_of_pt, pt_of_delta
from tests.lattices.samples import CIRCUMFERENCE, LINE, PROTON, xsuite_turns

pytestmark = pytest.mark.filterwarnings("ignore:The tunes")

KNOBS = {"tune_knobs": ["KF", "kd"], "chromaticity_knobs": ["k2f", "k2d"], "detuning_knob": "k3"}
SMOOTH = {"circumference": 40, "beta": (1.2, 2.0), "tunes": (0.7, 0.41)}


def tracked_detuning(ring, action=1e-8):
    """dνx/dJx, dνx/dJy and dνy/dJy from the mean phase advance over many turns."""
    optics = ring.optics_at(0)
    x, y = np.sqrt(2 * action * np.array([[1, 2, 1], [1, 1, 2]]))
    # Sextupoles distort the actions of opposite launches in opposite ways.
    start = optics.normalising @ np.kron([1, -1], [x, 0 * x, y, 0 * y])
    record = xsuite_turns(
        ring.line(), 1000, **dict(zip(("x", "px", "y", "py"), start, strict=True))
    )
    normalised = np.einsum("ij,jpt->ipt", np.linalg.inv(optics.normalising), record)
    z = normalised[::2] - 1j * normalised[1::2]
    window = np.hanning(999) ** 4
    tunes = np.angle(z[..., 1:] / z[..., :-1]) @ window / window.sum() / (2 * np.pi)
    tunes = (tunes[:, :3] + tunes[:, 3:]) / 2
    slopes = (tunes[:, 1:] - tunes[:, :1]) / action
    return slopes[0, 0], slopes[0, 1], slopes[1, 1]


def detuning_of(ring):
    return ring.optics.detuning, ring.optics.cross_detuning, ring.optics.vertical_detuning


def test_all_three_targets_are_met_through_the_users_knobs(fodo_file):
    ring = load_ring(
        fodo_file, PROTON, tunes=(1.79, 0.86), chromaticity=(1, -2), detuning=-40, **KNOBS
    )
    twiss = ring.full_line().twiss()
    assert (twiss.qx, twiss.qy) == pytest.approx((1.79, 0.86), abs=1e-6)
    assert (twiss.dqx, twiss.dqy) == pytest.approx((1, -2), abs=1e-3)
    # Above the half-integer, and with sextupoles, whose detuning is of second order.
    tracked = tracked_detuning(ring)
    assert tracked[0] == pytest.approx(-40, rel=2e-3)
    assert detuning_of(ring) == pytest.approx(tracked, rel=2e-3)


def test_octupoles_detune_by_the_closed_form(fodo, fodo_file):
    beta_x, beta_y = fodo.optics_at(0.3).beta
    expected = 4 * 50 / (16 * np.pi) * np.array([beta_x**2, -2 * beta_x * beta_y, beta_y**2])
    added = np.subtract(
        detuning_of(load_ring(fodo_file, PROTON, knobs={"k3": 50})), detuning_of(fodo)
    )
    assert added == pytest.approx(expected, rel=1e-4)


def test_a_ring_with_gradient_bends_keeps_its_tunes(load, session):
    deck = LINE + "kb = -0.15; kd = -0.3; kf = 0.6;"
    ring = load(deck)
    session.run(deck + "use, sequence = ring;")
    summary = session.madx.twiss().summary
    assert ring.optics.tunes == pytest.approx((summary.q1, summary.q2), abs=2e-5)
    assert ring.optics.chromaticity[0] == pytest.approx(summary.dq1 * PROTON.beta, rel=2e-3)
    assert not ring.bend_model.endswith(" 1 kick")


@pytest.mark.parametrize("s", [0.0, 0.15, 0.3, 0.777, 1.5, 23.9])
def test_optics_anywhere_equal_a_twiss_of_the_line_cut_there(tilted, s):
    line = tilted.full_line()
    line.cut_at_s([s], with_progress=False)
    twiss = line.twiss()
    row = int(np.argmin(np.abs(twiss.s - s) > 1e-9))
    local = tilted.optics_at(s)
    figures = (*local.beta, *local.alpha, *local.phase, *local.dispersion, *local.orbit)
    names = "betx bety alfx alfy mux muy dx dpx dy dpy x px y py"
    assert figures == pytest.approx([twiss[name][row] for name in names.split()], abs=2e-7)
    assert local.normalising == pytest.approx(twiss.W_matrix[row, :4, :4], abs=2e-7)
    plotted = np.interp(s, tilted.optics.s, tilted.optics.beta_x)
    assert plotted == pytest.approx(local.beta[0], rel=0.02)


@pytest.fixture(scope="module")
def tilted(tmp_path_factory):
    """A coupled ring with a closed orbit."""
    path = tmp_path_factory.mktemp("tilted") / "deck.madx"
    extra = "skew: multipole, ksl = {0, 0.02}; k: kicker, hkick = 1e-3, vkick = 5e-4;"
    path.write_text(extra + LINE.replace("cell, rf", "cell, skew, k"))
    return load_ring(path, PROTON)


@pytest.mark.parametrize(
    "particle", [antiproton(2.5e6), electron(20e6), Particle(3727.4e6, 2, 10e6)], ids=str
)
def test_the_bunch_is_stable_at_zero_in_both_codes(fodo_file, particle):
    ring = load_ring(fodo_file, particle, knobs={"voltage": 3e3})
    tune = ring.optics.rf.synchrotron_tune
    assert (ring.optics.slip_factor > 0) == (particle.gamma > 2)
    twiss = ring.line(bunched=True).twiss()
    assert (twiss.qs, twiss.zeta[0]) == pytest.approx((tune, 0), rel=2e-3, abs=1e-6)
    with ring.madx(bunched=True) as madx:
        madx.input(f"track, onepass, onetable; start, t = 1e-2; run, turns = {round(0.5 / tune)};")
        madx.input("endtrack;")
        assert madx.table.trackone.t[-1] == pytest.approx(-1e-2, rel=0.01)


def test_a_coasting_line_has_its_cavity_off(fodo):
    particles = fodo.line().build_particles(zeta=1.0)
    fodo.line().track(particles)
    assert particles.delta[0] == 0


def test_a_ring_without_rf_cannot_be_bunched(tilted):
    for ring in (tilted, smooth_ring(PROTON, **SMOOTH)):
        with pytest.raises(InputError) as refusal:
            ring.line(bunched=True)
        assert refusal.value.key == "bunched"


def test_delta_becomes_pt_at_low_beta():
    pt = pt_of_delta(np.array(1e-3), PROTON.beta)
    assert pt == pytest.approx(7.289e-5, abs=5e-9)
    assert delta_of_pt(pt, PROTON.beta) == pytest.approx(1e-3, rel=1e-14)


def test_an_aperture_loses_particles_in_both_codes(fodo_file):
    ring = load_ring(fodo_file, PROTON, aperture=0.01)
    line = ring.line()
    particles = line.build_particles(x=[0.005, 0.011], mode="set")
    line.track(particles, num_turns=5)
    assert particles.particle_id[particles.state > 0].tolist() == [0]
    assert line.get_length() == pytest.approx(CIRCUMFERENCE)
    with ring.madx() as madx:
        madx.input("track, onepass, onetable, aperture; start, x = 0.005; start, x = 0.011;")
        madx.input("run, turns = 5; endtrack;")
        table = madx.table.trackone
        assert table.number[table.turn == 5].tolist() == [1]


def test_the_smooth_ring_has_the_figures_that_it_was_given():
    ring = smooth_ring(
        PROTON, **SMOOTH, detuning=500, cross_detuning=-200, chromaticity=(-3, 2),
        momentum_compaction=0.07, synchrotron_tune=0.01,
    )  # fmt: skip
    assert tracked_detuning(ring) == pytest.approx((500, -200, 0), abs=1e-3)
    twiss = ring.line().twiss()
    assert (twiss.qx % 1, twiss.dqx, twiss.dqy) == pytest.approx((0.7, -3, 2), abs=1e-5)
    slip = -(0.07 - 1 / PROTON.gamma**2) * 40 * 1e-3
    for bunched, turns, zeta, delta in ((False, 50, 50 * slip, 1e-3), (True, 25, slip / 0.0628, 0)):
        line = ring.line(bunched)
        particles = line.build_particles(delta=1e-3, mode="set")
        line.track(particles, num_turns=turns)
        assert (particles.zeta[0], particles.delta[0]) == pytest.approx((zeta, delta), 1e-3, 1e-9)
    with pytest.raises(InputError, match="smooth"), ring.madx():
        pass


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("circumference", 0),
        ("beta", (1, -1)),
        ("beta", 1.2),
        ("tunes", (0.3, np.nan)),
        ("detuning", np.inf),
        ("synchrotron_tune", 0.5),
        ("aperture", "wide"),
    ],
)
def test_the_smooth_ring_refuses_a_wrong_value_by_its_key(key, value):
    with pytest.raises(InputError) as refusal:
        smooth_ring(PROTON, **SMOOTH | {key: value})
    assert refusal.value.key == key
