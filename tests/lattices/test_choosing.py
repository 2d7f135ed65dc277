"""Whether the ring that is loaded is the one that the deck meant."""

from pathlib import Path

import pytest
import xtrack as xt

from kickers.errors import InputError, PhysicsWarning
from kickers.particle import Particle
from lattices import load_ring
from lattices.xsuite.support import check_xsuite
from tests.lattices.samples import LINE, PROTON

ELEMENTS = LINE.partition("ring:")[0]


@pytest.mark.parametrize(
    "lines",
    [
        "ring: line = (4 * cell, rf); back: line = (-ring);",
        "back: line = (rf, -4 * cell); ring: line = (4 * cell, rf);",
    ],
)
def test_of_a_ring_and_its_mirror_image_the_ring_is_chosen(load, fodo, lines):
    with pytest.warns(PhysicsWarning, match="back.* Set ring.sequence"):
        ring = load(ELEMENTS + lines)
    assert (ring.name, ring.slots) == ("ring", fodo.slots)
    assert load(ELEMENTS + lines, sequence="back").slots != fodo.slots


@pytest.mark.parametrize(("cells", "degrees"), [(1, 90), (8, 720)])
def test_bends_that_do_not_close_draw_a_warning(load, cells, degrees):
    with pytest.warns(PhysicsWarning) as caught:
        load(f"{ELEMENTS} ring: line = ({cells} * cell);")
    assert any(f"add up to {degrees}°, not 360°" in str(each.message) for each in caught)


def test_a_deck_with_no_beam_keeps_its_volts(load):
    gold = Particle(mass=183.43e9, charge=79, kinetic_energy=197 * 2.5e6)
    assert load(LINE, gold, knobs={"voltage": 3e5}).optics.rf.voltage == pytest.approx(3e5)


def test_tunes_are_matched_from_far_away(load):
    deck = """kf = 0.15; kd = -0.14; d: drift, l = 10;
        qf: multipole, knl := {0, kf}; qd: multipole, knl := {0, kd};
        cell: line = (qf, d, qd, d); ring: line = (150 * cell);"""
    ring = load(deck, tunes=(33.29, 29.41), tune_knobs=["kf", "kd"])
    assert ring.optics.tunes == pytest.approx((33.29, 29.41), abs=1e-5)


def test_a_table_is_copied_where_no_link_can_be_made(tmp_path, monkeypatch, fodo):
    def refuse(*_, **__):
        raise OSError(1314, "A required privilege is not held by the client")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    (tmp_path / "strengths.tfs").write_text('@ TYPE %04s "USER"\n* NAME K\n$ %s %le\n "QD" -1.65\n')
    reading = 'readtable, file = "strengths.tfs", table = own; kd = table(own, k, 1);'
    (tmp_path / "deck.madx").write_text(f"{LINE} kd = 0; {reading}")
    ring = load_ring(tmp_path / "deck.madx", PROTON)
    assert ring.optics.tunes == pytest.approx(fodo.optics.tunes, abs=1e-9)


def test_an_xsuite_that_lacks_what_is_used_is_refused_by_name(monkeypatch):
    monkeypatch.delattr(xt, "BeamStatsMonitor")
    with pytest.raises(InputError, match=r"Xsuite .* lacks .*BeamStatsMonitor"):
        check_xsuite.__wrapped__()
