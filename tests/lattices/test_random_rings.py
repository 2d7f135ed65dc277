"""Seeded rings of all that MAD-X tracks, against a plain MAD-X that has only read the deck."""

import os
import warnings

import numpy as np
import pytest
import xtrack as xt
from cpymad.madx import Madx, TwissFailed

from kickers.errors import InputError, PhysicsWarning
from kickers.particle import proton
from lattices import load_ring
from lattices.madx.tracking import pt_of_delta
from lattices.xsuite.normal_form import wrapped
from tests.lattices.random_rings import random_deck

PARTICLE = proton(300e6)
# A longer search needs only a larger number here.
SEEDS = range(int(os.environ.get("RANDOM_RINGS", 6)))
STEP = 1e-4
SIZES = np.array([0.01, 0.002, 0.01, 0.002])[:, None]
FATAL_TO_TRACK = {"sextupole", "octupole", "elseparator"}
DEFLECTORS = {"rfmultipole", "crabcavity"}


def plain_tunes(madx, delta):
    summary = madx.twiss(pt=float(pt_of_delta(np.array(delta), PARTICLE.beta))).summary
    return np.array([summary.q1, summary.q2])


def survivors_in_madx(madx, start):
    launches = "".join("start, x={}, px={}, y={}, py={};".format(*row) for row in start.T)
    run = "run, turns = 1, maxaper = {1, 1, 1, 1, 1e9, 1};"
    madx.input(f"track, onepass, onetable, aperture; {launches} {run} endtrack;")
    table = madx.table.trackone
    return np.isin(np.arange(start.shape[1]) + 1, table.number[table.turn == 1])


def survivors_in_xsuite(line, start):
    x, px, y, py = start
    particles = xt.Particles(mass0=PARTICLE.mass, p0c=PARTICLE.momentum, x=x, px=px, y=y, py=py)
    line.track(particles)
    return particles.state[np.argsort(particles.particle_id)] > 0


def differences(seed, folder):
    """What differs from plain MAD-X, and the ring's warnings."""
    (folder / "ring.madx").write_text(random_deck(seed))
    with warnings.catch_warnings(action="ignore", category=PhysicsWarning):
        ring = load_ring(folder / "ring.madx", PARTICLE)
    start = SIZES * np.random.default_rng(seed).standard_normal((4, 100))
    line = ring.line()
    # Particles within 3% of an aperture may go either way.
    inner, outer = (survivors_in_xsuite(line, scale * start) for scale in (0.97, 1.03))
    with Madx(stdout=False, cwd=folder) as madx:
        madx.call("ring.madx")
        kinds = {element.name: element.base_name for element in madx.sequence.ring.elements}
        # The beam coasts.
        madx.input("".join(f"{name}, volt = 0;" for name in kinds if kinds[name] == "rfcavity"))
        if is_tracked := FATAL_TO_TRACK.isdisjoint(kinds.values()):
            plain = survivors_in_madx(madx, start)
        # TWISS would let T drift through a deflector's phases.
        madx.input("".join(f"{name}, freq = 0;" for name in kinds if kinds[name] in DEFLECTORS))
        tunes, above, below = (plain_tunes(madx, delta) for delta in (0, STEP, -STEP))
    with ring.madx() as madx:
        exported = survivors_in_madx(madx, start)
    clear = (inner == outer) & (inner == survivors_in_xsuite(line, start))
    # TRACK's bends lack the second-order terms of TWISS, on which a particle's fate may hang.
    line.configure_bend_model(core="expanded", edge="linear")
    clear &= inner == survivors_in_xsuite(line, start)
    assert clear.mean() > 0.8
    agreed = {
        "tunes": np.abs(wrapped(tunes - ring.optics.tunes)).max() < 1e-5,
        "chromaticity": np.abs((above - below) / (2 * STEP) - ring.optics.chromaticity).max()
        < 0.01,
        "survivors": not is_tracked or np.array_equal(plain[clear], inner[clear]),
        "survivors of the export": np.array_equal(exported[clear], inner[clear]),
    }
    return [name for name, agrees in agreed.items() if not agrees], ring.warnings, inner


def test_random_rings_agree_with_plain_madx_or_name_the_element_that_differs(tmp_path):
    named, with_losses = [], 0
    for seed in SEEDS:
        try:
            faults, said, survivors = differences(seed, tmp_path)
        except InputError:
            # A few draws fall into a stop band, and must do so in MAD-X too.
            with Madx(stdout=False, cwd=tmp_path) as madx:
                madx.call("ring.madx")
                with pytest.raises(TwissFailed):
                    madx.twiss()
            continue
        with_losses += 0.05 < survivors.mean() < 0.95
        if faults:
            assert any("first element whose maps differ" in text for text in said), (seed, faults)
            named.append(seed)
    assert len(named) <= len(SEEDS) / 10, named
    assert with_losses > len(SEEDS) / 2
