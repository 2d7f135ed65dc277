"""`track` against `line.track`."""

import numpy as np
import pytest
import xtrack as xt

from kickers import InputError, Pulse, proton
from lattices import install, load_ring, smooth_ring
from tests.kickers.samples import DIPOLE, QUADRUPOLE
from tracking import track
from tracking.experiment.prepare import prepare

NAMES = ("x", "px", "y", "py", "zeta", "delta")
SIZES = (2e-3, 5e-4, 1e-3, 3e-4, 0.1, 1e-3)


def fodo(*more, p0c=1e9):
    line = xt.Line(
        elements={
            "qf": xt.Quadrupole(length=0.4, k1=1.1),
            "d1": xt.Drift(length=2),
            "bend": xt.Bend(length=1, angle=0.2, model="bend-kick-bend", edge_entry_angle=0.1),
            "bpm": xt.Marker(),
            "qd": xt.Quadrupole(length=0.4, k1=-1.0),
            "sextupole": xt.Multipole(knl=[0, 0, 3.0]),
            "d2": xt.Drift(length=3),
            **{f"e{index}": element for index, element in enumerate(more)},
        }
    )
    line.particle_ref = xt.Particles(p0c=p0c)
    return line


def beam(line, count=50, sizes=SIZES, seed=0, **more):
    rows = np.array(sizes)[:, None] * np.random.default_rng(seed).standard_normal((6, count))
    return line.build_particles(**dict(zip(NAMES, rows, strict=True)), **more)


def both(line, ours, turns, **options):
    theirs = ours.copy()
    readings = track(line, ours, turns, **options)
    line.track(theirs, num_turns=turns)
    assert ours._num_active_particles == theirs._num_active_particles
    for each in (ours, theirs):
        each.sort(interleave_lost_particles=True)
    for name in ("state", "at_turn", "at_element"):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name)), name
    assert np.array(ours.s) == pytest.approx(np.array(theirs.s))
    alive = ours.state > 0
    gap = np.abs([ours.x - theirs.x, ours.y - theirs.y])
    assert gap[:, alive].max() <= readings.model_error < 5e-4
    for name in ("zeta", "delta", "rvv"):
        assert np.array(getattr(ours, name)[alive]) == pytest.approx(
            np.array(getattr(theirs, name)[alive]), abs=1e-5
        )
    return readings, theirs


@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
def test_iota_with_kickers_loses_the_particles_that_xsuite_loses(example):
    ring = prepare(example).ring
    line = ring.full_line(bunched=True)
    pulse = Pulse.trapezoid(rise=2e-7, flat_top=1.5e-6, fall=2e-7)
    install(line, DIPOLE.kick(3e3, ring.particle), at=0.45, turn=2, pulse=pulse)
    install(line, QUADRUPOLE.kick(400, ring.particle), at=39.5, turn=20, name="lens", train=(1, -1))
    particles = beam(line, 200, (5e-3, 4e-3, 5e-3, 4e-3, 0.5, 1e-3))
    readings, theirs = both(line, particles, 60, monitors=ring.monitors)
    lost = theirs.state <= 0
    assert 5 < lost.sum() < 150
    assert np.array(particles.x[lost]) == pytest.approx(np.array(theirs.x[lost]), abs=1e-5)
    assert readings.alive.shape == (21, 60)
    assert readings.alive[-1, -1] == (~lost).sum()


@pytest.mark.parametrize("seed", range(6))
def test_any_exciter_kicks_as_in_xsuite(seed):
    random = np.random.default_rng(seed)
    exciter = xt.Exciter(
        knl=random.normal(0, [1e-4, 0.01, 1]),
        ksl=random.normal(0, [1e-4, 0.01]),
        samples=random.normal(size=random.integers(1, 40)),
        frev=3.2e7,
        sampling_frequency=3.2e7 * (1, 3, 0.37)[seed % 3],
        duration=random.uniform(1e-7, 1e-6),
        start_turn=int(random.integers(0, 5)),
        shift_x=1e-3 * (seed % 2),
    )
    line = fodo(exciter, xt.LimitEllipse(a=0.01, b=0.01))
    both(line, beam(line, sizes=(*SIZES[:4], 5.0, 1e-3), at_turn=np.arange(50) % 3), 40)


