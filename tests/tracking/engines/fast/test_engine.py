"""The fast engine on a real lattice: its agreement with Xsuite, its refusals and its cache."""

import os

import numpy as np
import pytest

from kickers import InputError
from tracking import run_echo
from tracking.engines.fast import cache
from tracking.engines.fast.cache import checked_normal_form
from tracking.engines.fast.frequencies import main_line
from tracking.engines.fast.probes import Survey
from tracking.experiment.prepare import prepare
from tracking.runtime.provenance import PACKAGE_DIGEST

pytestmark = pytest.mark.filterwarnings(
    "ignore:About .* of the kicked beam would touch", "ignore:.* of the beam is lost"
)

# A short experiment with a whole echo in it, on few particles.
SHORT = {"echo.delay": 200, "echo.turns": 420, "simulation.particles": 1536, "quadrupole.q": -0.15}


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
def test_fast_follows_xsuite_on_iota_within_its_reported_error(hard_kicked, values):
    study = hard_kicked.with_values(SHORT | values)
    fast, tracked = (run(study, engine, snapshots=True) for engine in ("fast", "xsuite"))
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
    study = example.with_values({"ring.tunes": [5.3, 5.3], "simulation.particles": 16})
    study = study.with_values({"echo.delay": 50, "echo.turns": 120})
    with pytest.raises(InputError, match=r'resonance.*\. Take engine = "xsuite"'):
        run(study, "fast")
    result = run(study, "auto")
    assert result.engine == "xsuite"
    assert "the fast engine refused, because" in result.engine_reason


@pytest.fixture
def on_resonances(hard_kicked):
    """Its tails reach 3νx = 16, νx + 2νy = 16 and 4νx = 21. Xsuite: 0.3254, and 2.14% lost."""
    values = {"beam.bunched": False, "beam.momentum_spread": 2.1e-3, "simulation.particles": 20_000}
    return run(hard_kicked.with_values(values), "fast")


def test_the_particles_on_a_resonance_are_followed_through_it(on_resonances):
    assert on_resonances.echo.amplitude == pytest.approx(0.3254, abs=0.005)
    assert "up to twice too high" in on_resonances.signal.notes[0]
    assert on_resonances.lost / 2 < 0.0214 < on_resonances.lost


@pytest.mark.xfail(strict=True, reason="The fitted resonances lose 2.8% of the beam.")
def test_the_losses_on_a_resonance_are_those_of_xsuite(on_resonances):
    assert on_resonances.lost == pytest.approx(0.0214, abs=0.005)


def test_losses_that_matter_are_refused(hard_kicked):
    with pytest.raises(InputError, match="of the beam is lost"):
        run(hard_kicked.with_values({"ring.aperture": "20 mm"}), "fast")


def test_a_train_that_drives_the_beam_beyond_the_probes_is_refused(smooth):
    values = {"quadrupole.train": [1, -1] * 3, "quadrupole.q": 0.4, "ring.tunes": [0.25, 0.41]}
    values |= {"ring.detuning": 0, "beam.emittance_x": "0.1 um"}
    with pytest.raises(InputError, match="beyond its probes' amplitudes"):
        run(smooth.with_values(values), "fast")


def test_the_result_does_not_depend_on_the_cores(smooth):
    study = smooth.with_values({"simulation.particles": 70_000, "diffusion.d1": 1e-17})
    one, three = (run(study.with_values({"simulation.cores": n}), "fast") for n in (1, 3))
    assert np.array_equal(one.envelope, three.envelope)


def test_a_long_delay_keeps_its_precision(smooth):
    values = {"echo.delay": 50_000, "quadrupole.q": 0.2357 / (0.012566 * 50_000)}
    result = run(smooth.with_values(values), "fast")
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
        return checked_normal_form(Survey.of(prepare(study)))[0].rates

    def test_other_voltages_and_delays_share_one_file(self, smooth, folder):
        first = self.rates(smooth)
        (file,) = folder.iterdir()
        written = file.stat().st_mtime_ns
        other = smooth.with_values({"dipole.kick_sigma": 1, "quadrupole.q": 1, "echo.delay": 7})
        assert np.array_equal(self.rates(other), first)
        assert [path.stat().st_mtime_ns for path in folder.iterdir()] == [written]

    @pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "stale"])
    def test_a_bad_file_is_rebuilt(self, smooth, folder, damage):
        right = self.rates(smooth)
        (file,) = folder.iterdir()
        assert not np.allclose(self.rates(smooth.with_values({"ring.detuning": 900})), right)
        (foreign,) = set(folder.iterdir()) - {file}
        good = file.read_bytes()
        at = good.index(right.tobytes()) + 4
        flipped = good[:at] + b"\xff\xff\xff\x3e" + good[at + 4 :]
        bad = {"cut": good[:900], "flipped": flipped, "empty": b"", "stale": foreign.read_bytes()}
        file.write_bytes(bad[damage])
        assert np.array_equal(self.rates(smooth), right)
        assert file.read_bytes() != bad[damage]

    def test_other_code_does_not_take_the_file(self, smooth, folder, monkeypatch):
        self.rates(smooth)
        assert PACKAGE_DIGEST in cache._CODE
        monkeypatch.setattr(cache, "_CODE", "upgraded")
        self.rates(smooth)
        assert len(list(folder.iterdir())) == 2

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
