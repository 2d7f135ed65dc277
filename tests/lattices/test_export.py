import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xtrack as xt

from kickers import Stripline
from kickers.errors import InputError
from lattices import export_madx, export_xsuite, place, smooth_ring
from lattices.insertion import add_kickers
from tests.lattices.samples import LINE, PROTON, madx_turns, rich_kick, steering, xsuite_turns

# Prints, for each code, the optics and the kick on each turn of particles far apart in ζ. Each
# turn starts afresh just ahead of the slice, so that the ring's own differences do not count.
STRANGER = r"""
import json, re, sys
import numpy as np, xtrack as xt
from cpymad.madx import Madx

x, y, zetas, found = 0.008, -0.011, [0.0, 1e-3, -15.0, 500.0], {}
line = xt.load("ring.json")
twiss, angle = line.twiss(), line.survey().theta[-1]
found["xsuite"] = {"tunes": [twiss.qx, twiss.qy], "orbit": abs(twiss.x).max(), "angle": angle}
madx = Madx(stdout=False)
madx.call("ring.madx")
madx.use("iota")
twiss, angle = madx.twiss(), madx.survey().theta[-1]
tunes = [twiss.summary.q1, twiss.summary.q2]
found["madx"] = {"tunes": tunes, "orbit": abs(twiss.x).max(), "angle": angle}
parts = madx.sequence.iota.element_names()
for name in ("dipole", "quadrupole"):
    kicks = []
    for turn in range(4):
        particles = line.build_particles(x=x, y=y, zeta=zetas, mode="set")
        particles.at_turn[:] = turn
        row = line.element_names.index(name + ".kick1")
        line.track(particles, ele_start=row, num_elements=1)
        kicks.append([list(particles.px), list(particles.py)])
    found["xsuite"][name] = kicks
    own = "".join(f"{part}, at = 0;" for part in parts if re.match(name + r"\.(steer|kick)", part))
    madx.input(f"only_{name}: sequence, l = 40; {own} endsequence;")
    madx.input(f"use, sequence = only_{name}; track, onepass, onetable, update;")
    for zeta in zetas:
        madx.input(f"start, x = {x}, y = {y}, t = {zeta};")
    madx.input("run, turns = 4, maxaper = {1, 1, 1, 1, 1e9, 1}; endtrack;")
    table = madx.table.trackone
    kicks = np.diff([table.px.reshape(5, 4), table.py.reshape(5, 4)], axis=1)
    found["madx"][name] = kicks.transpose(1, 0, 2).tolist()
assert not {"kickers", "lattices", "tracking"} & set(sys.modules)
json.dump(found, open("found.json", "w"))
"""


def test_both_exports_run_for_a_stranger_and_give_the_same_kick_once(tuned_iota, tmp_path):
    plates = {"pipe_radius": 0.025, "plate_radius": 0.02, "length": 0.2, "roll": 0.3}
    dipole = Stripline.dipole(half_angle=0.567, **plates).kick(voltage=3e3, particle=PROTON)
    quadrupole = Stripline.quadrupole(half_angle=0.5, **plates).kick(voltage=500, particle=PROTON)
    kickers = [
        place(tuned_iota, "dipole", dipole, at=0.45, slices=1),
        place(tuned_iota, "quadrupole", quadrupole, at=18.6, turn=2, slices=1),
    ]
    export_madx(tuned_iota, kickers, tmp_path / "ring.madx", bunched=False)
    export_xsuite(tuned_iota, kickers, tmp_path / "ring.json", bunched=False)
    subprocess.run([sys.executable, "-c", STRANGER], cwd=tmp_path, check=True, capture_output=True)
    found = json.loads((tmp_path / "found.json").read_text())
    assert set(found) == {"madx", "xsuite"}
    for code in found.values():
        assert code["tunes"] == pytest.approx([5.29, 5.41], abs=5e-6)
        assert (code["orbit"], code["angle"]) == pytest.approx((0, -2 * np.pi), abs=1e-10)
        for kicker in kickers:
            expected = np.zeros((4, 2, 4))
            expected[kicker.turn] = np.array(kicker.kick.deflection(0.008, -0.011))[:, None]
            assert np.array(code[kicker.name]) == pytest.approx(expected, rel=1e-12, abs=1e-18)