def test_a_particle_on_the_edge_of_each_sample_meets_xsuites_samples():
    timing = {"frev": 1e6 / 3, "sampling_frequency": 7e6 / 3}
    line = xt.Line([xt.Exciter(knl=[1e-6], samples=np.arange(3000) % 11, **timing)])
    ours, theirs = xt.Particles(p0c=1e9), xt.Particles(p0c=1e9)
    track(line, ours, 400)
    line.track(theirs, num_turns=400)
    assert ours.px[0] == pytest.approx(theirs.px[0], rel=1e-12)


def test_monitors_read_what_xsuite_has_there_and_change_nothing():
    line, places = fodo(xt.LimitRect(min_x=-5e-3, max_x=5e-3)), ["bpm", 0.1, 1.0, 2.9, 3.7, 6.8]
    particles = beam(line, weight=np.arange(1.0, 51))
    plain, theirs, summed = particles.copy(), particles.copy(), beam(line)
    readings = track(line, particles, 9, places, each_particle=True)
    sums = track(line, summed, 9, places)
    track(line, plain, 9)
    assert np.array(particles.x) == pytest.approx(np.array(plain.x), abs=1e-15)
    line.discard_tracker()
    line.cut_at_s(places[1:-1])
    line.track(theirs, num_turns=8)
    lost, s = set(theirs.particle_id[theirs.state <= 0]), line.get_table().s
    assert lost
    for place in places[:-1]:
        there, read = theirs.copy(), readings.sel(monitor=place, turn=8)
        line.track(there, ele_stop=int(np.searchsorted(s, read.s - 1e-9)))
        there = there.filter(there.state > 0)
        for name in NAMES:
            found = read[f"particle_{name}"].sel(particle=np.array(there.particle_id))
            assert found.values == pytest.approx(np.array(getattr(there, name)), abs=1e-7)
        assert read.particle_x.sel(particle=list(lost)).isnull().all()
        assert read.alive == there.x.size
        assert read.py == pytest.approx(np.average(there.py, weights=there.weight), abs=1e-8)
        assert sums.sigma_y.sel(monitor=place, turn=8) == pytest.approx(there.y.std(), rel=1e-4)
        assert sums.x.sel(monitor=place, turn=8) == pytest.approx(there.x.mean(), abs=1e-7)


def test_a_changed_knob_is_seen():
    line = fodo()
    line["k"] = 1.1
    line["qf"].k1 = "k"
    first = both(line, beam(line), 20)[0]
    line["k"] = 1.15
    assert np.abs(both(line, beam(line), 20)[0].x - first.x).max() > 1e-5


def test_rf_may_take_the_momentum_far_from_where_it_began():
    line = fodo(xt.Cavity(voltage=3e5, frequency=2e8))
    particles = beam(line, sizes=(*SIZES[:4], 0.1, 0))
    readings = both(line, particles, 60, each_particle=True)[0]
    assert np.abs(readings.particle_delta).max() > 5e-3


def test_a_line_needs_no_closed_orbit_and_no_reference_particle():
    line = xt.Line([xt.Quadrupole(length=1, k1=0.5), xt.Drift(length=1)])
    particles = xt.Particles(p0c=1e9, y=[0, 1e-9, 1e-3], _capacity=5)
    theirs = both(line, particles, 12)[1]
    assert list(theirs.state[:3]) == [1, 1, -1]


def test_lost_particles_stay_lost_and_calls_go_on_counting():
    line = fodo(xt.LimitEllipse(a=4e-3, b=4e-3))
    particles = beam(line)
    line.track(particles, num_turns=3)
    assert list(both(line, particles, 4)[0].turn) == [3, 4, 5, 6]


