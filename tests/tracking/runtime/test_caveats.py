"""Warnings that an error follows, and those of calls in several threads."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from kickers.errors import InputError, PhysicsWarning, warn
from tracking import run_echo, run_scan
from tracking.runtime.caveats import gathered

# The kicker warns of its ends, and then the engine refuses the ring.
DOOMED = {"simulation.engine": "madx", "dipole.method": "projection", "dipole.terms": 2}


def warn_and_fail():
    with gathered():
        warn("outer")
        with gathered():
            warn("inner")
            warn("inner")
            raise InputError("failed")


def test_each_level_passes_its_warnings_on_once():
    with pytest.warns(PhysicsWarning) as caught, pytest.raises(InputError, match="failed"):
        warn_and_fail()
    assert [str(warning.message) for warning in caught] == ["outer", "inner"]


def test_warnings_that_are_errors_do_not_displace_the_error():
    with warnings.catch_warnings(), pytest.raises(InputError) as raised:  # noqa: PT012
        warnings.simplefilter("error")
        warn_and_fail()
    assert raised.value.__notes__ == ["warning: outer", "warning: inner"]


def test_a_run_that_fails_has_warned(smooth):
    with (
        pytest.warns(PhysicsWarning, match="converged one"),
        pytest.raises(InputError, match="madx"),
    ):
        run_echo(smooth.with_values(DOOMED))


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_the_command_prints_its_warnings_before_its_error(stripline, examples, flags):
    settings = [f"--set={key}={str(value).lower()}" for key, value in DOOMED.items()]
    done = stripline("echo", examples / "smooth_echo.toml", *settings, *flags)
    *before, last = done.stderr.splitlines()
    assert (done.exit_code, done.stdout) == (2, "")
    assert {line.split(":")[0] for line in before} == {"warning"}
    assert len(set(before)) == len(before)
    assert last.startswith("error: ")


def test_a_failed_point_keeps_its_warnings(smooth):
    study = smooth.with_values(DOOMED | {"simulation.cores": 1})
    with pytest.warns(PhysicsWarning):
        result = run_scan(study, {"simulation.engine": "madx,theory"})
    failed, passed = result.dataset["warnings"].values
    assert list(result.failures) == [0]
    assert "converged one" in failed
    assert set(failed.splitlines()) <= set(passed.splitlines())


def test_a_scan_whose_points_all_fail_has_warned(smooth):
    study = smooth.with_values(DOOMED | {"simulation.cores": 1})
    with (
        pytest.warns(PhysicsWarning, match="converged one"),
        pytest.raises(InputError, match="Every point"),
    ):
        run_scan(study, {"echo.delay": [100, 200]})


def test_calls_that_overlap_in_two_threads_keep_their_own_warnings(smooth):
    clean = smooth.with_values({"simulation.particles": 512, "simulation.engine": "compiled"})
    lossy = clean.with_values({"ring.aperture": "10 mm"})
    both_running, before = threading.Barrier(2), warnings.showwarning

    def run(study):
        waits = iter([both_running.wait])
        return run_echo(study, progress=lambda *_: next(waits, lambda _: None)(60))

    with pytest.warns(PhysicsWarning, match="is lost") as caught, ThreadPoolExecutor(2) as pool:
        lost, kept = pool.map(run, (lossy, clean))
    assert list(lost.warnings) == [str(warning.message) for warning in caught]
    assert not kept.warnings
    assert warnings.showwarning is before
