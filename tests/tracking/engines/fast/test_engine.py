"""The fast engine on a real lattice: its agreement with tracking, its refusals and its cache."""

import os

import numpy as np
import pytest

from kickers import InputError
from tracking import run_echo
from tracking.engines.fast.cache import checked_normal_form
from tracking.engines.fast.frequencies import main_line
from tracking.engines.fast.probes import ProbeSetup
from tracking.experiment.prepare import prepare
from tracking.experiment.run import run_of
from tracking.runtime import cache
from tracking.runtime.provenance import PACKAGE_DIGEST

pytestmark = pytest.mark.filterwarnings(
    "ignore:About .* of the kicked beam would touch", "ignore:.* of the beam is lost"
)

# A short experiment with a whole echo in it, on few particles.
SHORT = {"echo.delay": 200, "echo.turns": 420, "simulation.particles": 1536, "quadrupole.q": -0.15}
STRONG = {
    "beam.emittance_x": 2.5e-6,
    "beam.momentum_spread": 5e-4,
    "ring.detuning": 300,
    "dipole.half_angle": "50 deg",
    "dipole.voltage": 2370,
    "quadrupole.length": 0.12,
    "quadrupole.voltage": 171,
    "echo.delay": 606,
    "echo.turns": 1516,
}


def run(study, engine, **options):
    return run_echo(study.with_values({"simulation.engine": engine}), **options)


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"beam.bunched": False, "monitor.at": "18.9 m", "quadrupole.offset": ["1 mm", "1 mm"]},
        {"beam.bunched": False, "quadrupole.pulse": {"flat_top": "1.7 us", "rise": "0.2 us"}},
    ],
    ids=["bunched", "coasting, read in a magnet", "pulsed"],
)
def test_fast_follows_tracking_on_iota_within_its_reported_error(hard_kicked, values):
    study = hard_kicked.with_values(SHORT | values)
    fast, tracked = (run(study, engine, snapshots=True) for engine in ("fast", "compiled"))
    difference = np.abs(fast.envelope - tracked.envelope).max()
    assert tracked.envelope[400] > 0.15
    assert difference < min(0.02, fast.signal.model_error)
    assert fast.envelope[400] == pytest.approx(tracked.envelope[400], abs=0.005)
    assert fast.lost == pytest.approx(tracked.lost, abs=0.005)
    for turn, points in tracked.signal.snapshots.items():
        assert fast.signal.snapshots[turn].mean(axis=1) == pytest.approx(
            points.mean(axis=1), abs=0.04
        )


@pytest.mark.filterwarnings("ignore:.*resonance")
def test_on_the_coupling_resonance_fast_refuses_and_auto_tracks(example):
    study = example.with_values({"ring.tunes": [5.3, 5.3], "simulation.particles": 256})
    with pytest.raises(InputError, match=r'resonance.*\. Take engine = "auto"'):
        run(study, "fast")
    result = run(study, "auto")
    assert result.engine == "compiled"
    assert "the fast engine refused, because" in result.engine_reason


@pytest.mark.parametrize(
    ("values", "echo", "lost"),
    [
        # Its tails reach 3νx = 16, νx + 2νy = 16 and 4νx = 21.
        (
            {"beam.bunched": False, "beam.momentum_spread": 2.1e-3, "simulation.particles": 20_000},
            0.3254,
            0.0214,
        ),
        # So strong a detuning takes the wide orbits across resonances of high order.
        (STRONG | {"simulation.particles": 4096}, 0.4505, 0.0002),
    ],
    ids=["wide momenta", "strong detuning"],
)
def test_the_particles_on_a_resonance_are_tracked_and_give_xsuites_figures(
    hard_kicked, values, echo, lost
):
    result = run(hard_kicked.with_values(values), "fast")
    assert result.echo.amplitude == pytest.approx(echo, abs=0.005)
    assert result.lost == pytest.approx(lost, abs=0.001)
    assert "was tracked" in result.signal.notes[0]


@pytest.mark.parametrize(
    "values", [{}, {"diffusion.d1": 3e-15}, {"quadrupole.train": [1, 0.5, -1]}]
)
def test_heavy_losses_are_those_of_tracking(smooth, values):
    study = smooth.with_values(
        SHORT | values | {"ring.aperture": "10 mm", "simulation.particles": 8192}
    )
    fast, tracked = run(study, "fast"), run(study, "compiled")
    assert 0.1 < tracked.lost < 0.5
    # With diffusion the two draw other steps.
    assert fast.lost == pytest.approx(tracked.lost, abs=0.01 if "diffusion.d1" in values else 0)
    assert fast.envelope == pytest.approx(
        tracked.envelope, abs=0.02 if "diffusion.d1" in values else 0.002
    )


