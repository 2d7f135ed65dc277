"""Each map against Xsuite's, on arrays and as machine code, and against Hamilton's equations."""

import itertools

import numpy as np
import pytest
import xtrack as xt

from kickers import proton
from tracking.tracker.compiled.code import compiled
from tracking.tracker.compiled.elements import steps_of
from tracking.tracker.compiled.lumping import TOLERANCE, lumped, shears
from tracking.tracker.compiled.magnets import NoMapError
from tracking.tracker.compiled.maps import timing
from tracking.tracker.compiled.packing import coordinates_of, packed, state_of
from tracking.tracker.compiled.state import Step

PARTICLE = proton(300e6)
SIZES = np.array([4e-3, 3e-3, 4e-3, 3e-3, 0.2, 2e-3])[:, None]
START = SIZES * np.random.default_rng(0).standard_normal((6, 40))
MOVED = dict(shift_x=1e-3, shift_y=-2e-3, shift_s=3e-3, rot_s_rad=0.3)
TURNED = dict(MOVED, rot_x_rad=2e-3, rot_y_rad=-1e-3, rot_s_rad_no_frame=0.02, rot_shift_anchor=0.2)
ERRORS = dict(knl=[1e-3, 0.02, 0.5, 20], ksl=[-2e-3, 0.01, 0.3])
FACES = dict(edge_entry_angle=0.3, edge_exit_angle=-0.1, edge_entry_fint=0.5, edge_entry_hgap=0.02)
BEND = dict(length=1.1, angle=0.6, k1=0.3, k2=0.8, num_multipole_kicks=4, **FACES)
MODELS = [model for model in xt.Bend.get_available_models() if model != "mat-kick-mat-exact"]
EDGES = {
    model: dict(edge_entry_model=model, edge_exit_model=model)
    for model in ("linear", "full", "dipole-only", "suppressed")
}
ELEMENTS = {
    "drift": lambda: xt.Drift(length=1.3),
    "exact drift": lambda: xt.Drift(length=1.3, model="exact"),
    **{f"bend {m}": lambda m=m: xt.Bend(**BEND, **ERRORS, model=m, k0=0.55) for m in MODELS},
    **{
        f"bend {name}": lambda name=name: xt.Bend(**BEND, model="bend-kick-bend", integrator=name)
        for name in ("teapot", "uniform", "yoshida-4")
    },
    **{f"{m} edges": lambda m=m: xt.Bend(**BEND, **ERRORS, **EDGES[m]) for m in EDGES},
    "pure bend": lambda: xt.Bend(length=1, angle=-1.0, model="bend-kick-bend"),
    "weak bend": lambda: xt.Bend(length=2, angle=2e-3, model="bend-kick-bend"),
    "straight bend": lambda: xt.Bend(length=1, k0=0.2, model="bend-kick-bend"),
    "empty bend": lambda: xt.Bend(length=1, angle=0.2, k0=0, model="bend-kick-bend"),
    "rectangular bend": lambda: xt.RBend(length_straight=1, angle=0.3, num_multipole_kicks=1),
    "misaligned bend": lambda: xt.Bend(**BEND, **TURNED),
    "quadrupole": lambda: xt.Quadrupole(length=0.5, k1=-9),
    "skew quadrupole": lambda: xt.Quadrupole(length=0.5, k1=2, k1s=0.4, **ERRORS, **TURNED),
    "quadrupole fringes": lambda: xt.Quadrupole(
        length=0.5, k1=5, k1s=1, edge_entry_active=1, edge_exit_active=1
    ),
    "relative errors": lambda: xt.Quadrupole(
        length=0.5, k1=2, knl_rel=[0, 0.1, 3], ksl_rel=[0, 0, 1]
    ),
    "sextupole": lambda: xt.Sextupole(length=0.3, k2=20, k2s=-5, num_multipole_kicks=3),
    "octupole": lambda: xt.Octupole(length=0.3, k3=2000, k3s=300),
    "multipole": lambda: xt.Multipole(**ERRORS, length=0.4, hxl=1e-3, **TURNED),
    "corrector": lambda: xt.Multipole(knl=[1e-3], ksl=[2e-3], length=0.3, isthick=True),
    "solenoid": lambda: xt.UniformSolenoid(length=0.7, ks=1.4, x0=1e-3, knl=[0, 0.1]),
    "idle solenoid": lambda: xt.UniformSolenoid(length=0.7),
    "cavity": lambda: xt.Cavity(length=2, voltage=2e5, harmonic=3, phase=0.3),
    "cavity by frequency": lambda: xt.Cavity(voltage=2e5, frequency=4e8, phase=2.0),
    "linear edge": lambda: xt.DipoleEdge(k=0.5, e1=0.2, e1_fd=0.1, hgap=0.02, fint=0.5),
    "full edge": lambda: xt.DipoleEdge(
        k=0.5, e1=0.2, hgap=0.02, fint=0.5, model="full", side="exit"
    ),
    "nonlinear lens": lambda: xt.NonLinearLens(knll=2e-6, cnll=0.012),
    "rotation": lambda: xt.Rotation(rot_x_rad=0.01, rot_y_rad=-0.02, rot_s_rad=0.5),
    "translation": lambda: xt.Translation(shift_x=1e-3, shift_y=2e-3, shift_s=-0.01),
    **{
        f"misalignment {end}": lambda end=end: xt.Misalignment(
            dx=1e-3, theta=1e-3, psi=0.1, length=1, angle=0.2, anchor=0.3, tilt=0.2, is_exit=end
        )
        for end in (False, True)
    },
}
APERTURES = {
    "ellipse": lambda: xt.LimitEllipse(a=5e-3, b=3e-3, **MOVED),
    "rectangle": lambda: xt.LimitRect(min_x=-2e-3, max_x=5e-3, min_y=-4e-3, max_y=3e-3),
    "both": lambda: xt.LimitRectEllipse(max_x=4e-3, max_y=5e-3, a=6e-3, b=4e-3),
    "racetrack": lambda: xt.LimitRacetrack(
        min_x=-4e-3, max_x=6e-3, min_y=-5e-3, max_y=4e-3, a=4e-3, b=3e-3
    ),
    "polygon": lambda: xt.LimitPolygon(
        x_vertices=[6e-3, 0, 1e-3, -7e-3], y_vertices=[0, 7e-3, 1e-3, -5e-3]
    ),
}


