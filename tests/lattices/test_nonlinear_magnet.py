import math

import numpy as np
import pytest
import xtrack as xt

from kickers import InputError
from lattices import export_madx, export_xsuite, iota
from lattices.madx.session import madx_session
from tests.lattices.samples import PROTON

T, C = 0.22, 0.0081055
CENTRE, WAIST = 5.81094078, 0.9 / math.tan(0.3 * math.pi)

pytestmark = pytest.mark.filterwarnings("ignore:.*resonance:kickers.errors.PhysicsWarning")


@pytest.fixture(scope="module")
def ring():
    return iota(PROTON, nonlinear_magnet={"t": T})


def test_small_amplitudes_have_the_tunes_and_the_detuning_of_the_potential(ring):
    assert ring.optics.tunes == pytest.approx((5.36005, 5.22452), abs=1e-5)
    smooth = [5 + 0.3 * math.sqrt(1 + sign * 2 * T) for sign in (1, -1)]
    assert ring.optics.tunes == pytest.approx(smooth, abs=1e-4)
    # The average of the potential's term 2 t x⁴ / (3 c²).
    assert ring.optics.detuning == pytest.approx(0.6 * T / (C**2 * (1 + 2 * T)), rel=5e-3)


def test_the_magnet_leaves_the_free_slots_as_they_were(ring, tuned_iota):
    ends = [[(slot.start, slot.end) for slot in each.slots] for each in (ring, tuned_iota)]
    np.testing.assert_allclose(*ends, atol=1e-9)


def invariants(x, px, y, py):
    """Those of Danilov and Nagaitsev, from coordinates at the waist."""
    x, y = x / (C * WAIST**0.5), y / (C * WAIST**0.5)
    px, py = px * WAIST**0.5 / C, py * WAIST**0.5 / C
    z = x + 1j * y
    shape = np.arcsin(z) / np.sqrt(1 - z**2)
    return (
        (px**2 + py**2 + x**2 + y**2) / 2 + T * (z * shape).real,
        (x * py - y * px) ** 2 + px**2 + x**2 + T * (2 * x * shape).real,
    )


def test_large_amplitudes_keep_both_invariants(ring):
    line = ring.line()
    line.cut_at_s([CENTRE])
    line.cycle(int(np.searchsorted(line.get_table().s, CENTRE - 1e-6)))
    particles = line.build_particles(x=[1e-3, 3e-3], y=1e-3)
    line.track(particles, num_turns=200, turn_by_turn_monitor=True)
    seen = line.record_last_track
    # Without their terms in t, both would vary by 11%.
    for invariant in invariants(seen.x, seen.px, seen.y, seen.py):
        assert np.all(invariant.std(axis=1) < 0.01 * invariant.mean(axis=1))


def test_both_exports_track_alike_and_lose_what_passes_the_singularity(ring, tmp_path):
    export_xsuite(ring, [], tmp_path / "ring.json")
    export_madx(ring, [], tmp_path / "ring.madx")
    line = xt.load(tmp_path / "ring.json")
    narrowest = line["nonlinear_magnet..9_aper"]
    edge = C * math.sqrt(WAIST + 0.05**2 / WAIST)
    assert (narrowest.min_x, narrowest.max_x) == pytest.approx((-edge, edge))

    offsets = [5e-4, 2e-2]
    particles = line.build_particles(x=offsets, y=2.5e-4)
    line.track(particles, num_turns=3)
    particles.sort(interleave_lost_particles=True)
    assert list(particles.state > 0) == [True, False]
    assert line.element_names[particles.at_element[1]].startswith("nonlinear_magnet")
    with madx_session() as session:
        session.run((tmp_path / "ring.madx").read_text() + "use, sequence = iota;")
        starts = "".join(f"start, x = {x}, y = 2.5e-4;" for x in offsets)
        run = "run, turns = 3, maxaper = {1, 1, 1, 1, 1e9, 1};"
        session.run(f"track, onepass, onetable, aperture, recloss; {starts} {run} endtrack;")
        table, lost = session.madx.table.trackone, session.madx.table.trackloss
        assert list(lost.number) == [2]
        assert lost.element[0].lower().startswith("nonlinear_magnet")
        # TRACK's simpler bends make a difference of the second order.
        assert (table.x[-1], table.y[-1]) == pytest.approx(
            (particles.x[0], particles.y[0]), abs=5e-6
        )
        ours, theirs = line["nonlinear_magnet..1"], session.madx.elements["nonlinear_magnet..1"]
        assert (theirs.knll, theirs.cnll) == pytest.approx((ours.knll, ours.cnll), rel=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nonlinear_magnet": {"t": 0.5}}, "nonlinear_magnet.t = 0.5 makes the vertical"),
        ({"nonlinear_magnet": {"t": -0.6}}, "nonlinear_magnet.t = -0.6 makes the horizontal"),
        ({"nonlinear_magnet": {"t": 0.2, "c": 0}}, "nonlinear_magnet.c"),
        ({"nonlinear_magnet": {"c": 0.01}}, "nonlinear_magnet.t is missing"),
        ({"nonlinear_magnet": 0.2}, "takes t and c alone"),
        ({"nonlinear_magnet": {"t": 0.2}, "knobs": {"NL_T": 0.7}}, "only nonlinear_magnet may"),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        iota(PROTON, **settings)
