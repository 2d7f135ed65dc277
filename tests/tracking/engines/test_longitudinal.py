"""A bunch's longitudinal field, against the textbook's g and the equilibrium's closed form."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import constants, optimize, special

from kickers.errors import InputError, PhysicsWarning
from tracking import load_study, plan_echo, run_echo
from tracking.analysis.current import CollectiveEstimate, check_current, collective_estimate
from tracking.engines.program import program_for
from tracking.experiment.bunch import orbits_of
from tracking.experiment.intensity.longitudinal import longitudinal_effects
from tracking.experiment.prepare import prepare
from tracking.experiment.run import run_of
from tracking.jobs.plan.guess import Guess
from tracking.tracker.compiled.back_end import CompiledBackEnd
from tracking.tracker.effects.effect import Effect
from tracking.tracker.layout import Layout
from tracking.tracker.loop import track_run
from tracking.tracker.modes import modes_of
from tracking.tracker.xsuite import XsuiteBackEnd, to_xsuite

PROTON_RADIUS = 1.534698e-18
GAMMA = 1 + 2.5 / 938.272089
BETA = math.sqrt(1 - GAMMA**-2)
CURRENT, SPREAD, TUNE, PIPE = 25e-6, 1e-3, 0.01, 0.025
KEY = "simulation.longitudinal_space_charge"
ALONE = {"simulation.space_charge": False, "simulation.scattering": False, "simulation.cores": 1}
ALONE |= {KEY: True}
ABOVE = {"ring.momentum_compaction": 2.0}
pytestmark = pytest.mark.filterwarnings(
    "ignore:At .* space charge lowers", "ignore:.* is that of the unkicked beam"
)


@pytest.fixture(scope="module")
def bunch(smooth):
    values = {"beam.bunched": True, "beam.momentum_spread": SPREAD, "beam.current": CURRENT}
    values |= {"ring.synchrotron_tune": TUNE, "ring.aperture": PIPE, "dipole.kick_sigma": 0.1}
    return smooth.with_values(ALONE | values | {"simulation.particles": 4096, "echo.delay": 200})


@pytest.fixture(scope="module")
def iota(examples):
    values = {"dipole.voltage": 1, "quadrupole.voltage": 1, "simulation.particles": 4096}
    return load_study(examples / "iota_intense.toml", ALONE | values)


def g_factor():
    """Twice the mean of ln(b/d) over pairs of particles."""
    pairs = np.random.default_rng(0).normal(0, math.sqrt(1.2 * 4e-6), (2, 2, 400_000))
    return 2 * np.log(PIPE / np.hypot(*(pairs[0] - pairs[1]))).mean()


def equilibrium(slip_factor):
    """The central tune, the rms length and the peak over the bare one.

    With u = a λ, Haïssinski's equation for this field is u exp(u) = u₀ exp(u₀ − ζ²/2σ²).
    """
    count = CURRENT * 40 / (BETA * constants.c) / constants.e
    a = -count * PROTON_RADIUS * g_factor() / (BETA**2 * GAMMA**3 * slip_factor * SPREAD**2)
    bare = SPREAD * abs(slip_factor) * 40 / (math.tau * TUNE)
    zeta = bare * np.linspace(-8, 8, 2001)

    def density(u):
        return special.lambertw(u * np.exp(u - (zeta / bare) ** 2 / 2)).real / a

    u = optimize.brentq(lambda u: np.trapezoid(density(u), zeta) - 1, -0.9, 5)
    length = math.sqrt(np.trapezoid(density(u) * zeta**2, zeta))
    return TUNE / math.sqrt(1 + u), length, u / a * math.sqrt(math.tau) * bare


class Record(Effect):
    def __init__(self, turns):
        self.turns, self.zeta = turns, []

    def kick(self, turn, coordinates):
        self.zeta.append(coordinates[4].copy())


def tracked_zeta(experiment, engine="compiled"):
    run, record = run_of(experiment), Record(range(0, experiment.turns, 3))
    run = replace(run, effects=[*run.effects, record])
    if engine == "xsuite":
        track_run(XsuiteBackEnd(run))
    else:
        track_run(CompiledBackEnd(run, program_for(Layout.of(run), experiment.beam).code))
    return np.array(record.zeta)


def central_tune(zeta):
    """Of the narrowest orbits, from ζ(n − m) + ζ(n + m) = 2 cos(2π ν m) ζ(n) at m = 24 turns."""
    zeta = zeta[:, np.argsort(zeta.std(axis=0))[:32]]
    middle, both = zeta[8:-8], zeta[:-16] + zeta[16:]
    return math.acos((middle * both).sum() / (2 * (middle**2).sum())) / (math.tau * 24)


@pytest.mark.parametrize(
    ("engine", "compaction"), [("compiled", 0.0), ("compiled", 2.0), ("xsuite", 0.0)]
)
def test_the_central_tune_meets_the_formula_and_the_length_stays(bunch, engine, compaction):
    experiment = prepare(bunch.with_values({"ring.momentum_compaction": compaction}))
    tune, length, _ = equilibrium(compaction - GAMMA**-2)
    assert (tune > TUNE) == (compaction > 1)
    found, zeta = collective_estimate(experiment), tracked_zeta(experiment, engine)
    assert found.g_factor == pytest.approx(g_factor(), rel=1e-3)
    assert found.synchrotron_tune - TUNE == pytest.approx(tune - TUNE, rel=2e-3)
    assert found.bunch_length == pytest.approx(length, rel=1e-3)
    assert central_tune(zeta) - TUNE == pytest.approx(tune - TUNE, rel=0.05)
    assert zeta.std(axis=1) == pytest.approx(length, rel=0.005)


def test_iotas_bunch_keeps_its_spread_its_length_and_the_tune_it_reports(iota):
    experiment = prepare(iota)
    found, zeta = collective_estimate(experiment), tracked_zeta(experiment)
    bare = experiment.ring.optics.rf.synchrotron_tune
    assert experiment.particles.delta.std() == pytest.approx(SPREAD, rel=0.003)
    assert found.synchrotron_tune / bare == pytest.approx(0.9, abs=0.015)
    assert central_tune(zeta) - bare == pytest.approx(found.synchrotron_tune - bare, rel=0.05)
    assert np.isnan(zeta[-1]).sum() <= 2
    assert np.nanstd(zeta, axis=1) == pytest.approx(found.bunch_length, rel=0.006)


def test_a_kick_spares_the_betatron_motion_and_follows_losses_and_buckets(iota):
    experiment = prepare(iota)
    (effect,), start = longitudinal_effects(experiment), experiment.ring.optics_at(0.0)
    effect = replace(effect, start=(start := replace(start, dispersion=(1.0, 0.2, 0.1, 0.0))))
    before = experiment.particles.phase_space(start)
    kicks = effect.kick(3, before)
    assert np.abs(kicks[0]).max() > 1e-6
    assert modes_of(start, before + kicks) == pytest.approx(modes_of(start, before), abs=1e-15)
    assert abs(kicks[5].sum()) < 1e-9 * np.abs(kicks[5]).sum()
    moved, lost = before.copy(), before.copy()
    moved[4, ::2] += experiment.ring.optics.circumference / 4
    assert effect.kick(3, moved) == pytest.approx(kicks, abs=1e-12)
    lost[0] = np.nan
    halved = effect.kick(3, np.hstack([before, lost]))[5]
    assert halved == pytest.approx(np.append(kicks[5] / 2, 0 * kicks[5]), abs=1e-15)


def test_the_tune_shift_is_that_of_the_matched_bunch(bunch):
    shift, bare = (
        collective_estimate(prepare(bunch.with_values({KEY: each}))).tune_shift[0]
        for each in (True, False)
    )
    assert shift / bare == pytest.approx(equilibrium(-(GAMMA**-2))[2], rel=1e-3)
    asked = prepare(bunch.with_values({"beam.tune_shift": -shift}))
    assert asked.current == pytest.approx(CURRENT, rel=1e-5)


def test_it_acts_in_full_while_the_transverse_charge_rises(bunch):
    experiment = prepare(bunch.with_values({"simulation.space_charge": True}))
    (effect,) = longitudinal_effects(experiment)
    assert effect.turns.start == experiment.ramp.start < 0
    assert effect.wake == prepare(bunch).beam.wake


def test_the_orbits_of_a_bare_bucket_are_a_pendulums(iota):
    optics = prepare(iota).ring.optics
    _, tunes, halves = orbits_of(optics, SPREAD, 0.0)
    energies = np.sin(math.pi * optics.rf.harmonic * halves / optics.circumference) ** 2
    expected = optics.rf.synchrotron_tune * math.pi / (2 * special.ellipk(energies))
    assert tunes == pytest.approx(expected, rel=2e-3)


def test_the_key_switches_it_and_the_other_engines_warn(bunch):
    short = bunch.with_values({"dipole.kick_sigma": 2, "simulation.particles": 256, KEY: None})
    assert not prepare(short).beam.wake
    short = short.with_values({"simulation.space_charge": None})
    faint = short.with_values({"beam.current": 1e-9})
    assert (bool(prepare(faint).beam.wake), bool(prepare(short).beam.wake)) == (False, True)
    result = run_echo(faint.with_values({KEY: True}))
    assert (result.engine, result.collective.longitudinal_tracked) == ("compiled", True)
    assert CollectiveEstimate.from_json(result.collective.as_json()) == result.collective
    with pytest.warns(PhysicsWarning, match=r"longitudinal .* is not tracked.* of 0\.00913"):
        run_echo(short.with_values({"simulation.engine": "theory"}))
    with pytest.warns(PhysicsWarning, match="longitudinal_space_charge has no effect in the fast"):
        prepare(faint.with_values({KEY: True, "simulation.engine": "fast"}))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"dipole.kick_sigma": 3}, "about 2.% weaker"),
        ({"ring.aperture": "8 mm"}, "is rough"),
        ({"beam.current": "150 uA"}, "may miss so large a shift"),
        ({"ring.synchrotron_tune": 0.1, "beam.current": "2 uA"}, "too seldom"),
    ],
)
def test_what_the_force_leaves_out_draws_a_warning(bunch, values, words):
    with pytest.warns(PhysicsWarning, match=words):
        check_current(prepare(bunch.with_values(values)))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (ABOVE | {"beam.current": "80 uA"}, "beam.current .* makes the bunch collapse"),
        (ABOVE | {"beam.tune_shift": 0.5}, "beam.tune_shift .* no equilibrium"),
        ({KEY: True, "beam.bunched": False}, "no meaning for a coasting beam"),
        ({KEY: True, "beam.current": None}, "longitudinal_space_charge needs beam.current"),
        ({"beam.momentum_spread": 0}, "a bunch of no length"),
    ],
)
def test_what_cannot_be_matched_is_refused(bunch, values, words):
    with pytest.raises(InputError, match=words):
        prepare(bunch.with_values(values))


def test_a_bunch_that_overflows_its_bucket_is_refused(iota):
    with pytest.raises(InputError, match="out of its bucket"):
        prepare(iota.with_values({"beam.current": "100 mA"}))


def test_a_users_particles_are_not_matched_and_need_no_equilibrium(bunch, tmp_path):
    bare = prepare(bunch.with_values({KEY: False}))
    rows = bare.particles.phase_space(bare.monitor)
    saved = to_xsuite(rows, bare.ring.particle).to_dict()
    (path := tmp_path / "beam.json").write_text(json.dumps(saved, default=lambda a: a.tolist()))
    given = bunch.with_values({"beam.file": str(path)})
    lengths = tracked_zeta(prepare(given)).std(axis=1)
    assert lengths[0] == pytest.approx(rows[4].std())
    # By the envelope equation, a force that lengthens a bunch by 2ε at a fixed spread does so by ε
    # at a fixed emittance. It swings about that.
    swing = equilibrium(-(GAMMA**-2))[1] - lengths[0]
    assert lengths.max() - lengths[0] == pytest.approx(swing, rel=0.1)
    assert longitudinal_effects(prepare(given.with_values(ABOVE | {"beam.current": "80 uA"})))


CHROMATIC = {"ring.chromaticity": [10, 0], "ring.aperture": "50 mm", "dipole.kick_sigma": 2}


def test_the_planned_delay_refocuses_better_than_the_bare_one(bunch):
    study = bunch.with_values(CHROMATIC | {"quadrupole.q": 0.03})
    (planned,), (bare,) = (
        Guess(study.with_values({KEY: on})).delays(480, 560) for on in (True, False)
    )
    assert bare == 500
    ours, early, late, theirs = (
        run_echo(study.with_values({"echo.delay": delay})).echo.peak
        for delay in (planned, planned - 15, planned + 15, bare)
    )
    assert ours > max(early, late, 3 * theirs)


@pytest.mark.thorough
def test_a_plan_counts_true_periods_at_every_current(bunch):
    limits = {"limits.kick_sigma": 2, "limits.shortest_delay": 20, "limits.delay": 35}
    values = {"ring.synchrotron_tune": 0.04, "ring.chromaticity": [20, 0], "beam.current": "12 uA"}
    values |= {"ring.detuning": 5000, "simulation.space_charge": None}
    values |= {"simulation.space_charge_kicks": 13, "simulation.space_charge_cell": 1}
    plan = plan_echo(bunch.with_values(CHROMATIC | limits | values))
    assert plan.setting.delay > 25
    assert plan.synchrotron_periods == plan.setting.delay * plan.collective.synchrotron_tune
    delays = [row["delay"] for row in plan.as_json()["currents"]]
    assert delays == sorted(delays)
    assert delays[0] == 25 < delays[-1]
