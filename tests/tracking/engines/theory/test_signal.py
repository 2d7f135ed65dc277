import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, qmc

from benchmarks.one_turn_map import Machine
from kickers.errors import InputError
from tracking.engines.theory.model import EchoModel, shear_of
from tracking.engines.theory.signal import centroid_signal, echo_signal
from tracking.experiment.prepare import prepare

# tune, dν/dJ, delay, a, q, lenses, order; then peak, its turn, FWHM and the envelope at 2lτ.
REFERENCE_CASES = [
    (0.3, 500, 1000, 0.01, 0.008, 1, 1, 0.097554, 2001, 126.69, 0.097527),
    (0.3, 500, 1000, 0.01, 0.056, 1, 1, 0.384193, 1994, 189.55, 0.383421),
    (0.3, 500, 1000, 0.01, 0.16, 1, 1, 0.285902, 1868, 428.10, 0.175587),
    (0.3, 500, 1000, 1, 0.047, 1, 1, 0.388126, 1995, 157.01, 0.387459),
    (0.3, 500, 1000, 3, 0.02, 1, 1, 0.450566, 1999, 73.12, 0.450482),
    (0.3, 500, 1000, 5, 0.01, 1, 1, 0.502697, 2000, 42.81, 0.502697),
    (0.3, 500, 1000, 3, 0.01, 1, 2, 0.204977, 4000, 82.39, 0.204977),
    (0.3, 500, 200, 0.94, 0.32, 1, 1, 0.389092, 360, 197.94, 0.333021),
    (0.27, -750, 800, 2, -0.025, 1, 1, 0.414867, 1599, 69.16, 0.414707),
    (0.3, 500, 1000, 1, 0.047, 2, 1, 0.357153, 2000, 135.72, 0.357153),
]


def tracked(model, turns):
    """The model's signal by tracking quasi-random particles turn after turn."""
    uniform = qmc.Sobol(7, seed=1).random_base2(17).T
    x, p, y, py, delta, phase = norm.ppf(uniform[:6])
    z, vertical, momentum = x - 1j * (p + model.kick), y - 1j * py, delta + 1j * phase
    spin = np.exp(1j * np.pi * model.synchrotron_tune)
    offset = np.exp(1j * model.lens_phase)
    signal = []
    for turn in range(turns):
        before = z.mean()
        if 0 <= turn - model.delay < len(model.lenses):
            lens = model.lenses[turn - model.delay]
            z = z + 1j * lens * (z * offset).real / offset
            vertical = vertical + 1j * lens * model.vertical_lens_ratio * vertical.real
        signal.append(before if model.read_before_lens else z.mean())
        tune = model.tune + model.chromatic_spread * (momentum * spin).real
        shear = model.shear * abs(z) ** 2 + model.cross_shear * abs(vertical) ** 2
        z = z * np.exp(1j * (2 * np.pi * tune + shear / 2))
        vertical = vertical * np.exp(2j * np.pi * model.vertical_tune)
        momentum = momentum * spin**2
    return np.array(signal) / model.kick


def integrated(model, turns):
    """The same on a regular grid of the plane, which is exact to rounding if fine enough."""
    axis = np.linspace(-7, 7, 601)
    z = axis[:, None] + 1j * axis
    weights = np.exp(-(abs(z) ** 2) / 2)
    z = z - 1j * model.kick
    offset = np.exp(1j * model.lens_phase)
    signal = []
    for turn in range(turns):
        if 0 <= turn - model.delay < len(model.lenses):
            z = z + 1j * model.lenses[turn - model.delay] * (z * offset).real / offset
        signal.append(np.average(z, weights=weights))
        z = z * np.exp(1j * (2 * np.pi * model.tune + model.shear * abs(z) ** 2 / 2))
    return np.array(signal) / model.kick


