"""Both exports, tracked by their own codes."""

import numpy as np
import pytest
import xtrack as xt

from kickers import Pulse, Stripline
from kickers.errors import InputError, PhysicsWarning
from lattices import export_madx, export_xsuite, load_ring, place
from lattices.madx.session import madx_session
from tests.lattices.samples import LINE, PROTON, madx_turns, steering, xsuite_turns

SLOW_SEEDS = (0, 4, 8, 9, 10)
# With no bend, the codes differ only by the exactness of their drifts.
STRAIGHT = """
f: multipole, knl = {0, 0.047}; d: multipole, knl = {0, -0.057}; gap: drift, l = 10;
ring: line = (3 * cell); cell: line = (gap, f, gap, d);
"""


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    path = tmp_path_factory.mktemp("straight") / "ring.madx"
    path.write_text(STRAIGHT)
    return load_ring(path, PROTON)


def random_kicker(ring, rng, name, at):
    is_dipole = rng.random() < 0.5
    plates = (Stripline.dipole if is_dipole else Stripline.quadrupole)(
        pipe_radius=0.025,
        plate_radius=0.02,
        half_angle=rng.uniform(0.3, 0.7),
        length=rng.uniform(0.1, 0.5),
        roll=rng.choice([0, np.pi / 2, *rng.uniform(-np.pi, np.pi, 4)]),
        offset=tuple(rng.uniform(-2e-3, 2e-3, 2) * rng.integers(2)),
    )
    order = int(rng.choice([21, 21, 20, rng.integers(2, 20)]))
    kick = plates.kick(voltage=rng.uniform(-30, 30), particle=PROTON, max_order=order)
    period = ring.optics.revolution_time
    pulse = Pulse.trapezoid(
        flat_top=rng.uniform(0.2, 2) * period, rise=rng.uniform(0.3, 1) * period
    )
    return place(
        ring,
        name,
        kick,
        at=at,
        turn=int(rng.integers(3)),
        slices=int(rng.integers(1, 5)),
        train=tuple(rng.uniform(-1, 1, rng.integers(1, 3))),
        pulse=pulse if rng.random() < 0.4 else None,
    )


def tracked_exports(ring, kickers, folder, turns, elements_only=False, **start):
    export_xsuite(ring, kickers, folder / "out.json", overwrite=True)
    export_madx(ring, kickers, folder / "out.madx", elements_only=elements_only, overwrite=True)
    own = f"beam, particle = proton, gamma = {PROTON.gamma}; {STRAIGHT}" * elements_only
    with madx_session() as session:
        session.run(own + (folder / "out.madx").read_text() + "use, sequence = ring;")
        in_madx = madx_turns(session.madx, turns, **start)
    return in_madx, xsuite_turns(xt.load(folder / "out.json"), turns, **start)[:, 0]


@pytest.mark.filterwarnings("ignore:MAD-X cannot follow the pulse")
@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=[pytest.mark.thorough] * (seed in SLOW_SEEDS)) for seed in range(12)],
)
def test_random_kickers_move_a_particle_alike_in_both_exports(straight, tmp_path, seed):
    rng = np.random.default_rng(seed)
    kickers = [random_kicker(straight, rng, *where) for where in (("a", 5.0), ("b", 33.0))]
    start = dict(zip("xy", rng.uniform(0.003, 0.007, 2) * rng.choice([-1, 1], 2), strict=True))
    in_madx, in_xsuite = tracked_exports(straight, kickers, tmp_path, 6, seed % 2 == 1, **start)
    free_madx, free_xsuite = tracked_exports(straight, [], tmp_path, 6, **start)
    effect = in_xsuite - free_xsuite
    # Xsuite follows a pulse to 1e-3 of the full kick.
    allowed = 3e-3 if any(kicker.pulse for kicker in kickers) else 1e-4
    assert np.abs(in_madx - free_madx - effect).max() < allowed * np.abs(effect).max()


def test_the_sextupole_term_of_a_bend_acts_in_track(load, fodo, tmp_path):
    kicked = [
        tracked_exports(ring, [], tmp_path, 3, x=1e-3, y=5e-4)
        for ring in (load(LINE + "b, k2 = 5;"), fodo)
    ]
    in_madx, in_xsuite = np.subtract(*kicked)
    assert np.abs(in_madx - in_xsuite).max() < 0.01 * np.abs(in_xsuite).max()


def test_a_sextupole_keeps_its_polygon_when_it_is_made_thin(load):
    polygon = "aperture = {0.005}, aper_vx = {0.02, 0, -0.02, 0}, aper_vy = {0, 0.01, 0, -0.01}"
    ring = load(f"{LINE} s: sextupole, l = 0.1, k2 = 1, {polygon}; ring: line = (s, 4 * cell);")
    with ring.madx() as madx:
        madx.input("track, onepass, onetable, aperture; start, x = 0.012; start, x = 0.022;")
        madx.input("run, turns = 1, maxaper = {1, 1, 1, 1, 1, 1}; endtrack;")
        assert list(madx.table.trackone.number[madx.table.trackone.turn == 1]) == [1]


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("b, k2 = 1;", "K2 of a thick bend"),
        ("c: collimator, l = 0.1; ring: line = (4 * cell, c);", "length of the collimator c"),
        ("use, sequence = ring; select, flag = error, full; ealign, dx = 1e-6;", "clears what"),
    ],
)
def test_kickers_for_the_users_own_deck_come_with_its_traps(load, tmp_path, ending, words):
    ring = load(LINE + ending)
    with pytest.warns(PhysicsWarning, match=words):
        export_madx(ring, [place(ring, "k", steering())], tmp_path / "k.madx", elements_only=True)


def test_what_track_cannot_carry_is_refused_by_name(load, tmp_path):
    ring = load(LINE + "m: matrix, tm211 = 0.1; ring: line = (4 * cell, m);")
    with pytest.raises(InputError, match="TM211 of m"):
        export_madx(ring, [place(ring, "k", steering())], tmp_path / "out.madx")
    assert not (tmp_path / "out.madx").exists()
