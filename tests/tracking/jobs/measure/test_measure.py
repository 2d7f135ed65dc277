"""`measure` against closed forms and a separate one-turn map, with the faults of real monitors."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from benchmarks.one_turn_map import Machine
from kickers import InputError, PhysicsWarning
from tracking import measure

TURNS = np.arange(900)
MACHINE = Machine(tune=0.29, detuning=1000, d1=8e-16, particles=2**15)
DELAYS = (90, 130, 170)


def pulse(centre, width):
    return np.exp(-(((TURNS - centre) / width) ** 2) / 2)


def readings(envelope, tune=0.31, phases=(0.7,), noise=5e-5, seed=0):
    """Of 5 mm, about an orbit of 1 mm."""
    waves = np.cos(2 * np.pi * tune * TURNS + np.array(phases)[:, None])
    return np.random.default_rng(seed).normal(1e-3 + 5e-3 * envelope * waves, noise)


ECHO = pulse(0, 25) + 0.3 * pulse(600, 20)
TRUTH = {
    "tune": 0.31,
    "amplitude": 5e-3,
    "decoherence": 25 * np.sqrt(np.log(4)),
    "echo": 0.3,
    "echo_width": 40 * np.sqrt(np.log(4)),
}


def pulls(shot):
    found = {name: getattr(shot, name) for name in TRUTH}
    return np.array([(found[name].value - TRUTH[name]) / found[name].error for name in TRUTH])


def test_each_figure_is_right_within_its_error():
    shots = [measure(readings(ECHO, seed=seed), delays=[300]).shots[0] for seed in range(40)]
    rms = np.sqrt(np.mean([pulls(shot) ** 2 for shot in shots], axis=0))
    assert rms == pytest.approx(np.ones(len(TRUTH)), abs=0.35)
    assert {(shot.kick_turn, shot.recoherence.value) for shot in shots} == {(0, None)}
    assert all(abs(shot.echo_turn - 600) < 4 for shot in shots)


@pytest.mark.parametrize("seed", range(12))
def test_any_tune_and_any_kick_turn_are_found(seed):
    random = np.random.default_rng(seed)
    tune, kick = random.integers(9) / 2 + random.uniform(0.04, 0.46), int(random.integers(3, 200))
    phases = random.uniform(0, 6.3, random.integers(1, 5))
    data = readings(pulse(0, 60), tune, phases, seed=seed)
    quiet = random.normal(1e-3, 5e-5, (len(data), kick))
    # An orbit that swings slowly has more power than the oscillation.
    data = np.hstack([quiet, data + 6e-4 * np.sin(TURNS / 25)])
    (shot,) = measure(data, tune=np.floor(2 * tune) / 2 + 0.25).shots
    assert shot.tune.value == pytest.approx(tune, abs=2e-4)
    assert abs(shot.kick_turn - kick) <= (len(data) == 1)
    assert shot.amplitude.value == pytest.approx(5e-3, rel=0.05)
    assert shot.echo.value is None


def test_a_monitor_at_the_kickers_phase_does_not_move_the_kick():
    data = np.append(readings(0 * TURNS)[0, :30], readings(ECHO, phases=[np.pi / 2], seed=1))
    with pytest.warns(PhysicsWarning, match="no delay is given, so the peak on turn"):
        (shot,) = measure(data).shots
    assert shot.kick_turn == 30
    assert abs(pulls(shot)).max() < 3.5


@pytest.mark.parametrize(("period", "swing"), [(37.3, 0.3), (103, 1.0), (160, 2.5), (20, 0.12)])
def test_the_recoherence_is_the_synchrotron_period_and_no_echo(period, swing):
    envelope = pulse(0, 300) * np.exp(-(swing**2) * (1 - np.cos(2 * np.pi * TURNS / period)))
    (shot,) = measure(readings(envelope)).shots
    assert abs(shot.recoherence.value - period) < 3 * shot.recoherence.error < 0.03 * period
    assert shot.amplitude.value == pytest.approx(5e-3, rel=0.03)
    assert shot.echo.value is None


def test_the_other_planes_line_is_no_recoherence():
    data = readings(pulse(0, 300)) + 0.05 * readings(pulse(0, 300), tune=0.33, noise=0)
    assert measure(data).shots[0].recoherence.value is None


def test_noise_is_never_an_echo():
    shots = [readings(pulse(0, 25), noise=3e-4, seed=seed) for seed in range(50)]
    assert [shot.echo_turn for shot in measure(shots, delays=[300]).shots] == [None] * 50


FAULTS = {
    "short": lambda row: np.where(TURNS < 40, row, np.nan),
    "stuck": lambda row: np.where(TURNS < 128, row, 0.0),
    "stuck at once": lambda row: np.where(TURNS < 9, row, row[9]),
    "coarse": lambda row: np.round(row / 5e-4) * 5e-4,
    "empty": lambda row: row * np.nan,
    "late": lambda row: np.append([1e-3] * 2, row[:-2]),
    "very late": lambda row: np.roll(row, 57),
    "starting late": lambda row: np.where(TURNS > 200, row, np.nan),
    "noisy": lambda row: np.random.default_rng(5).normal(row, 2e-3),
    "dead": lambda row: np.random.default_rng(5).normal(0 * row, 1e-6),
    "glitching": lambda row: np.where(TURNS % 97 == 11, 0.03, row),
}


@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("fault", FAULTS)
def test_no_one_monitor_spoils_the_rest(fault, place):
    data = readings(ECHO, phases=(0.7, 2.0, 3.1, 5.5))
    data[place] = FAULTS[fault](data[place])
    result = measure(dict(zip("ABCD", data, strict=True)), delays=[300])
    assert result.shots[0].echo.value == pytest.approx(0.3, abs=0.006)
    assert result.shots[0].decoherence.value == pytest.approx(TRUTH["decoherence"], abs=0.5)
    assert (result.shots[0].kick_turn, len(result.shots[0].monitors) >= 3) == (0, True)
    assert "ABCD"[place] in " ".join(result.warnings)


def test_an_empty_column_is_a_dead_monitor(tmp_path):
    data = readings(ECHO, phases=(0.7, 2.0, 3.1)) * [[np.nan], [1e3], [1e3]]
    header = "# delay = 300\nA [mm],B [mm],C [mm]"
    np.savetxt(tmp_path / "shot.csv", data.T, delimiter=",", header=header, comments="")
    with pytest.warns(PhysicsWarning, match="monitor A is left out, as dead"):
        assert measure(tmp_path / "shot.csv").shots[0].monitors == ("B", "C")


def test_arrays_in_any_form_give_the_same():
    rows = readings(ECHO, phases=(0.7, 2.0))
    tracked = xr.Dataset({"y": (("monitor", "turn"), rows)}, {"monitor": ["a", "b"], "turn": TURNS})
    frame = tracked.y.to_pandas().T
    forms = [rows, rows.T, dict(frame.items()), frame, frame.reset_index(), tracked]
    found = [measure(form, delays=300).shots[0].echo.value for form in forms]
    found += [measure(1e3 * rows, delays=300, unit="mm").shots[0].echo.value]
    assert found == pytest.approx([found[0]] * len(found), rel=1e-6)
    assert measure(rows[0].tolist(), delays=300).shots[0].echo.value == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (None, {}, "must be a file, an array|no position"),
        (np.ones((3, 4, 50)), {}, "must be a file, an array"),
        (np.exp(1j * TURNS), {}, "must be a file, an array"),
        ({"a": ["x", "y"]}, {}, "must be a file, an array"),
        ([], {}, "1 to 50"),
        (1e3 * readings(ECHO), {}, "no pipe holds"),
        (readings(ECHO)[0, :20], {}, "19 usable turns"),
        (readings(ECHO), {"plane": "z"}, "plane"),
        (readings(ECHO), {"tune": 0.5}, "between two sides"),
        (readings(ECHO), {"bunch": 2}, "numbers no bunches"),
        (readings(ECHO), {"q": ["a"]}, "q"),
    ],
)
def test_bad_input_is_one_message(data, options, words):
    with pytest.raises(InputError, match=words):
        measure(data, **options)


@pytest.fixture(scope="module")
def series():
    def shots(kicks=(2.4,) * 3, lenses=tuple(8 / delay for delay in DELAYS)):
        random = np.random.default_rng(2)
        signals = [MACHINE.shot(*each, random) for each in zip(kicks, lenses, DELAYS, strict=True)]
        data = [MACHINE.read(z, 2.0, 0.3, random.normal(0, 4e-5, z.size)) for z in signals]
        return {"data": data, "delays": DELAYS, "q": lenses}

    return shots


def test_one_kick_and_one_q_tau_give_the_tune_diffusion(series):
    result, truth = measure(**series()), MACHINE.tune_diffusion(2.4, 8, DELAYS)
    assert abs(result.tune_diffusion.value - truth) < 3 * result.tune_diffusion.error < 0.3 * truth
    assert "a bunch's own fading" in result.notes[-1]
    assert len(result.plot().axes) == 2
    with pytest.warns(PhysicsWarning, match="assumes that all shots have one q τ"):
        assert measure(**series() | {"q": None}).tune_diffusion == result.tune_diffusion


def test_any_other_series_says_why_not(series):
    assert "kicks differ" in measure(**series(kicks=(2.4, 1.8, 2.4))).tune_diffusion.reason
    assert "q times the delay" in measure(**series(lenses=(0.05,) * 3)).tune_diffusion.reason


def test_the_command_needs_no_study_and_no_tracking_code(stripline):
    np.savetxt("shot.csv", readings(ECHO)[0], header="delay = 300\ny")
    found = json.loads(stripline("measure", "shot.csv", "--tune", 4.7, "--json").stdout)
    assert (found["plane"], found["output"]) == ("y", "shot_measure")
    assert found["shots"][0]["tune"]["value"] == pytest.approx(4.69, abs=1e-4)
    assert Path("shot_measure/measure.png").read_bytes().startswith(b"\x89PNG")
    assert "two or more delays" in stripline("measure", "shot.csv", "--plot", "a.svg").stdout
    script = (
        "import sys, tracking; tracking.measure('shot.csv');"
        "print({'xtrack', 'numba', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