@pytest.mark.parametrize("bunched", [False, True])
def test_a_ring_stands_for_its_line(bunched):
    figures = {"beta": (2, 3), "tunes": (0.31, 0.42), "detuning": 300, "chromaticity": (2, 1)}
    ring = smooth_ring(proton(1e8), circumference=40, synchrotron_tune=0.01, **figures)
    line = ring.full_line(bunched)
    readings = both(line, beam(line), 30)[0]
    assert track(ring, beam(line), 30).equals(readings) != bunched


def test_the_cores_change_no_digit():
    line = fodo()
    one, three = (track(line, beam(line, 3000), 30, "bpm", cores=cores) for cores in (1, 3))
    assert one.identical(three)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a: a.update(line=fodo(xt.Wire(L_phy=1, L_int=1, current=1))), "Wire e0"),
        (lambda a: a.update(line=fodo(xt.LineSegmentMap(alfx=1))), "e0 in which alfx is set"),
        (lambda a: a.update(line=fodo(xt.Cavity(absolute_time=1))), "absolute time"),
        (lambda a: a["line"].configure_radiation("mean"), "configure_radiation"),
        (lambda a: a["line"].freeze_longitudinal(), "FREEZE_VAR"),
        (lambda a: setattr(a["line"], "enable_time_dependent_vars", True), "time_dependent"),
        (
            lambda a: a.update(particles=xt.Particles(p0c=1e9, chi=0.9, charge_ratio=1, delta=0)),
            "chi",
        ),
        (lambda a: a.update(particles=xt.Particles(p0c=1e9, at_element=2)), "start of the line"),
        (lambda a: a.update(particles=xt.Particles(p0c=1e9, state=0)), "no particle"),
        (lambda a: a.update(particles=np.zeros((6, 2))), "build_particles"),
        (lambda a: a.update(line="ring.madx"), "Ring"),
        (lambda a: a.update(monitors="bpn"), 'Did you mean "bpm"'),
        (lambda a: a.update(monitors=[7.0]), "0 to 6.8 m"),
        (lambda a: a.update(turns=2.5), "turns"),
        (lambda a: a.update(turns=10**7, each_particle=True), "GB"),
        (lambda a: a.update(cores=0), "cores"),
    ],
)
def test_what_it_lacks_is_refused_by_name_and_no_particle_moves(change, words):
    line = fodo()
    arguments = {"line": line, "particles": (particles := beam(line)), "turns": 5}
    change(arguments)
    with pytest.raises(InputError, match=words):
        track(**arguments)
    assert np.array_equal(particles.x, beam(fodo()).x)


@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
def test_a_line_loads_as_a_ring_and_stays_as_it_was():
    line = fodo()
    line["k"] = 1.1
    line["qf"].k1 = "k"
    ring = load_ring(line, knobs={"k": 1.15})
    assert line["qf"].k1 == 1.1
    line["k"] = 1.15
    assert ring.optics.tunes[0] == pytest.approx(line.twiss4d().qx, abs=1e-5)
    assert ring.particle.momentum == pytest.approx(1e9)
    line.particle_ref = None
    with pytest.raises(InputError, match="particle"):
        load_ring(line)


@pytest.mark.parametrize(
    ("integrator", "kicks"), [("adaptive", 0), ("adaptive", 14), ("uniform", 3)]
)
def test_a_default_bend_of_several_steps_has_xsuites_own_false_orbit(integrator, kicks):
    bend = xt.Bend(length=1.0, angle=0.8, integrator=integrator, num_multipole_kicks=kicks)
    line = xt.Line([bend], particle_ref=xt.Particles(p0c=1e9))
    ours, theirs = (line.build_particles(x=0) for _ in range(2))
    track(line, ours, 1)
    line.track(theirs)
    assert ours.x == pytest.approx(theirs.x, rel=1e-5, abs=0)
