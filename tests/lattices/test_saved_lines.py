"""Lines that Xsuite saved: read whole, made steady, and given to MAD-X."""

import numpy as np
import pytest
import xtrack as xt

from kickers.errors import InputError, PhysicsWarning
from lattices import load_ring
from tests.lattices.samples import PROTON, madx_turns, xsuite_turns


@pytest.fixture
def saved(tmp_path):
    def loaded(line, name="line.json"):
        line.to_json(tmp_path / name)
        return load_ring(tmp_path / name, PROTON)

    return loaded


def test_an_xsuite_line_is_tuned_by_its_own_knobs_and_keeps_its_dipole_kick(fodo, tmp_path):
    line = fodo.full_line()
    line.insert("both", xt.Multipole(knl=[1e-4, 0, 0.1]), at=0.5, with_progress=False)
    line.to_json(tmp_path / "line.json")
    ring = load_ring(tmp_path / "line.json", PROTON, tunes=(1.705, 1.106), tune_knobs=["kf", "kd"])
    with ring.madx() as madx:
        twiss = madx.twiss()
        assert twiss.summary.q1 == pytest.approx(1.705, abs=1e-3)
        assert twiss.x[0] == pytest.approx(ring.optics_at(0).orbit[0], rel=1e-2)
        assert abs(twiss.x[0]) > 1e-5


def test_what_an_earlier_job_left_in_an_xsuite_line_is_undone(fodo, tmp_path):
    line = fodo.full_line()
    line.twiss_default["delta0"] = 1e-3
    line.configure_radiation("quantum")
    line.enable_time_dependent_vars = True
    line.to_json(tmp_path / "line.json")
    with pytest.warns(PhysicsWarning, match="radiation|time-dependent") as caught:
        ring = load_ring(tmp_path / "line.json", PROTON)
    assert len(caught) == 2
    assert ring.optics.tunes == pytest.approx(fodo.optics.tunes, abs=1e-9)


def test_a_line_that_would_need_a_compiler_is_refused(fodo, tmp_path):
    line = fodo.full_line()
    line.freeze_longitudinal(True)
    line.to_json(tmp_path / "line.json")
    with pytest.raises(InputError, match="frozen"):
        load_ring(tmp_path / "line.json", PROTON)


def test_an_element_that_madx_lacks_is_refused_by_name(fodo, tmp_path):
    line = fodo.full_line()
    line.insert("lens; stop", xt.Elens(), at=0.5, with_progress=False)
    line.to_json(tmp_path / "line.json")
    with pytest.raises(InputError, match="Elens lens; stop"):
        load_ring(tmp_path / "line.json", PROTON).deck()


def test_json_that_is_no_line_is_refused(tmp_path):
    (tmp_path / "a.json").write_text('{"name": 1}')
    with pytest.raises(InputError, match="not an Xsuite line"):
        load_ring(tmp_path / "a.json", PROTON)


def test_a_compressed_line_is_read(fodo, saved):
    assert saved(fodo.full_line(), "line.json.gz").optics.tunes == pytest.approx(fodo.optics.tunes)


@pytest.mark.filterwarnings("ignore:The tunes")
@pytest.mark.parametrize(
    "slicing",
    [None, xt.Teapot(2), xt.Uniform(3), xt.Uniform(2, mode="thick")],
    ids=["whole", "teapot", "uniform", "thick"],
)
def test_a_line_with_errors_goes_to_madx_sliced_or_whole(fodo, saved, slicing):
    line = fodo.full_line()
    line["qf"].shift_x, line["qd"].shift_y, line["qd"].rot_s_rad = 2e-4, -1e-4, 0.01
    line["b"].k2, line["b"].edge_entry_angle, line["qd"].knl[2] = 0.5, 0.05, 0.1
    line.insert("box", xt.LimitRect(min_x=-0.01, max_x=0.02), at=0.5, with_progress=False)
    if slicing:
        line.slice_thick_elements([xt.Strategy(slicing), xt.Strategy(None, element_type=xt.Drift)])
    ring, twiss = saved(line), line.twiss4d()
    with ring.madx() as madx:
        theirs = madx.twiss()
        assert (theirs.summary.q1, theirs.summary.q2) == pytest.approx(
            (twiss.qx, twiss.qy), abs=5e-5
        )
        assert (theirs.x[0], theirs.y[0]) == pytest.approx((twiss.x[0], twiss.y[0]), rel=0.01)
        madx.input("tr$macro(turn): macro = {};")
        expected = xsuite_turns(line, 3, x=5e-4, y=5e-4)[:, 0]
        assert madx_turns(madx, 3, x=5e-4, y=5e-4) == pytest.approx(expected, abs=5e-6)
        madx.input("track, onepass, onetable, aperture; start, x = 0.012; start, x = -0.012;")
        madx.input("run, turns = 1, maxaper = {1, 1, 1, 1, 1, 1}; endtrack;")
        assert list(madx.table.trackone.number[madx.table.trackone.turn == 1]) == [1]


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (xt.SRotation, {"angle": 1.0}),
        (xt.XRotation, {"angle": 0.01}),
        (xt.YRotation, {"angle": 0.01}),
        (xt.Solenoid, {"length": 0.2, "ks": 0.2}),
        (xt.Wire, {"L_phy": 1.0, "L_int": 1.0, "current": 10.0, "xma": 0.03, "yma": 0.02}),
        (xt.SimpleThinQuadrupole, {"knl": [0, 0.005]}),
        (xt.SimpleThinBend, {"knl": [0.0101], "hxl": 0.01, "length": 0.1}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_each_counterpart_tracks_as_its_element(fodo, saved, kind, settings):
    line, start = fodo.full_line(), {"x": 3e-4, "y": 2e-4}
    line.insert("extra", kind(**settings), at=0.7, with_progress=False)
    tracked = []
    for ring in (saved(line), fodo):
        with ring.madx() as madx:
            madx.input("tr$macro(turn): macro = {};")
            tracked.append(
                [madx_turns(madx, 1, **start), xsuite_turns(ring.line(), 1, **start)[:, 0]]
            )
    in_madx, in_xsuite = np.subtract(*tracked)
    assert np.abs(in_madx - in_xsuite).max() < 0.01 * np.abs(in_xsuite).max()


def test_a_line_that_skips_the_end_of_its_turns_counts_them_again(fodo, saved):
    line = fodo.full_line()
    line.skip_end_turn_actions, line.reset_s_at_end_turn = True, False
    expected = xsuite_turns(fodo.line(), 5, x=1e-3)
    assert xsuite_turns(saved(line).line(), 5, x=1e-3) == pytest.approx(expected, abs=1e-12)


def exciter(strength):
    return xt.Exciter(
        knl=[strength], samples=np.ones(4), sampling_frequency=1e6, frev=1e6, start_turn=3000
    )


def test_what_depends_on_the_turn_is_named_unless_it_is_off(fodo, saved):
    idle, late = fodo.full_line(), fodo.full_line()
    idle.insert("pinger", exciter(0.0), at=0.5, with_progress=False)
    late.insert("pinger", exciter(1e-3), at=0.5, with_progress=False)
    assert saved(idle).unsteady == ()
    with pytest.warns(PhysicsWarning, match="Exciter pinger depends on the turn"):
        ring = saved(late)
    with pytest.raises(InputError, match="Exciter pinger"):
        ring.deck()