def test_a_train_that_drives_the_beam_beyond_the_probes_is_refused(smooth):
    values = {"quadrupole.train": [1, -1] * 3, "quadrupole.q": 0.4, "ring.tunes": [0.25, 0.41]}
    values |= {"ring.detuning": 0, "beam.emittance_x": "0.1 um"}
    with pytest.raises(InputError, match="on or near a resonance"):
        run(smooth.with_values(values), "fast")


def test_the_result_does_not_depend_on_the_cores(smooth):
    study = smooth.with_values({"simulation.particles": 70_000, "diffusion.d1": 1e-17})
    one, three = (run(study.with_values({"simulation.cores": n}), "fast") for n in (1, 3))
    assert np.array_equal(one.envelope, three.envelope)


def test_a_long_delay_keeps_its_precision(smooth):
    values = {"echo.delay": 50_000, "quadrupole.q": 0.2357 / (0.012566 * 50_000)}
    result = run(smooth.with_values(values), "fast")
    assert not result.signal.notes
    assert result.envelope[100_000] == pytest.approx(0.4522, abs=3 * result.echo.error)


def test_the_main_line_is_found_among_others():
    random = np.random.default_rng(2)
    tunes, phases = random.uniform(0.05, 0.45, 20), np.exp(2j * np.pi * random.random(20))
    line = phases[:, None] * np.exp(2j * np.pi * np.outer(tunes, np.arange(256)))
    found, amplitudes = main_line(3 * line + 0.1 * line.conj() + 5)
    assert found == pytest.approx(tunes, abs=1e-7)
    assert amplitudes == pytest.approx(3 * phases, abs=1e-3)


class TestCache:
    @pytest.fixture
    def folder(self, tmp_path, monkeypatch):
        monkeypatch.setenv("STRIPLINE_CACHE", str(tmp_path))
        return tmp_path

    @staticmethod
    def rates(study):
        """The fitted rates, as a new process would get them."""
        checked_normal_form.cache_clear()
        experiment = prepare(study)
        return checked_normal_form(ProbeSetup.of(experiment, run_of(experiment)))[0].rates

    def test_other_voltages_and_delays_share_one_file(self, smooth, folder):
        first = self.rates(smooth)
        (file,) = folder.glob("normal-form-*")
        written = file.stat().st_mtime_ns
        other = smooth.with_values({"dipole.kick_sigma": 1, "quadrupole.q": 1, "echo.delay": 7})
        assert np.array_equal(self.rates(other), first)
        assert [path.stat().st_mtime_ns for path in folder.glob("normal-form-*")] == [written]

    @pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "stale"])
    def test_a_bad_file_is_rebuilt(self, smooth, folder, damage):
        right = self.rates(smooth)
        (file,) = folder.glob("normal-form-*")
        assert not np.allclose(self.rates(smooth.with_values({"ring.detuning": 900})), right)
        (foreign,) = set(folder.glob("normal-form-*")) - {file}
        good = file.read_bytes()
        at = good.index(right.tobytes()) + 4
        flipped = good[:at] + b"\xff\xff\xff\x3e" + good[at + 4 :]
        bad = {"cut": good[:900], "flipped": flipped, "empty": b"", "stale": foreign.read_bytes()}
        file.write_bytes(bad[damage])
        assert np.array_equal(self.rates(smooth), right)
        assert file.read_bytes() != bad[damage]

    def test_other_code_does_not_take_the_file(self, smooth, folder, monkeypatch):
        self.rates(smooth)
        assert PACKAGE_DIGEST in cache._code()
        monkeypatch.setattr(cache, "_code", lambda: "upgraded")
        self.rates(smooth)
        assert len(list(folder.glob("normal-form-*"))) == 2

    def test_a_user_without_a_home_has_no_cache(self, smooth, tmp_path, monkeypatch):
        for name in ("STRIPLINE_CACHE", "XDG_CACHE_HOME", "HOME"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setattr(os, "getuid", lambda: 2**31 - 7)
        monkeypatch.chdir(tmp_path)
        assert self.rates(smooth)[0, 0, 1] == pytest.approx(500 * 4e-6, rel=1e-5)
        assert not list(tmp_path.iterdir())

    def test_a_cache_that_cannot_be_written_costs_only_time(self, smooth, monkeypatch):
        monkeypatch.setenv("STRIPLINE_CACHE", "/dev/null/cache")
        assert self.rates(smooth)[0, 0, 1] == pytest.approx(500 * 4e-6, rel=1e-5)