@pytest.mark.parametrize("case", REFERENCE_CASES)
def test_reference_cases_are_met(case):
    tune, detuning, delay, kick, lens, count, order, peak, peak_turn, width, at_centre = case
    model = EchoModel(tune, shear_of(4e-6, detuning), kick, (lens,) * count, delay)
    turns = np.arange((2 * order - 1) * delay + delay // 10, (2 * order + 1) * delay + 100)
    envelope = abs(centroid_signal(model, turns))
    assert envelope.max() == pytest.approx(peak, abs=2e-6)
    assert turns[envelope.argmax()] == peak_turn
    assert envelope[turns == 2 * order * delay] == pytest.approx(at_centre, abs=2e-6)
    half = envelope.max() / 2
    first, last = np.flatnonzero(envelope > half)[[0, -1]]
    rise = np.interp(half, envelope[[first - 1, first]], [first - 1, first])
    fall = np.interp(half, envelope[[last + 1, last]], [last + 1, last])
    assert fall - rise == pytest.approx(width, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_every_turn_matches_direct_integration_for_random_kicks_and_trains(seed):
    random = np.random.default_rng(seed)
    model = EchoModel(
        tune=random.uniform(0, 1),
        shear=random.uniform(-0.1, 0.1),
        kick=random.uniform(-4, 4),
        lenses=tuple(random.uniform(-0.2, 0.2, 1 + seed % 4)),
        delay=int(random.integers(0, 16)),
        lens_phase=random.uniform(-7, 7),
    )
    assert centroid_signal(model, np.arange(40)) == pytest.approx(integrated(model, 40), abs=5e-6)


@pytest.mark.parametrize(
    "extra",
    [
        {"chromatic_spread": 0.01},
        {"chromatic_spread": 0.004, "synchrotron_tune": 0.023},
        {"cross_shear": -0.1, "vertical_lens_ratio": -2.0, "read_before_lens": True},
        {
            "cross_shear": 0.015,
            "vertical_tune": 0.41,
            "vertical_lens_ratio": -8.0,
            "lenses": (0.08, -0.08),
        },
    ],
)
def test_chromaticity_and_cross_detuning_match_tracking(extra):
    plain = EchoModel(tune=0.27, shear=0.06, kick=2.0, lenses=(0.15,), delay=25)
    model = replace(plain, **extra)
    signal = centroid_signal(model, np.arange(110))
    assert signal == pytest.approx(tracked(model, 110), abs=0.006)
    assert (
        abs(signal - centroid_signal(replace(plain, lenses=model.lenses), range(110))).max() > 0.03
    )


def test_a_weak_kick_gives_the_closed_form_for_a_lens_of_any_strength():
    shear, delay, lens = 0.05, 400, 0.3
    turns = np.arange(delay, 3 * delay)
    since, root = shear * (turns - delay), np.sqrt(1 + lens**2 / 4)
    winding = since * lens * root
    p = 1 - 1j * (shear * (turns - 2 * delay) + since * lens**2 / 2)
    shape = (root * winding - 0.5j * lens * p) / (
        (p + 1j * winding) ** 1.5 * (p - 1j * winding) ** 1.5
    )
    expected = -1j * np.exp(0.6j * np.pi * (turns - 2 * delay)) * shape
    model = EchoModel(0.3, shear, 0.0, (lens,), delay)
    assert echo_signal(model, turns) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize(
    ("key", "kick", "strength", "order", "loss", "measured"),
    [
        ("d0", 0, 0.7, 1, 0.5, 0.2305),
        ("d0", 0, 0.7, 1, 1.5, 0.0825),
        ("d0", 3, 0.25, 1, 1, 0.168),
        ("d1", 0, 0.7, 1, 0.25, 0.237),
        ("d1", 0, 0.7, 1, 1, 0.072),
        ("d1", 3, 0.25, 1, 0.15, 0.183),
        ("d1", 3, 0.13, 2, 0.01, 0.065),
    ],
)
def test_diffusion_matches_tracked_echoes(key, kick, strength, order, loss, measured):
    model = EchoModel(0.3, 0.1, kick, (strength / 20,), 200, **{key: 1.5 * loss / (0.01 * 200**3)})
    assert abs(centroid_signal(model, [400 * order])) == pytest.approx(measured, abs=0.004)


@pytest.mark.parametrize(
    ("tune", "lenses", "measured"),
    [
        (0.3, [0.005] * 2, 0.204),
        (0.3, [0.005] * 5, 0.077),
        (0.25, [0.002, -0.002] * 2, 0.364),
        (0.3, 0.002 * np.cos(1.2 * np.pi * np.arange(10)), 0.391),
        (0.3, 0.0005 * np.cos(1.2 * np.pi * np.arange(40)), 0.310),
    ],
)
def test_trains_match_tracked_echoes(tune, lenses, measured):
    model = EchoModel(tune, shear_of(1, 0.002), 1.0, tuple(lenses), 3979)
    peak = centroid_signal(model, [2 * model.delay + len(lenses) - 1])
    assert abs(peak) == pytest.approx(measured, abs=0.003)


@pytest.mark.parametrize(
    ("tune", "slipped", "left"),
    [(0.1, 3, np.cos(0.1 * np.pi) ** 2), (0.45, 3, np.cos(0.45 * np.pi) ** 2), (0.3, 0.1, 0.79)],
)
def test_slip_costs_a_coasting_echo_its_known_share(tune, slipped, left):
    model = EchoModel(tune, 0.05, 2.0, (0.01,), 500)
    ratio = echo_signal(replace(model, slip=slipped / 500), [1000]) / echo_signal(model, [1000])
    assert ratio == pytest.approx(left, abs=0.003)


def test_a_bunched_echo_recovers_after_whole_synchrotron_periods():
    model = EchoModel(0.3, 0.05, 2.0, (0.01,), 500)
    bare = abs(echo_signal(model, [1000]))
    for periods, left in ((5, 1), (5.25, np.exp(-2 * 0.8**2)), (5.5, np.exp(-8 * 0.8**2))):
        tune = periods / 500
        bunched = replace(model, synchrotron_tune=tune, chromatic_spread=0.8 * tune)
        assert abs(echo_signal(bunched, [1000])) == pytest.approx(bare * left)


def test_bunching_lowers_the_detuning_below_transition(example):
    experiment = prepare(example)
    figures = {"chromaticity": (-9.46, -9.46), "slip_factor": -0.927, "circumference": 39.956}
    ring = replace(experiment.ring, optics=replace(experiment.ring.optics, **figures))
    assert replace(experiment, ring=ring).path_length_shifts[0] == pytest.approx(-15.2, abs=0.1)


def test_nothing_moves_before_the_kick_and_no_lens_gives_no_echo():
    model = EchoModel(0.3, 0.05, 2.0, (0.0,), 500)
    assert centroid_signal(model, [-3, 0]) == pytest.approx([0, -1j])
    assert abs(centroid_signal(model, [1000])) == pytest.approx(np.exp(-2) / 2501, rel=1e-3)
    assert echo_signal(model, [1000]) == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"shear": np.nan}, "shear must be finite"),
        ({"d1": -1e-9}, "0 or more"),
        ({"kick": 41.0}, "limit of 40σ"),
        ({"lenses": (1e-4,) * 201}, "limit of 200"),
        ({"lenses": (5.0,)}, "too finely"),
    ],
)
def test_what_the_theory_cannot_do_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        centroid_signal(replace(EchoModel(0.3, 0.05, 2.0, (0.01,), 500), **change), [1000])