@pytest.mark.parametrize("elements_only", [False, True])
def test_the_export_works_in_a_deck_that_has_its_own_macro(load, session, tmp_path, elements_only):
    deck = (
        LINE + "add(tt): macro = { seen = seen + tt; }; tr$macro(tt): macro = { exec, add(tt); };"
    )
    ring = load(deck)
    kickers = [place(ring, "k", steering(1e-5), at=6.7, turn=1)]
    export_madx(ring, kickers, tmp_path / "out.madx", elements_only=elements_only)
    session.run(
        deck * elements_only + (tmp_path / "out.madx").read_text() + "use, sequence = ring;"
    )
    expected = xsuite_turns(add_kickers(ring.line(), ring, kickers), 3)[:, 0]
    assert madx_turns(session.madx, 3) == pytest.approx(expected, abs=1e-8)
    assert session.madx.globals["seen"] == 1 + 2 + 3


def test_a_macro_from_outside_the_deck_is_kept_on_request(fodo, session, tmp_path):
    export_madx(fodo, [place(fodo, "k", steering())], tmp_path / "out.madx", elements_only=True)
    own = "tr$macro(n): macro = { last = n; }; own_tr_macro = 1;"
    session.run(LINE + own + (tmp_path / "out.madx").read_text())
    assert madx_turns(session.madx, 2)[0].any()
    assert session.madx.globals["last"] == 2


def test_xsuite_elements_install_by_the_lines_that_come_with_them(fodo, tmp_path):
    path, line = str(tmp_path / "kickers.json"), fodo.full_line()
    kickers = [
        place(fodo, "a", rich_kick(), at=0.5, slices=2),
        place(fodo, "b", steering(), at=0.8, turn=1),
    ]
    export_xsuite(fodo, kickers, path, elements_only=True)
    exec("\n".join(xt.load(path).metadata["install"]), {"xt": xt, "path": path, "line": line})
    expected = xsuite_turns(add_kickers(fodo.line(), fodo, kickers), 3, x=1e-3)
    assert xsuite_turns(line, 3, x=1e-3) == pytest.approx(expected, abs=1e-13)


def test_harmonics_past_21_are_refused_for_madx_and_kept_for_xsuite(fodo, tmp_path):
    kickers = [place(fodo, "k", rich_kick(22), slices=1)]
    for elements_only in (False, True):
        with pytest.raises(InputError, match="max_order"):
            export_madx(fodo, kickers, tmp_path / "out.madx", elements_only=elements_only)
    assert not list(tmp_path.iterdir())
    export_xsuite(fodo, kickers, tmp_path / "out.json")
    exciter = xt.load(tmp_path / "out.json").get("k.kick1")
    assert exciter.knl * float(exciter.samples[1]) == pytest.approx(kickers[0].kick.knl, rel=1e-15)


def test_names_that_differ_only_in_case_are_refused(fodo, tmp_path):
    kicker = place(fodo, "k", steering(), at=0.5)
    with pytest.raises(InputError, match="more than case"):
        export_madx(fodo, [kicker, replace(kicker, name="K", at=0.9)], tmp_path / "out.madx")


@pytest.mark.parametrize("bunched", [False, True])
def test_the_smooth_ring_survives_its_export(tmp_path, bunched):
    ring = smooth_ring(
        PROTON, circumference=40, beta=(1, 2), tunes=(0.3, 0.4), detuning=90, synchrotron_tune=0.01
    )
    kickers, start = [place(ring, "k", steering(), turn=1)], {"x": 1e-3, "delta": 1e-3}
    export_xsuite(ring, kickers, tmp_path / "out.json", bunched=bunched)
    lines = (xt.load(tmp_path / "out.json"), add_kickers(ring.line(bunched), ring, kickers))
    assert np.array_equal(*(xsuite_turns(line, 5, **start) for line in lines))
    assert np.array_equal(*(line.record_last_track.zeta for line in lines))


@pytest.mark.parametrize("export", [export_madx, export_xsuite])
def test_kickers_placed_apart_may_not_overlap_in_an_export(fodo, tmp_path, export):
    kickers = [place(fodo, name, steering()) for name in ("first", "second")]
    with pytest.raises(InputError, match="over the stripline first"):
        export(fodo, kickers, tmp_path / "ring.json")
