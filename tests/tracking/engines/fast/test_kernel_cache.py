"""The cache of machine code, on a kernel that compiles in a moment."""

import os
import resource
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from tracking.tracker.loops.compiling import kernel

DAMAGES = {
    "empty": lambda good: b"",
    "cut": lambda good: good[: len(good) // 2],
    "flipped": lambda good: good[:99] + bytes([good[99] ^ 1]) + good[100:],
}
TAKES_IN_ANOTHER_FILE = """
from tracking.engines.fast.kernels.circle import wrapped
from tracking.tracker.loops.compiling import kernel

@kernel
def wrap(turns):
    return wrapped(turns)

print(wrap(2.25))
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "tiny.py"
    source.write_text("def triple(x):\n    return 3 * x\n")
    return lambda: kernel(runpy.run_path(str(source), run_name=__name__)["triple"])


def loads(function, argument=7):
    """Whether the code came from the cache. It must be right either way."""
    assert function(argument) == 3 * argument
    return bool(function.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_mended(fresh, tmp_path, suffix):
    assert not loads(fresh())
    (file,) = tmp_path.glob(f"cache/*/*.{suffix}")
    for damage in DAMAGES.values():
        file.write_bytes(damage(file.read_bytes()))
        assert not loads(fresh())
        assert loads(fresh())


def test_code_that_another_run_put_under_the_same_number_is_not_taken(fresh, tmp_path):
    assert not loads(fresh(), 7)
    (index,) = tmp_path.glob("cache/*/*.nbi")
    of_integers = index.read_bytes()
    index.unlink()
    assert not loads(fresh(), 0.5)
    index.write_bytes(of_integers)
    assert not loads(fresh(), 7)


def test_a_full_cache_costs_only_time(fresh, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    function = fresh()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            assert not loads(function)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.suffix for file in tmp_path.glob("cache/*/*")] == [".nbi"]
    assert not loads(fresh())
    assert loads(fresh())


def test_a_cache_that_is_lost_during_the_run_costs_only_time(fresh, tmp_path):
    function = fresh()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert not loads(function)


@pytest.fixture
def installed(pytestconfig, tmp_path):
    """Runs a script on a copy of the packages, which a test may upgrade."""
    for package in ("kickers", "lattices", "tracking"):
        ignore = shutil.ignore_patterns("*.nb?")
        shutil.copytree(pytestconfig.rootpath / package, tmp_path / package, ignore=ignore)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(text):
        script = Path(tmp_path, "script.py")
        if not script.exists():
            script.write_text(text)
        return subprocess.check_output([sys.executable, script], env=environment, text=True)

    return run


def test_an_upgrade_of_what_a_kernel_takes_in_takes_effect(installed, tmp_path):
    assert installed(TAKES_IN_ANOTHER_FILE) == "0.25\n"
    assert list(tmp_path.glob("cache/*/*.nbc"))
    circle = tmp_path / "tracking/engines/fast/kernels/circle.py"
    circle.write_text(circle.read_text().replace("turns - np.rint(turns)", "turns + 1.0"))
    assert installed(TAKES_IN_ANOTHER_FILE) == "3.25\n"


def test_the_packages_digest_follows_each_package(installed, tmp_path):
    script = "from tracking.runtime.provenance import PACKAGE_DIGEST; print(PACKAGE_DIGEST)"
    digests = [installed(script), installed(script)]
    for name in ("kickers/particle.py", "lattices/xsuite/lines.py", "tracking/experiment/beam.py"):
        with (tmp_path / name).open("a") as file:
            file.write("UPGRADED = True\n")
        digests.append(installed(script))
    assert digests[0] == digests[1]
    assert len(set(digests)) == 4
