import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest

from kickers.errors import PhysicsWarning
from lattices import iota
from lattices.loading import IOTA_DECK
from lattices.resonances import resonance_warnings
from lattices.xsuite.normal_form import detuning
from tests.lattices.samples import PROTON, xsuite_turns


@pytest.fixture(scope="module")
def design():
    with pytest.warns(PhysicsWarning, match="coupling resonance Qx − Qy = 0"):
        return iota(PROTON)


def test_the_deck_gives_the_design_tunes_in_both_codes(design, session):
    session.run(IOTA_DECK.read_text() + "rf_voltage = 0; use, sequence = iota;")
    summary = session.madx.twiss().summary
    assert (summary.q1, summary.q2) == pytest.approx((5.3, 5.3), abs=5e-6)
    # Without the fringe fields of the edges, Qy would be 5.358.
    assert design.optics.tunes == pytest.approx((5.3, 5.3), abs=5e-6)
    chromaticity = np.array([summary.dq1, summary.dq2]) * PROTON.beta
    assert design.optics.chromaticity == pytest.approx(chromaticity, abs=0.001)


def test_the_design_optics_are_the_published_ones(design):
    optics = design.optics
    assert optics.circumference == pytest.approx(39.95567226, abs=1e-8)
    assert optics.chromaticity == pytest.approx((-9.46, -7.77), abs=0.005)
    assert optics.momentum_compaction == pytest.approx(0.0680, abs=5e-5)
    assert optics.revolution_time == pytest.approx(1.829e-6, abs=5e-10)
    assert optics.rf.synchrotron_tune == pytest.approx(0.0100, abs=5e-5)
    assert (optics.rf.harmonic, optics.rf.voltage) == (4, pytest.approx(847))
    assert optics.detuning == pytest.approx(1.0, abs=0.05)


def test_a_coupled_ring_leaves_the_coupling_resonance_by_a_small_change():
    with warnings.catch_warnings(action="ignore", category=PhysicsWarning):
        plain, coupled = (
            iota(PROTON, tunes=(5.295, 5.445), knobs={"ksqa1": skew}) for skew in (0.0, 0.1)
        )
    assert coupled.optics.tunes == pytest.approx((5.295, 5.445), abs=1e-7)
    assert dict(coupled.knobs) | {"ksqa1": 0.0} == pytest.approx(dict(plain.knobs), abs=0.01)


def test_the_working_point_is_set_without_a_warning(tuned_iota):
    optics = tuned_iota.optics
    assert optics.tunes == pytest.approx((5.29, 5.41), abs=1e-7)
    assert optics.detuning == pytest.approx(150, abs=0.01)
    assert dict(tuned_iota.knobs)["koct"] == pytest.approx(1500, rel=0.005)
    assert tuned_iota.bend_model == "bend-kick-bend, 1 kick"
    assert tuned_iota.warnings == ()
    assert (tuned_iota.pipe_radius, tuned_iota.aperture) == (0.025, None)


def test_the_cross_detuning_is_the_reference_value_and_what_the_edges_add(tuned_iota):
    line = tuned_iota.line()
    assert detuning(line)[1] == pytest.approx(tuned_iota.optics.cross_detuning)
    line.configure_bend_model(edge="linear")
    assert detuning(line)[1] == pytest.approx(-339, rel=0.005)


def test_madx_gets_the_ring_as_tuned_and_can_track_its_thick_octupoles(tuned_iota):
    with tuned_iota.madx() as madx:
        summary = madx.twiss().summary
        madx.input("track, onepass, onetable; start, x = 2e-4; run, turns = 3; endtrack;")
        tracked = madx.table.trackone.x[1:]
    assert (summary.q1, summary.q2) == pytest.approx((5.29, 5.41), abs=5e-6)
    assert tracked == pytest.approx(xsuite_turns(tuned_iota.line(), 3, x=2e-4)[0, 0], abs=1e-7)


def test_the_stripped_line_tracks_as_the_full_one(tuned_iota):
    start = {"x": 3e-3, "y": 2e-3, "delta": 1e-3, "zeta": 0.3}
    stripped, full = tuned_iota.line(bunched=True), tuned_iota.full_line(bunched=True)
    assert len(stripped.element_names) < 0.65 * len(full.element_names)
    assert xsuite_turns(stripped, 20, **start) == pytest.approx(
        xsuite_turns(full, 20, **start), abs=1e-12
    )


def test_the_drift_detuning_is_what_exact_drifts_add(tuned_iota):
    line = tuned_iota.line()
    line.configure_drift_model("exact")
    added = detuning(line)[0] - tuned_iota.optics.detuning
    assert tuned_iota.optics.drift_detuning == pytest.approx(added, rel=0.02)


def test_the_free_drifts_are_slots_and_the_nonlinear_magnet_is_not(tuned_iota):
    def is_free(start, end):
        return any(slot.start <= start and end <= slot.end for slot in tuned_iota.slots)

    assert all(is_free(*stretch) for stretch in ((0, 0.9), (17.82, 18.75), (21.21, 22.14)))
    assert not is_free(5.5, 5.6)


def test_a_ring_pickles_and_is_the_same_in_another_process(tuned_iota, capfd):
    script = (
        "import sys, lattices; from kickers.particle import proton\n"
        "assert not {'xtrack', 'cpymad'} & set(sys.modules)\n"
        "print(lattices.iota(proton(2.5e6), tunes=(5.29, 5.41), detuning=150).fingerprint)"
    )
    other = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (other.stdout, other.stderr) == (tuned_iota.fingerprint + "\n", "")
    copy = pickle.loads(pickle.dumps(tuned_iota))
    assert copy == tuned_iota
    assert np.array_equal(copy.table.normalising, tuned_iota.table.normalising)
    copy.line(bunched=True)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("tunes", "resonances"),
    [
        ((5.29, 5.41), []),
        ((5.30, 5.30), ["Qx − Qy = 0"]),
        ((5.29, 5.22), ["2Qx + 2Qy = 21"]),
        ((5.335, 5.44), ["3Qx = 16"]),
        ((5.495, 5.41), ["2Qx = 11"]),
    ],
)
def test_each_near_resonance_is_named_once(tunes, resonances):
    sentences = resonance_warnings(tunes)
    assert len(sentences) == len(resonances)
    assert all(name in sentence for name, sentence in zip(resonances, sentences, strict=True))