def line_of(*elements):
    line = xt.Line(elements=list(elements))
    line.particle_ref = xt.Particles(mass0=PARTICLE.mass, p0c=PARTICLE.momentum)
    return line


def steps_in(line):
    return steps_of(line, PARTICLE)


def on_arrays(steps, start):
    """Rows x, px, y, py, ζ, δ. The steps run as plain numpy."""
    particles = packed(start, PARTICLE.beta)
    p, length = state_of(particles), 0.0
    with np.errstate(invalid="ignore"):
        for step in [*steps, Step(timing.pause, ("end",))]:
            if step.map in timing.NEEDING_ZETA:
                timing.arrive(p, length)
                length = 0.0
            step(p)
            length += step.length
    return np.reshape([p.x, p.px, p.y, p.py, p.zeta, p.delta], (6, -1))[:, : start.shape[1]]


def as_machine_code(steps, start):
    particles = packed(start, PARTICLE.beta)
    compiled(steps).run(particles, 1)
    return coordinates_of(particles)[:5, : start.shape[1]]


def in_xsuite(line, start):
    names = ("x", "px", "y", "py", "zeta", "delta")
    particles = line.build_particles(**dict(zip(names, start, strict=True)))
    line.track(particles)
    particles.sort(interleave_lost_particles=True)
    return np.where(particles.state > 0, [getattr(particles, name) for name in names], np.nan)