@pytest.mark.parametrize("seed", range(10))
def test_gausss_rule_gives_what_the_exact_transform_does(seed):
    random = np.random.default_rng(seed)
    kick, delay = [0.01, 1, 2, 5, 20][seed % 5], int(random.integers(100, 3000))
    shear = random.choice([-1, 1]) * 10 ** random.uniform(0.5, 2.3) / delay / math.hypot(1.4, kick)
    lens = min(1.8 / (2.6 + kick**2 / 2) / abs(shear) / delay, 0.3)
    rate = random.random() / (shear**2 * delay**3)
    lenses = (lens,) if seed % 3 else (lens / 2, -lens / 2)
    model = EchoModel(0.29, shear, kick, lenses, delay, d0=rate, d1=rate / (2 + kick**2))
    turns = np.linspace(0, 3 * delay, 200).round()
    quick = centroid_signal(replace(model, quick=True), turns)
    assert quick == pytest.approx(centroid_signal(model, turns), abs=1e-4)


@pytest.mark.parametrize(
    "faults",
    [{}, {"bend": -0.01, "halo": (0.25, 3.0)}, {"cross": -1500.0, "other_d1": 1.5e-15}],
    ids=lambda faults: "-".join(faults),
)
def test_fast_scattering_curvature_and_a_halo_are_those_of_a_one_turn_map(faults):
    """The delay is only 2.5 times 1/μ, where the diffusion turns the echo's phase too."""
    machine = Machine(tune=0.29, detuning=1000, d1=3e-15, particles=2**20, **faults)
    core = 4e-6 / (1 + machine.halo[0] * (machine.halo[1] - 1))
    model = EchoModel(
        *(0.29, shear_of(core, 1000), 2 * math.sqrt(4e-6 / core), (0.12,), 100),
        cross_shear=shear_of(4e-6, machine.cross),
        d1=machine.d1 / 4e-6 / core,
        other_d1=machine.other_d1 / 4e-6**2,
        curvature=2 * machine.bend * shear_of(core, 1000) * core / 4e-6,
        halo_share=machine.halo[0],
        halo_factor=machine.halo[1],
    )
    tracked = machine.shot(2, 0.12, 100, np.random.default_rng(0)) / 4e-3
    assert centroid_signal(model, np.arange(250)) == pytest.approx(tracked, abs=0.007)