@pytest.mark.parametrize("name", ELEMENTS)
def test_an_element_tracks_as_in_xsuite_and_is_symplectic(name):
    line = line_of(ELEMENTS[name]())
    steps = steps_in(line)
    ours = on_arrays(steps, START)
    assert ours == pytest.approx(in_xsuite(line, START), abs=2e-11)
    assert as_machine_code(steps, START) == pytest.approx(ours[:5], abs=1e-12)
    assert_symplectic(steps)


def assert_symplectic(steps):
    nudges = 1e-6 * np.hstack([np.eye(6), -np.eye(6)])
    before = START[:, :1] + nudges
    after = on_arrays(steps, before)
    for rows in (before, after):
        # ζ goes with pζ, not with δ.
        energy = np.hypot(1 + rows[5], PARTICLE.mass / PARTICLE.momentum)
        rows[5] = energy / PARTICLE.beta
    matrix = np.subtract(*np.hsplit(after, 2)) @ np.linalg.inv(np.subtract(*np.hsplit(before, 2)))
    form = np.kron(np.eye(3), [[0, 1], [-1, 0]])
    assert matrix.T @ form @ matrix == pytest.approx(form, abs=2e-8)


def test_a_square_face_is_within_its_stated_share_of_the_full_fringe():
    line = line_of(xt.DipoleEdge(k=1.3, model="full"))
    steps, exact = steps_in(line), in_xsuite(line, START)
    effect, error = np.abs(exact - START)[:5], np.abs(on_arrays(steps, START) - exact)[:5]
    assert error.max() < 2 * np.square(START[[1, 3]]).sum(axis=0).max() * effect.max()
    assert_symplectic(steps)


@pytest.mark.parametrize("mode", ["thin", "thick"])
@pytest.mark.parametrize("name", ["moved bend", "skew quadrupole", "sextupole", "cavity"])
def test_slices_track_as_in_xsuite(name, mode):
    make = ELEMENTS.get(name) or (lambda: xt.Bend(**BEND, **MOVED, **EDGES["full"]))
    line = line_of(make())
    line.slice_thick_elements([xt.Strategy(xt.Teapot(3, mode=mode))])
    assert len(line.element_names) > 3
    assert on_arrays(steps_in(line), START) == pytest.approx(in_xsuite(line, START), abs=2e-11)


@pytest.mark.parametrize("name", APERTURES)
def test_an_aperture_loses_the_particles_that_xsuite_loses(name):
    start = SIZES * np.random.default_rng(1).standard_normal((6, 500))
    line = line_of(APERTURES[name]())
    lost = np.isnan(in_xsuite(line, start)[0])
    assert 0.1 < lost.mean() < 0.95
    assert np.array_equal(np.isnan(as_machine_code(steps_in(line), start)[0]), lost)


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_stretch_becomes_a_few_symplectic_shears(seed):
    random = np.random.default_rng(seed)
    cells = (
        (xt.Drift(length=random.uniform(0, 1)), xt.Quadrupole(length=0.2, k1=random.uniform(-6, 6)))
        for _ in range(6)
    )
    steps = steps_in(line_of(*itertools.chain(*cells)))
    few = list(lumped(steps, np.abs(START[5]).max()))
    assert 1 <= sum(step.map is shears for step in few) <= 2
    error = np.abs(on_arrays(few, START) - on_arrays(steps, START))
    assert error[:4].max() < 10 * TOLERANCE * np.abs(START[:4]).max()
    assert error[4].max() < 1e-7
    assert_symplectic(few)


@pytest.mark.parametrize(
    ("element", "named"),
    [
        (xt.Wire(L_phy=1, L_int=1, current=10, xma=0.05), "Wire e0"),
        (
            xt.RBend(length_straight=1, angle=0.1, rbend_model="straight-body"),
            "RBend e0 in its straight-body",
        ),
        (
            xt.Quadrupole(length=1, k1=1, k1s=1, integrator="yoshida-8"),
            "Quadrupole e0 in its yoshida-8",
        ),
    ],
)
def test_what_has_no_map_is_refused_by_name(element, named):
    with pytest.raises(NoMapError, match=named):
        steps_in(line_of(element))
